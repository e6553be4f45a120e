"""Crude probabilities of excess and population death, as relsurv::cmp.rel defines them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._numerics.core import count_through, prepend, read_step
from skcr._numerics.curves import AtRisk, RiskTable
from skcr._numerics.registry.population import Cohort, hazard_moments

# With more changes of hazard than this, the curve is kept on an even grid instead.
MAX_KNOTS = 2**17


def population_curve(table: RiskTable, cohort: Cohort) -> tuple[np.ndarray, ...]:
    """Give knots, the probability of population death there, and the area under it.

    P(t) is the integral up to t of S(s-) x the mean population hazard of those at risk at s
    (Cronin and Feuer, 2000). It is linear between the knots.
    """
    changes, count = [], 0
    for steps in cohort.steps():
        changes.append(steps.time)
        count += len(steps.time)
        if count > MAX_KNOTS:
            changes = [np.linspace(0, table.times[-1], MAX_KNOTS)]
            break
    knots = np.unique(np.concatenate([[0.0], table.times, *changes]))
    mass = table.mass[np.searchsorted(table.times, knots)]
    plain, timed = hazard_moments(cohort, table.weight, knots)
    curve = np.cumsum(mass * plain)
    return knots, curve, knots * curve - np.cumsum(mass * timed)


@dataclass(frozen=True)
class CrudeFit:
    """One group's curves of excess (cause 0) and population (cause 1) death.

    `survival` and `noise`, d / Y^2, are at the distinct `times`. `population` and
    `population_area` are at the `knots`.
    """

    times: np.ndarray
    survival: np.ndarray
    at_risk: AtRisk
    noise: np.ndarray
    knots: np.ndarray
    population: np.ndarray
    population_area: np.ndarray

    @classmethod
    def of(cls, table: RiskTable, cohort: Cohort) -> Self:
        """Estimate the curves."""
        squared = table.status * (1.0 if table.weight is None else table.weight**2)
        noise = np.bincount(table.position, squared) / table.at_risk**2
        curve = population_curve(table, cohort)
        return cls(table.times, table.survival, AtRisk.of(table), noise, *curve)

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
        """Give a curve F, and relsurv's variance: the sum of noise(s) (offset(s) - F(t))^2."""
        curve, offset = self._curve(cause, times), self._offset(cause)
        a, b, c = (
            read_step(self.times, np.cumsum(self.noise * offset**k), times) for k in range(3)
        )
        return curve, np.maximum(c + curve * (a * curve - 2 * b), 0)

    def area(self, cause: int, horizon: float) -> tuple[float, float]:
        """Give the area under a curve, and its variance."""
        m = count_through(self.times, horizon)
        ends = np.append(self.times[:m], horizon)
        last = np.searchsorted(self.knots, ends, side="right") - 1
        height = (self.population[last] + self._curve(1, ends)) / 2
        area = self.population_area[last] + height * (ends - self.knots[last])
        if cause == 0:
            area = prepend(0.0, np.cumsum((1 - self.survival[:m]) * np.diff(ends))) - area
        effect = self._offset(cause)[:m] * (horizon - ends[:-1]) - (area[-1] - area[:-1])
        return area[-1], self.noise[:m] @ effect**2
