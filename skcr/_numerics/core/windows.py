"""Sums over risk sets as cumulative sums, for any number of strata at once.

Subjects and times run along the last axis, so that one covariate is contiguous.
"""

import numpy as np

from skcr._numerics.core.arrays import bin_sum, gather, run_starts


def sort_key(segment: np.ndarray | None, time: np.ndarray) -> np.ndarray:
    """Combine a segment and a time: NumPy orders complex numbers by both in turn."""
    return time if segment is None else segment + 1j * time


class Segments:
    """Consecutive runs of `length` positions, such as the event times of each stratum.

    `labels` None is a single run.
    """

    def __init__(self, labels: np.ndarray | None, length: int) -> None:
        self.labels, self.length = labels, length
        self._long_runs, self._short_runs = [slice(0, length)], []
        if labels is None:
            return
        starts = np.flatnonzero(run_starts(labels))
        lengths = np.diff(starts, append=length)
        # Long runs are summed one by one. Short ones of like length become the rows of a
        # matrix of positions, padded with the spare one: runs 0-2 and 3-6 of length 7 are
        # [[0, 1, 2, 7], [3, 4, 5, 6]], and one cumsum along the rows serves them all.
        long = (lengths > 1024) | (len(starts) <= 8)
        self._long_runs = [slice(a, a + n) for a, n in zip(starts[long], lengths[long])]
        starts, lengths = starts[~long], lengths[~long]
        sizes = np.ceil(np.log2(lengths))
        for size in set(sizes.tolist()):
            first, count = starts[sizes == size, None], lengths[sizes == size, None]
            offset = np.arange(count.max())
            self._short_runs.append(np.where(offset < count, first + offset, length))

    def accumulate(self, values: np.ndarray, reverse: bool = False) -> np.ndarray:
        """Take cumulative sums within each run, and put a 0 after the last.

        No run is ever subtracted from a total, so a small stratum keeps its precision.
        """
        sums, way = np.empty((*values.shape[:-1], self.length + 1)), -1 if reverse else 1
        if self._short_runs:
            sums[..., :-1], sums[..., -1] = values[..., : self.length], 0.0
        for index in self._short_runs:
            sums[..., index[:, ::way]] = gather(sums, index[:, ::way]).cumsum(axis=-1)
            sums[..., -1] = 0.0
        for run in self._long_runs:
            np.add.accumulate(values[..., run][..., ::way], -1, out=sums[..., run][..., ::way])
        sums[..., -1] = 0.0
        return sums

    def within(self, position: np.ndarray, segment: np.ndarray | None) -> np.ndarray:
        """Keep the positions (from -1 on) that lie in their segment; others become `length`."""
        outside = position < 0
        if segment is not None and self.labels is not None:
            outside |= np.append(self.labels, -1)[position] != segment
        position = position.copy()
        position[outside] = self.length
        return position


class Windows:
    """The stretch [start, stop) of a segmented grid that each row covers.

    A stretch lies within the row's `segment`. `start` None means from the segment's
    beginning, and `stop` None to its end. A sum over a stretch is a running sum read at
    one position, `_read_at`, less the same sum at another, `_less_at`::

        grid point      0  1  2  3  4
        value           5  1  2  4  3
        running sum     5  6  8 12 15
        row [2, 4)         |  x  x       12 - 6: read at 3, less at 1

    Without a `stop` the sums run backwards, and are read at `start`.
    """

    def __init__(
        self,
        segments: Segments,
        segment: np.ndarray | None,
        start: np.ndarray | None,
        stop: np.ndarray | None,
    ) -> None:
        self._segments, self._open_ended, self._less_at = segments, stop is None, None
        if stop is None:
            assert start is not None
            self._read_at = segments.within(start, segment)
        else:
            self._read_at = segments.within(stop - 1, segment)
            if start is not None:
                self._less_at = segments.within(start - 1, segment)

    def total(self, values: np.ndarray) -> np.ndarray:
        """At each grid point, add up the `values` of the rows that cover it."""
        changes = bin_sum(self._read_at, values, self._segments.length + 1)
        if self._less_at is not None:
            changes -= bin_sum(self._less_at, values, self._segments.length + 1)
        return self._segments.accumulate(changes, not self._open_ended)[..., :-1]

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """For each row, add up the `values` of the grid points that it covers."""
        sums = self._segments.accumulate(values, self._open_ended)
        result = gather(sums, self._read_at)
        if self._less_at is not None:
            result -= gather(sums, self._less_at)
        return result
