"""Variances and limits of the Aalen-Johansen estimator, in linear time."""

import numpy as np

from skcr._numerics.core import count_through, divide, prepend, suffix_sum
from skcr._numerics.curves.risk_table import RiskTable


def _aalen_variance(table: RiskTable, cause: int) -> np.ndarray:
    """Sum v(d1) (1 - r)^2 + v(d2) r^2 over s <= t, with r = (F(t) - F(s)) / S(s).

    Aalen (1978), as in cmprsk. Expanding in F(t) leaves three cumulative sums.
    """
    (own, other), incidence = table.jump_variances(cause), table.incidence(cause)
    slope = divide(1.0, table.survival)
    ratio = incidence * slope
    constant = np.cumsum(own * (1 + ratio) ** 2 + other * ratio**2)
    linear = np.cumsum(slope * (own + (own + other) * ratio))
    square = np.cumsum(slope**2 * (own + other))
    return constant + incidence * (incidence * square - 2 * linear)


def remaining_area(times: np.ndarray, curve: np.ndarray, horizon: float) -> np.ndarray:
    """Integrate a step curve's further rise, from each of its times to `horizon`."""
    return suffix_sum(np.append(np.diff(curve) * (horizon - times[1:]), 0.0))[: len(times)]


def aalen_area_variance(table: RiskTable, cause: int, horizon: float) -> float:
    """Aalen's variance for the area under F up to `horizon`."""
    (own, other), m = table.jump_variances(cause), count_through(table.times, horizon)
    times = table.times[:m]
    remaining = remaining_area(times, table.incidence(cause)[:m], horizon)
    ratio = divide(remaining, table.survival[:m])
    return float(own[:m] @ (horizon - times - ratio) ** 2 + other[:m] @ ratio**2)


class _Influence:
    """Each subject's influence on the running sum of `factor` x dF.

    At time t the influence is u + curve(t) v. A subject who has left has fixed
    `left` = (u, v); for one still at risk it is `entered` - `running`(t).
    """

    def __init__(self, table: RiskTable, cause: int, factor: np.ndarray | float) -> None:
        jump, at = table.mass * factor, table.position
        self.curve = np.cumsum(jump * table.counts[cause])
        inverse = divide(1.0, table.survivors)
        hazard = table.failures * inverse
        self.running = (
            np.cumsum((jump * table.counts[cause] + self.curve * hazard) / table.at_risk),
            -np.cumsum(hazard / table.at_risk),
        )
        self.entered = tuple(
            0.0 if table.entered is None else prepend(0.0, sums)[table.entered]
            for sums in self.running
        )
        failed = (table.status > 0) * inverse[at]
        own = ((table.status == cause) * jump[at] + failed * self.curve[at], -failed)
        self.left = tuple(own[k] + self.entered[k] - self.running[k][at] for k in range(2))


def _covariance(table: RiskTable, a: _Influence, b: _Influence) -> np.ndarray:
    """Sum weight^2 x influence on a x influence on b over subjects, at every time."""
    squared = np.ones(len(table.status)) if table.weight is None else table.weight**2
    staying = table.total_staying(squared)
    total, ones = np.zeros(len(table.times)), np.ones(1)
    for j, j_factor in enumerate((ones, a.curve)):
        for k, k_factor in enumerate((ones, b.curve)):
            term = np.cumsum(np.bincount(table.position, squared * a.left[j] * b.left[k]))
            term += a.running[j] * b.running[k] * staying
            if table.entered is not None:
                term += table.total_staying(squared * a.entered[j] * b.entered[k])
                term -= a.running[j] * table.total_staying(squared * b.entered[k])
                term -= b.running[k] * table.total_staying(squared * a.entered[j])
            total += j_factor * k_factor * term
    return total


def variance_method(table: RiskTable, asked: str) -> str:
    """Aalen's formula counts heads, so weights and delayed entry need "delta"."""
    return asked if table.weight is None and table.entry is None else "delta"


def incidence_variance(table: RiskTable, cause: int, method: str) -> np.ndarray:
    """The variance of F at every time.

    "aalen" is the sum over s <= t of v(d1) (1 - r)^2 + v(d2) r^2, where r = (F(t) - F(s)) / S(s)
    and v(x) = (S- / Y)^2 x (1 - (x - 1) / (Y - 1)).

    "delta" is the sum over subjects of (weight x D)^2, where D is the derivative of F(t) in the
    weight. With a = S- / Y and b = (F(t) - F(s)) / (Y - d), D is the sum over s <= t of
    a (own event - at risk x d1 / Y) - b (any event - at risk x d / Y). Without weights or
    delayed entry it is the formula in appendix A of Scrucca et al. (2007).
    """
    if variance_method(table, method) == "aalen":
        return np.maximum(_aalen_variance(table, cause), 0)
    level = _Influence(table, cause, 1.0)
    return np.maximum(_covariance(table, level, level), 0)


def delta_moments(table: RiskTable, cause: int) -> tuple[np.ndarray, np.ndarray]:
    """Give Cov(F, M) and Var(M) at every time, where M is the sum of s dF(s).

    The area under F up to h is h F - M, so its variance follows for any horizon.
    """
    level, moment = _Influence(table, cause, 1.0), _Influence(table, cause, table.times)
    return _covariance(table, level, moment), _covariance(table, moment, moment)
