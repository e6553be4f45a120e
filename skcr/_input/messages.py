"""Wording and delivery of errors and warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

import numpy as np

_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)
_resampling: ContextVar[bool] = ContextVar("resampling", default=False)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside the package, unless warnings are collected."""
    collected = _collected.get()
    if collected is not None:
        collected.append(category(message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("skcr.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unfollowed(time: float, last: float) -> None:
    """Explain a score that is NaN because follow-up ends too soon."""
    warn(
        f"The score is undefined (NaN) at time {time:g}: nobody in y is followed that "
        f"long. The last usable time is {last:g}; choose a horizon no later than that."
    )


@contextmanager
def collect_warnings() -> Iterator[list[Warning]]:
    """Gather what `warn` would emit. Unlike `catch_warnings`, this is thread-safe."""
    collected: list[Warning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def errors_first() -> Iterator[list[Warning]]:
    """Hold warnings back until the block has succeeded, and give each only once."""
    with collect_warnings() as caught:
        yield caught
    for warning in {str(warning): warning for warning in caught}.values():
        warn(str(warning), type(warning))


@contextmanager
def as_replicate() -> Iterator[None]:
    """Mark the fits inside as replicates, whose repeated rows would mislead a review."""
    token = _resampling.set(True)
    try:
        yield
    finally:
        _resampling.reset(token)


def in_replicate() -> bool:
    """Tell whether this fit is one of a bootstrap's."""
    return _resampling.get()


def preview(values: Iterable[Any], limit: int = 5) -> str:
    """List the first few values, as the user would type them."""
    first = list(islice(values, limit + 1))
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in first[:limit]]
    return ", ".join(shown) + (", ..." if len(first) > limit else "")


def describe_rows(mask: np.ndarray, values: Any = None) -> str:
    """Say how many rows `mask` marks, where they are, and what they hold."""
    rows = np.flatnonzero(mask)
    plural = "" if len(rows) == 1 else "s"
    held = "" if values is None else f"; received {preview(np.asarray(values)[rows])}"
    return f"{len(rows)} row{plural} (position{plural} {preview(rows)}{held})"


def refuse_rows(mask: np.ndarray, fault: str, cure: str, values: Any = None) -> None:
    """Raise a ValueError that names the marked rows, if there are any."""
    if mask.any():
        raise ValueError(f"{fault} in {describe_rows(mask, values)}. {cure}")


def refuse_missing(missing: np.ndarray, name: str) -> None:
    """Raise a ValueError for missing values, recognising a spreadsheet's empty tail."""
    if not missing.any():
        return
    count = int(missing.sum())
    cure = (
        "Rows are never dropped for you: fill the values in, or remove those rows "
        "from every input, for example with `frame.dropna(subset=[...])`."
    )
    if count < len(missing) and missing[-count:].all():
        cure += (
            " They are the last rows. If these are empty trailing rows of a "
            f"spreadsheet, read it with `pd.read_csv(..., nrows={len(missing) - count})`"
            f" or `skipfooter={count}`, keeping `skip_blank_lines=True`."
        )
    refuse_rows(missing, f"{name} is missing (NaN)", cure)
