"""The influence-function variance of crude probabilities, which lets the patients' ages vary."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._numerics.core import Stored, bin_sum, count_through, divide, gather, prepend, round_off
from skcr._numerics.curves import RiskTable
from skcr._numerics.registry.population import Cohort, KernelIntegrals, Locator, accumulate_rows

_PAIRS = np.triu_indices(4)


@dataclass(frozen=True)
class CrudeInfluence(Stored, stored_as="crude influence"):
    """Sums over subjects, from which the variance follows at any time without the rows.

    A subject moves the population curve P(t) through its own hazard and through S::

        A(t) + sum over s <= t of dl(s) (P(t) - P(s))
        A(t) = integral over its time at risk of S- (own hazard - mean hazard) / Y
        dl(s) = (at risk x d / Y - died) / (Y - d), its effect on log S

    That, its area, and the same for the excess 1 - S - P, are each c(t)'z for the subject's
    z = (A - sum of dl P, B - sum of dl (s P - area of P), sum of dl, sum of dl x area of S),
    where B is the integral of s dA. The variance is the sum of (weight x c'z)^2.

    Attributes
    ----------
    left : ndarray of shape (10, m)
        The upper triangle of the sum of weight^2 z z' over those who have left by each time.
    running, staying : ndarray of shape (4, m) and (m + 1,)
        The z of those still at risk, apart from A and B, and their sum of weight^2 from the start.
    grid, spread : ndarray of shape (g,) and (5, g)
        Their means of a, b, a^2, a b and b^2, where a = A / W and b = B / (t W). These
        change slowly, and are interpolated.
    scale : ndarray of shape (m,)
        W, the integral of S- / Y.
    """

    left: np.ndarray
    running: np.ndarray
    staying: np.ndarray
    grid: np.ndarray
    spread: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, table: RiskTable, cohort: Cohort, knots: np.ndarray, curves: np.ndarray) -> Self:
        """Add up a group, from the `curves` of `population_curve` at its `knots`."""
        times, at, m = table.times, table.position, len(table.times)
        squared = np.ones(len(at)) if table.weight is None else table.weight**2
        integrals, chosen = KernelIntegrals(times, table.mass), choose_nodes(table, knots)
        nodes, (P, area, *mean) = knots[chosen], curves[:, np.searchsorted(knots, times)]
        final, spread = -gather(np.array(mean), at), np.zeros((5, len(nodes)))
        for rows, k, own in hazard_effects(cohort, integrals, nodes, curves[2:, chosen]):
            if k < 0:
                final[:, rows] += own
            else:
                spread[:, k] += _products(*own) @ (squared[rows] * (cohort.time[rows] > nodes[k]))
        running, z = survival_effects(table, P, area)
        z[:2] += final
        left = np.array([np.bincount(at, squared * z[j] * z[k]).cumsum() for j, k in zip(*_PAIRS)])

        # At each node take those at risk just before it, and then those who stay.
        staying = prepend(squared.sum(), table.total_staying(squared))
        before, after = np.searchsorted(times, nodes), np.searchsorted(times, nodes, "right")
        leaving = bin_sum(at, _products(*final) * squared, m)[:, before] * (after > before)
        means = divide(spread + leaving, staying[before]), divide(spread, staying[after])
        W = integrals(nodes)[0]
        spread = np.stack([divide(own, _products(W, nodes * W)) for own in means], axis=2)
        grid = np.column_stack([np.nextafter(nodes, 0), nodes]).ravel()
        return cls(left, running, staying, grid, spread.reshape(5, -1), integrals.plain)

    def variance(self, times: np.ndarray, at: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Give the variance of c'z at the times `at`, for c (4, T); `times` are the table's."""
        reached, (j, k) = count_through(times, at), _PAIRS
        last, started = np.maximum(reached - 1, 0), reached > 0
        variance = (2 - (j == k)) @ (c[j] * c[k] * self.left[:, last]) * started
        common = (c * self.running[:, last]).sum(axis=0) * started
        at = np.clip(at, 0, times[-1])
        scale = np.interp(at, prepend(0.0, times), prepend(0.0, self.scale))
        own = _products(c[0] * scale, c[1] * scale * at)
        own *= [np.interp(at + round_off(at), self.grid, row) for row in self.spread]
        square = common * (common + 2 * (own[0] + own[1])) + own[2] + 2 * own[3] + own[4]
        return np.maximum(variance + square * self.staying[reached], 0)


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a, b, a * a, a * b, b * b])


def choose_nodes(table: RiskTable, knots: np.ndarray) -> np.ndarray:
    """Pick knots after time 0, evenly in time and in subjects, as many as are cheap."""
    count, first = int(np.clip(2e6 / len(table.position), 8, 100)), min(1, len(knots) - 1)
    if len(knots) <= 2 * count:
        return np.arange(first, len(knots))
    levels, gone = np.linspace(0, 1, count), np.cumsum(np.bincount(table.position))
    times = np.append(table.times[np.searchsorted(gone, levels**2 * gone[-1])], levels * knots[-1])
    return np.unique(np.maximum(np.searchsorted(knots, times), first))


def hazard_effects(
    cohort: Cohort, integrals: KernelIntegrals, nodes: np.ndarray, mean_hazard: np.ndarray
) -> Iterator[tuple[slice, int, np.ndarray]]:
    """Yield blocks of subjects, with each node and their A and B (2, rows) if at risk up to it.

    `mean_hazard` (2, nodes) is the part of A and B that all share. After the nodes comes -1, with
    the own hazard's part of the last A and B.
    """
    ends, g, locate = np.array(integrals(nodes)), len(nodes), Locator(nodes)
    for rows, row, time, drop in cohort.steps():
        n = rows.stop - rows.start
        cell = np.minimum(locate(time), g - 1) * n + row
        # A drop counts with the integral up to its time if passed, and else up to the node.
        drops, A, B = (
            accumulate_rows(bin_sum(cell, drop * value, g * n).reshape(g, n))
            for value in (1.0, *integrals(time))
        )
        for k in range(g):
            yield (
                rows,
                k,
                ends[:, k, None] * (drops[-1] - drops[k]) - mean_hazard[:, k, None] + [A[k], B[k]],
            )
        yield rows, -1, np.array([A[-1], B[-1]])


def survival_effects(
    table: RiskTable, P: np.ndarray, area: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the part of z that comes through S: (4, m) while at risk, and (4, n) on leaving."""
    times, at = table.times, table.position
    alive = np.cumsum(table.survival_before * np.diff(times, prepend=0.0))
    jumps = np.array([-P, area - times * P, np.ones(len(times)), alive]) * divide(
        1.0, table.survivors
    )
    running = np.cumsum(jumps * (table.failures / table.at_risk), axis=1)
    return running, gather(running, at) - gather(jumps, at) * table.status
