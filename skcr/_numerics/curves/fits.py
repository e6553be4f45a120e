"""The fitted Aalen-Johansen curves of one group."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._numerics.core import Stored, count_through, log_log_limits, read_step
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
    the logs of `survival` and of the reverse curve, whose events are the censorings.
    """

    times: np.ndarray
    survival: np.ndarray
    at_risk: AtRisk
    incidence: np.ndarray
    variance: np.ndarray
    counts: np.ndarray | None = None
    moments: np.ndarray | None = None
    log_variances: np.ndarray | None = None

    @property
    def reverse_variance(self) -> np.ndarray | None:
        return None if self.log_variances is None else self.log_variances[1]

    @classmethod
    def of(cls, table: RiskTable, variance: str, n_causes: int | None = None) -> Self:
        """Estimate the first `n_causes` or all, with the `variance` "aalen" or "delta"."""
        codes = range(1, len(table.counts))[:n_causes]
        delta = variance_method(table, variance) == "delta"
        return cls(
            table.times,
            table.survival,
            AtRisk.of(table),
            np.array([np.minimum(table.incidence(k), 1) for k in codes]),
            np.array([incidence_variance(table, k, variance) for k in codes]),
            None if delta else table.counts.astype(np.int32),
            np.array([delta_moments(table, k) for k in codes]) if delta else None,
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
