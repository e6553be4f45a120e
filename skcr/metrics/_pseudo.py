"""Intervals and life tables: pseudo-values stand in for whether each subject is a case."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skcr._checks import (
    check_entered,
    check_follow_up_ignores_risk,
    check_followed,
    check_groups_followed,
    without,
)
from skcr._input import check_result_size
from skcr._numerics.core import as_counts, divide, is_after, quantile
from skcr._sample import Sample, Span
from skcr.inference import IntervalValues, compute_pseudo_values, scorable
from skcr.metrics._snapshot import Snapshot
from skcr.metrics._truth import Masses, Truth
from skcr.outcomes import LifeTable


class _Values:
    """The pseudo-values of a `sample`, within its censoring groups, and the `factor` of each.

    With delayed entry, the factors turn the sample into the population that it was drawn from.
    """

    def __init__(self, sample: Sample, cause: int, life_table: LifeTable | None) -> None:
        self.sample, self._cause, self._life_table = sample, cause, life_table
        self._kept: dict[tuple[bytes, bool], np.ndarray] = {}
        self.factor, self._curves = np.ones(len(sample.row)), None
        if life_table is None:
            self._curves = IntervalValues(
                Sample.of(sample.outcome, sample.weight, sample.censoring_group)
            )
            if sample.outcome.staggered:
                factor = self._curves.source()
                self.factor = np.where(np.abs(factor) < 1e-6, 1e-6, factor)

    def __call__(self, times: np.ndarray, ranked: bool = False) -> np.ndarray:
        """Give the values, (T, n). The last few are kept, since resamples ask for them again.

        Those of intervals are shrunk a little. A score of ranks that is near 1 has so small an
        error that this shows, so for those that are `ranked` it is undone.
        """
        if (key := (times.tobytes(), ranked)) not in self._kept:
            check_result_size(len(self.factor), len(times))
            self._kept = dict(list(self._kept.items())[-2:]) | {key: self._compute(times, ranked).T}
        return self._kept[key]

    @cached_property
    def _gain(self) -> np.ndarray | float:
        return 1.0 if self._curves is None else self._curves.gain(self._cause)

    def _compute(self, times: np.ndarray, ranked: bool) -> np.ndarray:
        if self._curves is None:
            own = self.sample
            what = times, self._cause, False, self._life_table, own.weight, own.censoring_group
            # A time that cannot be scored has its own warning.
            with without(*[check_followed] * (own.censoring_group is None)):
                return compute_pseudo_values(own.outcome, *what)
        curve, influence = self._curves.read(times, self._cause, False)
        influence /= (self.factor * self._gain if ranked else self.factor)[:, None]
        return np.add(curve, influence, out=influence)

    def determined(self, times: np.ndarray) -> np.ndarray:
        """Mark the times at which the data say who is a case.

        Before the first visits they never do, however small the error of the curve is there.
        """
        if self._curves is None:
            return np.ones(len(times), dtype=bool)
        seen = times >= self._curves.first_found(self._cause)
        return seen & self._curves.determined(times, self._cause)

    def review(self, times: np.ndarray, area: bool) -> None:
        """Judge whether intervals say enough of some times, or of the `area` up to them."""
        outcome, group = self.sample.outcome, self.sample.censoring_group
        if self._curves is None or not len(times):
            return
        if outcome.delayed:
            check_entered(Span.of(self.sample), times, None)
        if group is not None:
            check_groups_followed(outcome, group, times.max())
        self._curves.review(times, self._cause, area)


class PseudoTruth(Truth):
    """An outcome whose cases are not known one by one, even among those who are followed.

    A subject's pseudo-value has the mean, given the covariates, of being a case. So it takes that
    place in every score that is linear in it. With `censoring`, the values are made within groups
    that are alike in their follow-up and visits.
    """

    def __init__(self, *arguments: Any, life_table: LifeTable | None) -> None:
        self._life_table = life_table
        super().__init__(*arguments)

    def _allow_for(self, covariates: np.ndarray | None) -> None:
        if self._life_table is not None and self.outcome.staggered:
            raise ValueError(
                "A relative outcome with delayed entry cannot be scored. Score the patients who "
                "are followed from their diagnosis, whose `entry` is 0."
            )
        sample = Sample.of(self.outcome, self.weight if self.weighted else None)
        sample = sample if covariates is None else sample.alike_in(covariates)
        self.values = _Values(sample, self.code - 1, self._life_table)
        self._among: np.ndarray | slice = slice(None)

    @property
    def share(self) -> np.ndarray:
        """The weights W, which add to 1."""
        weight = self.weight * self.values.factor[self._among]
        return weight / weight.sum()

    def cases(self, times: np.ndarray) -> np.ndarray:
        """Give the pseudo-values, (T, n)."""
        return self.values(times)[:, self._among]

    def ranked(self, times: np.ndarray) -> np.ndarray:
        """Give those for the AUC and the concordance, (T, n)."""
        return self.values(self._within(times), ranked=True)[:, self._among]

    def path(self, horizon: float, count: int) -> np.ndarray:
        """Give about `count` times up to `horizon`, between which there are equally many cases."""
        outcome, end = self.outcome, self._within(np.array([horizon]))
        found = self.found(horizon)
        within = np.linspace(outcome.time[found], outcome.last_seen[found], 7)
        ends = np.append(within, end)
        counts = np.append(np.tile(as_counts(self.weight)[found], len(within)), 1)
        inner = quantile(ends, np.arange(count) / count, counts)
        return np.unique(np.append(np.minimum(inner, end), end))

    def found(self, time: float) -> np.ndarray:
        """Mark who most likely was a case by a time. With a life table, it is all who died."""
        code = 1 if self.outcome.kind == "relative" else self.code
        return (self.outcome.status == code) & ~is_after(self.outcome.midpoint, time)

    def defined(self, times: np.ndarray, averaged: bool = False) -> np.ndarray:
        """Mark the times that can be scored, and judge them; or only what is `averaged` of them."""
        defined = scorable(self.values.sample.outcome, times)
        if isinstance(self._among, slice):
            own = np.sort(times[defined])
            self.values.review(own[-1:] if averaged else own, averaged)
        return defined

    def resample(self, counts: np.ndarray) -> tuple[Self, np.ndarray]:
        # As in the errors of the other scores, the values stay as they are.
        other, rows = copy(self), np.flatnonzero(counts)
        other.outcome, other.weight = self.outcome.take(rows), self.weight[rows] * counts[rows]
        other._among = rows
        return other, rows

    def masses(self, times: np.ndarray, averaged: bool = False) -> tuple[np.ndarray, Masses]:
        defined = self.defined(times, averaged)
        cases, share = self.cases(np.where(defined, self._within(times), 0)), self.share
        return defined, lambda rows: (cases[:, rows], share[None, rows])

    def _within(self, times: np.ndarray) -> np.ndarray:
        """Curves are flat before time 0, and once nobody is left."""
        return np.clip(times, 0, self.values.sample.outcome.last_seen.max() + self.outcome.grace)

    def snapshots(self, times: np.ndarray) -> Iterator[tuple[int, Snapshot]]:
        defined, masses = self.masses(times)
        cases, (share,) = masses(slice(None))
        for k in np.flatnonzero(defined).tolist():
            yield k, PseudoSnapshot(self, times[k], cases[k], share)

    def review(self, risk: np.ndarray, times: ArrayLike) -> None:
        at, sample = np.atleast_1d(np.asarray(times, dtype=float)), self.values.sample
        late = is_after(at, sample.outcome.last_seen.max() + sample.outcome.grace)
        k = int(np.where(late, -np.inf, at).argmax())
        if late[k] or at[k] <= 0:
            return

        def within(own: Sample) -> tuple[np.ndarray, np.ndarray]:
            values = self.values if own is sample else _Values(own, self.code - 1, self._life_table)
            values.review(at[k : k + 1], False)
            return values(at[k : k + 1])[0], own.share * values.factor

        check_follow_up_ignores_risk(sample, risk.reshape(len(risk), -1)[:, k], at[k], within)


class PseudoSnapshot(Snapshot):
    """Cases are pseudo-values, which are taken to be independent."""

    truth: PseudoTruth

    def __init__(
        self, truth: PseudoTruth, time: float, case: np.ndarray, weight: np.ndarray
    ) -> None:
        self.truth, self.time, self.case, self.weight = truth, time, case, weight
        outcome, self.found = truth.outcome, truth.found(time)
        ended = (outcome.status > 0) & ~is_after(outcome.midpoint, time)
        self.free = ~ended & ~is_after(time, outcome.last_seen + outcome.grace)

    @property
    def share(self) -> np.ndarray:
        return self.weight

    @property
    def ranked(self) -> np.ndarray:
        relative = self.truth.outcome.kind == "relative"
        return self.case if relative else self.truth.ranked(np.array([self.time]))[0]

    @property
    def response(self) -> tuple[np.ndarray, np.ndarray]:
        return self.case, self.weight

    @property
    def mixed(self) -> bool:
        return bool(self.found.any() and 1e-9 < self.observed < 1 - 1e-9)

    def influence(self, slope: np.ndarray) -> np.ndarray:
        return slope - self.weight * slope.sum()

    def risk_within(self, rows: np.ndarray) -> float:
        return float(divide(self.weight[rows] @ self.case[rows], self.weight[rows].sum()))
