"""Maximise the sieve likelihood under its constraints, and give the variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcr._numerics.core import (
    ConstrainedSolution,
    Spline,
    blocks,
    divide,
    independent_columns,
    inverse_link,
    link,
    maximize_constrained,
    prepend,
    pseudo_inverse,
    standardize,
    suffix_sum,
    sum_by,
)
from skcr._numerics.sieve.bounds import Bounds, monotone
from skcr._numerics.sieve.fits import SieveFit
from skcr._numerics.sieve.likelihood import SieveEvaluation, SieveLikelihood


def _start(
    left: np.ndarray,
    upper: np.ndarray,
    status: np.ndarray,
    weight: np.ndarray,
    knots: np.ndarray,
    links: Sequence[float],
) -> np.ndarray:
    """Give feasible gammas (K, q), from a life table of the intervals' midpoints."""
    sites, K = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3, len(links)
    sites[0] += (sites[1] - sites[0]) / 4
    q, middle = len(sites), np.where(status > 0, (left + upper) / 2, left)
    cell = np.searchsorted(sites[:-1], middle)
    counts = np.bincount(status * q + cell, weight, (K + 1) * q).reshape(K + 1, q)
    hazard = divide(counts[1:], suffix_sum(counts.sum(axis=0)))
    jumps = prepend(1.0, np.cumprod(1 - hazard.sum(axis=0))[:-1]) * hazard
    evenly = np.diff(sites, prepend=knots[0]) / (knots[-1] - knots[0]) / 2 + 0.5 / q
    jumps = 0.8 * jumps + 0.15 * evenly * jumps.sum(axis=1, keepdims=True)
    gamma = [link(np.cumsum(row) + 1e-9, a) for row, a in zip(jumps, links)]
    return np.array(gamma) + 1e-3 * (np.arange(q) / q - 1)


@dataclass(frozen=True)
class SieveSolution:
    """The maximum, and how it was reached.

    `free` (p,) marks the columns that are not constant or collinear, and `moving`
    (K, p) the coefficients that had not settled. `bread` is the coefficients' columns of
    the inverse information.
    """

    found: ConstrainedSolution[SieveEvaluation]
    bread: np.ndarray
    fit: SieveFit
    scale: np.ndarray
    free: np.ndarray
    moving: np.ndarray
    log_likelihood: float
    n_iter: int
    bound_active: bool

    @property
    def converged(self) -> bool:
        return self.found.converged and not self.moving.any()

    @property
    def diverged(self) -> bool:
        return self.found.converged and bool(self.moving.any())

    def covariance(self, robust: bool, cluster: np.ndarray | None) -> np.ndarray:
        """The covariance of `coef`, cause by cause, (K p, K p)."""
        point, (K, q) = self.found.point, self.fit.gamma.shape
        betas = np.arange(len(point.coef)).reshape(K, -1)[:, q:].ravel()
        if robust:
            influence = sum_by(cluster, point.scores_times(self.bread))
            block = influence.T @ influence
        else:
            block = self.bread[betas]
        free, scale = np.tile(self.free, K), np.tile(self.scale, K)
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = block
        return covariance / scale / scale[:, None]


def solve_sieve(
    X: np.ndarray,
    left: np.ndarray,
    upper: np.ndarray,
    status: np.ndarray,
    entry: np.ndarray | None,
    weight: np.ndarray,
    spline: Spline,
    links: Sequence[float],
    *,
    max_iter: int,
    tol: float,
) -> SieveSolution:
    """Fit the model. The bound on the total is added only once a step breaks it."""
    Z, center, scale = standardize(X)
    gram = Z @ Z.T
    free = independent_columns(gram, len(X))
    # The limits on gamma apply at the centre, which an outlier must not drag away.
    median = np.median(Z[:, :: 1 + len(X) // 10_000], axis=1)
    Z -= median[:, None]
    center += median * scale
    Z, unit = np.ascontiguousarray(Z[free].T), weight.mean()
    K, q, p = len(links), len(spline.knots) - 4, Z.shape[1]
    likelihood = SieveLikelihood(Z, left, upper, status, entry, weight / unit, spline, links)
    start = np.zeros((K, q + p))
    start[:, :q] = _start(left, upper, status, weight, spline.knots, links)
    linear = monotone(q, p, links)
    rows = np.vstack([np.ones(len(Z)), Z.T]) if p else np.ones((1, 1))

    def exceeds_one(coef: np.ndarray) -> bool:
        for part in blocks(rows.shape[1], 4) if K > 1 else ():
            h = coef.reshape(K, -1)[:, q - 1 :] @ rows[:, part]
            if np.max(sum(inverse_link(own, a).value for own, a in zip(h, links))) >= 1:
                return True
        return False

    solution = maximize_constrained(
        likelihood,
        lambda coef: Bounds(coef, linear, links, None),
        start.ravel(),
        barrier=0.1,
        max_iter=max_iter,
        tol=tol,
        give_up=exceeds_one,
    )
    n_iter = solution.n_iter
    if exceeds_one(solution.point.coef):
        solution = maximize_constrained(
            likelihood,
            lambda coef: Bounds(coef, linear, links, rows),
            start.ravel(),
            barrier=min(0.1, 10 / len(Z)),
            max_iter=max_iter - n_iter,
            tol=tol,
        )
        n_iter += solution.n_iter

    theta, by_row = solution.point.coef.reshape(K, -1), slice(len(linear[1]), None)
    betas = np.arange(theta.size).reshape(K, -1)[:, q:]
    bread = pseudo_inverse(solution.point.information)[0][:, betas.ravel()]
    coef, moving = np.zeros((K, len(free))), np.zeros((K, len(free)), dtype=bool)
    coef[:, free] = theta[:, q:]
    step = np.abs(solution.step[betas]) / np.maximum(1, np.abs(theta[:, q:]))
    moving[:, free] = step > 0.01 * step.max(initial=0)
    if solution.converged:
        # On a slope to infinity the gain vanishes, but either the step does not, or the
        # coefficient is left with a sliver of one event's information.
        variance = np.abs(bread[betas.ravel()].diagonal()).reshape(K, p)
        inflation = np.linalg.inv(gram[np.ix_(free, free)] / len(Z)).diagonal()
        flat = variance > np.maximum(1e3 * inflation, 100 * theta[:, q:] ** 2)
        # The pseudo-inverse hides a direction that has no information at all.
        flat |= (solution.point.information[betas.ravel()] @ bread).diagonal().reshape(K, p) < 0.99
        moving[:, free] = flat | (moving[:, free] & (step > 30 * np.sqrt(tol)))
    return SieveSolution(
        solution,
        bread=bread,
        fit=SieveFit(coef / scale, center, theta[:, :q].copy(), np.array(links), spline),
        scale=scale,
        free=free,
        moving=moving,
        log_likelihood=solution.point.value * unit,
        n_iter=n_iter,
        bound_active=bool((solution.slack[by_row] < 1e-6).any()),
    )
