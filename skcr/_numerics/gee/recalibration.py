"""Regress what happened on the predicted risks, on the cloglog scale."""

from functools import partial

import numpy as np

from skcr._numerics.core import inverse_on, maximize
from skcr._numerics.gee.problem import Squares


def cloglog(risk: np.ndarray) -> np.ndarray:
    """Give log(-log(1 - risk)), with risks of 0 and 1 moved just inside."""
    return np.log(-np.log1p(-np.clip(risk, 1e-10, 1 - 1e-10)))


def recalibrate(
    risk: np.ndarray, values: np.ndarray, weight: np.ndarray, slope: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Fit cloglog(mean of `values`) = a + b cloglog(risk), holding b at 1 unless `slope`.

    Gives (a, b), and each row's term of the sandwich, (2, n); or None if there is no best fit.
    """
    linear, weight = cloglog(risk), weight / weight.mean()
    if slope and np.ptp(linear[weight > 0]) < 1e-8:
        return None
    objective = partial(Squares, linear[None], values[None], weight, "cloglog")
    means = cloglog(np.array([weight @ values, weight @ risk]) / len(risk))
    start, free = objective(np.array([means[0] - means[1], 1.0])), np.array([True, slope])
    found = maximize(objective, start, free, unit=1.0, max_iter=200, tol=1e-9)
    if not found.converged or found.point.gram[0, 0] < 1e-12:
        return None
    return found.point.coef, inverse_on(found.point.gram, free) @ found.point.scores(slice(None)).T
