"""The risk sets of a Cox or Fine-Gray partial likelihood."""

from functools import cached_property

import numpy as np

from skcr._numerics.arrays import divide, one_hot, run_starts, scale_rows
from skcr._numerics.censoring import ObservationCurve
from skcr._numerics.windows import Segments, Windows, sort_key

MAX_PAIRS = 2**25


class RiskSets:
    """One risk set for each of the m distinct (stratum, time) at which `event` occurs.

    Rows must be sorted by stratum and then time, and have positive weights. Rows
    marked `competing` stay in later risk sets, as Fine and Gray's model asks.

    Attributes
    ----------
    times, strata, events : ndarray of shape (m,)
        The time, stratum and weighted number of events of each risk set.
    start, stop : ndarray of shape (n,)
        Row i is in its own right in the risk sets start[i] to stop[i] - 1.
    tail : Tail or None
        How competing events stay on after that.
    """

    def __init__(
        self,
        time: np.ndarray,
        event: np.ndarray,
        weight: np.ndarray | None = None,
        *,
        competing: np.ndarray | None = None,
        entry: np.ndarray | None = None,
        stratum: np.ndarray | None = None,
        censoring_group: np.ndarray | None = None,
    ) -> None:
        self.weight = np.ones(len(time)) if weight is None else weight
        self.failed = np.flatnonzero(event)
        key = sort_key(stratum, time)
        first = self.failed[run_starts(key[self.failed])]
        m, self.times = len(first), time[first]
        self.strata = np.zeros(m, dtype=np.intp) if stratum is None else stratum[first]
        tie = np.cumsum(run_starts(key)) - 1
        self.stop = np.cumsum(np.bincount(tie[first], minlength=tie[-1] + 1))[tie]
        self.slot = self.stop[self.failed] - 1
        self.event_weight = self.weight * event
        self.events = np.bincount(self.slot, self.weight[self.failed], m)
        self._stratum, self._entered = stratum, None
        if entry is not None:
            self._entered = np.searchsorted(key[first], sort_key(stratum, entry), "right")
        self.windows = Windows(Segments(self.strata), stratum, self._entered, self.stop)
        self.tail = None
        if competing is not None and competing.any():
            curve = ObservationCurve(
                time, ~(event | competing), self.weight, entry, censoring_group
            )
            self.tail = Tail(self, curve, time, competing, stratum, censoring_group)

    @property
    def start(self) -> np.ndarray:
        if self._entered is not None:
            return self._entered
        if self._stratum is None:
            return np.zeros_like(self.stop)
        return np.searchsorted(self.strata, self._stratum)

    def exposure(self, values: np.ndarray) -> np.ndarray:
        """For each row, add up a vector over the risk sets, by its share in each."""
        exposure = self.windows.integrate(values)
        if self.tail is not None:
            exposure[self.tail.rows] += self.tail.integrate(values)
        return exposure

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up a vector with one value a row over each risk set."""
        total = self.windows.total(values)
        if self.tail is not None:
            total += self.tail.fold(self.tail.total(values[self.tail.rows]))
        return total


class Tail:
    """Competing events, each kept in later risk sets with weight H(t-) / H(T-).

    H differs by censoring group, so sums run over pairs of a group and a risk set.

    Attributes
    ----------
    rows : ndarray of shape (c,)
        The rows with a competing event.
    inverse : ndarray of shape (c,)
        Their 1 / H(T-).
    pairs, slot, level : ndarray of shape (n_pairs,)
        Each pair as group x m + risk set, its risk set, and its H(t-).
    """

    def __init__(
        self,
        sets: RiskSets,
        curve: ObservationCurve,
        time: np.ndarray,
        competing: np.ndarray,
        stratum: np.ndarray | None,
        group: np.ndarray | None,
    ) -> None:
        self.curve, self.rows = curve, np.flatnonzero(competing)
        m = self._m = len(sets.times)
        self.group = None if group is None else group[self.rows]
        self._own_times, self.start = time[self.rows], sets.stop[self.rows]
        self.stop = np.full(len(self.rows), m)
        cell = None if stratum is None else stratum[self.rows]
        if cell is not None:
            self.stop = np.searchsorted(sets.strata, cell, side="right")
        if self.group is None:
            self.pairs = self.slot = np.arange(m)
            self._pair_group, start, labels = None, self.start, sets.strata
        else:
            self.pairs = _ranges(self.group * m + self.start, self.stop - self.start)
            self._pair_group, self.slot = np.divmod(self.pairs, m)
            n_strata = 1 if stratum is None else stratum[-1] + 1
            cell = self.group * n_strata + (0 if cell is None else cell)
            labels = self._pair_group * n_strata + sets.strata[self.slot]
            start = np.searchsorted(self.pairs, self.group * m + self.start)
        self._pair_times = sets.times[self.slot]
        self.level = curve.before(self._pair_group, self._pair_times)
        self.inverse = divide(1.0, curve.before(self.group, self._own_times))
        self._windows = Windows(Segments(labels), cell, start, None)
        self._folding = None if self.group is None else one_hot(self.slot, m).T

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up the competing rows' `values`, duly weighted, for each pair."""
        return scale_rows(self.level, self._windows.total(scale_rows(self.inverse, values)))

    def fold(self, values: np.ndarray) -> np.ndarray:
        """Add up the pairs of each risk set."""
        return values if self._folding is None else self._folding @ values

    def unfold(self, values: np.ndarray) -> np.ndarray:
        """Repeat each risk set's values for its pairs."""
        return values if self._folding is None else values[self.slot]

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """For each competing row, add up the later risk sets' `values`, duly weighted."""
        weighted = scale_rows(self.level, self.unfold(values))
        return scale_rows(self.inverse, self._windows.integrate(weighted))

    @cached_property
    def _later(self) -> list[tuple[Windows, Windows]]:
        own = self.curve.after(self.group, self._own_times)
        return list(zip(own, self.curve.after(self._pair_group, self._pair_times)))

    def add_influence(self, influence: np.ndarray, by_row: np.ndarray, by_pair: np.ndarray) -> None:
        """Add the influence that comes from estimating H.

        A factor of H at u scales the score's terms whose competing event is before u
        and whose risk set is not. Those are all terms of the rows before u, less all
        terms of the risk sets before u; `by_row` and `by_pair` hold these totals.
        """
        q = [rows.total(by_row) - pairs.total(by_pair) for rows, pairs in self._later]
        self.curve.add_influence(influence, q)


def _ranges(first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """List the union of ranges, any two of which share their end or are disjoint."""
    ends, which = np.unique((first + length)[length > 0], return_inverse=True)
    longest = np.zeros(len(ends), dtype=np.intp)
    np.maximum.at(longest, which, length[length > 0])
    if longest.sum() > MAX_PAIRS:
        raise ValueError(
            f"Censoring groups x event times come to {longest.sum():,}, and the limit "
            f"is {MAX_PAIRS:,}. Use fewer censoring groups, or round the times."
        )
    return np.arange(longest.sum()) + np.repeat(ends - np.cumsum(longest), longest)
