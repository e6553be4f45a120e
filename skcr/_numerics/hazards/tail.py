"""How competing events stay on in Fine and Gray's risk sets."""

import numpy as np

from skcr._numerics.core import Segments, Windows, distinct, divide, sort_key
from skcr._numerics.hazards.censoring import ObservationCurve

MAX_STRETCHES = 2**25


class Tail:
    """Competing events, each kept in later risk sets with weight H(t-) / H(T-).

    A row's follow-up has a head, in which it is at risk, and after a competing event a
    tail, in which it fades as its group is censored::

        time         1    2    3    4    5
        censored     1    1    .    .    .
        competing    1    1    1   0.8  0.5     the event at 3; the tail is H(t-) / H(3-)

    H differs by censoring group. A group's part of a risk set changes only at the group's own
    times, so sums run over stretches: runs of risk sets in which one group's part is the same.
    There are about as many as rows, however many groups. Without groups each is one risk set.

    The risk sets have `times` and `strata` (m,). The c `rows` with a competing event have their
    `time` among all rows', and the first risk set after it, `start` (c,).

    Attributes
    ----------
    inverse : ndarray of shape (c,)
        The rows' 1 / H(T-).
    keys, level : ndarray of shape (n_stretches,)
        Each stretch as group x m + its first risk set, and its H(t-).
    """

    def __init__(
        self,
        times: np.ndarray,
        strata: np.ndarray,
        curve: ObservationCurve,
        rows: np.ndarray,
        time: np.ndarray,
        start: np.ndarray,
        stratum: np.ndarray | None,
        group: np.ndarray | None,
    ) -> None:
        m, labels, cell = len(times), None if stratum is None else strata, stratum
        self.curve, self.rows, self.group, self.start = curve, rows, group, start
        self.stop = np.full(len(rows), m)
        if stratum is not None:
            self.stop = np.searchsorted(strata, stratum, side="right")
        self.keys = first = np.arange(m)
        own_group, self._spans = None, None
        if group is not None:
            self.keys = self._cut(times, labels, group)
            own_group, first = np.divmod(self.keys, m)
            end = np.searchsorted(strata, strata[first], side="right")
            end[:-1] = np.minimum(end[:-1], self.keys[1:] - own_group[:-1] * m)
            self._spans = Windows(Segments(labels, m), strata[first], first, end)
            width = 1 if stratum is None else max(stratum.max(), strata.max(initial=0)) + 1
            cell = group * width + (0 if stratum is None else stratum)
            labels = own_group * width + strata[first]
            start = np.searchsorted(self.keys, group * m + start)
        self.level, self._after_stretches = curve.locate(own_group, times[first])
        own_level, self._after_rows = curve.locate(group, time[rows])
        self.inverse = divide(1.0, own_level)
        self._windows = Windows(Segments(labels, len(self.keys)), cell, start, None)

    def _cut(self, times: np.ndarray, strata: np.ndarray | None, group: np.ndarray) -> np.ndarray:
        """Begin a stretch wherever a row joins a group's tail, and wherever its H changes."""
        m, kept = len(times), self.start < self.stop
        joins = distinct((group * m + self.start)[kept])
        # A cell is a group in a stratum. It runs from its first row to the stratum's end.
        ends = distinct((group * m + self.stop)[kept])
        own, low = np.divmod(joins[np.searchsorted(joins, np.append(0, ends)[:-1])], m)
        high, (changed, when) = ends - own * m, self.curve.changes()
        begin, end = (np.searchsorted(changed, own, side) for side in ("left", "right"))
        few = high - low <= end - begin
        if (count := np.minimum(high - low, end - begin).sum()) > MAX_STRETCHES:
            raise ValueError(
                f"Censoring groups x event times in the strata come to {count:,}, and the limit "
                f"is {MAX_STRETCHES:,}. Use fewer censoring groups or strata, or round the times."
            )
        cuts = [joins, _ranges((own * m + low)[few], (high - low)[few])]
        cell = np.repeat(np.arange(len(own)), (end - begin) * ~few)
        when = when[_ranges(begin[~few], (end - begin)[~few])]
        key = sort_key(None if strata is None else strata[low][cell], when)
        after = np.searchsorted(grid := sort_key(strata, times), key, "right")
        # A risk set at the very time of a change is unlike those on either side.
        for cut in (after, after - (grid[after - 1] == key)):
            cuts.append((own[cell] * m + cut)[(cut > low[cell]) & (cut < high[cell])])
        return distinct(np.concatenate(cuts))

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each stretch, H(t-) times the sum of `values` over the rows kept on."""
        return self.level * self._windows.total(values)

    def by_risk_set(self, values: np.ndarray) -> np.ndarray:
        """Add up the `values` of the stretches that each risk set lies in."""
        return values if self._spans is None else self._spans.total(values)

    def by_stretch(self, values: np.ndarray) -> np.ndarray:
        """Add up the `values` of the risk sets of each stretch."""
        return values if self._spans is None else self._spans.integrate(values)

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """For each row kept on, the sum of H(t-) times `values` over the later risk sets."""
        return self._windows.integrate(self.level * self.by_stretch(values))

    def add_influence(self, influence: np.ndarray, by_row: np.ndarray, terms: np.ndarray) -> None:
        """Add the influence that comes from estimating H.

        A factor of H at u scales the score's terms whose competing event is before u
        and whose risk set is not. Those are all terms of the rows before u, less all
        terms of the risk sets before u. `by_row` holds the first, and `terms` those by stretch.
        """
        q = self._after_rows.total(by_row) - self._after_stretches.total(terms)
        self.curve.add_influence(influence, q)


def _ranges(first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """List the members of some ranges, one range after another."""
    return np.arange(length.sum()) + np.repeat(first + length - np.cumsum(length), length)
