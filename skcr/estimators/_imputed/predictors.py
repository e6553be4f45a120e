"""The terms that columns are imputed from."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from skcr._numerics.imputation import Atom, Scale, Terms, screen
from skcr.estimators._imputed.columns import Column

# Stands for what comes from y, such as the time of entry, among the columns of X.
OF_Y = -1
_MOST_CROSSED, _MOST_SCREENED, _MOST_ADDED, _WAVES = 30, 10_000, 12, range(2, 9)


class Term(NamedTuple):
    """A product of `atoms`, and its `name`. A `leading` one is used however few the rows are."""

    atoms: list[Atom]
    name: str
    leading: bool = True

    @property
    def columns(self) -> set[int]:
        """The columns that it is made from."""
        return {k for columns, _ in self.atoms for k in columns}

    def times(self, other: "Term") -> "Term":
        """Multiply two."""
        return Term(self.atoms + other.atoms, f"{self.name} with {other.name}")


def of_columns(columns: Mapping[int, Column]) -> list[Term]:
    """Give the features of each column that has not too many levels."""
    return [
        Term([((k,), own)], repr(column.name), column.nominal or not j)
        for k, column in columns.items()
        if not column.is_wide
        for j, own in enumerate(column.features)
    ]


def of_outcome(values: np.ndarray | None, name: str) -> list[Term]:
    """Give the features of a number that comes with y."""
    features = () if values is None else Scale.of(values, False, False)[0].read(values)
    return [Term([((OF_Y,), own)], name, not j) for j, own in enumerate(features)]


def further_terms(
    columns: Mapping[int, Column], terms: list[Term], source: Mapping[int, np.ndarray]
) -> list[Term]:
    """Find the products of two columns, and waves in one, that a column with gaps depends on."""
    leading = [term for term in terms if term.leading][:_MOST_CROSSED]
    candidates = [a.times(b) for a, b in combinations(leading, 2) if a.columns != b.columns]
    for k, column in list(columns.items())[:_MOST_CROSSED]:
        if not column.nominal and len(shares := column.scale.shares) > 3:
            rank = np.interp(
                column.values[column.start], column.scale.centres, shares.cumsum() - shares / 2
            )
            candidates += [
                Term([((k,), np.cos(np.pi * j * rank))], repr(column.name)) for j in _WAVES
            ]
    chosen = set[int]()
    for k, column in ((k, own) for k, own in columns.items() if len(own.drawn)):
        rows = column.donors[:: 1 + len(column.donors) // _MOST_SCREENED]
        offered = [j for j, term in enumerate(candidates) if k not in term.columns]
        known = [term for term in terms if k not in term.columns]
        if offered and len(rows) > 5 * len(known):
            products = [term.atoms for term in known] + [candidates[j].atoms for j in offered]
            seen = {j: own[rows] for j, own in source.items()}
            values = Terms.of(products, seen).read(range(len(products)), seen)
            scores = column.features[: None if column.nominal else 1, rows]
            found = screen(scores, values[: len(known)], values[len(known) :], _MOST_ADDED)
            chosen.update(offered[j] for j in found)
    return [candidates[j] for j in sorted(chosen)]
