"""Sums over risk sets as cumulative sums, for any number of strata at once."""

import numpy as np
from scipy import sparse

from skcr._numerics.arrays import one_hot, run_starts


def sort_key(segment: np.ndarray | None, time: np.ndarray) -> np.ndarray:
    """Combine a segment and a time: NumPy orders complex numbers by both in turn."""
    return time if segment is None else segment + 1j * time


class Segments:
    """Consecutive runs of an array, such as the event times of each stratum."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels
        starts = np.flatnonzero(run_starts(labels))
        lengths = np.diff(starts, append=len(labels))
        # Long runs are summed one by one; short ones of similar length side by side.
        long = (lengths > 2048) | (len(starts) <= 8)
        self._slices = [slice(a, a + n) for a, n in zip(starts[long], lengths[long])]
        self._bundles = []
        starts, lengths = starts[~long], lengths[~long]
        sizes = np.ceil(np.log2(lengths))
        for size in set(sizes.tolist()):
            first, length = starts[sizes == size, None], lengths[sizes == size, None]
            offset = np.arange(length.max())
            self._bundles.append((first, length, offset, offset < length))

    def __len__(self) -> int:
        return len(self.labels)

    def accumulate(self, values: np.ndarray, reverse: bool = False) -> np.ndarray:
        """Take cumulative sums within each run.

        No run is ever subtracted from a total, so a small stratum keeps its precision.
        """
        sums = np.empty(values.shape)
        source, target = values, sums
        if values.ndim == 2 and values.shape[1] % 2 == 0 and values.flags.c_contiguous:
            # Two columns at a time: a cumulative sum waits on latency, not arithmetic.
            source, target = values.view(complex), sums.view(complex)
        way = -1 if reverse else 1
        for run in self._slices:
            _cumsum(source[run][::way], target[run][::way])
        for first, length, offset, real in self._bundles:
            within = np.minimum(offset, length - 1)
            index = first + (length - 1 - within if reverse else within)
            target[index[real]] = np.cumsum(source[index], axis=1)[real]
        return sums


def _cumsum(values: np.ndarray, out: np.ndarray) -> None:
    """Accumulate along the first axis, in pieces that stay in the cache."""
    step = 2048 if values.ndim == 2 else len(values)
    for start in range(0, len(values), step):
        piece = out[start : start + step]
        np.cumsum(values[start : start + step], axis=0, out=piece)
        if start:
            piece += out[start - 1]


class Windows:
    """The stretch [start, stop) of a segmented grid that each row covers.

    A stretch lies within the row's `segment`. `start` None means from the segment's
    beginning, and `stop` None to its end.
    """

    def __init__(
        self,
        segments: Segments,
        segment: np.ndarray | None,
        start: np.ndarray | None,
        stop: np.ndarray | None,
    ) -> None:
        self._segments, self._open_ended = segments, stop is None
        m = len(segments)

        def pick(position: np.ndarray) -> sparse.csr_array:
            inside = (position >= 0) & (position < m)
            if segment is not None and m:
                inside &= segments.labels.take(position, mode="clip") == segment
            return one_hot(position, m, inside)

        if stop is None:
            assert start is not None
            self._matrix = pick(start)
        elif start is None:
            self._matrix = pick(stop - 1)
        else:
            self._matrix = pick(stop - 1) - pick(start - 1)
        self._transposed = self._matrix.T

    def total(self, values: np.ndarray) -> np.ndarray:
        """At each grid point, add up the `values` of the rows that cover it."""
        return self._segments.accumulate(self._transposed @ values, not self._open_ended)

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """For each row, add up the `values` of the grid points that it covers."""
        return self._matrix @ self._segments.accumulate(values, self._open_ended)
