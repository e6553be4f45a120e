"""The formulas that a file may hold.

The evaluator runs no code, but it takes any of NumPy's universal functions, and patterns that could
run for ever. A file gets a fixed list, and must bring all that its transforms have learnt: one
that lacked its knots would take them from the new rows.
"""

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np

from skcr._storage.specs import Fault, Sizes, require

_BASIS = "knots lower_bound upper_bound adds_to_one"
LEARNT = {
    **dict.fromkeys(["rcs", "ns"], "knots"),
    "bs": _BASIS,
    **dict.fromkeys(["cr", "cs", "cc"], f"{_BASIS} constraints cyclic"),
    **dict.fromkeys(["center", "scale", "standardize"], "center scale ddof"),
    **dict.fromkeys(["C", "relevel"], "levels"),
    "poly": "alpha norms2",
}
STATISTICS = """
    mean median sd min max sum quantile np.mean np.median np.std np.var np.min np.max np.sum
    np.quantile np.percentile .mean .median .std .var .min .max .sum .quantile
"""
SEQUENCES = "range np.arange np.linspace"
ROW_WISE = """
    I c log log2 log10 log1p exp exp2 exp10 sqrt abs round floor pow pmin pmax ifelse
    np.log np.log2 np.log10 np.log1p np.exp np.exp2 np.expm1 np.sqrt np.cbrt np.square np.power
    np.abs np.sign np.round np.floor np.ceil np.sin np.cos np.tanh np.arcsinh np.minimum np.maximum
    np.clip np.where np.select np.digitize np.interp np.isin np.logical_and np.logical_or
    np.logical_not .abs .round .clip .between .isin .map .astype .str.startswith .str.endswith
    .str.lower .str.upper .str.strip
"""
CONTRASTS = """
    contr.treatment contr.SAS contr.sum contr.helmert contr.diff contr.poly contr.custom
    Treatment Sum Helmert Diff Poly
"""
FUNCTIONS = {*LEARNT, *f"{STATISTICS} {SEQUENCES} {ROW_WISE} {CONTRASTS}".split()}
_TYPES = {"int", "float", "str", "bool"}
_CONSTANTS = {*_TYPES, *CONTRASTS.split(), "np.pi", "np.e", "np.inf", "np.nan"}
_PLAIN = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Subscript, ast.Starred, ast.keyword),
    *(ast.UnaryOp, ast.BinOp, ast.BoolOp, ast.Compare),
    *(ast.unaryop, ast.operator, ast.boolop, ast.cmpop, ast.expr_context),
)
_LONGEST, _DEEPEST, _MOST_KNOTS = 10_000, 100, 1000


def _called(node: ast.Call) -> tuple[str, list[ast.AST]]:
    """Give a function's name, with a leading dot for a method, and all that it is given."""
    name, given = ast.unparse(node.func), [*node.args, *node.keywords]
    if (isinstance(node.func, ast.Attribute) and not name.startswith(("np.", "contr."))) or (
        isinstance(node.func, ast.Attribute) and "(" in name
    ):
        name, owner = f".{node.func.attr}", node.func.value
    else:
        return name, list(given)
    if isinstance(owner, ast.Attribute) and owner.attr == "str":
        name, owner = f".str{name}", owner.value
    return name, [owner, *given]


def _calls(node: ast.AST, columns: set[str], depth: int = 0) -> Iterator[tuple[str, ast.Call]]:
    """Yield every call, and refuse all but columns, constants and arithmetic between them."""
    require(depth < _DEEPEST, "is nested too deeply")
    parts = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        name, parts = _called(node)
        require(name in FUNCTIONS, f"calls {name[:40]}(), which is not on the list for files")
        yield name, node
    elif isinstance(node, ast.Name | ast.Attribute):
        name, parts = ast.unparse(node), []
        known = name in _CONSTANTS or name.removesuffix(".cat.codes") in columns
        require(known, f"uses {name[:40]}, which is not on the list for files")
    else:
        require(isinstance(node, _PLAIN), "has an expression that a formula does not know")
    for part in parts:
        yield from _calls(part, columns, depth + 1)


def _check_numbers(value: Any) -> None:
    values = np.asarray(list(value.values()) if isinstance(value, dict) else value)
    sound = values.dtype.kind in "bif" and values.size <= _MOST_KNOTS and np.isfinite(values).all()
    require(sound, f"must have learnt up to {_MOST_KNOTS} finite numbers")


def _check_call(name: str, node: ast.Call, state: dict, columns: set[str]) -> None:
    learnt = state.get(f"{node.col_offset}:{node.end_col_offset}")
    options, given = {own.arg for own in node.keywords}, _called(node)[1]
    require(not options & {None, "dtype", "out"}, f"gives {name}() an argument that it may not")
    if name == ".astype":
        kinds = [ast.unparse(own).strip("'") for own in given[1:]]
        require(set(kinds) <= {*_TYPES, "category"}, "converts to a type that is not on the list")
    elif name in SEQUENCES.split():
        # Each level of nesting would multiply the size by a thousand.
        within = {inner for own in given for inner, _ in _calls(own, columns)}
        require(not within & set(SEQUENCES.split()), f"nests sequences in {name}()")
    elif name in STATISTICS.split():
        listed = name == "sum" and isinstance(given[0], ast.List | ast.Tuple)
        if not ("axis" in options or listed):
            require(learnt is not None, f"lacks the value of {name}()")
            _check_numbers(learnt)
    elif name in LEARNT and not (name == "poly" and learnt == {} and _is_raw(node)):
        needed = set(LEARNT[name].split())
        require(isinstance(learnt, dict) and needed <= set(learnt), f"lacks what {name}() learnt")
        assert learnt is not None
        for key in needed - {"levels"}:
            if not (learnt[key] is None and key in ("constraints", "center", "scale")):
                _check_numbers(learnt[key])
        require(np.all(np.diff(learnt.get("knots", [0])) >= 0), "has knots that are out of order")


def _is_raw(node: ast.Call) -> bool:
    return {"raw=True", "True"} & set(map(ast.unparse, [*node.args[2:], *node.keywords])) != set()


def check_formula(formula: Any, sizes: Sizes) -> bool:
    """Refuse a factor that is not made of the listed functions, or lacks what it has learnt."""
    columns = {f"_c{k}" for k in formula.columns}
    for text, state in zip(formula.factors, formula.states):
        require(len(text) <= _LONGEST, "is too long")
        try:
            calls = list(_calls(ast.parse(text, mode="eval").body, columns))
        except (SyntaxError, RecursionError, MemoryError):
            raise Fault("has a term that cannot be read") from None
        for name, node in calls:
            _check_call(name, node, state, columns)
    return True
