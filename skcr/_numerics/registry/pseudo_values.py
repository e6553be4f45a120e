"""Exact pseudo-values of excess and population death."""

from collections.abc import Iterator

import numpy as np

from skcr._numerics.curves import Jackknife, RiskTable
from skcr._numerics.registry.population import Cohort, KernelIntegrals, hazard_moments


def relative_pseudo_values(
    table: RiskTable, cohort: Cohort, excess: bool, times: np.ndarray, area: bool
) -> Iterator[np.ndarray]:
    """As `pseudo_values`, for excess or for population death."""
    ends = np.clip(times, 0, table.times[-1])
    grid = np.union1d(table.times, ends)
    jackknife, reached = Jackknife(table, grid), np.searchsorted(grid, ends)
    plain, timed = hazard_moments(cohort, table.weight, grid[: reached.max() + 1])
    own = _own_hazard(cohort, grid, jackknife.kernel, times, reached, area)
    any_death = jackknife.of_events(grid, table.on_grid(grid)[1], table.status > 0, times, area)
    for k, time in enumerate(times):
        numerator, stop = np.zeros(len(grid)), reached[k] + 1
        numerator[:stop] = (time * plain - timed if area else plain)[:stop]
        population = jackknife.values(numerator, own[k])
        yield next(any_death) - population if excess else population


def _own_hazard(
    cohort: Cohort,
    grid: np.ndarray,
    kernel: np.ndarray,
    times: np.ndarray,
    reached: np.ndarray,
    area: bool,
) -> np.ndarray:
    """Integrate kernel x each subject's hazard up to each time, (T, n)."""
    integrals = KernelIntegrals(grid, kernel)
    W, M = integrals.plain, integrals.timed
    own = np.empty((len(times), len(cohort.time)))
    for rows, row, time, drop in cohort.steps(grid[reached.max()]):
        W_here, M_here = integrals(time)
        for k, last in enumerate(reached):
            # Both integrals only grow, so stopping at a time is taking a minimum.
            integral = np.minimum(W_here, W[last])
            if area:
                integral = times[k] * integral - np.minimum(M_here, M[last])
            own[k, rows] = np.bincount(row, drop * integral, rows.stop - rows.start)
    return own
