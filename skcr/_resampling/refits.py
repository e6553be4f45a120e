"""Prepare any estimator or pipeline to be fitted again."""

from collections.abc import Mapping
from copy import deepcopy
from typing import cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from skcr._input import FitParams, Seed, as_weights
from skcr._pipelines import final_step
from skcr._resampling.draws import draw_entropy


def _seed(value: object, seed: int) -> None:
    """Give `seed` to every estimator and shuffling splitter within `value` that has none."""
    if isinstance(value, type) or type(value).__name__ == "FrozenEstimator":
        return
    if hasattr(value, "get_params"):
        parts = value.get_params(deep=False)
        if parts.get("random_state", 0) is None:
            cast(BaseEstimator, value).set_params(random_state=seed)
        _seed(parts, seed)
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            _seed(part, seed)
    elif hasattr(value, "get_n_splits") and getattr(value, "random_state", 0) is None:
        vars(value)["random_state"] = seed if getattr(value, "shuffle", True) else None


def seeded_clone(estimator: BaseEstimator, seed: Seed) -> BaseEstimator:
    """Clone an estimator, and seed whatever in it is random and has no seed."""
    estimator = clone(estimator)
    if seed is not None:
        # A copy leaves the caller's generator where it was.
        whole = seed if isinstance(seed, int | np.integer) else draw_entropy(deepcopy(seed)) % 2**31
        _seed(estimator, int(whole))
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
