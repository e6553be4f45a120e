"""Code a status column as censoring and causes."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._input import (
    as_series,
    factorize,
    kind_of,
    lookalikes,
    parse_numbers,
    preview,
    refuse_missing,
    refuse_rows,
    warn,
)

MAX_CAUSES = 100


def check_cause_count(count: int) -> None:
    """Refuse so many causes that the column is probably not a status."""
    if count > MAX_CAUSES:
        raise ValueError(
            f"status has {count:,} causes, and the limit is {MAX_CAUSES}. Are time and "
            "status swapped? The time comes first."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating | np.bool_)


def _as_whole_numbers(series: pd.Series, numeric_text: bool) -> np.ndarray | None:
    """Read a numeric status as integers; None if it is made of other labels."""
    kind = kind_of(series)
    if kind in ("date", "duration"):
        raise ValueError(f"status holds {kind}s. Are time and status swapped?")
    if series.dtype.kind in "biuf":
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
    elif kind == "number" or numeric_text:
        numbers, unreadable = parse_numbers(series, "status")
        if unreadable.any():
            return None
    else:
        return None
    refuse_missing(np.isnan(numbers), "status")
    odd = (numbers != np.round(numbers)) | (np.abs(numbers) > 2**53)
    if odd.any():
        check_cause_count(len(pd.unique(numbers)))
    refuse_rows(
        odd,
        "status is neither a whole number nor a label",
        "Are time and status swapped? The time comes first.",
        numbers,
    )
    return numbers.astype(np.int64)


def encode_status(status: Any, censored: Any) -> tuple[np.ndarray, dict[str, tuple]]:
    """Code a status column as 0 for censored and a positive number for a cause.

    Also returns the metadata of the status field: "codes" lists the codes in use
    where the user's numbers were kept, and "labels" names codes 1..K otherwise.
    """
    if not (censored is None or isinstance(censored, str) or _is_number(censored)):
        raise TypeError(f"censored must be one label, a number or a string; received {censored!r}.")
    series = as_series(status, "status")
    numbers = _as_whole_numbers(series, numeric_text=_is_number(censored))
    by_default = _is_number(censored) and censored == 0
    if numbers is not None and by_default and (numbers >= 0).all():
        used = np.sort(pd.unique(numbers))
        check_cause_count(len(used[used > 0]))
        return numbers, {"codes": tuple(used[used > 0].tolist())}

    codes, labels = factorize(series if numbers is None else numbers, "status")
    causes = [label for label in labels if label != censored]
    check_cause_count(len(causes))
    if clash := lookalikes(causes if censored is None else [censored, *causes]):
        raise ValueError(f"status and censored={censored!r} have {clash}")
    declared = getattr(series.dtype, "categories", ())
    if censored is not None and censored not in [*labels, *declared]:
        message = (
            f"No row of status has the censoring label {censored!r}; it holds "
            f"{preview(labels, 10)}. Name the label of censored rows with `censored=`, "
            "or pass `censored=None` if nobody is censored."
        )
        if by_default:
            raise ValueError(message)
        warn(f"{message} Every row is taken as an event.")
    recode = [0 if label == censored else causes.index(label) + 1 for label in labels]
    return np.array(recode, dtype=np.int64)[codes], {"labels": tuple(causes)}
