"""Put columns of dates or times on one clock, which starts at each row's `start`."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._input.columns import as_numbers, cure_for_text, distinct_values, kind_of, parse_numbers
from skcr._input.dates import CURE_FOR_DATE_TEXT, parse_dates
from skcr._input.frames import as_series
from skcr._input.messages import refuse_missing, refuse_rows
from skcr._input.settings import check_option

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_HOLDS = {"date": "dates", "text": "dates", "duration": "timedeltas", "number": "plain numbers"}


def _tidy(values: Any, name: str) -> tuple[pd.Series, str | None]:
    """Give a column with its blank cells missing, and its kind; None if all are."""
    series = as_series(values, name).reset_index(drop=True)
    if series.dtype.kind == "b":
        raise ValueError(f"{name} holds True and False. Give times or dates, missing if never.")
    if (kind := kind_of(series)) == "other":
        series = series.astype(object)
        series = series.mask(series.astype(str).str.strip() == "")
        words = parse_numbers(series, name)[1]
        cures = (cure_for_text(own, "") for own in distinct_values(series[words], name)[1][:100])
        # A few words among numbers, or decimal commas, are refused as numbers are.
        slip = any(cure and "dates" not in cure for cure in cures) and series.str.len().max() < 11
        kind = "text" if 2 * words.sum() > series.count() and not slip else "number"
    return series, kind if series.count() else None


def _as_days(columns: dict[str, tuple[pd.Series, str | None]]) -> dict[str, np.ndarray]:
    """Count the days since 1970. Text is read together, so one column can settle day and month."""
    texts = {name: own.dropna() for name, (own, kind) in columns.items() if kind == "text"}
    found = {}
    try:
        together = parse_dates(pd.concat(texts), "") if texts else None
    except ValueError:
        together = None
    for name, (own, kind) in columns.items():
        if kind is None:
            found[name] = np.full(len(own), np.nan)
            continue
        if kind == "text" and together is not None and together.notna().all():
            dates = together.loc[name].reindex(own.index)
        else:
            dates = parse_dates(own, name)
        unread = (dates.isna() & own.notna()).to_numpy()
        refuse_rows(unread, f"{name} is not a date", CURE_FOR_DATE_TEXT, own.astype(object))
        moments = dates.to_numpy(dtype="datetime64[s]")
        found[name] = (moments - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    return found


def read_clock(
    columns: dict[str, Any], unit: str | None, usual_unit: str | None = "days"
) -> tuple[dict[str, np.ndarray], str | None]:
    """Read columns of one kind as floats, NaN where missing; dates and timedeltas are in days.

    Also gives their unit, or None for numbers.
    Dates need a column "start", and a unit or a `usual_unit`.
    """
    check_option("unit", unit, (None, *DAYS))
    tidy = {name: _tidy(own, name) for name, own in columns.items() if own is not None}
    kinds = {_HOLDS[kind]: name for name, (_, kind) in reversed(tidy.items()) if kind}
    if len(kinds) > 1:
        found = " but ".join(f"{name} holds {kind}" for kind, name in kinds.items())
        raise ValueError(f"{found}. Give all as dates, or all as times in one unit.")
    if "plain numbers" in kinds and "start" in tidy:
        start = as_numbers(tidy["start"][0], "start")
        packed = (
            (abs(start - 2e7) < 3e6) & (start % 1e4 < 1232) & np.isin(start % 100, range(1, 32))
        )
        if packed.all():
            raise ValueError(
                f"start holds dates written as numbers, such as {start[0]:.0f}. Convert them "
                'with `pd.to_datetime(column, format="%Y%m%d")`.'
            )
    if "plain numbers" in kinds and unit is not None:
        raise ValueError(
            f"unit={unit!r} is for dates and timedeltas, but {kinds['plain numbers']} holds plain "
            "numbers, whose unit is unknown. Leave it out, and divide the columns yourself."
        )
    if "dates" not in kinds:
        read = {name: as_numbers(own, name) for name, (own, _) in tidy.items()}
    elif "start" not in tidy:
        raise ValueError(
            f"{kinds['dates']} holds dates. Give the date at which each follow-up begins as "
            "`start=`."
        )
    elif unit is None and usual_unit is None:
        raise ValueError('With dates, say what unit y is in, as in `unit="days"` or "years".')
    else:
        read = _as_days(tidy)
    if "start" in read:
        refuse_missing(np.isnan(read["start"]), "start")
    return read, None if "plain numbers" in kinds or not kinds else unit or "days"
