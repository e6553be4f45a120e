"""Tell factors from numbers, and freeze their levels."""

import re
from collections.abc import Iterable
from itertools import compress

import numpy as np
import pandas as pd

from skcr._input import (
    MAX_GROUPS,
    Label,
    Table,
    as_series,
    cure_for_covariate,
    distinct_values,
    encode_groups,
    kind_of,
    match_labels,
    parse_numbers,
    preview,
    warn_of_input,
)

_PADDED = re.compile(r"\s*0\d+(\.\d+)?\s*")
_GAP = re.compile(r"\.|\?+|#?n/a|nan|<na>|null", re.IGNORECASE)


def read_levels(table: Table, k: int, any_category: bool = False) -> list[Label] | None:
    """List the levels of column k in order, or give None if it holds numbers.

    Categories that are all numbers count as numbers, unless `any_category` is a factor.
    """
    if not table.is_frame and table.data.dtype.kind in "biuf":
        return None
    column, name = as_series(table.column(k), "X"), f"Column {table.names[k]!r} of X"
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if not categorical and kind_of(column) != "other":
        return None
    labels = distinct_values(column, name)[1]
    words = parse_numbers(pd.Series(labels, dtype=object), name)[1]
    if not (categorical and any_category) and (kind_of(column) != "other" or not words.any()):
        return None
    if not categorical and (
        cure := next(filter(None, map(cure_for_covariate, labels[:100])), None)
    ):
        raise ValueError(
            f"{name} holds text such as {preview(compress(labels, words), 3)}. {cure} If these "
            'are the levels of a factor, use `astype("category")`.'
        )
    numbers = sum(not is_blank(label) for label in compress(labels, ~words))
    if words.any() and numbers > 10 * categorical:
        raise ValueError(
            f"{name} holds numbers, but also text: {preview(compress(labels, words))}. If that "
            "marks a missing value, read the file with `na_values=`, and impute it. If these are "
            'a few levels of a factor, use `astype("category")`.'
        )
    refuse_ids(labels, len(column), name, MAX_GROUPS if categorical else 100)
    if marks := [own for own in labels if isinstance(own, str) and _GAP.fullmatch(own.strip())]:
        warn_of_input(
            f"{name} has {preview(marks)}, which looks like a missing value, but is "
            "taken as a level.",
            'Read the file with `na_values=`, or rename it "unknown" to keep it as a level.',
        )
    return encode_groups(column, name)[1]


def read_codes(table: Table, k: int) -> list[Label] | None:
    """List a column's texts such as "007", or "1.1" beside "1.10", which numbers would lose."""
    if k not in table.not_plain():
        return None
    column, name = as_series(table.column(k), "X"), f"Column {table.names[k]!r} of X"
    labels = distinct_values(column, name)[1]
    if not all(isinstance(own, str) for own in labels):
        return None
    numbers = parse_numbers(pd.Series(labels, dtype=object), name)[0]
    if len(set(numbers)) == len(labels) and not padded(labels):
        return None
    refuse_ids(labels, len(column), name, MAX_GROUPS)
    return [labels[j] for j in np.lexsort((np.array(labels), numbers))]


def padded(labels: Iterable[Label]) -> list[str]:
    """Pick the labels such as "00012", whose leading zeros show that they are codes."""
    return [label for label in labels if isinstance(label, str) and _PADDED.fullmatch(label)]


def refuse_ids(labels: list[Label], n: int, name: str, most: int) -> None:
    """Refuse so many levels, among n rows, that they are probably ids."""
    if (count := len(labels)) > most or count > max(10, n / 3) or count == n > 3:
        raise ValueError(
            f"{name} has {count:,} different values in {n:,} rows, such as {preview(labels, 3)}, "
            "which is too many for a factor. Drop a column of ids, or pass it as `cluster=` or "
            '`strata=`. Merge rare levels; over 100 real ones need `astype("category")`.'
        )


def find_level(label: Label, levels: list[Label]) -> list[Label]:
    """Give the levels that equal a label, or else those that are written as it is."""
    return [v for v in levels if v == label] or [v for v in levels if str(v) == str(label)]


def is_blank(label: Label) -> bool:
    """Tell an empty cell of a text column."""
    return isinstance(label, str) and not label.strip()


def level_codes(table: Table, k: int, levels: list[Label]) -> np.ndarray:
    """Find each row of column k among its `levels`. A new one is an error."""
    return match_labels(table.column(k), levels, f"level in column {table.names[k]!r} of X")
