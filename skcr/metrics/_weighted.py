"""Exact times: what is known of each subject at a horizon, and the weight that it carries."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from skcr._checks import (
    check_censoring_ignores_risk,
    check_censoring_weights,
    check_score_followed,
)
from skcr._input import (
    collect_notes,
    in_replicate,
    take_rows,
)
from skcr._numerics.core import (
    Index,
    count_through,
    divide,
    is_after,
    prepend,
    read_step,
    round_off,
)
from skcr._numerics.curves import RiskTable, pseudo_values, weight_influence
from skcr._numerics.hazards import CensoringModel
from skcr._sample import Sample
from skcr.metrics._snapshot import Snapshot
from skcr.metrics._truth import Masses, Truth


class Horizons(NamedTuple):
    """Who counts at each of T times. All fields have shape (T,).

    A subject whose position among the distinct times is below `reached` has left.
    One is event-free if its position is `free_from` or more and its entry is at most
    `entered_by`; it then weighs `share` times its sample weight.
    """

    reached: np.ndarray
    free_from: np.ndarray
    entered_by: np.ndarray
    share: np.ndarray
    defined: np.ndarray

    def one(self, k: int) -> "Horizons":
        """Keep the k-th time."""
        return Horizons(*(field[k : k + 1] for field in self))


class WeightedTruth(Truth):
    """Exact times, with their inverse-probability-of-censoring weights.

    The weights add to 1 at each time. A subject with an event carries its jump of the
    Aalen-Johansen curve, and the event-free share what is left. Without delayed entry
    this is 1 / (n G(T-)) and 1 / (n G(t)), with G the Kaplan-Meier curve of censoring.

    With `censoring`, a table of covariates, G comes from a Cox model on them instead.
    """

    def _allow_for(self, covariates: np.ndarray | None) -> None:
        outcome, weight = self.outcome, self.weight if self.weighted else None
        self._covariates = covariates
        entry = outcome.entry if covariates is None else None
        self.table = table = RiskTable(outcome.time, outcome.status, self._n_causes, weight, entry)
        self.is_event, self.is_case = outcome.status > 0, outcome.status == self.code
        self.censoring = None if covariates is None else CensoringModel(table, covariates)
        if self.censoring is None:
            mass = table.mass[table.position]
        else:
            mass = self.censoring.inverse(table.position) / table.at_risk[0]
        self.event_weight = self.weight * mass * self.is_event

    def resample(self, counts: np.ndarray) -> tuple[Self, np.ndarray]:
        other, rows = copy(self), np.flatnonzero(counts)
        other.outcome, other.weighted = self.outcome.take(rows), True
        other.weight = self.weight[rows] * counts[rows]
        other._allow_for(take_rows(self._covariates, rows))
        return other, rows

    def review(self, risk: np.ndarray, times: ArrayLike) -> None:
        at = np.atleast_1d(np.asarray(times, dtype=float))
        k = int(np.where(is_after(at, self.table.times[-1]), -np.inf, at).argmax())

        def weights() -> tuple[np.ndarray, np.ndarray]:
            (case,), (weight,) = self.weights(self.horizons(at[k : k + 1]), slice(None))
            return case, weight

        if self.censoring is not None and not in_replicate():
            # Faulty weights have their own warning, and one fault gives one.
            with collect_notes() as notes:
                weights()
            if any(note.failed for note in notes):
                return
        sample, own = Sample.of(self.outcome, self.table.weight), risk.reshape(len(risk), -1)[:, k]
        check_censoring_ignores_risk(
            sample, self.table, self.code, own, at[k], weights, self.censoring
        )

    def snapshots(self, times: np.ndarray) -> Iterator[tuple[int, Snapshot]]:
        at = self.horizons(times)
        for k in np.flatnonzero(at.defined).tolist():
            yield k, WeightedSnapshot(self, at.one(k), times[k])

    def masses(self, times: np.ndarray, averaged: bool = False) -> tuple[np.ndarray, Masses]:
        at = self.horizons(times)
        return at.defined, partial(self.weights, at)

    def horizons(self, times: np.ndarray) -> Horizons:
        """Work out who counts at each time, warning of times that cannot be scored."""
        table, m = self.table, len(self.table.times)
        reached, entered_by = count_through(table.times, times), times + round_off(times)
        survival = prepend(1.0, table.survival)[reached]
        free = np.append(table.at_risk, 0.0)[reached]
        if table.entry is not None:
            order = np.argsort(table.entry)
            entered = np.searchsorted(table.entry[order], entered_by, side="right")
            gone = prepend(0, np.cumsum(np.bincount(table.position)))[reached]
            present = prepend(0.0, np.cumsum(self.weight[order]))[entered]
            present -= prepend(0.0, np.cumsum(table.counts.sum(axis=0)))[reached]
            # While nobody is under observation, the next risk set stands in.
            following = np.nextafter(np.append(table.times, np.inf)[reached], 0)
            entered_by = np.where(entered > gone, entered_by, following)
            free = np.where(entered > gone, present, free)
        # Where follow-up ends by design, those censored then are the event-free.
        at_end = (reached == m) & ~is_after(times, table.times[-1])
        free = np.where(at_end, table.counts[0, -1], free)
        defined = (free > 0) | (survival == 0)
        check_score_followed(times[~defined], table.times[-1])
        at = Horizons(reached, reached - at_end, entered_by, divide(survival, free), defined)
        if self.censoring is not None and defined.any() and not in_replicate():
            last = at.one(int(np.where(defined, times, -np.inf).argmax()))
            weight = self.weights(last, slice(None))[1][0]
            passed, time = last.free_from[0], times[defined].max()
            check_censoring_weights(table, weight, self.weight, passed, time, self.censoring)
        return at

    def weights(self, at: Horizons, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Say which rows are cases at each time, and give their weights; both (T, rows)."""
        position, entry = self.table.position[rows], self.table.entry
        failed = (position < at.reached[:, None]) & self.is_event[rows]
        free = position >= at.free_from[:, None]
        if entry is not None:
            free &= entry[rows] <= at.entered_by[:, None]
        share = at.share[:, None]
        if self.censoring is not None:
            share = self.censoring.inverse(at.free_from[:, None], rows) / self.table.at_risk[0]
        weight = free * (share * self.weight[rows])
        np.copyto(weight, self.event_weight[rows], where=failed)
        return failed & self.is_case[rows], weight

    def subset_table(self, rows: Index, horizon: float) -> RiskTable | None:
        """Count some rows, as the cause against all others; None if none is followed so long."""
        outcome, weight = self.outcome.take(rows), self.table.weight
        status = np.where(outcome.status == self.code, 1, 2 * (outcome.status > 0))
        table = RiskTable(
            outcome.time, status, 2, None if weight is None else weight[rows], outcome.entry
        )
        return None if is_after(horizon, table.times[-1]) and table.survival[-1] > 0 else table


class WeightedSnapshot(Snapshot):
    """Cases are 1, and W is the censoring weight. The time must be `defined` in `at`."""

    truth: WeightedTruth

    def __init__(self, truth: WeightedTruth, at: Horizons, time: float) -> None:
        self.truth, self.at, self.time = truth, at, time
        (self.case,), (self.weight,) = truth.weights(at, slice(None))
        self.failed = (truth.table.position < at.reached[0]) & truth.is_event
        self.found, self.free = self.case, ~self.failed & (self.weight > 0)
        self.delayed = truth.outcome.delayed and truth.censoring is None

    @cached_property
    def share(self) -> np.ndarray:
        weight = self.weight if self.delayed else self.truth.weight
        return weight / weight.sum()

    def influence(self, slope: np.ndarray) -> np.ndarray:
        truth, table = self.truth, self.truth.table
        if truth.censoring is None:
            return weight_influence(table, slope, self.failed, self.free, self.at.reached[0])
        passed = np.where(self.failed, table.position, self.at.free_from[0])
        return slope - self.share * slope.sum() + truth.censoring.influence(slope, passed)

    @cached_property
    def response(self) -> tuple[np.ndarray, np.ndarray]:
        """Pseudo-values, or with delayed entry the known outcomes with weights W."""
        if self.delayed:
            return self.case.astype(float), self.weight
        if self.truth.censoring is not None:
            # The jackknife to first order, so that a model that finds nothing changes nothing.
            slope = self.weight / self.weight.sum() * (self.case - self.observed)
            return self.observed + self.influence(slope) / self.share, self.share
        values = pseudo_values(self.truth.table, self.truth.code, np.array([self.time]), False)
        return next(values), self.share

    def response_influence(self, terms: np.ndarray) -> np.ndarray:
        return self.influence(terms) if self.delayed else terms

    def risk_within(self, rows: np.ndarray) -> float:
        if (table := self.truth.subset_table(rows, self.time)) is None:
            return np.nan
        if (model := self.truth.censoring) is not None:
            return model.risk_within(rows, table, int(count_through(table.times, self.time)))
        if self.delayed:
            return float(divide(self.weight[rows] @ self.case[rows], self.weight[rows].sum()))
        return float(read_step(table.times, table.incidence(1), np.array(self.time)))
