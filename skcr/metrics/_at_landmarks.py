"""Score a landmark model at each of its landmarks, among those who are event-free then."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    at_landmark,
    check_window_fit,
    own_cause,
    without,
)
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_frame,
    as_weights,
    check_aligned,
    is_frame,
    take_rows,
)
from skcr._pipelines import final_step, unwrap
from skcr.outcomes import LANDMARK, Stack, parse_y, read_since


def landmark_risks(
    estimator: BaseEstimator, X: TableLike, given: ArrayLike, windows: ArrayLike, cause: Label
) -> np.ndarray:
    """Predict risks that are about to be set against data, which will show any misfit."""
    final, rows = unwrap(estimator, X)
    with without(check_window_fit):
        return final.predict_conditional_incidence(rows, given, windows, cause=cause)


class _AtLandmark(BaseEstimator):
    """A fitted landmark `model`, as an ordinary one whose time starts at `given`."""

    def __init__(self, model: BaseEstimator, given: float) -> None:
        self.model, self.given, final = model, given, final_step(model)
        self.cause = self.cause_ = own_cause(final)
        self.causes_, self.horizon_ = final.causes_, final.horizon_

    def fit(self, X: TableLike, y: OutcomeLike) -> None:
        """scikit-learn takes nothing for fitted that lacks this method."""
        raise TypeError("Fit the LandmarkRegressor itself.")

    def predict_cumulative_incidence(
        self, X: TableLike, times: ArrayLike, *, cause: Label = None
    ) -> np.ndarray:
        return landmark_risks(self.model, X, self.given, times, cause)


def stack_for(model: BaseEstimator, X: TableLike, y: OutcomeLike, user: str) -> Stack:
    """Stack new data at the landmarks of a fitted `model`, unless `landmark_data` has done that."""
    check_is_fitted(final := final_step(model))
    check_aligned(X=X, y=y)
    outcome = parse_y(y, accept=("exact",), user=user, pieces=True)
    if is_frame(X) and LANDMARK in (frame := as_frame(X, "X")):
        if outcome.delayed:
            raise ValueError(
                f"X has a column {LANDMARK!r}, but y is not timed from it. Give both from "
                "`landmark_data`, or drop that column."
            )
        landmarks, at = np.unique(read_since(frame[LANDMARK], LANDMARK), return_inverse=True)
        return Stack(landmarks, np.arange(len(at)), at, np.arange(len(at)), outcome)
    if not (stack := Stack.of(outcome, final.landmarks_)).counts.any():
        stack.refuse_empty()
    return stack


def mean_over_landmarks(
    score: Callable[..., float],
    model: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    sample_weight: ArrayLike | None,
) -> float:
    """Average `score(model, X, y, weight)` over the landmarks, by the weight at risk at each."""
    check_aligned(X=X, y=y, sample_weight=sample_weight)
    stack = stack_for(model, X, y, "The score of a LandmarkRegressor")
    weight = take_rows(as_weights(sample_weight, len(y)), stack.row)
    sizes, scores = np.bincount(stack.at, weight), []
    for k in np.flatnonzero(sizes):
        own, time = np.flatnonzero(stack.at == k), stack.landmarks[k]
        data = take_rows(X, stack.row[own]), stack.outcome.take(own).as_y(), take_rows(weight, own)
        view = _AtLandmark(model, time)
        with at_landmark(time):
            scores.append(score(view, *data))
    return float(np.average(scores, weights=sizes[sizes > 0]))
