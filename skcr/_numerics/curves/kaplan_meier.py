"""The variance and the median of a Kaplan-Meier curve."""

import numpy as np

from skcr._numerics.core import divide, log_log_limits, prepend
from skcr._numerics.curves.risk_table import RiskTable

_HAIR = 1.5e-8


def greenwood(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """Give the variance of log S: the running sum of d / (Y (Y - d))."""
    return np.cumsum(divide(events, at_risk * (at_risk - events)))


def weighted_greenwood(table: RiskTable, event: np.ndarray) -> np.ndarray:
    """The same with sampling weights: the sum over subjects of (weight x D)^2.

    D is the derivative of log S(t) in the weight: the sum over s <= t of (at risk x d / Y - own
    event) / (Y - d). `event` marks the rows that end in one.
    """
    weight, at, m = np.asarray(table.weight), table.position, len(table.times)
    events = np.bincount(at, weight * event, m)
    inverse = divide(1.0, table.staying + np.bincount(at, weight * ~event, m))
    running = np.cumsum(inverse * events / table.at_risk)
    entered = 0.0 if table.entered is None else prepend(0.0, running)[table.entered]
    left = running[at] - entered - event * inverse[at]
    sums = [table.total_staying(weight**2 * entered**k) for k in range(3)]
    staying = running * (running * sums[0] - 2 * sums[1]) + sums[2]
    return np.maximum(np.cumsum(np.bincount(at, (weight * left) ** 2, m)) + staying, 0)


def _halfway(times: np.ndarray, curve: np.ndarray) -> float:
    """Give the first time at or below 1/2; where it stays at 1/2, the middle of that stretch."""
    if not (reached := curve <= 0.5 + _HAIR).any():
        return np.nan
    below = curve < 0.5 - _HAIR
    return float(times[reached.argmax()] + times[below.argmax() if below.any() else -1]) / 2


def crossing(times: np.ndarray, curve: np.ndarray, smooth: bool) -> float:
    """Give the first time at or below 1/2; for a `smooth` curve, between the `times`."""
    k = int(np.argmax(curve <= 0.5))
    if not (smooth and k and curve[k - 1] > 0.5):
        return _halfway(times, curve)
    return float(np.interp(0.5, curve[[k, k - 1]], times[[k, k - 1]]))


def median_time(
    times: np.ndarray, survival: np.ndarray, log_variance: np.ndarray, level: float
) -> list[float]:
    """Give the median, and where the log-log limits pass 1/2 .

    Each is NaN if it is not reached. A curve at 0 has no limits.
    """
    limits = log_log_limits(survival, survival * np.sqrt(log_variance), level)
    lower, upper = (_halfway(times, np.where(survival > 0, own, np.nan)) for own in limits)
    median = _halfway(times, survival)
    # A curve that falls to 0 at once would leave the median without a lower limit.
    return [median, median if np.isnan(lower) else lower, upper]
