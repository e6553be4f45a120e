"""The partial likelihood of sparse covariates, whose information is too large to write out."""

from functools import cached_property

import numpy as np

from skcr._numerics.core import Curvature
from skcr._numerics.hazards.partial_likelihood import Evaluation, PartialLikelihood


class SparseLikelihood(PartialLikelihood):
    """X (p, n) is a CSR array. Its rows need not be centred: the likelihood is the same."""

    @cached_property
    def offset(self) -> np.ndarray:
        """The mean of each covariate."""
        return self.X @ np.ones(self.X.shape[1]) / self.X.shape[1]

    def __call__(self, coef: np.ndarray) -> "SparseEvaluation":
        return SparseEvaluation(self, coef)


class SparseEvaluation(Evaluation):
    """As `Evaluation`, with the hazard given at the mean covariates."""

    model: SparseLikelihood

    @property
    def log_hazard(self) -> np.ndarray:
        return super().log_hazard + self.coef @ self.model.offset

    def curvature(self, columns: np.ndarray | None) -> np.ndarray | Curvature:
        X = self.model.X if columns is None else self.model.X[columns]
        if X.shape[0] * X.shape[1] <= 2**19:
            return self.partial_information(columns)

        def times(vector: np.ndarray) -> np.ndarray:
            # I v is the covariance of X with the one covariate v'X.
            u = (vector @ X)[None]
            drifts = (drift[0] for drift in self._moments(u, self._means(u))[1:])
            return X @ (self._expected * u[0] - self._expect_under(*drifts))

        return Curvature(times, X**2 @ self._expected)
