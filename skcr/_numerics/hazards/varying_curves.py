"""Predicted curves of Cox and Fine-Gray models with time terms, in linear time where possible."""

from collections.abc import Callable

import numpy as np

from skcr._numerics.core import LowRank, blocks, capped_exp, prepend, split_rows
from skcr._numerics.hazards.product_limit import product_limit, varying_product_limit

# An interpolated curve is done once its last Chebyshev coefficients are below this.
_ACCURACY, _MOST_NODES = 3e-10, 32
# Fewer rows than this are not worth setting anything up for.
_FEW = 2000


def varying_cumulative_hazard(
    linear: np.ndarray, z: np.ndarray, s: np.ndarray, log_jumps: np.ndarray, reached: np.ndarray
) -> np.ndarray:
    """Sum exp(linear + z (n, q) . s (m, q) + log_jumps) over the first `reached` steps, (n, T)."""
    m, result = reached.max(), np.zeros((len(z), len(reached)))
    if (matrix := LowRank.of(linear, z, s[:m], log_jumps[:m])) is not None:
        for U, columns, P in matrix.factors():
            result += (
                U.T @ prepend(0.0, np.cumsum(P.T, axis=0))[np.searchsorted(columns, reached)].T
            )
        return result
    slopes = np.vstack([s.T, np.ones(len(s)), log_jumps])[:, :m]
    for rows in blocks(len(z), m) if m else ():
        steps = capped_exp(np.c_[z[rows], linear[rows], np.ones(len(z[rows]))] @ slopes)
        result[rows] = np.cumsum(steps, axis=1)[:, reached - 1] * (reached > 0)
    return result


def varying_curves(
    risk: np.ndarray,
    z: np.ndarray,
    slopes: np.ndarray,
    hazard: np.ndarray,
    reached: np.ndarray,
    cause: int | None,
    ties: np.ndarray | None,
) -> np.ndarray:
    """Give what `varying_product_limit` does, by way of the faster `product_limit`.

    Rows that share their z are a model without time terms. Rows that differ only along one line
    in z are interpolated between such models. The others are taken one by one.
    """
    m, result = reached.max(), np.full((len(z), len(reached)), np.nan)
    if len(z) >= _FEW and m >= 200 + 20 * len(reached):
        slopes, hazard, ties = slopes[..., :m], hazard[:, :m], None if ties is None else ties[:, :m]
        # What does not vary with time joins the row's own risk, which leaves less to interpolate.
        mean = (slopes * hazard[:, None]).sum(axis=2) / (hazard.sum(axis=1)[:, None] + 1e-300)
        total_risk, moves = risk * capped_exp(z @ mean.T), slopes - mean[..., None]

        def curves(rows: np.ndarray, at: np.ndarray) -> np.ndarray:
            return product_limit(
                total_risk[rows], hazard * np.exp(at @ moves), reached, cause, ties
            )

        wild = np.abs(z) @ np.abs(slopes).max(axis=(0, 2)) > 50
        for group in _like_rows(z, np.flatnonzero(~wild & (total_risk.max(axis=1) < 1e50))):
            for part in blocks(len(group), len(reached) * _MOST_NODES, cells=2**25):
                result[group[part]] = _along_a_line(curves, group[part], z)
        # Interpolation must not let a flat stretch wobble.
        order = np.argsort(reached)[:: -1 if cause is None else 1]
        result[:, order] = np.maximum.accumulate(result[:, order], axis=1)
    left = np.flatnonzero(np.isnan(result[:, 0]))
    result[left] = varying_product_limit(risk[left], z[left], slopes, hazard, reached, cause, ties)
    return result


def _like_rows(z: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Split `rows` by the columns of z that have few values, and keep the large groups."""
    codes = np.zeros(len(rows), dtype=np.intp)
    for column in z[rows].T:
        values, own = np.unique(column, return_inverse=True)
        if len(values) <= 8:
            codes = np.unique(codes * len(values) + own, return_inverse=True)[1]
    return [group for own in split_rows(codes) if len(group := rows[own]) >= _FEW // 4]


def _along_a_line(
    curves: Callable[[np.ndarray, np.ndarray], np.ndarray], rows: np.ndarray, z: np.ndarray
) -> np.ndarray | float:
    """Interpolate in z at ever more Chebyshev points. A row that does not settle gets NaN."""
    z = z[rows]
    along = z[:, np.ptp(z, axis=0).argmax()]
    if not np.ptp(along):
        return curves(rows, z[0])
    if len(rows) < _FEW:
        return np.nan
    # The few rows beyond these would stretch the line for all.
    low, high = z[np.argsort(along)[[20, -21]]]
    middle, half = (high + low) / 2, (high - low) / 2
    x = (z - middle) @ half / (half @ half or 1.0)
    on_line = np.abs(z - middle - np.outer(x, half)) <= 1e-13 * (np.abs(middle) + np.abs(half))
    waiting, degree = np.flatnonzero((np.abs(x) <= 1) & on_line.all(axis=1)), 4
    if len(waiting) < _FEW // 4:
        return np.nan
    values = np.array([curves(rows[waiting], middle + half * at) for at in _points(degree)])
    result = np.full((len(rows), values.shape[2]), np.nan)
    while degree < _MOST_NODES and len(waiting) >= _FEW // 4:
        degree *= 2
        new = [curves(rows[waiting], middle + half * at) for at in _points(degree)[1::2]]
        values = np.insert(values, np.arange(1, len(values)), new, axis=0)
        to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(_points(degree), degree))
        done = np.abs(np.tensordot(to_series[-2:], values, 1)).max(axis=(0, 2)) < _ACCURACY
        weights = np.polynomial.chebyshev.chebvander(x[waiting[done]], degree) @ to_series
        result[waiting[done]] = np.einsum("ik,kit->it", weights, values[:, done])
        waiting, values = waiting[~done], values[:, ~done]
    return np.clip(result, 0, 1)


def _points(degree: int) -> np.ndarray:
    return np.cos(np.linspace(0, np.pi, degree + 1))
