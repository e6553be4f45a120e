"""The partial likelihood when covariates are multiplied by functions of time."""

from functools import cached_property

import numpy as np

from skcr._numerics.core import add_to, gather
from skcr._numerics.hazards.partial_likelihood import Evaluation, PartialLikelihood
from skcr._numerics.hazards.risk_sets import RiskSets
from skcr._numerics.hazards.varying_risks import varying_risks


class TimeVaryingLikelihood(PartialLikelihood):
    """The last q covariates of X (p, n) are multiplied by `functions` (m, q)."""

    def __init__(self, X: np.ndarray, sets: RiskSets, functions: np.ndarray) -> None:
        self.X, self.sets, self.costly_information = X, sets, X.size > 20_000
        self.n_fixed = len(X) - functions.shape[1]
        # Covariate k is multiplied by row `which[k]` of `functions`, which is row k of `factor`.
        self.functions = np.vstack([np.ones(len(functions)), functions.T])
        self.which = np.maximum(np.arange(len(X)) - self.n_fixed + 1, 0)
        self.factor = self.functions[self.which]
        self.event_totals = super().event_totals * self.factor
        self.observed = self.event_totals.sum(axis=1)

    def __call__(self, coef: np.ndarray) -> "TimeVaryingEvaluation":
        return TimeVaryingEvaluation(self, coef)


class TimeVaryingEvaluation(Evaluation):
    """As `Evaluation`, with the sums over risk sets left to `VaryingRisks`."""

    model: TimeVaryingLikelihood

    def __init__(self, model: TimeVaryingLikelihood, coef: np.ndarray) -> None:
        self.model, self.coef = model, coef
        k, sets = model.n_fixed, model.sets
        design = np.vstack([coef[:k] @ model.X[:k], model.X[k:]]).T
        slopes = model.functions.T * np.append(1.0, coef[k:])
        shift = np.maximum(slopes * design.min(axis=0), slopes * design.max(axis=0)).sum(axis=1)
        linear = np.einsum("ia,ia->i", design[sets.failed], slopes[sets.slot])
        self._event_relative = np.exp(linear - shift[sets.slot])
        self._risks = varying_risks(sets, design, slopes, shift)
        (total,) = self._risks.total(sets.weight[None])
        self._set_totals(total, shift, self._event_relative * sets.weight[sets.failed])

    def _exposure(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each row's expected events per unit of weight, (c, n), and its tail's part.

        Each risk set counts `factors` (c, m) times.
        """
        sets = self.model.sets
        exposure, kept = self._risks.integrate(self._hazard * factors)
        if self._efron is not None:
            spared = gather(self._discount * factors, sets.slot) * self._event_relative
            add_to(exposure, sets.failed, -spared)
        return exposure, kept

    @cached_property
    def _sums(self) -> np.ndarray:
        return self._risks.total(self.model.X * self.model.sets.weight)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._sums / self._total * self.model.factor

    @property
    def _terms(self) -> np.ndarray:
        sets, terms = self.model.sets, self.model.X.copy()
        terms[:, sets.failed] *= gather(self.model.factor, sets.slot)
        return terms

    @cached_property
    def gradient(self) -> np.ndarray:
        model, k = self.model, self.model.n_fixed
        expected = self._exposure(model.functions)[0] * model.sets.weight
        varying = np.einsum("ai,ai->a", model.X[k:], expected[1:])
        return model.observed - np.append(model.X[:k] @ expected[0], varying)

    def rough_information(self) -> None:
        return None

    def partial_information(
        self, columns: np.ndarray | None = None, time_factor: np.ndarray | None = None
    ) -> np.ndarray:
        model, factor = self.model, 1.0 if time_factor is None else time_factor
        columns = np.arange(len(self.coef)) if columns is None else columns
        X, which = model.X[columns], model.which[columns]
        information = -self._gram_of_means(self._terms[columns], self.mean[columns], factor)
        first, second = np.unique(which)[np.array(np.triu_indices(len(set(which))))]
        products = model.functions[first] * model.functions[second] * factor
        for a, b, exposure in zip(first, second, self._exposure(products)[0]):
            block = X[which == a] @ (X[which == b] * (exposure * model.sets.weight)).T
            information[np.ix_(which == a, which == b)] += block
            if a != b:
                information[np.ix_(which == b, which == a)] += block.T
        return information

    def influence(self, time_factors: list[np.ndarray]) -> np.ndarray:
        return np.array([self._influence(factor) for factor in time_factors])

    def _influence(self, time_factor: np.ndarray) -> np.ndarray:
        model, sets, tail = self.model, self.model.sets, self.model.sets.tail
        X, factor = model.X, model.factor * time_factor
        mean, drift, *spared = self._moments(X, self._sums / self._total)
        own = gather(X, sets.failed) - gather(mean, sets.slot)
        if spared:
            own -= gather(spared[0], sets.slot) * self._event_relative
        exposure, later = self._exposure(model.functions * time_factor)
        influence, later_drift = self._risks.integrate(drift * factor)
        influence -= X * exposure[model.which]
        add_to(influence, sets.failed, own * gather(factor, sets.slot))
        if tail is not None:
            by_row = gather(X, tail.rows) * later[model.which] - later_drift
            terms = self._risks.tail_terms(X * sets.weight, self._hazard * factor)
            terms -= self._risks.tail_terms(sets.weight[None], drift * factor)
            tail.add_influence(influence, by_row * sets.weight[tail.rows], terms)
        return influence
