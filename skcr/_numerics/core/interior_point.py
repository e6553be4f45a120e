"""A primal-dual interior-point Newton method for smooth inequality constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol

import numpy as np

from skcr._numerics.core.linalg import positive_solver
from skcr._numerics.core.newton import P


class Constraints(Protocol):
    """Constraints c >= 0 evaluated at a point, with Jacobian J."""

    value: np.ndarray

    def times(self, step: np.ndarray) -> np.ndarray:
        """J @ step."""

    def transposed_times(self, vector: np.ndarray) -> np.ndarray:
        """J' @ vector."""

    def curvature(self, multiplier: np.ndarray) -> np.ndarray:
        """J' diag(multiplier / c) J, less the multipliers' sum of Hessians."""


@dataclass(frozen=True)
class ConstrainedSolution(Generic[P]):
    """Where the solver stopped, the constraints' values and multipliers, and its next step."""

    point: P
    slack: np.ndarray
    multiplier: np.ndarray
    step: np.ndarray
    n_iter: int
    converged: bool


def _longest_step(value: np.ndarray, change: np.ndarray, keep: float) -> float:
    """The largest length up to 1 that leaves each value `keep` of its size."""
    return (1 - keep) / max(-(change / value).min(), 1 - keep)


def _correction(
    solve: Callable[[np.ndarray], np.ndarray],
    bounds: Constraints,
    multiplier: np.ndarray,
    error: np.ndarray,
) -> np.ndarray:
    """The move that takes back an error in the constraints, at the least cost."""
    return -solve(bounds.transposed_times(multiplier / bounds.value * error))


def _bend(
    constraints: Callable[[np.ndarray], Constraints],
    coef: np.ndarray,
    expected: np.ndarray,
    correct: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, Constraints]:
    """Bend a step back, where a curved constraint falls short of the linear model."""
    bounds = constraints(coef)
    for _ in range(3):
        if (bounds.value > 0.5 * expected).all():
            break
        coef = coef + correct(bounds.value - expected)
        bounds = constraints(coef)
    return coef, bounds


def maximize_constrained(
    objective: Callable[[np.ndarray], P],
    constraints: Callable[[np.ndarray], Constraints],
    start: np.ndarray,
    *,
    barrier: float,
    max_iter: int,
    tol: float,
    give_up: Callable[[np.ndarray], bool] = lambda coef: False,
) -> ConstrainedSolution[P]:
    """Maximise from a strictly feasible start, staying feasible throughout.

    It has converged when the optimality conditions hold: every product of a
    constraint and its multiplier, and the gain that a Newton step on the Lagrangian
    promises, is below `tol`. It stops early once `give_up` says so.
    """
    point, bounds = objective(start), constraints(start)
    multiplier, n_iter, least = barrier / bounds.value, 0, 0.0
    while True:
        slack = bounds.value
        solve = positive_solver(point.information + bounds.curvature(multiplier))
        residual = point.gradient + bounds.transposed_times(multiplier)
        step, gap = solve(point.gradient), multiplier * slack
        promised = residual @ solve(residual)
        converged = gap.max() <= tol and promised <= tol
        if converged or n_iter == max_iter or give_up(point.coef):
            break

        # Mehrotra's rule: aim as near the boundary as a plain Newton step could get.
        change = bounds.times(step)
        dual = -multiplier * (1 + change / slack)
        lengths = _longest_step(slack, change, 0), _longest_step(multiplier, dual, 0)
        reached = (slack + lengths[0] * change) @ (multiplier + lengths[1] * dual)
        barrier = gap.mean() * max((reached / gap.sum()) ** 2, 1e-3)
        barrier = max(barrier, min(gap.mean(), 0.01 * promised / len(gap)), tol / 10, least)
        uphill = point.gradient + bounds.transposed_times(barrier / slack)
        target = barrier - lengths[0] * lengths[1] * change * dual
        step = solve(point.gradient + bounds.transposed_times(target / slack))
        plain = solve(uphill)
        if step @ uphill < 0.1 * (plain @ uphill):
            step, target = plain, np.full(len(slack), barrier)

        change, keep = bounds.times(step), np.clip(barrier, 1e-4, 0.01)
        dual = (target - multiplier * change) / slack - multiplier
        length = _longest_step(slack, change, keep)
        correct = partial(_correction, solve, bounds, multiplier)
        merit = point.value + barrier * np.log(slack).sum()
        for halvings in range(50):
            share = 0.5**halvings
            expected = slack + share * length * change
            coef, bounds_there = _bend(
                constraints, point.coef + share * length * step, expected, correct
            )
            if (bounds_there.value > 0.1 * expected).all():
                there = objective(coef)
                gain = there.value + barrier * np.log(bounds_there.value).sum() - merit
                if gain >= 1e-4 * share * length * (step @ uphill) - 1e-11 * abs(merit):
                    break
        else:
            break
        point, bounds, n_iter = there, bounds_there, n_iter + 1
        # Short steps mean hugging a curved boundary, so keep further off it for a while.
        least = min(5 * barrier, gap.max()) if halvings > 1 else least / (2 if halvings else 30)
        multiplier = multiplier + _longest_step(multiplier, dual, keep) * dual
        multiplier = np.maximum(multiplier, 1e-3 * barrier / bounds.value)
    return ConstrainedSolution(point, slack, multiplier, step, n_iter, bool(converged))
