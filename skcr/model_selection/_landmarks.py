"""Out-of-fold risks at each landmark."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skcr._checks import check_default_cause
from skcr._input import (
    FitParams,
    Folds,
    Label,
    OutcomeLike,
    TableLike,
    as_query_times,
    check_result_size,
    fit_on_rows,
    reviewed,
    take_rows,
)
from skcr._pipelines import analysis_of, final_step, require_landmarks
from skcr._resampling import run_jobs
from skcr.metrics import landmark_risks
from skcr.model_selection._predict import partition
from skcr.outcomes import Stack, parse_y, read_landmarks


def _fit_and_predict(
    estimator: BaseEstimator,
    data: tuple[TableLike, OutcomeLike, FitParams],
    train: np.ndarray,
    rows: np.ndarray,
    given: np.ndarray,
    windows: np.ndarray | None,
    cause: Label,
) -> np.ndarray:
    fitted = fit_on_rows(clone(estimator), *data, train)
    at = np.array([final_step(fitted).horizon_]) if windows is None else windows
    return landmark_risks(fitted, take_rows(data[0], rows), given, at, cause)


@reviewed
def cross_val_predict_landmarks(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    windows: ArrayLike | None = None,
    *,
    cause: Label = None,
    cv: Folds = None,
    groups: ArrayLike | None = None,
    n_jobs: int | None = None,
    params: FitParams | None = None,
) -> np.ndarray:
    """Predict at each landmark, with a model that saw nothing of that subject.

    Parameters
    ----------
    estimator : estimator
        A `LandmarkRegressor`, or a pipeline or search that ends in one.
    X : array-like of shape (n_pieces, n_features)
        Covariates, as `fit` takes them.
    y : structured array or DataFrame of shape (n_pieces,)
        The outcome, likewise.
    windows : array-like of shape (n_windows,), default=None
        Lengths of time from each landmark. None is the estimator's horizon, as for `predict`.
    cause, cv, groups, n_jobs, params
        As in `cross_val_predict_incidence`. Folds that divide a subject are refused.

    Returns
    -------
    incidence : ndarray of shape (n_rows, n_windows)
        For the rows of `landmark_data(X, y, landmarks)`, with the estimator's landmarks.

    Examples
    --------
    >>> from skcr import CauseSpecificCoxRegressor, LandmarkRegressor
    >>> from skcr.datasets import load_pbc_pieces
    >>> from skcr.model_selection import cross_val_predict_landmarks
    >>> X, y = load_pbc_pieces(return_X_y=True)
    >>> cox = CauseSpecificCoxRegressor(formula="log(bilirubin)", cause="death")
    >>> cross_val_predict_landmarks(LandmarkRegressor(cox, [0, 2, 4], 3), X, y).shape
    (815, 1)
    """
    user, estimator = "cross_val_predict_landmarks", clone(estimator)
    require_landmarks(final := final_step(estimator, fitted=False), user)
    outcome = parse_y(y, accept=("exact",), user=user, pieces=True, unknown=True).observed()
    splits, params = partition(estimator, X, y, cv, groups, params)
    stack = Stack.of(outcome, read_landmarks(final.landmarks))
    stack.refuse_empty()
    at = None if windows is None else as_query_times(windows, "windows")
    check_result_size(len(stack.row), width := 1 if at is None else len(at))
    # Settle the cause here: a fold that lacks the first would pick another.
    if final.cause is None and getattr(analysis_of(final.estimator), "cause", 0) is None:
        if cause is None:
            check_default_cause(list(outcome.causes))
        final.set_params(cause=outcome.causes[0] if cause is None else cause)
    folds = [(train, np.flatnonzero(np.isin(stack.row, test))) for train, test in splits]
    folds, given = [own for own in folds if len(own[1])], stack.landmarks[stack.at]
    job = partial(_fit_and_predict, estimator, (X, y, params))
    jobs = [partial(job, train, stack.row[own], given[own], at, cause) for train, own in folds]
    incidence = np.empty((len(stack.row), width))
    for (_, own), predicted in zip(folds, run_jobs(jobs, n_jobs, 0, "Folds")):
        incidence[own] = predicted
    return incidence
