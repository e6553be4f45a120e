"""Crude probabilities of excess and population death, as relsurv::cmp.rel defines them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from skcr._numerics.core import (
    Spans,
    Stored,
    among_free,
    count_through,
    critical_value,
    divide,
    log_log_limits,
    prepend,
    read_step,
)
from skcr._numerics.curves import AtRisk, RiskTable
from skcr._numerics.registry.delayed import DelayedInfluence, size_before, unit_mass
from skcr._numerics.registry.influence import CrudeInfluence
from skcr._numerics.registry.population import Cohort, hazard_moments

if TYPE_CHECKING:
    from skcr._numerics.registry.standardised import StandardisedCrude

# With more changes of hazard than this, the curve is kept on an even grid instead.
MAX_KNOTS = 2**17


def population_curve(table: RiskTable, cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Give knots, and four curves at them: P, its area, and the integrals of dP / Y and s dP / Y.

    P(t), the probability of population death, is the integral up to t of S(s-) x the mean
    population hazard of those at risk at s (Cronin and Feuer, 2000). It is linear between knots.
    """
    changes, count = [], 0
    for steps in cohort.steps():
        changes.append(steps.time)
        count += len(steps.time)
        if count > MAX_KNOTS:
            changes = [np.linspace(0, table.times[-1], MAX_KNOTS)]
            break
    if table.entry is not None:
        changes.append(table.entry)
    knots = np.unique(np.concatenate([[0.0], table.times, *changes]))
    plain, timed = hazard_moments(cohort, table.weight, knots)
    if table.entry is None:
        cell = np.searchsorted(table.times, knots)
        mass, size = table.mass[cell], table.at_risk[cell]
    else:
        mass, size = unit_mass(table, knots), size_before(table, knots)
    jumps = mass * np.array([plain, timed])
    curve, moment = np.cumsum(jumps, axis=1)
    per_subject = np.cumsum(divide(jumps, size), axis=1)
    return knots, np.vstack([curve, knots * curve - moment, per_subject])


def excess_limits(
    fit: "CrudeFit | StandardisedCrude", cause: int, spans: Spans, level: float
) -> np.ndarray:
    """Give plain limits (2, n, W) of the excess in the `spans`; exact ones if nobody died."""
    if cause:
        raise ValueError(
            'The population\'s conditional risk has no analytic limits. Ask for cause="excess", or '
            "use `skcr.bootstrap` with a `statistic=`."
        )
    rise, free = fit.within(0, spans)
    risk = np.where(free > 0, divide(rise, free), np.nan)
    margin = critical_value(level) * divide(np.sqrt(fit.within_variance(spans, risk)), free)
    nobody = fit.within(None, spans)[0] < 1e-12
    bound = fit.at_risk.bound_within(fit.times, fit.survival, spans, level) * nobody
    return np.clip([risk - margin, np.maximum(risk + margin, bound)], 0, 1)


@dataclass(frozen=True)
class CrudeFit(Stored, stored_as="crude"):
    """One group's curves of excess (cause 0) and population (cause 1) death.

    `survival` and `noise`, d / Y^2, are at the distinct `times`. `population` and
    `population_area` are at the `knots`. Without `influence`, variances are relsurv's.
    """

    times: np.ndarray
    survival: np.ndarray
    at_risk: AtRisk
    noise: np.ndarray
    knots: np.ndarray
    population: np.ndarray
    population_area: np.ndarray
    influence: CrudeInfluence | DelayedInfluence | None = None

    @classmethod
    def of(cls, table: RiskTable, cohort: Cohort, variance: str) -> Self:
        """Estimate the curves, with the `variance` "influence" or "relsurv"."""
        squared = table.status * (1.0 if table.weight is None else table.weight**2)
        noise = np.bincount(table.position, squared) / table.at_risk**2
        knots, curves = population_curve(table, cohort)
        kind = CrudeInfluence if table.entry is None else DelayedInfluence
        influence = kind.of(table, cohort, knots, curves) if variance == "influence" else None
        curve, area = curves[:2].copy()
        at_risk = AtRisk.of(table)
        return cls(table.times, table.survival, at_risk, noise, knots, curve, area, influence)

    def _curve(self, cause: int, times: np.ndarray) -> np.ndarray:
        population = np.interp(times, self.knots, self.population)
        if cause == 1:
            return population
        return 1 - read_step(self.times, self.survival, times, 1.0) - population

    def predict(self, cause: int, times: np.ndarray) -> np.ndarray:
        """Give a curve as a probability that never falls."""
        if cause == 1:
            return np.clip(self._curve(1, times), 0, 1)
        highest = np.maximum.accumulate(self._curve(0, self.times))
        return np.clip(read_step(self.times, highest, times), 0, 1)

    def _offset(self, cause: int) -> np.ndarray:
        return self._curve(cause, self.times) + (cause == 0) * self.survival

    def estimate(self, cause: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a curve F and its variance. relsurv's adds up noise(s) (offset(s) - F(t))^2."""
        curve, zero = self._curve(cause, times), np.zeros(len(times))
        if self.influence is not None:
            c = np.array([zero + 1, zero, curve if cause else 1 - curve, zero])
            return curve, self.influence.variance(self.times, times, c)
        offset = self._offset(cause)
        a, b, c = (
            read_step(self.times, np.cumsum(self.noise * offset**k), times) for k in range(3)
        )
        return curve, np.maximum(c + curve * (a * curve - 2 * b), 0)

    def limits(
        self, cause: int, times: np.ndarray, risk: np.ndarray, error: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give limits of a `risk`, or of its average up to each time.

        The excess can truly be 0 or less, which log(-log) limits never cover, so with the
        influence variance it gets plain ones. Where nobody has died, or everybody, it also
        gets the exact bound on the risk of any death.
        """
        lower, upper = log_log_limits(risk, error, level)
        if cause == 1:
            return lower, upper
        if self.influence is not None:
            margin = critical_value(level) * error
            lower, upper = risk - margin, np.minimum(risk + margin, 1)
        survival = read_step(self.times, self.survival, times, 1.0)
        bound = self.at_risk.bound(self.times, self.survival, times, level)
        lower = np.where(survival == 0, np.minimum(lower, risk - bound), lower)
        return lower, np.where(survival == 1, np.maximum(upper, risk + bound), upper)

    def within(self, cause: int | None, spans: Spans) -> tuple[np.ndarray, np.ndarray]:
        """Give a curve's rises (n, W) in the `spans`, and the survival (n, 1) at their start."""
        free = read_step(self.times, self.survival, spans.ends, 1.0)
        risk = -free if cause is None else self._curve(cause, spans.ends)
        return risk[:, 1:] - risk[:, :1], free[:, :1]

    def within_variance(self, spans: Spans, risk: np.ndarray) -> np.ndarray:
        """Give the variance of the rise of the excess less `risk` (n, W) times that survival.

        As in relsurv's, only the deaths vary. A death before the start scales both.
        """
        at, offset = count_through(self.times, spans.ends), self._offset(0)
        a, b, c = (prepend(0.0, np.cumsum(self.noise * offset**k))[at] for k in range(3))
        (rise, free), F, earlier = self.within(0, spans), self._curve(0, spans.stop), a[:, :1]
        a, b, c = (own[:, 1:] - own[:, :1] for own in (a, b, c))
        return np.maximum(c + F * (a * F - 2 * b), 0) + earlier * (rise - risk * free) ** 2

    def conditional(self, cause: int | None, spans: Spans) -> np.ndarray:
        """Give the risks (n, W) within the `spans`, and 0 for a negative excess."""
        return among_free(*self.within(cause, spans))

    def conditional_limits(self, cause: int, spans: Spans, level: float) -> np.ndarray:
        """Give their limits (2, n, W)."""
        return excess_limits(self, cause, spans, level)

    def area(self, cause: int, horizon: float) -> tuple[float, float]:
        """Give the area under a curve, and its variance."""
        m = count_through(self.times, horizon)
        ends = np.append(self.times[:m], horizon)
        last = np.searchsorted(self.knots, ends, side="right") - 1
        height = (self.population[last] + self._curve(1, ends)) / 2
        area = self.population_area[last] + height * (ends - self.knots[last])
        if cause == 0:
            area = prepend(0.0, np.cumsum((1 - self.survival[:m]) * np.diff(ends))) - area
        if self.influence is not None:
            c = np.array([[horizon, -1, area[-1] if cause else horizon - area[-1], cause - 1]]).T
            return area[-1], self.influence.variance(self.times, ends[-1:], c)[0]
        effect = self._offset(cause)[:m] * (horizon - ends[:-1]) - (area[-1] - area[:-1])
        return area[-1], self.noise[:m] @ effect**2
