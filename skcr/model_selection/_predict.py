"""Out-of-fold curves."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.utils.metadata_routing import get_routing_for_object

from skcr._checks import check_default_cause
from skcr._input import (
    FitParams,
    Folds,
    Label,
    OutcomeLike,
    TableLike,
    as_query_times,
    check_aligned,
    check_result_size,
    count_rows,
    fit_on_rows,
    reviewed,
    take_rows,
)
from skcr._pipelines import analysis_of, final_step, predict_cumulative_incidence, refuse_landmarks
from skcr._resampling import Split, refer_to_clusters, run_jobs
from skcr.model_selection._split import make_splits, parse_any
from skcr.outcomes import UNKNOWN


def _fit_and_predict(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    params: FitParams,
    split: Split,
    times: np.ndarray,
    cause: Label,
) -> np.ndarray:
    fitted = fit_on_rows(clone(estimator), X, y, params, split[0])
    return predict_cumulative_incidence(fitted, take_rows(X, split[1]), times, cause=cause)


def partition(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    cv: Folds,
    groups: ArrayLike | None,
    params: FitParams | None,
) -> tuple[list[Split], FitParams]:
    """List folds that test every row once, and give the arguments of `fit`."""
    params = dict(params or {})
    # Under metadata routing, scikit-learn spells the groups this way.
    routed = params.pop("groups", None)
    groups = routed if groups is None else groups
    routing = get_config()["enable_metadata_routing"] and groups is not None
    if routing and get_routing_for_object(estimator).consumes("fit", ["groups"]):
        params["groups"] = groups
    check_aligned(X=X, y=y, groups=groups)
    if cv is None or isinstance(cv, int | np.integer):
        refer_to_clusters(params, groups, "the folds divide them", "groups")
    splits = make_splits(cv, X, y, groups)
    tested = np.concatenate([test for _, test in splits])
    if not np.array_equal(np.sort(tested), np.arange(count_rows(y))):
        raise ValueError(
            "cv must test every row exactly once. Use a K-fold splitter, such as "
            "StratifiedCauseKFold."
        )
    return splits, params


@reviewed
def cross_val_predict_incidence(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    times: ArrayLike,
    *,
    cause: Label = None,
    cv: Folds = None,
    groups: ArrayLike | None = None,
    n_jobs: int | None = None,
    params: FitParams | None = None,
) -> np.ndarray:
    """Predict each row's curve with a model that did not see that row.

    Parameters
    ----------
    estimator : estimator
        An skcr estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features) or None
        Covariates.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    times : array-like of shape (n_times,)
        The times, in any order.
    cause : label, default=None
        None is the estimator's cause. An estimator without one is fitted for this one.
    cv : int, splitter or iterable, default=None
        A number of folds (None is 5) is stratified by cause and keeps `groups` whole.
        Every row must be tested exactly once.
    groups : array-like of shape (n_samples,), default=None
        Clusters, for the splitter.
    n_jobs : int, default=None
        The number of joblib workers.
    params : dict, default=None
        Arguments of `fit`. Those with one value a row are split with the rows.

    Returns
    -------
    incidence : ndarray of shape (n_samples, n_times)
    """
    refuse_landmarks(
        final_step(estimator, fitted=False),
        "cross_val_predict_incidence",
        "Use `cross_val_predict_landmarks`.",
    )
    outcome = parse_any(y, "cross_val_predict_incidence").observed()
    at = as_query_times(times, "times", outcome.days_per_unit)
    check_result_size(len(outcome), len(at))
    splits, params = partition(estimator, X, y, cv, groups, params)
    # Settle the cause here: a fold that lacks the first would pick another.
    estimator = clone(estimator)
    final = final_step(estimator, fitted=False)
    if getattr(analysis_of(final), "cause", 0) is None:
        if cause is None:
            check_default_cause([own for own in outcome.causes if own is not UNKNOWN])
        final.set_params(cause=outcome.causes[0] if cause is None else cause)
    jobs = [partial(_fit_and_predict, estimator, X, y, params, own, at, cause) for own in splits]
    predictions = run_jobs(jobs, n_jobs, 0, "Folds")
    incidence = np.empty((len(outcome), len(at)))
    for (_, test), predicted in zip(splits, predictions):
        incidence[test] = predicted
    return incidence
