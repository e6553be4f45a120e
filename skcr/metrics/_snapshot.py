"""The outcome at one horizon, and each subject's influence on what is computed from it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skcr._checks import check_pairs
from skcr._numerics.curves import pseudo_values, weight_influence
from skcr.metrics._truth import Horizons, Truth


class Snapshot:
    """The `truth` at one `time`, which must be `defined` in `at`.

    Attributes
    ----------
    case, weight : ndarray of shape (n,)
        Who has had the cause, and the censoring weights W.
    """

    def __init__(self, truth: Truth, at: Horizons, time: float) -> None:
        self.truth, self.at, self.time = truth, at, time
        (self.case,), (self.weight,) = truth.weights(at, slice(None))
        self.failed = (truth.table.position < at.reached[0]) & truth.is_event
        self.free = ~self.failed & (self.weight > 0)
        self.delayed = truth.outcome.delayed and truth.censoring is None

    @cached_property
    def observed(self) -> float:
        """The observed risk: without `censoring`, the Aalen-Johansen estimate."""
        return float(self.weight @ self.case / self.weight.sum())

    @cached_property
    def share(self) -> np.ndarray:
        """Each subject's share of the population. Late entrants are a selection from it."""
        weight = self.weight if self.delayed else self.truth.weight
        return weight / weight.sum()

    def influence(self, slope: np.ndarray) -> np.ndarray:
        """Give the subjects' influences on a score, from W x its derivative in each W."""
        truth, table = self.truth, self.truth.table
        if truth.censoring is None:
            return weight_influence(table, slope, self.failed, self.free, self.at.reached[0])
        passed = np.where(self.failed, table.position, self.at.free_from[0])
        return slope - self.share * slope.sum() + truth.censoring.influence(slope, passed)

    @cached_property
    def response(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and weights whose weighted mean, given the covariates, is the risk.

        They are pseudo-values, or with delayed entry the known outcomes with weights W.
        """
        if self.delayed:
            return self.case.astype(float), self.weight
        if self.truth.censoring is not None:
            # The jackknife to first order, so that a model that finds nothing changes nothing.
            slope = self.weight / self.weight.sum() * (self.case - self.observed)
            return self.observed + self.influence(slope) / self.share, self.share
        values = pseudo_values(self.truth.table, self.truth.code, np.array([self.time]), False)
        return next(values), self.share

    def response_influence(self, terms: np.ndarray) -> np.ndarray:
        """As `influence`, for an estimate with these sandwich `terms` in the `response`."""
        return self.influence(terms) if self.delayed else terms

    def undefined(self, metric: str) -> float:
        """Explain a score that is NaN for lack of cases or controls."""
        check_pairs(metric, self.truth.cause, self.time, bool(self.case.any()), controls=False)
        return np.nan

    @property
    def mixed(self) -> bool:
        """Whether there are both cases and controls."""
        return bool(self.case.any() and self.weight[~self.case].any())


def snapshots(truth: Truth, times: np.ndarray) -> Iterator[tuple[int, Snapshot]]:
    """Yield each time that can be scored, with its position. The others give a warning."""
    at = truth.horizons(times)
    for k in np.flatnonzero(at.defined).tolist():
        yield k, Snapshot(truth, at.one(k), times[k])


def snapshot(truth: Truth, time: float) -> Snapshot | None:
    """Give one time; None, with a warning, if it cannot be scored."""
    return dict(snapshots(truth, np.array([time]))).get(0)
