"""Proximal Newton for elastic-net penalties, along a warm-started path."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from skcr._numerics.core.linalg import solve_positive
from skcr._numerics.core.newton import Point, Solution, backtrack


class _Partial(Point, Protocol):
    def partial_information(self, columns: np.ndarray | None = None) -> np.ndarray:
        """The information of some coefficients; None is all."""


Q = TypeVar("Q", bound=_Partial)


def _violation(slope: np.ndarray, coef: np.ndarray, l1: np.ndarray) -> np.ndarray:
    """How far each coefficient is from optimal, given the smooth part's slope."""
    at_zero = np.maximum(np.abs(slope) - l1, 0)
    return np.where(coef == 0, at_zero, np.abs(slope - l1 * np.sign(coef)))


def solve_quadratic(
    hessian: np.ndarray, slope: np.ndarray, start: np.ndarray, l1: np.ndarray
) -> np.ndarray:
    """Maximise slope'd - d'Hd / 2 - l1'|start + d| exactly. Returns start + d.

    With the signs held, the problem is a linear system. Coefficients that reach zero
    leave the active set, and those whose slope exceeds the penalty join it.
    """
    if not l1.any():
        return start + solve_positive(hessian, slope)
    coef, sign, settled = start.copy(), np.sign(start), False
    for _ in range(20 * len(coef) + 20):
        current = slope - hessian @ (coef - start)
        if settled or not sign.any():
            joining = (sign == 0) & (np.abs(current) > l1 * (1 + 1e-12))
            if not joining.any():
                break
            sign[joining] = np.sign(current[joining])
        active = np.flatnonzero(sign)
        block = hessian if len(active) == len(coef) else hessian[active][:, active]
        step = solve_positive(block, (current - l1 * sign)[active])
        crossing = (coef[active] + step) * sign[active] < 0
        settled = not crossing.any()
        reach = -coef[active][crossing] / step[crossing]
        length = reach.min(initial=1.0)
        coef[active] += length * step
        leaving = active[crossing][reach <= length]
        coef[leaving] = sign[leaving] = 0
    return coef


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
    columns, hessian = np.zeros(0, dtype=np.intp), np.zeros((0, 0))
    for l1, l2 in penalties:

        def merit(at: Q, l1: np.ndarray = l1, l2: np.ndarray = l2) -> float:
            return float(at.value - l1 @ np.abs(at.coef) - l2 @ at.coef**2 / 2)

        previous = np.inf
        for n_iter in range(max_iter + 1):
            slope = point.gradient - l2 * point.coef
            excess = _violation(slope, point.coef, l1) / tol
            worst = excess.max(initial=0)
            if worst <= 1 or n_iter == max_iter:
                break
            if worst > 0.03 * previous or np.delete(excess, columns).max(initial=0) > 1:
                columns = _working_set(slope, point.coef, l1)
                every = len(columns) == len(slope)
                hessian = point.partial_information(None if every else columns)
                # Slight damping keeps steps finite with more columns than events.
                hessian[np.diag_indices_from(hessian)] *= 1 + 1e-9
            coef, step = point.coef[columns], np.zeros(len(slope))
            curvature = hessian + np.diag(l2[columns])
            step[columns] = solve_quadratic(curvature, slope[columns], coef, l1[columns])
            step[columns] -= coef
            trial = backtrack(objective, point, step, merit)
            if trial is None:
                break
            point, previous = trial, worst
        yield Solution(point, n_iter, excess > 1)
