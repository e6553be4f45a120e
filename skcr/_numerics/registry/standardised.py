"""Crude probabilities that are standardised for age."""

from dataclasses import dataclass

import numpy as np

from skcr._numerics.core import (
    Spans,
    Stored,
    among_free,
    critical_value,
    is_after,
    log_log_limits,
    read_step,
)
from skcr._numerics.curves import AtRisk
from skcr._numerics.registry.crude import CrudeFit, excess_limits


@dataclass(frozen=True)
class StandardisedCrude(Stored, stored_as="standardised crude"):
    """The sum of the age groups' `parts` times their `weights`, known up to the time `end`.

    `survival` is at the distinct `times` of all of them.
    """

    times: np.ndarray
    survival: np.ndarray
    at_risk: AtRisk
    parts: list[CrudeFit]
    weights: np.ndarray
    end: float

    def _sum(self, found: list) -> tuple[np.ndarray, np.ndarray]:
        values, variances = np.moveaxis(np.array(found), 1, 0)
        return self.weights @ values, self.weights**2 @ variances

    def predict(self, cause: int, times: np.ndarray) -> np.ndarray:
        """Give a curve as a probability that never falls."""
        return self.weights @ np.array([own.predict(cause, times) for own in self.parts])

    def estimate(self, cause: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a curve and its variance."""
        curve, variance = self._sum([own.estimate(cause, times) for own in self.parts])
        known = np.where(is_after(times, self.end), np.nan, 1.0)
        return curve * known, variance * known

    def limits(
        self, cause: int, times: np.ndarray, risk: np.ndarray, error: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give limits as `CrudeFit` does."""
        if cause == 1:
            return log_log_limits(risk, error, level)
        margin = critical_value(level) * error
        nobody = read_step(self.times, self.survival, times, 1.0) > 1 - 1e-12
        bound = self.at_risk.bound(self.times, self.survival, times, level) * nobody
        return risk - margin, np.minimum(risk + np.maximum(margin, bound), 1)

    def within(self, cause: int | None, spans: Spans) -> tuple[np.ndarray, np.ndarray]:
        """As in `CrudeFit`, for the standard population."""
        parts = zip(*(own.within(cause, spans) for own in self.parts))
        rise, free = (np.tensordot(self.weights, own, 1) for own in parts)
        return np.where(is_after(spans.stop, self.end), np.nan, rise), free

    def within_variance(self, spans: Spans, risk: np.ndarray) -> np.ndarray:
        """As in `CrudeFit`."""
        return np.tensordot(
            self.weights**2, [own.within_variance(spans, risk) for own in self.parts], 1
        )

    def conditional(self, cause: int | None, spans: Spans) -> np.ndarray:
        """Give the risks (n, W) within the `spans`, among that population's survivors."""
        return among_free(*self.within(cause, spans))

    def conditional_limits(self, cause: int, spans: Spans, level: float) -> np.ndarray:
        """Give their limits (2, n, W)."""
        return excess_limits(self, cause, spans, level)

    def area(self, cause: int, horizon: float) -> tuple[float, float]:
        """Give the area under a curve, and its variance."""
        area, variance = self._sum([own.area(cause, horizon) for own in self.parts])
        return float(area), float(variance)
