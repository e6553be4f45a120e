"""One cause's drift and trees without one fold of the subjects, who say when to stop."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from skcr._numerics.boosting import Exposed, Records, fit_drift, poisson_gain, ranks
from skcr._sample import Sample
from skcr._solvers.boosting_start import FoldColumns, Start

# With fewer events, the held-out folds cannot tell a gain from luck.
_FEWEST_EVENTS = 50
# A held-out gain in log-likelihood below this is no better than chance.
_LUCK = 2.0
_MANY_RECORDS = 100_000

# Models whose factors multiply.
Stages = list[BaseEstimator]


def tree_features(X: np.ndarray, linear: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Put the start's rank and the bin after the ranks of X."""
    return np.column_stack([X, linear, bins.astype(np.float32)])


class Boosted(NamedTuple):
    """A fold's model, the `rounds` that were run for it, and its held-out log-likelihood."""

    coef: np.ndarray
    shift: float
    drift: np.ndarray
    trees: Stages
    rounds: int = 0
    value: float = 0.0


def _grow(
    template: BaseEstimator,
    features: np.ndarray,
    failed: np.ndarray,
    exposure: np.ndarray,
    held_out: np.ndarray,
) -> tuple[Stages, int, float]:
    """Add stages while the `held_out` records gain; give those kept, the rounds run and the gain.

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
    kept = int(np.argmax(gains)) if max(gains) > _LUCK else 0
    return stages[:kept], rounds, gains[kept]


@dataclass(frozen=True)
class FoldBooster:
    """Boosts a sorted `sample` by `fold`, where `template` has the settings of each model."""

    template: BaseEstimator
    seed: int
    sample: Sample
    records: Records
    columns: FoldColumns
    fold: np.ndarray

    def __call__(self, start: Start, f: int) -> Boosted:
        """Fit the cause of a `start` without the fold `f`."""
        coef, shift, event = start.coef[f], start.shift[f], start.event
        if (
            event.sum() < _FEWEST_EVENTS
            or not event[self.fold == f].any()
            or not self.template.max_iter
        ):
            return Boosted(coef, shift, np.zeros((1 + len(coef), self.records.n_bins)), [])
        exposed, Z = self._exposed(start, f), self.columns.terms(f)
        whole = self._boost(start, f, exposed, Z, coef, shift)
        free = coef * (self.columns.tamer.term_signs(start.signs) == 0)
        if (free == coef).all():
            return whole
        # Monotone trees can add to a slope but never take from it, as a threshold or an interaction
        # would need. So they also try without the start's slopes, from as many expected events.
        totals = [
            exposed.exposure @ np.exp(np.clip(Z @ own - shift, -30, 30))[exposed.subject]
            for own in (free, coef)
        ]
        bare = self._boost(start, f, exposed, Z, free, shift + np.log(totals[0] / totals[1]))
        best = bare if bare.value > whole.value + _LUCK else whole
        return best._replace(rounds=max(bare.rounds, whole.rounds))

    def _exposed(self, start: Start, f: int) -> Exposed:
        """Give the records to learn from, with their exposure to the baseline."""
        records, weight = self.records, self.sample.weight
        exposure = records.exposure(start.times, start.hazard)
        ended = start.event[records.subject] & records.last
        # In large data, a sample of the many records without an event tells nearly as much as all.
        chance = np.where(ended, 1.0, np.clip(_MANY_RECORDS / len(ended), 0.2, 1))
        drawn = np.random.default_rng(self.seed + f).random(len(ended)) < chance
        used = np.flatnonzero((exposure > 0) & drawn)
        who = records.subject[used]
        weight = (1.0 if weight is None else weight[who]) / chance[used]
        return Exposed(who, records.bin[used], weight * ended[used], weight * exposure[used])

    def _boost(
        self, start: Start, f: int, exposed: Exposed, Z: np.ndarray, coef: np.ndarray, shift: float
    ) -> Boosted:
        """Add drift and trees to the linear predictor Z `coef` - `shift`."""
        who, failed, n_bins = exposed.subject, exposed.failed, self.records.n_bins
        linear, test = np.clip(Z @ coef - shift, -30, 30), self.fold[who] == f
        exposure, signs = np.exp(linear[who]) * exposed.exposure, start.signs
        term_signs = self.columns.tamer.term_signs(signs)
        training = exposed._replace(exposure=exposure).take(~test)
        drift = fit_drift(Z, training, n_bins, coef, term_signs)
        factor = exposed.factor(Z, drift)
        if poisson_gain(failed[test], exposure[test], factor[test]) > _LUCK:
            exposure = exposure * factor
        else:
            drift = np.zeros_like(drift)
        value = poisson_gain(
            failed[test], exposed.exposure[test], (exposure / exposed.exposure)[test]
        )
        X = self.columns.ranks(f)
        features = tree_features(X[who], ranks(start.edges, linear)[who], exposed.bin)
        # The penalty is in expected events, and damps the leaves that hold few of them.
        penalty = float(np.clip(start.event.sum() / 20, 20, 100))
        trees = clone(self.template).set_params(
            random_state=self.seed + f, l2_regularization=penalty
        )
        if signs.any():
            # The start's rank moves with the constrained columns, so it is constrained too.
            trees.set_params(monotonic_cst=np.r_[signs, int((coef * term_signs).any()), 0])
        stages, rounds, gain = _grow(trees, features, failed, exposure, test)
        return Boosted(coef, shift, drift, stages, rounds, value + gain)
