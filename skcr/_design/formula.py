"""A formula, frozen as plain data. formulaic parses and evaluates it.

Before formulaic sees the text, each column's name in it is replaced by `_x3_` or the like, so no
name can be read as code or hide a function.
"""

import ast
import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skcr._design.factors import level_codes, read_levels
from skcr._design.transforms import formula_functions
from skcr._input import Label, Table, collect_notes, preview, refuse_rows
from skcr._numerics.core import Stored

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`|Q\((?P<mark>['"])(?P<called>.*?)(?P=mark)\)|'[^']*'|"[^"]*"|"""
    r"(?<![\w.])(?P<plain>[^\W\d][\w.]*)(?![\w.]|\s*\(|\s*=(?!=))|(?P<dot>(?<![\w.)\]])\.(?![\w.]))"
)
_ALIAS = re.compile(r"_x(\d+)_")
_MARK = "\u200b"
_EXAMPLE = '"stage + rcs(age, 4) + sex * treated"'


class Part(NamedTuple):
    """One of the things that a term multiplies, with its `columns` of X.

    Its `kind` is "number"; "level", which is set against the `reference`; "within", for the rows
    of one `level`; or "contrast", for a factor with another coding.
    """

    name: str
    columns: list[int]
    kind: str = "number"
    level: str = ""
    reference: str = ""


class Term(NamedTuple):
    """One column of a design: its `name`, the `variable` that it is part of, and X's `columns`."""

    name: str
    variable: str
    columns: list[int]
    parts: list[Part]


def _aliased(formula: str | None, names: list[str], strata: int | None) -> str:
    """Replace the columns' names, and write out any `.` as all columns but the strata."""
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text, such as {_EXAMPLE}; received {formula!r}.")

    def alias(match: re.Match) -> str:
        name = match["quoted"] or match["called"] or match["plain"]
        if match["dot"]:
            return f"({' + '.join(f'_x{k}_' for k in range(len(names)) if k != strata)})"
        if name in names:
            return f"_x{names.index(name)}_"
        if name and (
            not match["plain"]
            or not re.match(r"(np|contr)\.|(True|False|None|and|or|not|in)$", name)
        ):
            raise ValueError(
                f"The formula names {name!r}, but the columns of X are {preview(names, 20)}. Give "
                "only the right-hand side, put `backticks` around a name with spaces, and write "
                "numbers out: a formula cannot see your variables."
            )
        return match[0]

    text = outline = _TOKEN.sub(alias, formula.strip().removeprefix("~"))
    while (
        simpler := re.sub(r"'[^']*'|\"[^\"]*\"|\w\([^()]*\)|\{[^{}]*\}", "f", outline)
    ) != outline or (simpler := re.sub(r"\(([^()]*)\)", r"[\1]", outline)) != outline:
        outline = simpler
    if re.search(r"[~|]", outline):
        raise ValueError(f"formula must be a right-hand side alone, such as {_EXAMPLE}.")
    if re.search(r"\w\s*(\^|\*\*)", outline):
        raise ValueError("In a formula `x^2` means just x. For a square, write `I(x**2)`.")
    return text


def _shielded(level: Label) -> Label:
    """formulaic drops a level that starts with two underscores, so put a mark before it."""
    return _MARK + level if isinstance(level, str) and level.startswith("__") else level


def _readable(text: str, names: list[str]) -> str:
    """Put the names back, and write `C(stage, ...)[T.II]` as `stage[II]`."""
    text = re.sub(r"\bC\((_x\d+_)(?:,(?:[^()]|\([^()]*\))*)?\)", r"\1", text)
    return _ALIAS.sub(lambda m: names[int(m[1])], text.replace("[T.", "[")).replace(_MARK, "")


def _columns_in(text: str) -> list[int]:
    return list(dict.fromkeys(map(int, _ALIAS.findall(text))))


def formula_parts(formula: str | None, names: list[str], strata: int | None) -> list[str]:
    """Give each variable of a formula as a formula; an interaction comes with its main effects."""
    from formulaic import Formula

    terms: Any = Formula(_aliased(formula, names, strata))
    parts = [
        " * ".join(
            f.expr if _ALIAS.fullmatch(f.expr) or _is_call(f.expr) else f"{{{f.expr}}}"
            for f in term.factors
        )
        for term in terms
        if _ALIAS.search(str(term))
    ]
    return [_ALIAS.sub(lambda m: f"`{names[int(m[1])]}`", part) for part in parts]


def _parts(spec: Any, scoped: Any, columns: list[str], names: list[str]) -> Iterator[list[Part]]:
    """Take apart the columns of one of formulaic's terms."""
    choices = sorted(([f.factor.expr for f in own.factors] for own in scoped), key=len)[::-1]
    for column in columns:
        for expressions in choices:
            pattern = ":".join(re.escape(one) + r"(?:\[(.*)\])?" for one in expressions)
            if match := re.fullmatch(pattern, column, re.DOTALL):
                break
        parts = []
        for one, mark in zip(expressions, match.groups("") if match else ()):
            known = list(map(str, spec.encoder_state.get(one, (None, {}))[1].get("categories", ())))
            kind, base = "within" if mark in known else "contrast" if known else "number", ""
            if kind == "contrast" and mark.startswith("T."):
                kind, mark = "level", mark[2:]
                base = next(v for v in known if not any(f"{one}[T.{v}]" in c for c in columns))
            labels = (text.replace(_MARK, "") for text in (mark, base))
            parts.append(Part(_readable(one, names), _columns_in(one), kind, *labels))
        yield parts


def _is_call(expression: str) -> bool:
    return isinstance(ast.parse(expression, mode="eval").body, ast.Call)


@dataclass(frozen=True)
class FrozenFormula(Stored, stored_as="formula"):
    """The aliased `text`, the `levels` of X's factors by position, and the functions' `state`.

    `width` is the number of terms.
    """

    text: str
    levels: dict[int, list[Label]]
    state: dict[str, Any]
    width: int

    @classmethod
    def of(
        cls,
        formula: str | None,
        table: Table,
        strata: int | None,
        first: Callable[[list[int]], np.ndarray | None],
    ) -> tuple[Self, list[Term], dict[str, list[Label]]]:
        """Learn from the rows that `first` picks. Also gives the terms, and the factors' levels."""
        text, names = _aliased(formula, table.names, strata), table.names
        if not (used := _columns_in(text)):
            raise ValueError(
                f"The formula {formula!r} has no column of X. Write it like {_EXAMPLE}."
            )
        levels = {k: own for k in used if (own := read_levels(table, k, any_category=True))}
        blank = cls(text, levels, {}, 0)
        frame, rows = blank._frame(table), first(used)
        frame = frame if rows is None else frame.iloc[rows].reset_index(drop=True)
        matrix = blank._evaluate(frame, names)
        spec, terms, factors = matrix.model_spec, [], {}
        for term, scoped, columns in spec.structure[1:]:
            expressions = [factor.expr for factor in term.factors]
            variable = ":".join(_readable(one, names) for one in expressions)
            terms += [
                Term(_readable(c, names), variable, _columns_in(str(term)), parts)
                for c, parts in zip(columns, _parts(spec, scoped, columns, names))
            ]
            known = spec.encoder_state.get(expressions[0], (None, {}))[1].get("categories", ())
            shown = [v for v in known if f"{expressions[0]}[T.{v}]" in columns]
            if len(expressions) == 1 and len(shown) == len(columns) == len(known) - 1:
                ordered = [v for v in known if v not in shown] + shown
                factors[variable] = [v.lstrip(_MARK) if isinstance(v, str) else v for v in ordered]
        frozen = cls(text, levels, deepcopy(dict(spec.transform_state)), len(terms))
        frozen._check_rows_alone(frame, np.asarray(matrix, dtype=float), names)
        return frozen, terms, factors

    @property
    def columns(self) -> list[int]:
        """The columns of X that it reads."""
        return _columns_in(self.text)

    def _frame(self, table: Table) -> pd.DataFrame:
        numeric = [k for k in self.columns if k not in self.levels]
        with collect_notes():
            columns: dict[int, Any] = dict(
                zip(numeric, table.numbers(numeric).T if numeric else ())
            )
        for k, levels in self.levels.items():
            columns[k] = pd.Categorical.from_codes(
                level_codes(table, k, levels), list(map(_shielded, levels))
            )
        return pd.DataFrame({f"_x{k}_": column for k, column in columns.items()})

    def _evaluate(self, frame: pd.DataFrame, names: list[str]) -> Any:
        from formulaic import ModelSpec
        from formulaic.errors import FormulaicError

        try:
            # The baseline is the intercept, so a factor always has a reference level.
            options: dict = {"transform_state": deepcopy(self.state), "na_action": "ignore"}
            spec = ModelSpec.from_spec(f"1 + {self.text} + 1", **options)
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(frame, context=formula_functions())
        except (FormulaicError, SyntaxError, ValueError, TypeError) as error:
            reason = _readable(re.sub(r"\x1b\[[\d;]*m", "", str(error)), names)
            if any(f"name {name!r} is not defined" in reason for name in names):
                reason = "it calls a method of a column. For x - x.mean(), write center(x)."
            raise ValueError(
                f"The formula cannot be used on X: {reason}\nA formula looks like {_EXAMPLE}. It "
                "may call C, rcs, ns, bs, cr, poly, center, scale, I, log, sqrt and NumPy's "
                "functions, as in np.abs(x); give strata as `strata=`."
            ) from None

    def _check_rows_alone(self, frame: pd.DataFrame, matrix: np.ndarray, names: list[str]) -> None:
        """Refuse a formula such as `I(x - x.mean())`, which depends on the other rows."""
        if not re.search(r"[({]", self.text):
            return
        for row in {0, len(frame) // 2, len(frame) - 1}:
            alone = self._evaluate(frame.iloc[[row]].reset_index(drop=True), names)
            alone = np.asarray(alone, dtype=float)[0]
            if len(alone) != matrix.shape[1] or not np.allclose(alone, matrix[row], equal_nan=True):
                raise ValueError(
                    "The formula gives a row other terms by itself than among all rows, so it "
                    "could not predict. Use center(x) or scale(x), put C() around what makes "
                    "categories, or work the column out beforehand."
                )

    def read(self, table: Table) -> np.ndarray:
        """Give the terms of any rows, (n, width)."""
        matrix = self._evaluate(self._frame(table), table.names)
        if matrix.model_spec.transform_state.keys() != self.state.keys():
            raise ValueError(
                "This version of formulaic reads the saved formula otherwise. Refit it."
            )
        values = np.asarray(matrix, dtype=float)[:, 1:]
        if (faulty := ~np.isfinite(values)).any():
            name = _readable(matrix.columns[1 + faulty.any(axis=0).argmax()], table.names)
            cure = "Rows are never dropped for you. For the log of zeros, use log1p(x)."
            refuse_rows(faulty.any(axis=1), f"The term {name!r} is missing or infinite", cure)
        return values
