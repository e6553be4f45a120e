"""Choose a cause, and say which was chosen."""

from collections.abc import Collection
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcr._input import Label, as_text, preview, warn

RELATIVE_CAUSES = ("excess", "population")


def cause_position(cause: Any, causes: Collection[Label]) -> int:
    """Find a cause among `causes`; None is the first."""
    known = list(causes)
    if cause is None and known:
        return 0
    known, cause = [as_text(one, "A cause") for one in known], as_text(cause, "cause")
    if np.ndim(cause) == 0 and cause in known:
        return known.index(cause)
    if isinstance(cause, str) and known and not any(isinstance(one, str) for one in known):
        raise ValueError(
            f"Unknown cause {cause!r}: the causes of y are the numbers {preview(known, 10)}. Text "
            "labels are lost in files and in np.concatenate. Build y with `skcr.make_y` from the "
            "raw columns, or name the cause by its number."
        )
    raise ValueError(
        f"Unknown cause {cause!r}: it has no events in these data. The causes are "
        f"{preview(known, 10) or 'none'}. Set `cause` to one of them; in "
        "cross-validation, StratifiedCauseKFold spreads a rare cause over the folds."
    )


def warn_if_alphabetical(causes: Collection[Label]) -> None:
    """Warn where `cause=None` takes the first of text labels that only the alphabet ordered."""
    names = [cause for cause in causes if isinstance(cause, str)]
    if len(causes) > 1 and names == sorted(map(str, causes)) and tuple(names) != RELATIVE_CAUSES:
        warn(
            f"No cause was named, so this is about {names[0]!r}, the first of "
            f"{preview(names, 10)} in the alphabet. Set `cause=` to the one you mean."
        )


def own_cause(model: BaseEstimator) -> Label:
    """Give a fitted model's `cause_`. One that models a single cause has warned in `fit`."""
    if model.cause is None and hasattr(model, "predict_survival"):
        warn_if_alphabetical(model.causes_.tolist())
    return model.cause_


def name_cause(cause: Label) -> str:
    """Spell a cause for a caption: "death", or "cause 2"."""
    return cause if isinstance(cause, str) else f"cause {cause}"
