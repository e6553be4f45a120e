"""Effects of the start's columns that change from one bin of time to the next.

The start leaves nothing to gain from a split on such a column alone, nor on time alone. So trees,
which choose one split at a time, find these effects late or never.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from skcr._numerics.boosting.monotone import signed_step
from skcr._numerics.core import divide

_MOST_COLUMNS = 8
# The prior variance of the change over all of follow-up, in the log ratio of a column's extremes.
_CHANGE = 10.0


class Exposed(NamedTuple):
    """Some records: each one's subject and bin, and its weighted events and exposure."""

    subject: np.ndarray
    bin: np.ndarray
    failed: np.ndarray
    exposure: np.ndarray

    def take(self, rows: np.ndarray) -> "Exposed":
        """Keep some of them."""
        return Exposed(*(field[rows] for field in self))

    def factor(self, Z: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """Give each one's factor of the hazard."""
        return np.exp(log_drift(Z, drift)[self.subject, self.bin])


def log_drift(Z: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Give the log factors (n, bins) of a `drift` (1 + p, bins), whose first row is a constant."""
    return np.clip(drift[0] + Z @ drift[1:], -30, 30)


def _trends(Z: np.ndarray, records: Exposed, expected: np.ndarray, n_bins: int) -> np.ndarray:
    """Give each column's score statistic for an effect that moves with the log of the bin."""
    where, shape = (records.bin, records.subject), (n_bins, len(Z))
    d, e = (csr_array((values, where), shape) for values in (records.failed, expected))
    sums = e @ Z
    mean = divide(sums, e.sum(axis=1)[:, None])
    score, information = d @ Z - d.sum(axis=1)[:, None] * mean, e @ Z**2 - sums * mean
    clock = np.log1p(np.arange(n_bins))[:, None]
    clock = clock - divide((clock * information).sum(axis=0), information.sum(axis=0))
    # The 1 keeps a column that hardly varies among those at risk from being picked.
    return (clock * score).sum(axis=0) ** 2 / (1 + (clock**2 * information).sum(axis=0))


def _fit(
    Z: np.ndarray, bins: list[Exposed], start: np.ndarray, fixed: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Fit a constant and the columns Z in each bin, (bins, 1 + p), tied as a random walk.

    Added to the `fixed` coefficients (1 + p,), they keep their `signs`.
    """
    parts = [(np.c_[np.ones(len(own.bin)), Z[own.subject]], own) for own in bins]
    steps, spans = np.diff(np.eye(len(bins)), axis=0), np.r_[0, np.ptp(Z, axis=0)]
    prior = np.kron(steps.T @ steps, np.diag(spans**2 * len(bins) / _CHANGE))
    # A slight ridge keeps a bin or a level without events finite.
    prior += np.diag(np.tile(0.01 * np.maximum(spans, 1) ** 2, len(bins)))
    coef, size = start.copy(), len(spans)
    for _ in range(50):
        gradient, information = -(prior @ coef.ravel()).reshape(coef.shape), prior.copy()
        for j, (A, own) in enumerate(parts):
            expected, block = own.exposure * np.exp(A @ coef[j]), slice(j * size, (j + 1) * size)
            gradient[j] += (own.failed - expected) @ A
            information[block, block] += (A.T * expected) @ A
        step = signed_step(
            information, gradient.ravel(), (fixed + coef).ravel(), np.tile(signs, len(bins))
        ).reshape(coef.shape)
        # Newton's step overshoots where it would move a log hazard by much more than 1.
        reach = max(np.abs(A @ own).max(initial=0) for (A, _), own in zip(parts, step))
        coef += step / max(reach, 1)
        if reach < 0.01:
            break
    return coef


def fit_drift(
    Z: np.ndarray, records: Exposed, n_bins: int, coef: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Pick the columns of Z (n, p) whose effects clearly change, and give their drift.

    It is (1 + p, bins), and all 0 if there are none. With the start's `coef` (p,), each
    bin's effects keep their `signs`.
    """
    # Unequal weights hold less information than their sum, and would let noise be picked.
    worth = records.failed.sum() / max(records.failed @ records.failed, 1e-300)
    records = records._replace(failed=worth * records.failed, exposure=worth * records.exposure)
    p, chosen = Z.shape[1], list[int]()
    drift = np.zeros((1 + p, n_bins))
    bins = [records.take(records.bin == j) for j in range(n_bins)]
    for _ in range(min(p, _MOST_COLUMNS)):
        trends = _trends(Z, records, records.exposure * records.factor(Z, drift), n_bins)
        trends[chosen] = 0
        # By chance, the largest of p is about 2 log p.
        if trends.max() < 9 + 2 * np.log(p):
            break
        chosen.append(int(trends.argmax()))
        rows = np.r_[0, 1 + np.array(chosen)]
        held = np.r_[0, coef[chosen]], np.r_[0, signs[chosen]]
        drift[rows] = _fit(Z[:, chosen], bins, drift[rows].T, *held).T
    return drift
