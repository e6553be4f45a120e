"""Breslow's partial likelihood for fixed covariates, in linear time.

Cox and Fine-Gray models differ only in their risk sets.
"""

from functools import cached_property

import numpy as np

from skcr._numerics.arrays import one_hot, scale_rows
from skcr._numerics.linalg import weighted_gram
from skcr._numerics.risk_sets import RiskSets


class PartialLikelihood:
    """The log partial likelihood of the columns of X (n, p); call it with coefficients."""

    def __init__(self, X: np.ndarray, sets: RiskSets) -> None:
        self.X, self.sets = X, sets
        self.observed = sets.event_weight @ X

    @cached_property
    def competing(self) -> np.ndarray:
        """The rows of X with a competing event."""
        assert self.sets.tail is not None
        return self.X.take(self.sets.tail.rows, axis=0)

    @cached_property
    def failing(self) -> np.ndarray:
        """The rows of X with an event."""
        return self.X.take(self.sets.failed, axis=0)

    @cached_property
    def event_totals(self) -> np.ndarray:
        """The weighted sum of covariates over each risk set's events, (m, p)."""
        sets = self.sets
        weighted = scale_rows(sets.weight[sets.failed], self.failing)
        return one_hot(sets.slot, len(sets.times)).T @ weighted

    def __call__(self, coef: np.ndarray) -> "Evaluation":
        return Evaluation(self, coef)


class Evaluation:
    """The partial likelihood at one set of coefficients.

    `time_factor`, where a method takes one, multiplies each risk set's contribution.

    Attributes
    ----------
    value : float
        The log partial likelihood; minus infinity where it underflows.
    log_hazard : ndarray of shape (m,)
        The log of Breslow's jumps at X = 0.
    """

    def __init__(self, model: PartialLikelihood, coef: np.ndarray) -> None:
        self.model, self.coef = model, coef
        sets = model.sets
        linear = model.X @ coef
        shift = linear.max()
        self._relative = np.exp(linear - shift)
        self._risk = self._relative * sets.weight
        self._set_totals(sets.total(self._risk), shift)

    def _set_totals(self, total: np.ndarray, shift: np.ndarray | float) -> None:
        events = self.model.sets.events
        self._total, self._shift, self.value = total, shift, -np.inf
        if total.min(initial=1) > 1e-200:
            self._hazard = events / total
            log_total = np.log(total) + shift
            self.value = float(self.model.observed @ self.coef - events @ log_total)

    @property
    def log_hazard(self) -> np.ndarray:
        return np.log(self._hazard) - self._shift

    @cached_property
    def _expected(self) -> np.ndarray:
        return self._risk * self.model.sets.exposure(self._hazard)

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.model.observed - self._expected @ self.model.X

    def _means(
        self, X: np.ndarray, competing: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Average X over each risk set. Also gives the competing rows' sums by pair."""
        sets, kept = self.model.sets, None
        total = sets.windows.total(scale_rows(self._risk, X))
        if sets.tail is not None:
            competing = X[sets.tail.rows] if competing is None else competing
            kept = sets.tail.total(scale_rows(self._risk[sets.tail.rows], competing))
            total += sets.tail.fold(kept)
        total /= self._total[:, None]
        return total, kept

    @cached_property
    def _all_means(self) -> tuple[np.ndarray, np.ndarray | None]:
        model = self.model
        return self._means(model.X, None if model.sets.tail is None else model.competing)

    @property
    def mean(self) -> np.ndarray:
        """The mean covariates of each risk set, (m, p)."""
        return self._all_means[0]

    @cached_property
    def information(self) -> np.ndarray:
        return self.partial_information()

    def partial_information(
        self, columns: np.ndarray | None = None, time_factor: np.ndarray | None = None
    ) -> np.ndarray:
        """The information of some columns. `time_factor` must not be negative."""
        sets, X = self.model.sets, self.model.X
        if columns is None:
            mean = self.mean
        else:
            X = X.take(columns, axis=1)
            mean = self._means(X, None)[0]
        events, expected = sets.events, self._expected
        if time_factor is not None:
            events = events * time_factor
            expected = self._risk * sets.exposure(self._hazard * time_factor)
        return weighted_gram(X, expected) - weighted_gram(mean, events)

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each risk set's contribution to the gradient, (m, p)."""
        return self.model.event_totals - scale_rows(self.model.sets.events, self.mean)

    def influence(self, time_factor: np.ndarray | None = None) -> np.ndarray:
        """The derivative of the gradient in each row's weight, (n, p)."""
        model, sets = self.model, self.model.sets
        hazard = self._hazard if time_factor is None else self._hazard * time_factor
        drift = scale_rows(hazard, self.mean)
        influence = sets.windows.integrate(drift)
        influence -= scale_rows(sets.windows.integrate(hazard), model.X)
        influence *= self._relative[:, None]
        own = model.failing - self.mean.take(sets.slot, axis=0)
        if time_factor is not None:
            own *= time_factor[sets.slot, None]
        influence[sets.failed] += own
        if (tail := sets.tail) is not None:
            by_row = scale_rows(tail.integrate(hazard), model.competing)
            by_row -= tail.integrate(drift)
            by_row *= self._relative[tail.rows, None]
            influence[tail.rows] -= by_row
            by_row *= sets.weight[tail.rows, None]
            kept = self._all_means[1]
            assert kept is not None
            by_pair = scale_rows(tail.unfold(hazard), kept)
            by_pair -= scale_rows(tail.total(self._risk[tail.rows]), tail.unfold(drift))
            tail.add_influence(influence, by_row, by_pair)
        return influence
