"""The kinds of row in a sieve likelihood, each with its value and derivatives."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from skcr._numerics.core import (
    Link,
    Spline,
    basis_matrix,
    basis_products,
    inverse_link,
    scale_basis,
    slope_basis,
    spline_basis,
)

_TINY = 1e-150


class _Design:
    """A basis (first, values) as the sparse matrices that the derivatives need."""

    def __init__(self, basis: tuple[np.ndarray, np.ndarray], size: int) -> None:
        self.basis, self.matrix = basis, basis_matrix(*basis, size)
        self.transposed = self.matrix.T
        self.squares = basis_products(basis, basis, size)


class _Predictor(NamedTuple):
    """A linear predictor of some rows, and their log-likelihood's slope in it."""

    cause: int
    design: _Design
    slope: np.ndarray
    uses_covariates: bool = True


# What a term keeps from `evaluate` for its derivatives.
S = TypeVar("S")
_Shares = list[tuple[Link, np.ndarray]]
_Rise = tuple[Link, np.ndarray]
_Ends = tuple[Link, Link, np.ndarray, np.ndarray]


class Term(Generic[S]):
    """Rows that contribute to the log-likelihood in the same way."""

    def __init__(self, rows: np.ndarray, Z: np.ndarray, weight: np.ndarray, q: int) -> None:
        self.rows, self.weight, self.q = rows, weight, q
        self.Z = Z.take(rows, axis=0)

    def evaluate(self, theta: np.ndarray) -> tuple[float, S | None]:
        """Give the log-likelihood, and the state that the other methods take."""
        raise NotImplementedError

    def predictors(self, state: S) -> list[_Predictor]:
        raise NotImplementedError

    def add_information(self, state: S, half: np.ndarray) -> None:
        """Add to `half` (K, q + p, K, q + p), which its transpose will complete."""
        raise NotImplementedError

    def add_gradient(self, state: S, gradient: np.ndarray) -> None:
        """Add to `gradient` (K, q + p)."""
        for cause, design, slope, uses_covariates in self.predictors(state):
            gradient[cause, : self.q] += design.transposed @ slope
            if uses_covariates:
                gradient[cause, self.q :] += slope @ self.Z

    def add_moments(self, state: S, moments: np.ndarray) -> None:
        """Add the gradient with each covariate as a further weight to `moments` (K, q + p, p)."""
        for cause, design, slope, uses_covariates in self.predictors(state):
            weighted = self.Z * slope[:, None]
            moments[cause, : self.q] += design.transposed @ weighted
            if uses_covariates:
                moments[cause, self.q :] += self.Z.T @ weighted

    def add_indirect(self, state: S, matrix: np.ndarray, result: np.ndarray) -> None:
        """As `add_scores`, for the effects of any rows through what was estimated beforehand."""

    def add_scores(self, state: S, matrix: np.ndarray, result: np.ndarray) -> None:
        """Add the rows' weighted scores times `matrix` (K, q + p, c) to `result` (n, c)."""
        total, slopes = np.zeros((len(self.rows), matrix.shape[2])), dict[int, np.ndarray]()
        for cause, design, slope, uses_covariates in self.predictors(state):
            total += scale_basis(slope, design.matrix) @ matrix[cause, : self.q]
            if uses_covariates:
                slopes[cause] = slope + slopes.get(cause, 0.0)
        for cause, slope in slopes.items():
            total += (self.Z * slope[:, None]) @ matrix[cause, self.q :]
        result[self.rows] += total

    def _add_square(self, block: np.ndarray, design: _Design, w: np.ndarray) -> None:
        """Add half of [B Z]' diag(w) [B Z]."""
        q, weighted = self.q, self.Z * w[:, None]
        block[:q, :q] += (design.squares @ w).reshape(q, q)
        block[:q, q:] += design.transposed @ weighted
        block[q:, q:] += 0.5 * (self.Z.T @ weighted)


class EventFreeTerm(Term[_Shares]):
    """log(1 - sum of F_j(t)): censored rows, and entries with a negative weight."""

    def at(self, spline: Spline, times: np.ndarray, links: Sequence[float]) -> Term:
        self.design, self.links = _Design(spline_basis(spline.knots, times), self.q), links
        self.offset = spline.offset(times)[0]
        return self

    def evaluate(self, theta: np.ndarray) -> tuple[float, _Shares | None]:
        curves = [
            inverse_link(
                self.design.matrix @ row[: self.q] + self.Z @ row[self.q :] + self.offset, a
            )
            for row, a in zip(theta, self.links)
        ]
        free = curves[0].survival - sum(curve.value for curve in curves[1:])
        if not free.min() > _TINY:
            return -np.inf, None
        return self.weight @ np.log(free), [(c, c.slope / free) for c in curves]

    def predictors(self, state: _Shares) -> list[_Predictor]:
        return [
            _Predictor(j, self.design, -self.weight * share) for j, (_, share) in enumerate(state)
        ]

    def add_information(self, state: _Shares, half: np.ndarray) -> None:
        for j, k in combinations_with_replacement(range(len(state)), 2):
            (curve, share), other = state[j], state[k][1]
            w = self.weight * share * (other + curve.bend if j == k else other)
            self._add_square(half[j, :, k], self.design, w)
            if j != k:
                half[k, :, j] = half[j, :, k]


class ExactTerm(Term[_Rise]):
    """The log density log F'(h) + log dh/dt of one cause."""

    def at(self, spline: Spline, times: np.ndarray, cause: int, a: float) -> Term:
        self.cause, self.a = cause, a
        self.level = _Design(spline_basis(spline.knots, times), self.q)
        self.offsets = spline.offset(times)
        self.rise = _Design(slope_basis(spline.knots, times), self.q)
        return self

    def evaluate(self, theta: np.ndarray) -> tuple[float, _Rise | None]:
        gamma, beta = theta[self.cause, : self.q], theta[self.cause, self.q :]
        curve = inverse_link(self.level.matrix @ gamma + self.Z @ beta + self.offsets[0], self.a)
        rise = self.rise.matrix @ gamma + self.offsets[1]
        density = curve.slope * rise
        if not density.min() > _TINY:
            return -np.inf, None
        return self.weight @ np.log(density), (curve, rise)

    def predictors(self, state: _Rise) -> list[_Predictor]:
        curve, rise = state
        return [
            _Predictor(self.cause, self.level, self.weight * curve.bend),
            _Predictor(self.cause, self.rise, self.weight / rise, uses_covariates=False),
        ]

    def add_information(self, state: _Rise, half: np.ndarray) -> None:
        (curve, rise), block, q = state, half[self.cause, :, self.cause], self.q
        curvature = (1 + self.a) * curve.rate * (1 - self.a * curve.rate)
        self._add_square(block, self.level, self.weight * curvature)
        block[:q, :q] += (self.rise.squares @ (self.weight / rise**2)).reshape(q, q)


class IntervalTerm(Term[_Ends]):
    """log(F(upper) - F(left)) of one cause, where F is 0 at the origin."""

    def at(self, spline: Spline, left: np.ndarray, upper: np.ndarray, cause: int, a: float) -> Term:
        self.cause, self.a = cause, a
        first, values = spline_basis(spline.knots, np.concatenate([upper, left]))
        r = len(left)
        self.upper = _Design((first[:r], values[:r]), self.q)
        self.left = _Design((first[r:], values[r:]), self.q)
        self.cross = basis_products(self.upper.basis, self.left.basis, self.q)
        self.begun = 1.0 * (left > spline.origin)
        self.offsets = spline.offset(upper)[0], spline.offset(left)[0]
        return self

    def evaluate(self, theta: np.ndarray) -> tuple[float, _Ends | None]:
        gamma, linear = (theta[self.cause, : self.q], self.Z @ theta[self.cause, self.q :])
        high = inverse_link(self.upper.matrix @ gamma + linear + self.offsets[0], self.a)
        low = inverse_link(self.left.matrix @ gamma + linear + self.offsets[1], self.a)
        # Subtract on whichever side keeps the precision.
        chance = high.value - low.value * self.begun
        late = np.flatnonzero(low.value * self.begun > 0.999)
        chance[late] = low.survival[late] - high.survival[late]
        if not chance.min() > _TINY:
            return -np.inf, None
        shares = high.slope / chance, low.slope * self.begun / chance
        return self.weight @ np.log(chance), (high, low, shares[0], shares[1])

    def predictors(self, state: _Ends) -> list[_Predictor]:
        return [
            _Predictor(self.cause, self.upper, self.weight * state[2]),
            _Predictor(self.cause, self.left, -self.weight * state[3]),
        ]

    def add_information(self, state: _Ends, half: np.ndarray) -> None:
        (high, low, up, down), q = state, self.q
        block = half[self.cause, :, self.cause]
        uu = self.weight * up * (up - high.bend)
        ll = self.weight * down * (down + low.bend)
        ul = -self.weight * up * down
        spline = self.upper.squares @ uu + self.left.squares @ ll + self.cross @ ul
        by_upper, by_left = self.Z * (uu + ul)[:, None], self.Z * (ll + ul)[:, None]
        block[:q, :q] += spline.reshape(q, q)
        block[:q, q:] += self.upper.transposed @ by_upper + self.left.transposed @ by_left
        block[q:, q:] += 0.5 * (self.Z.T @ (by_upper + by_left))
