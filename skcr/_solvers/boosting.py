"""Boost each cause's hazard from a Cox start, stopping on held-out subjects."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator, clone

from skcr._design import Rows
from skcr._input import take_rows
from skcr._numerics.boosting import (
    Exposed,
    Records,
    Tamer,
    binned_curves,
    fit_drift,
    grouped_baselines,
    log_drift,
    poisson_gain,
    rank_edges,
    ranks,
    ridge_starts,
)
from skcr._numerics.core import Stored, blocks, read_step
from skcr._numerics.hazards import RiskSets
from skcr._resampling import deal_subjects, run_jobs
from skcr._sample import Sample

# With fewer events, the held-out folds cannot tell a gain from luck.
_FEWEST_EVENTS = 50
# A held-out gain in log-likelihood below this is no better than chance.
_LUCK = 2.0
_BASELINE_STEPS, _MANY_RECORDS = 60, 100_000
# Effects change fastest at first, so the bins end at this power of even shares of the events.
_EARLY = 2

# Models whose factors multiply.
Stages = list[BaseEstimator]


def _features(X: np.ndarray, linear: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return np.column_stack([X, linear, bins.astype(np.float32)])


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

    def factor(self, X: np.ndarray, Z: np.ndarray, n_bins: int) -> np.ndarray:
        """Average the folds on the log scale, (n, bins), from the trees' X and the start's Z."""
        linear = np.clip(Z @ self.coef.T - self.shift, -30, 30)
        total = np.repeat(linear.sum(axis=1, keepdims=True), n_bins, axis=1)
        rows, bins = np.divmod(np.arange(total.size), n_bins)
        for own, stages in zip(ranks(self.edges, linear.T), self.trees):
            features = _features(X[rows], own[rows], bins) if stages else None
            for stage in stages:
                total += np.log(stage.predict(features)).reshape(-1, n_bins)
        drift = 0.0 if self.drift is None else log_drift(Z, self.drift)
        return np.exp(total / len(self.trees) + drift)


@dataclass(frozen=True)
class BoostedFit(Stored, stored_as="boosted"):
    """All causes' `hazards`, in bins between `cuts`. Curves are built in the steps of `grid`."""

    tamer: Tamer
    cuts: np.ndarray
    grid: np.ndarray
    hazards: list[BoostedHazard]

    def _baseline(self, times: np.ndarray) -> np.ndarray:
        return np.array([read_step(own.times, own.hazard, times) for own in self.hazards])

    def curves(self, X: np.ndarray, times: np.ndarray, cause: int | None) -> np.ndarray:
        """Give a cause's curves, or the survival for None, as (n, T)."""
        result = np.empty((len(X), len(times)))
        for rows in blocks(len(X), len(self.grid) + len(times) + X.shape[1], cells=2**20):
            both = self.tamer.ranks(X[rows]), self.tamer(X[rows])
            factor = np.array([own.factor(*both, len(self.cuts) + 1) for own in self.hazards])
            result[rows] = binned_curves(factor, self.cuts, self.grid, self._baseline, times, cause)
        return result


def _grow(
    template: BaseEstimator,
    features: np.ndarray,
    failed: np.ndarray,
    exposure: np.ndarray,
    held_out: np.ndarray,
) -> tuple[Stages, int]:
    """Add stages while the `held_out` records gain; give those kept, and the rounds run.

    Each stage is a model of its own, whose exposures hold the earlier ones' factors. A warm start
    would run all earlier trees again.
    """
    (X, d, e), (X_test, d_test, e_test) = (
        (features[m], failed[m], exposure[m]) for m in (~held_out, held_out)
    )
    # scikit-learn cannot bin a column that is empty in its own subsample of 200,000.
    X[:, (~np.isnan(X)).sum(axis=0) <= len(X) // 10_000] = 0
    stages: Stages = []
    gains, rounds = [0.0], 0
    while d.any() and rounds < template.max_iter and len(stages) < np.argmax(gains) + 2:
        if stages:
            e = e * stages[-1].predict(X)
        # Each stage bins the records again, so the stages grow.
        size = min(template.max_iter - rounds, max(5, rounds // 2))
        stage = clone(template).set_params(
            max_iter=size, random_state=template.random_state + rounds
        )
        stages.append(stage.fit(X, d / e, sample_weight=e))
        factor = stage.predict(X_test)
        gains.append(gains[-1] + poisson_gain(d_test, e_test, factor))
        e_test, rounds = e_test * factor, rounds + size
    return stages[: np.argmax(gains)] if max(gains) > _LUCK else [], rounds


@dataclass(frozen=True)
class BoostingSolver:
    """Fit a `BoostedFit` with `n_folds` folds, where `trees` has the settings of each model."""

    trees: BaseEstimator
    n_bins: int
    n_folds: int
    n_jobs: int | None
    seed: int
    verbose: int

    def __call__(self, sample: Sample, n_levels: np.ndarray) -> tuple[BoostedFit, np.ndarray]:
        """Fit a sample that is sorted by time. Also gives the rounds run, (causes, folds)."""
        outcome, X, K = sample.outcome, sample.rows.X, len(sample.outcome.causes)
        if sample.weight is not None:
            sample = replace(sample, weight=sample.weight / sample.weight.mean())
        cuts, steps = _quantiles(sample, self.n_bins, _EARLY), _quantiles(sample, _BASELINE_STEPS)
        grid = np.union1d(np.append(cuts, steps), outcome.time[outcome.status > 0].max())
        tamer = Tamer.of(X, n_levels)
        categorical = np.append(n_levels > 0, [False, False])
        template = clone(self.trees).set_params(categorical_features=categorical)
        Z = tamer(X)
        sample = replace(sample, rows=Rows(tamer.ranks(X)))
        fold = deal_subjects(sample, self.n_folds, self.seed)
        starts, missed = _starts(sample, Z, fold)
        records = Records(outcome.time, outcome.entry, cuts, missed)
        jobs = [
            partial(_boost, template, self.seed + f, sample, records, start, Z, fold == f, f, k + 1)
            for k, start in enumerate(starts)
            for f in range(self.n_folds)
        ]
        trees, rounds, drifts = zip(*run_jobs(jobs, self.n_jobs, self.verbose, "Boosting"))
        parts = (trees[k * self.n_folds : (k + 1) * self.n_folds] for k in range(K))
        means = np.reshape(drifts, (K, self.n_folds, -1, len(cuts) + 1)).mean(axis=1)
        hazards = [
            replace(start, trees=list(own), drift=drift if drift.any() else None)
            for start, own, drift in zip(starts, parts, means)
        ]
        return BoostedFit(tamer, cuts, grid, hazards), np.reshape(rounds, (K, -1))


def _quantiles(sample: Sample, count: int, power: float = 1.0) -> np.ndarray:
    """Cut the event times into about `count` parts, at event times. A `power` of 1 is evenly."""
    times = sample.outcome.time[sample.outcome.status > 0]
    return np.unique(times[(np.arange(1, count) ** power * len(times) / count**power).astype(int)])


def _starts(
    sample: Sample, Z: np.ndarray, fold: np.ndarray
) -> tuple[list[BoostedHazard], np.ndarray]:
    """Fit the folds' Cox models, and one baseline a cause to their held-out predictions.

    Also gives the share of its last step that each subject missed.
    """
    outcome, every, found = sample.outcome, np.arange(len(Z)), []

    def sets_of(event: np.ndarray, rows: np.ndarray) -> RiskSets:
        weight, entry = take_rows(sample.weight, rows), take_rows(outcome.entry, rows)
        return RiskSets(outcome.time[rows], event[rows], weight, entry=entry, efron=True)

    for k in range(len(outcome.causes)):
        event = outcome.status == k + 1
        coef = ridge_starts(Z, partial(sets_of, event), fold, event)
        linear = Z @ coef.T
        shift = linear.mean(axis=0)
        own = np.clip((linear - shift)[every, fold], -30, 30)
        found.append((sets_of(event, every), coef, shift, own))
    risk, causes = np.exp([own for *_, own in found]), [sets for sets, *_ in found]
    jumps, missed = grouped_baselines(outcome.time, outcome.status > 0, risk, causes)
    return [
        BoostedHazard(sets.times, np.cumsum(jump), coef, shift, rank_edges(own), [])
        for (sets, coef, shift, own), jump in zip(found, jumps)
    ], missed


def _boost(
    template: BaseEstimator,
    seed: int,
    sample: Sample,
    records: Records,
    start: BoostedHazard,
    Z: np.ndarray,
    held_out: np.ndarray,
    f: int,
    code: int,
) -> tuple[Stages, int, np.ndarray]:
    """Fit one cause without one fold of the subjects. Gives its trees, rounds run and drift."""
    event, drift = sample.outcome.status == code, np.zeros((1 + Z.shape[1], records.n_bins))
    if event.sum() < _FEWEST_EVENTS or not event[held_out].any() or not template.max_iter:
        return [], 0, drift
    linear = np.clip(Z @ start.coef[f] - start.shift[f], -30, 30)
    exposure = records.exposure(start.times, start.hazard)
    ended = event[records.subject] & records.last
    # In large data, a sample of the many records without an event tells nearly as much as all.
    chance = np.where(ended, 1.0, np.clip(_MANY_RECORDS / len(ended), 0.2, 1))
    used = np.flatnonzero(
        (exposure > 0) & (np.random.default_rng(seed).random(len(ended)) < chance)
    )
    who = records.subject[used]
    weight = (1.0 if sample.weight is None else sample.weight[who]) / chance[used]
    failed, exposure = (
        weight * ended[used],
        weight * np.exp(linear[who]) * exposure[used],
    )
    exposed, test = Exposed(who, records.bin[used], failed, exposure), held_out[who]
    found = fit_drift(Z, exposed.take(~test), records.n_bins)
    factor = exposed.factor(Z, found)
    if poisson_gain(failed[test], exposure[test], factor[test]) > _LUCK:
        drift, exposure = found, exposure * factor
    features = _features(sample.rows.X[who], ranks(start.edges, linear)[who], records.bin[used])
    # The penalty is in expected events, and damps the leaves that hold few of them.
    penalty = float(np.clip(event.sum() / 20, 20, 100))
    trees = clone(template).set_params(random_state=seed, l2_regularization=penalty)
    return *_grow(trees, features, failed, exposure, test), drift
