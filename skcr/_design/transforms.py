"""The transforms that a formula may call. What they learn in `fit` is plain data in `_state`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcr._design.factors import refuse_ids
from skcr._input import MAX_GROUPS, Label, check_number, encode_groups, factorize, match_labels
from skcr._numerics.core import natural_basis

# Harrell's outer quantiles for 3 to 7 knots.
_OUTER = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05, 7: 0.025}


def _spline(x: Any, knots: Any, state: dict) -> dict[int, np.ndarray]:
    knots = state.setdefault("knots", np.unique(knots).tolist())
    if len(knots) < 3:
        raise ValueError("the column has too few different values for a spline. Use C() instead.")
    return dict(enumerate(natural_basis(np.asarray(x, dtype=float), np.array(knots)).T, start=1))


def _rcs(x: Any, knots: Any = 4, *, linear: bool = True, _state: dict) -> dict[int, np.ndarray]:
    """A restricted cubic spline, with these `knots` or so many of them; its line is optional."""
    if not np.ndim(knots):
        check_number("The number of knots", knots, 3, 7, whole=True)
        knots = np.quantile(x, np.linspace(_OUTER[knots], 1 - _OUTER[knots], knots))
    return dict(list(_spline(x, knots, _state).items())[0 if linear else 1 :])


def _ns(x: Any, df: int = 3, *, knots: Any = None, _state: dict) -> dict[int, np.ndarray]:
    """The same curves as R's `ns`: the outer knots are the extremes."""
    check_number("df", df, 2, 50, whole=True)
    inner = np.quantile(x, np.arange(1, df) / df) if knots is None else knots
    return _spline(x, np.r_[np.min(x), inner, np.max(x)], _state)


class Coded(NamedTuple):
    """A factor: each row's position among its `levels`, and one of formulaic's `contrasts`."""

    codes: np.ndarray
    levels: list[Label]
    contrasts: Any = None

    @property
    def coding(self) -> Any:
        """The `contrasts`, of which a formula may name just the class."""
        return self.contrasts() if isinstance(self.contrasts, type) else self.contrasts


def as_factor(
    values: pd.Series,
    contrasts: Any = None,
    *,
    levels: Any = None,
    spans_intercept: bool = True,
    _state: dict,
) -> Coded:
    """Freeze the levels, so that a new one is an error. The baseline is always an intercept."""
    if "levels" not in _state:
        if levels is not None:
            found = list(levels)
        elif hasattr(values, "cat"):
            found = factorize(values, "A factor")[1]
        else:
            refuse_ids(values.drop_duplicates().tolist(), len(values), "A factor", MAX_GROUPS)
            found = encode_groups(values, "A factor")[1]
        _state["levels"] = [int(v) if isinstance(v, float) and v.is_integer() else v for v in found]
    return Coded(match_labels(values, _state["levels"], "level"), _state["levels"], contrasts)


def _relevel(values: pd.Series, ref: Label, *, _state: dict) -> Coded:
    return as_factor(values, contrasts()["contr.treatment"](ref), _state=_state)


def _hashed(values: pd.Series, levels: int, contrasts: Any = None, *, _state: dict) -> Coded:
    from formulaic.transforms import hashed

    check_number("levels", levels, 2, MAX_GROUPS, whole=True)
    return Coded(np.array(hashed(values, levels)), list(range(levels)), contrasts)


def _basis(make: Callable, x: Any, *arguments: Any, _state: dict, **options: Any) -> dict:
    """As formulaic's spline `make`, but for rows beyond the range, and with no constant in it."""
    columns = dict(make(x, *arguments, _state=_state, **{"extrapolation": "extend"} | options))
    if _state.setdefault("adds_to_one", bool(np.allclose(sum(columns.values()), 1))):
        del columns[next(iter(columns))]
    return columns


def _on_numbers(make: Callable, x: pd.Series, *arguments: Any, _state: dict, **options: Any) -> Any:
    """Give a transform floats, and take back one column, or several by name."""
    if x.dtype.kind not in "biuf":
        raise ValueError("a spline or a scale needs numbers, and not a factor")
    sizes = [*arguments, *map(options.get, ("df", "degree"))]
    if getattr(make, "__name__", "") not in ("scale", "standardize") and any(
        isinstance(k, int | float) and k > 100 for k in sizes
    ):
        raise ValueError("a curve takes up to 100 degrees of freedom. Give knots as a list")
    made = make(x.to_numpy(float), *arguments, _state=_state, **options)
    if isinstance(made, dict):
        return {str(k): pd.Series(np.asarray(own, dtype=float)) for k, own in made.items()}
    if (values := np.asarray(made, dtype=float)).ndim == 1:
        return pd.Series(values)
    names = getattr(getattr(made, "__formulaic_metadata__", None), "column_names", None)
    return {str(k): pd.Series(own) for k, own in zip(names or range(values.shape[1]), values.T)}


@cache
def splines() -> dict[str, Callable]:
    """Give the splines by name. formulaic is imported here, on first use."""
    from formulaic.transforms import TRANSFORMS

    made = {name: partial(_basis, TRANSFORMS[name]) for name in ("bs", "cr", "cs", "cc")}
    return {**made, "rcs": _rcs, "ns": _ns}


@cache
def transforms() -> dict[str, Callable]:
    """Give all transforms by name."""
    from formulaic.transforms import TRANSFORMS

    theirs = {name: TRANSFORMS[name] for name in ("center", "scale", "standardize", "poly")}
    numeric = {name: partial(_on_numbers, own) for name, own in (theirs | splines()).items()}
    return {**numeric, "C": as_factor, "relevel": _relevel, "hashed": _hashed}


@cache
def contrasts() -> dict[str, Any]:
    """Give formulaic's codings of a factor by name."""
    from formulaic.transforms import TRANSFORMS

    names = ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")
    found = {f"contr.{name}": getattr(TRANSFORMS["contr"], name) for name in names}
    return found | {
        name: TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")
    }
