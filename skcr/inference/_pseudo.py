"""Pseudo-observations, of exact times, of intervals or from a life table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import (
    check_default_cause,
    check_entered,
    check_followed,
    check_groups_followed,
    check_score_followed,
    follow,
    review_sample,
)
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_query_times,
    as_weights,
    check_aligned,
    check_option,
    check_result_size,
    encode_groups,
    refuse_rows,
    reviewed,
)
from skcr._numerics.core import is_after, split_rows
from skcr._numerics.curves import AtRisk, RiskTable, pseudo_values
from skcr._numerics.registry import relative_pseudo_values
from skcr._sample import Sample, Span
from skcr.inference._interval_values import IntervalValues
from skcr.outcomes import (
    Kind,
    LifeTable,
    Outcome,
    cause_position,
    has_intervals,
    outcome_kind,
    parse_y,
)

MEASURES = ("incidence", "time_lost")


def pseudo_kind(y: OutcomeLike, life_table: LifeTable | None) -> Kind:
    """Say how to read y. Intervals that are all exact keep the exact jackknife."""
    kind = outcome_kind(life_table)
    return "interval" if kind == "exact" and has_intervals(y) else kind


def _refuse_staggered(outcome: Outcome) -> None:
    """Refuse entry that selects among the subjects."""
    if outcome.staggered:
        raise ValueError(
            "Pseudo-observations are not valid with delayed entry. Use "
            "FineGrayRegressor, CauseSpecificCoxRegressor or SieveCIFRegressor; with a life "
            "table, RelativeSurvivalCIF.summary or net_survival."
        )


def compute_pseudo_values(
    outcome: Outcome,
    times: np.ndarray,
    cause: int,
    area: bool,
    life_table: LifeTable | None,
    weight: np.ndarray | None = None,
    group: np.ndarray | None = None,
) -> np.ndarray:
    """Give pseudo-values (n, T) for the cause at position `cause`, from checked input."""
    _refuse_staggered(outcome)
    if outcome.delayed:
        check_entered(Span.of(Sample.of(outcome)), times, None)
    if group is not None:
        check_groups_followed(outcome, group, times.max())
    if outcome.kind == "interval":
        sample = Sample.of(outcome, weight, group)
        if group is None:
            check_followed(Span.of(sample), times.max())
        (curves := IntervalValues(sample)).review(times, cause, area)
        return np.add(*curves.read(times, cause, area))
    values = np.empty((len(times), len(outcome)))

    def tables() -> Iterator[tuple[np.ndarray | slice, RiskTable]]:
        for rows in split_rows(group):
            # Taking subjects in order of time keeps memory access sequential.
            order = np.arange(len(outcome))[rows][np.argsort(outcome.time[rows])]
            own = None if weight is None else weight[order]
            K = len(outcome.causes)
            table = RiskTable(outcome.time[order], outcome.status[order], K, own)
            if group is None:
                curve = table.times, table.survival, AtRisk.of(table)
                check_followed(Span.of_curves([curve], outcome.grace), times.max())
            yield order, table

    if life_table is None:
        for rows, table in tables():
            for target, column in zip(values, pseudo_values(table, cause + 1, times, area)):
                target[rows] = column
        return values.T
    with follow(outcome, life_table) as cohort:
        for rows, table in tables():
            columns = relative_pseudo_values(table, cohort.take(rows), cause == 0, times, area)
            for target, column in zip(values, columns):
                target[rows] = column
    return values.T


@reviewed
def pseudo_observations(
    y: OutcomeLike,
    times: ArrayLike,
    *,
    cause: Label = None,
    measure: str = "incidence",
    life_table: LifeTable | None = None,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> np.ndarray:
    """Compute exact jackknife pseudo-observations, in one pass.

    A subject's value is n x (the estimate) - (n - 1) x (the estimate without that
    subject). It stands in for the outcome that censoring may have hidden. For intervals
    it is the curve of `IntervalCIF` plus the subject's influence on it.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        From `make_y` or `make_interval_y` with at most one time of entry, or from
        `make_relative_y`.
    times : array-like of shape (n_times,)
        The times, in any order.
    cause : label, default=None
        None is the first cause. With a life table, "excess" or "population".
    measure : {"incidence", "time_lost"}, default="incidence"
        The cumulative incidence at each time, or the area under it up to then.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.
    groups : array-like of shape (n_samples,), default=None
        Compute the values within each group. Use it where censoring or visits differ by group.
    sample_weight : array-like of shape (n_samples,), default=None
        Positive weights. The values then come from the infinitesimal jackknife.

    Returns
    -------
    ndarray of shape (n_samples, n_times)
        Values may lie outside [0, 1].

    Examples
    --------
    >>> from skcr import make_y, pseudo_observations
    >>> y = make_y([1, 2, 3, 4], [1, 0, 1, 2])
    >>> pseudo_observations(y, [3]).round(3).ravel().tolist()
    [1.0, 0.5, 1.5, -0.5]
    """
    check_option("measure", measure, MEASURES)
    outcome = parse_y(y, accept=(pseudo_kind(y, life_table),), user="pseudo_observations")
    at = as_query_times(times, "times", outcome.days_per_unit)
    refuse_rows(np.isinf(at), "times is infinite", "Give finite times.")
    check_result_size(len(outcome), len(at))
    check_aligned(y=y, groups=groups, sample_weight=sample_weight)
    weight = as_weights(sample_weight, len(outcome))
    if weight is not None:
        refuse_rows(weight == 0, "sample_weight is 0", "Remove those rows.")
    group = None if groups is None else encode_groups(groups, "groups")[0]
    position = cause_position(cause, outcome.causes)
    if cause is None:
        check_default_cause(outcome.causes)
    review_sample(Sample.of(outcome, weight, group))
    return compute_pseudo_values(
        outcome, at, position, measure == "time_lost", life_table, weight, group
    )


def scorable(outcome: Outcome, times: np.ndarray) -> np.ndarray:
    """Mark the times at which pseudo-values can judge predictions, and warn of the others."""
    last = outcome.last_seen.max()
    defined = ~is_after(times, last + outcome.grace)
    defined |= outcome.status[outcome.last_seen == last].all()
    check_score_followed(times[~defined], last)
    return defined


def pseudo_score(
    model: BaseEstimator, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None, area: bool
) -> float:
    """Give minus the mean squared error of `model.predict` against pseudo-values of y."""
    table = getattr(model, "life_table", None)
    kind, horizon = pseudo_kind(y, table), np.array([model.horizon_])
    outcome = parse_y(y, accept=(kind,), user=f"{type(model).__name__}.score")
    check_aligned(X=X, y=y, sample_weight=sample_weight)
    predicted = np.broadcast_to(model.predict(X), len(outcome))
    weight = as_weights(sample_weight, len(outcome))
    if weight is not None:
        rows = np.flatnonzero(weight)
        outcome, predicted, weight = outcome.take(rows), predicted[rows], weight[rows]
    if not scorable(outcome, horizon)[0]:
        return np.nan
    if model.cause_ not in outcome.causes and not (
        outcome.labelled or isinstance(model.cause_, str)
    ):
        outcome = replace(outcome, causes=(*outcome.causes, model.cause_))
    cause = cause_position(model.cause_, outcome.causes)
    values = compute_pseudo_values(outcome, horizon, cause, area, table, weight)[:, 0]
    return -float(np.average((values - predicted) ** 2, weights=weight))
