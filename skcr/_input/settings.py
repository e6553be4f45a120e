"""Check the values of arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from skcr._input.messages import preview


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Refuse a value that is not among `options`."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {preview(options, 10)}; received {value!r}.")


def check_number(
    name: str, value: Any, low: float = 0, high: float = np.inf, *, whole: bool = False
) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    if not (
        isinstance(value, Integral if whole else Real)
        and np.isfinite(float(value))
        and low <= float(value) <= high
    ):
        kind = "a whole number" if whole else "a finite number"
        limits = f" from {low:g} to {high:g}" if high < np.inf else f", {low:g} or more"
        limits = limits if low > -np.inf else ""
        raise ValueError(f"{name} must be {kind}{limits}; received {value!r}.")


def is_position(value: object) -> TypeGuard[int]:
    """Tell a whole number from a bool, which would pass for position 0 or 1."""
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def as_list(columns: Any) -> list[Any]:
    """Read one column or several."""
    return list(columns) if pd.api.types.is_list_like(columns) else [columns]
