"""What a landmark model predicts, for rows that each have their own time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_among_landmarks,
    check_rows_dated,
    check_window_fit,
    check_window_followed,
    refuse_lost_times,
)
from skcr._input import (
    Label,
    Table,
    TableLike,
    any_frame,
    as_frame,
    as_query_times,
    check_aligned,
    check_result_size,
    is_frame,
    refuse_rows,
    reviewed,
)
from skcr._pipelines import analysis_of
from skcr.estimators._base import IncidenceEstimator
from skcr.estimators._stacked.misfit import misfit_near
from skcr.outcomes import LANDMARK, cause_position, read_since


def plain_frame(table: Table) -> pd.DataFrame:
    """View any X as a frame, under the names that a formula knows."""
    return any_frame(table.data).set_axis(table.names, axis=1)


class LandmarkPredictions(IncidenceEstimator):
    """A subclass's `fit` sets the attributes below."""

    estimator: BaseEstimator
    estimator_: BaseEstimator
    landmarks_: np.ndarray
    window_: float
    # The last follow-up, whether covariates change between landmarks, and `find_misfit`.
    _end: float
    _changing: bool
    _misfit: np.ndarray | None
    _days_per_unit: float

    def _dated(self, X: TableLike, given: ArrayLike | None) -> tuple[pd.DataFrame, np.ndarray]:
        """Give the rows as `estimator_` takes them, and the time of each."""
        check_is_fitted(self)
        name, named = "given", is_frame(X) and getattr(self, "feature_names_in_", None) is not None
        if is_frame(X) and LANDMARK in (rows := as_frame(X, "X")):
            if given is None:
                given, name = rows[LANDMARK], f"The column {LANDMARK!r}"
            rows = rows.drop(columns=LANDMARK)
            # `landmark_data` names the columns of an array.
            bare = not named and rows.columns.tolist() == [f"x{k}" for k in range(rows.shape[1])]
            X = rows.to_numpy() if bare else rows
        else:
            refuse_lost_times()
        # With a formula, the estimator asks only for the columns that it uses.
        partial_frame = named and getattr(analysis_of(self.estimator), "formula", None)
        frame = any_frame(X) if partial_frame else plain_frame(Table(self, X, reset=False))
        if given is None:
            given = self._start()
        if len(at := read_since(given, name)) > 1:
            check_aligned(X=X, given=given)
        at = np.broadcast_to(at, len(frame))
        needed = LANDMARK in self.estimator_.feature_names_in_
        return frame.assign(**{LANDMARK: at}) if needed else frame, at

    def _start(self) -> float:
        """Rows without a time are at the start, as for every other estimator."""
        if self.landmarks_[0] > 0:
            raise ValueError(
                f"This model has no risks from time 0: its first landmark is "
                f"{self.landmarks_[0]:g}. Use `predict_conditional_incidence(X, given, windows)`, "
                "or give X a column `landmark`, as `landmark_data` does."
            )
        check_rows_dated(self._changing)
        return 0.0

    def _ask(
        self,
        method: Callable,
        X: TableLike,
        given: ArrayLike | None,
        windows: ArrayLike | None,
        cause: Label,
    ) -> Any:
        """Check a question, and put it to a `method` of `estimator_`."""
        frame, at = self._dated(X, given)
        name = "times" if given is None else "windows"
        asked = self.times_ if windows is None else as_query_times(windows, name)
        if given is not None:
            refuse_rows(asked < 0, "windows is negative", "Give lengths of time.", asked)
        check_result_size(len(frame), len(asked))
        within = np.minimum(asked, self.window_)
        answer = method(frame, within)
        check_among_landmarks(at, self.landmarks_)
        check_window_followed(asked.max(), self.window_, at.max() + within.max(), self._end)
        if self._misfit is not None and (within > 0).any():
            causes = self.causes_.tolist()
            k = cause_position(self.cause_ if cause is None else cause, causes)
            # Pseudo-values fit each time by itself. Hazards add up, and share their effects.
            apart = hasattr(self.estimator_, "slopes")
            misfit = misfit_near(self._misfit[k], within) if apart else self._misfit[k]
            check_window_fit(misfit, within.max(), causes[k])
        return answer

    def _risks(
        self, X: TableLike, given: ArrayLike | None, windows: ArrayLike | None, cause: Label
    ) -> np.ndarray:
        check_is_fitted(self)
        method = partial(self.estimator_.predict_cumulative_incidence, cause=cause)
        return self._ask(method, X, given, windows, cause)

    def _limits(
        self,
        X: TableLike,
        given: ArrayLike | None,
        windows: ArrayLike | None,
        cause: Label,
        level: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        check_is_fitted(self)
        if not hasattr(self.estimator_, "predict_interval"):
            raise ValueError(
                f"{type(analysis_of(self.estimator)).__name__} has no limits of its own. Use "
                "`skcr.bootstrap`, with a `statistic` that predicts the rows."
            )
        method = partial(self.estimator_.predict_interval, cause=cause, level=level)
        return self._ask(method, X, given, windows, cause)

    def predict_conditional_incidence(
        self, X: TableLike, given: ArrayLike, windows: ArrayLike, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the risk within each window, for those who are event-free at `given`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, as they are known at `given`.
        given : float or array-like of shape (n_samples,)
            The time of each row, on the clock of y. It may lie between the landmarks.
        windows : array-like of shape (n_windows,)
            Lengths of time from then, up to `window`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_windows)
        """
        return self._risks(X, _required(given), windows, cause)

    def predict_conditional_interval(
        self,
        X: TableLike,
        given: ArrayLike,
        windows: ArrayLike,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the estimator's pointwise limits of those risks, with each subject as a cluster.

        Parameters
        ----------
        X, given, windows, cause
            As in `predict_conditional_incidence`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_windows)
        """
        return self._limits(X, _required(given), windows, cause, level)

    def predict_cumulative_incidence(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the risk by each time after a row's `landmark`, a column of X.

        Without that column the rows are at time 0, which must then be a landmark.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features or n_features + 1)
            Covariates, such as `landmark_data` gives.
        times : array-like of shape (n_times,), default=None
            Times from the landmark, up to `window`. None means `times_`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._risks(X, None, times, cause)

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of `predict_cumulative_incidence`.

        Parameters
        ----------
        X, times, cause
            As there.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
        """
        return self._limits(X, None, times, cause, level)

    @available_if(lambda self: hasattr(self.estimator, "predict_survival"))
    @reviewed
    def predict_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the chance of staying free of every cause, for each time after the landmark.

        Parameters
        ----------
        X, times
            As in `predict_cumulative_incidence`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        check_is_fitted(self)
        return self._ask(self.estimator_.predict_survival, X, None, times, None)

    def follow_up_span(self, X: TableLike) -> pd.DataFrame:
        """Give the time after its landmark in which the training data follow each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features or n_features + 1)
            As in `predict_cumulative_incidence`.

        Returns
        -------
        DataFrame of shape (n_samples, 3)
            Columns `start`, `end` and `complete`, as for the other estimators.
        """
        frame = self._dated(X, None)[0]
        return self.estimator_.follow_up_span(frame)


def _required(given: ArrayLike | None) -> ArrayLike:
    if given is None:
        raise ValueError("given is None. Give the time of each row, or one time for all.")
    return given
