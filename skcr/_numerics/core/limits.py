"""Confidence limits."""

import numpy as np
from scipy.special import ndtri


def normal_quantile(level: float) -> float:
    """Give the z of a two-sided interval."""
    if not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; received {level!r}.")
    return float(ndtri(0.5 + level / 2))


def log_log_limits(
    estimate: np.ndarray, std_error: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the limits F ^ exp(+-z se / (F log F)) of Choudhury (2002).

    The transform does not exist at 0 and 1, where the limits equal the estimate,
    nor outside them, where they are the estimate +- z se.
    """
    margin = normal_quantile(level) * std_error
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
    normal_quantile(level)
    take = np.nanquantile if np.isnan(replicates).any() else np.quantile
    lower, upper = take(replicates, [0.5 - level / 2, 0.5 + level / 2], axis=0)
    return lower, upper
