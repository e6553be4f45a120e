"""Read age bands and periods as statistics offices write them."""

import re

import numpy as np

_YEARS = r"(?: ?(?:years?|yrs?|y)(?: old| of age)?)?"
_OPEN = r"\+|_?plus|(?:and|or|&) (?:over|older|above|more|up)"
# Eurostat writes Y1-4 and Y_GE85, and the WHO AGE1-4, YEARS01-04 and AGE85PLUS.
_PREFIX = r"(?:aged? ?|years|from |y_?|[\[])?"
_FIRST = re.compile(rf"{_PREFIX}(?:<=?|\u2264|lt|under|less than) ?\d+{_YEARS}")
_BAND = re.compile(
    rf"{_PREFIX}(?:(?:>=|\u2265|ge) ?)?(\d{{1,4}})(?:\.0+)?{_YEARS} ?"
    rf"(?:{_OPEN}|(?:[-\u2010-\u2015]|to) ?(<?)(\d*))?{_YEARS}"
)
_ABOVE = re.compile(rf"{_PREFIX}(?:>|gt|over|above|older than|more than) ?(\d{{1,4}}){_YEARS}")
# As `cut` writes them, in pandas and in R.
_INTERVAL = re.compile(rf"[\[(](-?\d+(?:\.\d+)?|-inf) ?, ?[\w.+]+[)\]]{_YEARS}")


def _tidy(text: str) -> str:
    text = " ".join(text.casefold().split())
    return text[1:-1] if text.startswith("[") and text.endswith("]") and "," not in text else text


def band_start(text: str) -> float:
    """Read "5", "<1 year", "1-4 years", "85+" or "(0, 5]" as the start; NaN if unreadable."""
    if _FIRST.fullmatch(text := _tidy(text)):
        return 0.0
    if match := _INTERVAL.fullmatch(text):
        # pandas.cut takes in the lowest value by starting a hair below it.
        start = max(float(match[1]), 0.0)
        return float(round(start)) if abs(start - round(start)) < 0.0011 else start
    return float(match[1]) if (match := _BAND.fullmatch(text)) else np.nan


def band_starts(labels: list[str]) -> np.ndarray:
    """As `band_start`, for all of a table's bands, which settle where one like ">84" starts."""
    starts = np.array([band_start(label) for label in labels])
    bands = [match for label in labels if (match := _BAND.fullmatch(_tidy(label)))]
    # The last whole year that each of the other bands names.
    named = {int(own[3]) - bool(own[2]) if own[3] else int(own[1]) for own in bands}
    for k, label in enumerate(labels):
        if match := _ABOVE.fullmatch(_tidy(label)):
            if (bound := int(match[1])) in named:
                starts[k] = bound + 1
            # By itself, ">84" could as well mean from 85.
            elif bound - 1 in named or bound % 5 != 4:
                starts[k] = bound
    return starts
