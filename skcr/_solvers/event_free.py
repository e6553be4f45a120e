"""Upper limits for a regressor's curves before the first event, where other limits are 0."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcr._design import Rows
from skcr._input import count_rows
from skcr._numerics.core import Stored, bin_sum, divide, is_after, zero_event_bound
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
        center = np.ravel(X[:: 1 + n // 1000].mean(axis=0))
        result = cls(entry.min(), np.zeros(shape), np.zeros((*shape, _STEPS)), center, coef)
        last = np.zeros(sample.n_strata)
        np.maximum.at(last, stratum, seen)
        for k, (code, end, ratio) in enumerate(zip(codes, result.end, result._ratios(X))):
            end[:] = last
            events = np.flatnonzero(outcome.status == code)
            np.minimum.at(end, stratum[events], seen[events])
            # After a competing event a subject is known to stay free of this cause.
            some = (entry > result.origin) | ((seen < end[stratum]) & (outcome.status == 0))
            values = weight, weight * ratio, weight**2
            always = [bin_sum(stratum, own * ~some, shape[1]) for own in values]
            part = np.flatnonzero(some)
            for step in range(_STEPS):
                time = (result.origin + (end - result.origin) * (step + 1) / _STEPS)[stratum[part]]
                watched = ~is_after(time, seen[part]) | (outcome.status[part] > 0)
                rows = part[watched & (entry[part] < time)]
                total, risk, square = (
                    base + bin_sum(stratum[rows], own[rows], shape[1])
                    for base, own in zip(always, values)
                )
                result.size[k, :, step] = divide(total * risk, square)
        so_far = result.size.cumsum(axis=2) / np.arange(1, _STEPS + 1)
        return replace(result, size=np.minimum.accumulate(np.minimum(result.size, so_far), axis=2))

    def _ratios(self, X: np.ndarray) -> np.ndarray:
        p = self.coef.shape[1]
        linear = self.coef @ (X if p == X.shape[1] else X[:, :p]).T
        return np.exp(np.clip(linear - (self.coef @ self.center[:p])[:, None], -50, 50))

    def bound(self, rows: Rows, times: np.ndarray, cause: int, level: float) -> np.ndarray:
        """Give the risks (n, T) that would have left everybody event-free by chance."""
        k = min(cause, len(self.coef) - 1)
        stratum = np.zeros(count_rows(rows.X), dtype=np.intp) if rows.group is None else rows.group
        span = np.maximum(self.end[k, stratum, None] - self.origin, 1e-300)
        share = np.clip(times - self.origin, 0, span) / span
        step = np.maximum(np.ceil(share * _STEPS - 1e-9).astype(np.intp) - 1, 0)
        size = self.size[k, stratum[:, None], step] / self._ratios(rows.X)[k, :, None]
        return zero_event_bound(size, level) * (share > 0) * (span > 1e-300)
