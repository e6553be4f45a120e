"""Curves of rising splines, and how each subject moves them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.special import chdtrc, entr

from skcr._numerics.core import (
    effective_count,
    interior_knots,
    knot_sequence,
    maximize_constrained,
    solve_positive,
)
from skcr._numerics.intervals.basis import Basis, Rises, Steps
from skcr._numerics.intervals.fits import Masses
from skcr._numerics.intervals.likelihood import Likelihood, MassPoint, Visits, weighted_marks

_MOST_KNOTS = 63


@dataclass
class _Positive:
    """The constraints that no mass is negative."""

    value: np.ndarray

    def times(self, step: np.ndarray) -> np.ndarray:
        return step

    def transposed_times(self, vector: np.ndarray) -> np.ndarray:
        return vector

    def curvature(self, multiplier: np.ndarray) -> np.ndarray:
        return np.diag(multiplier / self.value)


def _points(time: np.ndarray, counts: np.ndarray, total: float) -> np.ndarray:
    """Pick the exact times at which the curve jumps: time 0, and those that many events share."""
    values, at = np.unique(time, return_inverse=True)
    return values[(np.bincount(at, counts) >= max(5, total / 50) - 1e-9) | (values == 0)]


def spline_basis_for(visits: Visits, knots: int | None, doublings: int = 0) -> Basis:
    """Give each cause its jumps, and splines with knots at quantiles of its events' ends."""
    found: list[Steps | Rises] = []
    for cause, rows in visits.causes():
        left, exact = visits.left[rows], visits.left[rows] == visits.right[rows]
        total = visits.counts[rows].sum()
        points = _points(left[exact], visits.counts[rows][exact], total)
        rest = rows[~(exact & np.isin(left, points))]
        ends, counts = visits.ends(rest)
        if len(rest) and ends.min() == ends.max():
            points, rest = np.union1d(points, ends), rest[:0]
        if len(points):
            found.append(Steps(cause, points, points))
        if len(rest):
            wanted = round(total**0.25) if knots is None else knots
            wanted = max(wanted, min((wanted + 1) * 2**doublings - 1, _MOST_KNOTS))
            inner = np.empty(0)
            if ((ends > ends.min()) & (ends < ends.max())).any():
                inner = interior_knots(ends, counts, wanted)
            start = ends.min()
            if visits.entry is not None and visits.entry.min() < min(start, visits.entry.max()):
                # A few early entrants without events do not show that the curve is 0 there.
                start = visits.entry.min()
            found.append(Rises(cause, knot_sequence(inner, start, ends.max())))
    return Basis(found)


@dataclass(frozen=True)
class Smooth:
    """A maximum of the likelihood. `stiff` says that twice the knots fit clearly better."""

    point: MassPoint
    converged: bool
    stiff: bool = False

    @property
    def basis(self) -> Basis:
        return self.point.likelihood.basis

    @cached_property
    def mass(self) -> np.ndarray:
        """The masses, without what the solver leaves in those that belong at 0."""
        kept = self.point.coef * (self.point.coef > 1e-11)
        return kept / kept.sum()

    def _mean(self, weight: np.ndarray) -> np.ndarray:
        return self.point.summed_scores(sparse.csr_array(weight[None]))[0]

    @cached_property
    def _system(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the mean score, the inverse information on the simplex, and each mass's stiffness.

        The visits may say nothing of some combinations of masses. Those are still bounded, since
        no mass is negative: one can move by about twice its own size or its block's mean, and by
        less where the likelihood presses it to 0. That stiffness is added to the information.
        """
        share, q = self.point.likelihood.share, len(self.mass)
        mean, square, size = (
            self._mean(share),
            self.point.squared_scores(share),
            effective_count(share),
        )
        room = np.concatenate(
            [np.maximum(self.mass[own], self.mass[own].mean()) for own in self.basis.parts]
        )
        stiffness = 1 / np.maximum(2 * room, 1 / size) ** 2 + (size * mean) ** 2
        inverse = solve_positive(
            square - np.outer(mean, mean) + np.diag(stiffness / size), np.eye(q)
        )
        total = inverse.sum(axis=1)
        return mean, inverse - np.outer(total, total) / total.sum(), stiffness

    @property
    def doubt(self) -> np.ndarray:
        """The part (q, q) of the masses' covariance that comes from what the visits leave open."""
        _, inverse, stiffness = self._system
        return inverse * stiffness @ inverse / effective_count(self.point.likelihood.share) ** 2

    def spread(self, cluster: np.ndarray | None) -> np.ndarray:
        """Give rows (r, q) whose products add up to the rest of that covariance.

        With the codes of a `cluster`, there is one for each.
        """
        (mean, inverse, _), share = self._system, self.point.likelihood.share
        if cluster is not None:
            sums = self.point.summed_scores(weighted_marks(cluster, cluster.max() + 1, share))
            return (sums - np.outer(np.bincount(cluster, share), mean)) @ inverse
        cross = np.outer(self._mean(share**2) - share @ share / 2 * mean, mean)
        square = self.point.squared_scores(share**2) - cross - cross.T
        values, vectors = np.linalg.eigh(inverse @ square @ inverse)
        return (vectors * np.sqrt(np.maximum(values, 0))).T

    def curves(self, spread: np.ndarray) -> Masses:
        """Give what is kept of the fit, with errors from its `spread`."""
        doubt, size = self.doubt, effective_count(self.point.likelihood.share)
        visits, vague = self.point.likelihood.visits, self.point.likelihood.vague
        marks = tuple(visits.around(rows) for k, rows in visits.causes() if k in vague)
        return Masses(self.basis, self.mass, spread.T @ spread + doubt, doubt, size, vague, marks)

    @cached_property
    def independent(self) -> Masses:
        """The curves, with the errors of rows that are independent."""
        return self.curves(self.spread(None))

    def source(self) -> np.ndarray:
        """Give factors (n,) whose products with any covariate have its mean before entry.

        Entrants are tilted by their chance of lasting until they enter. That chance is linear in
        the masses, so a row's influence on it measures the tilt. A few factors may be negative.
        """
        return 1 - self.influence(self.basis.to_masses(self.point.slopes[1])[:, None])[:, 0]

    def gain(self, cause: int) -> float:
        """Give the share of a change in a cause's hazard that the influences show.

        The stiffness holds back the rest: about a subject's worth, which counts in small samples.
        """
        basis, visits, mass = self.basis, self.point.likelihood.visits, self.mass
        if not len(rows := np.flatnonzero(visits.status == cause + 1)):
            return 1.0
        sizes = [block.size for block in basis.blocks]
        own = np.append(np.repeat([block.cause == cause for block in basis.blocks], sizes), False)
        left = np.clip(1 - np.append(0, np.cumsum(mass[own])), 1e-12, 1)
        change = -mass * entr(left[-1]) / left[-1]
        change[own] = np.diff(entr(left))
        # Where the visits are, so that what they leave open does not count.
        reading = basis.readings(visits.marks(rows[:: 1 + len(rows) // 10_000]), cause).mean(axis=1)
        _, inverse, stiffness = self._system
        held = stiffness * change @ inverse @ reading / effective_count(self.point.likelihood.share)
        whole = change @ reading
        return float(np.clip(1 - held / whole, 0.5, 1)) if whole > 1e-9 else 1.0

    def influence(self, readings: np.ndarray) -> np.ndarray:
        """Give each row's influence (n, T) on `readings` (q, T) of the masses. Its mean is 0."""
        mean, inverse, _ = self._system
        turn = inverse @ readings
        influence = self.point.scores_times(turn)
        influence -= mean @ turn
        return influence


def _maximum(likelihood: Likelihood, visits: Visits) -> Smooth:
    basis = likelihood.basis
    # Each cause starts with its share of the rows.
    shares = np.bincount(visits.status, visits.counts) / visits.counts.sum()
    start = [np.full(own.size, shares[own.cause + 1] / own.size) for own in basis.blocks]
    mass = np.concatenate([*start, [max(shares[0], 0.01)]])
    found = maximize_constrained(
        likelihood, _Positive, mass / mass.sum(), barrier=0.01 / len(mass), max_iter=200, tol=1e-14
    )
    return Smooth(likelihood(found.point.coef / found.point.coef.sum()), found.converged)


def _promised(fit: Smooth, finer: Likelihood) -> float:
    """Give the gain in value that one Newton step with `finer` splines promises, within bounds."""
    tails, wanted = fit.basis.tails(fit.point.coef), []
    for k, block in enumerate(finer.basis.blocks):
        own, part = tails[fit.basis.parts[k]], finer.basis.parts[k]
        if isinstance(block, Rises):
            sites = (block.knots[1:-4] + block.knots[2:-3] + block.knots[3:-2]) / 3
            curve = fit.basis.spread(k, fit.basis.blocks[k].left(sites)) @ tails
            design = finer.basis.spread(k, block.left(sites)).toarray()[:, part]
            own = np.linalg.lstsq(design, curve, rcond=None)[0]
        wanted.append(-np.diff(own, append=0))
    point = finer(mass := np.maximum(np.concatenate([*wanted, tails[-1:]]), 1e-13))
    if not np.isfinite(point.value):
        return np.inf
    scale = np.sqrt(np.maximum(point.information.diagonal(), 1e-4))
    values, vectors = np.linalg.eigh(point.information / scale / scale[:, None])
    if values[0] < -1e-6:
        return np.inf
    root = np.sqrt(np.maximum(values, 1e-8))
    free = vectors.T @ (point.gradient / scale) / root
    matrix = root[:, None] * vectors.T
    short = lsq_linear(matrix, free, (-mass * scale, np.inf), "bvls").cost
    return float(point.value - fit.point.value + free @ free / 2 - short)


def fit_smooth(visits: Visits, knots: int | None) -> Smooth:
    """Fit with a number of `knots`, or else double them for as long as the fit clearly improves."""
    fit = _maximum(Likelihood(spline_basis_for(visits, knots), visits), visits)
    for doublings in range(1, 7):
        basis = spline_basis_for(visits, knots, doublings)
        if (extra := basis.size - fit.basis.size) <= 0:
            break
        likelihood, twice = Likelihood(basis, visits), 2 * visits.counts.sum()
        # Mostly one step shows that there is nothing to gain.
        if chdtrc(extra, twice * max(_promised(fit, likelihood), 0)) > 0.15:
            break
        finer = _maximum(likelihood, visits)
        gain = twice * max(finer.point.value - fit.point.value, 0)
        if chdtrc(extra, gain) > (0.01 if knots is None else 0.001):
            break
        if knots is not None:
            return Smooth(fit.point, fit.converged, stiff=True)
        fit = finer
    return fit
