"""Newton's method with step halving, for smooth concave objectives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from skcr._numerics.linalg import solve_positive


class Point(Protocol):
    """An objective evaluated at some coefficients. Derivatives come on demand."""

    coef: np.ndarray
    value: float

    @property
    def gradient(self) -> np.ndarray: ...

    @property
    def information(self) -> np.ndarray:
        """Minus the Hessian, or a positive stand-in for it."""


P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class Solution(Generic[P]):
    """Where a solver stopped.

    `moving` marks the coefficients that had not settled, and `diverged` says that
    they are heading for infinity rather than short of iterations.
    """

    point: P
    n_iter: int
    moving: np.ndarray
    diverged: bool = False

    @property
    def converged(self) -> bool:
        return not self.moving.any()


def backtrack(
    objective: Callable[[np.ndarray], P],
    point: P,
    step: np.ndarray,
    merit: Callable[[P], float] = lambda point: point.value,
) -> P | None:
    """Halve `step` until the merit, round-off apart, does not fall."""
    floor = merit(point) - 1e-12 * abs(merit(point))
    for halvings in range(60):
        trial = objective(point.coef + step * 0.5**halvings)
        if floor <= merit(trial) < np.inf:
            return trial
    return None


def maximize(
    objective: Callable[[np.ndarray], P],
    start: P,
    free: np.ndarray,
    *,
    unit: float,
    max_iter: int,
    tol: float,
) -> Solution[P]:
    """Maximise over the `free` coefficients, which should be on a common scale.

    It has converged when the Newton step is below `tol`. `unit` is the size of one
    subject's share of the objective.
    """
    point, previous, n_iter = start, np.inf, 0
    block = np.ix_(free, free)
    while True:
        step = np.zeros(len(free))
        step[free] = solve_positive(point.information[block], point.gradient[free])
        relative = np.abs(step) / np.maximum(1, np.abs(point.coef))
        size = relative.max(initial=0)
        # Steps that gain nothing yet do not shrink are round-off, or a slope to infinity.
        stalled = step @ point.gradient < 1e-10 * unit and size > previous / 2
        if size <= tol or (stalled and size <= 1e-6):
            return Solution(point, n_iter, np.zeros_like(free))
        moving = relative >= 0.01 * size
        if n_iter == max_iter:
            return Solution(point, n_iter, moving)
        trial = None if stalled else backtrack(objective, point, step)
        if trial is None:
            return Solution(point, n_iter, moving, diverged=True)
        point, previous, n_iter = trial, size, n_iter + 1
