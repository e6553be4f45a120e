"""Spell out a design's terms with all that they have learnt, so that a reader can work them out."""

import ast
from typing import Any, NamedTuple

import numpy as np

from skcr._design.formula import Formula
from skcr._design.grammar import factor_name
from skcr._design.terms import Design
from skcr._design.transforms import transforms
from skcr._input import Label

_SCALED = ("center", "scale", "standardize")
_PLAINLY = {"pmin": "min", "pmax": "max", "minimum": "min", "maximum": "max", "where": "ifelse"}


class Spelt(NamedTuple):
    """How to work out each term, the `knots` of each spline, and the `levels` of some columns."""

    terms: list[str]
    knots: dict[str, list[float]]
    levels: dict[int, list[Label]]


def _short(value: float, spread: float) -> float:
    """Round to a millionth of a `spread`."""
    value = round(float(value), 6 - int(np.floor(np.log10(abs(spread) or 1.0))))
    return int(value) if value.is_integer() else value


def _constant(value: float) -> ast.expr:
    return ast.parse(repr(value), mode="eval").body


def _refuse(name: str) -> ValueError:
    return ValueError(
        f"The terms of {name}() are too long to print. Refit with `rcs(x, 4)` or `ns(x, 3)` for a "
        "curve, `x + I(x**2)` for a polynomial, or `C(x)` for a factor; or share the model with "
        "`to_json`."
    )


class _Filled(ast.NodeTransformer):
    """Put in the numbers that a factor has learnt, and give functions their plain names."""

    def __init__(self, state: dict) -> None:
        self._state = state

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = ast.unparse(node.func)
        learnt: Any = self._state.get(f"{node.col_offset}:{node.end_col_offset}")
        if learnt is not None and not isinstance(learnt, dict):
            # A statistic may be a threshold, which rounding would move past a tied value.
            return _constant(learnt)
        if learnt and name in _SCALED:
            value, center, scale = self.visit(node.args[0]), learnt["center"], learnt["scale"]
            if center is not None:
                value = ast.BinOp(
                    value, ast.Sub(), _constant(_short(center, scale or center / 100))
                )
            if scale is not None:
                value = ast.BinOp(value, ast.Div(), _constant(_short(scale, scale)))
            return value
        if name in transforms():
            raise _refuse(name)
        self.generic_visit(node)
        if name == "I":
            return node.args[0]
        if name.removeprefix("np.") == "log1p":
            return ast.Call(
                ast.Name("log"), [ast.BinOp(ast.Constant(1), ast.Add(), node.args[0])], []
            )
        if (plain := name.removeprefix("np.")).isidentifier():
            node.func = ast.Name(_PLAINLY.get(plain, plain))
        return node


def _text(node: ast.AST, state: dict, names: list[str]) -> str:
    """Write an expression so that it can be multiplied."""
    filled = _Filled(state).visit(node)
    text = factor_name(ast.unparse(filled), names).replace(" ** ", "^")
    return text if isinstance(filled, ast.Name | ast.Call) else f"({text})"


def _cubic(x: str, knots: list[float], j: int) -> str:
    """Write column j + 1 of `natural_basis`."""
    spread, (before, last) = knots[-1] - knots[0], knots[-2:]

    def cube(knot: float) -> str:
        return f"max({x} {'+' if knot < 0 else '-'} {abs(knot)}, 0)^3"

    def gap(high: float, low: float) -> float:
        return _short(high - low, spread)

    return (
        f"({cube(knots[j])} - {cube(before)} * {gap(last, knots[j])} / {gap(last, before)} "
        f"+ {cube(last)} * {gap(before, knots[j])} / {gap(last, before)}) / {gap(last, knots[0])}^2"
    )


def _atom(formula: Formula, k: int, pick: Any, names: list[str], spelt: Spelt) -> str:
    """Write one column of the k-th factor, and note any knots or levels."""
    node, state = ast.parse(formula.factors[k], mode="eval").body, formula.states[k]
    name = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    if isinstance(node, ast.Call) and name in ("rcs", "ns", "C", "relevel"):
        learnt, node = state[f"{node.col_offset}:{node.end_col_offset}"], node.args[0]
    else:
        learnt = state
    x = _text(node, state, names)
    if name in ("rcs", "ns"):
        knots = [_short(own, np.ptp(learnt["knots"])) for own in learnt["knots"]]
        spelt.knots[factor_name(formula.factors[k], names)] = knots
        return x if pick == "1" else _cubic(x, knots, int(pick) - 2)
    if pick is None:
        return x
    if "levels" not in learnt:
        raise _refuse(name or "a subscript")
    levels = learnt["levels"]
    if x in names:
        spelt.levels[names.index(x)] = levels
    if isinstance(pick, list):
        scores = (f"{own:.7g} * [{x} is {level}]" for own, level in zip(pick, levels) if own)
        return f"({' + '.join(scores).replace('+ -', '- ')})"
    return f"[{x} is {levels[pick]}]" if pick >= 0 else "0"


def spell_terms(design: Design, names: list[str]) -> Spelt:
    """Write each term as arithmetic on X's columns, which have the `names`.

    [x is a] stands for 1 if that is so, and else 0.
    """
    if (coding := design.coding) is None:
        return Spelt([names[k] for k in design.columns], {}, {})
    spelt, formula = Spelt([], {}, dict(coding.levels)), coding.formula
    if isinstance(formula, Formula):
        spelt.levels.update(formula.levels)
        for picks in formula.picks:
            spelt.terms.append(" * ".join(_atom(formula, *own, names, spelt) for own in picks))
    elif formula is not None:
        raise ValueError("This model's formula was saved by an earlier skcr. Refit it.")
    for k in coding.columns:
        if levels := coding.levels.get(k):
            spelt.terms.extend(f"[{names[k]} is {own}]" for own in levels[1:] or levels)
        else:
            spelt.terms.append(names[k])
    return spelt
