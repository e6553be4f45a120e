"""Warnings about a fitted Cox or Fine-Gray model."""

import numpy as np

from skcr._input import in_replicate, warn
from skcr._numerics.hazards import HazardSolution, coefficient_shift, curve_shift
from skcr.estimators._shared.estimate import name_terms
from skcr.estimators._shared.hazard_solver import Optimizer, make_risk_sets
from skcr.estimators._shared.sample import Sample

# A bias of this many standard errors takes 95% limits down to 94%.
_MATERIAL = 0.3


def review_sandwich(
    sample: Sample, names: list[str], solutions: list[HazardSolution], errors: np.ndarray
) -> None:
    """Warn where the sandwich, which gave `errors`, is known to be too small."""
    if not all(solution.found.converged for solution in solutions):
        return
    stratified = sample.rows.group is not None and sample.cluster is None
    if stratified and len(sample.row) < 5 * sample.strata_present().sum():
        warn(
            "The strata have fewer than five rows on average, which makes the sandwich errors "
            "too small. For matched sets, pass the strata as `cluster=` too."
        )
    elif (low := errors < 0.4 * np.array([one.plain_errors() for one in solutions])).any():
        warn(
            f"The standard error of {name_terms(names, low)} is far below the model-based one, "
            "as happens when a term rests on very few subjects or events. Its limits and "
            "p-value are too small to trust. Merge rare levels, or drop the term."
        )


def review_ties(
    sample: Sample, names: list[str], solutions: list[HazardSolution], optimizer: Optimizer
) -> None:
    """Warn where Efron's ties would change a coefficient, or a Fine-Gray curve, materially."""
    if optimizer.efron or in_replicate() or not optimizer.max_iter:
        return
    for solution in solutions:
        sets = solution.problem.sets
        if len(sets.times) == len(sets.failed) or not solution.found.converged:
            continue
        code, fine_gray = sample.outcome.status[sets.failed[0]], len(solutions) == 1
        problem = solution.problem.on(make_risk_sets(sample, code, fine_gray, efron=True))
        efron, cause = problem.at(solution.coef), sample.outcome.causes[code - 1]
        shift = np.abs(coefficient_shift(solution, efron, optimizer.alpha > 0))
        noise = 0.5 / np.sqrt(len(sample.row) / sample.n_strata)
        if shift.max() > _MATERIAL:
            term = (
                "coefficients" if optimizer.alpha else f"coefficient of {names[shift.argmax()]!r}"
            )
            effect = f"the {term} by about {shift.max():.1f} standard errors"
        elif sets.tail and (change := curve_shift(solution, efron)) > max(0.005, _MATERIAL * noise):
            effect = f"the predicted risks by about {change:.3f}"
        else:
            continue
        warn(
            f"Many events of cause {cause!r} are tied, as with times in whole years, and Breslow's "
            f'method for ties moves {effect}. Refit with `ties="efron"`, or with finer times.'
        )
        return
