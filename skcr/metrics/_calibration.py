"""Compare predicted with observed risk, in bins of predicted risk."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import MAX_GROUPS, as_horizon, check_number, warn
from skcr._numerics.core import (
    Index,
    as_counts,
    count_through,
    is_after,
    log_log_limits,
    prepend,
    quantile,
    split_rows,
)
from skcr._numerics.curves import RiskTable, incidence_variance
from skcr.metrics._truth import Truth


def _observe(truth: Truth, rows: Index, horizon: float) -> tuple[float, float]:
    """Give the Aalen-Johansen estimate of some rows, and its standard error."""
    outcome, weight = truth.outcome.take(rows), truth.table.weight
    table = RiskTable(
        outcome.time,
        outcome.status,
        len(truth.table.counts) - 1,
        None if weight is None else weight[rows],
        outcome.entry,
    )
    if is_after(horizon, table.times[-1]) and table.survival[-1] > 0:
        return np.nan, np.nan
    reached = count_through(table.times, horizon)
    variance = incidence_variance(table, truth.code, "aalen")
    estimate = prepend(0.0, table.incidence(truth.code))[reached]
    return min(estimate, 1.0), np.sqrt(prepend(0.0, variance)[reached])


def calibration_curve(
    y: Any,
    risk: ArrayLike,
    horizon: float,
    n_bins: int = 10,
    *,
    cause: Any = None,
    sample_weight: ArrayLike | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the observed risk by Aalen-Johansen within bins of predicted risk.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`.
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
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    DataFrame of shape (n_bins, 6)
        Columns `predicted` (the bin's mean), `observed`, `std_error`, `lower`, `upper`
        and `n` (its rows). A bin not followed to `horizon` is NaN, with a warning.
    """
    check_number("n_bins", n_bins, 1, MAX_GROUPS, whole=True)
    truth, at = Truth(y, cause, sample_weight, "calibration_curve"), as_horizon(horizon)
    predicted = truth.read(risk, "risk", 1, probability=True)[:, 0]
    counts = None if truth.table.weight is None else as_counts(truth.weight)
    edges = quantile(predicted, np.arange(1, n_bins) / n_bins, counts)
    if len(values := pd.unique(predicted)) <= n_bins:
        edges = np.sort(values)
    bins = [r for r in split_rows(np.searchsorted(edges, predicted)) if predicted[r].size]
    observed, std_error = np.array([_observe(truth, rows, at) for rows in bins]).T
    if np.isnan(observed).any():
        warn(
            f"The observed risk is undefined (NaN) in {np.isnan(observed).sum()} bin(s), "
            f"where nobody is followed to time {at:g}. Use fewer bins or an earlier horizon."
        )
    lower, upper = log_log_limits(observed, std_error, level)
    return pd.DataFrame(
        {
            "predicted": [np.average(predicted[r], weights=truth.weight[r]) for r in bins],
            "observed": observed,
            "std_error": std_error,
            "lower": lower,
            "upper": upper,
            "n": [predicted[rows].size for rows in bins],
        }
    )
