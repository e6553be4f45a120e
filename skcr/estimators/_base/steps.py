"""Explain the steps of a pipeline that would learn from y as if it were one column.

They fail, or learn nonsense, inside scikit-learn and before the last step is called. So the last
step looks at them when the pipeline checks it, which it does before it fits anything.
"""

from collections.abc import Iterator
from contextlib import suppress
from types import FrameType
from typing import Any

from sklearn.pipeline import Pipeline

from skcr._input import warn_of_input

_SELECT = "Give the selector `skcr.feature_selection.f_incidence` as its `score_func`."


def _opened(step: Any, X: Any) -> Iterator[Any]:
    """Yield a step, and those within it that get any columns."""
    yield step
    if not type(step).__module__.startswith("sklearn."):
        return
    for name in ("steps", "transformer_list", "transformers"):
        for _, part, *columns in vars(step).get(name, ()):
            chosen: Any = columns[0] if columns else None
            # X is the pipeline's, which a later step's selector may not understand.
            with suppress(Exception):
                chosen = chosen(X) if callable(chosen) else chosen
            if not (hasattr(chosen, "__len__") and len(chosen) == 0):
                yield from _opened(part, X)


def review_steps(caller: FrameType) -> None:
    """Judge the earlier steps, if the `caller` is a pipeline that is about to fit them."""
    pipeline = caller.f_locals.get("self") if caller.f_code.co_name == "_validate_steps" else None
    if not isinstance(pipeline, Pipeline) or caller.f_back is None:
        return
    X = caller.f_back.f_locals.get("X")
    for step in (own for _, outer in pipeline.steps[:-1] for own in _opened(outer, X)):
        if not type(step).__module__.startswith("sklearn."):
            continue
        name, score = type(step).__name__, vars(step).get("score_func")
        if name == "TargetEncoder":
            raise ValueError(
                "TargetEncoder needs one target a row, but y has a time and a status. Use "
                'OneHotEncoder(drop="first", min_frequency=...), or HazardBoostingRegressor, which '
                "takes many levels; or put the encoder in a pipeline inside "
                "`PseudoObsRegressor(estimator=...)`, where it learns from pseudo-values."
            )
        if getattr(score, "__module__", "").startswith("sklearn.") and score is not None:
            fault = (
                f"{name}'s {score.__name__} needs one target a row, but y has a time and a status."
            )
            if not score.__name__.endswith("classif"):
                raise ValueError(f"{fault} {_SELECT}")
            warn_of_input(f"{fault} It takes each pair of them for a class.", _SELECT)
