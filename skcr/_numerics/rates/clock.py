"""The functions of time that a log hazard is made of."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from skcr._numerics.core import Stored, quantile

# The outer knots leave this share of the events in each tail, which steadies its slope.
_TAIL = 0.02


def log_time(times: np.ndarray) -> np.ndarray:
    """Give the logs, with that of 0 finite."""
    return np.log(np.clip(times, 1e-300, 1e300))


def place_knots(u: np.ndarray, counts: np.ndarray | None, df: int) -> np.ndarray:
    """Give `df` + 1 quantiles of the log times, of which there must be as many distinct ones."""
    levels = np.clip(np.linspace(0, 1, df + 1), _TAIL, 1 - _TAIL) if df else np.array([0.5])
    knots = quantile(u, levels, counts)
    # Where ties would merge knots, each distinct time counts once.
    return knots if (np.diff(knots) > 1e-9).all() else np.quantile(np.unique(u), levels)


@lru_cache(maxsize=64)
def _splines(knots: tuple[float, ...]) -> tuple[CubicSpline, np.ndarray]:
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return spline, spline([knots[0], knots[-1]], 1)


def cardinal(knots: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Give the natural cubic splines (k, m) that are 1 at one knot, and 0 at the others."""
    if len(knots) == 1:
        return np.ones((1, len(u)))
    spline, (low, high) = _splines(tuple(knots.tolist()))
    inside = np.clip(u, knots[0], knots[-1])
    values, beyond = spline(inside).T, u - inside
    values[:, beyond < 0] += np.outer(low, beyond[beyond < 0])
    values[:, beyond > 0] += np.outer(high, beyond[beyond > 0])
    return np.ascontiguousarray(values)


@dataclass(frozen=True)
class Clock(Stored, stored_as="clock"):
    """The log hazard of one cause is a sum of parameter x column x function of log time.

    The first parameters are its values at the `knots`, and have no column. Each of the p terms then
    has the function `timing` (p,): 0 for none, and else one of the splines with the `varying`
    knots, which are all 0 at the log time `reference`.
    """

    knots: np.ndarray
    timing: np.ndarray
    varying: list[np.ndarray]
    reference: float

    @property
    def which(self) -> np.ndarray:
        """Each parameter's position among the `functions`."""
        q = len(self.knots)
        return np.append(1 + np.arange(q), self.timing + q * (self.timing > 0))

    @property
    def bare(self) -> np.ndarray:
        """Mark the parameters that have no column."""
        return 1.0 * (np.arange(len(self.knots) + len(self.timing)) < len(self.knots))

    def changes(self, u: np.ndarray) -> np.ndarray:
        """Give the constant and the functions of the terms, (1 + v, m)."""
        # On this scale, a change of one degree of freedom is per unit of log time.
        at = np.append(u, self.reference)
        splines = [cardinal(own, at)[1:] * np.ptp(own) for own in self.varying]
        return np.vstack([np.ones(len(u)), *(own[:, :-1] - own[:, -1:] for own in splines)])

    def functions(self, u: np.ndarray) -> np.ndarray:
        """Give the constant, the baseline's functions, and those of the terms; (d, m)."""
        changes = self.changes(u)
        return np.vstack([changes[:1], cardinal(self.knots, u), changes[1:]])

    def tail_slope(self) -> np.ndarray:
        """Give what turns the parameters into the slope after the last knot, for terms of 0."""
        slope = np.diff(cardinal(self.knots, self.knots[-1] + np.arange(2)))[:, 0]
        return np.append(slope, np.zeros(len(self.timing)))

    def early_bend(self) -> np.ndarray:
        """Give what turns them into the slope before the first knot, less that to the last."""
        first, last = self.knots[[0, -1]]
        before, start, end = cardinal(self.knots, np.array([first - 1, first, last])).T
        bend = start - before - (end - start) / (last - first or 1)
        return np.append(bend, np.zeros(len(self.timing)))

    def columns(self, Z: np.ndarray) -> np.ndarray:
        """Give each parameter's column, (P, n), from the terms (p, n)."""
        return np.vstack([np.ones((len(self.knots), Z.shape[1])), Z])
