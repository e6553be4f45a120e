"""The partial likelihood when covariates are multiplied by functions of time.

Every row's risk then changes at every event time, so the work is rows x event times.
It is done in blocks, which keeps the memory linear.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skcr._numerics.core import blocks, scale_rows
from skcr._numerics.hazards.partial_likelihood import Evaluation, PartialLikelihood
from skcr._numerics.hazards.risk_sets import RiskSets
from skcr._numerics.hazards.ties import EfronSums


class TimeVaryingLikelihood(PartialLikelihood):
    """The last q covariates of X (p, n) are multiplied by `functions` (m, q)."""

    def __init__(self, X: np.ndarray, sets: RiskSets, functions: np.ndarray) -> None:
        self.X, self.sets, self.rows = X, sets, np.ascontiguousarray(X.T)
        self.costly_information = False
        self.n_fixed = len(X) - functions.shape[1]
        # Covariate k is multiplied by column `which[k]` of `functions`.
        self.functions = np.column_stack([np.ones(len(functions)), functions])
        self.which = np.maximum(np.arange(len(X)) - self.n_fixed + 1, 0)
        self.factor = self.functions[:, self.which]
        self.event_totals = super().event_totals * self.factor.T
        self.observed = self.event_totals.sum(axis=1)

    def __call__(self, coef: np.ndarray) -> "TimeVaryingEvaluation":
        return TimeVaryingEvaluation(self, coef)


class _Piece(NamedTuple):
    """Relative risks (risk sets, rows), zero where a row is not in a risk set.

    For competing events kept on, `kept` is their positions in the tail and `pairs`
    the pair of each risk set, or -1.
    """

    rows: np.ndarray
    risk: np.ndarray
    kept: np.ndarray | None = None
    pairs: np.ndarray | None = None


class TimeVaryingEvaluation(Evaluation):
    """As `Evaluation`, with one sweep over rows x event times for value and slopes."""

    model: TimeVaryingLikelihood

    def __init__(self, model: TimeVaryingLikelihood, coef: np.ndarray) -> None:
        self.model, self.coef = model, coef
        k = model.n_fixed
        self._design = np.column_stack([model.rows[:, :k] @ coef[:k], model.rows[:, k:]])
        self._slopes = model.functions * np.append(1.0, coef[k:])
        low, high = self._design.min(axis=0), self._design.max(axis=0)
        self._shift = np.maximum(self._slopes * low, self._slopes * high).sum(axis=1)
        sets = model.sets
        linear = np.einsum("ia,ia->i", self._design[sets.failed], self._slopes[sets.slot])
        self._event_risk = np.exp(linear - self._shift[sets.slot]) * sets.weight[sets.failed]
        total, self._plain_mean, self._exposure = self._sweep(np.ones(len(sets.times)))
        self._set_totals(total, self._shift, self._event_risk)

    def _risk_of(
        self, part: slice, rows: np.ndarray, start: np.ndarray, stop: np.ndarray
    ) -> np.ndarray:
        risk = self._slopes[part] @ self._design[rows].T
        risk -= np.asarray(self._shift)[part, None]
        np.exp(risk, out=risk)
        edge = np.flatnonzero((start > part.start) | (stop < part.stop))
        slots = np.arange(part.start, part.stop)[:, None]
        risk[:, edge] *= (slots >= start[edge]) & (slots < stop[edge])
        return risk

    def _blocks(self) -> Iterator[tuple[slice, list[_Piece]]]:
        sets = self.model.sets
        m, start, tail = len(sets.times), sets.start, sets.tail
        for part in blocks(m, min(len(start), 2**16), cells=2**20):
            rows = np.flatnonzero((start < part.stop) & (sets.stop > part.start))
            pieces = [_Piece(rows, self._risk_of(part, rows, start[rows], sets.stop[rows]))]
            if tail is not None and len(tail.pairs):
                active = np.flatnonzero((tail.start < part.stop) & (tail.stop > part.start))
                groups = active * 0 if tail.group is None else tail.group[active]
                for group in np.unique(groups):
                    kept = active[groups == group]
                    wanted = group * m + np.arange(part.start, part.stop)
                    pairs = np.searchsorted(tail.pairs, wanted)
                    pairs[tail.pairs.take(pairs, mode="clip") != wanted] = -1
                    rows = tail.rows[kept]
                    risk = self._risk_of(part, rows, tail.start[kept], tail.stop[kept])
                    risk *= tail.level[pairs, None]
                    risk *= tail.inverse[kept]
                    pieces.append(_Piece(rows, risk, kept, pairs))
            yield part, pieces

    def _sweep(self, time_factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give totals (m,), means of X (m, p), and exposures to products of functions."""
        model, sets = self.model, self.model.sets
        width = model.functions.shape[1]
        weighted = scale_rows(sets.weight, np.column_stack([np.ones(len(model.rows)), model.rows]))
        sums = np.zeros((len(sets.times), weighted.shape[1]))
        exposure = np.zeros((len(model.rows), width * width))
        tied = np.bincount(sets.slot, self._event_risk)
        products = np.einsum("j,ja,jb->jab", time_factor, model.functions, model.functions)
        products, discount = products.reshape(len(tied), -1), np.zeros(len(tied))
        for part, pieces in self._blocks():
            sums[part] = sum(piece.risk @ weighted[piece.rows] for piece in pieces)
            total = np.maximum(sums[part, 0], 1e-200)
            hazard = sets.events[part] / total
            if sets.ties is not None:
                hazard, discount[part] = EfronSums(sets.ties, tied[part] / total, part).a / total
            for piece in pieces:
                exposure[piece.rows] += piece.risk.T @ scale_rows(hazard, products[part])
        exposure = scale_rows(sets.weight, exposure)
        spared = self._event_risk * discount[sets.slot]
        exposure[sets.failed] -= scale_rows(spared, products[sets.slot])
        mean = sums[:, 1:] / np.maximum(sums[:, :1], 1e-200)
        return sums[:, 0], mean, exposure.reshape(-1, width, width)

    @cached_property
    def mean(self) -> np.ndarray:
        return (self._plain_mean * self.model.factor).T

    @property
    def _terms(self) -> np.ndarray:
        sets, terms = self.model.sets, self.model.X.copy()
        terms[:, sets.failed] *= self.model.factor[sets.slot].T
        return terms

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.residuals.sum(axis=1)

    def partial_information(
        self, columns: np.ndarray | None = None, time_factor: np.ndarray | None = None
    ) -> np.ndarray:
        model = self.model
        columns = np.arange(len(self.coef)) if columns is None else columns
        exposure = self._exposure if time_factor is None else self._sweep(time_factor)[2]
        factor = 1.0 if time_factor is None else time_factor
        X, which = model.rows[:, columns], model.which[columns]
        information = -self._gram_of_means(self._terms[columns], self.mean[columns], factor)
        for function in np.unique(which):
            own = which == function
            information[own] += X[:, own].T @ (X * exposure[:, function, which])
        return information

    def influence(self, time_factors: list[np.ndarray]) -> np.ndarray:
        return np.array([self._influence(factor) for factor in time_factors])

    def _influence(self, time_factor: np.ndarray) -> np.ndarray:
        model, sets, tail = self.model, self.model.sets, self.model.sets.tail
        X, factor = model.rows, scale_rows(time_factor, model.factor)
        mean, drift, *spared = (a.T for a in self._moments(model.X, self._plain_mean.T))
        hazard, drift = scale_rows(self._hazard, factor), drift * factor
        influence, own = np.zeros(X.shape), X[sets.failed] - mean[sets.slot]
        if spared:
            spread = scale_rows(self._discount[sets.slot], X[sets.failed]) - spared[0][sets.slot]
            own += scale_rows(self._event_risk / sets.weight[sets.failed], spread)
        influence[sets.failed] = own * factor[sets.slot]
        by_row = np.zeros((0 if tail is None else len(tail.rows), X.shape[1]))
        by_pair = np.zeros((0 if tail is None else len(tail.pairs), X.shape[1]))
        for part, pieces in self._blocks():
            for rows, risk, kept, pairs in pieces:
                x, weight = X[rows], sets.weight[rows]
                terms = x * (risk.T @ hazard[part]) - risk.T @ drift[part]
                influence[rows] -= terms
                if pairs is not None:
                    by_row[kept] += scale_rows(weight, terms)
                    spread = hazard[part] * (risk @ scale_rows(weight, x))
                    spread -= scale_rows(risk @ weight, drift[part])
                    by_pair[pairs[pairs >= 0]] = spread[pairs >= 0]
        influence = np.ascontiguousarray(influence.T)
        if tail is not None:
            tail.add_influence(influence, by_row.T, by_pair.T)
        return influence
