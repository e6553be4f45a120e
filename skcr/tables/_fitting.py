"""Fit a regression for a table: whole or a variable at a time, on all rows or the available."""

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skcr._design import censoring_positions, formula_parts
from skcr._input import (
    FitParams,
    OutcomeLike,
    Table,
    TableLike,
    any_frame,
    collect_notes,
    differ,
    find_gaps,
    fit_on_rows,
    is_frame,
    preview,
    take_rows,
)
from skcr._numerics.core import is_after
from skcr._pipelines import (
    final_params,
    final_step,
    imputes,
    named_rows,
    settings,
    used_columns,
)
from skcr.estimators import fit_in_turn
from skcr.inference import Origin, effect_name, trace_columns
from skcr.outcomes import TRANSITIONS, Outcome, cause_position


class Fitted(NamedTuple):
    """A `model`, its training rows `X`, and their positions among the caller's."""

    model: BaseEstimator
    X: TableLike
    rows: np.ndarray


def cases(model: BaseEstimator, outcome: Outcome, kind: str, block: Any) -> np.ndarray:
    """Mark the events that one block of coefficients is about. With a life table, the deaths."""
    cause = block if kind == "cause" else model.cause_
    if outcome.dead is not None:
        ill = outcome.status == 1
        return (ill & ~outcome.prevalent, outcome.dead & ~ill, outcome.dead & ill)[
            TRANSITIONS.index(cause)
        ]
    code = 1 if outcome.kind == "relative" else cause_position(cause, outcome.causes) + 1
    end = block if kind == "time" else model.times_[-1] if hasattr(model, "slopes") else np.inf
    return (outcome.status == code) & ~is_after(outcome.time, end)


def at_risk(outcome: Outcome, block: Any) -> np.ndarray:
    """Mark the rows that are seen at risk of a block's events: all, but for illness and death."""
    if outcome.dead is None:
        return np.ones(len(outcome), dtype=bool)
    return outcome.status == 1 if block == TRANSITIONS[-1] else ~outcome.prevalent


def table_attrs(
    model: BaseEstimator, outcome: Outcome, level: float, time: float | None = None
) -> dict[str, Any]:
    """Say what a table's estimates and events are; with slopes by time, perhaps at one `time`."""
    measure, when = effect_name(model, time)
    events = "Deaths" if outcome.kind == "relative" else "Events"
    events += f" by {time or model.times_[-1]:g}" * bool(when)
    ratio = model.ratio_name_ is not None
    return {"measure": measure, "level": level, "ratio": ratio, "when": when, "events": events}


def fit_available(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    params: FitParams,
    gaps: dict[str, np.ndarray] | None,
) -> Fitted:
    """Fit a clone, to the rows in which none of its columns has `gaps`; None is all rows."""
    missing = np.zeros(len(y), dtype=bool)
    if gaps is not None:
        _refuse_imputing(estimator)
        table = Table(BaseEstimator(), X, reset=True)
        names = [table.names[k] for k in sorted(used_columns(estimator, table))]
        missing = np.any([missing, *(gaps[name] for name in names)], axis=0)
        if missing.all():
            raise ValueError(f"No row has all of {preview(names, 10)}. Leave out an empty column.")
    rows = np.flatnonzero(~missing)
    if not missing.any():
        return Fitted(clone(estimator).fit(X, y, **params), X, rows)
    return Fitted(fit_on_rows(clone(estimator), X, y, params, rows), take_rows(X, rows), rows)


def _refuse_imputing(estimator: BaseEstimator) -> None:
    if imputes(final_step(estimator, fitted=False)):
        raise ValueError(
            "`available_rows=True` would leave out the rows that MultipleImputationRegressor is to "
            "impute. Use one of the two."
        )


def imputation_attrs(model: BaseEstimator, shown: Collection[str]) -> dict[str, Any]:
    """Say how often a model imputed, and what beside the columns that have counts `shown`."""
    if not imputes(model) or len(model.estimators_) == 1:
        return {}
    others = {name: count for name, count in model.n_imputed_.items() if name not in shown}
    return {"imputed": (len(model.estimators_), others, model.n_unknown_)}


def gaps_in(X: TableLike) -> dict[str, np.ndarray]:
    """Mark the missing values of each column."""
    table = Table(BaseEstimator(), X, reset=True)
    return {name: find_gaps(table.column(k)) for k, name in enumerate(table.names)}


def traced(fitted: Fitted) -> dict[str, Origin]:
    """Trace a regression's columns through any pipeline."""
    return (
        trace_columns(fitted.model, fitted.X) if hasattr(final_step(fitted.model), "coef_") else {}
    )


def _one_at_a_time(
    estimator: BaseEstimator, X: TableLike, origins: dict[str, Origin]
) -> Iterator[tuple[BaseEstimator, TableLike]]:
    """Set up each variable alone, with any strata. An encoder's columns of one go together."""
    for name in ("time_terms", "varying", "onset_term", "only_terms"):
        if getattr(estimator, name, None):
            raise ValueError(f"univariable=True takes no `{name}`. Tabulate that model by itself.")
    table = Table(BaseEstimator(), X, reset=True)
    (strata, fixed), columns = settings(estimator, table), range(len(table.names))
    unset = {name: None for name in ("fixed", "demographics") if hasattr(estimator, name)}
    estimator = clone(estimator).set_params(**unset)
    if (formula := getattr(estimator, "formula", None)) is not None:
        for part in formula_parts(formula, table.names, strata, fixed):
            yield clone(estimator).set_params(formula=part), X
        return
    named: dict = {"strata": [table.names[k] for k in strata]} if strata else {}
    followed = censoring_positions(table, getattr(estimator, "censoring", None))
    named |= {"censoring": [table.names[k] for k in followed]} if followed else {}
    variables: dict[str, list[int]] = {}
    for k in columns if fixed is None else fixed:
        if k not in strata:
            name = table.names[k]
            variables.setdefault(origins.get(name, Origin()).stem or name, []).append(k)
    for group in variables.values():
        own = pd.DataFrame({table.names[j]: table.column(j) for j in (*group, *strata, *followed)})
        model = clone(estimator).set_params(**named)
        if set(followed) - {*group, *strata}:
            # Those columns come along for the censoring alone.
            names = [table.names[j] for j in group]
            if "fixed" in model.get_params(deep=False):
                model.set_params(fixed=names)
            else:
                model.set_params(formula=" + ".join(formula_parts(".", table.names, [], group)))
        yield model, own if table.is_frame else own.to_records(index=False)


def made_from(pipeline: BaseEstimator, X: TableLike, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Mark the columns that a pipeline makes from column k; and those that k alone does not fix."""
    frame = any_frame(X)
    codes = pd.factorize(frame.iloc[:, k])[0]
    first, moved = np.unique(codes, return_index=True)[1], frame.copy()
    moved.isetitem(k, frame.iloc[np.roll(first, 1)[codes], k].array)
    made = named_rows(pipeline, X), named_rows(pipeline, moved if is_frame(X) else moved.to_numpy())
    both, rows = pd.concat(map(any_frame, made), ignore_index=True), np.arange(len(frame))
    return differ(both, rows, rows + len(rows), 0), differ(both, rows, first[codes], 0)


class Steps(NamedTuple):
    """A pipeline, fitted once as a `whole`; the rows `X` that it was given, and those it `made`.

    X has placeholders where values are missing, and `gaps` marks the cells made from those.
    """

    whole: BaseEstimator
    origins: dict[str, Origin]
    X: TableLike
    made: TableLike
    gaps: dict[str, np.ndarray] | None

    @classmethod
    def of(
        cls,
        pipeline: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        params: FitParams,
        gaps: dict[str, np.ndarray] | None,
    ) -> "Steps":
        """Fit the steps to the complete rows, and pass every row through them."""
        with collect_notes():
            origins = traced(fitted := fit_available(pipeline, X, y, params, gaps))
        if gaps is None:
            return cls(fitted.model, origins, X, named_rows(fitted.model, X), None)
        frame = any_frame(X).copy()
        for k, own in enumerate(gaps.values()):
            frame.isetitem(
                k, frame.iloc[np.where(own, fitted.rows[0], np.arange(len(own))), k].array
            )
        X = frame if is_frame(X) else frame.to_numpy()
        made = named_rows(fitted.model, X)
        names = Table(BaseEstimator(), made, reset=True).names
        cells = np.zeros((len(names), len(frame)), dtype=bool)
        for k, own in enumerate(gaps.values()):
            if own.any():
                cells[made_from(fitted.model, X, k)[0]] |= own
        return cls(fitted.model, origins, X, made, dict(zip(names, cells)))


def univariable_fits(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    params: FitParams,
    gaps: dict[str, np.ndarray] | None,
) -> tuple[Iterable[Fitted], BaseEstimator | None, dict[str, Origin]]:
    """Fit each variable alone. Also gives any pipeline, fitted once, and its columns' origins."""
    whole, origins = None, dict[str, Origin]()
    if final_step(estimator, fitted=False) is not estimator:
        whole, origins, _, X, gaps = Steps.of(estimator, X, y, params, gaps)
        estimator, params = final_step(whole), final_params(estimator, params)
    if imputes(estimator):
        if gaps is not None:
            _refuse_imputing(estimator)
        pooled = fit_in_turn(estimator, X, y, params, partial(_one_at_a_time, origins=origins))
        return (Fitted(*own, np.arange(len(y))) for own in pooled), whole, origins
    fits = (fit_available(*own, y, params, gaps) for own in _one_at_a_time(estimator, X, origins))
    return fits, whole, origins
