"""What smooth hazards predict, with limits from the delta method."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if

from skcr._checks import (
    check_entered,
    check_held_fixed,
    check_only_visit,
    check_spans_entered,
    without,
)
from skcr._design import Rows, read_groups
from skcr._input import (
    Label,
    Table,
    TableLike,
    as_frame,
    as_weights,
    check_aligned,
    check_option,
    check_result_size,
    is_frame,
    label_array,
    preview,
    refuse_rows,
)
from skcr._numerics.core import Spans, critical_value, one_hot
from skcr._numerics.rates import Question, RateFit, RateVariance, answer_limits, conditional_answers
from skcr._sample import Span
from skcr.estimators._base.regressor import Regressor
from skcr.outcomes import LifeTable, Outcome, in_life_table, read_people

# What each measure asks of the hazards, and whether it is about one cause.
MEASURES = {
    "incidence": ("incidence", True),
    "survival": ("incidence", False),
    "hazard": ("hazard", True),
    "time_lost": ("time_lost", True),
    "net_survival": ("incidence", False),
    "life_lost": ("life_lost", False),
}
_LIFETIME = 130.0


def has_life_table(model: BaseEstimator) -> bool:
    """Tell, for `available_if`, whether a model is of an excess hazard."""
    return getattr(model, "life_table", None) is not None


class Query(NamedTuple):
    """A checked `question` about the rows with the terms `X`, who may be `people` of a life table.

    Where it is `turned`, as for survival, the answer is taken from its bound. `names` has any
    further columns (T,) that tell the answers apart.
    """

    X: np.ndarray
    question: Question
    turned: np.ndarray | bool = False
    people: Outcome | None = None
    names: Mapping[str, np.ndarray] = {}

    def shown(self, values: np.ndarray) -> np.ndarray:
        """Give values (..., T) as they were asked for. Turned limits swap places."""
        return (
            np.where(self.turned, self.question.bound - values, values)
            if np.any(self.turned)
            else values
        )


class SmoothPredictions(Regressor):
    """`_people` says where X has each row's age, date and keys, if it does."""

    life_table: LifeTable | None
    _fit: RateFit
    _people: dict[str, int] | None
    # The one time at which all events of some cause were found, if it is so.
    _only_visit: float | None = None

    def _review_query(self, group: np.ndarray | None, times: np.ndarray) -> None:
        # Later times are what this model is for.
        check_entered(cast(Span, self._span), times, None, None)
        check_only_visit(self._only_visit, times)

    def _review_spans(self, rows: Rows, spans: Spans) -> None:
        check_spans_entered(cast(Span, self._span), None, spans)
        check_only_visit(self._only_visit, spans.ends.ravel())

    def _in_spans(
        self, X: TableLike, rows: Rows, spans: Spans, cause: int | None, level: float | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield rows, with the answers about their spans, as `_answers` does about times."""
        if cause is not None and cause >= len(self.causes_):
            raise ValueError(
                "This risk is not of a first event. Use `predict_cumulative_incidence(given=)`."
            )
        asked = None if cause is None else self._known_causes[cause]
        with without(check_entered):
            query = self._query("survival" if cause is None else "incidence", X, [0.0], asked)
        size = 0 if level is None else len(self._whole_covariance)
        for own, times, at in spans.in_blocks(2**22 // (1 + size)):
            people = None if query.people is None else query.people.take(own)
            times = times if people is None else np.minimum(times, _LIFETIME)
            both = []
            for k in (cause, None):
                question = replace(query.question, cause=k, times=times)
                parts = self._answers(Query(rows.X[own], question, people=people), level)
                both.append(
                    np.hstack([np.take_along_axis(a, at[None, part], 2) for part, a in parts])
                )
            yield own, conditional_answers(both[0], both[1][..., :1], size)

    def _conditional(self, X: TableLike, rows: Rows, spans: Spans, cause: int | None) -> np.ndarray:
        result = np.empty(spans.stop.shape)
        for own, (value,) in self._in_spans(X, rows, spans, cause, None):
            result[own] = value
        return result

    def _conditional_limits(
        self, X: TableLike, rows: Rows, spans: Spans, cause: int, level: float
    ) -> np.ndarray:
        limits, query = (
            np.empty((2, *spans.stop.shape)),
            Query(rows.X, Question("incidence", cause, spans.stop[0])),
        )
        for own, answers in self._in_spans(X, rows, spans, cause, level):
            limits[:, own] = self._limits(query, answers, level)[1]
        return limits

    def _read_people(self, X: TableLike) -> Outcome:
        if self._people is None:
            keys = ["age", "date", *cast(LifeTable, self.life_table).keys]
            raise ValueError(
                "This needs each row's mortality in the population. Refit with `demographics=`, "
                f"such as { {name: name for name in keys} }, to name those columns of X. "
                "`predict_net_survival` and `predict_hazard` do without."
            )
        names = getattr(self, "feature_names_in_", None)
        if names is not None and is_frame(X):
            wanted, given = names[list(self._people.values())], as_frame(X, "X").columns
            if absent := [own for own in wanted if own not in given]:
                raise ValueError(f"X lacks {preview(absent)}, which `demographics` names. Add it.")
        table: Table = self._table(X)
        return read_people({name: table.column(k) for name, k in self._people.items()})

    def _query(self, measure: str, X: TableLike, times: ArrayLike | None, cause: Label) -> Query:
        check_option("measure", measure, MEASURES)
        table, (asked, of_one) = self.life_table, MEASURES[measure]
        if table is None and measure in ("net_survival", "life_lost"):
            raise ValueError(f"measure={measure!r} needs a model with a `life_table=`.")
        times = [np.inf] if times is None and measure == "life_lost" else times
        # A hazard is for the present values, whatever they go on to be.
        with without(*[check_held_fixed] * (measure == "hazard")):
            rows, at = self._read_query(X, times)
        position = self._asked(cause) if of_one else None
        crude = table is not None and measure not in ("hazard", "net_survival")
        if table is not None and measure == "hazard" and position:
            raise ValueError(
                "The population's hazard is the life table's. Ask for cause=\"excess\"."
            )
        if measure in ("hazard", "time_lost"):
            refuse_rows(np.isposinf(at), "times is infinite", "Give finite times.")
        if table is not None:
            beyond = (at > _LIFETIME) & np.isfinite(at)
            refuse_rows(beyond, "times is over 130", "Give years, or np.inf for the lifetime.", at)
        people = self._read_people(X) if crude else None
        if crude and measure != "time_lost":
            at = np.minimum(at, _LIFETIME)
        return Query(rows.X, Question(asked, position, at), measure.endswith("survival"), people)

    def _answers(self, query: Query, level: float | None) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield blocks of answers (1, rows, T); with a `level`, what `answer_limits` takes."""
        moves, cohort = None if level is None else self._tail_moves(level), None
        with ExitStack() as stack:
            if query.people is not None:
                table = cast(LifeTable, self.life_table)
                cohort = stack.enter_context(in_life_table(query.people, table))
            yield from self._fit.answers(query.X, query.question, cohort, moves)

    @property
    def _whole_covariance(self) -> np.ndarray:
        if not self.has_curve_limits_:
            raise ValueError(self._why_no_limits())
        return cast(RateVariance, self._uncertainty.curves).covariance

    def _tail_moves(self, level: float) -> np.ndarray:
        return self._critical(level) * self._fit.tail_moves(self._whole_covariance)

    def _predict(
        self, measure: str, X: TableLike, times: ArrayLike | None, cause: Label = None, **start: Any
    ) -> np.ndarray:
        query = self._query(measure, X, times, cause, **start)
        result = np.empty((len(query.X), len(query.question.times)))
        for rows, (value,) in self._answers(query, None):
            result[rows] = query.shown(value)
        return result

    def _limits(
        self, query: Query, answers: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        variance = self._whole_covariance, self._tail_moves(level), self._critical(level)
        error, limits = answer_limits(query.question, answers, *variance)
        if self.life_table is not None and query.question.measure == "hazard":
            # Among the population's deaths an excess can be 0, which no limit of its log reaches.
            limits[0] = np.maximum(answers[0] - variance[-1] * error, 0)
        return error, np.sort(query.shown(limits), axis=0)

    def _interval(self, query: Query, level: float) -> np.ndarray:
        check_result_size(len(query.X), len(query.question.times), 7)
        limits = np.empty((2, len(query.X), len(query.question.times)))
        for rows, found in self._answers(query, level):
            limits[:, rows] = self._limits(query, found, level)[1]
        return limits

    def _average(
        self,
        query: Query,
        group: ArrayLike | None,
        sample_weight: ArrayLike | None,
        level: float | None,
    ) -> pd.DataFrame:
        n, measure, at = len(query.X), query.question.measure, query.question.times
        if measure == "hazard":
            raise ValueError(
                "A mean of hazards is not the hazard of the rows together. Use `predict_hazard`."
            )
        codes, labels = (np.zeros(n, np.intp), [None]) if group is None else read_groups(group)
        weight = np.ones(n) if (given := as_weights(sample_weight, n)) is None else given
        totals = np.bincount(codes, weight)
        share = weight / np.where(totals > 0, totals, np.nan)[codes]
        total: np.ndarray = np.zeros(1)
        for rows, own in self._answers(query, level):
            both = own.transpose(1, 0, 2) * share[rows, None, None]
            total = total + one_hot(codes[rows], len(labels)) @ both.reshape(len(both), -1)
        total = total.reshape(len(labels), -1, len(at)).transpose(1, 0, 2)
        found = [query.shown(total[0])]
        if level is not None:
            error, limits = self._limits(query, total, level)
            found += [error, *limits]
        asked = np.where(at < _LIFETIME, at, np.inf) if measure == "life_lost" else at
        columns = {} if group is None else {"group": label_array(labels).repeat(len(at))}
        columns |= {
            k: np.tile(own, len(labels)) for k, own in {"time": asked, **query.names}.items()
        }
        return pd.DataFrame(
            columns | dict(zip(("estimate", "std_error", "lower", "upper"), map(np.ravel, found)))
        )

    @property
    def _least_df(self) -> float:
        return float(np.min(self._uncertainty.df, initial=np.inf))

    def _critical(self, level: float) -> float:
        return float(critical_value(level, self._least_df))

    def predict_cumulative_incidence(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the probability of having had a cause by each time.

        With a life table it is the crude probability.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and with a life table the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Beyond the last follow-up each hazard's tail is continued. `np.inf` is the lifetime.
        """
        return self._predict("incidence", X, times, cause)

    def predict_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the probability of being free of every cause, the population's deaths included.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and with a life table the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._predict("survival", X, times)

    def predict_hazard(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the rate of a cause among those still event-free; or the excess rate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Per unit of time. At time 0 it is a limit, which may be 0 or huge.
        """
        return self._predict("hazard", X, times, cause)

    def predict_time_lost(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the time lost to a cause by each time: the area under its curve.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and with a life table the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Those of all causes add up to the time less the restricted mean survival.
        """
        return self._predict("time_lost", X, times, cause)

    @available_if(has_life_table)
    def predict_net_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the survival that each row would have if only the excess hazard could kill.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._predict("net_survival", X, times)

    @available_if(has_life_table)
    def predict_life_lost(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the loss in life expectancy: how much longer the population's like lives.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Count the years up to these times. None is the lifetime.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            In years.
        """
        return self._predict("life_lost", X, times)

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
        measure: str = "incidence",
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of any prediction, by the delta method.

        They take the life table as known, and beyond the follow-up also the shape of the tails.

        Parameters
        ----------
        X, times, cause
            As for that prediction.
        level : float, default=0.95
            The confidence level.
        measure : str, default="incidence"
            "incidence", "survival", "hazard", "time_lost", "net_survival" or "life_lost".

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
        """
        lower, upper = self._interval(self._query(measure, X, times, cause), level)
        return lower, upper

    def predict_average(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        measure: str = "incidence",
        cause: Label = None,
        group: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        level: float | None = 0.95,
    ) -> pd.DataFrame:
        """Average a prediction over some rows, with limits that take those rows as given.

        Parameters
        ----------
        X, times, measure, cause, level
            As in `predict_interval`. Hazards have no such average. `level=None` skips the limits.
        group : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            Groups that each get their own average.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows, such as those of a standard population.

        Returns
        -------
        DataFrame of shape (n_groups * n_times, 5 or 6)
            Columns `group` (if any), `time`, `estimate`, `std_error`, `lower` and `upper`.
        """
        check_aligned(X=X, group=group, sample_weight=sample_weight)
        return self._average(self._query(measure, X, times, cause), group, sample_weight, level)
