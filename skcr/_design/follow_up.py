"""The columns of X that follow-up depends on, or may."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skcr._design.slips import review_design
from skcr._design.terms import Design, Rows, read_design
from skcr._input import Column, Columns, Table, as_numbers, as_series, factorize, kind_of
from skcr.outcomes import Outcome

# More strata than this are matched sets or the like, too small for curves of their own.
_MOST_STRATA = 100


class Covariates(NamedTuple):
    """Numbers X (n, q), and the `columns` behind each, as an argument would name them."""

    X: Any
    columns: list[list[Column]]


class Censoring(NamedTuple):
    """What `censoring=` has `named`, as numbers, if anything; and what else the model has.

    `terms` and `strata` are the columns behind each term, and behind the strata.
    """

    named: Covariates | None
    terms: list[list[Column]]
    strata: list[Column]

    @property
    def columns(self) -> list[Column]:
        """The columns that are allowed for."""
        every = () if self.named is None else self.named.columns
        return list(dict.fromkeys(name for own in every for name in own))


def is_auto(censoring: Columns | None) -> bool:
    """Tell whether the argument stands for the model's own terms."""
    return isinstance(censoring, str) and censoring == "auto"


def censoring_positions(table: Table, censoring: Columns | None) -> list[int]:
    """Find the columns that the argument names one by one."""
    return [] if is_auto(censoring) else table.positions(censoring, "censoring")


def stratum_marks(stratum: np.ndarray | None, n: int) -> np.ndarray:
    """Give a column for each stratum, (n, S), or none if they are very many."""
    count = 0 if stratum is None else stratum.max() + 1
    if stratum is None or not 1 < count <= _MOST_STRATA:
        return np.empty((n, 0))
    return 1.0 * (stratum[:, None] == np.arange(count))


def named_covariates(table: Table, positions: list[int] | None, outcome: Outcome) -> Covariates:
    """Read some columns, or all, as a formula would: text and categories are factors."""
    plain = table.not_plain().isdisjoint(
        range(len(table.names)) if positions is None else positions
    )
    chosen = None if positions is None else table.column_names(dict.fromkeys(positions))
    try:
        design, rows = read_design(
            table, fixed=chosen, formula=None if plain else ".", keep_sparse=True
        )
    except ValueError as error:
        raise ValueError(f"The columns of `censoring` are read as a model's are. {error}") from None
    review_design(table, design, outcome, "the model of censoring")
    return Covariates(rows.X, [table.column_names(own) for own in design.sources])


def read_censoring(
    table: Table, censoring: Columns | None, outcome: Outcome, model: tuple[Design, Rows] | None
) -> Censoring:
    """Read an estimator's argument. Without a `model` of terms, "auto" is all of X."""
    terms, strata, named = [], [], None
    if model is not None:
        known = table.column_names(range(len(table.names)))
        terms = [[known[k] for k in own] for own in model[0].sources]
        strata = [known[k] for k in model[0].strata_columns]
    if is_auto(censoring) and model is not None:
        X, marks = model[1].X, stratum_marks(model[1].group, len(outcome))
        if marks.size:
            X = sparse.hstack([X, marks], "csr") if sparse.issparse(X) else np.hstack([X, marks])
        named = Covariates(X, terms + [strata] * marks.shape[1])
    elif (positions := censoring_positions(table, censoring)) or is_auto(censoring):
        named = named_covariates(table, positions or None, outcome)
    return Censoring(named, terms, strata)


def loose_covariates(table: Table, positions: Collection[int]) -> tuple[pd.DataFrame, list[int]]:
    """Give whichever columns can be read as numbers and dummies, with NaN for gaps; and their
    positions. Dates, ids and the like are left out.
    """
    columns: dict[str, np.ndarray] = {}
    sources: dict[str, int] = {}
    for k in sorted(positions):
        column, name, own = as_series(table.column(k), "X"), table.names[k], {}
        if kind_of(column) == "other" and column.nunique() <= 30:
            for level in factorize(column.dropna(), name)[1] if column.notna().any() else ():
                own[f"{name}[{level}]"] = column.isin([level]).to_numpy(dtype=float)
        else:
            with suppress(ValueError):
                own[name] = as_numbers(column, name)
        columns |= own
        sources |= dict.fromkeys(own, k)
    frame = pd.DataFrame(columns, pd.RangeIndex(table.data.shape[0]))
    return frame.replace([np.inf, -np.inf], np.nan), list(sources.values())


def filled(frame: pd.DataFrame) -> np.ndarray:
    """Put medians in the gaps, which is good enough for a check."""
    return frame.fillna(frame.median()).fillna(0).to_numpy(dtype=float)
