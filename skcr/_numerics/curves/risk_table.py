"""Who is at risk, who fails and who is censored at each distinct time.

Ties are never broken at random. At one time, events come first, then censorings,
then entries: a subject is at risk at s if entry < s <= time.
"""

from functools import cached_property
from typing import Self

import numpy as np

from skcr._numerics.core import Index, prepend, rank_values, suffix_sum


class RiskTable:
    """Weighted counts at the m distinct times of one sample.

    Attributes
    ----------
    times : ndarray of shape (m,)
    position : ndarray of shape (n,)
        Where each subject's time stands in `times`.
    entered : ndarray of shape (n,) or None
        The first position at which each subject is at risk.
    counts : ndarray of shape (n_causes + 1, m)
        Censorings, then the events of each cause.
    failures, at_risk, survivors : ndarray of shape (m,)
        Events of any cause d, the number at risk Y, and Y - d.
    """

    def __init__(
        self,
        time: np.ndarray,
        status: np.ndarray,
        n_causes: int,
        weight: np.ndarray | None = None,
        entry: np.ndarray | None = None,
    ) -> None:
        self.status, self.weight, self.entry = status, weight, entry
        self.times, self.position = rank_values(time)
        m = len(self.times)
        self.counts = np.zeros((n_causes + 1, m))
        cell = status * m + self.position
        np.add.at(self.counts.reshape(-1), cell, 1.0 if weight is None else weight)
        self.failures = self.counts[1:].sum(axis=0)
        later = np.append(suffix_sum(self.failures + self.counts[0])[1:], 0.0)
        self.entered = None
        if entry is not None:
            self.entered = np.searchsorted(self.times, entry, side="right")
            # Whole counts tell an empty risk set from the round-off of weights.
            anyone = self.total_staying(np.ones(len(time))) > 0
            later = self.total_staying(weight) * anyone
        self.staying = later
        self.survivors = later + self.counts[0]
        self.at_risk = self.survivors + self.failures

    @classmethod
    def from_counts(cls, times: np.ndarray, counts: np.ndarray) -> Self:
        """Rebuild the table of a sample without weights or delayed entry."""
        status, position = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(times))
        return cls(times[position], status, len(counts) - 1)

    def total_staying(self, values: np.ndarray | None) -> np.ndarray:
        """Sum `values` over those at risk at each time who remain so after it."""
        m = len(self.times)
        change = np.bincount(self.position, values, m)
        if self.entered is not None:
            change = change - np.bincount(self.entered, values, m)
        return np.append(suffix_sum(change)[1:], 0.0)

    @cached_property
    def survival(self) -> np.ndarray:
        """The all-cause Kaplan-Meier curve."""
        return np.cumprod(self.survivors / self.at_risk)

    @cached_property
    def survival_before(self) -> np.ndarray:
        """The left limits of `survival`."""
        return prepend(1.0, self.survival[:-1])

    @cached_property
    def mass(self) -> np.ndarray:
        """The probability that one unit of weight carries when it fails at each time."""
        return self.survival_before / self.at_risk

    def incidence(self, cause: int) -> np.ndarray:
        """Give F(t), the sum over s <= t of S(s-) d1(s) / Y(s) (Aalen and Johansen, 1978).

        d1 counts the events of status `cause`, and S is the all-cause Kaplan-Meier curve.
        """
        return np.cumsum(self.mass * self.counts[cause])

    def jump_variance(self, count: np.ndarray, at: Index = slice(None)) -> np.ndarray:
        """Aalen's variance of the jumps of `count` events, at the positions `at`."""
        variance = self.mass[at] ** 2 * count
        if count.max(initial=0) > 1 or self.weight is not None:
            variance *= 1 - (count - 1) / np.maximum(self.at_risk[at] - 1, 1)
        return variance

    def jump_variances(self, cause: int) -> tuple[np.ndarray, np.ndarray]:
        """That of each jump of a cause, and of all other causes together."""
        own = self.counts[cause]
        return self.jump_variance(own), self.jump_variance(self.failures - own)

    def on_grid(self, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the number at risk in each cell of a finer grid, and the deaths at its end."""
        at = np.searchsorted(self.times, grid)
        return self.at_risk[at], self.failures[at] * (self.times[at] == grid)

    def first_gap(self, since_diagnosis: bool = False) -> float | None:
        """The first time after which nobody is at risk although more subjects enter.

        For years `since_diagnosis`, a start more than a few days late is such a gap.
        """
        if self.entry is None:
            return None
        if since_diagnosis and self.entry.min() > 0.01:
            return 0.0
        empty = np.flatnonzero(self.staying[:-1] == 0)
        # An entry at the very time of a censoring leaves no stretch unobserved.
        bridged = np.isin(self.times[empty], self.entry) & (self.survivors[empty] > 0)
        return None if bridged.all() else float(self.times[empty[~bridged][0]])
