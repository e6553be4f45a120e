"""How far a fit is from the one with other risk sets: Efron's ties, or other censoring groups."""

import numpy as np

from skcr._numerics.core import Segments, divide, inverse_on
from skcr._numerics.hazards.partial_likelihood import Evaluation
from skcr._numerics.hazards.problem import HazardSolution


def coefficient_shift(solution: HazardSolution, other: Evaluation) -> np.ndarray:
    """Take one Newton step toward the other fit, (p,), in model-based standard errors.

    `other` is that likelihood at the present coefficients, which must be unpenalised.
    """
    point, sets = solution.found.point, solution.problem.sets
    inverse, weight = inverse_on(point.information, solution.free), sets.weight[sets.failed]
    error = np.sqrt(np.abs(inverse.diagonal()) * (weight @ weight) / weight.sum())
    return divide(np.abs(inverse @ (other.gradient - point.gradient)), error)


def curve_shift(solution: HazardSolution, efron: Evaluation) -> float:
    """Average the change in 1 - exp(-hazard) over the events, for a row at the centre."""
    sets = solution.problem.sets
    log_hazard = np.minimum([solution.found.point.log_hazard, efron.log_hazard], 10)
    curves = np.exp(-Segments(sets.strata, len(sets.strata)).accumulate(np.exp(log_hazard)))
    return float(np.average(np.abs(curves[0] - curves[1])[:-1], weights=sets.events))


def shrinkage(solution: HazardSolution, other: Evaluation) -> tuple[float, float]:
    """Give the share by which the `other` likelihood would rescale the coefficients, and their z.

    That z is of all of them together, in their own direction.
    """
    point, sets = solution.found.point, solution.problem.sets
    nearby, weight = solution.problem.likelihood(0.999 * point.coef), sets.weight[sets.failed]
    curvature = abs((nearby.gradient - point.gradient) @ point.coef) / 0.001
    share = abs((other.gradient - point.gradient) @ point.coef) / (curvature or np.inf)
    return share, np.sqrt(curvature * weight.sum() / (weight @ weight))


def baseline_shift(solution: HazardSolution, other: Evaluation) -> np.ndarray:
    """Give the mean change in each stratum's log hazard after that step, in standard errors."""
    point, sets = solution.found.point, solution.problem.sets
    step = inverse_on(point.information, solution.free) @ (other.gradient - point.gradient)
    change = (other.log_hazard - point.log_hazard - step @ point.mean) * sets.events
    squares = np.bincount(sets.strata[sets.slot], sets.weight[sets.failed] ** 2)
    return divide(np.abs(np.bincount(sets.strata, change)), np.sqrt(squares))
