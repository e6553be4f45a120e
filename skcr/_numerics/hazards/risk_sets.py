"""The risk sets of a Cox or Fine-Gray partial likelihood."""

import numpy as np

from skcr._numerics.core import (
    Segments,
    Windows,
    bin_sum,
    divide,
    gather,
    run_starts,
    search_ordered,
    sort_key,
)
from skcr._numerics.hazards.censoring import ObservationCurve
from skcr._numerics.hazards.ties import Ties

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
    ties : Ties or None
        The steps of Efron's method, if it is asked for and some events are tied.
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
        efron: bool = False,
    ) -> None:
        self.weight = np.ones(len(time)) if weight is None else weight
        self.weighted = weight is not None
        self.failed = np.flatnonzero(event)
        key = sort_key(stratum, time)
        first = self.failed[run_starts(key[self.failed])]
        m, self.times = len(first), time[first]
        self.strata = np.zeros(m, dtype=np.intp) if stratum is None else stratum[first]
        self.stop = search_ordered(key[first], key, "right")
        self.slot = self.stop[self.failed] - 1
        self.event_weight = self.weight * event
        self.events = np.bincount(self.slot, self.weight[self.failed], m)
        self._stratum, self._entered = stratum, None
        if entry is not None:
            self._entered = np.searchsorted(key[first], sort_key(stratum, entry), "right")
        self.windows = Windows(
            Segments(None if stratum is None else self.strata, m), stratum, self._entered, self.stop
        )
        self.ties = Ties(self.slot, self.events) if efron and m < len(self.slot) else None
        self.tail = None
        if competing is not None and competing.any():
            late = entry if entry is not None and entry.any() else None
            censored, as_crr = ~(event | competing), late is None and not efron
            curve = ObservationCurve(time, censored, self.weight, late, censoring_group, as_crr)
            self.tail = Tail(self, curve, time, competing, stratum, censoring_group)

    @property
    def are_nested(self) -> bool:
        """Whether the first risk set holds all the others."""
        return self._entered is None and self._stratum is None

    @property
    def start(self) -> np.ndarray:
        if self._entered is not None:
            return self._entered
        if self._stratum is None:
            return np.zeros_like(self.stop)
        return np.searchsorted(self.strata, self._stratum)


class Tail:
    """Competing events, each kept in later risk sets with weight H(t-) / H(T-).

    A row's follow-up has a head, in which it is at risk, and after a competing event a
    tail, in which it fades as its group is censored::

        time         1    2    3    4    5
        censored     1    1    .    .    .
        competing    1    1    1   0.8  0.5     the event at 3; the tail is H(t-) / H(3-)

    H differs by censoring group, so sums run over pairs of a group and a risk set. With
    groups a and b and two risk sets, the pairs are [a1, a2, b1, b2]. `add_up_groups` makes
    that [a1 + b1, a2 + b2], and `repeat_for_groups` makes [v1, v2] into [v1, v2, v1, v2].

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
        self.start = sets.stop[self.rows]
        self.stop = np.full(len(self.rows), m)
        cell = None if stratum is None else stratum[self.rows]
        if cell is not None:
            self.stop = np.searchsorted(sets.strata, cell, side="right")
        if self.group is None:
            self.pairs = self.slot = np.arange(m)
            pair_group, start, labels = None, self.start, None if cell is None else sets.strata
        else:
            self.pairs = _ranges(self.group * m + self.start, self.stop - self.start)
            pair_group, self.slot = np.divmod(self.pairs, m)
            n_strata = 1 if stratum is None else stratum[-1] + 1
            cell = self.group * n_strata + (0 if cell is None else cell)
            labels = pair_group * n_strata + sets.strata[self.slot]
            start = np.searchsorted(self.pairs, self.group * m + self.start)
        self.level, self._after_pairs = curve.locate(pair_group, sets.times[self.slot])
        own_level, self._after_rows = curve.locate(self.group, time[self.rows])
        self.inverse = divide(1.0, own_level)
        self._windows = Windows(Segments(labels, len(self.pairs)), cell, start, None)

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each pair, H(t-) times the sum of `values` over the rows kept on."""
        return self.level * self._windows.total(values)

    def add_up_groups(self, values: np.ndarray) -> np.ndarray:
        """Add up the pairs of each risk set."""
        return values if self.group is None else bin_sum(self.slot, values, self._m)

    def repeat_for_groups(self, values: np.ndarray) -> np.ndarray:
        """Repeat each risk set's values for its pairs."""
        return values if self.group is None else gather(values, self.slot)

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """For each row kept on, the sum of H(t-) times `values` over the later risk sets."""
        return self._windows.integrate(self.level * self.repeat_for_groups(values))

    def add_influence(self, influence: np.ndarray, by_row: np.ndarray, by_pair: np.ndarray) -> None:
        """Add the influence that comes from estimating H.

        A factor of H at u scales the score's terms whose competing event is before u
        and whose risk set is not. Those are all terms of the rows before u, less all
        terms of the risk sets before u; `by_row` and `by_pair` hold these totals.
        """
        q = self._after_rows.total(by_row) - self._after_pairs.total(by_pair)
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
