"""What a model of illness and death predicts, from the origin or from a later start."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_ill_followed, check_onset_followed, check_state_limits
from skcr._input import (
    Label,
    TableLike,
    as_query_times,
    check_aligned,
    check_option,
    check_result_size,
    label_array,
    preview,
    refuse_rows,
)
from skcr._numerics.core import is_after
from skcr._numerics.states import StateFit, StateQuestion
from skcr.estimators._base.smooth import MEASURES, Query
from skcr.estimators._base.smooth_fit import SmoothHazards
from skcr.outcomes import STATES

_OF_STATES = {"states": "incidence", "time_in_states": "time_lost"}
_OF_CAUSES = ("incidence", "survival", "hazard", "time_lost")


def _by_state(measure: str, values: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape[:-1], -1, len(STATES)) if measure in _OF_STATES else values


class StatePredictions(SmoothHazards):
    """The chance of each state, and the time in it, beside what all smooth hazards predict."""

    _fit: StateFit
    # The illnesses that were found, and how many were hidden for each.
    _cases: tuple[float, float]

    def _read_start(self, given: float | None, state: str) -> float:
        check_option("state", state, STATES[:2])
        if given is None:
            if state == "ill":
                raise ValueError('state="ill" needs `given=`, the time at which they are ill.')
            return self._fit.origin
        start, origin = as_query_times(given, "given"), self._fit.origin
        # The first entry is seldom at the round age at which people could enter.
        earliest = max(origin - (self._fit.last - origin) / 50, 0)
        if len(start) != 1 or not earliest <= start[0] < np.inf:
            raise ValueError(
                f"given must be one finite time from the first entry on, which is at "
                f"{self._fit.origin:g}; received {preview(start)}."
            )
        if state == "ill":
            check_ill_followed(self._fit, start[0])
        return float(start[0])

    def _query(
        self,
        measure: str,
        X: TableLike,
        times: ArrayLike | None,
        cause: Label,
        given: float | None = None,
        state: str = "well",
        onset: ArrayLike | None = None,
    ) -> Query:
        check_is_fitted(self)
        check_option("measure", measure, (*_OF_CAUSES, *_OF_STATES))
        if state == "ill" and measure not in _OF_STATES:
            raise ValueError('state="ill" needs measure="states" or "time_in_states".')
        if onset is not None and state != "ill":
            raise ValueError(
                '`onset` is for those who start ill. Set state="ill", or leave it out.'
            )
        start = self._read_start(given, state)
        if times is None and given is not None:
            times = np.linspace(start, max(start, self._fit.last), 101)
        rows, at = self._read_query(X, times)
        refuse_rows(
            is_after(start, at) & (given is not None),
            "times is before `given`",
            "Both are on the clock of y: for the risk within a window, add that to `given`.",
            at,
        )
        asked, of_one = MEASURES[_OF_STATES.get(measure, measure)]
        if asked != "incidence":
            refuse_rows(
                np.isposinf(at),
                "times is infinite",
                "For a lifetime, give a time that nobody reaches.",
            )
        if measure not in _OF_STATES:
            position = self._asked(cause) if of_one else None
            # Death after illness is no way out of being well, and has a curve of its own.
            curve = np.full(len(at), len(STATES)) if position == 2 else None
            return Query(rows.X, StateQuestion(asked, position, at, start, curve), not of_one)
        check_result_size(len(rows.X), len(STATES) * len(at))
        since = None if state == "well" else _read_onset(onset, start, X, len(rows.X))
        check_onset_followed(self._fit, start if since is None else since.max())
        curve = np.tile(np.arange(len(STATES)), len(at))
        question = StateQuestion(asked, None, at.repeat(len(STATES)), start, curve, since)
        return Query(
            rows.X,
            question,
            (curve == 0) & (since is None),
            None,
            {"state": label_array(STATES)[curve]},
        )

    def _answers(self, query: Query, level: float | None) -> Iterator[tuple[slice, np.ndarray]]:
        if level is not None and cast(StateQuestion, query.question).onset is None:
            check_state_limits(*self._cases, level)
        return super()._answers(query, level)

    def _predict(
        self, measure: str, X: TableLike, times: ArrayLike | None, cause: Label = None, **start: Any
    ) -> np.ndarray:
        return _by_state(measure, super()._predict(measure, X, times, cause, **start))

    def predict_cumulative_incidence(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        given: float | None = None,
    ) -> np.ndarray:
        """Predict the risk of having fallen ill by each time, whether or not that was ever seen.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : {"illness", "death", "death after illness"}, default=None
            None means `cause_`. "death" is that without illness.
        given : float, default=None
            The risk is of those who are well at this time. None is the first entry.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Beyond the last follow-up each hazard's tail is continued. `np.inf` is the lifetime.
        """
        return self._predict("incidence", X, times, cause, given=given)

    def predict_states(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        given: float | None = None,
        state: str = "well",
        onset: ArrayLike | None = None,
    ) -> np.ndarray:
        """Predict the chances of being well, alive and ill, and dead, at each time.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times on the clock of y, in any order. None runs from the start to the last follow-up.
        given : float, default=None
            The time at which the rows are known to be in `state`. None is the first entry.
        state : {"well", "ill"}, default="well"
            Their state then.
        onset : float or array-like of shape (n_samples,), default=None
            When the ill became so, which matters only with `onset_term`. None is at `given`.

        Returns
        -------
        ndarray of shape (n_samples, n_times, 3)
            The three add to 1. The first two add to the overall survival.
        """
        return self._predict("states", X, times, given=given, state=state, onset=onset)

    def predict_time_in_states(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        given: float | None = None,
        state: str = "well",
        onset: ArrayLike | None = None,
    ) -> np.ndarray:
        """Predict the mean time spent well, ill and dead, from the start to each time.

        Parameters
        ----------
        X, times, given, state, onset
            As in `predict_states`.

        Returns
        -------
        ndarray of shape (n_samples, n_times, 3)
            The first two add to the restricted mean survival.
        """
        return self._predict("time_in_states", X, times, given=given, state=state, onset=onset)

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
        measure: str = "incidence",
        given: float | None = None,
        state: str = "well",
        onset: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of any prediction, by the delta method.

        Parameters
        ----------
        X, times, cause
            As for that prediction.
        level : float, default=0.95
            The confidence level.
        measure : str, default="incidence"
            "incidence", "survival", "hazard", "time_lost", "states" or "time_in_states".
        given, state, onset
            As in `predict_states`.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times) or (n_samples, n_times, 3)
        """
        query = self._query(measure, X, times, cause, given, state, onset)
        lower, upper = _by_state(measure, self._interval(query, level))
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
        given: float | None = None,
        state: str = "well",
        onset: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Average a prediction over some rows, with limits that take those rows as given.

        Parameters
        ----------
        X, times, measure, cause
            As in `predict_interval`. Hazards have no such average.
        group : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            Groups that each get their own average.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows, such as those of a standard population.
        level : float or None, default=0.95
            The confidence level. None skips the limits.
        given, state, onset
            As in `predict_states`. All rows are taken to be in that state then.

        Returns
        -------
        DataFrame
            Columns `group` (if any), `time`, `state` (for the measures of states), `estimate`,
            `std_error`, `lower` and `upper`.
        """
        check_aligned(X=X, group=group, sample_weight=sample_weight)
        query = self._query(measure, X, times, cause, given, state, onset)
        return self._average(query, group, sample_weight, level)


def _read_onset(onset: ArrayLike | None, start: float, X: TableLike, n: int) -> np.ndarray:
    since = np.array([start]) if onset is None else as_query_times(onset, "onset")
    if len(since) > 1:
        check_aligned(X=range(n) if X is None else X, onset=onset)
    refuse_rows(
        is_after(since, start) | (since < 0),
        "onset is negative, or after `given`,",
        "Give the time at which the illness began, on the clock of y.",
        since,
    )
    return np.broadcast_to(since, n)
