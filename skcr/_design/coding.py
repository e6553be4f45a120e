"""How columns of X become terms, where some are factors or a formula makes them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._design.expansion import Part, Term
from skcr._design.factors import level_codes, read_levels
from skcr._design.formula import Formula
from skcr._design.saved_formula import SavedFormula
from skcr._input import Label, Table
from skcr._numerics.core import Stored


@dataclass(frozen=True)
class Coding(Stored, stored_as="coding"):
    """Each term's name, variable and source columns. Those of the `formula` come first.

    The others are made from `columns` of X: one term from a number, and one from each but the
    first of a factor's `levels`. `factors` lists each factor's levels, with the reference first.
    """

    names: list[str]
    variables: list[str]
    sources: list[list[int]]
    factors: dict[str, list[Label]]
    columns: list[int]
    levels: dict[int, list[Label]]
    formula: Formula | SavedFormula | None
    # Each term's `Part`s, as plain tuples. Models that were saved earlier lack them.
    parts: list[list[tuple]] | None = None

    @classmethod
    def of(
        cls,
        table: Table,
        names: list[str],
        columns: list[int],
        frozen: tuple[Formula, list[Term], dict[str, list[Label]]] | None,
    ) -> Self | None:
        """Code the `columns` under their `names`; None if all are numbers, with no formula."""
        formula, terms, factors = frozen or (None, [], {})
        suspects = set(columns) & table.not_plain()
        levels = {k: own for k in sorted(suspects) if (own := read_levels(table, k, bool(formula)))}
        if formula is None and not levels:
            return None
        for name, k in zip(names, columns):
            if k in levels:
                factors[name] = levels[k]
                base = str(levels[k][0])
                terms += [
                    Term(f"{name}[{v}]", name, [k], [Part(name, [k], "level", str(v), base)])
                    for v in levels[k][1:] or levels[k]
                ]
            else:
                terms.append(Term(name, name, [k], [Part(name, [k])]))
        own_names, variables, sources, parts = map(list, zip(*terms))
        plain = [list(map(tuple, own)) for own in parts]
        return cls(own_names, variables, sources, factors, columns, levels, formula, plain)

    def read(self, table: Table) -> np.ndarray:
        """Give the terms of any rows, (n, p)."""
        numeric = [k for k in self.columns if k not in self.levels]
        numbers = dict(zip(numeric, table.numbers(numeric).T if numeric else ()))
        parts = [] if self.formula is None else [self.formula.read(table)]
        for k in self.columns:
            if k in numbers:
                parts.append(numbers[k])
            else:
                # A factor with one level gets a constant term, and so the warning about those.
                codes = np.arange(len(self.levels[k]))
                codes = codes[1:] if len(codes) > 1 else codes
                parts.append(level_codes(table, k, self.levels[k])[:, None] == codes)
        return np.column_stack(parts).astype(float, copy=False)
