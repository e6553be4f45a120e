"""Compare predicted with observed risk, in bins of predicted risk."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import MAX_GROUPS, as_horizon, check_number, warn
from skcr._numerics.core import Index, as_counts, is_after, quantile, split_rows
from skcr._numerics.curves import AalenJohansenFit, RiskTable
from skcr.inference import about
from skcr.metrics._truth import Truth


def _observe(truth: Truth, rows: Index, horizon: np.ndarray, level: float) -> np.ndarray:
    """Give the Aalen-Johansen estimate of some rows, its standard error and its limits."""
    outcome, weight = truth.outcome.take(rows), truth.table.weight
    # The cause against all others is enough.
    status = np.where(outcome.status == truth.code, 1, 2 * (outcome.status > 0))
    table = RiskTable(
        outcome.time, status, 2, None if weight is None else weight[rows], outcome.entry
    )
    if is_after(horizon, table.times[-1]) and table.survival[-1] > 0:
        return np.full(4, np.nan)
    fit = AalenJohansenFit.of(table, "aalen", n_causes=1)
    risk, variance = fit.estimate(0, horizon)
    error = np.sqrt(variance)
    return np.concatenate([risk, error, *fit.limits(0, horizon, risk, error, level)])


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
    found = [_observe(truth, rows, np.array([at]), level) for rows in bins]
    observed, std_error, lower, upper = np.transpose(found)
    if np.isnan(observed).any():
        warn(
            f"The observed risk is undefined (NaN) in {np.isnan(observed).sum()} bin(s), "
            f"where nobody is followed to time {at:g}. Use fewer bins or an earlier horizon."
        )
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
