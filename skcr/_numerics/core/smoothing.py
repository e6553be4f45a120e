"""Scatter-plot smoothers."""

from collections.abc import Iterator

import numpy as np

from skcr._numerics.core.arrays import Index, divide, prepend


def local_linear(
    x: np.ndarray, sums: np.ndarray, span: float, counts: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Smooth values by tricube-weighted lines, each over a `span` of them, on a grid over x.

    Each x (n,) has `counts` values, with the `sums` and `squares` (n, k). Gives the grid, the
    smooths, and their errors if the values are independent and have mean 0.
    """
    order = np.argsort(x)
    x, sums, counts, squares = x[order], sums[order], counts[order], squares[order]
    grid = np.unique(x[np.searchsorted(np.cumsum(counts)[:-1], np.linspace(0, counts.sum(), 100))])
    smooth, variance = np.empty((2, len(grid), sums.shape[1]))
    for k, point in enumerate(grid):
        offset = x - point
        # Two runs in order, which a stable sort merges at once.
        near = np.argsort(np.abs(offset), kind="stable")
        last = max(np.searchsorted(np.cumsum(counts[near]), span * counts.sum(), "right"), 3)
        reach = 1.001 * abs(offset[near[min(last, len(x) - 1)]]) or 1e-100
        kernel = (1 - np.minimum(np.abs(offset) / reach, 1) ** 3) ** 3
        kernel /= kernel @ counts
        center = (kernel * counts) @ offset
        spread = (kernel * counts) @ (offset - center) ** 2 or np.inf
        pull = kernel * (1 - center * (offset - center) / spread)
        smooth[k], variance[k] = pull @ sums, pull**2 @ squares
    return grid, smooth, np.sqrt(variance)


class BinnedLoess:
    """Tricube-weighted lines through up to 200 narrow bins of x, each over a `span` of the weight.

    Attributes
    ----------
    bin : ndarray of shape (n,)
        Each row's bin.
    x : ndarray of shape (bins,)
        The bins' means, at which the smooth is given.
    """

    def __init__(self, x: np.ndarray, weight: np.ndarray, span: float) -> None:
        edges = np.unique(x)
        if len(edges) > 200:
            levels = np.linspace(0, 1, 101)[1:-1]
            edges = np.union1d(np.quantile(x, levels), edges[0] + levels * np.ptp(edges))
        self.bin = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
        mass = np.bincount(self.bin, weight)
        self.x = np.bincount(self.bin, weight * x) / mass
        self._offset = self.x - self.x[:, None]
        distance = np.abs(self._offset)
        order = np.argsort(distance, axis=1)
        last = (np.cumsum(mass[order], axis=1)[:, :-1] < span * mass.sum()).sum(axis=1)
        reach = np.sort(distance, axis=1)[np.arange(len(mass)), last, None]
        self._kernel = (1 - np.minimum(distance / np.maximum(reach, 1e-100), 1) ** 3) ** 3

    def _lines(self, bins: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give each line's value and slope, and each bin's part in the value per unit of weight."""
        mass, sums = (np.bincount(bins, own, len(self.x)) for own in (weight, weight * y))
        share = divide(self._kernel, (self._kernel @ mass)[:, None])
        center = (share * self._offset) @ mass
        spread = self._offset - center[:, None]
        variance = (share * spread**2) @ mass
        tilt = divide(share * spread, (variance * (variance > 1e-20))[:, None])
        pull = share - center[:, None] * tilt
        return np.where(share @ mass > 0, pull @ sums, np.nan), tilt @ sums, pull

    def __call__(self, y: np.ndarray, weight: np.ndarray, rows: Index = slice(None)) -> np.ndarray:
        """Smooth the `y` of some rows; NaN where a span holds no weight."""
        return self._lines(self.bin[rows], y, weight)[0]

    def terms(self, y: np.ndarray, weight: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, for each bin, the rows' shares in its value and their residuals; both (n,)."""
        for value, slope, pull, offset in zip(*self._lines(self.bin, y, weight), self._offset):
            yield weight * pull[self.bin], y - (value + slope * offset)[self.bin]


def neighbour_means(x: np.ndarray, y: np.ndarray, weight: np.ndarray, span: float) -> np.ndarray:
    """Give each row the mean y of those within `span` / 2 of the rows on either side in x."""
    rank = np.unique(x, return_inverse=True)[1]
    ends, radius = np.cumsum(np.bincount(rank)), int(span * len(x) / 2 + 1e-9)
    low = np.searchsorted(ends, ends - radius)
    high = np.searchsorted(ends, ends + radius, side="right")
    sums, mass = (prepend(0.0, np.cumsum(np.bincount(rank, w))) for w in (weight * y, weight))
    with np.errstate(invalid="ignore"):
        return ((sums[high] - sums[low]) / (mass[high] - mass[low]))[rank]
