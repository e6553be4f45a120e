"""The constraints of the sieve model: curves rise, and add to at most 1."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from skcr._numerics.core import inverse_link

# The first spline coefficient can drift to minus infinity, and the last to plus.
GAMMA_LIMIT = 30.0


def monotone(q: int, p: int, links: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Give A and b that keep each gamma non-decreasing and within its limits."""
    one = np.zeros((q + 1, q + p))
    one[:, :q] = np.eye(q + 1, q) - np.eye(q + 1, q, k=-1)
    offset = np.zeros((len(links), q + 1))
    offset[:, 0], offset[:, -1] = GAMMA_LIMIT, GAMMA_LIMIT * (1 + np.array(links))
    return np.kron(np.eye(len(links)), one), offset.ravel()


class Bounds:
    """Linear constraints A theta + b >= 0, and then the bound on the total of each row.

    `rows` is (1 + p, n): a 1 for each cause's last gamma, and the covariates. A row's
    bound is log(1 - its largest F) - log(the sum of the others) >= 0. That is far
    straighter than 1 - the total, against which a solver jams where one F is near 1.
    """

    def __init__(
        self,
        coef: np.ndarray,
        linear: tuple[np.ndarray, np.ndarray],
        links: Sequence[float],
        rows: np.ndarray | None,
    ) -> None:
        self._A, self._rows, self._n_causes = linear[0], rows, len(links)
        self.value = self._A @ coef + linear[1]
        if rows is None:
            return
        curves = [inverse_link(h, a) for h, a in zip(self._tails(coef) @ rows, links)]
        F, S, rate, bend = (
            np.array(part) for part in zip(*((c.value, c.survival, c.rate, c.bend) for c in curves))
        )
        # Of causes that tie for the largest, take the first.
        self._minor, taken = F.max(axis=0) > F, np.zeros(F.shape[1], dtype=bool)
        for minor in self._minor:
            minor |= taken
            taken |= ~minor
        others = np.maximum((F * self._minor).sum(axis=0), 1e-300)
        left = np.maximum(S.min(axis=0), 1e-305)
        self.value = np.concatenate([self.value, np.log(left / others)])
        # Minus the derivative of the bound in each cause's predictor, and that of its log.
        self._slopes = np.where(self._minor, S * rate * self._minor / others, rate)
        self._bends = np.where(self._minor, bend, bend + rate)

    def _tails(self, vector: np.ndarray) -> np.ndarray:
        assert self._rows is not None
        return vector.reshape(self._n_causes, -1)[:, -len(self._rows) :]

    def times(self, step: np.ndarray) -> np.ndarray:
        if self._rows is None:
            return self._A @ step
        change = (self._slopes * (self._tails(step) @ self._rows)).sum(axis=0)
        return np.concatenate([self._A @ step, -change])

    def transposed_times(self, vector: np.ndarray) -> np.ndarray:
        result = vector[: len(self._A)] @ self._A
        if self._rows is not None:
            self._tails(result)[:] -= (self._slopes * vector[len(self._A) :]) @ self._rows.T
        return result

    def curvature(self, multiplier: np.ndarray) -> np.ndarray:
        m, ratio = len(self._A), multiplier / self.value
        result = (self._A.T * ratio[:m]) @ self._A
        if self._rows is None:
            return result
        K, tail = self._n_causes, slice(-len(self._rows), None)
        parts = result.reshape(K, -1, K, len(result) // K)
        for j, k in combinations_with_replacement(range(K), 2):
            w = (ratio[m:] - multiplier[m:] * (self._minor[j] & self._minor[k])) * self._slopes[k]
            if j == k:
                w += multiplier[m:] * self._bends[j]
            block = (self._rows * (w * self._slopes[j])) @ self._rows.T
            parts[j, tail, k, tail] += block
            if j != k:
                parts[k, tail, j, tail] += block
        return result
