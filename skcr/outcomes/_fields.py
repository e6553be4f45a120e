"""Check the time fields of each kind of outcome, for builders and parser alike."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._input import (
    DAYS_PER_YEAR,
    as_calendar_years,
    as_durations,
    as_numbers,
    as_stored_numbers,
    as_typed,
    holds_durations,
    refuse_rows,
)
from skcr._numerics.core import round_off
from skcr.outcomes._codes import is_code

Fields = dict[str, np.ndarray]

OLDEST_AGE = 130.0


def merge_round_off(fields: Fields) -> Fields:
    """Give times that differ only by round-off the smallest of their values."""
    pooled = np.concatenate(list(fields.values()))
    pooled.sort()
    pooled = pooled[: np.searchsorted(pooled, np.inf)]
    gaps = np.diff(pooled)
    if not ((gaps > 0) & (gaps <= max(1e-12 * pooled[-1], 1e-7))).any():
        return fields
    # Near 0 the round-off is that of the larger numbers which a time was worked out from.
    apart = (gaps > round_off(pooled[1:])) & (gaps > min(1e-12 * pooled[-1], 1e-7))
    moved = np.flatnonzero(~apart & (gaps > 0)) + 1
    if not moved.size:
        return fields
    starts = np.concatenate([[0], np.flatnonzero(apart) + 1])
    old = pooled[moved]
    new = pooled[starts[np.searchsorted(starts, moved, side="right") - 1]]
    merged = {}
    for name, values in fields.items():
        merged[name], rows = values.copy(), np.flatnonzero(pd.Index(values).isin(old))
        merged[name][rows] = new[np.searchsorted(old, values[rows])]
    return merged


def check_one_unit(**columns: Any) -> None:
    """Refuse timedeltas beside plain numbers."""
    given = {name: values for name, values in columns.items() if values is not None}
    if len(given) < 2:
        return
    durations = [name for name in given if holds_durations(given[name], name)]
    for name in given.keys() - durations if durations else ():
        numbers = as_numbers(given[name], name)
        if numbers[np.isfinite(numbers)].any():
            raise ValueError(
                f"{durations[0]} holds timedeltas but {name} holds plain numbers, "
                "whose unit is unknown. Give both in the same form."
            )


def _refuse_late_entry(late: np.ndarray, entry: np.ndarray) -> None:
    refuse_rows(
        late,
        "entry is not before time",
        "A subject must enter before leaving, and both count from the same origin. "
        "Correct those rows or remove them.",
        entry,
    )


def exact_fields(time: Any, entry: Any) -> Fields:
    """Check right-censored times, with optional delayed entry."""
    check_one_unit(time=time, entry=entry)
    fields = {"time": as_durations(time, "time")}
    if entry is not None:
        fields["entry"] = as_durations(entry, "entry")
    fields = merge_round_off(fields)
    if entry is not None:
        _refuse_late_entry(fields["entry"] >= fields["time"], fields["entry"])
    return fields


def interval_fields(left: Any, right: Any, entry: Any, event: np.ndarray) -> Fields:
    """Check intervals (left, right], with optional delayed entry."""
    check_one_unit(left=left, right=right, entry=entry)
    low, high = as_stored_numbers(left, "left"), as_stored_numbers(right, "right")
    # An exact time must stay exact when only one of its ends is, or looks, of single precision.
    single = any(getattr(end, "dtype", None) == np.float32 for end in (left, right))
    exact = np.isclose(low, high, rtol=6e-8 * single, atol=0)
    low = as_typed(low)
    high = np.where(exact, low, as_typed(high))
    refuse_rows(
        np.isnan(low) & ~event,
        "left is missing for a censored subject",
        "Give the last time at which the subject was seen event-free.",
    )
    fields = {
        "time": as_durations(np.where(np.isnan(low), 0.0, low), "left"),
        "upper": np.where(np.isnan(high), np.inf, high),
    }
    if entry is not None:
        fields["entry"] = as_durations(entry, "entry")
    _refuse_reversed(high < 0, high)
    fields = merge_round_off(fields)
    low, high = fields["time"], fields["upper"]
    _refuse_reversed(low > high, high)
    refuse_rows(
        event & np.isinf(high),
        "An event has no right end",
        "Give the first time at which the event was seen, or mark the row censored.",
    )
    refuse_rows(
        ~event & np.isfinite(high) & (high > low),
        "A censored subject has a finite right end",
        "Put the last event-free time in left and leave right missing or infinite; "
        "if an event did occur in the interval, give its cause.",
        high,
    )
    fields["upper"] = np.where(event, high, np.inf)
    if entry is not None:
        # A left-censored subject is known to have been event-free on entering.
        start = fields["entry"]
        fields["time"] = low = np.where((low == 0) & event, start, low)
        _refuse_late_entry((start > low) | (start >= fields["upper"]), start)
    return fields


def _refuse_reversed(reversed_: np.ndarray, right: np.ndarray) -> None:
    refuse_rows(
        reversed_,
        "left is above right",
        "An interval is (left, right]: are the two columns swapped?",
        right,
    )


def relative_fields(time: Any, age: Any, date: Any, entry: Any = None) -> Fields:
    """Check follow-up, age and date of diagnosis, all in years."""
    follow_up = as_durations(time, "time", DAYS_PER_YEAR)
    years_old = as_durations(age, "age", DAYS_PER_YEAR)
    for name, values in (("age", years_old), ("time", follow_up)):
        beyond = years_old + (follow_up if name == "time" else 0) > OLDEST_AGE
        if beyond.any() and all(map(is_code, np.unique(values[beyond]))):
            cure = "Fill in the real values, or remove those rows from every input."
            refuse_rows(beyond, f"{name} looks like a code for unknown", cure, values)
    cure = (
        "Relative survival is in years: divide days by 365.241 or months by 12, or pass timedeltas."
    )
    refuse_rows(years_old > OLDEST_AGE, "age can only be days or months", cure, years_old)
    refuse_rows(
        years_old + follow_up > OLDEST_AGE,
        f"time can only be days or months (age + time is over {OLDEST_AGE:.0f})",
        cure,
        follow_up,
    )
    check_one_unit(time=time, entry=entry)
    times = {} if entry is None else {"entry": as_durations(entry, "entry", DAYS_PER_YEAR)}
    times = merge_round_off({"time": follow_up} | times)
    if entry is not None:
        _refuse_late_entry(times["entry"] >= times["time"], times["entry"])
    return {
        **times,
        "age": years_old,
        "year": as_calendar_years(date, "date"),
    }
