"""Cubic B-splines, held as sparse matrices with four entries a row."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from skcr._numerics.core.arrays import quantile
from skcr._numerics.core.fits import Stored

# A sparse or a dense array, of which only `@` and `.T` are used.
Matrix: TypeAlias = np.ndarray | sparse.sparray
_ALL_PAIRS, _UPPER_PAIRS = np.indices((4, 4)).reshape(2, -1), np.triu_indices(4)


@dataclass(frozen=True)
class Spline(Stored, stored_as="spline"):
    """The whole knot sequence of a sieve baseline, and whether it is anchored.

    If everybody enters late, the data cannot tell how many failed before the first
    entry, and a free spline would invent such events. An anchored baseline has the
    log of a smooth ramp added, so that its curve rises from 0 at the first knot.

    `instant` says that some events are at time 0, where the curves then jump.
    """

    knots: np.ndarray
    anchored: bool = False
    instant: bool = False

    @property
    def origin(self) -> float:
        """The time up to which the curves are 0."""
        return float(self.knots[0]) if self.anchored else 0.0

    def offset(self, times: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Give what anchoring adds to the baseline, and to its slope."""
        if not self.anchored:
            return 0.0, 0.0
        width = self.knots[4] - self.knots[0]
        u = np.clip((times - self.knots[0]) / width, 1e-100, 1)
        ramp = u * (3 - 3 * u + u**2)
        return np.log(ramp), 3 * (1 - u) ** 2 / ramp / width


def interior_knots(values: np.ndarray, counts: np.ndarray | None, n_knots: int) -> np.ndarray:
    """Take the distinct ones of `n_knots` quantiles of the values strictly inside."""
    inside = (values > values.min()) & (values < values.max())
    levels = np.arange(1, n_knots + 1) / (n_knots + 1)
    kept = None if counts is None else counts[inside]
    return np.unique(quantile(values[inside], levels, kept))


def knot_sequence(interior: np.ndarray, low: float, high: float) -> np.ndarray:
    """Repeat the boundary knots, as cubic B-splines need."""
    return np.concatenate([[low] * 4, interior, [high] * 4])


def spline_basis(knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the first non-zero column (n,) and the four values (n, 4) of each row."""
    return _design(knots, times, 3)


def slope_basis(knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `spline_basis`, for the derivative in time."""
    first, lower = _design(knots[1:-1], times, 2)
    columns = first[:, None] + np.arange(3)
    lower = 3 * lower / (knots[columns + 4] - knots[columns + 1])
    return first, -np.diff(lower, axis=1, prepend=0.0, append=0.0)


def _design(knots: np.ndarray, times: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    if not len(times):
        return np.zeros(0, dtype=np.int32), np.zeros((0, degree + 1))
    inside = np.clip(times, knots[0], knots[-1])
    # Extrapolation is allowed only to skip SciPy's slow check of the range.
    design = BSpline.design_matrix(inside, knots, degree, extrapolate=True)
    return design.indices[:: degree + 1], design.data.reshape(-1, degree + 1)


def _rows(columns: np.ndarray, values: np.ndarray, width: int) -> Matrix:
    if len(values) * width < 30_000:
        # A small matrix is quicker dense.
        dense = np.zeros((len(values), width))
        dense[np.arange(len(values))[:, None], columns] = values
        return dense
    pointers = np.arange(len(values) + 1, dtype=columns.dtype) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), pointers), shape=(len(values), width))


def basis_matrix(first: np.ndarray, values: np.ndarray, size: int) -> Matrix:
    """Spread a basis over `size` columns."""
    return _rows(first[:, None] + np.arange(4, dtype=first.dtype), values, size)


def scale_basis(factor: np.ndarray, basis: Matrix) -> Matrix:
    """Multiply each row of a `basis_matrix` by its factor."""
    if isinstance(basis, np.ndarray):
        return basis * factor[:, None]
    entries = basis.data * np.repeat(factor, 4), basis.indices, basis.indptr
    return sparse.csr_array(entries, shape=basis.shape)


def basis_products(
    a: tuple[np.ndarray, np.ndarray], b: tuple[np.ndarray, np.ndarray], size: int
) -> Matrix:
    """Build the matrix that turns weights w into U, with U + U' = A'wB + B'wA.

    For a basis with itself only half of the products are kept, and U + U' = A'wA.
    """
    i, j = _UPPER_PAIRS if a is b else _ALL_PAIRS
    values = a[1].take(i, axis=1) * b[1].take(j, axis=1)
    if a is b:
        values *= np.where(i == j, 0.5, 1.0)
    columns = (a[0] * size + b[0])[:, None] + (i * size + j).astype(a[0].dtype)
    return _rows(columns, values, size * size).T


def dense_basis(knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Give the whole basis at a few times, (n, q)."""
    return BSpline.design_matrix(np.clip(times, knots[0], knots[-1]), knots, 3).toarray()


def natural_basis(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Give the restricted cubic spline with K rising `knots`, as (n, K - 1) columns.

    The first is x itself, and the spline is straight beyond the outer knots (Harrell's form).
    """
    cubes = np.maximum(x[:, None] - knots, 0) ** 3 / np.ptp(knots) ** 2
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    return np.column_stack(
        [x, cubes[:, :-2] - cubes[:, -2:-1] * share + cubes[:, -1:] * (share - 1)]
    )
