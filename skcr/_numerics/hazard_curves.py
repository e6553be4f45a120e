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


def product_limit(
    risk: np.ndarray, hazard: np.ndarray, reached: np.ndarray, cause: int | None
) -> np.ndarray:
    """Give one cause's Aalen-Johansen curve, or the survival for `cause` None.

    Row i has hazards risk[i, k] x hazard[k, j] at step j. Where these add to more
    than 1 they are scaled to 1. The result is read after `reached` steps.
    """
    m = reached.max()
    result = np.empty((len(risk), len(reached)))
    for rows in blocks(len(risk), m + 1):
        total = risk[rows] @ hazard[:, :m]
        curve = np.ones((len(total), m + 1))
        np.cumprod(1 - np.minimum(total, 1), axis=1, out=curve[:, 1:])
        if cause is not None:
            jumps = curve[:, :-1] * hazard[cause, :m] / np.maximum(total, 1)
            curve[:, 0] = 0.0
            np.cumsum(jumps, axis=1, out=curve[:, 1:])
        result[rows] = curve[:, reached]
    return result if cause is None else np.minimum(result * risk[:, cause, None], 1)
