"""Fits whose coefficients keep their signs, and the evidence against those signs.

A sign is 1 for a coefficient that may not be negative, -1 for the reverse, and 0 for a free one.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import Bounds, lsq_linear, minimize

from skcr._numerics.core import divide
from skcr._numerics.hazards import HazardProblem


def _bounds(signs: np.ndarray, limit: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    return np.where(signs > 0, limit, -np.inf), np.where(signs < 0, limit, np.inf)


def signed_ridge(
    problem: HazardProblem, strength: float, free: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Maximise loglik - strength b'b / 2 with `signs` (p,), given the `free` maximum."""
    if (free * signs >= 0).all():
        return free
    # In these units the curvature is about 1.
    unit = np.sqrt(problem.sets.events.sum() * problem.scale**2 + strength)

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        point = problem.at(coef := scaled / unit)
        if point.value == -np.inf:
            return 1e100, scaled
        slope = strength * coef - point.gradient * problem.scale
        return strength * (coef @ coef) / 2 - point.value, slope / unit

    limits = _bounds(signs, 0.0)
    options = {"gtol": 1e-3, "ftol": 1e-13, "maxiter": 200}
    start = np.clip(free * unit, *limits)
    found = minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=Bounds(*limits), options=options
    )
    return np.clip(found.x, *limits) / unit


def signed_step(
    information: np.ndarray, gradient: np.ndarray, coef: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Give the best Newton's step from `coef` among those that keep its `signs`."""
    step = np.linalg.solve(information, gradient)
    if ((coef + step) * signs >= 0).all():
        return step
    root, limits = np.linalg.cholesky(information), _bounds(signs, -coef)
    target = solve_triangular(root, gradient, lower=True)
    return np.clip(lsq_linear(root.T, target, limits, method="bvls").x, *limits)


def trend_z(
    ranks: np.ndarray, observed: np.ndarray, expected: np.ndarray, cluster: np.ndarray | None
) -> float:
    """Give the z score of a rise in the hazard with `ranks` (n,), beyond what is `expected`.

    Rows with a gap do not count.
    """
    known = ~np.isnan(ranks)
    d, e, x = observed * known, expected * known, np.nan_to_num(ranks).astype(float)
    if not d.any() or not e.any():
        return 0.0
    x = x - x @ e / e.sum()
    scores = x * (d - e * d.sum() / e.sum())
    scores = scores if cluster is None else np.bincount(cluster, scores)
    return float(divide(scores.sum(keepdims=True), np.sqrt([scores @ scores]))[0])
