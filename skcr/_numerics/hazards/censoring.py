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
    run_starts,
    search_ordered,
    sort_key,
)


class ObservationCurve:
    """H, the product of (1 - c / (Y - d)) (1 + entries / (Y - d - c)), in each group.

    Each factor is the number at risk just after a time, over the number who survived the
    events there. So H(t-) is a multiple of Y(t) / S(t-), and a model without covariates
    gives the Aalen-Johansen curve (Geskus, 2011). H is 0 while none of a group is observed.

    `as_crr` takes the factor 1 - c / Y instead, as Fine and Gray (1999) and cmprsk do.
    That is the same unless events tie with censorings, and is for data without `entry`.

    Attributes
    ----------
    has_gap : bool
        Whether a group's risk set runs empty before more subjects enter.
    """

    def __init__(
        self,
        time: np.ndarray,
        censored: np.ndarray,
        weight: np.ndarray,
        entry: np.ndarray | None,
        group: np.ndarray | None,
        as_crr: bool,
    ) -> None:
        leaving, self._censored = sort_key(group, time), np.flatnonzero(censored)
        entering = leaving[:0] if entry is None else sort_key(group, entry)
        self._grid = grid = distinct(np.concatenate([leaving[self._censored], entering]))
        self._segments = segments = Segments(None if group is None else grid.real, len(grid))
        self._as_crr, self.has_gap, stop = as_crr, False, search_ordered(grid, leaving, "right")
        if as_crr:
            self._before = Windows(segments, group, None, stop)
            self._curve = self._censoring_curve(stop[self._censored] - 1, weight)
        else:
            start = None if entry is None else np.searchsorted(grid, entering)
            earlier, later = search_ordered(grid, leaving), None if start is None else start + 1
            self._before = Windows(segments, group, later, np.where(censored, stop, earlier))
            self._after = Windows(segments, group, start, earlier)
            self._curve = self._ratio_curve(weight)
        self._last = np.zeros(0 if group is None else group.max() + 1)
        if group is not None:
            np.maximum.at(self._last, group, time)

    def _censoring_curve(self, censored_at: np.ndarray, weight: np.ndarray) -> np.ndarray:
        self._censored_at, self._per_before = censored_at, divide(1.0, self._before.total(weight))
        censorings = bin_sum(censored_at, weight[self._censored], len(self._grid))
        self._hazard = np.minimum(censorings * self._per_before, 1)
        with np.errstate(divide="ignore"):
            return np.exp(self._segments.accumulate(np.log1p(-self._hazard)))

    def _ratio_curve(self, weight: np.ndarray) -> np.ndarray:
        # Whole counts tell an empty risk set from the round-off of weights.
        ones, labels = np.ones(len(weight)), self._segments.labels
        survivors, remain = self._before.total(ones) > 0, self._after.total(ones) > 0
        first = run_starts(np.zeros(len(remain)) if labels is None else labels)
        self.has_gap = bool((~survivors & ~first).any())
        # Those who enter after all were censored take their place. After all have failed,
        # S is 0, and H is carried on unchanged.
        was_emptied = np.roll(~remain, 1) & ~first
        counted = remain & (survivors | was_emptied)
        before = np.where(survivors, self._before.total(weight), 1.0)
        after = np.where(counted, self._after.total(weight), 1.0)
        self._per_before, self._per_after = survivors / before, counted / after
        return np.exp(self._segments.accumulate(np.log(after / before))) * np.append(remain, True)

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the m times at which H changes, and its m + 1 values, where there are no groups."""
        return self._grid, np.roll(self._curve, 1)

    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the groups, in order, and the times just after which their H changes."""
        last = sort_key(np.arange(len(self._last)), self._last)
        keys = np.insert(self._grid, np.searchsorted(self._grid, last), last)
        return keys.real, keys.imag

    def locate(self, group: np.ndarray | None, time: np.ndarray) -> tuple[np.ndarray, Windows]:
        """Give H just before each time, and the factors of H that count as later than it."""
        key, segments = sort_key(group, time), self._segments
        first = search_ordered(self._grid, key)
        level = self._curve[segments.within(first - 1, group)]
        if group is not None:
            level *= time <= self._last[group]
        if self._as_crr:
            first = first + (np.append(self._grid, np.nan)[first] == key)
        return level, Windows(segments, group, first, None)

    def add_influence(self, influence: np.ndarray, q: np.ndarray) -> None:
        """Add each subject's effect on the score through H, per unit of its weight.

        `q` is minus the derivative of the score in the log of each factor, so the effect is
        the sum of q (survived / survivors - at risk after / number at risk after). With
        `as_crr` it is psi of Fine and Gray (1999), with cmprsk's handling of ties.
        """
        share = self._per_before * q
        if self._as_crr:
            add_to(influence, self._censored, gather(share, self._censored_at))
            influence -= self._before.integrate(self._hazard * share)
        else:
            influence += self._before.integrate(share)
            influence -= self._after.integrate(self._per_after * q)
