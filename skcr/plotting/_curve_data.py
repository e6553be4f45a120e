"""Collect the curves that `CumulativeIncidenceDisplay` draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import check_dated, check_entered, check_followed, without
from skcr._input import (
    DAYS_PER_YEAR,
    Label,
    Labels,
    TableLike,
    as_list,
    as_query_times,
    count_rows,
    match_labels,
    preview,
    refuse_rows,
)
from skcr._numerics.core import round_times
from skcr._pipelines import analysis_of, extrapolates
from skcr.outcomes import cause_position

# In a stack, survival stands beside the causes.
EVENT_FREE = "Event-free"


@dataclass(frozen=True, eq=False)
class Curve:
    """One curve: of a `cause`, for a `group` or row. Either may be None."""

    cause: Label
    group: Label
    time: np.ndarray
    estimate: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None
    steps: bool
    # The counts up to each time, for a non-parametric curve.
    n_events: np.ndarray | None = None
    n_censored: np.ndarray | None = None
    # The columns behind a group that is a tuple.
    by: tuple = ()
    # The times and values of a model's curve for the same subjects.
    fitted: tuple[np.ndarray, np.ndarray] | None = None
    # Where the data end, if the curve goes on.
    followed: float = np.inf


def table_curves(table: pd.DataFrame, steps: bool = True) -> list[Curve]:
    """Split a tidy table into its curves."""
    if absent := [name for name in ("time", "estimate") if name not in table]:
        raise ValueError(f"The table of curves has no column {preview(absent)}. Add it.")
    keys, curves = [name for name in ("cause", "group") if name in table], []
    for _, own in table.groupby(keys or np.zeros(len(table)), sort=False, observed=True):
        own = own.sort_values("time", kind="stable")
        cause, group = (own[k][:1].tolist()[0] if k in keys else None for k in ("cause", "group"))
        limits = (own["lower"].to_numpy(), own["upper"].to_numpy()) if "lower" in own else None
        values = own[["time", "estimate"]].to_numpy(dtype=float).T
        events, censored = (
            own[k].to_numpy() if k in own else None for k in ("n_events", "n_censored")
        )
        curves.append(Curve(cause, group, values[0], values[1], limits, steps, events, censored))
    return curves


def chosen_causes(model: BaseEstimator, cause: Labels) -> list[Label]:
    """Find one cause or several; None is all that the model is about."""
    causes = model.causes_.tolist()
    if cause is None:
        return causes if hasattr(model, "predict_survival") else [model.cause_]
    causes = getattr(model, "transitions_", model.causes_).tolist()
    return [causes[cause_position(c, causes)] for c in as_list(cause)]


def read_times(model: BaseEstimator, times: ArrayLike | None) -> np.ndarray:
    days = 1.0 if getattr(model, "life_table", None) is None else DAYS_PER_YEAR
    return np.unique(as_query_times(times, "times", days))


def _chosen_groups(model: BaseEstimator, X: TableLike, groups: Labels) -> list[Label]:
    if model.groups_ is None:
        if groups is not None:
            raise ValueError("`groups` needs an estimator that was fitted with `by=`.")
        return [None]
    if groups is not None:
        one = isinstance(groups, tuple) and isinstance(model.groups_[0], tuple)
        wanted = pd.Series([groups] if one else as_list(groups), dtype=object)
        return model.groups_[match_labels(wanted, model.groups_.tolist(), "group")].tolist()
    return model.groups_[slice(None) if X is None else np.unique(model.predict_group(X))].tolist()


def landmark_ticks(start: float, end: float) -> np.ndarray:
    """Give round times, which begin with the `start` itself."""
    ticks = round_times(start, end)
    return np.append(start, ticks[ticks > start + (end - start) / 10 * (start > 0)])


def group_curves(
    model: BaseEstimator,
    X: TableLike,
    times: ArrayLike | None,
    cause: Labels,
    groups: Labels,
    level: float | None,
    ticks: ArrayLike | None,
    counts: bool,
    survival: bool = False,
) -> tuple[list[Curve], pd.DataFrame, pd.DataFrame | None]:
    """Give the curves of a non-parametric fit, its numbers at risk, and any counts of people."""
    chosen, level_ = _chosen_groups(model, X, groups), level or 0.95
    if survival:
        causes: list[Label] = [None]
        table, read = model.survival_curves(level_), model.survival_summary
    else:
        causes, table = chosen_causes(model, cause), model.curve_table(level_, counts=counts)
        read = partial(model.summary, counts=counts)
    end = table["time"][table["group"].isin(chosen) if "group" in table else table.index].max()
    chosen_ticks = None if ticks is None else read_times(model, ticks)
    # At a landmark most enter together. A first entry among many has no tick of its own.
    size = table["n_at_risk"]
    landmark = size[table["time"] == model.origin_].max() >= size.max() / 2
    usual = partial(landmark_ticks if landmark else round_times, model.origin_)
    ticks = usual(end)
    if times is not None or chosen_ticks is not None:
        ticks = read_times(model, chosen_ticks if times is None else times)
        end = ticks[-1]
        ticks = ticks if 1 < len(ticks) <= 12 else usual(end)
    if chosen_ticks is not None:
        ticks, end = chosen_ticks, max(end, chosen_ticks[-1])
    # Curves from a life table also move between the deaths.
    count = 500 if hasattr(model, "life_table") else 2
    # Nothing is drawn outside a group's follow-up, and the bands show what visits leave open.
    with without(check_followed, check_entered, check_dated):
        edges = read(np.linspace(model.origin_, end, count), level_)
        summary = model.summary(ticks)
    inside = edges["estimate"].notna() & (edges["time"] > model.origin_)
    table = pd.concat([table[table["time"] < end], edges[inside]])
    table = table.drop_duplicates(table.columns.intersection(["group", "cause", "time"]))
    if "least" in table:
        table = table.assign(lower=table["least"], upper=table["most"])
    table = table.drop(columns=["lower", "upper"] * (level is None))
    by = tuple(as_list(model.by))
    split = table_curves(table, steps=getattr(analysis_of(model), "method", "") != "spline")
    found = {(curve.group, curve.cause): replace(curve, by=by) for curve in split}
    every = [None] if model.groups_ is None else model.groups_.tolist()

    def by_group(column: str) -> pd.DataFrame:
        counts = summary[column].to_numpy().reshape(len(every), -1, len(ticks))
        index = pd.Index(chosen, dtype=object, tupleize_cols=False)
        return pd.DataFrame(counts[list(map(every.index, chosen)), 0], index, ticks)

    people = by_group("n_subjects_at_risk") if "n_subjects_at_risk" in summary else None
    curves = [found[key] for key in product(chosen, causes) if key in found]
    return curves, by_group("n_at_risk"), people


def row_names(X: TableLike) -> list[Label]:
    """Name the rows of X by its index, or else by their positions."""
    if isinstance(X, pd.DataFrame) and X.index.is_unique:
        return [f"row {k}" if isinstance(k, int) else k for k in X.index.tolist()]
    return [None] if X is None else [f"row {k}" for k in range(count_rows(X))]


def row_curves(
    model: BaseEstimator,
    X: TableLike,
    names: Sequence[Label],
    times: ArrayLike | None,
    cause: Labels,
    level: float | None,
    survival: bool = False,
) -> list[Curve]:
    """Give a regressor's curves for the rows of X. Only smooth `survival` has limits."""
    steps = hasattr(type(analysis_of(model)), "baseline_cumulative_hazard_")
    span, has_limits = model.follow_up_span(X), getattr(model, "has_curve_limits_", False)
    starts, ends = span["start"].to_numpy(), np.where(span["complete"], np.inf, span["end"])
    last = span["end"].to_numpy() if extrapolates(model) else np.full(len(ends), np.inf)
    ends = np.where(np.isfinite(last), np.inf, ends)
    grid = np.union1d(starts, model.times_)
    # Limits are 0 at the origin only, so a step of them begins just after it.
    grid = np.union1d(grid, starts + 1e-6 * grid[-1] * (steps and has_limits))
    if times is not None:
        given = read_times(model, times)
        grid = np.union1d(given, grid[grid < given[-1]])
        if extrapolates(model):
            refuse_rows(np.isinf(given), "times is infinite", "Give the time at which to stop.")
            grid = np.union1d(
                grid, starts[0] + (given[-1] - starts[0]) * np.linspace(0, 1, 150) ** 2
            )
    grid, curves = np.union1d(grid, ends[ends < grid[-1]]), []
    for label in [None] if survival else chosen_causes(model, cause):
        # Nothing is drawn outside a stratum's follow-up.
        with without(check_followed, check_entered):
            if survival:
                bands = [model.predict_survival(X, grid)]
                if level is not None and has_limits and extrapolates(model):
                    bands += model.predict_interval(X, grid, level=level, measure="survival")
            else:
                bands = [model.predict_cumulative_incidence(X, grid, cause=label)]
            if level is not None and has_limits and not survival:
                bands += model.predict_interval(X, grid, cause=label, level=level)
        for k, name in enumerate(names):
            if (shown := (grid >= starts[k]) & (grid <= ends[k])).any():
                estimate, *limits = (band[k, shown] for band in bands)
                own = (limits[0], limits[1]) if limits else None
                curves.append(
                    Curve(label, name, grid[shown], estimate, own, steps, followed=last[k])
                )
    if not curves:
        raise ValueError("Nobody has entered by the last of `times`. Give later ones.")
    return curves
