"""Crude probabilities of excess and population death, as relsurv::cmp.rel defines them."""

import numpy as np

from skcr._numerics.arrays import count_through, prepend
from skcr._numerics.population import Cohort, hazard_moments
from skcr._numerics.risk_table import RiskTable

# With more changes of hazard than this, the curve is kept on an even grid instead.
MAX_KNOTS = 2**17


def on_grid(table: RiskTable, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the number at risk in each cell of a finer grid, and the deaths at its end."""
    at = np.searchsorted(table.times, grid)
    return table.at_risk[at], table.failures[at] * (table.times[at] == grid)


def population_curve(table: RiskTable, cohort: Cohort) -> dict[str, np.ndarray]:
    """Give the probability of population death, and the area under it, at `knots`.

    The curve is the integral of S(s-) x the mean population hazard of those at risk.
    It is linear between the knots.
    """
    changes, count = [], 0
    for steps in cohort.steps():
        changes.append(steps.time)
        count += len(steps.time)
        if count > MAX_KNOTS:
            changes = [np.linspace(0, table.times[-1], MAX_KNOTS)]
            break
    knots = np.unique(np.concatenate([[0.0], table.times, *changes]))
    mass = table.mass[np.searchsorted(table.times, knots)]
    plain, timed = hazard_moments(cohort, table.weight, knots)
    curve = np.cumsum(mass * plain)
    return {"knots": knots, "curve": curve, "area": knots * curve - np.cumsum(mass * timed)}


def population_area(population: dict[str, np.ndarray], times: np.ndarray) -> np.ndarray:
    """Integrate the population curve from 0 to each time."""
    knots, curve = population["knots"], population["curve"]
    last = np.searchsorted(knots, times, side="right") - 1
    height = (curve[last] + np.interp(times, knots, curve)) / 2
    return population["area"][last] + height * (times - knots[last])


def crude_variance(
    grid: np.ndarray, noise: np.ndarray, offset: np.ndarray, times: np.ndarray, curve: np.ndarray
) -> np.ndarray:
    """Sum noise(s) (offset(s) - curve(t))^2 over the death times s <= t."""
    reached = count_through(grid, times)
    a, b, c = (prepend(0.0, np.cumsum(noise * offset**k))[reached] for k in range(3))
    return np.maximum(c + curve * (a * curve - 2 * b), 0)
