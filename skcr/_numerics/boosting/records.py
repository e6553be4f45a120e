"""One record for each subject and bin of time in which it is at risk."""

import numpy as np

from skcr._numerics.core import prepend, read_step


class Records:
    """The records of some subjects, for bins (cuts[j - 1], cuts[j]] that are open at both ends.

    Each subject `missed` a share of any step of the hazard at its own time.

    Attributes
    ----------
    n_bins : int
    subject, bin : ndarray of shape (r,)
        Whose record it is, and in which bin.
    last : ndarray of shape (r,)
        Whether the subject's follow-up ends there.
    """

    def __init__(
        self, time: np.ndarray, entry: np.ndarray | None, cuts: np.ndarray, missed: np.ndarray
    ) -> None:
        self._time, self._cuts, self._missed = time, cuts, missed
        self.n_bins = len(cuts) + 1
        self._entry = np.full(len(time), -1.0) if entry is None else entry
        first, final = np.searchsorted(cuts, self._entry, "right"), np.searchsorted(cuts, time)
        count = final - first + 1
        self.subject = np.repeat(np.arange(len(time)), count)
        self.bin = np.arange(len(self.subject)) - np.repeat(np.cumsum(count) - final - 1, count)
        self.last = self.bin == final[self.subject]

    def exposure(self, times: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """Give the rise over each record of the cumulative `hazard`, which steps at `times`."""
        entered, left, cut = (
            read_step(times, hazard, t) for t in (self._entry, self._time, self._cuts)
        )
        left -= self._missed * (left - prepend(0.0, hazard)[np.searchsorted(times, self._time)])
        edges = np.concatenate([[0.0], cut, [np.inf]])
        end = np.minimum(left[self.subject], edges[self.bin + 1])
        return end - np.maximum(entered[self.subject], edges[self.bin])


def poisson_gain(failed: np.ndarray, exposure: np.ndarray, factor: np.ndarray) -> float:
    """Give the log-likelihood of the hazard `factor` x `exposure`, less that of a factor of 1."""
    return float(failed @ np.log(factor) - exposure @ (factor - 1))
