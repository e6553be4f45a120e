"""The functions that a formula may call, beside formulaic's own. Their state is plain data."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from skcr._input import check_number, encode_groups, match_labels
from skcr._numerics.core import natural_basis

# Harrell's outer quantiles for 3 to 7 knots.
_OUTER = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05, 7: 0.025}


def _spline(x: Any, knots: Any, state: dict) -> dict[int, np.ndarray]:
    knots = state.setdefault("knots", np.unique(knots).tolist())
    if len(knots) < 3:
        raise ValueError("the column has too few different values for a spline. Use C() instead.")
    return dict(enumerate(natural_basis(np.asarray(x, dtype=float), np.array(knots)).T, start=1))


def _rcs(x: Any, knots: Any = 4, *, _state: dict) -> dict[int, np.ndarray]:
    """A restricted cubic spline, with these `knots` or so many of them."""
    if not np.ndim(knots):
        check_number("The number of knots", knots, 3, 7, whole=True)
        knots = np.quantile(x, np.linspace(_OUTER[knots], 1 - _OUTER[knots], knots))
    return _spline(x, knots, _state)


def _ns(x: Any, df: int = 3, *, knots: Any = None, _state: dict) -> dict[int, np.ndarray]:
    """The same curves as R's `ns`: the outer knots are the extremes."""
    check_number("df", df, 2, 50, whole=True)
    inner = np.quantile(x, np.arange(1, df) / df) if knots is None else knots
    return _spline(x, np.r_[np.min(x), inner, np.max(x)], _state)


def _factor(code: Callable, values: Any, *contrasts: Any, _state: dict, **options: Any) -> Any:
    """As formulaic's `C`, which is `code`, but a new level is an error."""
    given = options.pop("levels", None)
    if "levels" not in _state:
        _state["levels"] = encode_groups(values, "A factor")[1] if given is None else list(given)
        _state["levels"] = [
            int(v) if isinstance(v, float) and v.is_integer() else v for v in _state["levels"]
        ]
    levels = _state["levels"]
    column = pd.Categorical.from_codes(match_labels(values, levels, "level"), levels)
    return code(pd.Series(column), *contrasts, levels=levels, **options)


def _basis(make: Callable, x: Any, *arguments: Any, _state: dict, **options: Any) -> dict:
    """As formulaic's spline `make`, but for rows beyond the range, and with no constant in it."""
    columns = dict(make(x, *arguments, _state=_state, **{"extrapolation": "extend"} | options))
    if _state.setdefault("adds_to_one", bool(np.allclose(sum(columns.values()), 1))):
        del columns[next(iter(columns))]
    return columns


@cache
def formula_functions() -> dict[str, Callable]:
    """Give the functions by name. formulaic is imported here, on first use."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def stateful(function: Callable, *first: Callable) -> Callable:
        def call(data: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
            return function(*first, data, *arguments, _state=_state, **options)

        return stateful_transform(call)

    splines = {name: stateful(_basis, TRANSFORMS[name]) for name in ("bs", "cr", "cs", "cc")}
    own = {"C": stateful(_factor, TRANSFORMS["C"]), "rcs": stateful(_rcs), "ns": stateful(_ns)}
    return splines | own | {"sqrt": np.sqrt, "log1p": np.log1p}
