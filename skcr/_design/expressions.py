"""Evaluate one factor of a formula, so that no row's value depends on the other rows.

A value with one entry a row is a Series, and anything else is a constant. Only functions that work
row by row take a Series. Statistics and transforms keep what they learn in `fit` as plain data.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skcr._design import functions
from skcr._design.factors import find_level
from skcr._design.tokens import position_of
from skcr._design.transforms import transforms
from skcr._input import Label, as_list, preview, warn_of_input

_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


_COMPARING = {".isin": ast.In, "np.isin": ast.In, "np.equal": ast.Eq, "np.not_equal": ast.NotEq}
_EITHER = "^ is a power. For either but not both, write (a != b)"


def _is_logical(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype == bool


class Evaluator:
    """Evaluates on `columns` by position. It is `learning` in `fit`, and then fills the `state`."""

    def __init__(self, columns: Mapping[int, pd.Series], state: dict, learning: bool) -> None:
        self._columns, self._state, self._learning, self._pooled = columns, state, learning, False

    def __call__(self, node: ast.AST) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if (k := position_of(name)) is not None:
                return self._columns[k]
            case ast.Name() | ast.Attribute() if name := _dotted(node):
                return functions.constant(name)
            case ast.Attribute(ast.Attribute(ast.Name() as value, "cat"), "codes"):
                return self(value).cat.codes.astype(float)
            case ast.List(items) | ast.Tuple(items):
                return list(map(self, items))
            case ast.Dict(keys, values) if None not in keys:
                return {self(key): self(value) for key, value in zip(keys, values) if key}
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return np.logical_not(functions.as_logical(self(operand)))
            case ast.UnaryOp(sign, operand):
                return _arithmetic(
                    np.multiply, -1 if isinstance(sign, ast.USub) else 1, self(operand)
                )
            case ast.BoolOp(sign, operands):
                if any(isinstance(getattr(own, "op", None), ast.Pow) for own in operands):
                    raise ValueError(_EITHER)
                join = np.logical_and if isinstance(sign, ast.And) else np.logical_or
                return reduce(join, (functions.as_logical(self(own)) for own in operands))
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                pair = self(left), self(right)
                flags = (isinstance(own, pd.Series) and own.isin((0, 1)).all() for own in pair)
                if (
                    isinstance(sign, ast.Pow)
                    and self._learning
                    and not all(map(_is_logical, pair))
                    and all(flags)
                ):
                    raise ValueError(_EITHER)
                return _arithmetic(_ARITHMETIC[type(sign)], *pair)
            case ast.Compare(left, signs, others):
                pairs = pairwise(map(self, [left, *others]))
                return reduce(
                    np.logical_and, (self._compare(s, *own) for s, own in zip(signs, pairs))
                )
            case ast.Subscript(value, index):
                whole, chosen = self(value), self(index)
                if self._pooled and isinstance(whole, pd.Series) and isinstance(chosen, pd.Series):
                    return whole[functions.as_logical(chosen)]
                if not (isinstance(whole, pd.Series) or functions.has_rows(chosen)):
                    return whole[
                        str(chosen) if isinstance(whole, dict) and str(chosen) in whole else chosen
                    ]
                raise functions.other_rows("Picking rows")
            case ast.Call():
                return self._call(node)
        raise ValueError("it has an expression that a formula does not know")

    def _spread(self, node: ast.AST) -> list:
        """Evaluate an argument, or several behind a star."""
        if not isinstance(node, ast.Starred):
            return [self(node)]
        if isinstance(values := self(node.value), pd.Series):
            raise functions.other_rows("A star before a column")
        return list(values)

    def _compare(self, sign: ast.cmpop, left: Any, right: Any) -> Any:
        if isinstance(sign, ast.In | ast.NotIn):
            if functions.has_rows(right):
                raise functions.other_rows("`in` a column")
            found = left.isin([self._level(left, own) for own in as_list(right)])
            return found if isinstance(sign, ast.In) else ~found
        compare = _COMPARISONS[type(sign)]
        left, right = functions.in_rows(left), functions.in_rows(right)
        if np.any(pd.isna(left)) or np.any(pd.isna(right)):
            raise ValueError("it compares a missing value, such as the log of a negative number")
        left, right = self._level(right, left), self._level(left, right)
        factors = [own for own in (left, right) if hasattr(own, "cat")]
        if compare in (operator.eq, operator.ne):
            return compare(
                *(own.astype(object) if hasattr(own, "cat") else own for own in (left, right))
            )
        if factors and all(own.cat.ordered for own in factors):
            return compare(left, right)
        if any(own.cat.categories.dtype.kind not in "iuf" for own in factors):
            raise ValueError(
                "it compares the sizes of levels that have no order. Give them one with "
                "`pd.Categorical(column, levels, ordered=True)`, or use `in [...]`"
            )
        return compare(
            *(
                own.astype(float) if hasattr(own, "cat") else functions.as_number(own)
                for own in (left, right)
            )
        )

    def _level(self, column: Any, label: Any) -> Label:
        """Find a label among a factor's levels, also by how it is written."""
        if isinstance(label, pd.Series) or not isinstance(column, pd.Series):
            return label
        if not hasattr(column, "cat"):
            if isinstance(label, str) and column.dtype.kind in "bf":
                raise ValueError(
                    f"it compares numbers with the text {label!r}. Leave out the quotes"
                )
            return label
        levels = column.cat.categories.tolist()
        found = find_level(label, levels)
        if not found and self._learning and isinstance(label, str):
            warn_of_input(
                f"The formula's {label!r} is no level of its column.",
                f"Use one of {preview(levels, 10)}.",
            )
        return found[0] if found else label

    def _call(self, node: ast.Call) -> Any:
        name, key, given = _dotted(node.func), f"{node.col_offset}:{node.end_col_offset}", node.args
        if not name and isinstance(node.func, ast.Attribute):
            name, owner = f".{node.func.attr}", node.func.value
            if isinstance(owner, ast.Attribute) and owner.attr == "str":
                name, owner = f".str{name}", owner.value
            given = [owner, *given]
        across = any(own.arg == "axis" for own in node.keywords) or (
            name == "sum" and given and isinstance(given[0], ast.List | ast.Tuple)
        )
        pools = name in functions.STATISTICS and not across
        if pools and not self._learning:
            return np.array(self._state[key])[()]
        before, self._pooled = self._pooled, self._pooled or pools
        arguments, options = (
            [v for own in given for v in self._spread(own)],
            {str(own.arg): self(own.value) for own in node.keywords},
        )
        self._pooled = before
        if pools:
            self._state[key] = functions.statistic(name, arguments, options).tolist()
            return np.array(self._state[key])[()]
        if name in _COMPARING and len(arguments) == 2 and options.keys() <= {"invert"}:
            found = self._compare(_COMPARING[name](), *arguments)
            return ~found if options.get("invert") else found
        if name == ".astype" and arguments[1:] == ["category"]:
            name, arguments = "C", arguments[:1]
        if name not in transforms():
            return functions.row_by_row(name, arguments, options)
        if functions.has_rows([arguments[1:], options]) or not functions.has_rows(arguments[:1]):
            raise ValueError(f"{name} takes one column, and then only numbers or labels")
        return transforms()[name](*arguments, _state=self._state.setdefault(key, {}), **options)


def _dotted(node: ast.AST) -> str:
    """Give a name such as "np.log"; "" for anything else, and for what begins with a column."""
    if isinstance(node, ast.Attribute):
        return f"{stem}.{node.attr}" if (stem := _dotted(node.value)) else ""
    return node.id if isinstance(node, ast.Name) and position_of(node.id) is None else ""


def _arithmetic(function: Callable, left: Any, right: Any) -> Any:
    """Comparisons count as 0 and 1. Whole numbers stay whole, for arguments such as `df`."""
    if function is np.power and _is_logical(left) and _is_logical(right):
        # Only Python's "either but not both" can be meant by this ^.
        return left != right
    if functions.has_rows([left, right]):
        left, right = functions.in_rows(left), functions.in_rows(right)
    result = function(functions.as_number(left), functions.as_number(right))
    whole = isinstance(left, int) and isinstance(right, int) and abs(result) < 2**53
    return int(result) if whole and result % 1 == 0 else result
