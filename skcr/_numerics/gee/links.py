"""The links between a mean and its linear predictor."""

import numpy as np

from skcr._numerics.core import inverse_link, link

LINKS = ("identity", "log", "logit", "cloglog")


def to_mean(linear: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
    """Give the mean, its derivative, and the derivative of the log of that."""
    if name == "identity":
        return linear, np.ones_like(linear), 0.0
    if name == "log":
        mean = np.exp(np.minimum(linear, 100.0))
        return mean, mean, 1.0
    curve = inverse_link(np.minimum(linear, 100.0), float(name == "logit"))
    return curve.value, curve.slope, curve.bend


def to_linear(mean: np.ndarray, name: str) -> np.ndarray:
    """Apply the link, keeping the mean inside its range."""
    if name == "identity":
        return mean
    if name == "log":
        return np.log(np.maximum(mean, 1e-300))
    return link(np.clip(mean, 1e-300, 1 - 1e-16), float(name == "logit"))
