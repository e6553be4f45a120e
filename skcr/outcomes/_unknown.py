"""Events whose cause is not known.

In `y` their status is -1, and a field marks them. Once read, they are a last cause, `UNKNOWN`.
"""

from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from skcr._input import (
    Labels,
    as_list,
    as_text,
    distinct_values,
    find_gaps,
    plain_spelling,
    preview,
    warn_of_input,
)


class _Cause(Enum):
    UNKNOWN = "unknown"


UNKNOWN: Any = _Cause.UNKNOWN
UNKNOWN_FIELD = "unknown_cause"


def find_unknown(status: pd.Series, unknown: Labels, censored: list) -> np.ndarray:
    """Mark the rows that have one of the labels `unknown`. NaN stands for any missing value."""
    given = [as_text(own, "unknown") for own in as_list(unknown)]
    if not all(isinstance(own, str | int | float | np.number) or own is pd.NA for own in given):
        raise TypeError(
            f"unknown must be a number, a string or np.nan, or a list of them; received "
            f"{unknown!r}."
        )
    named = [own for own in given if not pd.isna(own)]
    marks = set(map(plain_spelling, named))
    if not marks.isdisjoint(map(plain_spelling, censored)):
        raise ValueError(
            f"unknown={unknown!r} is also a label of censored rows. `unknown` is for events that "
            "did happen; give each label to one of the two."
        )
    codes, labels = distinct_values(status, "status")
    declared = map(plain_spelling, [*labels, *getattr(status.dtype, "categories", ())])
    if marks and marks.isdisjoint(declared):
        warn_of_input(
            f"No row of status has the label {preview(named)} of `unknown`; it holds "
            f"{preview(labels, 10)}.",
            "Correct it, or leave `unknown` out.",
        )
    found = np.array([plain_spelling(label) in marks for label in labels] + [False])[codes]
    if len(named) < len(given):
        found |= find_gaps(status)
    if found.all():
        raise ValueError(f"Every row of status is {unknown!r}. Some causes must be known.")
    return found
