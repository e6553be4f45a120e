"""Breslow's partial likelihood for fixed covariates, in linear time.

Cox and Fine-Gray models differ only in their risk sets. Covariates are rows of a
(p, n) array, and are worked through a few at a time, so that temporaries stay small.
"""

from functools import cached_property

import numpy as np

from skcr._numerics.core import add_to, bin_sum, blocks, gather, weighted_gram
from skcr._numerics.hazards.risk_sets import RiskSets


class PartialLikelihood:
    """The log partial likelihood of covariates X (p, n); call it with coefficients."""

    def __init__(self, X: np.ndarray, sets: RiskSets) -> None:
        self.X, self.sets = X, sets
        self.observed = X @ sets.event_weight
        # For small data every step costs the same, so the fewest steps are best.
        self.costly_information = X.size > 20_000

    @cached_property
    def event_totals(self) -> np.ndarray:
        """The weighted sum of covariates over each risk set's events, (p, m)."""
        sets = self.sets
        totals, weight = np.empty((len(self.X), len(sets.times))), sets.weight[sets.failed]
        for part in blocks(*self.X.shape):
            failing = gather(self.X[part], sets.failed)
            totals[part] = bin_sum(sets.slot, failing * weight, len(sets.times))
        return totals

    def __call__(self, coef: np.ndarray) -> "Evaluation":
        return Evaluation(self, coef)


class Evaluation:
    """The partial likelihood at one set of coefficients.

    `time_factor`, where a method takes one, multiplies each risk set's contribution.

    Attributes
    ----------
    value : float
        The log partial likelihood; minus infinity where it underflows.
    """

    def __init__(self, model: PartialLikelihood, coef: np.ndarray) -> None:
        self.model, self.coef = model, coef
        sets, linear = model.sets, coef @ model.X
        shift = linear.max()
        self._relative = np.exp(np.subtract(linear, shift, out=linear), out=linear)
        self._risk = self._relative * sets.weight if sets.weighted else self._relative
        total = sets.windows.total(self._risk)
        if sets.tail is not None:
            self._kept_risk = self._risk[sets.tail.rows] * sets.tail.inverse
            self._kept_total = sets.tail.total(self._kept_risk)
            total += sets.tail.add_up_groups(self._kept_total)
        self._set_totals(total, shift)

    def _set_totals(self, total: np.ndarray, shift: np.ndarray | float) -> None:
        events = self.model.sets.events
        self._total, self._shift, self.value = total, shift, -np.inf
        if total.min(initial=1) > 1e-200:
            self._hazard = events / total
            self.value = float(self.model.observed @ self.coef - events @ (np.log(total) + shift))

    @property
    def log_hazard(self) -> np.ndarray:
        """The log of Breslow's jumps at X = 0, (m,)."""
        return np.log(self._hazard) - self._shift

    def _expect(self, hazard: np.ndarray) -> np.ndarray:
        """Give each row's weighted expected number of events."""
        sets = self.model.sets
        expected = sets.windows.integrate(hazard)
        expected *= self._risk
        if sets.tail is not None:
            add_to(expected, sets.tail.rows, self._kept_risk * sets.tail.integrate(hazard))
        return expected

    @cached_property
    def _expected(self) -> np.ndarray:
        return self._expect(self._hazard)

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.model.observed - self.model.X @ self._expected

    def _means(self, X: np.ndarray) -> np.ndarray:
        sets, mean = self.model.sets, np.empty((len(X), len(self._total)))
        for part in blocks(*X.shape):
            total = sets.windows.total(X[part] * self._risk)
            if (tail := sets.tail) is not None:
                total += tail.add_up_groups(
                    tail.total(gather(X[part], tail.rows) * self._kept_risk)
                )
            np.divide(total, self._total, out=mean[part])
        return mean

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean covariates of each risk set, (p, m)."""
        return self._means(self.model.X)

    @cached_property
    def information(self) -> np.ndarray:
        return self.partial_information()

    def partial_information(
        self, columns: np.ndarray | None = None, time_factor: np.ndarray | None = None
    ) -> np.ndarray:
        """The information of some covariates. `time_factor` must not be negative."""
        X = self.model.X if columns is None else self.model.X[columns]
        mean = self.mean if columns is None else self._means(X)
        events, expected = self.model.sets.events, self._expected
        if time_factor is not None:
            events, expected = events * time_factor, self._expect(self._hazard * time_factor)
        return weighted_gram(X, expected) - weighted_gram(mean, events)

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each risk set's contribution to the gradient, (p, m)."""
        residuals = self.mean * -self.model.sets.events
        return np.add(residuals, self.model.event_totals, out=residuals)

    def influence(self, time_factors: list[np.ndarray]) -> np.ndarray:
        """The derivative of the gradient in each row's weight, (factors, p, n)."""
        X, sets, tail = self.model.X, self.model.sets, self.model.sets.tail
        hazards = [self._hazard * factor for factor in time_factors]
        exposed = [self._expect(hazard) / -sets.weight for hazard in hazards]
        at_event = [-factor[sets.slot] for factor in time_factors]
        for own, factor in zip(exposed, at_event):
            add_to(own, sets.failed, -factor)
        if tail is not None:
            later = [tail.integrate(hazard) for hazard in hazards]
            kept_relative = self._relative[tail.rows] * tail.inverse

        result = np.empty((len(hazards), *X.shape))
        for part in blocks(*X.shape):
            mean, event_mean = self.mean[part], gather(self.mean[part], sets.slot)
            if tail is not None:
                kept = gather(X[part], tail.rows)
                spread = tail.total(
                    kept * self._kept_risk
                ) - self._kept_total * tail.repeat_for_groups(mean)
            for k, hazard in enumerate(hazards):
                drift, influence = hazard * mean, result[k, part]
                np.multiply(sets.windows.integrate(drift), self._relative, out=influence)
                influence += exposed[k] * X[part]
                add_to(influence, sets.failed, at_event[k] * event_mean)
                if tail is not None:
                    later_drift = tail.integrate(drift)
                    add_to(influence, tail.rows, kept_relative * later_drift)
                    by_row = (later[k] * kept - later_drift) * self._kept_risk
                    tail.add_influence(influence, by_row, tail.repeat_for_groups(hazard) * spread)
        return result
