"""The generalised odds-rate links: a = 0 is cloglog and a = 1 is logit."""

from typing import NamedTuple

import numpy as np


class Link(NamedTuple):
    """F(h) = 1 - (1 + a e^h)^(-1/a), with 1 - F and rate = F' / (1 - F)."""

    a: float
    value: np.ndarray
    survival: np.ndarray
    rate: np.ndarray

    @property
    def slope(self) -> np.ndarray:
        """The derivative F'."""
        return self.survival * self.rate

    @property
    def bend(self) -> np.ndarray:
        """The derivative of log F', so that F'' = slope x bend."""
        return 1 - (1 + self.a) * self.rate


def inverse_link(h: np.ndarray, a: float) -> Link:
    """Evaluate F at h."""
    odds = np.exp(np.minimum(h, 600.0))
    if a == 1:
        survival = 1 / (1 + odds)
        value = odds * survival
        return Link(a, value, survival, value)
    log_survival = -odds if a == 0 else np.log1p(a * odds) / -a
    rate = odds if a == 0 else odds / (1 + a * odds)
    return Link(a, -np.expm1(log_survival), np.exp(log_survival), rate)


def link(F: np.ndarray, a: float) -> np.ndarray:
    """Give the h at which the curve equals F."""
    hazard = -np.log1p(-F)
    return np.log(hazard if a == 0 else np.expm1(np.minimum(a * hazard, 500)) / a)
