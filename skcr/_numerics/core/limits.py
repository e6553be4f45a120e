"""Confidence limits."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, gammaincinv, logit, ndtr, ndtri, stdtr, stdtrit

from skcr._numerics.core.arrays import divide


def critical_value(level: float, df: ArrayLike = np.inf) -> np.ndarray:
    """Give the z of a two-sided interval, or the t with `df` degrees of freedom."""
    if not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; received {level!r}.")
    return ndtri(0.5 + level / 2) if np.isinf(df).all() else stdtrit(df, 0.5 + level / 2)


def zero_event_bound(size: np.ndarray, level: float) -> np.ndarray:
    """Give the exact upper limit of a risk, from no events among `size` subjects.

    It is 1 - ((1 - level) / 2)^(1 / size), of Clopper and Pearson (1934).
    """
    critical_value(level)
    return -np.expm1(np.log(0.5 - level / 2) / np.maximum(size, 1e-3))


def few_events_critical(count: np.ndarray, level: float) -> np.ndarray:
    """Give the distance to the exact Poisson limit above a `count` of 1 to 4, in errors; else z."""
    few = np.clip(count, 1, 4)
    exact = (gammaincinv(few + 1, 0.5 + level / 2) - few) / np.sqrt(few)
    return np.where(few == count, exact, critical_value(level))


def share_limits(estimate: float, std_error: float, level: float, df: float) -> np.ndarray:
    """Give Wald's limits (2,) of a share, which become the logit's near 0 and 1.

    There the error shrinks as the estimate nears the end. They change from 8 errors away to 5.
    At an end the error is 0 and tells nothing, so they are NaN.
    """
    margin = np.array([-1, 1]) * critical_value(level, df) * std_error
    if not (1e-12 < estimate < 1 - 1e-12 and std_error > 0):
        return estimate + margin * (1 if std_error > 1e-12 or 0.25 < estimate < 0.75 else np.nan)
    bent = expit(logit(estimate) + margin / (estimate * (1 - estimate)))
    far = np.clip((min(estimate, 1 - estimate) / std_error - 5) / 3, 0, 1)
    return far * (estimate + margin) + (1 - far) * bent


def log_log_limits(
    estimate: np.ndarray, std_error: np.ndarray, level: float, df: ArrayLike = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Give the limits F ^ exp(+-z se / (F log F)) of Choudhury (2002).

    The transform does not exist at 0 and 1, where the limits equal the estimate,
    nor outside them, where they are the estimate +- z se.
    """
    margin = critical_value(level, df) * std_error
    inside = (estimate > 0) & (estimate < 1 - 1e-12)
    F = np.where(inside, estimate, 0.5)
    power = np.exp(np.minimum(-margin / (F * np.log(F)), 700))
    margin = np.where((estimate < 0) | (estimate > 1 + 1e-12), margin, 0.0)
    return (
        np.where(inside, np.minimum(F**power, F), estimate - margin),
        np.where(inside, np.maximum(F ** (1 / power), F), estimate + margin),
    )


def percentile_limits(
    replicates: np.ndarray, level: float, df: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Give the central `level` of the replicates along the first axis.

    A finite `df` takes them as much further out as the t distribution's are than the normal's.
    """
    critical = critical_value(level, df)
    tail, missing = 0.5 - level / 2 if np.isinf(df) else ndtr(-critical), np.isnan(replicates)
    take, empty = np.nanquantile if missing.any() else np.quantile, missing.all(axis=0)
    lower, upper = take(np.where(empty, 0, replicates), [tail, 1 - tail], axis=0)
    return lower + np.where(empty, np.nan, 0), upper + np.where(empty, np.nan, 0)


def two_sided_p(z: np.ndarray, df: ArrayLike) -> np.ndarray:
    """Refer z to the normal distribution, or to t with finite `df`."""
    return 2 * (ndtr(-np.abs(z)) if np.isinf(df).all() else stdtr(df, -np.abs(z)))


def jackknife_spread(left_out: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Scale G estimates that each lack a cluster, so that their squares add to the variance.

    That is (G - 1) / G times the sum of squares around the estimate (Bell and McCaffrey, 2002).
    """
    return (left_out - estimate) * np.sqrt(1 - 1 / len(left_out))


def jackknife_df(spread: np.ndarray) -> np.ndarray:
    """Give the degrees of freedom of each variance, from the `jackknife_spread` s (G, ...).

    If k clusters matter alike, r = (sum of s^2)^2 / (sum of s^4) is about (k + 2) / 3. So they are
    3 r - 3, kept between 2 and G - 1. An estimate that rests on few clusters gets wider limits.
    """
    squares = np.nan_to_num(spread) ** 2
    shares = divide(squares, squares.sum(axis=0))
    return np.minimum(np.maximum(divide(3.0, (shares**2).sum(axis=0)) - 3, 2), len(spread) - 1)


def wilson_limits(
    risk: np.ndarray, std_error: np.ndarray, most: np.ndarray, level: float, df: ArrayLike = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Give Wilson's limits, for as many subjects as `std_error` implies, but at `most` so many.

    The cap keeps the limits apart where there are no events, and so no spread.
    """
    variance = risk * (1 - risk)
    size = np.minimum(
        most, np.where(variance * std_error > 0, divide(variance, std_error**2), most)
    )
    k = critical_value(level, df) ** 2 / size
    middle, margin = (risk + k / 2) / (1 + k), np.sqrt(k * variance + k**2 / 4) / (1 + k)
    return np.clip(middle - margin, 0, risk), np.clip(middle + margin, risk, 1)


def mean_limits(
    risk: np.ndarray, std_error: np.ndarray, most: ArrayLike, level: float, df: ArrayLike = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Give Wilson's limits for a mean of values that may lie outside [0, 1].

    It can come within two errors of 0 or 1, which would imply far too few subjects.
    """
    inner = np.minimum(np.maximum(np.minimum(risk, 1 - risk), 2 * std_error), 0.5)
    implied = std_error * np.sqrt(divide(risk * (1 - risk), inner * (1 - inner)))
    return wilson_limits(risk, implied, np.asarray(most), level, df)


def mean_gap_limits(
    gap: np.ndarray, mean: float, gaps: np.ndarray, shares: np.ndarray, level: float
) -> tuple[float, float]:
    """Give limits of the `mean` size of a curve `gap` (k,), from replicates of it and its weights.

    Noise only adds to an absolute value, so percentiles would never reach 0. Instead the curve is
    scaled, and the limits are the sizes at which it, plus the replicates' noise, could give `mean`.

    A `mean` that is small even for pure noise would rule out every size. So the upper limit is at
    least as far above it as a curve of that size can fall below its median.
    """
    noise = gaps - gap
    sizes = np.linspace(0, mean + 2 * (shares * np.abs(noise)).sum(axis=1).max(), 60)
    shape = gap / mean if mean > 0 else np.ones_like(gap)
    seen = np.array([(shares * np.abs(size * shape + noise)).sum(axis=1) for size in sizes])
    low, high = np.maximum.accumulate(percentile_limits(seen.T, level), axis=1)
    margin = np.interp(mean, sizes, np.median(seen, axis=1) - low)
    return min(np.interp(mean, high, sizes), mean), max(np.interp(mean, low, sizes), mean + margin)


def largest_deviations(spread: np.ndarray, df: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the largest absolute z of T estimates, whose `spread` (units, T) gives the covariance.

    That is the same as summing the influences with random normal multipliers.
    """
    covariance = np.nan_to_num(spread).T @ np.nan_to_num(spread)
    scale = divide(1.0, np.sqrt(covariance.diagonal()))
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    draws = rng.normal(size=(20_000, len(values))) @ (vectors * np.sqrt(np.maximum(values, 0))).T
    largest = np.abs(draws).max(axis=1)
    return largest if np.isinf(df) else largest / np.sqrt(rng.chisquare(df, len(largest)) / df)


def hazard_limits(hazard: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Give the risks 1 - exp(-hazard) at a `margin` on either side of the log of the hazard."""
    factor = np.exp(np.minimum(margin, 300))
    return -np.expm1([-hazard / factor, -hazard * factor]) + 0.0
