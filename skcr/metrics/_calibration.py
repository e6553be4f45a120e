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
from skcr._numerics.core import Index, as_counts, count_through, is_after, quantile, split_rows
from skcr._numerics.curves import AalenJohansenFit, RiskTable
from skcr.inference import about
from skcr.metrics._truth import Truth


def subset_table(truth: Truth, rows: Index, horizon: float) -> RiskTable | None:
    """Count some rows, as the cause against all others; None if none is followed to `horizon`."""
    outcome, weight = truth.outcome.take(rows), truth.table.weight
    status = np.where(outcome.status == truth.code, 1, 2 * (outcome.status > 0))
    table = RiskTable(
        outcome.time, status, 2, None if weight is None else weight[rows], outcome.entry
    )
    return None if is_after(horizon, table.times[-1]) and table.survival[-1] > 0 else table


def _observe(truth: Truth, rows: Index, horizon: float, level: float) -> np.ndarray:
    """Give the Aalen-Johansen estimate of some rows, its standard error and its limits."""
    if (table := subset_table(truth, rows, horizon)) is None:
        return np.full(4, np.nan)
    fit, at = AalenJohansenFit.of(table, "aalen", n_causes=1), np.array([horizon])
    risk, variance = fit.estimate(0, at)
    error = np.sqrt(variance)
    if (model := truth.censoring) is not None:
        subset = rows, table, int(count_through(table.times, horizon))
        risk = np.array([model.risk_within(*subset)])
        error = np.array([np.linalg.norm(model.influence_within(*subset))])
    return np.concatenate([risk, error, *fit.limits(0, at, risk, error, level)])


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
    censoring : array-like of shape (n_samples, n_columns), default=None
        What censoring depends on, for a Cox model of it. None assumes that it depends on nothing.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    DataFrame of shape (n_bins, 6)
        Columns `predicted` (the bin's mean), `observed`, `std_error`, `lower`, `upper`
        and `n` (its rows). A bin not followed to `horizon` is NaN, with a warning.
    """
    check_number("n_bins", n_bins, 1, MAX_GROUPS, whole=True)
    truth = Truth(y, cause, sample_weight, "calibration_curve", censoring=censoring)
    at = as_horizon(horizon)
    predicted = truth.read(risk, "risk", None, probability=True)[:, 0]
    counts = None if truth.table.weight is None else as_counts(truth.weight)
    edges = quantile(predicted, np.arange(1, n_bins) / n_bins, counts)
    if len(values := pd.unique(predicted)) <= n_bins:
        edges = np.sort(values)
    bins = [r for r in split_rows(np.searchsorted(edges, predicted)) if predicted[r].size]
    if censoring is not None:
        # This judges the weights.
        truth.horizons(np.array([at]))
    found = [_observe(truth, rows, at, level) for rows in bins]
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
    return about(table, truth.cause)
