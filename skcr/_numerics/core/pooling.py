"""Rubin's rules, for results that were worked out once for each of m imputations."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtrc

from skcr._numerics.core.arrays import divide
from skcr._numerics.core.limits import critical_value


class Pooled(NamedTuple):
    """The mean `estimate`, its `variance`, and the `share` of that which the gaps cause."""

    estimate: np.ndarray
    variance: np.ndarray
    share: np.ndarray
    df: np.ndarray

    @property
    def missing_information(self) -> np.ndarray:
        """The share, corrected for the finite number of imputations (Rubin, 1987)."""
        return np.where(
            self.share > 0, self.share + (1 - self.share) * 2 / (self.df + 3), self.share
        )


def pooled_df(share: ArrayLike, m: int, complete: ArrayLike = np.inf) -> np.ndarray:
    """Give the degrees of freedom of Barnard and Rubin (1999), from those of `complete` data."""
    share, complete = np.broadcast_arrays(np.nan_to_num(share), np.asarray(complete, dtype=float))
    if m == 1:
        return complete
    observed = (1 - 2 / (complete + 3)) * complete * np.maximum(1 - share, 1e-3)
    with np.errstate(divide="ignore"):
        return 1 / (share**2 / (m - 1) + 1 / observed)


def between(estimates: np.ndarray) -> np.ndarray:
    """Scale the estimates' (m, ...) deviations, so that their squares add to (1 + 1 / m) B."""
    m, moved = len(estimates), estimates - estimates[0]
    return (moved - moved.mean(axis=0)) * np.sqrt((1 + 1 / m) / max(m - 1, 1))


def rubin(estimates: np.ndarray, variances: np.ndarray, complete: ArrayLike = np.inf) -> Pooled:
    """Pool estimates and their variances, both (m, ...)."""
    added = (between(estimates) ** 2).sum(axis=0)
    share = divide(added, variance := variances.mean(axis=0) + added)
    return Pooled(
        estimates.mean(axis=0), variance, share, pooled_df(share, len(estimates), complete)
    )


def pooled_limits(results: Iterable[np.ndarray], level: float, bounded: bool = True) -> np.ndarray:
    """Pool `results` (3, ...), each an estimate and its limits, into limits (2, ...).

    Each side's margin is pooled as an error would be, so one imputation keeps its own limits,
    whatever their kind. If `bounded`, that is done on the scale arcsin(sqrt(risk)), which has a
    steady variance and is finite at 0 and 1.
    """

    def scaled(values: np.ndarray) -> np.ndarray:
        return np.arcsin(np.sqrt(np.clip(values, 0, 1))) if bounded else values

    count, first, sums = 0, np.empty(0), np.empty(0)
    for result in results:
        own = scaled(result)
        if not count:
            first, sums = own[0], np.zeros((5, *own.shape[1:]))
        sums += [result[0], own[0] - first, (own[0] - first) ** 2, *(own[1:] - own[0]) ** 2]
        count += 1
    mean, shift, square, *margins = sums / count
    added = np.maximum(square - shift**2, 0) * (count + 1) / max(count - 1, 1)
    variance = np.array(margins) / critical_value(level) ** 2 + added
    df = pooled_df(divide(2 * added, variance.sum(axis=0)), count)
    lower, upper = critical_value(level, np.minimum(df, 1e12)) * np.sqrt(variance)
    limits = np.array([scaled(mean) - lower, scaled(mean) + upper])
    if bounded:
        limits = np.sin(np.clip(limits, 0, np.pi / 2)) ** 2
    return np.array([np.minimum(limits[0], mean), np.maximum(limits[1], mean)])


def pooled_wald(estimates: np.ndarray, inverse: np.ndarray, k: int, complete: float) -> tuple:
    """Test that estimates (m, ...) are 0, by the `inverse` of their mean covariance, of rank k.

    Gives k F, k, p and the denominator's degrees of freedom. It is D1 of Li, Raghunathan and Rubin
    (1991). For k = 1 it is the t test of Rubin's rules.
    """
    m = len(estimates)
    if not k:
        return np.nan, 0, np.nan, np.nan
    mean, spread = estimates.mean(axis=0), between(estimates)
    rise, t = max(float(np.sum((spread @ inverse) * spread)) / k, 1e-12), k * (m - 1)
    statistic, share = float(mean @ inverse @ mean) / (1 + rise), rise / (1 + rise)
    df = t * (1 + 1 / k) / share**2 / 2
    if k > 1 and t > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
    observed = pooled_df(0.0, m, complete) * max(1 - share, 1e-3)
    return statistic, k, *_f_tail(statistic / k, k, 1 / (1 / df + 1 / observed))


def pooled_chi_square(statistics: np.ndarray, k: float) -> tuple:
    """Pool m statistics with k degrees of freedom each. The result is as for `pooled_wald`.

    It is D2 of Li, Meng, Raghunathan and Rubin (1991).
    """
    m, rise = len(statistics), float((between(np.sqrt(np.maximum(statistics, 0))) ** 2).sum())
    if not (k and np.isfinite(rise)):
        return np.nan, k, np.nan, np.nan
    ratio = max(statistics.mean() / k - (m + 1) / max(m - 1, 1) * rise, 0) / (1 + rise)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / rise) ** 2 if rise > 1e-12 else np.inf
    return k * ratio, k, *_f_tail(ratio, k, df)


def _f_tail(ratio: float, k: float, df: float) -> tuple[float, float]:
    return float(fdtrc(k, df, ratio) if df < 1e9 else chdtrc(k, k * ratio)), float(df)
