"""Read age bands and periods as statistics offices write them."""

import re

import numpy as np

_YEARS = r"(?: ?(?:years?|yrs?|y)(?: old| of age)?)?"
_OPEN = r"\+|_?plus|(?:and|or|&) (?:over|older|above|more|up)"
# Eurostat writes Y1-4 and Y_GE85, and the WHO AGE1-4, YEARS01-04 and AGE85PLUS.
_PREFIX = r"(?:aged? ?|years|from |y_?|[\[])?"
_FIRST = re.compile(rf"{_PREFIX}(?:<|lt|under|less than) ?\d+{_YEARS}")
_BAND = re.compile(
    rf"{_PREFIX}(?:(?:>=|\u2265|ge) ?)?(\d{{1,4}})(?:\.0+)?{_YEARS} ?"
    rf"(?:{_OPEN}|(?:[-\u2010-\u2015]|to) ?<?\d*|, ?\w+[)\]])?{_YEARS}"
)


def band_start(text: str) -> float:
    """Read "5", "<1 year", "1-4 years", "85+" or "1950-1954" as the start; NaN if unreadable."""
    text = " ".join(text.casefold().split())
    if text.startswith("[") and text.endswith("]") and "," not in text:
        text = text[1:-1]
    if _FIRST.fullmatch(text):
        return 0.0
    match = _BAND.fullmatch(text)
    # pandas.cut writes "[1, 5)". Otherwise a comma is a decimal one.
    return float(match[1]) if match and ("," in text) == text.startswith("[") else np.nan
