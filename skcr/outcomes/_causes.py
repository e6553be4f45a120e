"""Choose a cause, and say which was chosen."""

from collections.abc import Collection

import numpy as np

from skcr._input import Label, as_text, preview

RELATIVE_CAUSES = ("excess", "population")


def cause_position(cause: Label, causes: Collection[Label]) -> int:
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


def name_cause(cause: Label) -> str:
    """Spell a cause for a caption: "death", or "cause 2"."""
    return cause if isinstance(cause, str) else f"cause {cause}"
