"""Warnings about a fitted Cox or Fine-Gray model."""

import numpy as np

from skcr._input import in_replicate, warn
from skcr._numerics.hazards import (
    Evaluation,
    HazardSolution,
    coefficient_shift,
    curve_shift,
    shrinkage,
)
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


def _breslows_effect(
    solution: HazardSolution, efron: Evaluation, names: list[str], penalised: bool, rows: float
) -> str | None:
    """Say what Efron's ties would change materially. A stratum has about `rows` rows."""
    if penalised:
        term, shift = "coefficients", np.prod(shrinkage(solution, efron))
    else:
        shifts = coefficient_shift(solution, efron)
        term, shift = f"coefficient of {names[shifts.argmax()]!r}", shifts.max()
    if shift > _MATERIAL:
        return f"the {term} by about {shift:.1f} standard errors"
    change = curve_shift(solution, efron) if solution.problem.sets.tail else 0.0
    noticeable = change > max(0.005, _MATERIAL * 0.5 / np.sqrt(rows))
    return f"the predicted risks by about {change:.3f}" if noticeable else None


def review_ties(
    sample: Sample, names: list[str], solutions: list[HazardSolution], optimizer: Optimizer
) -> None:
    """Warn where ties bias Breslow's method materially, or are too heavy even for Efron's."""
    for solution in solutions if optimizer.max_iter and not in_replicate() else ():
        sets = solution.problem.sets
        if len(sets.times) > 0.99 * len(sets.failed) or not solution.found.converged:
            continue
        code, fine_gray = sample.outcome.status[sets.failed[0]], len(solutions) == 1
        problem = solution.problem.on(make_risk_sets(sample, code, fine_gray, not optimizer.efron))
        other, rows = problem.at(solution.coef), len(sample.row) / sample.n_strata
        tied = f"Many events of cause {sample.outcome.causes[code - 1]!r} are tied"
        if optimizer.efron:
            # If Breslow's method shrinks the coefficients by a share s, Efron's does by about s^2.
            share, z = shrinkage(solution, other)
            if share > 0.2 and share**2 * z > 0.5:
                return warn(
                    f"{tied}, so many that even Efron's method shrinks the ratios. Use finer "
                    'times, or PseudoObsRegressor(link="cloglog") at the recorded `times`, which '
                    "gives subdistribution hazard ratios without that bias."
                )
        elif effect := _breslows_effect(solution, other, names, optimizer.alpha > 0, rows):
            return warn(
                f"{tied}, as with times in whole years, and Breslow's method for ties moves "
                f'{effect}. Refit with `ties="efron"`, or with finer times.'
            )
