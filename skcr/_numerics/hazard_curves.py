"""Cumulative incidence from fitted hazards."""

import numpy as np

from skcr._numerics.arrays import blocks, count_through, prepend

# Beyond this, exp(x) times any hazard saturates every probability.
_LARGEST_EXPONENT = 300.0


def bounded_exp(values: np.ndarray) -> np.ndarray:
    """Exponentiate without overflow."""
    return np.exp(np.minimum(values, _LARGEST_EXPONENT))


def proportional_incidence(
    linear: np.ndarray, grid: np.ndarray, log_hazard: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Give 1 - exp(-exp(linear) L(t)) as (n, len(times)), from the log jumps of L."""
    baseline = prepend(0.0, np.cumsum(bounded_exp(log_hazard)))
    incidence = np.multiply.outer(-bounded_exp(linear), baseline[count_through(grid, times)])
    return np.subtract(0.0, np.expm1(incidence, out=incidence), out=incidence)


def time_varying_incidence(
    design: np.ndarray,
    slopes: np.ndarray,
    grid: np.ndarray,
    log_hazard: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """As above, where the linear predictor at grid point j is design @ slopes[j]."""
    reached = count_through(grid, times)
    m = reached.max()
    incidence = np.zeros((len(design), len(times)))
    for rows in blocks(len(design), m) if m else ():
        jumps = bounded_exp(design[rows] @ slopes[:m].T + log_hazard[:m])
        incidence[rows] = -np.expm1(-np.cumsum(jumps, axis=1)[:, reached - 1])
    incidence[:, reached == 0] = 0.0
    return incidence
