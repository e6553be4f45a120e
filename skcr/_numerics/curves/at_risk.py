"""The size of the risk set at any time, and what it allows one to say."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from skcr._numerics.core import (
    count_before,
    divide,
    prepend,
    rank_values,
    suffix_sum,
    zero_event_bound,
)
from skcr._numerics.curves.risk_table import RiskTable

# With fewer at risk, one event moves a curve by more than five points.
THIN = 20


@dataclass(frozen=True)
class AtRisk:
    """The size of the risk set up to each of the `times` at which it changes.

    `weight` is the sum of the weights. If there are any, `subjects` counts heads, and
    `effective` is Kish's number, (sum of weights)^2 / (sum of their squares).
    """

    times: np.ndarray
    weight: np.ndarray
    subjects: np.ndarray | None = None
    effective: np.ndarray | None = None

    @classmethod
    def of(cls, table: RiskTable) -> Self:
        """Count a sample."""
        times, position, sign = table.times, table.position, np.ones(len(table.position))
        if table.entry is None and table.weight is None:
            return cls(times, table.at_risk)
        if table.entry is not None:
            times, position = rank_values(np.concatenate([times[position], table.entry]))
            sign = np.append(sign, -sign)
        heads = suffix_sum(np.bincount(position, sign))
        if table.weight is None:
            return cls(times, heads)
        weight = np.resize(table.weight, len(sign))
        total, squares = (suffix_sum(np.bincount(position, sign * weight**k)) for k in (1, 2))
        total = np.where(heads > 0, total, 0.0)
        return cls(times, total, heads, np.clip(divide(total**2, squares), heads > 0, heads))

    @property
    def size(self) -> np.ndarray:
        """The effective number at risk."""
        return self.weight if self.effective is None else self.effective

    def read(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Read `weight` or `subjects` at any times."""
        at = count_before(self.times, times)
        # Nobody is at risk at the moment of entering, but the start should show the cohort.
        at[(at == 0) & (times == self.times[0]) & (self.weight[0] == 0)] = 1
        return np.append(values, 0.0)[at]

    def bound(
        self, grid: np.ndarray, survival: np.ndarray, times: np.ndarray, level: float
    ) -> np.ndarray:
        """Give the exact upper limit of a risk that nobody has had by each time.

        It counts Y(t) / S(t-) subjects (Peto et al., 1977): without censoring, all of them.
        With delayed entry it counts no more than the average of that number so far.
        """
        size = divide(self.size, prepend(1.0, survival)[count_before(grid, self.times)])
        at = np.minimum(count_before(self.times, times), len(size) - 1)
        if self.weight[0] > 0:
            return zero_event_bound(size[at], level) * (times > 0)
        span = np.clip(times, *self.times[[0, -1]]) - self.times[0]
        exposure = prepend(0.0, np.cumsum(size[1:] * np.diff(self.times)))
        average = divide(np.interp(times, self.times, exposure), span)
        return zero_event_bound(np.minimum(size[at], average), level) * (span > 0)


class ThinStart(NamedTuple):
    """The `risk` of any event `by` a time, from fewer than `size` at risk; and a sound `start`."""

    risk: float
    by: float
    size: int
    start: float


def thin_start(table: RiskTable) -> ThinStart | None:
    """Find early risk sets that are thin, and yet decide the curves.

    They do so if they give most of the variance of log S at the median event time, and hold
    a risk of 0.1, or a fifth of the risk by then.
    """
    at_risk = AtRisk.of(table)
    peak, events = at_risk.size.argmax(), np.cumsum(table.failures)
    largest, size = at_risk.size[peak], at_risk.read(at_risk.size, table.times)
    limit = min(THIN, largest / 2)
    thin = (size < limit) & (table.times < at_risk.times[peak]) & (table.failures > 0)
    if not thin.any():
        return None
    last, hazard = np.flatnonzero(thin)[-1], table.failures / table.at_risk
    middle = max(last, np.searchsorted(events, events[-1] / 2)) + 1
    risk, variance = 1 - np.prod(1 - hazard[thin]), (hazard / size)[:middle]
    if risk < min(0.1, (1 - table.survival[middle - 1]) / 5) - 1e-9:
        return None
    if variance[thin[:middle]].sum() < variance.sum() / 2:
        return None
    enough = min(np.clip(largest / 10, THIN, 50), largest / 2)
    start = at_risk.times[np.flatnonzero(at_risk.size[:peak] < enough)[-1]]
    return ThinStart(1 - table.survival[last], table.times[last], int(np.ceil(limit)), start)
