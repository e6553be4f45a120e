"""Numbers as a journal prints them."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def format_p(p: float) -> str:
    """Write a p-value as journals do. A value below 0.05 never looks like 0.05."""
    if np.isnan(p):
        return ""
    if 0.0495 <= p < 0.05:
        return "<0.05"
    return "<0.001" if p < 0.001 else ">0.99" if p > 0.99 else f"{p:.{3 if p < 0.1 else 2}f}"


def format_interval(
    estimate: float, lower: float, upper: float, ratio: bool, least: int = 2
) -> str:
    """Write "1.45 (1.28, 1.63)", with more decimals where two would not tell the three apart."""
    if not np.isfinite([estimate, lower, upper]).all():
        return "Not estimable"
    for digits in range(least, 15 if upper > lower else least + 1):
        low, middle, high = (round(value, digits) for value in (lower, estimate, upper))
        apart = (low < middle or lower >= estimate) and (middle < high or estimate >= upper)
        if apart and (low > 0 if ratio else upper - lower > 3 * 10.0**-digits):
            break
    return "{:z.{d}f} ({:z.{d}f}, {:z.{d}f})".format(estimate, lower, upper, d=digits)


def format_percent(estimate: float, lower: float, upper: float) -> str:
    """Write a share as "23.4 (18.1, 29.0)", with more decimals where the limits are close."""
    if not np.isfinite([estimate, lower, upper]).all():
        return "Not estimable"
    values = 100 * np.array([estimate, lower, upper])
    digits = int(np.clip(np.ceil(-np.log10((values[2] - values[1]) / 5 or 1)), 1, 8))
    return "{:z.{d}f} ({:z.{d}f}, {:z.{d}f})".format(*values, d=digits)


def significant(value: float, count: int) -> int:
    """Give the decimals that show `count` digits of a value."""
    return max(count - 1 - int(np.floor(np.log10(abs(value)))), 0) if 0 < abs(value) < np.inf else 0


def decimals(values: ArrayLike, most: int) -> int:
    """Give `most` decimals, or fewer if all values would then end in 0."""
    rounded = np.nan_to_num(np.round(np.asarray(values, dtype=float), most))
    return next((k for k in range(most) if (rounded.round(k) == rounded).all()), most)


def format_median(estimate: float, lower: float, upper: float, digits: int) -> str:
    """Write a median time with its limits. What is not reached is NR."""
    texts = ("NR" if np.isnan(own) else f"{own:.{digits}f}" for own in (estimate, lower, upper))
    return "{} ({}, {})".format(*texts)


def format_count(count: float) -> str:
    """Write a count, or a sum of weights."""
    return "" if pd.isna(count) else f"{count:.0f}" if count == round(count) else f"{count:.1f}"


def format_cell(value: object, name: object) -> str:
    """Write any cell of the column `name`, so that no small number looks like 0."""
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    if str(name).endswith("p_value"):
        return format_p(float(value))
    return f"{value:z.0f}" if abs(float(value)) >= 1000 else f"{value:z.4g}"


def name_limits(attrs: dict) -> str:
    """Give "(95% CI)", as far as a table's `attrs` know."""
    level = f"{100 * attrs['level']:g}% " if "level" in attrs else ""
    return f"({'simultaneous ' * attrs.get('simultaneous', False)}{level}CI)"


def name_time(time: float, unit: str | None = None) -> str:
    """Give "Time 5", or "5 years"."""
    if unit is None:
        return f"Time {time:g}"
    return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}"


def is_answer(value: Hashable) -> bool:
    """Tell a yes or a no, which means nothing without its question."""
    return str(value).lower() in ("yes", "no", "true", "false")


def name_group(value: Hashable, columns: Sequence[Hashable] = ()) -> str:
    """Name a group. In a tuple words speak for themselves, but a number needs its column's name."""
    if not isinstance(value, tuple):
        return (
            f"{value:g}"
            if isinstance(value, float) and value.is_integer() and value < 1e6
            else str(value)
        )
    return ", ".join(
        f"{column} {part}" if isinstance(column, str) and not isinstance(part, str) else str(part)
        for part, column in zip_longest(value, columns[: len(value)])
    )


def name_imputed(counts: Mapping[str, int], causes: int) -> str:
    """List the columns that were imputed in so many subjects, and any causes."""
    parts = [f"{name} in {count:,}" for name, count in counts.items()]
    return ", ".join(parts + [f"the cause of {causes:,} events"] * bool(causes))
