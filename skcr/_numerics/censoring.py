"""The chance of being under observation, which weights Fine-Gray risk sets."""

import numpy as np

from skcr._numerics.arrays import divide, one_hot, scale_rows
from skcr._numerics.windows import Segments, Windows, sort_key


class ObservationCurve:
    """H, the product of (1 - c / Y)(1 + entries / (Y - d - c)), in each group.

    Without delayed entry this is the Kaplan-Meier curve of censoring, as in Fine and
    Gray (1999). The entry factor is that of Geskus (2011). As in cmprsk, H is 0 after
    a group's last follow-up, when none of it is under observation any more.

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
        leaving = sort_key(group, time)
        entering = leaving[:0] if entry is None else sort_key(group, entry)
        self._grid = np.unique(np.concatenate([leaving[censored], entering]))
        m = len(self._grid)
        self._segments = Segments(np.zeros(m) if group is None else self._grid.real)
        stop = np.searchsorted(self._grid, leaving, side="right")
        start = None if entry is None else np.searchsorted(self._grid, entering) + 1
        self._at_risk = Windows(self._segments, group, start, stop)
        self._censored = one_hot(stop - 1, m, censored)
        self._per_subject = divide(1.0, self._at_risk.total(weight))
        self._hazard = np.minimum((self._censored.T @ weight) * self._per_subject, 1)
        self._delayed, self.has_gap = start is not None, False
        growth = np.zeros(m)
        if start is not None:
            before = np.searchsorted(self._grid, leaving)
            self._staying = Windows(self._segments, group, start, before)
            self._entering = one_hot(start - 1, m)
            growth = self._entry_factor(weight)
        with np.errstate(divide="ignore"):
            log_factor = np.log1p(-self._hazard) + np.log1p(growth)
        self._last = np.zeros(0 if group is None else group.max() + 1)
        if group is not None:
            np.maximum.at(self._last, group, time)
        self._curve = np.append(np.exp(self._segments.accumulate(log_factor)), 1.0)

    def _entry_factor(self, weight: np.ndarray) -> np.ndarray:
        anyone = self._staying.total(np.ones(len(weight))) > 0
        staying = self._staying.total(weight) * anyone
        entries = self._entering.T @ weight
        self._per_staying = divide(1.0, staying)
        self._per_joined = divide(anyone * 1.0, staying + entries)
        restart = ~anyone & (entries > 0)
        self.has_gap = restart.sum() > len(np.unique(self._segments.labels))
        more_to_come = self._segments.accumulate(entries, reverse=True) > 0
        emptied = (self._hazard > 1 - 1e-9) & ~anyone & more_to_come
        self._hazard[emptied] = self._per_subject[emptied] = 0.0
        return entries * self._per_staying

    def before(self, group: np.ndarray | None, time: np.ndarray) -> np.ndarray:
        """Read H just before each time."""
        last = np.searchsorted(self._grid, sort_key(group, time)) - 1
        if group is None:
            return self._curve[last]
        last[np.append(self._segments.labels, -1)[last] != group] = -1
        return self._curve[last] * (time <= self._last[group])

    def after(self, group: np.ndarray | None, time: np.ndarray) -> list[Windows]:
        """Find the censoring times after each time, and the entries from it on."""
        key = sort_key(group, time)
        return [
            Windows(self._segments, group, np.searchsorted(self._grid, key, side), None)
            for side in (("right", "left") if self._delayed else ("right",))
        ]

    def add_influence(self, influence: np.ndarray, q: list[np.ndarray]) -> None:
        """Add each subject's effect on the score through H, per unit of its weight.

        `q` is minus the derivative of the score in the log of each censoring factor,
        and then in the log of each entry factor. The censoring part is psi of Fine
        and Gray (1999), with cmprsk's handling of ties.
        """
        share = scale_rows(self._per_subject, q[0])
        influence += self._censored @ share
        influence -= self._at_risk.integrate(scale_rows(self._hazard, share))
        if self._delayed:
            influence -= self._entering @ scale_rows(self._per_joined, q[1])
            diluted = self._per_staying - self._per_joined
            influence += self._staying.integrate(scale_rows(diluted, q[1]))
