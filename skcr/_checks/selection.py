"""A scikit-learn search or selector compares like with like.

Neither tells an estimator what it is being used for, and a scorer sees one candidate at a time.
But each can be found on the call stack: a search as it clones its estimator, and a selector as
it fits one.
"""

import sys
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skcr._checks.finding import Finding, check
from skcr._input import preview
from skcr._pipelines import imputes, recalibrates, uses_landmarks
from skcr.exceptions import InferenceWarning

_QUESTION = ("cause", "horizon", "times", "measure", "landmarks", "window")


def _caller(package: str) -> tuple[BaseEstimator | None, tuple[str, str]]:
    """Find the nearest method of a package on the stack: its object, name, and what it called."""
    frame = sys._getframe()
    while caller := frame.f_back:
        if caller.f_globals.get("__name__", "").startswith(package):
            return caller.f_locals.get("self"), (caller.f_code.co_name, frame.f_code.co_name)
        frame = caller
    return None, ("", "")


@check("Ranking by coefficients", InferenceWarning)
def check_ranking(scale: np.ndarray, one_of_several: bool) -> Finding | None:
    """A selector must not rank by `coef_` where scales differ, or one cause is meant."""
    unequal = len(scale) > 1 and scale.max() > 3 * scale.min()
    if not (unequal or one_of_several):
        return None
    if getattr(_caller("sklearn.feature_selection")[0], "importance_getter", None) != "auto":
        return None
    fault = "depend on the columns' units" if unequal else "it adds up over all causes or times"
    return Finding(
        f"The selector ranks columns by their raw coefficients, which {fault}.",
        'Give it `importance_getter="feature_importances_"`.',
    )


def _tried(search: BaseEstimator) -> list[dict[str, Any]]:
    """List the settings of the final estimator that the search may try."""
    space = getattr(search, "param_grid", None) or getattr(search, "param_distributions", [])
    found = []
    for grid in [space] if isinstance(space, Mapping) else space:
        # Two quantiles stand for a distribution.
        values = {k: v.ppf([0.1, 0.9]) if hasattr(v, "ppf") else v for k, v in grid.items()}
        finals, prefix = [search.estimator], ""
        while isinstance(finals[0], Pipeline):
            name, step = finals[0].steps[-1]
            finals, prefix = list(values.get(prefix + name, [step])), f"{prefix}{name}__"
        # A wrapper takes these settings itself, or in the estimator that it wraps.
        if imputes(finals[0]) or recalibrates(finals[0]):
            values = {k.replace(f"{prefix}estimator__", prefix): v for k, v in values.items()}
            finals = [own.estimator if imputes(own) or recalibrates(own) else own for own in finals]
        for final in finals:
            if uses_landmarks(final):
                values = {k.replace(f"{prefix}estimator__", prefix): v for k, v in values.items()}
            names = [name for name in _QUESTION if hasattr(final, name)]
            choices = (values.get(prefix + name, [getattr(final, name)]) for name in names)
            if all(isinstance(values.get(prefix + name, ()), Iterable) for name in names):
                found += [dict(zip(names, chosen)) for chosen in product(*choices)]
    return found


def _horizon(settings: dict[str, Any]) -> object:
    """The horizon that some settings lead to; None is the default of the data."""
    horizon, times = settings.get("horizon"), settings.get("times", 0)
    horizon = settings.get("window") if horizon is None else horizon
    return max(times, default=None) if horizon is None and np.ndim(times) else horizon


@check("One question in a search", InferenceWarning)
def check_search() -> Finding | None:
    """A search must not vary the question, with a scorer that follows it."""
    search, call = _caller("sklearn.model_selection")
    if call != ("fit", "clone") or search is None or not hasattr(search, "scoring"):
        return None
    scoring, tried = search.scoring, _tried(search)
    scorers = scoring.values() if isinstance(scoring, Mapping) else [scoring]
    ours = [one for one in scorers if one is None or type(one).__module__.startswith("skcr.")]
    asked = {"horizon": list(map(_horizon, tried))}
    for name in ("cause", "measure"):
        asked[name] = [one[name] for one in tried if one.get(name) is not None]
    marks = (one["landmarks"] for one in tried if "landmarks" in one)
    asked["landmarks"] = [tuple(np.sort(own, axis=None).tolist()) for own in marks]
    for name, values in asked.items():
        distinct_ones = list(dict.fromkeys(values))
        if len(distinct_ones) > 1 and any(getattr(one, name, None) is None for one in ours):
            return Finding(
                f"This search scores each candidate at its own {name} ({preview(distinct_ones)}), "
                "so it picks the easiest question, such as the earliest time, and not the best "
                "model.",
                f"Set one `{name}` on the estimator, and leave it out of the search.",
            )
    return None
