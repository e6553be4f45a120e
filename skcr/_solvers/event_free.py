"""Upper limits for a regressor's curves before the first event, where resampling gives 0."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcr._design import Rows
from skcr._input import count_rows
from skcr._numerics.core import Stored, bin_sum, centred_product, divide, is_after, zero_event_bound
from skcr._sample import Sample

_STEPS = 10


@dataclass(frozen=True)
class EventFree(Stored, stored_as="event-free"):
    """How many subjects were watched until each cause's first event in each stratum.

    That is at `end` (K, strata), or else follow-up ends there. `size` (K, strata, steps) counts
    them at equal steps from `origin`, each by its ratio exp((x - center)'coef).
    """

    origin: float
    end: np.ndarray
    size: np.ndarray
    center: np.ndarray
    coef: np.ndarray

    @classmethod
    def of(cls, sample: Sample, codes: list[int], coef: np.ndarray) -> Self:
        """Count for the statuses `codes`, whose fixed terms have `coef` (K, p)."""
        outcome, X, n = sample.outcome, sample.rows.X, len(sample.row)
        stratum = np.zeros(n, dtype=np.intp) if sample.rows.group is None else sample.rows.group
        entry = np.zeros(n) if outcome.entry is None else outcome.entry
        weight = np.ones(n) if sample.weight is None else sample.weight
        shape, seen = (len(codes), sample.n_strata), outcome.last_seen
        result = cls(entry.min(), np.zeros(shape), np.zeros((*shape, _STEPS)), X.mean(axis=0), coef)
        for k, (code, end) in enumerate(zip(codes, result.end)):
            np.maximum.at(end, stratum, seen)
            np.minimum.at(end, stratum[outcome.status == code], seen[outcome.status == code])
            ratio = result._ratio(X, k)
            for step in range(_STEPS):
                time = (result.origin + (end - result.origin) * (step + 1) / _STEPS)[stratum]
                # After a competing event a subject is known to stay free of this cause.
                own = weight * (entry < time) * (~is_after(time, seen) | (outcome.status > 0))
                total, risk, square = (
                    bin_sum(stratum, own * factor, shape[1]) for factor in (1, ratio, weight)
                )
                result.size[k, :, step] = divide(total * risk, square)
        so_far = result.size.cumsum(axis=2) / np.arange(1, _STEPS + 1)
        return replace(result, size=np.minimum.accumulate(np.minimum(result.size, so_far), axis=2))

    def _ratio(self, X: np.ndarray, k: int) -> np.ndarray:
        p = self.coef.shape[1]
        return np.exp(np.clip(centred_product(X[:, :p], self.center[:p], self.coef[k]), -50, 50))

    def bound(self, rows: Rows, times: np.ndarray, cause: int, level: float) -> np.ndarray:
        """Give the risks (n, T) that would have left everybody event-free by chance."""
        k = min(cause, len(self.coef) - 1)
        stratum = np.zeros(count_rows(rows.X), dtype=np.intp) if rows.group is None else rows.group
        span = np.maximum(self.end[k, stratum, None] - self.origin, 1e-300)
        share = np.clip(times - self.origin, 0, span) / span
        step = np.maximum(np.ceil(share * _STEPS - 1e-9).astype(np.intp) - 1, 0)
        size = self.size[k, stratum[:, None], step] / self._ratio(rows.X, k)[:, None]
        return zero_event_bound(size, level) * (share > 0) * (span > 1e-300)
