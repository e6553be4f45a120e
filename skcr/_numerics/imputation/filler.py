"""Fill the gaps of new rows from their other columns, without their outcome."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from skcr._numerics.core import Stored
from skcr._numerics.imputation.conditional import Conditional, choose
from skcr._numerics.imputation.scale import Scale

_MOST_PREDICTORS, _SWEEPS, _MEAN_SWEEPS = 20, 8, 40


@dataclass(frozen=True)
class Filler(Stored, stored_as="filler"):
    """For each column its scale, its model, and which of all columns' features predict it."""

    scales: list[Scale]
    models: list[Conditional]
    predictors: list[np.ndarray]

    @classmethod
    def of(
        cls, scales: list[Scale], values: np.ndarray, bins: np.ndarray, weight: np.ndarray
    ) -> Self:
        """Learn from completed `values` (p, n), and their `bins`."""
        parts = [scale.read(own) for scale, own in zip(scales, values)]
        owner = np.repeat(np.arange(len(parts)), [len(own) for own in parts])
        features = np.vstack([np.empty((0, len(weight))), *parts])
        likeness = np.abs((features * weight) @ features.T) / weight.sum()
        models, predictors = [], []
        for k, scale in enumerate(scales):
            others, scores = (
                np.flatnonzero(owner != k),
                scale.features[: None if scale.nominal else 1],
            )
            own = likeness[np.flatnonzero(owner == k)[: len(scores)]][:, others].max(
                axis=0, initial=0
            )
            count = min(_MOST_PREDICTORS, len(weight) // 30)
            predictors.append(np.sort(others[np.argsort(-own, kind="stable")[:count]]))
            start = Conditional.start(scores, scale.shares, len(predictors[k]))
            models.append(start.fitted(features[predictors[k]], bins[k], weight, near=0.05)[0])
        return cls(scales, models, predictors)

    def draws(self, values: np.ndarray, count: int) -> Iterator[np.ndarray]:
        """Yield `count` completions of `values` (p, n), which have NaN for gaps.

        All rows use the same quantiles, evenly spread over the draws and in mirrored pairs. So a
        row's result is a quadrature, and the same whatever rows come with it.
        """
        missing, rng, half = np.isnan(values), np.random.default_rng(0), (count + 1) // 2
        order = rng.permuted(np.tile(np.arange(half), (_SWEEPS, len(values), 1)), axis=2)
        order = np.where(rng.random(order.shape) < 0.5, order, count - 1 - order)
        levels = (np.concatenate([order, count - 1 - order], axis=2) + 0.5) / count
        ends = np.cumsum([0, *(len(scale.features) for scale in self.scales)])
        start = np.nan_to_num(np.vstack([s.read(own) for s, own in zip(self.scales, values)]))
        several = missing & (missing.sum(axis=0) > 1)

        def sweep(features: np.ndarray, open_: np.ndarray) -> Iterator[tuple]:
            for k in np.flatnonzero(open_.any(axis=1)):
                rows = np.flatnonzero(open_[k])
                yield k, rows, self.models[k].logits(features[np.ix_(self.predictors[k], rows)])

        # Gaps that go together would take many draws to get to where they belong.
        for _ in range(_MEAN_SWEEPS):
            for k, rows, logits in sweep(start, several):
                start[ends[k] : ends[k + 1], rows] = self.scales[k].features @ softmax(
                    logits, axis=0
                )
        for draw in range(count):
            filled, features = values.copy(), start.copy()
            for done in range(_SWEEPS):
                # A lone gap needs only the last sweep.
                for k, rows, logits in sweep(features, missing if done == _SWEEPS - 1 else several):
                    bins = choose(logits, levels[done, k, draw])
                    filled[k, rows] = self.scales[k].centres[bins]
                    features[ends[k] : ends[k + 1], rows] = self.scales[k].features[:, bins]
            yield filled
