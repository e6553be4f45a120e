"""Linear algebra for information matrices, which may be singular."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from skcr._numerics.core.arrays import blocks


def standardize(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centre and scale the columns of X (n, p). Returns them as (p, n), the centres and scales.

    A column that is constant up to round-off becomes exactly zero, with scale 1. A sparse X
    stays so: its columns that are mostly zeros are scaled, but not centred.
    """
    if sparse.issparse(X):
        return _standardize_sparse(X)
    Z = np.empty(X.shape[::-1])
    for rows in blocks(len(X), min(X.shape[1], 64), cells=2**15):
        Z[:, rows] = X[rows].T
    center = Z.mean(axis=1)
    Z -= center[:, None]
    scale = np.sqrt(np.einsum("ji,ji->j", Z, Z) / len(X))
    suspect = np.flatnonzero(scale <= 1e-9 * np.abs(center))
    constant = suspect[np.ptp(Z[suspect], axis=1) <= 1e-14 * np.abs(center[suspect])]
    scale[constant], Z[constant] = 1.0, 0.0
    Z *= 1 / scale[:, None]
    return Z, center, scale


def _standardize_sparse(X: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    Z, center = X.T.tocsr(), X.T @ np.ones(X.shape[0]) / X.shape[0]
    scale = _row_scales(Z, center, np.ones(X.shape[0]))
    scale[scale == 0] = 1.0
    Z.data /= np.repeat(scale, np.diff(Z.indptr))
    # Only a column that is mostly filled can have a mean so large that it costs precision.
    if (full := np.diff(Z.indptr) > X.shape[0] / 2).any():
        centred, center[full], scale[full] = standardize(X[:, full].toarray())
        Z = sparse.vstack([Z[~full], sparse.csr_array(centred)], format="csr")
        Z = sparse.csr_array(Z[np.argsort(np.argsort(full, kind="stable"))])
    return Z, center, scale


def _row_scales(Z: sparse.csr_array, center: np.ndarray, weight: np.ndarray) -> np.ndarray:
    squares = np.empty(Z.shape[0])
    for part in blocks(Z.shape[0], Z.nnz // Z.shape[0], cells=2**20):
        own = Z[part].copy()
        own.data = (own.data - np.repeat(center[part], np.diff(own.indptr))) ** 2
        squares[part] = own @ weight
        own.data[:] = 1.0
        empty = (weight.sum() - own @ weight) * (np.diff(own.indptr) < len(weight))
        squares[part] += np.maximum(empty, 0) * center[part] ** 2
    return np.sqrt(squares / weight.sum())


def column_scales(X: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Give the weighted standard deviation of each column of X (n, p), dense or sparse."""
    center = X.T @ weight / weight.sum()
    if isinstance(X, sparse.sparray):
        return _row_scales(X.T.tocsr(), center, weight)
    return np.sqrt(weight @ (X - center) ** 2 / weight.sum())


def centred_product(X: np.ndarray, center: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Compute (X - center) @ coef, without filling in a sparse X."""
    return X @ coef - center @ coef if sparse.issparse(X) else (X - center) @ coef


def weighted_gram(X: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Compute X diag(weight) X' for X (p, n), and weights that are not negative."""
    if isinstance(X, sparse.sparray):
        return (X.multiply(weight) @ X.T).toarray()
    # The symmetric product is half the work, but is faster only for many covariates.
    many, weight, gram = len(X) > 32, np.maximum(weight, 0), np.zeros((len(X), len(X)))
    for part in blocks(len(weight), min(len(X), 32)):
        scaled = X[:, part] * (np.sqrt(weight[part]) if many else weight[part])
        gram += scaled @ (scaled if many else X[:, part]).T
    return gram if many else (gram + gram.T) / 2


def cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """Give the upper Cholesky factor, or None unless the matrix is positive definite."""
    # NumPy's routine, since SciPy's has a thread pool of its own that fights with NumPy's.
    try:
        factor = np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        return None
    return factor if np.isfinite(factor.diagonal()).all() else None


def positive_solver(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Factor a symmetric matrix, making it positive definite first if need be.

    Solving for a gradient therefore always gives an ascent direction.
    """
    if not matrix.size:
        return np.zeros_like
    factor = cholesky(matrix)
    if factor is not None:
        return lambda right: lapack.dpotrs(factor, right)[0]
    values, vectors, scale = _scaled_eigen(matrix)
    vectors = vectors * scale[:, None]
    shrunk = vectors / np.maximum(np.abs(values), 1e-13)
    return lambda right: shrunk @ (vectors.T @ right)


def solve_positive(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve one system with `positive_solver`."""
    return positive_solver(matrix)(right)


def _scaled_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    diagonal = np.abs(matrix.diagonal())
    scale = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    return values, vectors, scale


def pseudo_inverse(matrix: np.ndarray, tol: float = 1e-11) -> tuple[np.ndarray, int]:
    """Invert a symmetric matrix on its range, whatever its units. Also gives the rank."""
    values, vectors, scale = _scaled_eigen(matrix)
    kept = np.abs(values) > tol
    vectors = vectors[:, kept] * scale[:, None]
    return (vectors / values[kept]) @ vectors.T, int(kept.sum())


def independent_columns(gram: np.ndarray, size: float, tol: float = 1e-11) -> np.ndarray:
    """Mark the columns that add something to the earlier ones.

    `size` is the diagonal entry to expect of an ordinary column, of which they must add `tol`.
    """
    floor = tol * size
    factor = cholesky(gram) if gram.size else None
    if factor is not None and (factor.diagonal() ** 2 > floor).all():
        return np.ones(len(gram), dtype=bool)
    keep, factor = np.zeros(len(gram), dtype=bool), np.zeros_like(gram)
    for k in range(len(gram)):
        row = gram[k, k:] - factor[:k, k] @ factor[:k, k:]
        if row[0] > floor:
            keep[k], factor[k, k:] = True, row / np.sqrt(row[0])
    return keep


def inverse_on(matrix: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Invert the block of the `free` rows and columns, leaving zeros elsewhere."""
    inverse, block = np.zeros_like(matrix), np.ix_(free, free)
    inverse[block] = solve_positive(matrix[block], np.eye(int(free.sum())))
    return inverse
