"""How many clusters an estimate rests on."""

import numpy as np

from skcr._numerics.core.arrays import as_dense, blocks, divide, scale_rows, sum_by

# From so many clusters on, the normal distribution serves, as it does in R.
_MANY = 100


def kish_count(shares: np.ndarray) -> np.ndarray:
    """Count the clusters, along the first axis, as Kish counts weights."""
    return divide(shares.sum(axis=0) ** 2, (shares**2).sum(axis=0))


def clusters_by_term(X: np.ndarray, cluster: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
    """Count the clusters that hold each column's spread; infinite for a constant one."""
    own = np.empty(X.shape[1])
    for part in blocks(len(own), len(cluster), cells=2**23):
        columns = as_dense(X[:, part])
        spread = (columns - np.average(columns, axis=0, weights=weight)) ** 2
        spread = spread if weight is None else scale_rows(weight, spread)
        own[part] = kish_count(sum_by(cluster, spread))
    return np.where(own == 0, np.inf, own)


def cluster_df(
    cluster: np.ndarray | None, weight: np.ndarray | None, X: np.ndarray | None = None
) -> np.ndarray:
    """Give the degrees of freedom of a cluster-robust variance: of a mean, then of each term.

    It varies as one from k clusters does, which gives 1 / (k - 1). With G clusters it is also too
    small by about 2 / G, which widens the limits as much as a further 1 / G does.
    """
    width = 1 if X is None else 1 + X.shape[1]
    if cluster is None or len(sizes := np.bincount(cluster, weight)) >= min(_MANY, len(cluster)):
        return np.full(width, np.inf)
    by_term = () if X is None else np.minimum(clusters_by_term(X, cluster, weight), len(sizes))
    counts = np.append(kish_count(sizes), by_term)
    return _df(counts, len(sizes))


def stratum_df(
    cluster: np.ndarray, stratum: np.ndarray | None, weight: np.ndarray, size: int
) -> np.ndarray:
    """As `cluster_df`, for a mean in each of `size` strata, however many clusters it has.

    They are infinite for a stratum within one cluster.
    """
    keys = cluster * size + (0 if stratum is None else stratum)
    units, unit, rows = np.unique(keys, return_inverse=True, return_counts=True)
    sizes, own = np.bincount(unit, weight), units % size
    count, total, square, members = (
        np.bincount(own, values, size) for values in (None, sizes, sizes**2, rows)
    )
    few = (count > 1) & (count < members)
    return np.where(few, _df(divide(total**2, square), np.maximum(count, 1)), np.inf)


def _df(effective: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    return 1 / (1 / np.maximum(effective - 1, 2) + 1 / count)
