"""Compare predicted with observed risk, in bins of predicted risk."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import check_bins_followed
from skcr._input import (
    MAX_GROUPS,
    Label,
    OutcomeLike,
    TableLike,
    as_horizon,
    check_number,
    reviewed,
)
from skcr._numerics.core import (
    Index,
    as_counts,
    count_through,
    effective_count,
    mean_limits,
    quantile,
    split_rows,
)
from skcr._numerics.curves import AalenJohansenFit
from skcr.inference import about
from skcr.metrics._reading import read_truth
from skcr.metrics._snapshot import Snapshot
from skcr.metrics._weighted import WeightedTruth
from skcr.outcomes import LifeTable


def _observe(truth: WeightedTruth, rows: Index, horizon: float, level: float) -> np.ndarray:
    """Give the Aalen-Johansen estimate of some rows, its standard error and its limits."""
    if (table := truth.subset_table(rows, horizon)) is None:
        return np.full(4, np.nan)
    fit, at = AalenJohansenFit.of(table, "aalen", n_causes=1), np.array([horizon])
    risk, variance = fit.estimate(0, at)
    error = np.sqrt(variance)
    if (model := truth.censoring) is not None:
        subset = rows, table, int(count_through(table.times, horizon))
        risk = np.array([model.risk_within(*subset)])
        error = np.array([np.linalg.norm(model.influence_within(*subset))])
    return np.concatenate([risk, error, *fit.limits(0, at, risk, error, level)])


def _mean(now: Snapshot, rows: Index, level: float) -> np.ndarray:
    """Give the same from the mean of their pseudo-values."""
    own = now.truth.weight[rows]
    if (total := now.weight[rows].sum()) <= 0:
        return np.full(4, np.nan)
    share, values = now.weight[rows] / total, now.case[rows]
    error = np.array([np.linalg.norm(share * (values - share @ values))])
    risk = np.clip([share @ values], 0, 1)
    return np.concatenate([risk, error, *mean_limits(risk, error, effective_count(own), level)])


@reviewed
def calibration_curve(
    y: OutcomeLike,
    risk: ArrayLike,
    horizon: float,
    n_bins: int = 10,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    level: float = 0.95,
    life_table: LifeTable | None = None,
) -> pd.DataFrame:
    """Estimate the observed risk within bins of predicted risk.

    It is the Aalen-Johansen estimate, or for intervals and life tables the mean pseudo-value.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    risk : array-like of shape (n_samples,)
        The predicted probability of `cause` by `horizon`.
    horizon : float
        The time that the predictions are for.
    n_bins : int, default=10
        The number of bins of equal size. Equal predictions stay together, so there
        may be fewer.
    cause : label, default=None
        None is the first cause.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows.
    censoring : array-like of shape (n_samples, n_columns), default=None
        What censoring and visits depend on. None assumes that they depend on nothing.
    level : float, default=0.95
        The confidence level.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.

    Returns
    -------
    DataFrame of shape (n_bins, 6)
        Columns `predicted` (the bin's mean), `observed`, `std_error`, `lower`, `upper`
        and `n` (its rows). A bin not followed to `horizon` is NaN, with a warning.
    """
    check_number("n_bins", n_bins, 1, MAX_GROUPS, whole=True)
    truth = read_truth("calibration_curve", y, cause, sample_weight, censoring, life_table)
    at = as_horizon(horizon)
    predicted = truth.read(risk, "risk", None, probability=True)[:, 0]
    counts = as_counts(truth.weight) if truth.weighted else None
    edges = quantile(predicted, np.arange(1, n_bins) / n_bins, counts)
    if len(values := pd.unique(predicted)) <= n_bins:
        edges = np.sort(values)
    bins = [r for r in split_rows(np.searchsorted(edges, predicted)) if predicted[r].size]
    if isinstance(truth, WeightedTruth):
        if censoring is not None:
            # This judges the weights.
            truth.horizons(np.array([at]))
        found = [_observe(truth, rows, at, level) for rows in bins]
    else:
        truth.review(predicted, at)
        now = truth.snapshot(at)
        found = [_mean(now, rows, level) if now else np.full(4, np.nan) for rows in bins]
    observed, std_error, lower, upper = np.transpose(found)
    check_bins_followed(observed, at)
    table = pd.DataFrame(
        {
            "predicted": [np.average(predicted[r], weights=truth.weight[r]) for r in bins],
            "observed": observed,
            "std_error": std_error,
            "lower": lower,
            "upper": upper,
            "n": [predicted[rows].size for rows in bins],
        }
    )
    if not isinstance(truth, WeightedTruth):
        table.attrs["pseudo_values"] = True
    return about(table, truth.cause)
