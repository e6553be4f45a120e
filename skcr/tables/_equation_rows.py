"""Made-up rows for a risk equation: many to measure its error, and one to show its use."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skcr._design import Spelt
from skcr._input import as_list, feature_names
from skcr._numerics.core import divide

_N_PROBES = 1000
_CANDIDATES = np.outer(10.0 ** np.arange(-3, 7), [1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]).ravel()


def probes(model: Any, center: np.ndarray) -> np.ndarray:
    """Draw terms (n, p) that are normal, with the spread and correlation of the training rows."""
    design, p = model._design, len(center)
    spread = design.covariance
    if not isinstance(spread, np.ndarray):
        # The information is about a multiple of the terms' covariance.
        own = np.nan_to_num(model.covariance_[-p:, -p:]) * design.scale * design.scale[:, None]
        inverse = np.linalg.pinv(own, hermitian=True)
        unit = divide(design.scale, np.sqrt(np.maximum(inverse.diagonal(), 0)))
        spread = inverse * unit * unit[:, None]
        np.fill_diagonal(spread, design.scale**2)
    unit = np.sqrt(np.maximum(spread.diagonal(), 0))
    values, vectors = np.linalg.eigh(divide(spread, np.outer(unit, unit)))
    # The symmetric root is the same whatever signs the vectors get.
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return center + np.random.default_rng(0).standard_normal((_N_PROBES, p)) @ root * unit


def filling_the_range(
    Z: np.ndarray, center: np.ndarray, coef: np.ndarray, most: float
) -> np.ndarray:
    """Give terms whose linear predictors fill the range of those of Z, but only up to `most`.

    Real rows are not normal, and may be extreme for several causes at once. So a third of the
    values are at each end of their range.
    """
    LP = (Z - center) @ coef.T
    low, high = LP.min(axis=0), np.minimum(LP.max(axis=0), most)
    share = np.clip(np.random.default_rng(0).uniform(-1, 2, (len(Z) // 2, len(coef))), 0, 1)
    # The regression of the terms on the predictors gives the likeliest terms for each.
    return center + (low + share * (high - low)) @ np.linalg.lstsq(LP, Z - center, rcond=1e-9)[0]


def _typical(mean: float, spread: float) -> float:
    """Give a round value near a mean; 1 for a column of 0 and 1."""
    if 0 < mean < 1 and abs(spread**2 / (mean * (1 - mean)) - 1) < 0.05:
        return 1.0
    return round(mean, -int(np.floor(np.log10(spread)))) if spread > 0 else mean


def example_row(model: Any, spelt: Spelt, center: np.ndarray) -> pd.DataFrame:
    """Make up a row, with typical numbers, and factors that are not at their reference."""
    design, names = model._design, feature_names(model)
    values: dict[int, Any] = {}
    for term, mean, spread in zip(spelt.terms, center, design.scale):
        if term in names:
            values[names.index(term)] = _typical(float(mean), float(spread))
    references = model.factor_levels_
    for k, levels in spelt.levels.items():
        values[k] = references.get(names[k], levels)[:2][-1]
    if design.strata is not None:
        first = design.strata[0 if design.seen is None else design.seen.argmax()]
        several = len(design.strata_columns) > 1
        values |= dict(zip(design.strata_columns, as_list(first) if several else [first]))
    row = pd.DataFrame({name: [values.get(k, 1.0)] for k, name in enumerate(names)})
    for k in sorted(design.used - set(values)):
        # A column that enters only through a function gets the value that brings it near its mean.
        with suppress(ValueError):
            rows = row.loc[[0] * len(_CANDIDATES)].copy()
            rows[names[k]] = _CANDIDATES
            gaps = divide(
                model.design_matrix(as_fitted(model, rows)).to_numpy() - center, design.scale
            )
            # It may be a count, so a fraction must be clearly nearer.
            cost = (gaps**2).sum(axis=1) + 10 * (_CANDIDATES % 1 > 0)
            row[names[k]] = _CANDIDATES[cost.argmin()]
    return as_fitted(model, row)


def as_fitted(model: Any, rows: pd.DataFrame) -> Any:
    """Give rows the names of columns only if the model was fitted with them."""
    return rows if hasattr(model, "feature_names_in_") else rows.to_numpy(object)
