"""A column's observed values, as a few bins."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from skcr._numerics.core import Stored

MOST_BINS = 30


@dataclass(frozen=True)
class Scale(Stored, stored_as="scale"):
    """G bins, each with an observed value as its `centre`, and the `share` of the rows in it.

    `features` (f, G) are standardised functions of the bin: for a number, up to three of its value,
    its normal score and that squared; for a `nominal` column, a mark of each level but one.
    """

    centres: np.ndarray
    shares: np.ndarray
    features: np.ndarray
    nominal: bool

    @classmethod
    def of(cls, values: np.ndarray, levels: bool, nominal: bool) -> tuple[Self, np.ndarray]:
        """Bin the values, or make each of the `levels` a bin. Also gives each bin's least value.

        The bins are of equal width in the normal score, and so finest where rows are few.
        """
        distinct, counts = np.unique(values, return_counts=True)
        score = ndtri((np.cumsum(counts) - counts / 2) / len(values))
        bins = np.arange(len(distinct))
        if not levels and len(distinct) > MOST_BINS // 2:
            end = min(-ndtri(min(2 / len(values), 0.2)), 3.2)
            count = int(np.clip(np.sqrt(2 * len(values)), 8, MOST_BINS))
            place = np.searchsorted(np.linspace(-end, end, count - 1), score)
            bins = np.unique(place, return_inverse=True)[1]
        size, first = np.bincount(bins, counts), np.unique(bins, return_index=True)[1]
        centres = distinct[np.searchsorted(np.cumsum(counts), np.cumsum(size) - size / 2)]
        shares, score = size / len(values), np.bincount(bins, counts * score) / size
        if nominal:
            marks = np.delete(np.eye(len(size)), size.argmax(), axis=0)
            features = np.reshape([_standardised(own, shares) for own in marks], (-1, len(size)))
        else:
            features = _features(centres, score, shares)
        return cls(centres, shares, features, nominal), distinct[first]

    def read(self, values: np.ndarray) -> np.ndarray:
        """Give the features (f, n) of any values. Beyond the outer centres they are level."""
        found = [np.interp(values, self.centres, own) for own in self.features]
        return np.reshape(found, (-1, len(values)))


def beyond_range(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Give each NaN among the `values` (n,) its chance to lie outside the rest; the rest have 0.

    The result is (2, n), from regressions of the values and of their normal scores on the `others`
    (p, n). Neither counts at an end where it would put observed values outside too, as at a floor.
    """
    missing, chance = np.isnan(values), np.zeros((2, len(values)))
    seen = np.flatnonzero(~missing)
    distinct, rank, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    if len(seen) < 5 * (len(others) + 1) or len(counts) <= MOST_BINS // 2:
        return chance
    some = slice(None, None, 1 + len(seen) // 20_000)
    Z = np.vstack([np.ones(len(seen[some])), others[:, seen[some]]])
    normal = ndtri((np.cumsum(counts) - counts / 2) / len(seen))
    for k, scores in enumerate([_standardised(distinct, counts / len(seen)), normal]):
        coef = np.linalg.lstsq(Z @ Z.T, Z @ (own := scores[rank[some]]), rcond=1e-9)[0]
        spread = np.sqrt(((own - coef @ Z) ** 2).sum() / (len(own) - len(Z))) + 1e-9
        mean = coef[0] + coef[1:] @ others
        beyond = ndtr(np.array([scores[0] - mean, mean - scores[-1]]) / spread)
        fits = (beyond[:, seen].sum(axis=1) <= 3) & (counts[[0, -1]] <= max(3, len(seen) / 100))
        chance[k] = fits @ beyond * missing
    return chance


def _standardised(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    values = values - shares @ values
    values = values / (np.abs(values).max() or 1.0)
    return values / (np.sqrt(shares @ values**2) or 1.0)


def _features(centres: np.ndarray, score: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Keep of each function what the earlier ones do not explain, unless that is very little."""
    plain, normal, square = (_standardised(own, shares) for own in (centres, score, score**2))
    # The normal score of a skewed column is about its logarithm.
    order = [plain, normal] if shares @ (plain * normal) > 0.97 else [normal, plain]
    kept = np.empty((0, len(centres)))
    for own in (*order, square):
        if shares @ (rest := own - kept.T @ (kept @ (shares * own))) ** 2 > 0.015:
            kept = np.vstack([kept, _standardised(rest, shares)])
    return kept
