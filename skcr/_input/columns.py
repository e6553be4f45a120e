"""Turn columns, as people hold them, into plain arrays of numbers."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from skcr._input.frames import as_series, as_typed
from skcr._input.messages import describe_rows, refuse_missing, refuse_rows
from skcr._input.rows import check_aligned

DAYS_PER_YEAR = 365.241

_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3,9})\1\d{1,4}([ T].*)?")
_SUBTRACT = "Subtract the start date to get durations, as in `end_date - start_date`."
# In X, that subtraction would give the outcome.
CURE_FOR_DATES = (
    "For a date that is known at the start, such as that of diagnosis, use its year, as in "
    "`column.dt.year`. Drop any later date: the length of follow-up belongs in y alone."
)


def kind_of(series: pd.Series) -> str:
    """Classify a column as "number", "duration", "date" or "other"."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return kind_of(pd.Series(series.cat.categories))
    kinds = {"m": "duration", "M": "date", **dict.fromkeys("biuf", "number")}
    if series.dtype.kind in kinds:
        return kinds[series.dtype.kind]
    if isinstance(series.dtype, pd.PeriodDtype):
        return "date"
    present = series.dropna()
    first = present.iloc[0] if len(present) else None
    if isinstance(first, datetime.timedelta | np.timedelta64):
        return "duration"
    return "date" if isinstance(first, datetime.date | np.datetime64) else "other"


def holds_durations(values: Any, name: str) -> bool:
    """Tell whether a column holds timedeltas."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return False
    return kind_of(as_series(values, name)) == "duration"


def _number_or_none(value: Any) -> float | None:
    if isinstance(value, str) and not value.strip():
        return np.nan
    if isinstance(value, np.timedelta64 | np.datetime64 | np.complexfloating):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def distinct_values(series: pd.Series, name: str) -> tuple[np.ndarray, list[Any]]:
    """Code a column by order of appearance, with -1 for a missing value."""
    try:
        codes, values = pd.factorize(series)
    except (TypeError, OverflowError, NotImplementedError):
        raise TypeError(
            f"In every row of {name}, the argument must be a string or a number, not a "
            "list or another container."
        ) from None
    labels = [v.item() if _is_plain_scalar(v) else v for v in values.tolist()]
    if labels and all(type(label) is float for label in labels):
        typed = as_typed(np.array(labels), one_by_one=True)
        merged, kept = pd.factorize(typed)
        return np.append(merged, -1)[codes], kept.tolist()
    return codes, labels


def _is_plain_scalar(value: Any) -> bool:
    return isinstance(value, np.generic) and value.dtype.kind in "biufU"


def parse_numbers(series: pd.Series, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Read a column of text or objects. Returns numbers, and the unreadable rows."""
    codes, values = distinct_values(series, name)
    numbers = [*map(_number_or_none, values), np.nan]
    unreadable = np.array([number is None for number in numbers])
    return np.array(numbers, dtype=float)[codes], unreadable[codes]


def cure_for_text(text: Any, for_dates: str = _SUBTRACT) -> str | None:
    """Recognise text that comes from reading a spreadsheet with the wrong options."""
    text = str(text).strip()
    if _DATE.fullmatch(text):
        return f"These look like dates. Parse them with `pd.to_datetime`. {for_dates}"
    if re.fullmatch(r"[-+]?[\d. ]*,[\d,.]+([eE][-+]?\d+)?", text):
        return (
            "If the comma is a decimal comma, read the file with "
            '`pd.read_csv(..., decimal=",")`; if it separates thousands, with '
            '`thousands=","`.'
        )
    if re.search(r"\d\s*[;\t]", text):
        return 'The columns were not split: use `pd.read_csv(..., sep=";")` or `"\\t"`.'
    return None


def cure_for_covariate(text: Any) -> str | None:
    """As `cure_for_text`, for a cell of X."""
    return cure_for_text(text, CURE_FOR_DATES)


def as_numbers(values: Any, name: str, days_per_unit: float = 1.0) -> np.ndarray:
    """Read a column as floats, with NaN where it is missing.

    Timedeltas become days divided by `days_per_unit`. The result may share memory
    with `values`, so it must not be written to.
    """
    return as_typed(as_stored_numbers(values, name, days_per_unit))


def as_stored_numbers(values: Any, name: str, days_per_unit: float = 1.0) -> np.ndarray:
    """As `as_numbers`, for covariates, in which round-off does no harm."""
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "biuf":
        return np.ascontiguousarray(values, dtype=float)
    series = as_series(values, name)
    kind = kind_of(series)
    if kind == "date":
        raise ValueError(f"{name} holds dates, where durations belong. {_SUBTRACT}")
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    elif kind == "number":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if kind == "duration":
        return _as_days(series, name) / days_per_unit
    numbers, unreadable = parse_numbers(series, name)
    if unreadable.any():
        held = series.to_numpy(dtype=object)
        cure = next(filter(None, map(cure_for_text, held[unreadable][:100])), None)
        cure = cure or (
            "Correct them. If they mark missing values, read the file with "
            "`pd.read_csv(..., na_values=[...])`."
        )
        raise ValueError(f"{name} is not a number in {describe_rows(unreadable, held)}. {cure}")
    return numbers


def _as_days(series: pd.Series, name: str) -> np.ndarray:
    if series.dtype == object:
        refuse_rows(
            ~series.map(lambda v: isinstance(v, datetime.timedelta | np.timedelta64)).to_numpy(
                dtype=bool
            )
            & series.notna().to_numpy(),
            f"{name} mixes timedeltas with other values",
            "Use one kind throughout.",
        )
    try:
        durations = pd.to_timedelta(series.to_numpy())
        return np.asarray(durations / pd.Timedelta(days=1), dtype=float)
    except OverflowError as error:
        raise ValueError(f"{name} holds a timedelta out of range: {error}") from None


def as_finite(values: Any, name: str, days_per_unit: float = 1.0) -> np.ndarray:
    """Read a column of numbers, none missing or infinite."""
    numbers = as_numbers(values, name, days_per_unit)
    if not np.isfinite(numbers).all():
        refuse_missing(np.isnan(numbers), name)
        refuse_rows(np.isinf(numbers), f"{name} is infinite", "Give a finite value.")
    return numbers


def as_durations(values: Any, name: str, days_per_unit: float = 1.0) -> np.ndarray:
    """Read a column of finite times that are not negative."""
    numbers = as_finite(values, name, days_per_unit)
    refuse_rows(
        numbers < 0,
        f"{name} is negative",
        "Times count from the start of follow-up: check for swapped dates, or for a "
        "code that marks missing values.",
        numbers,
    )
    return numbers


def as_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    """Read sample weights: None, one number for all rows, or one a row."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, int | float | np.number):
        sample_weight = np.full(n_rows, sample_weight)
    if not hasattr(sample_weight, "__len__") and hasattr(sample_weight, "__array__"):
        sample_weight = np.asarray(sample_weight)
    weight = as_finite(sample_weight, "sample_weight")
    check_aligned(y=range(n_rows), sample_weight=weight)
    refuse_rows(weight < 0, "sample_weight is negative", "Weights must be 0 or more.", weight)
    if not weight.any():
        raise ValueError("All sample weights are zero. Give some a positive weight.")
    return weight


def as_query_times(times: Any, name: str, days_per_unit: float = 1.0) -> np.ndarray:
    """Read the times at which a result is wanted: one or several, in any order."""
    if isinstance(times, str) or not hasattr(times, "__len__"):
        times = [times]
    elif isinstance(times, np.ndarray):
        times = np.atleast_1d(times)
    numbers = as_typed(as_stored_numbers(times, name, days_per_unit), one_by_one=True)
    if len(numbers) == 0:
        raise ValueError(f"{name} is empty. Give at least one time.")
    refuse_rows(np.isnan(numbers), f"{name} is missing (NaN)", "Give a time for each.")
    return numbers


def as_horizon(horizon: Any, days_per_unit: float = 1.0) -> float:
    """Read one finite time that is not negative."""
    times = as_query_times(horizon, "horizon", days_per_unit)
    if len(times) != 1 or not 0 <= times[0] < np.inf:
        raise ValueError(f"horizon must be one finite time, 0 or more; received {horizon!r}.")
    return float(times[0])


def find_gaps(values: Any) -> np.ndarray:
    """Mark the missing values of any column. A blank text is one."""
    series = as_series(values, "X")
    if series.dtype.kind in "biufmM":
        return series.isna().to_numpy()
    codes, labels = distinct_values(series, "X")
    return np.array([isinstance(v, str) and not v.strip() for v in labels] + [True])[codes]
