"""Predictions and limits from a GEE on pseudo-values.

A `state` holds the intercepts `level` (T,) at covariates `center`, the slopes `coef`,
and the `covariance` of the two.
"""

from typing import Any

import numpy as np

from skcr._numerics.arrays import count_through
from skcr._numerics.gee import to_linear, to_mean


def _linear(X: np.ndarray, state: dict[str, Any]) -> np.ndarray:
    return ((X - state["center"]) @ state["coef"])[:, None] + state["level"]


def predicted_means(X: np.ndarray, state: dict[str, Any], link: str) -> np.ndarray:
    """Give the fitted means, (n, T)."""
    return to_mean(_linear(X, state), link)[0]


def pointwise_limits(
    X: np.ndarray, state: dict[str, Any], link: str, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give Wald limits of each mean, on the scale of the link."""
    V, T, centered = state["covariance"], len(state["level"]), X - state["center"]
    variance = V.diagonal()[:T] + 2 * centered @ V[T:, :T]
    variance += np.einsum("ij,ij->i", centered @ V[T:, T:], centered)[:, None]
    linear, margin = _linear(X, state), z * np.sqrt(np.maximum(variance, 0))
    return to_mean(linear - margin, link)[0], to_mean(linear + margin, link)[0]


def average_with_limits(
    X: np.ndarray, state: dict[str, Any], link: str, z: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Give the mean over rows, its delta-method error, and limits on the link scale."""
    mean, slope, _ = to_mean(_linear(X, state), link)
    gradient = np.hstack([np.diag(slope.sum(axis=0)), slope.T @ (X - state["center"])])
    variance = np.einsum("ti,ti->t", gradient @ state["covariance"], gradient)
    estimate, std_error = mean.mean(axis=0), np.sqrt(np.maximum(variance, 0)) / len(X)
    linear = to_linear(estimate, link)
    margin = z * std_error / np.maximum(to_mean(linear, link)[1], 1e-300)
    lower, upper = to_mean(linear - margin, link)[0], to_mean(linear + margin, link)[0]
    return estimate, std_error, lower, upper


def as_curves(means: np.ndarray, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Make means at `grid` (n, T) into proper curves, and read them at `times`."""
    values = np.clip(means, 0, 1)
    # Halfway between the least rising curve above the values and the greatest below.
    above = np.maximum.accumulate(values, axis=1)
    values = (above + np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]) / 2
    if grid[0] > 0:
        grid, values = (np.append(0.0, grid), np.column_stack([np.zeros(len(values)), values]))
    before = np.maximum(count_through(grid, times) - 1, 0)
    after = np.minimum(before + 1, len(grid) - 1)
    share = np.maximum(np.interp(times, grid, np.arange(len(grid))) - before, 0)
    low, high = values[:, before], values[:, after]
    return np.minimum(low + share * (high - low), high) * (times >= 0)
