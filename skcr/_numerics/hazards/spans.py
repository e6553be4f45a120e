"""Cox's risks within each row's own span of time, and their errors, in time linear in the rows."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from skcr._numerics.core import blocks, divide
from skcr._numerics.hazards.curve_variance import CurveVariance, Steps

# Every jump is taken by itself while rows x jumps stay below this.
_EXACT, _CELLS = 2**24, 1024


def _running(values: np.ndarray) -> np.ndarray:
    return np.cumsum(np.pad(values, [(0, 0), (1, 0)]), axis=1)


class Stretches:
    """One stratum's jumps, `hazard` (K, m), joined into cells if they and the n rows are many.

    A row takes only its own part of a cell, as that many equal jumps. Cells end at the `marks`.
    """

    def __init__(
        self, hazard: np.ndarray, ties: np.ndarray | None, n: int, marks: np.ndarray
    ) -> None:
        m = hazard.shape[1]
        self.edges, self.passed = np.arange(m + 1), _running(hazard)
        self.tied = None if ties is None else _running(ties)
        if n * m > _EXACT and m > 2 * _CELLS:
            total = self.passed.sum(axis=0)
            # A jump that crosses into the next cell may be large, and so stands alone.
            crossing = np.flatnonzero(np.diff(np.floor(total / total[-1] * _CELLS / 2)))
            even = np.arange(0, m, m // (_CELLS // 2))
            self.edges = np.unique(np.r_[crossing, crossing + 1, even, marks, m])

    def split(self, first: np.ndarray, last: np.ndarray) -> Iterator[tuple[np.ndarray, slice]]:
        """Yield blocks of rows that have passed like numbers of jumps, with the edges they need."""
        order = np.argsort(first, kind="stable")
        for part in blocks(len(order), len(self.edges), cells=2**17):
            rows = order[part]
            low = np.searchsorted(self.edges, first[rows].min(), "right") - 1
            yield rows, slice(low, np.searchsorted(self.edges, last[rows].max()) + 1)


class Passage:
    """Some rows' way through the cells between `edges`, from their `first` jump to their `last`.

    `ratio` (K, rows, 1 or cells) multiplies the hazards. `free` and `gain` (rows, cells) are the
    chance of being event-free at each cell's start, and the rise in it of the risk of `cause`.
    """

    def __init__(
        self,
        cells: Stretches,
        edges: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        ratio: np.ndarray,
        cause: int | None,
    ) -> None:
        self.at = np.clip(edges, first[:, None], last[:, None])
        self.count, self.hazard = np.diff(self.at), self.within(cells.passed)
        count, self.slope = np.maximum(self.count, 1), ratio
        chance = ratio * self.hazard / count
        if cells.tied is not None:
            # Efron's hazard for d tied events is the sum of d small steps.
            d = np.maximum(self.within(cells.tied) / count, 1)
            rest = np.maximum(1 - chance / d, 0)
            chance, self.slope = np.where(d > 1, 1 - rest**d, chance), ratio * rest ** (d - 1)
        total = chance.sum(axis=0)
        self.stay = 1 - np.minimum(total, 1)
        through = self.stay**self.count
        self.free = np.ones_like(through)
        np.cumprod(through[:, :-1], axis=1, out=self.free[:, 1:])
        self.gain = self.free * (1 - through)
        if cause is not None:
            self.gain *= divide(chance[cause], total)

    def within(self, running: np.ndarray) -> np.ndarray:
        """Give each row's part (K, rows, cells) of what has the `running` sums (K, m + 1)."""
        return np.diff(running.take(self.at, axis=1))

    @property
    def risk(self) -> np.ndarray:
        return np.minimum(self.gain.sum(axis=1), 1)

    def variance(
        self,
        variance: CurveVariance,
        stratum: int,
        X: np.ndarray,
        whole: Steps,
        noise: np.ndarray,
        cause: int,
    ) -> np.ndarray:
        """Give that of the `risk` for centred rows X, as `cox_errors` does from time 0.

        `whole` has these cells as its steps, and `noise` the running variances of the jumps.
        """
        steps, count = copy(whole), np.maximum(self.count, 1)
        steps.hazard, steps.noise = self.hazard.swapaxes(0, 1), self.within(noise).swapaxes(0, 1)
        before = self.free * self.stay ** ((count - 1) / 2)
        middle = np.cumsum(self.gain, axis=1) - self.gain * (count - 1) / (2 * count)
        b = self.slope * divide(1.0, self.stay * (self.stay > 1e-10))
        a = b * middle
        a[cause] += self.slope[cause] * before
        slopes = a.swapaxes(0, 1), b.swapaxes(0, 1), self.risk[:, None]
        return variance(stratum, X, steps, slopes)[:, 0]


def span_risks(
    risk: np.ndarray,
    varying: tuple[np.ndarray, np.ndarray] | None,
    baseline: tuple[np.ndarray, np.ndarray | None],
    reached: np.ndarray,
    cause: int | None,
) -> np.ndarray:
    """Give the risks (n, W) of rows with the ratios `risk` (n, K), from `reached` (n, 1 + W) jumps.

    Any terms X (n, q) that are `varying` come with their slopes (K, q, m).
    """
    cells, result = Stretches(*baseline, len(risk), reached[:0, 0]), np.zeros(reached[:, 1:].shape)
    for w, last in enumerate(reached[:, 1:].T):
        for rows, part in cells.split(reached[:, 0], last):
            edges, ratio = cells.edges[part], risk[rows].T[..., None]
            if varying is not None:
                slopes = varying[1][:, :, (edges[:-1] + edges[1:] - 1) // 2]
                ratio = ratio * np.exp(np.minimum(varying[0][rows] @ slopes, 100))
            result[rows, w] = Passage(cells, edges, reached[rows, 0], last[rows], ratio, cause).risk
    return result


def span_errors(
    variance: CurveVariance,
    stratum: int,
    terms: tuple[np.ndarray, np.ndarray],
    baseline: tuple[np.ndarray, np.ndarray | None],
    part: slice,
    reached: np.ndarray,
    cause: int,
) -> np.ndarray:
    """Give those risks, their errors, and the hazard of one event at each stop; (3, n, W).

    `terms` has the centred covariates, and their ratios (n, K).
    """
    (X, risk), hazard, c = terms, baseline[0], variance.drift.shape[2]
    bounds = np.searchsorted(variance.cell[part], np.arange(c + 1))
    cells, found = Stretches(*baseline, len(X), bounds), np.zeros((3, *reached[:, 1:].shape))
    noise, steps = (
        _running(variance.noise[:, part] * hazard**2),
        Steps(variance, hazard, part, bounds[-1:], bounds),
    )
    for w, last in enumerate(reached[:, 1:].T):
        for rows, own in cells.split(reached[:, 0], last):
            edges, ratio = cells.edges[own], risk[rows].T[..., None]
            passage = Passage(cells, edges, reached[rows, 0], last[rows], ratio, cause)
            steps.reached = np.array([len(edges) - 1])
            steps.through = np.minimum(steps.reached[:, None], np.searchsorted(edges, bounds))
            found[0, rows, w] = passage.risk
            found[1, rows, w] = np.sqrt(
                passage.variance(variance, stratum, X[rows], steps, noise, cause)
            )
    if len(jumps := np.flatnonzero(hazard[cause])):
        # The next event's jump is about 1 over the risk set, which was no smaller before it.
        after = jumps[np.minimum(np.searchsorted(jumps, reached[:, 1:]), len(jumps) - 1)]
        found[2] = (hazard[cause] * variance.noise[cause, part])[after] * risk[:, cause, None]
    else:
        found[2] = np.inf
    return found
