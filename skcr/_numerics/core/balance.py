"""Standardised differences between two groups."""

import numpy as np


def difference_of_means(means: np.ndarray, variances: np.ndarray) -> float:
    """Give |m1 - m2| / sqrt((v1 + v2) / 2). Groups that differ, yet do not vary, give infinity."""
    gap, spread = abs(means[0] - means[1]), np.sqrt(variances.mean())
    return float(gap / spread) if spread else np.inf if gap else 0.0


def difference_of_shares(shares: np.ndarray) -> float:
    """The same for the shares (2, L) of a factor's levels: their Mahalanobis distance.

    The covariance is the mean of diag(p) - p p' over the two groups . With
    c the sum of (p1 - p2)^2 / (2 (p1 + p2)), the squared distance is 4 c / (1 - c).
    """
    seen = shares[:, shares.any(axis=0) | np.isnan(shares).any(axis=0)]
    apart = np.sum((seen[0] - seen[1]) ** 2 / seen.sum(axis=0)) / 2
    return np.inf if apart > 1 - 1e-12 else float(2 * np.sqrt(apart / (1 - apart)))
