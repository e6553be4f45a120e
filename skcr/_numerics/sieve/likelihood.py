"""The likelihood of interval-censored competing risks (Park et al., 2019).

Cause j has F_j(t | z) = inverse_link(B(t)'gamma_j + z'beta_j). The parameters are
held as a (K, q + p) array, each row a gamma and then a beta.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from skcr._numerics.core import (
    Link,
    Spline,
    basis_matrix,
    basis_products,
    blocks,
    inverse_link,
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


class _Term(Generic[S]):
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

    def _add_square(self, block: np.ndarray, design: _Design, w: np.ndarray) -> None:
        """Add half of [B Z]' diag(w) [B Z]."""
        q, weighted = self.q, self.Z * w[:, None]
        block[:q, :q] += (design.squares @ w).reshape(q, q)
        block[:q, q:] += design.transposed @ weighted
        block[q:, q:] += 0.5 * (self.Z.T @ weighted)


class _EventFree(_Term[_Shares]):
    """log(1 - sum of F_j(t)): censored rows, and entries with a negative weight."""

    def at(self, spline: Spline, times: np.ndarray, links: Sequence[float]) -> _Term:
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


class _Exact(_Term[_Rise]):
    """The log density log F'(h) + log dh/dt of one cause."""

    def at(self, spline: Spline, times: np.ndarray, cause: int, a: float) -> _Term:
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


class _Interval(_Term[_Ends]):
    """log(F(upper) - F(left)) of one cause, where F is 0 at the origin."""

    def at(
        self, spline: Spline, left: np.ndarray, upper: np.ndarray, cause: int, a: float
    ) -> _Term:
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


def _chunks(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Split rows into pieces whose temporaries stay in the cache."""
    return (rows[part] for part in blocks(len(rows), 4))


class SieveLikelihood:
    """The log-likelihood of rows (left, upper]; call it with flattened parameters.

    It is the weighted sum of the logs of (Park et al., 2019, section 2)::

        F_j(upper) - F_j(left)        for cause j in an interval
        dF_j / dt                     for cause j at an exact time
        1 - sum over j of F_j(left)   for a censored row

    each divided by 1 - sum over j of F_j(entry), where entry is delayed.
    """

    def __init__(
        self,
        Z: np.ndarray,
        left: np.ndarray,
        upper: np.ndarray,
        status: np.ndarray,
        entry: np.ndarray | None,
        weight: np.ndarray,
        spline: Spline,
        links: Sequence[float],
    ) -> None:
        self.n_rows, self.q = len(Z), len(spline.knots) - 4
        self.shape, q = (len(links), self.q + Z.shape[1]), self.q
        self.terms: list[_Term] = []
        event_free = [(left, (status == 0) & (left > spline.origin), 1.0)]
        if entry is not None:
            event_free.append((entry, entry > spline.origin, -1.0))
        for times, mask, sign in event_free:
            for rows in _chunks(np.flatnonzero(mask)):
                term = _EventFree(rows, Z, sign * weight[rows], q)
                self.terms.append(term.at(spline, times[rows], links))
        # An event at time 0 has a probability, the jump there, and not a density.
        # An interval too narrow for a difference of probabilities is density x width.
        width = upper - left
        dated = (width <= 1e-5 * left) & (left > spline.origin)
        narrow = dated & (width > 0)
        self.constant = float(weight[narrow] @ np.log(width[narrow]))
        for j, a in enumerate(links):
            for rows in _chunks(np.flatnonzero((status == j + 1) & dated)):
                exact = _Exact(rows, Z, weight[rows], q)
                self.terms.append(exact.at(spline, left[rows] + width[rows] / 2, j, a))
            for rows in _chunks(np.flatnonzero((status == j + 1) & ~dated)):
                interval = _Interval(rows, Z, weight[rows], q)
                self.terms.append(interval.at(spline, left[rows], upper[rows], j, a))

    def __call__(self, coef: np.ndarray) -> "SieveEvaluation":
        return SieveEvaluation(self, coef)


class SieveEvaluation:
    """The log-likelihood at one point; minus infinity where a row is impossible."""

    def __init__(self, model: SieveLikelihood, coef: np.ndarray) -> None:
        self.model, self.coef, self.value = model, coef, model.constant
        self._states = []
        for term in model.terms:
            value, state = term.evaluate(coef.reshape(model.shape))
            self.value += float(value)
            if state is None:
                break
            self._states.append((term, state))

    @cached_property
    def gradient(self) -> np.ndarray:
        gradient, q = np.zeros(self.model.shape), self.model.q
        for term, state in self._states:
            for cause, design, slope, uses_covariates in term.predictors(state):
                gradient[cause, :q] += design.transposed @ slope
                if uses_covariates:
                    gradient[cause, q:] += slope @ term.Z
        return gradient.ravel()

    @cached_property
    def information(self) -> np.ndarray:
        half = np.zeros(self.model.shape * 2)
        for term, state in self._states:
            term.add_information(state, half)
        half = half.reshape(len(self.coef), -1)
        return half + half.T

    def scores_times(self, matrix: np.ndarray) -> np.ndarray:
        """Multiply the rows' weighted scores (n, P) by a matrix, without forming them."""
        q, parts = self.model.q, matrix.reshape(*self.model.shape, matrix.shape[1])
        result = np.zeros((self.model.n_rows, matrix.shape[1]))
        for term, state in self._states:
            for cause, design, slope, uses_covariates in term.predictors(state):
                product = design.matrix @ parts[cause, :q]
                if uses_covariates:
                    product += term.Z @ parts[cause, q:]
                result[term.rows] += product * slope[:, None]
        return result
