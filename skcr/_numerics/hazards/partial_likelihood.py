"""The partial likelihood for fixed covariates, in linear time.

Cox and Fine-Gray models differ only in their risk sets. Covariates are rows of a
(p, n) array, and are worked through a few at a time, so that temporaries stay small.
"""

from functools import cached_property

import numpy as np

from skcr._numerics.core import Curvature, add_to, as_dense, bin_sum, blocks, gather, weighted_gram
from skcr._numerics.hazards.risk_sets import RiskSets
from skcr._numerics.hazards.ties import EfronSums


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
        totals, weight = np.empty((self.X.shape[0], len(sets.times))), sets.weight[sets.failed]
        for part in blocks(*self.X.shape):
            failing = gather(as_dense(self.X[part]), sets.failed) * weight
            tied = len(sets.times) < len(weight)
            totals[part] = bin_sum(sets.slot, failing, len(sets.times)) if tied else failing
        return totals

    def __call__(self, coef: np.ndarray) -> "Evaluation":
        return Evaluation(self, coef)


class Evaluation:
    """The partial likelihood at one set of coefficients b.

    With weights w and risks e = w exp(x'b), a risk set has the total S0 = sum of e, in which
    a row of the `Tail` counts H(t-) / H(T-) times, and events of total weight d. Then::

        value       = sum over events of w x'b - sum over risk sets of d log S0
        gradient    = sum over events of w x - X'(e A)
        information = X' diag(e A) X - sum over risk sets of d mean mean'

    A is a row's sum of the hazards dL = d / S0 over its risk sets. This is Breslow's form of
    the likelihoods of Cox (1972) and of Fine and Gray (1999); `EfronSums` amends it.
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
            total += sets.tail.by_risk_set(self._kept_total)
        self._set_totals(total, shift, None if sets.ties is None else self._risk[sets.failed])

    def _set_totals(
        self, total: np.ndarray, shift: np.ndarray | float, event_risk: np.ndarray | None
    ) -> None:
        sets, self._efron = self.model.sets, None
        self._total, self._shift, self.value = total, shift, -np.inf
        if not total.min(initial=1) > 1e-200:
            return
        self._hazard = sets.events / total
        self.value = float(self.model.observed @ self.coef - sets.events @ (np.log(total) + shift))
        if sets.ties is not None and event_risk is not None:
            self._event_share = event_risk / total[sets.slot]
            self._efron = EfronSums(sets.ties, np.bincount(sets.slot, self._event_share))
            # An event is spared the `_discount` of its own risk set's hazard.
            self._hazard, self._discount = (a / total for a in self._efron.a)
            self.value += self._efron.log_gain

    @property
    def log_hazard(self) -> np.ndarray:
        """The log of the hazard's jumps at X = 0, (m,)."""
        return np.log(self._hazard) - self._shift

    def _expect(self, time_factor: np.ndarray | float) -> np.ndarray:
        """Give each row's weighted expected number of events."""
        spared = None if self._efron is None else self._discount * time_factor
        return self._expect_under(self._hazard * time_factor, spared)

    def _expect_under(self, hazard: np.ndarray, spared: np.ndarray | None = None) -> np.ndarray:
        sets = self.model.sets
        expected = sets.windows.integrate(hazard)
        if spared is not None:
            expected[sets.failed] -= spared[sets.slot]
        expected *= self._risk
        if sets.tail is not None:
            add_to(expected, sets.tail.rows, self._kept_risk * sets.tail.integrate(hazard))
        return expected

    @property
    def _terms(self) -> np.ndarray:
        """The covariates, of which `_event_part` reads those of the events."""
        return self.model.X

    @cached_property
    def _expected(self) -> np.ndarray:
        return self._expect(1.0)

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.model.observed - self.model.X @ self._expected

    def _means(self, X: np.ndarray) -> np.ndarray:
        sets, mean = self.model.sets, np.empty((X.shape[0], len(self._total)))
        for part in blocks(*X.shape):
            own = as_dense(X[part])
            total = sets.windows.total(own * self._risk)
            if (tail := sets.tail) is not None:
                total += tail.by_risk_set(tail.total(gather(own, tail.rows) * self._kept_risk))
            np.divide(total, self._total, out=mean[part])
        return mean

    def _event_part(self, X: np.ndarray) -> np.ndarray:
        """The part of `mean` that each risk set's own events make up."""
        sets = self.model.sets
        failing = gather(X, sets.failed) if isinstance(X, np.ndarray) else X[:, sets.failed]
        return bin_sum(sets.slot, as_dense(failing) * self._event_share, len(sets.times))

    def _gram_of_means(
        self, X: np.ndarray, mean: np.ndarray, time_factor: np.ndarray | float
    ) -> np.ndarray:
        if self._efron is None:
            return weighted_gram(mean, self.model.sets.events * time_factor)
        return self._efron.gram(mean, self._event_part(X), time_factor)

    def _moments(self, X: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give each risk set's mean over its steps, and its sum of hazard x mean.

        With Efron's ties there follows the part of that sum which its events are spared.
        """
        if self._efron is None:
            return mean, self._hazard * mean
        both = mean, self._event_part(X)
        drifts = (self._efron.drift(*both, j) / self._total for j in range(2))
        return self._efron.sum_of_means(*both) / self.model.sets.events, *drifts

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
        if time_factor is None:
            return weighted_gram(X, self._expected) - self._gram_of_means(X, mean, 1.0)
        expected = self._expect(time_factor)
        return weighted_gram(X, expected) - self._gram_of_means(X, mean, time_factor)

    def rough_information(self) -> np.ndarray | None:
        """The information as if all risk sets had one mean; None where that would not serve.

        If the first risk set holds all the others, it is singular just when the information is.
        """
        X, expected = self.model.X, self._expected
        if not (self.model.costly_information and self.model.sets.are_nested):
            return None
        total = self.model.observed - self.gradient
        return weighted_gram(X, expected) - np.outer(total, total / expected.sum())

    def curvature(self, columns: np.ndarray | None) -> np.ndarray | Curvature:
        """The information of some covariates, in the form that is cheapest to solve with."""
        return self.partial_information(columns)

    def information_diagonal(self) -> np.ndarray:
        """The diagonal of the information alone, for Breslow's ties and fixed covariates."""
        X, events = self.model.X, self.model.sets.events
        return np.einsum("ji,ji,i->j", X, X, self._expected) - self.mean**2 @ events

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each risk set's contribution to the gradient, (p, m)."""
        mean = self.mean if self._efron is None else self._moments(self._terms, self.mean)[0]
        residuals = mean * -self.model.sets.events
        return np.add(residuals, self.model.event_totals, out=residuals)

    def baseline_influence(self, slopes: np.ndarray, through_h: bool = True) -> np.ndarray:
        """Follow a quantity with `slopes` (m,) in the logs of the jumps dL = d / S0.

        Gives w x its derivative in each weight w, at fixed coefficients, (n,). Without `through_h`,
        the weights of Fine and Gray's tail are taken as known.
        """
        sets, tail, fall, spared = self.model.sets, self.model.sets.tail, slopes / self._total, None
        if self._efron is not None:
            fall, spared = (fall * b / self._efron.a[0] for b in self._efron.b[:2])
        direct = self._expect_under(-fall, None if spared is None else -spared)
        own = gather(slopes / sets.events, sets.slot)
        add_to(direct, sets.failed, own * sets.weight[sets.failed] if sets.weighted else own)
        if tail is not None and through_h:
            through, by_row = np.zeros(len(direct)), self._kept_risk * tail.integrate(fall)
            tail.add_influence(through, by_row, self._kept_total * tail.by_stretch(fall))
            direct += through * sets.weight
        return direct

    @property
    def baseline_drift(self) -> np.ndarray:
        """Minus the derivative of the log of each jump in the coefficients, (p, m)."""
        if self._efron is None:
            return self.mean
        return self._moments(self._terms, self.mean)[1] / self._hazard

    def influence(self, time_factors: list[np.ndarray]) -> np.ndarray:
        """Each row's effect on the gradient per unit of its weight, (factors, p, n).

        It is x - mean at the row's event, if any, less its sum of exp(x'b) (x - mean) dL over
        its risk sets, plus its effect through H: eta + psi of Fine and Gray (1999).
        """
        X, sets, tail = self.model.X, self.model.sets, self.model.sets.tail
        hazards = [self._hazard * factor for factor in time_factors]
        exposed = [
            (self._expected if (factor == 1).all() else self._expect(factor)) / -sets.weight
            for factor in time_factors
        ]
        at_event = [-factor[sets.slot] for factor in time_factors]
        for own, factor in zip(exposed, at_event):
            add_to(own, sets.failed, -factor)
        if tail is not None:
            later = [tail.integrate(hazard) for hazard in hazards]
            kept_relative = self._relative[tail.rows] * tail.inverse

        result = np.empty((len(hazards), *X.shape))
        for part in blocks(*X.shape):
            mean, drift, *spared = self._moments(X[part], self.mean[part])
            event_mean = gather(mean, sets.slot)
            if spared:
                event_mean += gather(spared[0], sets.slot) * self._relative[sets.failed]
            if tail is not None:
                kept = gather(X[part], tail.rows)
                kept_sums = tail.total(kept * self._kept_risk)
            for k, factor in enumerate(time_factors):
                own_drift, influence = drift * factor, result[k, part]
                np.multiply(sets.windows.integrate(own_drift), self._relative, out=influence)
                influence += exposed[k] * X[part]
                add_to(influence, sets.failed, at_event[k] * event_mean)
                if tail is not None:
                    later_drift = tail.integrate(own_drift)
                    add_to(influence, tail.rows, kept_relative * later_drift)
                    by_row = (later[k] * kept - later_drift) * self._kept_risk
                    terms = kept_sums * tail.by_stretch(hazards[k])
                    terms -= self._kept_total * tail.by_stretch(own_drift)
                    tail.add_influence(influence, by_row, terms)
        return result
