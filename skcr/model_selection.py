"""Cross-validation for competing-risks outcomes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import (
    BaseCrossValidator,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from skcr._input import (
    as_query_times,
    check_aligned,
    check_result_size,
    factorize,
    fit_on_rows,
    take_rows,
)
from skcr._pipelines import final_step, predict_cumulative_incidence
from skcr.outcomes import Outcome, parse_y, warn_if_alphabetical

__all__ = ["StratifiedCauseGroupKFold", "StratifiedCauseKFold", "cross_val_predict_incidence"]

Split = tuple[np.ndarray, np.ndarray]


def _parse_any(y: Any, user: str) -> Outcome:
    return parse_y(y, accept=("exact", "interval", "relative"), user=user)


class StratifiedCauseKFold(StratifiedKFold):
    """K folds that each keep the shares of every cause and of censoring.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=False
        Whether to shuffle the rows of each cause first. Do so if they are sorted.
    random_state : int, RandomState or None, default=None
        The seed, where `shuffle` is on.

    Examples
    --------
    >>> from skcr import make_y
    >>> from skcr.model_selection import StratifiedCauseKFold
    >>> y = make_y([1, 2, 3, 4], [1, 1, 0, 0])
    >>> [test.tolist() for _, test in StratifiedCauseKFold(2).split(None, y)]
    [[0, 2], [1, 3]]
    """

    def split(self, X: Any, y: Any, groups: Any = None) -> Iterator[Split]:
        """Yield the training and test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only its length is used.
        y : structured array or DataFrame of shape (n_samples,)
            An outcome of any kind.
        groups : None
            Not used. To keep clusters together, use `StratifiedCauseGroupKFold`.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        status = _parse_any(y, type(self).__name__).status
        return super().split(status if X is None else X, status, groups)


class StratifiedCauseGroupKFold(StratifiedGroupKFold):
    """K folds that keep each group whole, and the shares of the causes as near as they can.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=False
        Whether to shuffle the groups first.
    random_state : int, RandomState or None, default=None
        The seed, where `shuffle` is on.

    Examples
    --------
    >>> from skcr import make_y
    >>> from skcr.model_selection import StratifiedCauseGroupKFold
    >>> y = make_y([1, 2, 3, 4], [1, 0, 1, 0])
    >>> folds = StratifiedCauseGroupKFold(2).split(None, y, groups=["a", "a", "b", "b"])
    >>> [test.tolist() for _, test in folds]
    [[0, 1], [2, 3]]
    """

    def split(self, X: Any, y: Any, groups: Any = None) -> Iterator[Split]:
        """Yield the training and test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only its length is used.
        y : structured array or DataFrame of shape (n_samples,)
            An outcome of any kind.
        groups : array-like of shape (n_samples,)
            Clusters, such as centres or families.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        if groups is None:
            raise ValueError(
                "StratifiedCauseGroupKFold needs `groups`. Pass them to the search's `fit` or to "
                "`cross_validate`, or use StratifiedCauseKFold."
            )
        check_aligned(X=X, y=y, groups=groups)
        status, codes = _parse_any(y, type(self).__name__).status, factorize(groups, "groups")[0]
        return super().split(status, status, codes)


def make_splits(cv: int | BaseCrossValidator | None, X: Any, y: Any, groups: Any) -> list[Split]:
    """List the folds. A number of folds is stratified by cause, and keeps groups whole."""
    status = _parse_any(y, "Cross-validation").status
    if cv is not None and not isinstance(cv, int | np.integer):
        return list(check_cv(cv).split(status if X is None else X, y, groups))
    n_splits = 5 if cv is None else cv
    if groups is None:
        return list(StratifiedKFold(n_splits).split(status, status))
    return list(StratifiedCauseGroupKFold(n_splits).split(None, y, groups))


def _fit_and_predict(
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    params: dict[str, Any],
    split: Split,
    times: np.ndarray,
    cause: Any,
) -> np.ndarray:
    fitted = fit_on_rows(clone(estimator), X, y, params, split[0])
    return predict_cumulative_incidence(fitted, take_rows(X, split[1]), times, cause=cause)


def cross_val_predict_incidence(
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    times: ArrayLike,
    *,
    cause: Any = None,
    cv: Any = None,
    groups: ArrayLike | None = None,
    n_jobs: int | None = None,
    params: dict[str, Any] | None = None,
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
    params = dict(params or {})
    # Under metadata routing, scikit-learn spells the groups this way.
    routed = params.pop("groups", None)
    groups = routed if groups is None else groups
    routing = get_config()["enable_metadata_routing"] and groups is not None
    if routing and get_routing_for_object(estimator).consumes("fit", ["groups"]):
        params["groups"] = groups
    check_aligned(X=X, y=y, groups=groups)
    outcome = _parse_any(y, "cross_val_predict_incidence").observed()
    at = as_query_times(times, "times", outcome.days_per_unit)
    check_result_size(len(outcome), len(at))
    splits = make_splits(cv, X, y, groups)
    tested = np.concatenate([test for _, test in splits])
    if not np.array_equal(np.sort(tested), np.arange(len(outcome))):
        raise ValueError(
            "cv must test every row exactly once. Use a K-fold splitter, such as "
            "StratifiedCauseKFold."
        )
    # Settle the cause here: a fold that lacks the first would pick another.
    estimator = clone(estimator)
    final = final_step(estimator, fitted=False)
    if getattr(final, "cause", 0) is None:
        if cause is None:
            warn_if_alphabetical(outcome.causes)
        final.set_params(cause=outcome.causes[0] if cause is None else cause)
    predictions = Parallel(n_jobs=n_jobs)(
        delayed(_fit_and_predict)(estimator, X, y, params, split, at, cause) for split in splits
    )
    incidence = np.empty((len(outcome), len(at)))
    for (_, test), predicted in zip(splits, predictions):
        incidence[test] = predicted
    return incidence
