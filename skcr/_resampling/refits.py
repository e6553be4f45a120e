"""Prepare any estimator or pipeline to be fitted again."""

from copy import deepcopy

import numpy as np
import sklearn
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import KFold, StratifiedShuffleSplit

from skcr._checks import check_copies_together
from skcr._input import FitParams, Seed, as_weights, in_replicate, warn_of_input
from skcr._pipelines import (
    final_step,
    imputes,
    is_frozen,
    nested_parts,
    recalibrates,
    uses_landmarks,
)
from skcr._resampling.draws import draw_entropy
from skcr._resampling.folds import CopiesTogether

_LEAVE_ONE_OUT = {"store_cv_results", "alpha_per_target"}


def _seed(estimator: BaseEstimator, seed: int) -> None:
    for part in nested_parts(estimator):
        if hasattr(part, "get_params"):
            if part.get_params(deep=False).get("random_state", 0) is None:
                part.set_params(random_state=seed)
        elif getattr(part, "random_state", 0) is None and getattr(part, "shuffle", True):
            part.random_state = seed


def _keep_copies_together(estimator: BaseEstimator, origin: np.ndarray | None) -> None:
    """With copies of a row in two folds, whatever tunes itself would reward overfitting."""
    for part in nested_parts(estimator):
        own = part.get_params(deep=False) if hasattr(part, "get_params") else {}
        cv, name = own.get("cv", ""), type(part).__name__
        if isinstance(cv, CopiesTogether):
            if origin is not None and len(np.unique(origin)) < len(origin):
                # A resample of a resample: copies are then told by their values.
                part.set_params(cv=CopiesTogether(cv.cv, None, cv.classifier))
        elif name == "TargetEncoder":
            _encode_copies_together(part, origin)
        elif not isinstance(cv, str) and (
            name.endswith("CV")
            or {"scoring", "final_estimator"} & own.keys()
            or (recalibrates(part) and not is_frozen(part.estimator))
        ):
            if cv is None and "store_cv_results" in own:
                # Ridge's leave-one-out takes no folds. Many shuffled ones come nearest.
                cv = KFold(10, shuffle=True, random_state=0)
                part.set_params(**dict.fromkeys(_LEAVE_ONE_OUT & own.keys(), False))
            elif isinstance(cv, float):
                cv = StratifiedShuffleSplit(1, test_size=cv, random_state=own.get("random_state"))
            classifier = is_classifier(part) or is_classifier(own.get("estimator") or part)
            part.set_params(cv=CopiesTogether(cv, origin, classifier))


def _encode_copies_together(encoder: BaseEstimator, origin: np.ndarray | None) -> None:
    """A TargetEncoder takes a splitter from scikit-learn 1.9 on, and before that only a count."""
    takes_splitter = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9)
    if not check_copies_together(takes_splitter):
        cv = encoder.cv
        cv = KFold(cv, shuffle=True, random_state=0) if isinstance(cv, int | np.integer) else cv
        encoder.set_params(cv=CopiesTogether(cv, origin, False))


def _search_in_turn(estimator: BaseEstimator) -> None:
    """scikit-learn's workers would each warn, and would not know that they fit a resample."""
    for part in nested_parts(estimator):
        own = part.get_params(deep=False) if hasattr(part, "get_params") else {}
        if "n_jobs" in own and any(
            hasattr(p, "predict_cumulative_incidence") for p in nested_parts(own)
        ):
            part.set_params(n_jobs=1)


def seeded_clone(
    estimator: BaseEstimator, seed: Seed, origin: np.ndarray | None = None
) -> BaseEstimator:
    """Clone an estimator, and seed whatever in it is random and has no seed.

    In a replicate, its folds keep the copies of a row together. `origin` is where each came from.
    """
    estimator = clone(estimator)
    if seed is not None:
        # A copy leaves the caller's generator where it was.
        whole = seed if isinstance(seed, int | np.integer) else draw_entropy(deepcopy(seed)) % 2**31
        _seed(estimator, int(whole))
    _search_in_turn(estimator)
    if in_replicate():
        _keep_copies_together(estimator, origin)
    return estimator


def fixed_template(
    estimator: BaseEstimator, fitted: BaseEstimator, needs_variance: bool
) -> BaseEstimator:
    """Fix the defaults that depend on the data, so that all replicates agree."""
    template = clone(estimator)
    final, result = final_step(template, fitted=False), final_step(fitted)
    if type(final) is type(result) and hasattr(result, "horizon_"):
        if imputes(final):
            final, result = final.estimator, result.estimators_[0]
        names = {"cause", "horizon", "times"} & result.get_params(deep=False).keys()
        names |= {"knots"} if recalibrates(result) else set()
        final.set_params(**{name: getattr(result, f"{name}_") for name in names})
        if not needs_variance:
            skip_variance(final)
    return template


def skip_variance(final: BaseEstimator) -> None:
    """Have one of our estimators leave out its standard errors, if it can."""
    while imputes(final) or uses_landmarks(final):
        final = final.estimator
    if "variance" in final.get_params(deep=False) and hasattr(final, "n_bootstrap"):
        final.set_params(variance=None)


def weight_among(params: FitParams, n_rows: int) -> np.ndarray | None:
    """Find the sample weights among the arguments of a pipeline's `fit`."""
    weights = (value for name, value in params.items() if name.endswith("sample_weight"))
    return as_weights(next(weights, None), n_rows)


def refer_to_clusters(params: FitParams, given: object, fault: str, argument: str) -> None:
    """Warn if `fit` is told of clusters, but the resampling is not `given` them."""
    if given is None and any(
        k.split("__")[-1] == "cluster" and v is not None for k, v in params.items()
    ):
        warn_of_input(f"`params` has clusters, but {fault}.", f"Pass `{argument}=` as well.")


def refuse_frozen(estimator: BaseEstimator) -> None:
    """Refuse an estimator that cannot be refitted."""
    if type(final_step(estimator, fitted=False)).__name__ == "FrozenEstimator":
        raise TypeError(
            "A FrozenEstimator ignores `fit`, so every resample would give the same model, and "
            "errors of 0. Pass the estimator inside it, `frozen.estimator`, to refit that."
        )
