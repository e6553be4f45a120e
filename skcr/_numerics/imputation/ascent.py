"""Newton's method for fits that start near their maximum, and need not reach it exactly."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from skcr._numerics.core import Point, solve_positive

P = TypeVar("P", bound=Point)


def ascend(
    objective: Callable[[np.ndarray], P],
    coef: np.ndarray,
    prior: np.ndarray,
    near: float,
    curvature: np.ndarray | None = None,
) -> tuple[np.ndarray, P, np.ndarray]:
    """Maximise with a normal prior of precision `prior`, ending on a step that is below `near`.

    Gives the coefficients, and the last point with its curvature. An earlier fit's `curvature`
    serves for a first step that is also the last.
    """

    def merit(point: P) -> float:
        return point.value - point.coef @ prior @ point.coef / 2

    if not np.isfinite((point := objective(coef)).value):
        point = objective(np.zeros(len(coef)))
    for _ in range(30):
        slope = point.gradient - prior @ point.coef
        if curvature is None or np.abs(step := solve_positive(curvature, slope)).max() > near:
            step = solve_positive(curvature := point.information + prior, slope)
        if (size := np.abs(step).max(initial=0)) <= near:
            return point.coef + step, point, curvature
        for halvings in range(8):
            trial = objective(point.coef + step * min(1, 10 / size) * 0.5**halvings)
            if merit(trial) >= merit(point):
                break
        else:
            break
        point, curvature = trial, None
    return point.coef, point, point.information + prior
