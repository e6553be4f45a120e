"""The fitted Aalen-Johansen curves of one group."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._numerics.core import (
    SAVED_WITHOUT,
    Spans,
    Stored,
    among_free,
    count_through,
    divide,
    log_log_limits,
    prepend,
    read_step,
)
from skcr._numerics.curves.aalen_johansen import (
    aalen_area_variance,
    delta_moments,
    incidence_variance,
    variance_method,
)
from skcr._numerics.curves.at_risk import AtRisk
from skcr._numerics.curves.risk_table import RiskTable


@dataclass(frozen=True)
class AalenJohansenFit(Stored, stored_as="aalen-johansen"):
    """Step curves at the m distinct `times`. `incidence` and `variance` are (K, m).

    The variance of an area needs `counts` (K + 1, m) for Aalen's formula, or else the
    `moments` (K, 2, m) of the delta method. With weights, `log_variances` (2, m) has those of
    the logs of `survival` and of the reverse curve, whose events are the censorings; and `squares`
    (K, m) adds up the squared weights of each time's events.
    """

    times: np.ndarray
    survival: np.ndarray
    at_risk: AtRisk
    incidence: np.ndarray
    variance: np.ndarray
    counts: np.ndarray | None = None
    moments: np.ndarray | None = None
    log_variances: np.ndarray | None = None
    squares: np.ndarray | None = None

    @property
    def reverse_variance(self) -> np.ndarray | None:
        return None if self.log_variances is None else self.log_variances[1]

    @classmethod
    def of(cls, table: RiskTable, variance: str, n_causes: int | None = None) -> Self:
        """Estimate the first `n_causes` or all, with the `variance` "aalen" or "delta"."""
        codes = range(1, len(table.counts))[:n_causes]
        delta = variance_method(table, variance) == "delta"
        squares = None
        if table.weight is not None:
            own = (table.weight**2 * (table.status == k) for k in codes)
            squares = np.array([np.bincount(table.position, each) for each in own])
        return cls(
            table.times,
            table.survival,
            AtRisk.of(table),
            np.array([np.minimum(table.incidence(k), 1) for k in codes]),
            np.array([incidence_variance(table, k, variance) for k in codes]),
            None if delta else table.counts.astype(np.int32),
            np.array([delta_moments(table, k) for k in codes]) if delta else None,
            squares=squares,
        )

    def predict(self, cause: int, times: np.ndarray) -> np.ndarray:
        """Give the curve of the cause at position `cause`."""
        return read_step(self.times, self.incidence[cause], times)

    def estimate(self, cause: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the curve and its variance."""
        return self.predict(cause, times), read_step(self.times, self.variance[cause], times)

    def limits(
        self, cause: int, times: np.ndarray, risk: np.ndarray, error: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give log(-log) limits of a `risk`, or its average up to each time; exact at 0 and 1."""
        lower, upper = log_log_limits(risk, error, level)
        if ((risk > 0) & (risk <= 1 - 1e-12)).all():
            return lower, upper
        bound = self.at_risk.bound(self.times, self.survival, times, level)
        return np.where(risk > 1 - 1e-12, 1 - bound, lower), np.where(risk == 0, bound, upper)

    def conditional(self, cause: int | None, spans: Spans) -> np.ndarray:
        """Give the risks (n, W) within the `spans`. None is of any cause."""
        at, free = count_through(self.times, spans.ends), prepend(1.0, self.survival)
        risk = (-free if cause is None else prepend(0.0, self.incidence[cause]))[at]
        return among_free(risk[:, 1:] - risk[:, :1], free[at[:, :1]])

    def conditional_limits(self, cause: int, spans: Spans, level: float) -> np.ndarray:
        """Give their limits (2, n, W), from the delta method; exact ones at 0 and 1.

        An event of cause k at s moves F(t) by g = S(s-) ([k is the cause] - (F(t) - F(s)) / S(s)),
        less the mean of g over the risk set, times its share of that. The squares are quadratic in
        F(t).
        """
        at_risk, before = self.at_risk, prepend(1.0, self.survival)
        if self.squares is None and at_risk.effective is not None:
            raise ValueError(SAVED_WITHOUT)
        total, size = (at_risk.read(own, self.times) for own in (at_risk.weight, at_risk.size))
        chance = divide(np.diff(self.incidence, prepend=0.0), before[:-1])
        squares = divide(chance, total) if self.squares is None else divide(self.squares, total**2)
        # The last row is of those who stay event-free.
        squares = np.vstack([squares, np.maximum(divide(1.0, size) - squares.sum(axis=0), 0)])
        b = np.vstack([np.tile(divide(before[:-1], self.survival), (len(chance), 1)), 0 * total])
        a = b * self.incidence[cause]
        a[cause] += before[:-1]
        a, b = (own - (own[:-1] * chance).sum(axis=0) for own in (a, b))
        at, risk = count_through(self.times, spans.ends), self.conditional(cause, spans)
        aa, ab, bb = (
            (sums := prepend(0.0, np.cumsum((squares * own).sum(axis=0))))[at[:, 1:]]
            - sums[at[:, :1]]
            for own in (a * a, a * b, b * b)
        )
        F, free = prepend(0.0, self.incidence[cause])[at[:, 1:]], before[at[:, :1]]
        error = divide(np.sqrt(np.maximum(aa - F * (2 * ab - F * bb), 0)), free)
        lower, upper = log_log_limits(risk, error, level)
        bound = at_risk.bound_within(self.times, self.survival, spans, level)
        return np.array(
            [np.where(risk > 1 - 1e-12, 1 - bound, lower), np.where(risk == 0, bound, upper)]
        )

    def area(self, cause: int, horizon: float) -> tuple[float, float]:
        """Give the time lost, the sum of (horizon - s) dF(s) up to then, and its variance."""
        m = int(count_through(self.times, horizon))
        if m == 0:
            return 0.0, 0.0
        jumps = np.diff(self.incidence[cause, :m], prepend=0.0)
        area = jumps @ np.maximum(horizon - self.times[:m], 0)
        if self.moments is not None:
            cross, square = self.moments[cause, :, m - 1]
            return area, horizon * (horizon * self.variance[cause, m - 1] - 2 * cross) + square
        assert self.counts is not None
        table = RiskTable.from_counts(self.times, self.counts)
        return area, aalen_area_variance(table, cause + 1, horizon)
