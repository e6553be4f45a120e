"""Proximal Newton for elastic-net penalties, along a warm-started path."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from skcr._numerics.core.newton import Point, Solution, backtrack
from skcr._numerics.core.quadratic import Curvature, solve_quadratic, violation


class _Partial(Point, Protocol):
    def curvature(self, columns: np.ndarray | None) -> np.ndarray | Curvature:
        """The information of some coefficients; None is all."""


Q = TypeVar("Q", bound=_Partial)


def _working_set(slope: np.ndarray, coef: np.ndarray, l1: np.ndarray) -> np.ndarray:
    """Choose the active coefficients, and those next in line to become so."""
    waiting = np.flatnonzero((coef == 0) & (np.abs(slope) > 0.8 * l1))
    if l1.any():
        urgency = np.abs(slope[waiting]) - l1[waiting]
        waiting = waiting[np.argsort(-urgency)[: max(20, np.count_nonzero(coef) // 2)]]
    return np.union1d(np.flatnonzero(coef), waiting)


def elastic_net_path(
    objective: Callable[[np.ndarray], Q],
    start: np.ndarray,
    penalties: Iterable[tuple[np.ndarray, np.ndarray]],
    *,
    max_iter: int,
    tol: np.ndarray,
) -> Iterator[Solution[Q]]:
    """Maximise objective - l1'|b| - l2'b^2 / 2 for each (l1, l2) in turn.

    A fit has converged when each optimality condition holds to its `tol`. Gradients
    are far cheaper than Hessians, so a Hessian is kept for as long as it works.
    """
    point = objective(start)
    columns = np.zeros(0, dtype=np.intp)
    hessian: np.ndarray | Curvature = np.zeros((0, 0))
    for l1, l2 in penalties:

        def merit(at: Q, l1: np.ndarray = l1, l2: np.ndarray = l2) -> float:
            return float(at.value - l1 @ np.abs(at.coef) - l2 @ at.coef**2 / 2)

        previous = np.inf
        for n_iter in range(max_iter + 1):
            slope = point.gradient - l2 * point.coef
            excess = violation(slope, point.coef, l1) / tol
            worst = excess.max(initial=0)
            if worst <= 1 or n_iter == max_iter:
                break
            if worst > 0.03 * previous or np.delete(excess, columns).max(initial=0) > 1:
                columns = _working_set(slope, point.coef, l1)
                every = len(columns) == len(slope)
                hessian = point.curvature(None if every else columns)
            coef, step = point.coef[columns], np.zeros(len(slope))
            step[columns] = solve_quadratic(hessian, slope[columns], coef, l1[columns], l2[columns])
            step[columns] -= coef
            trial = backtrack(objective, point, step, merit)
            if trial is None:
                break
            point, previous = trial, worst
        yield Solution(point, n_iter, excess > 1)
