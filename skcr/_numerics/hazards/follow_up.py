"""What the end and the start of follow-up depend on, and groups within which they hardly do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from skcr._numerics.core import (
    Index,
    as_counts,
    as_dense,
    blocks,
    run_starts,
    standardize,
)
from skcr._numerics.hazards.problem import HazardProblem, HazardSolution
from skcr._numerics.hazards.risk_sets import RiskSets
from skcr._numerics.hazards.screening import clear_products, event_counts, residual_z, score_z

# The powers of n^(1/3) that give the number of bands of each index.
_POWERS = ((), (1,), (0.75, 0.5), (0.6, 0.45, 0.3))
# The most columns, and groups, whose products are screened; and the most products that are used.
_CROSSED, _PRODUCTS = 20, 10


def rank_bands(
    index: np.ndarray, weight: np.ndarray | None, group: np.ndarray | None, count: np.ndarray
) -> np.ndarray:
    """Cut each `group` at quantiles of `index` into its `count` bands, coded 0, 1, ... over all.

    Equal values stay together, and if a group has no more values than bands, each is one.
    """
    order = np.argsort(index)
    if group is not None:
        order = order[np.argsort(group[order], kind="stable")]
    own = np.zeros(len(order), dtype=np.intp) if group is None else group[order]
    starts = run_starts(index[order]) | run_starts(own)
    value, own = np.cumsum(starts) - 1, own[starts]
    sizes = np.bincount(value, None if weight is None else weight[order])
    totals = np.bincount(own, sizes)
    middle = np.cumsum(sizes) - sizes / 2 - (np.cumsum(totals) - totals)[own]
    # The shift keeps a cut from falling exactly on a value.
    band = np.floor(count[own] * middle / totals[own] + 1e-7)
    new = run_starts(band) | run_starts(own) | (np.bincount(own)[own] <= count[own])
    codes = np.empty(len(order), dtype=np.intp)
    codes[order] = (np.cumsum(new) - 1)[value]
    return codes


def _index(X: np.ndarray, center: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Unlike a matrix product, this gives equal rows exactly equal values."""
    index = np.zeros(len(X))
    for rows in blocks(*X.shape):
        for column, middle, slope in zip(X[rows].T, center, coef):
            index[rows] += (column - middle) * slope
    return index


def _ranked(X: np.ndarray, order: np.ndarray, sets: RiskSets) -> tuple[HazardSolution, np.ndarray]:
    """Fit a Cox model. Only its ranking is used, so it may well be on its way to infinity."""
    solution = HazardProblem(standardize(X[order]), sets).solve(None, 6, 1e-3)
    return solution, _index(X, solution.problem.center, solution.coef)


@dataclass(frozen=True)
class Observation:
    """When each row leaves, whether it is `censored` then, and any `entry`, weight and group."""

    time: np.ndarray
    censored: np.ndarray
    entry: np.ndarray | None = None
    weight: np.ndarray | None = None
    group: np.ndarray | None = None

    def processes(self) -> Iterator[tuple[np.ndarray, RiskSets]]:
        """Yield some rows in order, with their risk sets of censoring; then of entry, backwards."""
        every = [(self.time, self.censored, self.entry)]
        if self.entry is not None:
            every.append((-self.entry, self.entry > self.entry.min(), -self.time))
        for time, event, entry in every:
            order = np.argsort(time)
            order = order if entry is None else order[(time > entry)[order]]
            if self.group is not None:
                order = order[np.argsort(self.group[order], kind="stable")]
            if event[order].any():
                weight, late, group = (
                    None if own is None else own[order] for own in (self.weight, entry, self.group)
                )
                yield order, RiskSets(time[order], event[order], weight, entry=late, stratum=group)

    def dependence(self, Z: np.ndarray) -> np.ndarray:
        """Give how clearly each standardised column (p, n) predicts censoring or entry, as |z|."""
        found = [np.abs(score_z(Z, *process)) for process in self.processes()]
        return np.max([np.zeros(Z.shape[0]), *found], axis=0)

    def _crossed(self, Z: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Choose columns to multiply, by their `z`, and add marks of a few groups.

        Also gives each one's position in Z, or -1 for a group.
        """
        chosen, count = np.arange(Z.shape[0]), 0 if self.group is None else self.group.max() + 1
        if len(chosen) > _CROSSED:
            Z = Z[chosen := np.argsort(-z, kind="stable")[:_CROSSED]]
        if not 1 < count <= _CROSSED // 2:
            return as_dense(Z), chosen
        marks = standardize(
            1.0 * (np.asarray(self.group)[:, None] == np.arange(count)[int(count == 2) :])
        )[0]
        return np.vstack([as_dense(Z), marks]), np.append(chosen, np.full(len(marks), -1))

    def screen(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the `dependence`, and the pairs of columns (k, 2) whose product clearly predicts.

        A column is paired with itself for a U shape, or for a direction that differs by group.
        """
        z, pairs = np.zeros(Z.shape[0]), [np.empty((0, 2), dtype=np.intp)]
        for process in self.processes():
            counts = event_counts(Z.shape[1], *process)
            z = np.maximum(z, np.abs(residual_z(Z, *counts)))
            crossed, source = self._crossed(Z, z)
            found = source[clear_products(crossed, *counts)]
            found = found[found[:, 0] >= 0]
            pairs.append(np.where(found < 0, found[:, :1], found))
        return z, np.concatenate(pairs)

    def _with_products(
        self, X: np.ndarray, order: np.ndarray, sets: RiskSets, index: np.ndarray
    ) -> np.ndarray:
        """Add to X the products of its columns that still predict, beside a Cox model's `index`."""
        Z = standardize(X)[0]
        crossed = self._crossed(Z, np.zeros(len(Z)))[0]
        seen, expected, weight = event_counts(len(X), order, sets, index)
        pairs = clear_products(crossed, seen, expected, weight, self._unit)[:_PRODUCTS]
        return (
            np.column_stack([X, *(crossed[j] * crossed[k] for j, k in pairs)]) if len(pairs) else X
        )

    @property
    def _unit(self) -> float | None:
        """The weight of one row, if all weights are small multiples of it, as repeats would be."""
        if self.weight is None:
            return 1.0
        counts = as_counts(self.weight)
        whole = (counts == counts.round()).all() and counts.mean() <= 8
        return float(self.weight[0] / counts[0]) if whole else None

    def roots(self) -> np.ndarray:
        """Give the cube root of each group's size. Whole weights count as rows, up to eight."""
        group = np.zeros(len(self.time), dtype=np.intp) if self.group is None else self.group
        size = np.bincount(group)
        if self.weight is not None:
            size = np.minimum(np.bincount(group, as_counts(self.weight)), 8 * size)
        return np.maximum(np.cbrt(size + 1e-6), 1)

    def indices(self, X: np.ndarray) -> list[np.ndarray]:
        """Give up to three sums (n,) of the columns of X (n, q) that follow-up depends on.

        They are the linear predictors of Cox models of censoring and of entry, with any clear
        products of columns; and then the way in which those change with time: under a closing date
        and drop-out, early and late censoring depend on different columns. Those that predict
        nothing are left out, unless all do.
        """
        found, clear, changes = [], [], []
        for order, sets in self.processes():
            columns: Index = slice(None)
            if X.shape[1] > (most := max(min(len(sets.failed) // 10, 50), 3)):
                # So many columns would learn the censoring times by heart.
                z = np.abs(score_z(standardize(X)[0], order, sets))
                columns = np.argsort(-z)[: np.clip((z > 2.5).sum(), 1, most)]
            own = as_dense(X[:, columns])
            solution, index = _ranked(own, order, sets)
            # Bands of one column allow for any shape, as does a ranking that is all but perfect.
            simple = own.shape[1] == 1 or np.subtract(*np.quantile(index, [0.75, 0.25])) > 6
            if not simple and (wider := self._with_products(own, order, sets, index)) is not own:
                solution, index = _ranked(own := wider, order, sets)
            found.append(index)
            unit = self._unit or sets.weight @ sets.weight / sets.weight.sum()
            problem = solution.problem
            (least, limit), point = chdtri(own.shape[1], [0.05, 0.001]) * unit, solution.found.point
            if 2 * (point.value - problem.null_value) > least:
                clear.append(found[-1])
                # The score test of Grambsch and Therneau (1994), on the ranks of the times.
                ranks = np.empty(len(sets.times))
                events = sets.events[by_time := np.argsort(sets.times, kind="stable")]
                ranks[by_time] = (np.cumsum(events) - events / 2) / events.sum() - 0.5
                score = point.residuals @ ranks * problem.scale
                step = solution.inverse_information() @ score
                if solution.free.sum() > 1 and 12 * score @ step > limit:
                    changes.append(_index(own, problem.center, step))
        return (clear + changes)[:3] or found[:1]

    def groups(self, X: np.ndarray) -> np.ndarray | None:
        """Cut each group at quantiles of one of the `indices` after another.

        A single index gives n^(1/3) bands, so that the bias falls faster than the errors do.
        """
        group, indices, root = self.group, self.indices(X), self.roots()
        for index, power in zip(indices, _POWERS[len(indices)]):
            finer = rank_bands(index, self.weight, group, np.floor(root**power))
            parent = np.zeros(finer.max() + 1, dtype=np.intp)
            parent[finer] = 0 if group is None else group
            group, root = finer, root[parent]
        return group
