"""Sums of a regressor's coefficients, with their limits."""

import numpy as np
from sklearn.base import BaseEstimator

from skcr._input import Label, preview
from skcr.inference._tables import coefficient_rows
from skcr.outcomes import cause_position


def coefficient_block(model: BaseEstimator, cause: Label, horizon: float) -> int:
    """Find the row of `coef_` that is about a cause; with slopes by time, about the `horizon`."""
    kind, rows = coefficient_rows(model) if model.coef_.ndim == 2 else ("cause", [model.cause_])
    if kind != "time":
        return cause_position(cause, rows)
    cause_position(cause, [model.cause_])
    if not (same := np.isclose(model.times_, horizon)).any():
        raise ValueError(
            f"The model has slopes at times {preview(rows, 10)}. Give one as `horizon`."
        )
    return int(same.argmax())


def coefficient_sums(
    model: BaseEstimator, weights: np.ndarray, block: int, level: float | None
) -> np.ndarray:
    """Give the effects `weights` (k, p) @ one `block` of `coef_`, and their limits; (3, k).

    They are ratios where the model has those, and NaN where they need a term without an estimate.
    """
    p, used = weights.shape[1], weights != 0
    unknown = (used & ~np.atleast_2d(model.estimable_)[block]).any(axis=1)
    estimate, margin = (
        np.where(unknown, np.nan, weights @ np.atleast_2d(model.coef_)[block]),
        np.nan,
    )
    if level is not None:
        own = len(model.covariance_) - model.coef_.size + block * p + np.arange(p)
        table, covariance = model.summary(level).iloc[own], model.covariance_[np.ix_(own, own)]
        # The table's own limits say whether the critical value is z or t.
        critical = ((table["upper"] - table["coef"]) / table["std_error"]).to_numpy()
        variance = ((weights @ np.nan_to_num(covariance)) * weights).sum(axis=1)
        margin = np.where(used, critical, 0).max(axis=1) * np.sqrt(np.maximum(variance, 0))
    found = np.array([estimate, estimate - margin, estimate + margin])
    return np.exp(np.clip(found, -50, 50)) if model.ratio_name_ else found
