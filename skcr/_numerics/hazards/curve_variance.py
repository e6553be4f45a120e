"""The variance of predicted curves, from a few numbers a term, a cause and a cell of time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from skcr._numerics.core import (
    Stored,
    bin_sum,
    capped_exp,
    divide,
    gather,
    one_hot,
    run_starts,
    stratum_df,
    sum_by,
)
from skcr._numerics.hazards.baseline import Baseline
from skcr._numerics.hazards.problem import HazardSolution

# The shares of the events at which cells end. Risk sets change fastest at either end.
_CUTS = np.array([0.08, 0.35, 0.7, 0.93])


@dataclass(frozen=True)
class CurveVariance(Stored, stored_as="curve variance"):
    """The errors of K baselines with m jumps in S strata, and of their K p coefficients.

    Each stratum's time is cut into c cells. The hazards of the cells have the sandwich covariance,
    which allows for weights and clusters. Given its cell's total, a jump varies as if independent.

    Attributes
    ----------
    cell : ndarray of shape (m,)
    noise : ndarray of shape (K, m)
        The variance of the log of each jump by itself.
    drift : ndarray of shape (S, K, c, p)
        The mean covariates of each cell's risk sets, less the centre.
    of_cells : ndarray of shape (S, K c, K c + K p)
        The covariance of the cells' hazards, at fixed coefficients, with themselves and with those.
    of_coef : ndarray of shape (K p, K p)
    df : ndarray of shape (S,)
        The degrees of freedom that a stratum's clusters give.
    """

    cell: np.ndarray
    noise: np.ndarray
    drift: np.ndarray
    of_cells: np.ndarray
    of_coef: np.ndarray
    df: np.ndarray

    @classmethod
    def of(
        cls, baseline: Baseline, solutions: list[HazardSolution], covariance: np.ndarray, S: int
    ) -> Self:
        """Give the model-based variance, in which cells and coefficients are uncorrelated."""
        (K, m), p, own = baseline.log_hazard.shape, len(solutions[0].coef), baseline.slots()
        noise, events = np.zeros((K, m)), np.zeros(m)
        for solution, at in zip(solutions, own):
            events[at] += solution.problem.sets.events
        c = int((cell := _cells(baseline.strata, events, S)).max(initial=0)) + 1
        code, drift, alone = (
            baseline.strata * c + cell,
            np.zeros((K, S * c, p)),
            np.zeros((K, S * c)),
        )
        for k, solution in enumerate(solutions):
            sets, point = solution.problem.sets, solution.found.point
            jumps, squares = capped_exp(point.log_hazard), sets.events
            if sets.weighted:
                squares = np.bincount(sets.slot, sets.weight[sets.failed] ** 2, len(sets.times))
            if baseline.ties is None:
                # Tied events are a binomial count, and not a Poisson one.
                squares = squares * (1 - np.minimum(jumps, 0.5))
            noise[k, own[k]] = relative = squares / sets.events**2
            starts = np.flatnonzero(run_starts(codes := code[own[k]]))
            sums, total, alone[k, codes[starts]] = (
                np.add.reduceat(values * jumps, starts, axis=-1)
                for values in (point.baseline_drift, 1.0, relative * jumps)
            )
            drift[k, codes[starts]] = divide(sums, total).T * solution.problem.scale
        diagonal = alone.reshape(K, S, c).swapaxes(0, 1).reshape(S, K * c, 1)
        of_cells = diagonal * np.eye(K * c, K * (c + p))
        of_coef = covariance + block_diag(*map(_running_away, solutions))
        means = drift.reshape(K, S, c, p).swapaxes(0, 1).copy()
        return cls(cell, noise, means, of_cells, of_coef, np.full(S, np.inf))

    def robust(
        self,
        baseline: Baseline,
        solutions: list[HazardSolution],
        scores: list[np.ndarray],
        stratum: np.ndarray | None,
        cluster: np.ndarray | None,
        subject: np.ndarray | None,
    ) -> Self:
        """Put in the sandwich, from each cause's `scores` (p, clusters).

        Fine and Gray's weights are taken as known, which leaves each row in one stratum's sums.
        """
        (S, K, c, _), sets = self.drift.shape, solutions[0].problem.sets
        influence, df = np.empty((K * c, len(sets.weight))), self.df
        for k, (solution, own) in enumerate(zip(solutions, baseline.slots())):
            hazard, cell = capped_exp(solution.found.point.log_hazard), self.cell[own]
            for j in range(c):
                influence[k * c + j] = solution.found.point.baseline_influence(
                    hazard * (cell == j), through_h=False
                )
        if cluster is not None:
            df = stratum_df(cluster, stratum, sets.weight, S)
            influence, stratum, scores = _by_unit(influence, stratum, cluster, subject, scores)
        if stratum is None:
            grams = [influence @ own.T for own in (influence, *scores)]
        else:
            # Row s K c + j of this matrix is cell j's influences in stratum s, and 0 elsewhere.
            rows = (stratum[:, None] * (K * c) + np.arange(K * c)).ravel()
            entries = influence.T.ravel(), rows, np.arange(len(stratum) + 1) * (K * c)
            spread = sparse.csc_array(entries, shape=(S * K * c, len(stratum)))
            grams = [spread @ own.T for own in (influence, *scores)]
        grams[1:] = [gram @ one.bread().T for gram, one in zip(grams[1:], solutions)]
        return replace(self, of_cells=np.hstack(grams).reshape(self.of_cells.shape), df=df)

    def __call__(
        self,
        stratum: int,
        X: np.ndarray,
        steps: "Steps",
        slopes: tuple[np.ndarray, ...],
    ) -> np.ndarray:
        """Give the variance (n, T) of a curve, for centred rows X (n, p) of one stratum.

        With `slopes` a and b (n or 1, K, steps) and F (n or 1, T), its derivative at time t in the
        hazard of any earlier step is a - b F(t).
        """
        (a, b, F), (n, T) = slopes, (len(X), len(steps.reached))
        F = F[:, None, :, None]

        def by_cell(values: np.ndarray) -> np.ndarray:
            return np.diff(gather(_running(values), steps.through), axis=-1)

        mass, pull = (by_cell(w * a) - F * by_cell(w * b) for w in (steps.hazard, steps.noise))
        mean = divide(pull, steps.cell_noise[:, None])
        aa, ab, bb = (
            gather(_running(steps.noise * own), steps.reached) for own in (a * a, a * b, b * b)
        )
        within = aa - F[..., 0] * (2 * ab - F[..., 0] * bb) - (mean * pull).sum(axis=-1)
        gradient = mass.sum(axis=-1)[..., None] * X[:, None, None] - mass @ self.drift[stratum]
        gradient = gradient.swapaxes(1, 2).reshape(n, T, -1)
        mean = mean.swapaxes(1, 2).reshape(len(mean), T, -1)
        own, cross = np.split(mean @ self.of_cells[stratum], [mean.shape[2]], axis=2)
        variance = np.einsum("ntj,ntj->nt", gradient @ self.of_coef + 2 * cross, gradient)
        return np.maximum(variance + (own * mean).sum(axis=2) + within.sum(axis=1), 0)


class Steps:
    """The jumps `part` of a baseline, joined into steps that end at the `marks` and at each cell.

    Attributes
    ----------
    edges : ndarray of shape (steps + 1,)
        The number of jumps before each step, and after the last.
    hazard, noise : ndarray of shape (K, steps)
        The steps' hazards, and their variances. `cell_noise` (K, c) has those of whole cells.
    reached, through : ndarray of shape (T,) and (T, c + 1)
        The number of steps by each time, and by then or the start of each cell if that is earlier.
    """

    def __init__(
        self,
        variance: CurveVariance,
        hazard: np.ndarray,
        part: slice,
        reached: np.ndarray,
        marks: np.ndarray,
    ) -> None:
        cell, noise, c = (
            variance.cell[part],
            variance.noise[:, part] * hazard**2,
            variance.drift.shape[2],
        )
        bounds, last = np.searchsorted(cell, np.arange(c + 1)), reached.max()
        self.edges = np.unique(np.clip(np.r_[bounds, reached, marks], 0, last))
        self.hazard, self.noise = (
            np.add.reduceat(own[:, :last], self.edges[:-1], axis=1) for own in (hazard, noise)
        )
        self.cell_noise = bin_sum(cell, noise, c)
        self.reached = np.searchsorted(self.edges, reached)
        self.through = np.minimum(self.reached[:, None], np.searchsorted(self.edges, bounds))


def _running(values: np.ndarray) -> np.ndarray:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def _cells(strata: np.ndarray, events: np.ndarray, S: int) -> np.ndarray:
    """Cut each stratum's jumps at quantiles. Many small strata get fewer cells, to save room."""
    count = int(np.clip(2 * len(events) // S, 1, len(_CUTS) + 1))
    cuts = _CUTS if count > len(_CUTS) else np.arange(1, count) / count
    running = np.append(0.0, np.cumsum(events))
    ends = running[np.searchsorted(strata, np.arange(S + 1, dtype=strata.dtype))]
    middle = (running[1:] - events / 2 - gather(ends, strata)) / gather(np.diff(ends), strata)
    # The shift keeps a cut from falling exactly on a jump.
    return (middle > cuts[:, None] + 1e-7).sum(axis=0, dtype=np.int8)


def _running_away(solution: HazardSolution) -> np.ndarray:
    """The sandwich of a coefficient on its way to infinity is tiny, but nothing is known of it."""
    lost = solution.found.moving & solution.found.diverged
    if not lost.any():
        return np.zeros((len(lost), len(lost)))
    return (
        solution.inverse_information() * lost * lost[:, None] * solution.problem.sets.weight.max()
    )


def _by_unit(
    influence: np.ndarray,
    stratum: np.ndarray | None,
    cluster: np.ndarray,
    subject: np.ndarray | None,
    scores: list[np.ndarray],
) -> tuple[np.ndarray, np.ndarray | None, list[np.ndarray]]:
    """Add up each cluster's rows in each stratum, and give those units their cluster's scores.

    In a stratum that lies within one cluster they would add to 0, so its subjects stay apart.
    """
    if stratum is None:
        return sum_by(cluster, influence.T).T, None, scores
    S, first = stratum.max() + 1, np.searchsorted(stratum, stratum)
    alone = (np.bincount(stratum, cluster != cluster[first]) == 0)[stratum]
    person = np.arange(len(cluster)) if subject is None else subject
    keys = np.where(alone, person, cluster) * S + stratum
    _, member, unit = np.unique(keys, return_index=True, return_inverse=True)
    summed = (one_hot(unit, len(member)) @ influence.T).T
    return summed, stratum[member], [gather(own, cluster[member]) for own in scores]
