"""Notice a search whose candidates would be scored on different questions.

A scorer sees one candidate at a time, and perhaps in a worker, so it cannot tell. But a search
begins by cloning its estimator, in the user's process, and can be found on the call stack then.
"""

import sys
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skcr._input import preview, warn
from skcr.metrics import IncidenceScorer


def _calling_search() -> BaseEstimator | None:
    """Give the search whose `fit` has called `clone` directly, if any."""
    frame = sys._getframe()
    while caller := frame.f_back:
        if caller.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            direct = (caller.f_code.co_name, frame.f_code.co_name) == ("fit", "clone")
            return caller.f_locals.get("self") if direct else None
        frame = caller
    return None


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
        for final in finals:
            names = [name for name in ("cause", "horizon", "times") if hasattr(final, name)]
            choices = (values.get(prefix + name, [getattr(final, name)]) for name in names)
            if all(isinstance(values.get(prefix + name, ()), Iterable) for name in names):
                found += [dict(zip(names, chosen)) for chosen in product(*choices)]
    return found


def _horizon(settings: dict[str, Any]) -> object:
    """The horizon that some settings lead to; None is the default of the data."""
    horizon, times = settings.get("horizon"), settings.get("times", 0)
    return max(times, default=None) if horizon is None and np.ndim(times) else horizon


def warn_of_unfair_search() -> None:
    """Warn if the caller is a search over the horizon or the cause, whose scorer follows them."""
    if (search := _calling_search()) is None or not hasattr(search, "scoring"):
        return
    scoring, tried = search.scoring, _tried(search)
    scorers = scoring.values() if isinstance(scoring, Mapping) else [scoring]
    ours = [scorer for scorer in scorers if scorer is None or isinstance(scorer, IncidenceScorer)]
    asked = {"horizon": map(_horizon, tried), "cause": (one.get("cause") for one in tried)}
    for name, values in asked.items():
        distinct_ones = list(dict.fromkeys(values))
        if len(distinct_ones) > 1 and any(getattr(one, name, None) is None for one in ours):
            warn(
                f"This search scores each candidate at its own {name} ({preview(distinct_ones)}), "
                "so it picks the easiest question, such as the earliest time, and not the best "
                f'model. Fix one for all, with `scoring=incidence_scorer("neg_brier", {name}=...)`.'
            )
