"""Collect the curves that `CumulativeIncidenceDisplay` draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcr.estimators._features import as_list
from skcr.estimators._nonparametric import BaseNonparametric, round_times
from skcr.outcomes._columns import as_query_times
from skcr.outcomes._labels import match_labels

_SMOOTH = ("SieveCIFRegressor", "PseudoObsRegressor")


@dataclass(frozen=True, eq=False)
class Curve:
    """One curve: of a `cause`, for a `group` or row. Either may be None."""

    cause: Any
    group: Any
    time: np.ndarray
    estimate: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None
    steps: bool


def _causes(model: Any, cause: Any) -> list[Any]:
    if cause is None:
        return model.causes_.tolist() if model._models_all_causes else [model.cause_]
    return [model.causes_.tolist()[model._position(c)] for c in as_list(cause)]


def _chosen_groups(model: Any, X: Any, groups: Any) -> list[int]:
    if model.groups_ is None:
        if groups is not None:
            raise ValueError("`groups` needs an estimator that was fitted with `by=`.")
        return [0]
    if groups is not None:
        one = isinstance(groups, tuple) and len(model._by) > 1
        wanted = pd.Series([groups] if one else as_list(groups), dtype=object)
        return match_labels(wanted, model.groups_.tolist(), "group").tolist()
    if X is not None:
        return np.unique(model._read_rows(X).group).tolist()
    return list(range(len(model.groups_)))


def group_curves(
    model: BaseNonparametric, X: Any, times: Any, cause: Any, groups: Any, level: float | None
) -> tuple[list[Curve], pd.DataFrame]:
    """Give the curves of a non-parametric fit, and its numbers at risk (groups, times)."""
    chosen, causes = _chosen_groups(model, X, groups), _causes(model, cause)
    names = [None if model.groups_ is None else model.groups_.tolist()[g] for g in chosen]
    fits = [model._groups[g] for g in chosen]
    end = max(fit["times"][-1] for fit in fits)
    ticks = round_times(model._origin, end)
    if times is not None:
        ticks = np.unique(as_query_times(times, "times", model._days_per_unit))
        end = ticks[-1]
        ticks = ticks if 1 < len(ticks) <= 12 else round_times(model._origin, end)
    curves = []
    for name, fit in zip(names, fits):
        last = min(end, fit["times"][-1])
        grid = np.concatenate(
            [[min(model._origin, ticks[0])], fit["times"][fit["times"] < last], [last]]
        )
        if "knots" in fit:
            grid = np.union1d(grid, np.linspace(0, last, 500))
        for label in causes:
            table = model._curve_table(fit, model._position(label), grid, level or 0.95)
            limits = None if level is None else (table["lower"], table["upper"])
            curves.append(Curve(label, name, grid, table["estimate"], limits, True))
    counts = [model._number_at_risk(fit, ticks) for fit in fits]
    index = pd.Index(names, dtype=object, tupleize_cols=False)
    return curves, pd.DataFrame(counts, index=index, columns=ticks)


def row_curves(
    model: Any, X: Any, names: list[Any], times: Any, cause: Any, level: float | None
) -> list[Curve]:
    """Give a regressor's predicted curves for the rows of X."""
    steps = type(model).__name__ not in _SMOOTH
    grid = np.union1d(0.0, model.times_)
    if times is not None:
        given = np.unique(as_query_times(times, "times", model._days_per_unit))
        grid = np.union1d(given, grid[grid < given[-1]])
    has_limits = bool(model._replicates) or "covariance" in model._state
    curves = []
    for label in _causes(model, cause):
        estimate = model.predict_cumulative_incidence(X, grid, cause=label)
        limits = None
        if level is not None and has_limits:
            limits = model.predict_interval(X, grid, cause=label, level=level)
        for k, name in enumerate(names):
            own = None if limits is None else (limits[0][k], limits[1][k])
            curves.append(Curve(label, name, grid, estimate[k], own, steps))
    return curves
