"""Generalised estimating equations on pseudo-values.

One intercept a time, constant variance and working independence, so
the fit is non-linear least squares. The n x times design is never stacked.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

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


def stacked_gram(Z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Gram matrix of the stacked design, from Z (p, n) and weights (T, n)."""
    T, cross = len(weights), weights @ Z.T
    gram = np.diag(np.append(weights.sum(axis=1), np.zeros(len(Z))))
    gram[:T, T:], gram[T:, :T] = cross, cross.T
    gram[T:, T:] = (Z * weights.sum(axis=0)) @ Z.T
    return gram


class Squares:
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
            self.gram += stacked_gram(Z[:, rows], leverage)
            if name != "identity":
                bent += stacked_gram(Z[:, rows], pull * bend)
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

    found: Solution[Squares]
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

    def influence(
        self, cluster: np.ndarray | None, jackknife: bool
    ) -> tuple[np.ndarray, Iterable[np.ndarray]]:
        """Give a matrix, and blocks of rows that it turns into the clusters' influences."""
        point = self.found.point
        gram, expand = point.gram, self._expand(len(point.values))
        pieces: Iterable[np.ndarray] = map(point.scores, point.parts())
        if jackknife or cluster is not None:
            scores = sum_by(cluster, np.concatenate(list(pieces)))
            pieces = [scores]
        if not jackknife:
            return expand @ inverse_on(gram, np.ones(len(gram), dtype=bool)), pieces
        n, P = scores.shape
        factor = np.sqrt((n - P - 1) / n) if n > P + 1 else np.nan
        return expand * factor, [_deletion_changes(point, gram, scores, cluster)]


def gee_covariance(
    solutions: list[GeeSolution], cluster: np.ndarray | None, jackknife: bool
) -> np.ndarray:
    """The joint covariance of all of the solutions' intercepts, and then of their slopes.

    With each cluster's score U_i and Gram matrix H_i, the sandwich is the sum of squares of
    H^-1 U_i. geepack's jackknife is (n - P - 1) / n times that of (H - H_i)^-1 U_i.
    """
    breads, pieces = zip(*(solution.influence(cluster, jackknife) for solution in solutions))
    is_slope = np.arange(len(breads[0])) >= len(solutions[0].found.point.values)
    bread = block_diag(*breads)[np.argsort(np.tile(is_slope, len(breads)), kind="stable")]
    return bread @ sum(piece.T @ piece for piece in map(np.hstack, zip(*pieces))) @ bread.T


def _deletion_changes(
    point: Squares, gram: np.ndarray, scores: np.ndarray, cluster: np.ndarray | None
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
    by_time: bool,
    max_iter: int,
    tol: float,
) -> list[GeeSolution]:
    """Regress pseudo-values (n, T) on X (n, p), all times together or each `by_time`.

    The mean at time t is g^-1(a_t + x'b), for the link g called `name`. The fit minimises the
    sum over subjects and times of weight x (pseudo-value - mean)^2 (Klein and Andersen, 2005).
    """
    Z, center, scale = standardize(X)
    free = independent_columns(Z @ Z.T, len(X))
    Z, values = Z if free.all() else Z[free], values.T
    share = np.ones(len(X)) if weight is None else weight / weight.mean()

    def solve(own: np.ndarray) -> GeeSolution:
        objective, average = partial(Squares, Z, own, share, name), own @ share / len(X)
        start = objective(np.append(to_linear(average, name), np.zeros(len(Z))))
        unit, every = min(np.abs(average).max() ** 2, 1.0) or 1.0, np.ones(len(start.coef), bool)
        found = maximize(objective, start, every, unit=unit, max_iter=max_iter, tol=tol)
        return GeeSolution(found, free, center, scale)

    return [solve(own) for own in (values[:, None] if by_time else [values])]
