"""A regression's curves, averaged within the groups of a fit that has no model."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import check_dated, check_entered, check_followed, without
from skcr._input import TableLike, as_weights, check_aligned, count_rows, take_rows
from skcr._numerics.core import blocks
from skcr._pipelines import predict_cumulative_incidence, unwrap
from skcr.plotting._curve_data import Curve

_POINTS = 41


def with_fitted(
    curves: list[Curve],
    estimator: BaseEstimator,
    model: BaseEstimator,
    X: TableLike,
    sample_weight: ArrayLike | None,
) -> list[Curve]:
    """Give each of an `estimator`'s `curves` a `model`'s mean prediction for its rows of X."""
    if X is None:
        raise ValueError(
            "`model` is averaged over rows. Give the X that the curves were fitted to."
        )
    check_aligned(X=X, sample_weight=sample_weight)
    (plain, rows), weight = unwrap(estimator, X), as_weights(sample_weight, count_rows(X))
    table = plain.curve_table()
    if "n_subjects_at_risk" in table and weight is None:
        raise ValueError("These curves are weighted. Give the same `sample_weight` for `model`.")
    later = table["time"].diff().gt(0) & table["time"].shift().gt(plain.origin_)
    if (table["n_at_risk"].diff()[later] > 1e-9 * table["n_at_risk"].max()).any():
        raise ValueError(
            "With delayed entry the rows are a selection, whose mean is not what the curves "
            "estimate. Draw the model for chosen rows instead, with `ax=display.ax_`; or check it "
            "with CalibrationDisplay."
        )
    groups = [None] if plain.groups_ is None else plain.groups_.tolist()
    codes = np.zeros(count_rows(X), dtype=np.intp)
    if plain.groups_ is not None:
        codes = plain.predict_group(rows)
    weight, found = np.ones(len(codes)) if weight is None else weight, []
    for curve in curves:
        own = np.flatnonzero((codes == groups.index(curve.group)) & (weight > 0))
        if not len(own):
            raise ValueError(f"X has no rows of group {curve.group!r}. Give all rows.")
        at, total = np.linspace(curve.time[0], curve.time[-1], _POINTS), np.zeros(_POINTS)
        # Nothing is drawn outside the group's follow-up.
        with without(check_followed, check_entered, check_dated):
            for part in (own[block] for block in blocks(len(own), _POINTS, cells=2**23)):
                risk = predict_cumulative_incidence(
                    model, take_rows(X, part), at, cause=curve.cause
                )
                total += weight[part] @ risk
        found.append(replace(curve, fitted=(at, total / weight[own].sum())))
    return found
