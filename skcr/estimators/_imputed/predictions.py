"""Predict with the fits to all imputations, for rows that may have gaps."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._input import (
    Label,
    Table,
    TableLike,
    any_frame,
    as_frame,
    as_query_times,
    check_aligned,
    check_result_size,
    count_rows,
    feature_names,
    is_frame,
    reviewed,
)
from skcr._numerics.core import Index, Spans, pooled_limits
from skcr.estimators._base import IncidenceEstimator, read_spans
from skcr.estimators._imputed.columns import NewRows

# A row is filled at least so many times if it has one gap, and if it has several.
_FILLINGS = {1: 20, 2: 80}
CHANCES = ("incidence", "survival", "net_survival", "states")
# Takes a fit, some rows, and their positions in X.
Ask = Callable[[BaseEstimator, Any, Index], np.ndarray]


def inner_has(name: str) -> Callable[[Any], bool]:
    """Make the test of `available_if`, that the wrapped estimator has a method."""
    return lambda self: hasattr(self.estimator, name)


def start_of(start: dict[str, Any], X: TableLike, rows: Index) -> dict[str, Any]:
    """Give the arguments of a later start for some rows, where they have a value a row of X."""
    each = {name: own for name, own in start.items() if np.size(own) > 1}
    check_aligned(X=X, **each)
    return start | {name: np.asarray(own)[rows] for name, own in each.items()}


def mean_of(results: Iterator[np.ndarray]) -> np.ndarray:
    """Average arrays, holding only one at a time."""
    total, count = np.array(next(results), dtype=float), 1
    for result in results:
        total += result
        count += 1
    return total / count


class PooledPredictions(IncidenceEstimator):
    """`_kept` says where the `estimators_`' columns stand in X, and `_used` which they read."""

    estimator: BaseEstimator
    estimators_: list[BaseEstimator]
    n_imputed_: dict[str, int]
    n_unknown_: int
    _kept: list[int]
    _used: list[int]
    _new_rows: NewRows

    @property
    def _models_all_causes(self) -> bool:  # type: ignore[override]
        return hasattr(self.estimator, "predict_survival")

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Record in a table's `attrs` how often what was imputed."""
        if len(self.estimators_) > 1:
            table.attrs["imputed"] = len(self.estimators_), dict(self.n_imputed_), self.n_unknown_
        return table

    def _frame(self, X: TableLike) -> pd.DataFrame:
        """Give the estimators' columns. A frame may lack those that they do not read."""
        names = getattr(self, "feature_names_in_", None)
        if names is not None and is_frame(X):
            given = set((frame := as_frame(X, "X")).columns)
            loose = getattr(self.estimator, "formula", None) is not None or given < set(names)
            if loose and given.issuperset(names[self._used]):
                X = frame.reindex(columns=names)
        table = Table(self, X, reset=False)
        return any_frame(table.data).set_axis(feature_names(self), axis=1).iloc[:, self._kept]

    def _fillings(
        self, frame: pd.DataFrame, values: np.ndarray, count: int
    ) -> Iterator[pd.DataFrame]:
        which = np.flatnonzero(np.isnan(values).any(axis=1))
        for filled in self._new_rows.filler.draws(values, count):
            yield self._new_rows.written(frame, filled, which)

    def _filled(self, X: TableLike) -> Any:
        """Give rows for the estimators, with a typical value in each gap."""
        check_is_fitted(self)
        if not self._used:
            return X
        frame = self._frame(X)
        return next(self._fillings(frame, self._new_rows.values(frame), 1))

    def _pool(
        self, X: TableLike, ask: Ask, combine: Callable = mean_of, axis: int = 0
    ) -> np.ndarray:
        """Ask every fit about the rows of X, which lie along `axis` of the combined answers."""
        check_is_fitted(self)
        fits = self.estimators_
        if not self._used:
            return combine(ask(fit, X, slice(None)) for fit in fits)
        values = self._new_rows.values(frame := self._frame(X))
        if not (gaps := np.minimum(np.isnan(values).sum(axis=0), 2)).any():
            return combine(ask(fit, frame, slice(None)) for fit in fits)
        # Every fit gets as many fillings, and those come in pairs.
        parts, step = [], int(np.lcm(2, len(fits)))
        for kind in np.unique(gaps).tolist():
            own = np.flatnonzero(gaps == kind)
            tables: Iterable = [frame.iloc[own]] * len(fits)
            if kind:
                count = step * -(-_FILLINGS[kind] // step)
                tables = self._fillings(frame.iloc[own], values[:, own], count)
            parts.append(combine(ask(fit, rows, own) for fit, rows in zip(cycle(fits), tables)))
        order = np.argsort(np.argsort(gaps, kind="stable"))
        return np.concatenate(parts, axis=axis).take(order, axis=axis)

    def _times(self, X: TableLike, times: ArrayLike | None, copies: float) -> np.ndarray | None:
        """Give the times to ask for; None leaves them, and their checks, to the estimators."""
        check_is_fitted(self)
        if times is None and all(
            np.array_equal(own.times_, self.times_) for own in self.estimators_
        ):
            at, times = self.times_, None
        else:
            at = times = (
                self.times_
                if times is None
                else as_query_times(times, "times", self._days_per_unit)
            )
        check_result_size(1 if X is None else count_rows(X), len(at), copies)
        return times

    def predict(self, X: TableLike) -> np.ndarray:
        """Average the fits' `predict`, and over what each gap may be, given the row's other values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, with any gaps. Auxiliary columns are not read, and a frame may lack them.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._pool(X, lambda fit, rows, _: fit.predict(rows))

    def predict_cumulative_incidence(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None, **start: Any
    ) -> np.ndarray:
        """Predict the probability of having had a cause by each time, averaged as in `predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, with any gaps.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.
        **start
            With an `IllnessDeathRegressor`, a later start.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        at = self._times(X, times, 4)
        return self._pool(
            X, lambda fit, rows, _: fit.predict_cumulative_incidence(rows, at, cause=cause, **start)
        )

    @available_if(inner_has("predict_survival"))
    @reviewed
    def predict_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the probability of being free of every cause, averaged as in `predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, with any gaps.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        at = self._times(X, times, 4)
        return self._pool(X, lambda fit, rows, _: fit.predict_survival(rows, at))

    @available_if(inner_has("predict_interval"))
    @reviewed
    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
        measure: str = "incidence",
        **start: Any,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pool the fits' pointwise limits by Rubin's rules.

        For a row with gaps they are limits of that subject's own risk, and so allow for all that
        the missing values may be.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, with any gaps.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.
        level : float, default=0.95
            The confidence level.
        measure : str, default="incidence"
            With smooth hazards, any of their other predictions.
        **start
            With an `IllnessDeathRegressor`, a later start.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
        """
        if measure != "incidence" or start:
            return self._other_limits(X, times, cause, level, measure, start)
        at, area = self._times(X, times, 20), getattr(self.estimator, "measure", "") == "time_lost"
        unit = self.horizon_ if area else 1.0

        def ask(fit: BaseEstimator, rows: Any, _: Index) -> np.ndarray:
            limits = fit.predict_interval(rows, at, cause=cause, level=level)
            own = (
                fit.predict(rows)[:, None]
                if area
                else fit.predict_cumulative_incidence(rows, at, cause=cause)
            )
            return np.array([own, *limits]) / unit

        lower, upper = unit * self._pool(X, ask, lambda own: pooled_limits(own, level), 1)
        return lower, upper

    def _pool_spans(
        self, X: TableLike, given: ArrayLike, windows: ArrayLike, ask: Callable, combine: Callable
    ) -> np.ndarray:
        """Combine what `ask` gives (..., n, W), and last the chance of being event-free so far."""
        check_is_fitted(self)
        n = 1 if X is None else count_rows(X)
        start = read_spans(X, n, given, windows, self._days_per_unit, 30).start

        def both(fit: BaseEstimator, rows: Any, at: Index) -> np.ndarray:
            found = np.array(ask(fit, rows, start[at]))
            read, spans = fit._read_spans(rows, start[at], [0], 1)
            so_far = fit._conditional(rows, read, Spans(spans.start * 0 - 1, spans.stop), None)
            return np.concatenate([found, np.broadcast_to(1 - so_far + 1e-300, found[:1].shape)])

        return self._pool(X, both, combine, 1)

    def predict_conditional_incidence(
        self, X: TableLike, given: ArrayLike, windows: ArrayLike, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the risk from now on. A fit or filling counts by its chance of lasting so far.

        Parameters
        ----------
        X, given, windows, cause
            As for the estimator.

        Returns
        -------
        ndarray of shape (n_samples, n_windows)
        """

        def ask(fit: BaseEstimator, rows: Any, start: np.ndarray) -> list:
            return [fit.predict_conditional_incidence(rows, start, windows, cause=cause)]

        def combine(results: Iterator[np.ndarray]) -> np.ndarray:
            return mean_of(np.array([risk * free, free]) for risk, free in results)

        risk, free = self._pool_spans(X, given, windows, ask, combine)
        return risk / free

    def predict_conditional_interval(
        self,
        X: TableLike,
        given: ArrayLike,
        windows: ArrayLike,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pool the fits' limits of those risks, as `predict_interval` does.

        Parameters
        ----------
        X, given, windows, cause, level
            As for the estimator.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_windows)
        """

        def ask(fit: BaseEstimator, rows: Any, start: np.ndarray) -> list:
            limits = fit.predict_conditional_interval(
                rows, start, windows, cause=cause, level=level
            )
            return [fit.predict_conditional_incidence(rows, start, windows, cause=cause), *limits]

        lower, upper = self._pool_spans(
            X,
            given,
            windows,
            ask,
            lambda results: pooled_limits((own[:3] for own in results), level),
        )
        risk = self.predict_conditional_incidence(X, given, windows, cause=cause)
        return np.minimum(lower, risk), np.maximum(upper, risk)

    def _other_limits(
        self,
        X: TableLike,
        times: ArrayLike | None,
        cause: Label,
        level: float,
        measure: str,
        start: dict,
    ) -> tuple[np.ndarray, np.ndarray]:
        if not hasattr(self.estimator, "predict_hazard"):
            raise ValueError(
                "Only smooth hazards have limits of another `measure`, and only an "
                "IllnessDeathRegressor takes a later start."
            )
        # Hazards are pooled as logs.
        logged = measure == "hazard"

        def ask(fit: BaseEstimator, rows: Any, at: Index) -> np.ndarray:
            own = start_of(start, X, at) | {"cause": cause, "measure": measure, "times": times}
            found = np.array(
                [fit._predict(X=rows, **own), *fit.predict_interval(rows, level=level, **own)]
            )
            return np.log(np.maximum(found, 1e-300)) if logged else found

        pool = partial(pooled_limits, level=level, bounded=measure in CHANCES)
        limits = self._pool(X, ask, pool, 1)
        lower, upper = np.exp(limits) if logged else np.maximum(limits, 0)
        return lower, upper

    def follow_up_span(self, X: TableLike) -> pd.DataFrame:
        """Give the time in which every imputation follows each row's stratum or group.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Covariates.

        Returns
        -------
        DataFrame of shape (n_samples, 3)
            Columns `start`, `end` and `complete`, as from the estimator.
        """
        rows = self._filled(X)
        spans = pd.concat([fit.follow_up_span(rows) for fit in self.estimators_])
        return spans.groupby(level=0).agg({"start": "max", "end": "min", "complete": "all"})
