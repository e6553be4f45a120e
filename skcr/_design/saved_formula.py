"""A formula as earlier releases saved it, which formulaic evaluates, with its own arithmetic."""

import re
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcr._design.factors import level_codes
from skcr._design.formula import refuse_gaps
from skcr._design.functions import STATISTICS
from skcr._design.transforms import as_factor, splines
from skcr._input import Label, Table, collect_notes, warn_of_input
from skcr._numerics.core import Stored

_ALIAS = re.compile(r"_x(\d+)_")


def _functions() -> dict[str, Callable]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def factor(values: Any, *coding: Any, _state: dict, **options: Any) -> Any:
        codes, levels, _ = as_factor(values, _state=_state)
        column = pd.Series(pd.Categorical.from_codes(codes, levels))
        return TRANSFORMS["C"](column, *coding, **options | {"levels": levels})

    def stateful(function: Callable) -> Callable:
        def call(data: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
            return function(data, *arguments, _state=_state, **options)

        return stateful_transform(call)

    own = {name: stateful(function) for name, function in (splines() | {"C": factor}).items()}
    return own | {"sqrt": np.sqrt, "log1p": np.log1p}


@dataclass(frozen=True)
class SavedFormula(Stored, stored_as="formula"):
    """The `text`, with `_x3_` for a column; the factors' `levels`; and the transforms' `state`."""

    text: str
    levels: dict[int, list[Label]]
    state: dict[str, Any]
    width: int

    def _frame(self, table: Table) -> pd.DataFrame:
        numeric = [k for k in set(map(int, _ALIAS.findall(self.text))) if k not in self.levels]
        with collect_notes():
            found: dict[int, Any] = dict(zip(numeric, table.numbers(numeric).T if numeric else ()))
        for k, levels in self.levels.items():
            # formulaic drops a level that starts with two underscores.
            shielded = [f"\u200b{v}" if str(v).startswith("__") else v for v in levels]
            found[k] = pd.Categorical.from_codes(level_codes(table, k, levels), shielded)
        return pd.DataFrame({f"_x{k}_": column for k, column in found.items()})

    def _follows_the_batch(self, factors: list[str]) -> bool:
        """A statistic was not frozen, nor the second of two equal transforms in one factor."""
        pooling = any(f"{name}(" in self.text for name in STATISTICS if "." in name)
        return (pooling and "axis" not in self.text) or any(
            own.count(key) > 1 for own in factors for key in self.state
        )

    def read(self, table: Table) -> np.ndarray:
        """Give the terms of any rows, (n, width)."""
        from formulaic import ModelSpec
        from formulaic.errors import FormulaicError

        options: dict = {"transform_state": deepcopy(self.state), "na_action": "ignore"}
        spec, frame = ModelSpec.from_spec(f"1 + {self.text} + 1", **options), self._frame(table)
        try:
            with np.errstate(all="ignore"):
                matrix: Any = spec.get_model_matrix(frame, context=_functions())
        except FormulaicError as error:
            raise ValueError(f"The formula cannot be used on X: {error}") from None
        if matrix.model_spec.transform_state.keys() != self.state.keys():
            raise ValueError(
                "This version of formulaic reads the saved formula otherwise. Refit it."
            )
        if self._follows_the_batch(
            [f.expr for term in matrix.model_spec.terms for f in term.factors]
        ):
            warn_of_input(
                "This model was saved without the statistics that its formula takes of the rows, "
                "so a row's prediction depends on the rows beside it.",
                "Refit it.",
            )
        values = np.asarray(matrix, dtype=float)[:, 1:]
        names = [_ALIAS.sub(lambda m: table.names[int(m[1])], own) for own in matrix.columns[1:]]
        refuse_gaps(values, names)
        return values
