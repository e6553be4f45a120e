"""Confidence limits."""

import numpy as np
from scipy.special import ndtri, stdtrit


def critical_value(level: float, df: float = np.inf) -> float:
    """Give the z of a two-sided interval, or the t with `df` degrees of freedom."""
    if not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; received {level!r}.")
    return float(ndtri(0.5 + level / 2) if df == np.inf else stdtrit(df, 0.5 + level / 2))


def zero_event_bound(size: np.ndarray, level: float) -> np.ndarray:
    """Give the exact upper limit of a risk, from no events among `size` subjects.

    It is 1 - ((1 - level) / 2)^(1 / size), of Clopper and Pearson (1934).
    """
    critical_value(level)
    return -np.expm1(np.log(0.5 - level / 2) / np.maximum(size, 1e-3))


def log_log_limits(
    estimate: np.ndarray, std_error: np.ndarray, level: float, df: float = np.inf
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


def percentile_limits(replicates: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the central `level` of the replicates along the first axis."""
    critical_value(level)
    missing = np.isnan(replicates)
    take, empty = np.nanquantile if missing.any() else np.quantile, missing.all(axis=0)
    lower, upper = take(np.where(empty, 0, replicates), [0.5 - level / 2, 0.5 + level / 2], axis=0)
    return lower + np.where(empty, np.nan, 0), upper + np.where(empty, np.nan, 0)
