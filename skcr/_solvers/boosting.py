"""Boost each cause's hazard from a Cox start, stopping on held-out subjects."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from skcr._design import Rows
from skcr._numerics.boosting import (
    ManyLevels,
    Tamer,
    binned_curves,
    log_drift,
    on_one_clock,
    ranks,
    trend_z,
)
from skcr._numerics.core import Stored, blocks, read_step
from skcr._resampling import deal_subjects, run_jobs
from skcr._sample import Sample
from skcr._solvers.boosting_folds import Boosted, FoldBooster, Stages, tree_features
from skcr._solvers.boosting_start import FoldColumns, Start, add_effects, fit_starts

_BASELINE_STEPS = 60
# Effects change fastest at first, so the bins end at this power of even shares of the events.
_EARLY = 2
# A row's level is encoded without its own one of this many parts of the subjects.
_PARTS = 10


@dataclass(frozen=True)
class BoostedHazard(Stored, stored_as="boosted hazard"):
    """One cause's cumulative `hazard` at its event `times`, and its factor in each fold.

    A fold has the start `coef` (folds, p), less a `shift` (folds,), and stages of trees. The trees
    see that start's rank among `edges`. The `drift` (1 + p, bins) is the mean of the folds'.
    """

    times: np.ndarray
    hazard: np.ndarray
    coef: np.ndarray
    shift: np.ndarray
    edges: np.ndarray
    trees: list[Stages]
    drift: np.ndarray | None = None

    @classmethod
    def of(cls, start: Start, folds: list[Boosted]) -> Self:
        """Gather the `folds` that were boosted from a `start`."""
        coef, shift, drifts, trees, *_ = zip(*folds)
        drift = np.mean(drifts, axis=0)
        linear = np.array(coef), np.array(shift), start.edges
        return cls(start.times, start.hazard, *linear, list(trees), drift if drift.any() else None)

    def factor(self, X: np.ndarray, Z: np.ndarray, n_bins: int) -> np.ndarray:
        """Average the folds on the log scale, (n, bins), from the trees' X and the start's Z."""
        linear = np.clip(Z @ self.coef.T - self.shift, -30, 30)
        total = np.repeat(linear.sum(axis=1, keepdims=True), n_bins, axis=1)
        rows, bins = np.divmod(np.arange(total.size), n_bins)
        for own, stages in zip(ranks(self.edges, linear.T), self.trees):
            features = tree_features(X[rows], own[rows], bins) if stages else None
            for stage in stages:
                total += np.log(stage.predict(features)).reshape(-1, n_bins)
        drift = 0.0 if self.drift is None else log_drift(Z, self.drift)
        return np.exp(total / len(self.trees) + drift)


@dataclass(frozen=True)
class BoostedFit(Stored, stored_as="boosted"):
    """All causes' `hazards`, in bins between `cuts`. Curves are built in the steps of `grid`.

    With `one_clock`, all hazards keep pace within a step. Methods take an X that `levels` has
    encoded.
    """

    tamer: Tamer
    cuts: np.ndarray
    grid: np.ndarray
    hazards: list[BoostedHazard]
    levels: ManyLevels | None = None
    one_clock: bool = False

    def encode(self, X: np.ndarray) -> np.ndarray:
        """Turn coded columns into those that the model was fitted to."""
        return X if self.levels is None else self.levels(X)

    def _baseline(self, times: np.ndarray) -> np.ndarray:
        def read(at: np.ndarray) -> np.ndarray:
            return np.array([read_step(own.times, own.hazard, at) for own in self.hazards])

        return on_one_clock(read, self.grid, times) if self.one_clock else read(times)

    def curves(self, X: np.ndarray, times: np.ndarray, cause: int | None) -> np.ndarray:
        """Give a cause's curves, or the survival for None, as (n, T)."""
        result = np.empty((len(X), len(times)))
        for rows in blocks(len(X), len(self.grid) + len(times) + X.shape[1], cells=2**20):
            both = self.tamer.ranks(X[rows]), self.tamer(X[rows])
            factor = np.array([own.factor(*both, len(self.cuts) + 1) for own in self.hazards])
            result[rows] = binned_curves(factor, self.cuts, self.grid, self._baseline, times, cause)
        return result


@dataclass(frozen=True)
class BoostingSolver:
    """Fit a `BoostedFit` with `n_folds` folds, where `trees` has the settings of each model."""

    trees: BaseEstimator
    n_bins: int
    n_folds: int
    n_jobs: int | None
    seed: int
    verbose: int
    one_clock: bool = False

    def __call__(
        self, sample: Sample, n_levels: np.ndarray, signs: np.ndarray
    ) -> tuple[BoostedFit, np.ndarray, np.ndarray]:
        """Fit a sample that is sorted by time, whose hazards keep the `signs` (causes, columns).

        Also gives the rounds run, (causes, folds), and the z score of the trend that the start
        leaves in each constrained column, (causes, columns).
        """
        outcome, X, K = sample.outcome, sample.rows.X, len(sample.outcome.causes)
        if sample.weight is not None:
            sample = replace(sample, weight=sample.weight / sample.weight.mean())
        cuts, steps = _quantiles(sample, self.n_bins, _EARLY), _quantiles(sample, _BASELINE_STEPS)
        grid = np.union1d(np.append(cuts, steps), outcome.time[outcome.status > 0].max())
        levels = ManyLevels.of(X, n_levels)
        coded = levels(X)
        tamer = Tamer.of(coded, levels.count(n_levels))
        columns = FoldColumns(tamer, tamer.ranks(coded), tamer(coded))
        # A resample's copies are known by their columns, so the dealing sees every level.
        seen = columns.X if coded is X else np.c_[columns.X, X[:, levels.columns]]
        sample = replace(sample, rows=Rows(seen))
        fold = deal_subjects(sample, self.n_folds, self.seed)
        starts, records = fit_starts(sample, columns, fold, signs, cuts)
        if len(levels.columns):
            counts = np.array([start.counts(records, sample.weight) for start in starts])
            part = deal_subjects(sample, _PARTS, self.seed + 1)
            levels, columns = add_effects(levels, columns, X, counts, fold, part)
        if levels.effects:
            starts, records = fit_starts(sample, columns, fold, signs, cuts)
        trends = np.zeros(signs.shape)
        for k in np.flatnonzero(signs.any(axis=1)):
            counts = starts[k].counts(records, sample.weight)
            for j in np.flatnonzero(signs[k]):
                trends[k, j] = trend_z(columns.X[:, j], counts[0], counts[1], sample.cluster)
        categorical = np.append(columns.tamer.n_levels > 0, [False, False])
        template = clone(self.trees).set_params(categorical_features=categorical)
        boost = FoldBooster(template, self.seed, sample, records, columns, fold)
        jobs = [partial(boost, start, f) for start in starts for f in range(self.n_folds)]
        found = run_jobs(jobs, self.n_jobs, self.verbose, "Boosting")
        folds = [found[k * self.n_folds : (k + 1) * self.n_folds] for k in range(K)]
        hazards = [BoostedHazard.of(*both) for both in zip(starts, folds)]
        many = levels if len(levels.columns) else None
        fit = BoostedFit(columns.tamer, cuts, grid, hazards, many, self.one_clock)
        return fit, np.reshape([own.rounds for own in found], (K, -1)), trends


def _quantiles(sample: Sample, count: int, power: float = 1.0) -> np.ndarray:
    """Cut the event times into about `count` parts, at event times. A `power` of 1 is evenly."""
    times = sample.outcome.time[sample.outcome.status > 0]
    return np.unique(times[(np.arange(1, count) ** power * len(times) / count**power).astype(int)])
