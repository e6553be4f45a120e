"""Tied event times do not bias a Cox or Fine-Gray model."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._numerics.hazards import (
    Evaluation,
    HazardSolution,
    coefficient_shift,
    curve_shift,
    shrinkage,
)
from skcr._sample import Sample
from skcr.exceptions import ModelWarning

# A bias of this many standard errors takes 95% limits down to 94%.
_MATERIAL = 0.3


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


@check("Tied times", ModelWarning, replicates=False)
def check_ties(
    sample: Sample, names: list[str], solutions: list[HazardSolution], efron: bool, penalised: bool
) -> Finding:
    """Ties can bias Breslow's method materially, or be too heavy even for Efron's."""
    for solution in solutions:
        sets = solution.problem.sets
        if len(sets.times) > 0.99 * len(sets.failed) or not solution.found.converged:
            continue
        code, fine_gray = sample.outcome.status[sets.failed[0]], len(solutions) == 1
        problem = solution.problem.on(sample.risk_sets(code, fine_gray, not efron))
        other, rows = problem.at(solution.coef), len(sample.row) / sample.n_strata
        tied = f"Many events of cause {sample.outcome.causes[code - 1]!r} are tied"
        if efron:
            # If Breslow's method shrinks the coefficients by a share s, Efron's does by about s^2.
            share, z = shrinkage(solution, other)
            if share > 0.2 and share**2 * z > 0.5:
                return Finding(
                    f"{tied}, so many that even Efron's method shrinks the ratios.",
                    'Use finer times, or PseudoObsRegressor(link="cloglog") at the recorded '
                    "`times`, which gives subdistribution hazard ratios without that bias.",
                )
        elif effect := _breslows_effect(solution, other, names, penalised, rows):
            return Finding(
                f"{tied}, as with times in whole years, and Breslow's method for ties moves "
                f"{effect}.",
                'Refit with `ties="efron"`, or with finer times.',
            )
    return Finding("Tied event times, if any, are too few to move the results.")
