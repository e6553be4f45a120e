"""Maximise the sieve likelihood, of all causes jointly or of each alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import (
    Spline,
    as_counts,
    blocks,
    divide,
    independent_columns,
    inverse_link,
    link,
    maximize_constrained,
    prepend,
    pseudo_inverse,
    quantile,
    split_rows,
    standardize,
    suffix_sum,
    sum_by,
)
from skcr._numerics.sieve.bounds import Bounds, monotone
from skcr._numerics.sieve.fits import SieveFit, SieveVariance
from skcr._numerics.sieve.likelihood import Intervals, SieveLikelihood
from skcr._numerics.sieve.marginal import FollowUp, OtherCauseTerm, date_rows
from skcr._numerics.sieve.maximum import Maximum
from skcr._numerics.sieve.trend import trend_scores


def _start(data: Intervals, knots: np.ndarray, links: Sequence[float], p: int) -> np.ndarray:
    """Give feasible parameters (K, q + p), from a life table of the intervals' midpoints."""
    sites, K = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3, len(links)
    sites[0] += (sites[1] - sites[0]) / 4
    q = len(sites)
    cell = np.searchsorted(sites[:-1], data.dated())
    counts = np.bincount(data.status * q + cell, data.weight, (K + 1) * q).reshape(K + 1, q)
    hazard = divide(counts[1:], suffix_sum(counts.sum(axis=0)))
    jumps = prepend(1.0, np.cumprod(1 - hazard.sum(axis=0))[:-1]) * hazard
    evenly = np.diff(sites, prepend=knots[0]) / (knots[-1] - knots[0]) / 2 + 0.5 / q
    jumps = 0.8 * jumps + 0.15 * evenly * jumps.sum(axis=1, keepdims=True)
    gamma = [link(np.cumsum(row) + 1e-9, a) for row, a in zip(jumps, links)]
    return np.column_stack([np.array(gamma) + 1e-3 * (np.arange(q) / q - 1), np.zeros((K, p))])


@dataclass(frozen=True)
class SieveSolution:
    """A `fit`, and the `maxima` that it is from: one, or one a cause.

    `free` (p,) marks the columns that are not constant or collinear, and `moving` (K, p) the
    coefficients that had not settled. `unevenness` (K,) is the sum of w^2 over that of w, among
    each cause's events.
    """

    fit: SieveFit
    maxima: list[Maximum]
    scale: np.ndarray
    free: np.ndarray
    moving: np.ndarray
    log_likelihood: float
    unevenness: np.ndarray

    @property
    def n_iter(self) -> int:
        return max(one.found.n_iter for one in self.maxima)

    @property
    def converged(self) -> bool:
        return all(one.found.converged for one in self.maxima) and not self.moving.any()

    @property
    def diverged(self) -> bool:
        return all(one.found.converged for one in self.maxima) and bool(self.moving.any())

    def covariance(
        self, robust: bool, cluster: np.ndarray | None
    ) -> tuple[np.ndarray, SieveVariance]:
        """Give the covariance of `coef`, (K p, K p), and that of each cause's curves.

        The first is a sandwich if `robust`, as it must be for causes fitted alone. The second
        always is: curves depend more than ratios do on the model's being right.
        """
        (K, q), alone, own, slopes = self.fit.gamma.shape, len(self.maxima) > 1, [], []
        width, moves = q + int(self.free.sum()), []
        # A sandwich of every spline coefficient would cost more than the fit. So it is of their
        # means in blocks; given those, the rest varies as the information says.
        exact = block_diag(_block_means(q), np.eye(width - q))
        for j in range(K):
            one, at = self.maxima[j * alone], np.arange(width) + width * j * (not alone)
            inverse = one.held_inverse()
            plain, columns = inverse[np.ix_(at, at)], inverse[:, at] @ exact.T
            if robust and (inverse != one.inverse).any():
                columns = np.hstack([columns, one.inverse[:, at[q:]]])
            influence = sum_by(cluster, one.found.point.scores_times(columns))
            slopes += [influence[:, columns.shape[1] + q - width :]] * robust
            influence, through = influence[:, : len(exact)], plain @ exact.T
            carried = through @ pseudo_inverse(exact @ through)[0]
            rest = (plain - carried @ through.T) * self.unevenness[j]
            own.append(rest)
            moves.append((carried, influence))
        whole = block_diag(*own) + np.block(
            [[a @ (u.T @ v) @ b.T for b, v in moves] for a, u in moves]
        )
        if robust:
            block = np.block([[a.T @ b for b in slopes] for a in slopes])
        else:
            block = self.maxima[0].bread[self.maxima[0].betas]
        free, scale = (
            np.append(np.ones(q, dtype=bool), self.free),
            np.append(np.ones(q), self.scale),
        )
        whole, size = _in_units(whole, np.tile(free, K), np.tile(scale, K)), len(free)
        curves = SieveVariance(
            whole.reshape(K, size, K, size)[np.arange(K), :, np.arange(K)], whole
        )
        return _in_units(block, np.tile(self.free, K), np.tile(self.scale, K)), curves

    def trends(self, cluster: np.ndarray | None) -> list[tuple[np.ndarray, np.ndarray]]:
        """Give each cause's score (p,) for effects that change with time, and its covariance."""
        place = np.eye(len(self.free))[:, self.free]
        found = (own for one in self.maxima for own in trend_scores(one, cluster))
        return [(place @ score, place @ covariance @ place.T) for score, covariance in found]


def _block_means(q: int) -> np.ndarray:
    """Give the matrix that averages q spline coefficients in a few blocks; a few are their own."""
    if q <= 8:
        return np.eye(q)
    edges = np.unique(np.ceil(q * np.array([0, 0.01, 0.15, 0.4, 0.7, 0.9, 1])))
    inside = (np.arange(q) >= edges[:-1, None]) & (np.arange(q) < edges[1:, None])
    return inside / inside.sum(axis=1, keepdims=True)


def _in_units(block: np.ndarray, free: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Turn the covariance of the `free` standardised parameters into that of all, as given."""
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = block
    return covariance / scale / scale[:, None]


def _joint(
    Z: np.ndarray,
    data: Intervals,
    spline: Spline,
    links: Sequence[float],
    max_iter: int,
    tol: float,
) -> Maximum:
    """Fit all causes together. The bound on the total is added only once a step breaks it."""
    K, q, p = len(links), len(spline.knots) - 4, Z.shape[1]
    start, linear = _start(data, spline.knots, links, p).ravel(), monotone(q, p, links)
    solve = partial(maximize_constrained, SieveLikelihood(Z, *data, spline, links), tol=tol)
    rows = np.vstack([np.ones(len(Z)), Z.T]) if p else np.ones((1, 1))

    def exceeds_one(coef: np.ndarray) -> bool:
        for part in blocks(rows.shape[1], 4) if K > 1 else ():
            h = coef.reshape(K, -1)[:, q - 1 :] @ rows[:, part]
            if np.max(sum(inverse_link(own, a).value for own, a in zip(h, links))) >= 1:
                return True
        return False

    bounds = partial(Bounds, linear=linear, links=links, rows=None)
    found = solve(bounds, start, barrier=0.1, max_iter=max_iter, give_up=exceeds_one)
    if exceeds_one(found.point.coef):
        bounds, spent = partial(bounds, rows=rows), found.n_iter
        found = solve(bounds, start, barrier=min(0.1, 10 / len(Z)), max_iter=max_iter - spent)
        found = replace(found, n_iter=found.n_iter + spent)
    return Maximum(found, linear[0], bounds, hold=False)


def _marginal(
    Z: np.ndarray,
    data: Intervals,
    groups: np.ndarray | None,
    spline: Spline,
    links: Sequence[float],
    max_iter: int,
    tol: float,
) -> Iterator[Maximum]:
    """Fit each cause alone, with no bound on the total."""
    q, time, every = len(spline.knots) - 4, date_rows(Z, data), np.arange(len(Z))
    # A row that is last seen on entering says nothing of follow-up.
    seen = np.full(len(Z), True) if data.entry is None else time > data.entry
    members = (every[rows][seen[rows]] for rows in split_rows(groups))
    follow_ups = [FollowUp(rows, time, data, spline) for rows in members if data.status[rows].any()]
    for j, (a, start) in enumerate(zip(links, _start(data, spline.knots, links, Z.shape[1]))):
        status = np.where(data.status == j + 1, 1, -np.sign(data.status))
        likelihood = SieveLikelihood(Z, *data._replace(status=status), spline, [a])
        for follow_up in follow_ups:
            if len(rows := follow_up.rows[status[follow_up.rows] < 0]):
                term = OtherCauseTerm(rows, Z, data.weight[rows], q)
                likelihood.terms.append(term.at(follow_up, time[rows], spline, a))
        linear = monotone(q, Z.shape[1], [a])
        bounds = partial(Bounds, linear=linear, links=[a], rows=None)
        found = maximize_constrained(
            likelihood, bounds, start, barrier=0.1, max_iter=max_iter, tol=tol
        )
        yield Maximum(found, linear[0], bounds, hold=True)


def solve_sieve(
    X: np.ndarray,
    data: Intervals,
    spline: Spline,
    links: Sequence[float],
    *,
    joint: bool,
    groups: np.ndarray | None,
    max_iter: int,
    tol: float,
) -> SieveSolution:
    """Fit the model. A fit that is not `joint` estimates H within each of `groups`."""
    Z, center, scale = standardize(X)
    gram = Z @ Z.T
    free = independent_columns(gram, len(X))
    # The limits on gamma apply at the centre, which an outlier must not drag away.
    some = slice(None, None, 1 + len(X) // 10_000)
    counts = as_counts(data.weight[some]) if np.ptp(data.weight) else None
    median = np.array([quantile(column, 0.5, counts) for column in Z[:, some]])
    Z -= median[:, None]
    center += median * scale
    Z, unit = np.ascontiguousarray(Z[free].T), data.weight.mean()
    data, K, q = data._replace(weight=data.weight / unit), len(links), len(spline.knots) - 4
    if joint:
        maxima = [_joint(Z, data, spline, links, max_iter, tol)]
    else:
        maxima = list(_marginal(Z, data, groups, spline, links, max_iter, tol))

    theta = np.reshape([one.found.point.coef for one in maxima], (K, -1))
    inflation = np.linalg.inv(gram[np.ix_(free, free)] / len(Z)).diagonal()
    coef, moving = np.zeros((K, len(free))), np.zeros((K, len(free)), dtype=bool)
    coef[:, free] = theta[:, q:]
    moving[:, free] = np.vstack([one.unsettled(inflation, tol) for one in maxima])
    fit = SieveFit(coef / scale, center, theta[:, :q].copy(), np.array(links), spline, joint)
    value = sum(one.found.point.value for one in maxima) * unit
    squares, sums = (np.bincount(data.status, data.weight**k, K + 1)[1:] for k in (2, 1))
    return SieveSolution(fit, maxima, scale, free, moving, value, divide(squares, sums))
