"""The plain functions that a formula may call: statistics, and those that work row by row."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from skcr._design.transforms import contrasts

_POOLING = "mean median std var min max sum quantile percentile"
_ALIASES: dict[str, Callable] = {
    **{
        name: getattr(np, name)
        for name in [
            "log2",
            "log10",
            "log1p",
            "exp",
            "exp2",
            "sqrt",
            "abs",
            "round",
            "floor",
        ]
    },
    "exp10": lambda x: 10.0**x,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
    "pow": np.power,
    "log": lambda x, base=None: np.log(x) / (1 if base is None else np.log(base)),
}
STATISTICS: dict[str, Callable] = {
    **{
        f"np.{nan}{name}": getattr(np, nan + name)
        for name in _POOLING.split()
        for nan in ("", "nan")
    },
    **{
        f"np.{name}": getattr(np, name)
        for name in ("amin", "amax", "ptp", "average", "prod", "any", "all")
    },
    **{f".{name}": getattr(pd.Series, name) for name in _POOLING.split()[:-1]},
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max", "sum", "quantile")},
    "sd": partial(np.std, ddof=1),
    "len": len,
}
# The position of the only argument that may be a column, or None if all may be.
_ROW_WISE: dict[str, int | None] = {
    **dict.fromkeys(
        f"np.{name}" for name in ["where", "select", "clip", "isclose", "nan_to_num", "sinc", "fix"]
    ),
    **dict.fromkeys(
        f".{name}"
        for name in [
            "clip",
            "abs",
            "between",
            "where",
            "mask",
            "pow",
            "eq",
            "ne",
            "lt",
            "le",
            "gt",
            "ge",
            "add",
            "sub",
            "mul",
            "div",
        ]
    ),
    **{
        f"np.{name}": 0
        for name in [
            "round",
            "around",
            "digitize",
            "interp",
            "array",
            "asarray",
            "float64",
            "float32",
            "int64",
            "int32",
        ]
    },
    **{f".{name}": 0 for name in ["round", "map", "replace", "fillna", "isna", "notna", "astype"]},
    **{
        f".str.{name}": 0
        for name in ["startswith", "endswith", "contains", "lower", "upper", "strip", "len"]
    },
    "np.searchsorted": 1,
    "np.polyval": 1,
}
_ACROSS_ROWS = {"out", "method", "limit", "inplace"}
_ON_LABELS = (
    "np.where",
    "ifelse",
    "np.select",
    ".map",
    ".replace",
    ".astype",
    ".str",
    ".eq",
    ".ne",
)
_LOGICAL = {"np.invert": np.logical_not} | {
    f"np.bitwise_{k}": getattr(np, f"logical_{k}") for k in ("and", "or", "xor", "not")
}
_CONSTANTS = {"int": int, "float": float, "str": str, "bool": bool} | {
    f"np.{name}": getattr(np, name)
    for name in ["pi", "e", "inf", "nan", "float64", "float32", "int64", "int32"]
}


def has_rows(value: Any) -> bool:
    """Tell whether a value holds a column."""
    if isinstance(value, dict | list):
        return any(map(has_rows, value.values() if isinstance(value, dict) else value))
    return isinstance(value, pd.Series)


def other_rows(what: str) -> ValueError:
    """Refuse what would give a row other terms by itself than among others."""
    return ValueError(
        f"{what} is unknown, or looks at other rows, so that a row would get other terms by "
        "itself. Work that column out beforehand"
    )


def as_number(value: Any) -> Any:
    """Give a column or a constant as floats."""
    if (
        hasattr(value, "cat")
        or getattr(value, "dtype", None) == "O"
        or isinstance(value, str | dict | None)
    ):
        raise ValueError(
            "it does arithmetic on a factor, a spline or text. Compare a factor with a level, as "
            "in I(stage == 'II'), or give X a column of numbers"
        )
    if isinstance(value, pd.Series):
        return value.astype(float)
    if has_rows(value):
        raise other_rows("A list of columns")
    return np.asarray(value, dtype=float)[()]


def as_logical(value: Any) -> Any:
    """Give a comparison, or a column of 0 and 1, as bools."""
    if not np.isin(number := as_number(value), (0, 1)).all():
        raise ValueError("&, | and ~ take comparisons, or columns of 0 and 1. Write (x > 0)")
    return number == 1


def constant(name: str) -> Any:
    """Look up a name that is not called."""
    if name not in (known := _CONSTANTS | contrasts()):
        raise ValueError(f"{name} is not a value that it knows")
    return known[name]


def statistic(name: str, arguments: list, options: dict) -> np.ndarray:
    """Work out a statistic of the training rows."""
    if name.endswith(("min", "max")) and len(arguments) > 1:
        raise ValueError(f"{name} takes one column. To cap one, write np.minimum(x, 10)")
    first = (
        arguments[0].astype(float)
        if isinstance(arguments[0], pd.Series)
        else as_number(arguments[0])
    )
    return np.asarray(STATISTICS[name](first, *arguments[1:], **options), dtype=float)


def _sequence(name: str, arguments: list, options: dict) -> np.ndarray:
    """Make knots or cut points, but not a great many."""
    if name == "np.linspace":
        count = options.get("num", (*arguments, 50)[2])
    else:
        start, stop, step = (0, *arguments, 1) if len(arguments) == 1 else (*arguments, 1)[:3]
        count = (stop - start) / options.get("step", step)
    if has_rows([arguments, options]) or not count <= 1000:
        raise ValueError(f"{name} takes numbers, and makes up to 1,000")
    return (np.linspace if name == "np.linspace" else np.arange)(*arguments, **options)


def in_rows(value: Any) -> Any:
    """Make sure that a list of numbers is not matched with the rows by position."""
    if not isinstance(value, pd.Series) and np.ndim(value):
        raise other_rows("A list beside a column")
    return value


def _find(name: str, arguments: list, options: dict) -> Callable:
    """Find a function that works row by row with these arguments."""
    of_numpy = getattr(np, name[3:], None) if name.startswith("np.") else None
    function = _ALIASES.get(name) or _LOGICAL.get(name) or of_numpy
    if isinstance(function, np.ufunc):
        if function.signature or function.nout > 1 or options or len(arguments) != function.nin:
            raise other_rows(f"{name} with these arguments")
        return function
    if (name not in _ROW_WISE and name not in _ALIASES) or options.keys() & _ACROSS_ROWS:
        raise other_rows(f"{name or 'A function'}()")
    only = _ROW_WISE.get(name, 0 if name == "round" else None)
    if only is not None and has_rows([options, arguments[:only], arguments[only + 1 :]]):
        raise other_rows(f"{name} with a second column")
    if function is not None:
        return function
    return lambda own, *rest, **more: reduce(getattr, name.split(".")[1:], own)(*rest, **more)


def row_by_row(name: str, arguments: list, options: dict) -> Any:
    """Call any other function."""
    if name == "I" and len(arguments) == 1 and not options:
        return arguments[0]
    if name == "c" and not has_rows(arguments) and not options:
        return arguments
    if name in ("np.linspace", "np.arange", "range"):
        return _sequence(name, arguments, options)
    if name in contrasts() and not has_rows([arguments, options]):
        return contrasts()[name](*arguments, **options)
    if name in STATISTICS or name.endswith(".reduce"):
        # Across a list of columns, these work within each row.
        if (
            len(arguments) > 1
            or not isinstance(arguments[0], list)
            or options not in ({}, {"axis": 0})
        ):
            raise other_rows(f"{name} with these arguments")
        pairwise: Any = (
            None if name in STATISTICS else _find(name.removesuffix(".reduce"), [0, 0], {})
        )
        across = STATISTICS.get(name) or pairwise.reduce
        columns = np.broadcast_arrays(*(in_rows(as_number(own)) for own in arguments[0]))
        result = across(np.array(columns), axis=0)
    else:
        function = _find(name, arguments, options)
        if name.startswith(_ON_LABELS):
            given = [own.astype(object) if hasattr(own, "cat") else own for own in arguments]
        else:
            given = [as_number(own) if isinstance(own, pd.Series) else own for own in arguments]
        if _ROW_WISE.get(name) is None and has_rows([given, options]):
            every = [*given[0], *given[1], *given[2:]] if name == "np.select" else given
            for own in [*every, *options.values()]:
                in_rows(own)
        if name in (".where", ".mask"):
            given[1] = as_logical(given[1])
        if name == ".astype" and given[1:] == [str]:
            # Whole numbers are held as floats, but are written without a point.
            return given[0].astype(str).str.removesuffix(".0").astype(object)
        result = function(*given, **options)
    if not has_rows([arguments, options]):
        return result
    if np.ndim(result) != 1 or isinstance(result, tuple):
        raise other_rows(f"{name} with these arguments")
    return pd.Series(result).astype(object) if hasattr(result, "cat") else pd.Series(result)
