"""Maximise a quadratic less an L1 penalty: one step of proximal Newton."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skcr._numerics.core.linalg import solve_positive


class Curvature(NamedTuple):
    """A matrix that is known by what it does to a vector, and roughly by its diagonal."""

    times: Callable[[np.ndarray], np.ndarray]
    diagonal: np.ndarray


def violation(slope: np.ndarray, coef: np.ndarray, l1: np.ndarray) -> np.ndarray:
    """How far each coefficient is from optimal, given the smooth part's slope."""
    at_zero = np.maximum(np.abs(slope) - l1, 0)
    return np.where(coef == 0, at_zero, np.abs(slope - l1 * np.sign(coef)))


def solve_quadratic(
    hessian: np.ndarray | Curvature,
    slope: np.ndarray,
    start: np.ndarray,
    l1: np.ndarray,
    l2: np.ndarray,
) -> np.ndarray:
    """Maximise slope'd - d'(H + diag(l2))d / 2 - l1'|start + d|. Returns start + d."""
    # Slight damping keeps steps finite with more columns than events.
    if isinstance(hessian, np.ndarray):
        return _exactly(hessian + np.diag(l2 + 1e-9 * hessian.diagonal()), slope, start, l1)
    extra = l2 + 1e-9 * hessian.diagonal
    whole = Curvature(lambda v: hessian.times(v) + extra * v, hessian.diagonal + extra)
    return _roughly(whole, slope, start, l1)


def _exactly(
    hessian: np.ndarray, slope: np.ndarray, start: np.ndarray, l1: np.ndarray
) -> np.ndarray:
    """With the signs held, the problem is a linear system.

    Coefficients that reach zero leave the active set, and those whose slope exceeds the penalty
    join it.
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


def _roughly(
    hessian: Curvature, slope: np.ndarray, start: np.ndarray, l1: np.ndarray
) -> np.ndarray:
    """As `_exactly`, until the violation has fallen fifty-fold, and with many leaving at once."""
    coef, current, goal = start, slope, 0.02 * np.linalg.norm(violation(slope, start, l1))
    depth = 8
    for _ in range(60):
        sign = np.where(coef == 0, np.sign(current) * (np.abs(current) > l1), np.sign(coef))
        uphill = (current - l1 * sign) * np.abs(sign)
        if np.linalg.norm(uphill) <= goal:
            break
        step = _conjugate_gradients(hessian, uphill, sign != 0, 0.5 * goal, depth)
        step[(coef == 0) & (step * sign < 0) & (l1 > 0)] = 0.0
        crossing = ((coef + step) * sign < 0) & (l1 > 0)
        reach = np.where(crossing, -coef / np.where(crossing, step, 1), np.inf)
        length = 1.0
        for _ in range(40):
            move = np.where(reach <= length, -coef, length * step)
            bend = hessian.times(move)
            if move @ (uphill - bend / 2) > 0:
                break
            # Stopping at the first zero takes that coefficient out, as halving never would.
            length = max(length / 2, reach.min()) if length > reach.min() else length / 2
        else:
            break
        coef, current = coef + move, current - bend
        # A long solve is wasted while the signs are still changing.
        depth = min(2 * depth, 64) if length == 1 else max(depth // 2, 4)
    return coef


def _conjugate_gradients(
    matrix: Curvature, right: np.ndarray, free: np.ndarray, tol: float, depth: int
) -> np.ndarray:
    """Solve for the `free` unknowns. Every iterate gains, so it is safe to stop at any."""
    inverse = free / np.maximum(matrix.diagonal, 1e-300)
    solution, residual = np.zeros(len(right)), right.copy()
    direction = inverse * residual
    size = residual @ direction
    for _ in range(depth):
        image = matrix.times(direction) * free
        if not (bend := direction @ image) > 0:
            break
        solution += size / bend * direction
        residual -= size / bend * image
        if np.linalg.norm(residual) <= tol:
            break
        previous, size = size, residual @ (inverse * residual)
        direction = inverse * residual + size / previous * direction
    return solution
