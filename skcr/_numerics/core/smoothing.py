"""A scatter-plot smoother."""

import numpy as np


def local_linear(x: np.ndarray, Y: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Smooth each column of Y (n, k) by tricube-weighted lines, on a grid over x."""
    grid = np.unique(np.quantile(x, np.linspace(0, 1, 100)))
    nearest = min(len(x) - 1, max(int(span * len(x)), 3))
    smooth = np.empty((len(grid), Y.shape[1]))
    for k, point in enumerate(grid):
        offset = x - point
        reach = 1.001 * np.partition(np.abs(offset), nearest)[nearest] or 1e-100
        weight = (1 - np.minimum(np.abs(offset) / reach, 1) ** 3) ** 3
        weight /= weight.sum()
        center = weight @ offset
        spread = weight @ (offset - center) ** 2 or np.inf
        smooth[k] = (weight * (1 - center * (offset - center) / spread)) @ Y
    return grid, smooth
