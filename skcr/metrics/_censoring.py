"""Read what censoring depends on, and judge the weights that a model of it gives."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._design import read_design
from skcr._input import Table, as_list, as_series, is_frame, warn
from skcr._numerics.core import divide
from skcr._numerics.curves import RiskTable
from skcr.outcomes import Outcome


def read_censoring(censoring: Any, outcome: Outcome) -> np.ndarray:
    """Give the table `censoring` as numbers, (n, q)."""
    if outcome.delayed:
        raise ValueError(
            "`censoring=` cannot allow for delayed entry. Leave it out, and score within the "
            "groups that censoring depends on."
        )
    if isinstance(censoring, str):
        raise ValueError(f"censoring must be a table, as in X[[{censoring!r}]], and not a name.")
    if not is_frame(censoring) and np.ndim(censoring) == 1:
        censoring = as_series(censoring, "censoring").to_frame()
    try:
        return read_design(Table(BaseEstimator(), censoring, reset=True))[1].X
    except ValueError as error:
        raise ValueError(f"`censoring` is read as a model's X is. {error}") from None


def censoring_columns(X: Any, columns: Any) -> Any:
    """Give the `columns` of X that a scorer's `censoring` names."""
    if columns is None:
        return None
    table = Table(BaseEstimator(), X, reset=True)
    positions = [table.position(column, "censoring") for column in as_list(columns)]
    return pd.DataFrame({table.names[k]: table.column(k) for k in positions})


def review_censoring(
    table: RiskTable, weight: np.ndarray, sample_weight: np.ndarray, passed: int, time: float
) -> None:
    """Warn where the weights `weight` at `time`, after `passed` of the table's times, mislead."""
    seen = weight > 0
    inverse = weight[seen] / sample_weight[seen]
    effective = inverse.sum() ** 2 / (inverse @ inverse)
    events, censored, at_risk = (
        a[:passed] for a in (table.failures, table.counts[0], table.at_risk)
    )
    # Those who fail at a time cannot be censored at it, yet the Cox model counts them at risk.
    overlooked = (divide(censored, at_risk - events) - censored / at_risk).sum()
    cure = "Choose an earlier time, or give `censoring` fewer or less extreme columns."
    if effective < len(inverse) / 2 and inverse.max() > max(
        10 * np.median(inverse), inverse.sum() / 100
    ):
        warn(
            f"A few censoring weights dominate at time {time:g}: the {len(inverse)} subjects with "
            f"a known outcome count as {effective:.0f}, and one carries "
            f"{weight.max() / weight.sum():.0%} of the score. {cure}"
        )
    elif overlooked > 0.02:
        warn(
            f"So many events and censorings share their times that the weights of `censoring=` "
            f"are up to {overlooked:.0%} too small by time {time:g}. Put the censorings just "
            "after the events, as in `time + 1e-6 * censored`."
        )
    elif abs(weight.sum() - 1) > max(0.03, 3 * np.sqrt(1 / effective - 1 / len(weight) + 1e-12)):
        warn(
            f"The censoring weights at time {time:g} add up to {weight.sum():.0%} of the subjects: "
            f"some kinds are never followed that long, or the Cox model does not fit. {cure}"
        )
