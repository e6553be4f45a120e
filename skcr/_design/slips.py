"""Question the columns that a model was given, where it can use them but should not."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

from skcr._design.factors import padded
from skcr._design.leaks import warn_of_outcome
from skcr._design.terms import Design
from skcr._input import Table, as_series, distinct_values, preview, warn_of_input
from skcr.outcomes import Outcome


def _are_levels(table: Table, values: Any) -> bool:
    """Where all of a frame is text, that says nothing. Beside numbers, it was likely meant."""
    if not table.is_frame or not 2 < len(values) <= 10:
        return False
    digits = all(isinstance(own, str) and own.isdigit() for own in values)
    return digits and any(dtype.kind in "iuf" for dtype in table.data.dtypes)


def _warn_of_codes(table: Table, columns: Iterable[int]) -> None:
    for k in sorted(table.not_plain().intersection(columns)):
        column, name = as_series(table.column(k), "X"), table.names[k]
        if column.dtype.kind in "OU" and (codes := padded(distinct_values(column, "X")[1])):
            warn_of_input(
                f"Column {name!r} of X has leading zeros, as in {preview(codes, 3)}, so it looks "
                "like a code, but it is used as a number.",
                f"For one effect a code, write C({name}) in `formula=`, or put a letter before "
                "each. For a slope, use `astype(float)`.",
            )
        elif column.dtype.kind in "OU" and _are_levels(table, distinct_values(column, "X")[1]):
            warn_of_input(
                f"Column {name!r} of X is text with a few whole numbers, like the levels of a "
                "factor, but it is used as a number.",
                f"For one effect a level, write C({name}) in `formula=`. For a slope, use "
                "`astype(float)`.",
            )


def review_columns(table: Table, outcome: Outcome, user: str) -> None:
    """Question a table all of whose columns are used as numbers."""
    _warn_of_codes(table, range(len(table.names)))
    warn_of_outcome(table, range(len(table.names)), outcome, user)


def review_design(table: Table, design: Design, outcome: Outcome, user: str = "the model") -> None:
    """Question the columns that the terms are made from."""
    numeric: Iterable[int] = design.columns
    if design.coding is not None:
        parts = (part for part in chain(*design.parts) if part.kind == "number")
        # A formula may compare a factor with a label, which also gives a number.
        factors = design.coding.formula.levels if design.coding.formula else ()
        numeric = {k for part in parts for k in part.columns}.difference(factors)
    _warn_of_codes(table, numeric)
    warn_of_outcome(table, chain(*design.sources), outcome, user)
