"""Newton's method with step halving, for smooth concave objectives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from skcr._numerics.core.linalg import solve_positive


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


def _update(matrix: np.ndarray, move: np.ndarray, fall: np.ndarray) -> np.ndarray | None:
    """Correct an information matrix by how far the gradient fell over a move (BFGS)."""
    expected = matrix @ move
    if min(move @ fall, move @ expected) <= 0:
        return None
    return (
        matrix
        + np.outer(fall, fall / (move @ fall))
        - np.outer(expected, expected / (move @ expected))
    )


def maximize(
    objective: Callable[[np.ndarray], P],
    start: P,
    free: np.ndarray,
    *,
    unit: float,
    max_iter: int,
    tol: float,
    thrifty: bool = False,
    guess: np.ndarray | None = None,
    longest: float = np.inf,
) -> Solution[P]:
    """Maximise over the `free` coefficients, which should be on a common scale.

    It has converged when the Newton step is below `tol`. `unit` is the size of one
    subject's share of the objective. `thrifty` suits a costly information matrix: it is
    then updated from the gradients, for as long as the steps shrink quickly, starting from
    a `guess` at it if there is one. No coefficient moves by more than `longest` at once.
    """
    point, previous, n_iter = start, np.inf, 0
    block = np.ix_(free, free)
    updated = None if guess is None else guess[block]
    while True:
        matrix = point.information[block] if updated is None else updated
        step = np.zeros(len(free))
        step[free] = solve_positive(matrix, point.gradient[free])
        relative = np.abs(step) / np.maximum(1, np.abs(point.coef))
        size = relative.max(initial=0)
        if updated is not None and size > previous / 5:
            updated = None
            continue
        # Steps that gain nothing yet do not shrink are round-off, or a slope to infinity.
        stalled = step @ point.gradient < 1e-10 * unit and size > previous / 2
        if size <= tol or (stalled and size <= 1e-6):
            return Solution(point, n_iter, np.zeros_like(free))
        moving = relative >= 0.01 * size
        if n_iter == max_iter:
            return Solution(point, n_iter, moving)
        step /= max(np.abs(step).max() / longest, 1)
        trial = None if stalled else backtrack(objective, point, step)
        if trial is None:
            return Solution(point, n_iter, moving, diverged=True)
        if thrifty:
            move, fall = trial.coef - point.coef, point.gradient - trial.gradient
            updated = _update(matrix, move[free], fall[free])
        point, previous, n_iter = trial, size, n_iter + 1
