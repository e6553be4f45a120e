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
from scipy.special import ndtri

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
        self,
        Z: np.ndarray,
        bins: np.ndarray,
        weight: np.ndarray,
        *,
        curvature: np.ndarray | None = None,
        hidden: tuple[np.ndarray, np.ndarray] | None = None,
        offset: np.ndarray | None = None,
        near: float = 0.5,
    ) -> tuple["Conditional", np.ndarray]:
        """Fit from here, as `ascend` does, with any `offset` (G, n). Also gives the curvature.

        `hidden` is g rows whose bin is unknown, and the log-likelihood (G, g) of each bin for them.
        Their bins are summed out, so that the fit does not depend on how they were last filled.
        """
        G, n_slopes = self.scores.shape[1], len(self.coef) - self.scores.shape[1]
        # The prior only keeps a level that the predictors rule out from running away.
        prior = np.diag(np.append(np.full(G, 1e-4), np.full(n_slopes, 0.02)))
        prior[:G, :G] += weight.sum() / G**3
        # Single precision is several times faster, and ample for a draw.
        seen, sums = weight.copy(), [(Z.astype(np.float32), weight, offset)]
        if hidden is not None:
            rows, likelihood = hidden
            seen[rows], likelihood = 0, np.maximum(likelihood - likelihood.max(axis=0), -60)
            sums.append((sums[0][0][:, rows], -weight[rows], likelihood.astype(np.float32)))
        observed = np.append(np.bincount(bins, seen, G), (self.scores[:, bins] * seen) @ Z.T)

        def point(coef: np.ndarray) -> _Point:
            return _Point(
                coef, observed, [_Sum(Conditional(self.scores, coef), *own) for own in sums]
            )

        coef, _, curvature = ascend(point, self.coef, prior, near, curvature)
        return Conditional(self.scores, coef), curvature


class _Sum:
    """The weighted sum of each row's log of its sum over the bins, and the derivatives of that."""

    def __init__(
        self, model: Conditional, Z: np.ndarray, weight: np.ndarray, offset: np.ndarray | None
    ) -> None:
        self._Z, self._weight, self._scores = (
            Z,
            weight.astype(Z.dtype),
            model.scores.astype(Z.dtype),
        )
        chance = model.logits(Z)
        if offset is not None:
            chance += offset
        chance -= (top := chance.max(axis=0))
        # Numbers so small that they lose precision are slow.
        total = np.exp(np.maximum(chance, -30, out=chance), out=chance).sum(axis=0)
        self._chance = np.multiply(chance, 1 / total, out=chance)
        self._means = self._scores @ chance
        self.value = float(weight @ (np.log(total) + top))

    def slope(self) -> np.ndarray:
        slopes = (self._means * self._weight).astype(float) @ self._Z.T
        return np.append(self._chance @ self._weight, slopes)

    def curvature(self) -> np.ndarray:
        """Give the lower triangle."""
        (r, G), Z, p = self._scores.shape, self._Z, len(self._Z)
        weighted, result = self._chance * self._weight, np.zeros((G + r * p,) * 2)
        pairs = (weighted @ self._chance.T).astype(float)
        result[:G, :G] = np.diag(pairs.sum(axis=1)) - pairs
        for j in range(r):
            centred = weighted * (self._scores[j][:, None] - self._means[j])
            own = slice(G + j * p, G + (j + 1) * p)
            result[own, :G] = Z @ centred.T
            for k, covariance in enumerate(self._scores[: j + 1] @ centred):
                result[own, G + k * p : G + (k + 1) * p] = (Z * covariance) @ Z.T
        return result


class _Point:
    """The log-likelihood: the sufficient statistics that were `observed`, less some `sums`."""

    def __init__(self, coef: np.ndarray, observed: np.ndarray, sums: list[_Sum]) -> None:
        self.coef, self._observed, self._sums = coef, observed, sums
        self.value = float(observed @ coef - sum(own.value for own in sums))

    @property
    def gradient(self) -> np.ndarray:
        return self._observed - sum(own.slope() for own in self._sums)

    @cached_property
    def information(self) -> np.ndarray:
        lower = np.tril(np.sum([own.curvature() for own in self._sums], axis=0))
        return lower + np.tril(lower, -1).T


def choose(logits: np.ndarray, uniform: np.ndarray | float) -> np.ndarray:
    """Draw one row of `logits` (choices, n) for each column, by inversion."""
    running = np.cumsum(np.exp(logits - logits.max(axis=0)), axis=0)
    return (running[:-1] <= uniform * running[-1]).sum(axis=0)


def screen(scores: np.ndarray, Z: np.ndarray, candidates: np.ndarray, most: int) -> list[int]:
    """Pick up to `most` candidates (c, n) that predict some `scores` (r, n) beyond Z (p, n)."""
    Z = np.vstack([np.ones(Z.shape[1]), Z])
    both = np.vstack([scores, candidates])
    both -= np.linalg.lstsq(Z @ Z.T, Z @ both.T, rcond=1e-9)[0].T @ Z
    (scores, candidates), chosen = np.split(both, [len(scores)]), list[int]()
    # One of them passes by chance in about one table of twenty.
    least = -ndtri(0.025 / max(len(scores) * len(candidates), 25))
    while len(chosen) < most and len(scores) and len(candidates):
        z = np.abs(scores @ candidates.T) / np.sqrt(scores**2 @ (candidates**2).T + 1e-6)
        if z.max() < least:
            break
        chosen.append(int(z.max(axis=0).argmax()))
        best = candidates[chosen[-1]] / np.linalg.norm(candidates[chosen[-1]])
        both -= np.outer(both @ best, best)
    return chosen
