"""The influence-function variance of crude probabilities, where subjects enter late."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._numerics.core import Stored, divide, gather, prepend, read_step, round_off
from skcr._numerics.curves import AtRisk, RiskTable
from skcr._numerics.registry.influence import choose_nodes, hazard_effects, survival_effects
from skcr._numerics.registry.population import Cohort, KernelIntegrals


@dataclass(frozen=True)
class DelayedInfluence(Stored, stored_as="delayed influence"):
    """As `CrudeInfluence`, with each subject's z less what it would have been at its entry.

    Attributes
    ----------
    left : ndarray of shape (m, 16)
        The sum of weight^2 z z' over those who have left by each time.
    running : ndarray of shape (m, 4)
        The part of z that all who are at risk share.
    changes, staying : ndarray of shape (c,)
        The times of entries and exits, and the sum of weight^2 over those at risk after each.
    grid, means : ndarray of shape (g,) and (20, g)
        Their means of the rest of z, and of its products. These are interpolated.
    """

    left: np.ndarray
    running: np.ndarray
    changes: np.ndarray
    staying: np.ndarray
    grid: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, table: RiskTable, cohort: Cohort, knots: np.ndarray, curves: np.ndarray) -> Self:
        """Add up a group, from the `curves` of `population_curve` at its `knots`."""
        times, at, entry = table.times, table.position, np.asarray(table.entry)
        squared = np.ones(len(at)) if table.weight is None else table.weight**2
        changes, chosen = np.union1d(times, entry), choose_nodes(table, knots)
        if len(changes) <= 200:
            chosen = np.union1d(chosen, np.searchsorted(knots, changes[changes > 0]))
        nodes, (P, area, *mean) = knots[chosen], curves[:, np.searchsorted(knots, times)]
        running, z = survival_effects(table, P, area)
        start = -prepend(0.0, running.T)[table.entered].T
        start[:2] += curves[2:, np.searchsorted(knots, entry)]
        z[:2] -= gather(np.array(mean), at)
        integrals, sums = (
            KernelIntegrals(changes, unit_mass(table, changes)),
            np.zeros((len(nodes), 2, 5, 5)),
        )
        for rows, k, own in hazard_effects(cohort, integrals, nodes, curves[2:, chosen]):
            if k < 0:
                z[:2, rows] += own
                continue
            rest = np.vstack([np.ones(own.shape[1]), start[:2, rows] + own, start[2:, rows]])
            begun, end = entry[rows], cohort.time[rows]
            # At each node take those at risk just before it, and then just after.
            for side, present in enumerate(
                [(begun < nodes[k]) & (end >= nodes[k]), (begun <= nodes[k]) & (end > nodes[k])]
            ):
                sums[k, side] += (rest * (squared[rows] * present)) @ rest.T
        z += start
        left = np.cumsum([np.bincount(at, squared * a * b) for a in z for b in z], axis=1).T
        flat, grid = sums.reshape(-1, 25), np.column_stack([np.nextafter(nodes, 0), nodes]).ravel()
        used = np.append(np.arange(1, 5), np.arange(25).reshape(5, 5)[1:, 1:])
        grid, means = prepend(0.0, grid), prepend(0.0, divide(flat[:, used], flat[:, :1])).T
        moves = (
            np.bincount(np.searchsorted(changes, own), squared, len(changes))
            for own in (entry, times[at])
        )
        return cls(left, running.T, changes, np.cumsum(np.subtract(*moves)), grid, means)

    def variance(self, times: np.ndarray, at: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Give the variance of c'z at the times `at`, for c (4, T); `times` are the table's."""
        pairs, means = (
            (c[:, None] * c).reshape(16, -1),
            [np.interp(at + round_off(at), self.grid, row) for row in self.means],
        )
        common = (c * read_step(times, self.running, at).T).sum(axis=0)
        square = common * (common + 2 * (c * means[:4]).sum(axis=0)) + (pairs * means[4:]).sum(
            axis=0
        )
        gone = (pairs * read_step(times, self.left, at).T).sum(axis=0)
        return np.maximum(gone + square * read_step(self.changes, self.staying, at), 0)


def size_before(table: RiskTable, grid: np.ndarray) -> np.ndarray:
    """Give the weight at risk up to each point of a `grid` that has all entries and exits."""
    at_risk = AtRisk.of(table)
    return at_risk.weight[np.searchsorted(at_risk.times, grid)]


def unit_mass(table: RiskTable, grid: np.ndarray) -> np.ndarray:
    """Give S- / Y up to each point of such a grid."""
    return divide(
        table.survival_before[np.searchsorted(table.times, grid)], size_before(table, grid)
    )
