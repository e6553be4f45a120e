"""What a regressor asks of its solver."""

from typing import Protocol

import numpy as np

from skcr._numerics.core import Estimate, Fit
from skcr._sample import Sample


class Solver(Protocol):
    """An estimator's settings, frozen, as a function from a sample to an estimate."""

    @property
    def repeats_are_weights(self) -> bool:
        """Whether a row drawn twice is the same as a row of weight 2."""

    def __call__(self, sample: Sample, start: np.ndarray | None = None) -> Estimate[Fit, object]:
        """Fit, from the coefficients `start` if that helps."""
