"""Keep the part of a registry's follow-up that falls in a calendar window, or after a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from skcr._input import as_calendar_years, as_list
from skcr.outcomes._outcome import Outcome

# Less than this, in years, is round-off.
_HAIR = 1e-9


def read_period(period: Any) -> tuple[float, float]:
    """Read the start and the end of a window, as decimal years."""
    ends = [as_calendar_years([own], "period")[0] for own in as_list(period)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            "period must be a start and a later end, as dates or years: (2008, 2013) is the five "
            f"years until New Year 2013. Received {period!r}."
        )
    return float(ends[0]), float(ends[1])


def observed_within(
    outcome: Outcome, period: Any, given: float = 0.0
) -> tuple[Outcome, np.ndarray]:
    """Cut the follow-up to any `period`, and to after `given` years. Also gives the rows left."""
    start, end = (-np.inf, np.inf) if period is None else read_period(period)
    year = np.asarray(outcome.year)
    entry = np.maximum(
        np.maximum(start - year, given), 0 if outcome.entry is None else outcome.entry
    )
    closed = outcome.time > end - year + _HAIR
    # A death on the day of diagnosis comes half a minute later, when the others are at risk too.
    time = np.where(closed, end - year, np.maximum(outcome.time, 1e-6))
    rows = np.flatnonzero(time > entry + _HAIR)
    if not len(rows):
        raise ValueError(
            f"Nobody is followed{f' between {start:g} and {end:g}' * (period is not None)}"
            f"{f' after {given:g} years' * bool(given)}. The diagnoses run from {year.min():.6g} "
            f"to {year.max():.6g}, and follow-up lasts up to {outcome.time.max():.3g} years."
        )
    cut = replace(
        outcome,
        time=time,
        status=outcome.status * ~closed,
        entry=entry if entry[rows].any() else None,
    )
    return cut.take(rows), rows
