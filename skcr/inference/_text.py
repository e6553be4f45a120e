"""Numbers as a journal prints them."""

import numpy as np
import pandas as pd


def format_p(p: float) -> str:
    """Write a p-value as journals do. A value below 0.05 never looks like 0.05."""
    if np.isnan(p):
        return ""
    if 0.0495 <= p < 0.05:
        return "<0.05"
    return "<0.001" if p < 0.001 else ">0.99" if p > 0.99 else f"{p:.{3 if p < 0.1 else 2}f}"


def format_interval(estimate: float, lower: float, upper: float, ratio: bool) -> str:
    """Write "1.45 (1.28, 1.63)", with more decimals where two would not tell the three apart."""
    if not np.isfinite([estimate, lower, upper]).all():
        return "Not estimable"
    for digits in range(2, 15 if upper > lower else 3):
        low, middle, high = (round(value, digits) for value in (lower, estimate, upper))
        if low < middle < high and (low > 0 if ratio else upper - lower > 3 * 10.0**-digits):
            break
    return "{:z.{d}f} ({:z.{d}f}, {:z.{d}f})".format(estimate, lower, upper, d=digits)


def _format_number(value: float) -> str:
    return f"{value:.2e}" if 1e-12 < abs(value) < 1e-3 else f"{value:z.4f}"


def format_table(table: pd.DataFrame, index: bool = True) -> str:
    """Write a table of estimates, so that no small number looks like 0."""
    formats = {"p_value": format_p} if "p_value" in table else None
    return table.to_string(index=index, float_format=_format_number, formatters=formats)
