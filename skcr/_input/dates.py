"""Read calendar dates, also as decimal years, without guessing day from month."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._input.columns import as_finite, kind_of, parse_numbers
from skcr._input.frames import as_series
from skcr._input.messages import refuse_missing, refuse_rows

CURE_FOR_DATE_TEXT = (
    'Parse the column yourself, as in `pd.to_datetime(column, format="%d/%m/%Y")`. A year of two '
    "digits is %y, whose century you must check."
)
_YEAR_FIRST = r"^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:[ T][\d:.]+(?:Z|[-+][\d:]+)?)?$"
_YEAR_LAST = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})(?: [\d:.]+)?$"
_MONTH_NAMED = r"^(?=.*[A-Za-z]{3})(?=.*(?<!\d)\d{4}(?!\d))(?=.*(?<!\d)\d\d?(?!\d))"


def _parse_text(text: pd.Series, name: str) -> pd.Series:
    """Parse dates whose day and month the whole column tells apart."""
    given = text.notna()
    if text[given].str.contains(_MONTH_NAMED).all():
        return pd.to_datetime(text, format="mixed", errors="coerce")
    parts = text.str.extract(_YEAR_FIRST).astype(float)
    parts.columns = ["year", "month", "day"]
    if parts["year"].isna().all():
        parts = text.str.extract(_YEAR_LAST).astype(float)
        day_first, month_first = (parts[0] > 12).any(), (parts[1] > 12).any()
        if parts[2][given].notna().all() and day_first == month_first:
            refuse_rows(
                (((parts[0] != parts[1]) | day_first) & given).to_numpy(),
                f"{name} is text in which day and month could be confused",
                CURE_FOR_DATE_TEXT,
                text,
            )
        parts.columns = ["day", "month", "year"] if day_first else ["month", "day", "year"]
    return pd.to_datetime(parts.fillna(0).astype(int), errors="coerce")


def parse_dates(series: pd.Series, name: str) -> pd.Series:
    """Read dates of any type, or as text, without a time zone. What is no date becomes NaT."""
    if isinstance(series.dtype, pd.PeriodDtype):
        dates = series.dt.to_timestamp()
    elif isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
        dates = series
    elif kind_of(series) == "date":
        dates = pd.to_datetime(series.astype(object), errors="coerce")
    else:
        dates = _parse_text(series.astype(str).str.strip().where(series.notna()), name)
    return dates if dates.dt.tz is None else dates.dt.tz_localize(None)


def _decimal_years(dates: pd.Series) -> np.ndarray:
    moments = dates.to_numpy(dtype="datetime64[s]")
    year = moments.astype("datetime64[Y]")
    start, end = year.astype(moments.dtype), (year + 1).astype(moments.dtype)
    return 1970 + year.astype(float) + (moments - start) / (end - start)


def as_calendar_years(values: Any, name: str) -> np.ndarray:
    """Read dates, dates as text, or decimal years, as decimal years."""
    series = as_series(values, name)
    kind = kind_of(series)
    if kind == "duration":
        raise ValueError(f"{name} holds timedeltas. Give dates or decimal years.")
    refuse_missing(series.isna().to_numpy(), name)
    if kind == "number" or (kind == "other" and not parse_numbers(series, name)[1].any()):
        years = as_finite(series, name)
    else:
        dates = parse_dates(series, name)
        unread = dates.isna().to_numpy()
        refuse_rows(unread, f"{name} is not a date", CURE_FOR_DATE_TEXT, series.astype(object))
        years = _decimal_years(dates)
    refuse_rows(
        (years < 1600) | (years > 2300),
        f"{name} is not a calendar year",
        "Give dates, or decimal years such as 2004.5. Convert numbers like 20040702 with "
        '`pd.to_datetime(column, format="%Y%m%d")`, and counts of days with '
        '`pd.to_datetime(days, unit="D", origin=...)`.',
        years,
    )
    return years
