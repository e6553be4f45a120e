"""Prepare any estimator or pipeline to be fitted again."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier

from skcr._input import FitParams, Seed, as_weights, in_replicate
from skcr._pipelines import final_step
from skcr._resampling.draws import draw_entropy
from skcr._resampling.folds import CopiesTogether


def _parts(value: object) -> Iterator[Any]:
    """Yield every estimator and splitter within `value` that a fit of it uses afresh."""
    if isinstance(value, type) or type(value).__name__ == "FrozenEstimator":
        return
    if hasattr(value, "get_params"):
        yield from _parts(value.get_params(deep=False))
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _parts(part)
    if hasattr(value, "get_params") or hasattr(value, "get_n_splits"):
        yield value


def _seed(estimator: BaseEstimator, seed: int) -> None:
    for part in _parts(estimator):
        if hasattr(part, "get_params"):
            if part.get_params(deep=False).get("random_state", 0) is None:
                part.set_params(random_state=seed)
        elif getattr(part, "random_state", 0) is None and getattr(part, "shuffle", True):
            part.random_state = seed


def _keep_copies_together(estimator: BaseEstimator, origin: np.ndarray | None) -> None:
    """With copies of a row in two folds, whatever tunes itself would reward overfitting."""
    for part in _parts(estimator):
        own = part.get_params(deep=False) if hasattr(part, "get_params") else {}
        tunes = type(part).__name__.endswith("CV") or {"scoring", "final_estimator"} & own.keys()
        if tunes and not isinstance(own.get("cv", ""), str | CopiesTogether):
            classifier = is_classifier(part) or is_classifier(own.get("estimator") or part)
            part.set_params(cv=CopiesTogether(own["cv"], origin, classifier))
            # scikit-learn's workers would not know that they fit a resample.
            if "n_jobs" in own and any(hasattr(p, "_keeps_copies_together") for p in _parts(own)):
                part.set_params(n_jobs=None)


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
        names = {"cause", "horizon", "times"} & result.get_params(deep=False).keys()
        final.set_params(**{name: getattr(result, f"{name}_") for name in names})
        if hasattr(result, "n_bootstrap") and not needs_variance:
            final.set_params(variance=None)
    return template


def weight_among(params: FitParams, n_rows: int) -> np.ndarray | None:
    """Find the sample weights among the arguments of a pipeline's `fit`."""
    weights = (value for name, value in params.items() if name.endswith("sample_weight"))
    return as_weights(next(weights, None), n_rows)


def refuse_frozen(estimator: BaseEstimator) -> None:
    """Refuse an estimator that cannot be refitted."""
    if type(final_step(estimator, fitted=False)).__name__ == "FrozenEstimator":
        raise TypeError(
            "A FrozenEstimator ignores `fit`, so every resample would give the same model, and "
            "errors of 0. Pass the estimator inside it, `frozen.estimator`, to refit that."
        )
