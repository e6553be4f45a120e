"""Maximise the likelihood of illness and death, with as many nodes as its integrals need."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import as_counts
from skcr._numerics.rates import Clock, Grid, RatePoint, RateSolution, ascend, free_terms
from skcr._numerics.states.fits import StateFit
from skcr._numerics.states.likelihood import StateLikelihood
from skcr._numerics.states.paths import Courses, Onset, cut

_NODES = 6, 12, 24, 48, 96
_BEND = 0.3
# A long step can end where a hazard has vanished and the likelihood is flat, and never come back.
_LONGEST = 1.5


@dataclass(frozen=True)
class StateSolution(RateSolution):
    """The last clock has the onset as its first term, which may be held at 0.

    `error` is how far the last doubling of the nodes moved the maximum, in standard errors. So
    the `rough` likelihood, from before that, serves for the checks.
    """

    error: float
    rough: StateLikelihood

    def to_test(self, point: RatePoint) -> StateLikelihood:
        return self.rough

    @property
    def order(self) -> np.ndarray:
        """The positions of the parameters as a fit has them: the onset's is last, or left out."""
        free, last = np.concatenate(self.free), self.clocks[-1]
        onset = len(free) - len(last.timing)
        return np.r_[:onset, onset + 1 : len(free), onset : onset + free[onset]]

    def chance_ill(self) -> np.ndarray:
        """Give each row's chance of having fallen ill by its end, given all that was seen of it."""
        return self.rough.by_row(self.found[0].point.coef)[1]

    def covariance(self, robust: bool, cluster: np.ndarray | None) -> np.ndarray:
        return super().covariance(robust, cluster)[np.ix_(self.order, self.order)]


def _with_onset(clocks: list[Clock]) -> list[Clock]:
    return [*clocks[:-1], replace(clocks[-1], timing=np.append(0, clocks[-1].timing))]


def _grids(data: Courses, clocks: list[Clock], spans: np.ndarray) -> list[Grid]:
    knots = np.concatenate([spans, *(clock.knots for clock in clocks), *clocks[0].varying])
    ends = np.concatenate([data.left, data.right, data.end])
    grid = Grid.around(knots, ends[ends > 0].min(), data.start.min(), data.end.max())
    # Nodes come very near to time 0, where the hazard after illness may be steep.
    early = knots.min() - 2 * np.arange(1, 17)
    edges = np.union1d(grid.edges, early[early > grid.edges[0]])
    return [grid, grid, Grid(edges, backward=True)]


def _start(data: Courses, clocks: list[Clock]) -> np.ndarray:
    """Start from constant hazards, as if all illness were seen, halfway through its stretch."""
    seen, weight = data.seen, data.weight
    left = np.maximum(np.where(seen, (data.left + data.right) / 2, data.end), data.start)
    events = np.array([seen & ~data.prevalent, data.dead & ~seen, data.dead & seen]) @ weight
    exposure = np.array([left - data.start, left - data.start, data.end - left]) @ weight
    levels = np.log(events / np.maximum(exposure, 1e-6 * exposure.max()))
    return np.concatenate([level * clock.bare for level, clock in zip(levels, clocks)])


def _prior(data: Courses, clocks: list[Clock]) -> np.ndarray:
    """Give the precision of a weak prior, that before the first visits the hazards are Weibull's.

    Nothing tells when the illness began there, or how fast the ill died, and yet the number of
    illnesses that were hidden rests on both. Left free, those two tails take any slope.
    """
    undated = data.weight @ (data.seen & data.wide & (data.left == 0)) / (data.weight @ data.seen)
    bends = block_diag(*(clock.early_bend() * (k != 1) for k, clock in enumerate(clocks)))
    return bends.T @ bends / _BEND**2 * min(10 * undated, 1)


def solve_states(
    Z: np.ndarray,
    data: Courses,
    clocks: list[Clock],
    spans: np.ndarray,
    onset: Onset,
    wanted: list[np.ndarray],
    max_iter: int,
    tol: float,
) -> StateSolution:
    """Fit to standardised terms Z (p, n). `spans` are log times between which the events lie.

    Each hazard has the terms that are `wanted` for it. Those of the last begin with the onset.
    """
    unit, timing = float(data.weight.mean()), clocks[0].timing
    repeats = float(as_counts(data.weight).mean())
    data, grids = data._replace(weight=data.weight / unit), _grids(data, clocks, spans)
    terms = [own.copy() for own in wanted]
    for own, rows in zip(terms, (~data.prevalent, ~data.prevalent, data.seen)):
        chosen = np.flatnonzero(own[len(own) - len(Z) :])
        own[chosen - len(Z)] = free_terms(timing[chosen], Z[chosen][:, rows])
    free = [np.append(np.ones(len(c.knots), bool), own) for c, own in zip(clocks, terms)]
    clocks, every = _with_onset(clocks), np.concatenate(free)
    prior = _prior(data, clocks) / repeats

    def on_nodes(count: int) -> StateLikelihood:
        return StateLikelihood(clocks, [0, 1, 2], grids, cut(data, Z, onset, grids, count))

    rough, hidden = on_nodes(_NODES[0]), data.wide.any()
    # The fewest nodes only bring the next near.
    found = ascend(
        rough, _start(data, clocks), every, max_iter, max(tol, 1e-4 * hidden), prior, _LONGEST
    )
    for count in _NODES[1:] * int(hidden):
        rough, coef = cast(StateLikelihood, found.point.likelihood), found.point.coef
        steps = max(max_iter - found.n_iter, min(max_iter, 1))
        finer = ascend(on_nodes(count), coef, every, steps, tol, prior, _LONGEST)
        if not np.isfinite(finer.point.value):
            return StateSolution(clocks, [found], free, unit, np.inf, rough)
        found, move = replace(finer, n_iter=found.n_iter + finer.n_iter), finer.point.coef - coef
        error = float(np.sqrt(max(move @ found.point.information @ move, 0)))
        if error < 0.05 or not found.converged:
            break
    # So many short steps have gone far beyond any sound value.
    found = replace(found, diverged=found.diverged or (found.n_iter >= 50 and not found.converged))
    return StateSolution(clocks, [found], free, unit, error if hidden else 0.0, rough)


def log_likelihoods(fit: StateFit, X: np.ndarray, data: Courses) -> np.ndarray:
    """Give the log-likelihood of each of some new rows."""
    if not data.end.any():
        return np.zeros(len(data.end))
    grids, Z = _grids(data, fit.clocks, np.empty(0)), ((X - fit.center) / fit.scale).T
    Z = np.broadcast_to(Z, (len(Z), len(data.end)))
    *first, last, slope = fit.theta
    coef = np.concatenate([*first, np.insert(last, len(fit.levels[-1]), slope.sum())])
    blocks = cut(data, Z, fit.standard_onset, grids, _NODES[2])
    return StateLikelihood(_with_onset(fit.clocks), [0, 1, 2], grids, blocks).by_row(coef)[0]
