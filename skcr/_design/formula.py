"""A formula, read once and frozen as plain data. None of it is ever run as code."""

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from skcr._design.expansion import Part, Term, expand, pick_column, reference_first
from skcr._design.expressions import Evaluator
from skcr._design.factors import level_codes, read_codes, read_levels
from skcr._design.grammar import (
    Product,
    as_formula,
    columns_as_labels,
    columns_in,
    factor_name,
    read_products,
)
from skcr._design.tokens import alias, scan
from skcr._design.transforms import Coded, as_factor
from skcr._input import (
    Label,
    Table,
    as_series,
    as_typed,
    check_memory,
    collect_notes,
    factorize,
    refuse_rows,
)
from skcr._numerics.core import Stored

_EXAMPLE = '"stage + rcs(age, 4) + sex * treated"'


@contextmanager
def _explained(what: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except errors as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error)
        reason = (
            "it is nested too deeply" if isinstance(error, RecursionError | MemoryError) else reason
        )
        raise ValueError(
            f"{what} cannot be used on X: {reason.rstrip('.')}.\nA formula looks like {_EXAMPLE}. "
            "It may call C, rcs, ns, bs, cr, poly, center, scale, I, log, sqrt and NumPy's "
            "functions, as in np.abs(x); give strata as `strata=`."
        ) from None


def _products(
    formula: str | None, names: list[str], strata: list[int], fixed: list[int] | None
) -> list[Product]:
    """Read a formula. The `fixed` columns are its `.`, and are added where it lacks them."""
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text, such as {_EXAMPLE}; received {formula!r}.")
    dot = [k for k in range(len(names)) if k not in strata] if fixed is None else fixed
    with _explained("The formula", SyntaxError, RecursionError, MemoryError):
        tokens = scan(formula, names)
        products = read_products(tokens, dot, len(names))
        if fixed and all(own.text != "." for own in tokens):
            alone = [columns_in(*own) for own in products]
            products = sorted(products + [(alias(k),) for k in fixed if [k] not in alone], key=len)
    if not products or not all(columns_in(factor) for own in products for factor in own):
        raise ValueError(
            f"The formula {formula!r} has a term with no column of X. Write it like {_EXAMPLE}."
        )
    return products


def formula_parts(
    formula: str | None, names: list[str], strata: list[int], fixed: list[int] | None
) -> list[str]:
    """Give each variable of a formula as a formula; an interaction comes with its main effects."""
    products = _products(formula, names, strata, fixed)
    return [" * ".join(as_formula(factor, names) for factor in own) for own in products]


def factor_term(position: int, names: list[str]) -> str:
    """Write a column of X as a factor."""
    return as_formula(f"C({alias(position)})", names)


def formula_terms(
    formula: str | None, names: list[str], strata: list[int], fixed: list[int] | None
) -> dict[str, set[int]]:
    """Write out each variable of a formula, with its columns. None is the plain columns."""
    if formula is None and not (set(range(len(names))) - set(strata) if fixed is None else fixed):
        return {}
    return {
        ":".join(as_formula(factor, names) for factor in own): set(columns_in(*own))
        for own in _products("." if formula is None else formula, names, strata, fixed)
    }


class SettledFormula(str):
    """A formula with the knots, centres and levels of an earlier fit to the same columns."""

    states: dict[str, dict]

    @classmethod
    def of(cls, text: str, fitted: "Formula") -> Self:
        """Keep what the text has learnt."""
        settled = cls(text)
        settled.states = dict(zip(fitted.factors, fitted.states))
        return settled


@dataclass(frozen=True)
class Formula(Stored, stored_as="expanded_formula"):
    """The `factors` as expressions, with their `states`, and each term's (factor, pick) pairs.

    It reads some `columns` of X. Those that are factors have `levels`, and perhaps an `order`.
    """

    factors: list[str]
    states: list[dict]
    picks: list[list[tuple[int, Any]]]
    names: list[str]
    columns: list[int]
    levels: dict[int, list[Label]]
    order: dict[int, list[Label]]

    @classmethod
    def of(
        cls,
        formula: str | None,
        table: Table,
        strata: list[int],
        fixed: list[int] | None,
        first: Callable[[list[int]], np.ndarray | None],
    ) -> tuple[Self, list[Term], dict[str, list[Label]]]:
        """Learn from the rows that `first` picks. Also gives the terms, and the factors' levels."""
        products = _products(formula, table.names, strata, fixed)
        number = {own: k for k, own in enumerate(dict.fromkeys(chain(*products)))}
        used = columns_in(*number)
        levels = {k: own for k in used if (own := read_levels(table, k, any_category=True))}
        levels |= {
            k: own
            for k in columns_as_labels(*number)
            if k not in levels and (own := read_codes(table, k))
        }
        order = {k: own for k in levels if (own := _order(table.column(k), levels[k]))}
        settled = deepcopy(getattr(formula, "states", {}))
        states = [settled.get(own, {}) for own in number]
        blank = cls(list(number), states, [], [], used, levels, order)
        values = blank._evaluate(table, first(used), [not own for own in states])
        parts = [Part(factor_name(own, table.names), columns_in(own)) for own in number]
        numbered = [[number[factor] for factor in own] for own in products]
        with _explained("The formula", Exception):
            terms, picks = map(list, zip(*expand(numbered, values, parts)))
        mains = (own[0] for own in numbered if len(own) == 1 and isinstance(values[own[0]], Coded))
        factors = {parts[k].name: own for k in mains if (own := reference_first(values[k]))}
        return replace(blank, picks=picks, names=[term.name for term in terms]), terms, factors

    def _columns(self, table: Table) -> dict[int, Any]:
        numeric = [k for k in self.columns if k not in self.levels]
        with collect_notes():
            found: dict[int, Any] = dict(zip(numeric, table.numbers(numeric).T if numeric else ()))
        found = {k: as_typed(own, one_by_one=True) for k, own in found.items()}
        for k, levels in self.levels.items():
            found[k] = pd.Categorical.from_codes(level_codes(table, k, levels), levels)
            if k in self.order:
                found[k] = found[k].set_categories(self.order[k], ordered=True)
        return found

    def _evaluate(
        self, table: Table, rows: np.ndarray | None = None, learning: list[bool] | None = None
    ) -> list:
        columns = {
            k: pd.Series(v if rows is None else v[rows]) for k, v in self._columns(table).items()
        }
        flags = enumerate(learning or [False] * len(self.factors))
        return [self._factor(k, columns, table.names, own) for k, own in flags]

    def _factor(
        self, k: int, columns: dict[int, pd.Series], names: list[str], learning: bool
    ) -> Any:
        """Give a factor as a Series of numbers, a dict of them, or `Coded`."""
        factor, state = self.factors[k], self.states[k] if learning else deepcopy(self.states[k])
        # Whatever a function raises, the user needs to know which term it was.
        with _explained(f"The term {factor_name(factor, names)!r}", Exception):
            value = Evaluator(columns, state, learning)(ast.parse(factor, mode="eval").body)
            if isinstance(value, pd.Series):
                value = value.infer_objects()
                if "levels" in state or value.dtype.kind not in "biuf":
                    value = as_factor(value, _state=state)
            elif not isinstance(value, Coded) and not (
                value
                and isinstance(value, dict)
                and all(isinstance(own, pd.Series) for own in value.values())
            ):
                raise ValueError("it is the same for all rows. Drop it")
            return value

    def atoms(self, table: Table) -> list[list[tuple[tuple[int, ...], Any]]]:
        """List what each term multiplies, with the columns of each.

        One of a single column is given by its values. One of several is a function of the rows
        that each column's values are to be taken from.
        """
        values, columns = self._evaluate(table), self._columns(table)

        def atom(k: int, pick: Any) -> tuple[tuple[int, ...], Any]:
            if len(used := tuple(columns_in(self.factors[k]))) == 1:
                return used, pick_column(values[k], pick)
            return used, partial(self._mixed, k, pick, {j: columns[j] for j in used}, table.names)

        return [[atom(k, pick) for k, pick in picks] for picks in self.picks]

    def _mixed(
        self,
        k: int,
        pick: Any,
        columns: dict[int, Any],
        names: list[str],
        rows: dict[int, np.ndarray],
    ) -> np.ndarray:
        mixed = {j: pd.Series(own[rows[j]]) for j, own in columns.items()}
        return pick_column(self._factor(k, mixed, names, learning=False), pick)

    def read(self, table: Table) -> np.ndarray:
        """Give the terms of any rows, (n, p)."""
        n, p = table.data.shape[0], len(self.picks)
        check_memory(2 * n * p, f"A formula of {p:,} terms in {n:,} rows", "Use fewer terms.")
        values, terms = (
            self._evaluate(table),
            np.ones((n, p), order="F"),
        )
        with _explained("The formula", TypeError):
            for column, picks in zip(terms.T, self.picks):
                for k, pick in picks:
                    column *= pick_column(values[k], pick)
        refuse_gaps(terms, self.names)
        return terms


def refuse_gaps(terms: np.ndarray, names: list[str]) -> None:
    """Refuse terms that are not finite."""
    if (faulty := ~np.isfinite(terms)).any():
        name = names[faulty.any(axis=0).argmax()]
        cure = "Rows are never dropped for you. For the log of zeros, use log1p(x)."
        refuse_rows(faulty.any(axis=1), f"The term {name!r} is missing or infinite", cure)


def _order(column: Any, levels: list[Label]) -> list[Label] | None:
    """List all of an ordered column's categories, the unused ones too."""
    series = as_series(column, "X")
    if not hasattr(series, "cat") or not series.cat.ordered:
        return None
    every = factorize(pd.Categorical(series.cat.categories, series.cat.categories), "X")[1]
    return every if set(levels) <= set(every) else levels
