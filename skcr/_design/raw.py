"""A raw table as numbers and codes, for a model that takes gaps and text."""

from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from skcr._design.factors import is_blank, padded
from skcr._input import (
    Label,
    Table,
    as_series,
    cure_for_covariate,
    distinct_values,
    kind_of,
    parse_numbers,
    plain_spelling,
    preview,
    warn_of_input,
    warn_of_lookalikes,
)
from skcr._numerics.core import Stored

# Levels with fewer rows have nothing to teach by themselves.
_FEWEST_ROWS = 5
# Beyond this many labels, text that looks like dates or amounts is not meant as levels.
_MANY_LABELS = 50


@dataclass(frozen=True)
class RawColumns(Stored, stored_as="raw columns"):
    """The `levels` of each column of text or categories, and None for each numeric one.

    A level's code is its position. All rare and unseen levels share the next code.
    """

    levels: list[list[Label] | None]

    @classmethod
    def of(cls, table: Table, rows: np.ndarray | None = None) -> Self:
        """Tell text from numbers, and list the levels that are not rare in some `rows`, or all."""
        return cls([_levels(table, k, rows) for k in range(len(table.names))])

    @property
    def n_levels(self) -> np.ndarray:
        """How many codes each column has; 0 for a numeric one."""
        return np.array([0 if own is None else len(own) + 1 for own in self.levels])

    def read(self, table: Table) -> np.ndarray:
        """Give X as floats, with NaN for gaps."""
        numeric = np.flatnonzero(self.n_levels == 0)
        values = np.empty((table.data.shape[0], len(self.levels)))
        values[:, numeric] = table.numbers(numeric.tolist(), gaps=True)
        for k, levels in enumerate(self.levels):
            if levels is not None:
                codes, labels = _labels(table, k)
                known = {label: float(j) for j, label in enumerate(levels)}
                coded = [np.nan if is_blank(v) else known.get(v, len(levels)) for v in labels]
                given = [v for v in labels if not is_blank(v)]
                if (
                    levels
                    and len(given) > 1
                    and len(codes) >= 20
                    and known.keys().isdisjoint(given)
                ):
                    warn_of_input(
                        f"Column {table.names[k]!r} of X has {preview(given)}, but the model knows "
                        f"only {preview(levels)}, so it takes them all as rare.",
                        "Spell the levels as in `fit`.",
                    )
                elif not table.training:
                    _warn_of_misspelt(table.names[k], [v for v in given if v not in known], levels)
                values[:, k] = np.array([*coded, np.nan])[codes]
        return values

    def warn_of_nested(self, k: int, name: str, codes: np.ndarray, cluster: np.ndarray) -> None:
        """Question the column `k`, which is to be encoded, if no level spans two clusters."""
        listed = codes < self.n_levels[k] - 1
        levels, cluster = codes[listed].astype(np.intp), cluster[listed]
        home = np.zeros(self.n_levels[k], dtype=np.intp)
        home[levels] = cluster
        if (home[levels] == cluster).all():
            warn_of_input(
                f"Column {name!r} of X has many levels, each within one cluster or subject. Those "
                "are held out whole, so the model cannot learn how these levels differ.",
                "To predict for the same levels, pass no `cluster=`, or a finer one. For new "
                "ones, drop the column.",
            )


def _warn_of_misspelt(name: str, unseen: list[Label], levels: list[Label]) -> None:
    """Question new labels that are known ones but for their spelling, or their leading zeros."""
    if not unseen:
        return
    spelled = {plain_spelling(level): level for level in levels}
    # A file reader turns codes into numbers.
    numbers: dict[Label, str] = {float(level): level for level in padded(levels)}
    like = {v: spelled.get(plain_spelling(v), numbers.get(v)) for v in unseen}
    if like := {v: level for v, level in like.items() if level is not None}:
        warn_of_input(
            f"Column {name!r} of X has {preview(like)}, where the model knows "
            f"{preview(like.values())}, so it takes them as rare.",
            "Spell the levels as in `fit`.",
        )


def _labels(table: Table, k: int) -> tuple[np.ndarray, list[Label]]:
    name = f"column {table.names[k]!r} of X"
    return distinct_values(as_series(table.column(k), name), name)


def _levels(table: Table, k: int, rows: np.ndarray | None) -> list[Label] | None:
    if not table.is_frame and table.data.dtype.kind in "biuf":
        return None
    column, name = as_series(table.column(k), "X"), f"Column {table.names[k]!r} of X"
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if not categorical and kind_of(column) != "other":
        return None
    codes, labels = _labels(table, k)
    words = parse_numbers(pd.Series(labels, dtype=object), name)[1]
    coded = categorical or bool(padded(labels))
    if not coded and not words.any():
        return None
    if not coded and (~words).sum() > 10 * words.sum():
        raise ValueError(
            f"{name} holds numbers, but also {preview(compress(labels, words))}. If that marks a "
            "missing value, read the file with `na_values=`. If these are all codes, use "
            '`astype("category")`.'
        )
    if len(labels) > _MANY_LABELS and (cure := cure_for_covariate(labels[0])):
        raise ValueError(f"{name} holds text such as {labels[0]!r}. {cure}")
    warn_of_lookalikes([label for label in labels if not is_blank(label)], name)
    codes = codes if rows is None else codes[rows]
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    order = sorted(range(len(labels)), key=lambda j: (-counts[j], str(labels[j])))
    return [labels[j] for j in order if counts[j] >= _FEWEST_ROWS and not is_blank(labels[j])]
