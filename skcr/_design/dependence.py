"""Tell whether one column is a recoding of another, and how unlikely that is by chance."""

import numpy as np
from scipy.special import gammaln

# Beyond this many levels, a column could be matched to anything.
MOST_LEVELS = 30


def _codes(values: np.ndarray) -> np.ndarray:
    """Rank the distinct values; gaps share the last rank."""
    return np.unique(values, return_inverse=True)[1]


def _cells(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the pairs of codes that occur, in order, and their counts."""
    width = second.max() + 1
    cells, counts = np.unique(first * width + second, return_counts=True)
    return cells // width, cells % width, counts


def _surprise(first: np.ndarray, second: np.ndarray, counts: np.ndarray) -> float:
    """Give minus the log of a table's chance among unrelated columns, as in Fisher's test."""
    margins = np.r_[np.bincount(first, counts), np.bincount(second, counts)]
    return gammaln(counts.sum() + 1) + gammaln(counts + 1).sum() - gammaln(margins + 1).sum()


def same_order(column: np.ndarray, target: np.ndarray) -> float:
    """Give the surprise if no two rows are in one order here and the opposite there; else 0.

    A column that only falls counts too. Either may be rounded, and the column may have gaps.
    """
    if not (known := ~np.isnan(column)).any():
        return 0.0
    first, second, counts = _cells(_codes(target[known]), _codes(column[known]))
    falling = second[np.lexsort((-second, first))]
    if (np.diff(second) >= 0).all() or (np.diff(falling) <= 0).all():
        return _surprise(first, second, counts)
    return 0.0


def follows_from(column: np.ndarray, source: np.ndarray) -> float:
    """Give the surprise if rows that agree in `source` always agree in `column`; else 0."""
    first, second, counts = _cells(_codes(source), _codes(column))
    return _surprise(first, second, counts) if len(first) == first[-1] + 1 else 0.0


def decides(column: np.ndarray, target: np.ndarray) -> float:
    """As `follows_from` the other way round, allowing for all ways to assign the levels."""
    levels = _codes(column).max() + 1
    if levels > MOST_LEVELS:
        return 0.0
    return follows_from(target, column) - levels * np.log(len(np.unique(target)))


def may_share_order(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Screen many columns (m, p) at once for `same_order`, by some pairs of rows."""
    order = np.argsort(target)
    low, high = _pairs(len(order))
    apart = target[order[high]] > target[order[low]]
    low, high = columns[order[low[apart]]], columns[order[high[apart]]]
    return (high > low).any(axis=0) != (high < low).any(axis=0)


def may_recode(columns: np.ndarray, status: np.ndarray, event: np.ndarray) -> np.ndarray:
    """Screen columns (m, p) for `follows_from` the `status`, or `decides` the `event`."""
    columns = np.where(np.isnan(columns), np.inf, columns)
    low, high = _pairs(len(status))
    equal = columns[low] == columns[high]
    follows = equal[status[low] == status[high]].all(axis=0) & ~equal.all(axis=0)
    return follows | (equal.any(axis=0) & ~equal[event[low] != event[high]].any(axis=0))


def _pairs(m: int) -> tuple[np.ndarray, np.ndarray]:
    """Pair each position with the next, and with some far ones."""
    steps = {1, max(m // 5, 1), max(m // 3, 1), max(m // 2, 1)}
    low = [np.arange(m - step) for step in steps]
    return np.concatenate(low), np.concatenate([own + step for own, step in zip(low, steps)])
