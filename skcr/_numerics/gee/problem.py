"""Generalised estimating equations on pseudo-values.

One intercept a time, shared slopes, constant variance and working independence, so
the fit is non-linear least squares. The n x times design is never stacked.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from skcr._numerics.core import (
    Index,
    Solution,
    blocks,
    cholesky,
    independent_columns,
    inverse_on,
    maximize,
    one_hot,
    scale_rows,
    standardize,
    sum_by,
)
from skcr._numerics.gee.links import to_linear, to_mean


def _gram(Z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Gram matrix of the stacked design, from Z (p, n) and weights (T, n)."""
    T, cross = len(weights), weights @ Z.T
    gram = np.diag(np.append(weights.sum(axis=1), np.zeros(len(Z))))
    gram[:T, T:], gram[T:, :T] = cross, cross.T
    gram[T:, T:] = (Z * weights.sum(axis=0)) @ Z.T
    return gram


class _Squares:
    """Minus half the weighted sum of squared residuals, for Z (p, n) and values (T, n)."""

    def __init__(
        self, Z: np.ndarray, values: np.ndarray, weight: np.ndarray, name: str, coef: np.ndarray
    ) -> None:
        self.Z, self.values, self.weight, self._name, self.coef = Z, values, weight, name, coef
        self.value, self.gradient = 0.0, np.zeros(len(coef))
        self.gram, bent = np.zeros((2, len(coef), len(coef)))
        for rows in self.parts():
            residual, pull, leverage, bend = self.terms(rows)
            self.value -= 0.5 * float(np.einsum("ti,ti->i", residual, residual) @ weight[rows])
            self.gradient += np.append(pull.sum(axis=1), Z[:, rows] @ pull.sum(axis=0))
            self.gram += _gram(Z[:, rows], leverage)
            if name != "identity":
                bent += _gram(Z[:, rows], pull * bend)
        # The exact Hessian converges faster than Gauss-Newton, wherever it points uphill.
        exact = self.gram - bent
        self.information = exact if cholesky(exact) is not None else self.gram

    def parts(self) -> Iterator[slice]:
        """Cut the rows into blocks that stay in the cache."""
        return blocks(len(self.weight), min(len(self.coef), 32))

    def terms(self, rows: Index) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | float]:
        """Give residuals, slopes of the objective, Gauss-Newton weights and bends; (T, rows)."""
        T = len(self.values)
        linear = self.coef[:T, None] + self.coef[T:] @ self.Z[:, rows]
        mean, slope, bend = to_mean(linear, self._name)
        residual, weighted = self.values[:, rows] - mean, slope * self.weight[rows]
        return residual, residual * weighted, slope * weighted, bend

    def scores(self, rows: slice) -> np.ndarray:
        """Give some rows' contributions to the gradient, (rows, T + p)."""
        pull = self.terms(rows)[1]
        return np.vstack([pull, self.Z[:, rows] * pull.sum(axis=0)]).T


@dataclass(frozen=True)
class GeeSolution:
    """A fit on standardised columns.

    `free` (p,) marks the columns that are not constant or collinear.
    """

    found: Solution[_Squares]
    free: np.ndarray
    center: np.ndarray
    scale: np.ndarray

    def _expand(self, n_times: int) -> np.ndarray:
        """The matrix from fitted parameters to intercepts at `center`, and slopes."""
        kept = np.append(np.ones(n_times, dtype=bool), self.free)
        return np.diag(np.append(np.ones(n_times), 1 / self.scale))[:, kept]

    @property
    def coef(self) -> np.ndarray:
        """The intercepts at covariates `center`, then the slopes."""
        fitted = self.found.point.coef
        return self._expand(len(fitted) - self.free.sum()) @ fitted

    def covariance(self, cluster: np.ndarray | None, jackknife: bool) -> np.ndarray:
        """The sandwich of `coef`, or the one-step jackknife of geepack."""
        point = self.found.point
        gram, T = point.gram, len(point.values)
        pieces: Iterable[np.ndarray] = map(point.scores, point.parts())
        if jackknife or cluster is not None:
            scores = sum_by(cluster, np.concatenate(list(pieces)))
            pieces = [scores]
        if jackknife:
            changes = _deletion_changes(point, gram, scores, cluster)
            n, P = scores.shape
            covariance = changes.T @ changes * ((n - P - 1) / n if n > P + 1 else np.nan)
        else:
            bread = inverse_on(gram, np.ones(len(gram), dtype=bool))
            covariance = bread @ sum(piece.T @ piece for piece in pieces) @ bread
        return self._expand(T) @ covariance @ self._expand(T).T


def _deletion_changes(
    point: _Squares, gram: np.ndarray, scores: np.ndarray, cluster: np.ndarray | None
) -> np.ndarray:
    """Solve (H - H_i) d = U_i for every cluster, in blocks."""
    T, P = len(point.values), len(gram)
    cluster = np.arange(len(point.weight)) if cluster is None else cluster
    order = np.argsort(cluster, kind="stable")
    edges = np.append(0, np.cumsum(np.bincount(cluster)))
    # A column that one cluster alone determines would leave a singular matrix.
    padded = gram + np.diag(1e-12 * gram.diagonal() + 1e-300)
    changes = np.empty_like(scores)
    for part in blocks(len(scores), P * P, cells=2**19):
        rows = order[edges[part.start] : edges[part.stop]]
        add = one_hot(cluster[rows] - part.start, part.stop - part.start)
        Z, leverage = point.Z[:, rows].T, point.terms(rows)[2].T
        columns = np.hstack([leverage, scale_rows(leverage.sum(axis=1), Z)])
        own = np.zeros((add.shape[0], P, P))
        own[:, range(T), range(T)] = add @ leverage
        for k in range(P - T):
            own[:, T + k] = own[:, :, T + k] = add @ scale_rows(Z[:, k], columns)
        changes[part] = np.linalg.solve(padded - own, scores[part, :, None])[:, :, 0]
    return changes


def solve_gee(
    X: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray | None,
    name: str,
    *,
    max_iter: int,
    tol: float,
) -> GeeSolution:
    """Regress pseudo-values (n, T) on X (n, p) with the link called `name`."""
    Z, center, scale = standardize(X)
    free = independent_columns(Z @ Z.T, len(X))
    Z, values = Z if free.all() else Z[free], values.T
    share = np.ones(len(X)) if weight is None else weight / weight.mean()

    def objective(coef: np.ndarray) -> _Squares:
        return _Squares(Z, values, share, name, coef)

    average = values @ share / len(X)
    start = np.append(to_linear(average, name), np.zeros(len(Z)))
    unit = min(np.abs(average).max() ** 2, 1.0)
    every = np.ones(len(start), dtype=bool)
    solution = maximize(objective, objective(start), every, unit=unit, max_iter=max_iter, tol=tol)
    return GeeSolution(solution, free, center, scale)
