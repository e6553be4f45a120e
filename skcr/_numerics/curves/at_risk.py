"""The size of the risk set at any time, and what it allows one to say."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from skcr._numerics.core import (
    Spans,
    Stored,
    count_before,
    count_through,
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
class AtRisk(Stored, stored_as="at risk"):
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

    @property
    def start(self) -> float:
        """The first entry."""
        return 0.0 if self.weight[0] > 0 else float(self.times[0])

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

    def bound_within(
        self, grid: np.ndarray, survival: np.ndarray, spans: Spans, level: float
    ) -> np.ndarray:
        """As `bound`, among those event-free at each start, by the fewest at either end; (n, W)."""
        size = divide(self.size, prepend(1.0, survival)[count_before(grid, self.times)])
        first, last = count_through(self.times, spans.start), count_before(self.times, spans.stop)
        # After the last who was event-free, nobody else could have been counted.
        end = np.flatnonzero(size).max(initial=0)
        fewest = np.minimum(size[np.minimum(first, end), None], size[np.minimum(last, end)])
        free = prepend(1.0, survival)[count_through(grid, spans.start), None]
        return zero_event_bound(fewest * free, level) * (spans.stop > spans.start[:, None])


class ThinStart(NamedTuple):
    """The `risk` of any event `by` a time, from fewer than `size` at risk; and a sound `start`.

    It is `seen` in the data, or else is what the rate just afterwards would give.
    """

    seen: bool
    risk: float
    by: float
    size: int
    start: float


def _decides(jumps: np.ndarray, thin: np.ndarray, size: np.ndarray, reference: int) -> bool:
    """Tell whether the `thin` ones of a curve's jumps give most of its variance and matter.

    They matter if they add to 0.1, or to a quarter of the curve by position `reference`.
    """
    upto = max(reference, np.flatnonzero(thin).max(initial=0)) + 1
    variance, risk = (jumps / size)[:upto], jumps[thin].sum()
    large = risk > 0 and risk >= min(0.1, jumps[:upto].sum() / 4) - 1e-9
    return bool(large and variance[thin[:upto]].sum() >= variance.sum() / 2)


def thin_start(table: RiskTable) -> ThinStart | None:
    """Find early risk sets that are thin, and yet decide the curves.

    Their events may decide the risk of any event by the median event time, or that of one cause
    by the 90th percentile. Or they may last so long that a risk of 0.15 could pass unseen.
    """
    at_risk = AtRisk.of(table)
    peak, events = at_risk.size.argmax(), np.cumsum(table.failures)
    largest, size = at_risk.size[peak], at_risk.read(at_risk.size, table.times)
    limit, enough = np.minimum([THIN, np.clip(largest / 10, THIN, 50)], largest / 2)
    end, start = (
        at_risk.times[np.flatnonzero(at_risk.size[:peak] < n)[-1]] for n in (limit, enough)
    )
    thin = (size < limit) & (table.times <= end) & (table.failures > 0)
    middle, late = np.searchsorted(events, events[-1] * np.array([0.5, 0.9]))
    curves = [(table.failures, middle), *((own, late) for own in table.counts[1:])]
    if any(_decides(table.mass * own, thin, size, at) for own, at in curves):
        last = np.flatnonzero(thin)[-1]
        return ThinStart(True, 1 - table.survival[last], table.times[last], ceil(limit), start)
    after = np.flatnonzero((table.times > end) & (table.failures > 0))[:THIN]
    if len(after) < THIN:
        return None
    rate = np.sum(table.failures[after] / table.at_risk[after]) / (table.times[after[-1]] - end)
    risk = -np.expm1(-rate * (end - at_risk.times[0]))
    return ThinStart(False, risk, end, ceil(limit), start) if risk > 0.15 else None
