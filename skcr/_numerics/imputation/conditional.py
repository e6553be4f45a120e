"""The chance of each of a column's bins, given the other columns.

With scores s (r, G) for the bins, and predictors z::

    P(bin g | z) = exp(a_g + s_g' C z) / sum over the bins

The a_g are free, so any skew, bounds and lumps are followed. With the value as its score this holds
the normal linear model, with the logarithm the log-normal, and with a mark for each level the
logistic and multinomial ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skcr._numerics.core import Stored
from skcr._numerics.imputation.ascent import ascend


@dataclass(frozen=True)
class Conditional(Stored, stored_as="conditional"):
    """The `scores` (r, G), and the `coef`: the a_g, and then C (r, p) row by row."""

    scores: np.ndarray
    coef: np.ndarray

    @classmethod
    def start(cls, scores: np.ndarray, shares: np.ndarray, n_predictors: int) -> Self:
        """Give the model in which the predictors say nothing."""
        level = np.log(shares)
        return cls(scores, np.append(level - level.mean(), np.zeros(len(scores) * n_predictors)))

    def logits(self, Z: np.ndarray) -> np.ndarray:
        """Give the log chances (G, n), up to a constant a row, for predictors Z (p, n)."""
        r, G = self.scores.shape
        tilt = self.coef[G:].reshape(r, len(Z)).astype(Z.dtype) @ Z
        basis = np.column_stack([self.scores.T, self.coef[:G]]).astype(Z.dtype)
        return basis @ np.vstack([tilt, np.ones(Z.shape[1], Z.dtype)])

    def fitted(
        self, Z: np.ndarray, bins: np.ndarray, weight: np.ndarray, curvature: np.ndarray | None
    ) -> tuple["Conditional", np.ndarray]:
        """Fit from here, as `ascend` does. Also gives the curvature."""
        G, n_slopes = self.scores.shape[1], len(self.coef) - self.scores.shape[1]
        # The prior only keeps a level that the predictors rule out from running away.
        prior = np.diag(np.append(np.full(G, 1e-4), np.full(n_slopes, 0.02)))
        prior[:G, :G] += weight.sum() / G**3
        observed = np.append(np.bincount(bins, weight, G), (self.scores[:, bins] * weight) @ Z.T)
        # Single precision is several times faster, and ample for a draw.
        data = Z.astype(np.float32), weight.astype(np.float32), observed
        coef, _, curvature = ascend(
            lambda own: _Point(Conditional(self.scores, own), *data),
            self.coef,
            prior,
            0.5,
            curvature,
        )
        return Conditional(self.scores, coef), curvature


class _Point:
    """The weighted log-likelihood, whose sufficient statistics were `observed`."""

    def __init__(
        self, model: Conditional, Z: np.ndarray, weight: np.ndarray, observed: np.ndarray
    ) -> None:
        self.coef, self._Z, self._weight, self._observed = model.coef, Z, weight, observed
        chance, self._scores = model.logits(Z), model.scores.astype(Z.dtype)
        chance -= (top := chance.max(axis=0))
        # Numbers so small that they lose precision are slow.
        total = np.exp(np.maximum(chance, -30, out=chance), out=chance).sum(axis=0)
        self._chance = np.multiply(chance, 1 / total, out=chance)
        self._means = self._scores @ chance
        self.value = float(observed @ self.coef - weight @ (np.log(total) + top).astype(float))

    @cached_property
    def gradient(self) -> np.ndarray:
        slopes = (self._means * self._weight).astype(float) @ self._Z.T
        return self._observed - np.append(self._chance @ self._weight, slopes)

    @cached_property
    def information(self) -> np.ndarray:
        (r, G), Z, p = self._scores.shape, self._Z, len(self._Z)
        weighted, result = self._chance * self._weight, np.zeros((len(self.coef),) * 2)
        pairs = (weighted @ self._chance.T).astype(float)
        result[:G, :G] = np.diag(pairs.sum(axis=1)) - pairs
        for j in range(r):
            centred = weighted * (self._scores[j][:, None] - self._means[j])
            own = slice(G + j * p, G + (j + 1) * p)
            result[own, :G] = Z @ centred.T
            for k, covariance in enumerate(self._scores[: j + 1] @ centred):
                result[own, G + k * p : G + (k + 1) * p] = (Z * covariance) @ Z.T
        return np.tril(result) + np.tril(result, -1).T


def choose(logits: np.ndarray, uniform: np.ndarray | float) -> np.ndarray:
    """Draw one row of `logits` (choices, n) for each column, by inversion."""
    running = np.cumsum(np.exp(logits - logits.max(axis=0)), axis=0)
    return (running[:-1] <= uniform * running[-1]).sum(axis=0)
