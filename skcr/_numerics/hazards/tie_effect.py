"""How far a fit with Breslow's ties is from the one with Efron's."""

import numpy as np

from skcr._numerics.core import Segments, divide, inverse_on
from skcr._numerics.hazards.partial_likelihood import Evaluation
from skcr._numerics.hazards.problem import HazardSolution


def coefficient_shift(solution: HazardSolution, efron: Evaluation, penalised: bool) -> np.ndarray:
    """Take one Newton step toward Efron's fit, (p,), in model-based standard errors.

    `efron` is that likelihood at the present coefficients. A penalised fit may have too many
    terms for its information, so there the step only rescales the coefficients, (1,).
    """
    point, sets = solution.found.point, solution.problem.sets
    pull, weight = efron.gradient - point.gradient, sets.weight[sets.failed]
    unit = weight @ weight / weight.sum()
    if not penalised:
        inverse = inverse_on(point.information, solution.free)
        return divide(inverse @ pull, np.sqrt(np.abs(inverse.diagonal()) * unit))
    nearby = solution.problem.likelihood(0.999 * point.coef)
    curvature = abs((nearby.gradient - point.gradient) @ point.coef) / 0.001
    return divide(pull @ point.coef, np.sqrt([curvature * unit]))


def curve_shift(solution: HazardSolution, efron: Evaluation) -> float:
    """Average the change in 1 - exp(-hazard) over the events, for a row at the centre."""
    sets = solution.problem.sets
    log_hazard = np.minimum([solution.found.point.log_hazard, efron.log_hazard], 10)
    curves = np.exp(-Segments(sets.strata, len(sets.strata)).accumulate(np.exp(log_hazard)))
    return float(np.average(np.abs(curves[0] - curves[1])[:-1], weights=sets.events))
