"""The chance of being under observation, which weights Fine-Gray risk sets."""

import numpy as np

from skcr._numerics.core import (
    Segments,
    Windows,
    add_to,
    bin_sum,
    distinct,
    divide,
    gather,
    search_ordered,
    sort_key,
)


class ObservationCurve:
    """H, the product of (1 - c / Y)(1 + entries / (Y - d - c)), in each group.

    Without delayed entry this is the Kaplan-Meier curve of censoring, as in Fine and
    Gray (1999). The entry factor is the one that survival::finegray uses. As in cmprsk,
    H is 0 after a group's last follow-up, when none of it is under observation.

    Attributes
    ----------
    has_gap : bool
        Whether a group's risk set runs empty before more subjects enter. H is
        carried unchanged across such a gap.
    """

    def __init__(
        self,
        time: np.ndarray,
        censored: np.ndarray,
        weight: np.ndarray,
        entry: np.ndarray | None,
        group: np.ndarray | None,
    ) -> None:
        leaving, self._censored = sort_key(group, time), np.flatnonzero(censored)
        entering = leaving[:0] if entry is None else sort_key(group, entry)
        self._grid = grid = distinct(np.concatenate([leaving[self._censored], entering]))
        self._segments = Segments(None if group is None else grid.real, len(grid))
        stop = search_ordered(grid, leaving, "right")
        self._entered = None if entry is None else np.searchsorted(grid, entering)
        start = None if self._entered is None else self._entered + 1
        self._at_risk = Windows(self._segments, group, start, stop)
        self._censored_at = stop[self._censored] - 1
        self._per_subject = divide(1.0, self._at_risk.total(weight))
        censorings = bin_sum(self._censored_at, weight[self._censored], len(grid))
        self._hazard = np.minimum(censorings * self._per_subject, 1)
        self.has_gap, log_factor = False, np.zeros(len(grid))
        if self._entered is not None:
            self._staying = Windows(self._segments, group, start, search_ordered(grid, leaving))
            log_factor = np.log1p(self._growth(bin_sum(self._entered, weight, len(grid)), weight))
        with np.errstate(divide="ignore"):
            log_factor += np.log1p(-self._hazard)
        self._curve = np.exp(self._segments.accumulate(log_factor))
        self._last = np.zeros(0 if group is None else group.max() + 1)
        if group is not None:
            np.maximum.at(self._last, group, time)

    def _growth(self, entries: np.ndarray, weight: np.ndarray) -> np.ndarray:
        anyone = self._staying.total(np.ones(len(weight))) > 0
        staying = self._staying.total(weight) * anyone
        self._per_staying = divide(1.0, staying)
        self._per_joined = divide(anyone * 1.0, staying + entries)
        labels = self._segments.labels
        n_groups = 1 if labels is None else len(distinct(labels))
        self.has_gap = int(np.sum(~anyone & (entries > 0))) > n_groups
        more_to_come = self._segments.accumulate(entries, reverse=True)[:-1] > 0
        emptied = (self._hazard > 1 - 1e-9) & ~anyone & more_to_come
        self._hazard[emptied] = self._per_subject[emptied] = 0.0
        return entries * self._per_staying

    def locate(
        self, group: np.ndarray | None, time: np.ndarray
    ) -> tuple[np.ndarray, list[Windows]]:
        """Give H just before each time, the censorings after it, and the entries from it on."""
        key, segments = sort_key(group, time), self._segments
        first = search_ordered(self._grid, key)
        level = self._curve[segments.within(first - 1, group)]
        if group is not None:
            level *= time <= self._last[group]
        starts = [first + (np.append(self._grid, np.nan)[first] == key)]
        starts += [] if self._entered is None else [first]
        return level, [Windows(segments, group, start, None) for start in starts]

    def add_influence(self, influence: np.ndarray, q: list[np.ndarray]) -> None:
        """Add each subject's effect on the score through H, per unit of its weight.

        `q` is minus the derivative of the score in the log of each censoring factor,
        and then in the log of each entry factor. The censoring part is psi of Fine
        and Gray (1999), with cmprsk's handling of ties.
        """
        share = self._per_subject * q[0]
        add_to(influence, self._censored, gather(share, self._censored_at))
        influence -= self._at_risk.integrate(self._hazard * share)
        if self._entered is not None:
            influence -= gather(self._per_joined * q[1], self._entered)
            influence += self._staying.integrate((self._per_staying - self._per_joined) * q[1])
