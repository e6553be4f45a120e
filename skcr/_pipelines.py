"""Reach the final estimator through any nesting of pipelines and searches."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline


def _inner(estimator: BaseEstimator, fitted: bool) -> tuple[str, BaseEstimator] | None:
    """Give the parameter name and the value of the estimator that this one wraps."""
    if isinstance(estimator, Pipeline):
        return estimator.steps[-1]
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        if not fitted:
            return "estimator", estimator.estimator
        if not hasattr(estimator, "best_estimator_"):
            raise NotFittedError(
                f"This {type(estimator).__name__} has no best_estimator_. Fit it first, "
                "with `refit` on."
            )
        return "estimator", estimator.best_estimator_
    if type(estimator).__name__ == "FrozenEstimator":
        return ("estimator", estimator.estimator) if fitted else None
    return None


def final_step(estimator: BaseEstimator, fitted: bool = True) -> BaseEstimator:
    """Give the estimator at the heart of nested pipelines and searches."""
    while inner := _inner(estimator, fitted):
        estimator = inner[1]
    return estimator


def unwrap(estimator: BaseEstimator, X: Any) -> tuple[BaseEstimator, Any]:
    """Give the fitted final estimator, and X as that estimator sees it."""
    while inner := _inner(estimator, fitted=True):
        if isinstance(estimator, Pipeline) and X is not None:
            for _, step in estimator.steps[:-1]:
                if step is not None and not isinstance(step, str):
                    X = step.transform(X)
        estimator = inner[1]
    if not hasattr(estimator, "predict_cumulative_incidence"):
        raise TypeError(
            f"{type(estimator).__name__} does not predict cumulative incidence. Pass an "
            "skcr estimator, or a pipeline or search that ends in one."
        )
    return estimator, X


def final_feature_names(estimator: BaseEstimator) -> list[str] | None:
    """Give the names of the columns that a pipeline hands to its final estimator."""
    names = None
    while inner := _inner(estimator, fitted=True):
        for _, step in estimator.steps[:-1] if isinstance(estimator, Pipeline) else ():
            if step is not None and not isinstance(step, str):
                if not hasattr(step, "get_feature_names_out"):
                    return None
                names = step.get_feature_names_out(names)
        estimator = inner[1]
    return None if names is None else list(names)


def predict_cumulative_incidence(
    estimator: BaseEstimator, X: Any, times: ArrayLike | None = None, *, cause: Any = None
) -> np.ndarray:
    """Predict curves with an estimator, a pipeline or a fitted search.

    Parameters
    ----------
    estimator : estimator
        A fitted skcr estimator, or any nesting of pipelines and searches around one.
    X : array-like of shape (n_samples, n_features)
        Rows as they were given to `fit`, before any transformer.
    times : array-like of shape (n_times,), default=None
        None means the final estimator's `times_`.
    cause : label, default=None
        None means the final estimator's cause.

    Returns
    -------
    incidence : ndarray of shape (n_samples, n_times)
    """
    final, X = unwrap(estimator, X)
    return final.predict_cumulative_incidence(X, times, cause=cause)
