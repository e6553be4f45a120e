"""The data hold enough on each term to give it an estimate, an error and a test."""

import numpy as np

from skcr._checks.clusters import FEW_CLUSTERS, check_strata_size
from skcr._checks.finding import Finding, check
from skcr._input import Label, preview
from skcr._numerics.hazards import HazardSolution
from skcr._sample import Sample
from skcr.exceptions import ModelWarning, SmallSampleWarning


def _marked(names: list[str], mask: np.ndarray) -> list[str]:
    return [names[k] for k in np.flatnonzero(np.atleast_2d(mask).any(axis=0))]


def name_terms(names: list[str], mask: np.ndarray) -> str:
    """List the terms that a mask shaped like `coef_` marks for any cause."""
    return preview(_marked(names, mask), 10)


@check("Distinct terms", ModelWarning)
def check_distinct_terms(names: list[str], free: np.ndarray) -> Finding:
    """A constant or collinear column has no estimate."""
    if free.all():
        return Finding("No term is constant, or collinear with the others.")
    idle = name_terms(names, ~free)
    return Finding(
        f"Column {idle} is constant, or collinear with earlier columns, among those at risk. It "
        "gets coefficient 0 and standard error NaN.",
        "Drop it, or one level of each set of dummies.",
        tuple(map(repr, _marked(names, ~free))),
    )


@check("Subjects behind each term", SmallSampleWarning)
def check_sandwich(names: list[str], errors: np.ndarray, plain: np.ndarray) -> Finding:
    """Sandwich `errors` collapse, and `plain` ones do not, where a term rests on very few."""
    if not (low := errors < 0.4 * plain).any():
        return Finding("No robust standard error is far below the model-based one.")
    return Finding(
        f"The standard error of {name_terms(names, low)} is far below the model-based one, as "
        "happens when a term rests on very few subjects or events. Its limits and p-value are too "
        "small to trust.",
        "Merge rare levels, or drop the term.",
        tuple(map(repr, _marked(names, low))),
    )


def review_sandwich(
    sample: Sample, names: list[str], solutions: list[HazardSolution], errors: np.ndarray
) -> None:
    """Judge the sandwich of a Cox or Fine-Gray model, which gave `errors`."""
    if sample.cluster is not None and sample.cluster.max() + 1 < FEW_CLUSTERS:
        # That is the fault, and it has its own check.
        return
    if all(one.found.converged for one in solutions) and not check_strata_size(sample):
        check_sandwich(names, errors, np.array([one.plain_errors() for one in solutions]))


@check("Standard errors", SmallSampleWarning)
def check_variances(broken: np.ndarray) -> Finding | None:
    """Each estimable parameter should have a variance."""
    if not broken.any():
        return None
    return Finding(
        "Some standard errors are NaN: the data hold too little information for this variance.",
        'Use fewer terms, or `variance="bootstrap"`.',
    )


@check("Degrees of freedom", SmallSampleWarning)
def check_rank(label: Label, df: int, full: int, why: str, cure: str) -> Finding | None:
    """A test leaves out what has no variance."""
    if df == full:
        return None
    return Finding(
        f"The test of {label!r} has {df} degrees of freedom instead of {full}"
        f"{'' if df else ', and is NaN'}: {why}.",
        cure,
        repr(label),
    )
