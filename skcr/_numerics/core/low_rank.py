"""The matrix exp(z_i . s_j) of n rows by m columns, as a short sum of outer products.

A few of its columns span the others to round-off. They are found on a sample of the matrix,
by elimination with full pivoting (cross approximation; Bebendorf, 2000).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from skcr._numerics.core.arrays import blocks, split_rows

# Within a patch a row's log varies by at most this, so its small entries are accurate too.
_SPREAD = 8.0
# Elimination stops at the first share of a row's largest entry; each entry must pass the second.
_CUT, _ACCURACY = 1e-14, 2e-10
_MOST_OUTLIERS = 32
# Beyond this, exp(x) times any hazard saturates every probability.
_LARGEST_EXPONENT = 300.0


def capped_exp(values: np.ndarray) -> np.ndarray:
    """Exponentiate without overflow."""
    return np.exp(np.minimum(values, _LARGEST_EXPONENT))


class _Patch(NamedTuple):
    """Some `columns` (g,), as sums of the columns at `nodes` (r, q) with `weights` (r, g)."""

    columns: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class LowRank:
    """exp(row_log_i + z_i . s_j + column_log_j), for z (n, q) and s (m, q).

    The `outliers` are rows that would raise the rank, and get a term each.
    """

    row_log: np.ndarray
    z: np.ndarray
    s: np.ndarray
    column_log: np.ndarray
    outliers: np.ndarray
    patches: list[_Patch]

    @classmethod
    def of(
        cls, row_log: np.ndarray, z: np.ndarray, s: np.ndarray, column_log: np.ndarray
    ) -> Self | None:
        """Factor the matrix. None means that working on it directly is faster, or safer."""
        if len(z) * len(s) <= 2**20 or min(len(z), len(s)) <= 2 * _MOST_OUTLIERS:
            return None
        outliers = _outliers(z, s)
        usual = np.delete(z, outliers, axis=0)
        middle = (usual.min(axis=0) + usual.max(axis=0)) / 2
        # A term costs about as much as five rows or columns of the matrix itself.
        patches = _patches(usual - middle, s, min(len(z), len(s)) // 5 - len(outliers))
        if patches is None:
            return None
        return cls(row_log, z - middle, s, column_log + s @ middle, outliers, patches)

    def factors(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield U (r, n), some columns (g,) and P (r, g). Each U'P adds to those columns."""
        n, every = len(self.z), np.arange(len(self.s))
        for columns, nodes, weights in self.patches:
            top = self.column_log[columns].max()
            scale = np.exp(self.column_log[columns] - top)
            for part in blocks(len(nodes), n, cells=2**22):
                U = capped_exp(np.dot(nodes[part], self.z.T) + (self.row_log + top))
                U[:, self.outliers] = 0.0
                yield U, columns, weights[part] * scale
        for i in self.outliers:
            own = capped_exp(self.row_log[i] + self.s @ self.z[i] + self.column_log)
            yield np.eye(1, n, i), every, own[None]


def _some(length: int, count: int) -> np.ndarray:
    return np.linspace(0, length - 1, min(count, length)).astype(np.intp)


def _directions(points: np.ndarray) -> np.ndarray:
    """Give the axes, and with several of them, a few ways in which the points vary."""
    q = points.shape[1]
    return np.vstack([np.eye(q), points[_some(len(points), 8 * (q > 1))] - points.mean(axis=0)])


def _outliers(z: np.ndarray, s: np.ndarray) -> np.ndarray:
    some = s[np.r_[s.argmin(axis=0), s.argmax(axis=0), _some(len(s), 8 * (s.shape[1] > 1))]]
    reach = np.ptp(np.dot(some, (z - np.median(z[_some(len(z), 101)], axis=0)).T), axis=0)
    usual = np.partition(reach, -_MOST_OUTLIERS)[-_MOST_OUTLIERS]
    return np.flatnonzero(reach > max(_SPREAD, 2 * usual))


def _cover(points: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose points that fill the range in each direction. Also gives those at its ends."""
    inner, ends, bins = [_some(len(points), 40)], [], max(64 // len(directions), 12)
    for direction in directions:
        along = np.dot(points, direction)
        low, high = along.argmin(), along.argmax()
        cell = (along - along[low]) / (along[high] - along[low] or 1.0) * bins
        inner.append(np.full(bins + 1, low))
        inner[-1][cell.astype(np.intp)] = np.arange(len(points))
        ends += [low, high]
    return np.unique(np.concatenate([*inner, ends])), np.unique(ends)


def _patches(z: np.ndarray, s: np.ndarray, most: int) -> list[_Patch] | None:
    """Halve the columns until each part varies little; None if that takes over `most` terms."""
    rows, ends = _cover(z, _directions(s))
    waiting, patches = [np.arange(len(s))], []
    while waiting:
        columns = waiting.pop()
        logs = np.dot(z[ends], s[columns].T)
        spread = np.ptp(logs, axis=1)
        if not np.isfinite(spread).all():
            return None
        if spread.max() > _SPREAD:
            widest, count = logs[spread.argmax()], min(np.ceil(spread.max() / _SPREAD), 4)
            cell = np.minimum((widest - widest.min()) / spread.max() * count, count - 1)
            waiting += [columns[own] for own in split_rows(cell.astype(np.intp))]
            waiting = [own for own in waiting if len(own)]
            continue
        found = _skeleton(z, s[columns], rows)
        if found is None or (most := most - len(found[0])) < 0:
            return None
        patches.append(_Patch(columns, *found))
    return patches


def _skeleton(
    z: np.ndarray, s: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Give the nodes and weights of a patch, once they hold for every row and every column."""
    moves = s - s.mean(axis=0)
    if not np.ptp(s, axis=0).any():
        return s[:1], np.ones((1, len(s)))
    columns = _cover(moves, _directions(z[rows]))[0]
    for _ in range(4):
        logs = np.dot(z[rows], moves[columns].T)
        top = logs.max(axis=1, keepdims=True)
        i, j = _pivots(np.exp(logs - top))
        nodes, across = columns[j], np.exp(np.dot(z[rows[i]], moves.T) - top[i])
        weights = np.linalg.solve(across[:, nodes], across)
        bad_columns = _worst(z[_probes(rows, i)], moves, moves[nodes], weights, axis=0)
        probes = _probes(columns, j)
        bad_rows = _worst(z, moves[probes], moves[nodes], weights[:, probes], axis=1)
        if not len(bad_rows) + len(bad_columns):
            return s[nodes], weights
        rows, columns = np.union1d(rows, bad_rows), np.union1d(columns, bad_columns)
    return None


def _pivots(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows and columns that span a matrix of entries up to 1, which is used up."""
    chosen = []
    for _ in range(min(matrix.shape)):
        i, j = divmod(int(np.abs(matrix).argmax()), matrix.shape[1])
        if abs(matrix[i, j]) < _CUT:
            break
        matrix -= np.outer(matrix[:, j], matrix[i] / matrix[i, j])
        chosen.append((i, j))
    return np.transpose(chosen)[0], np.transpose(chosen)[1]


def _probes(sample: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """Choose a few to check with. A pivot is right by construction, so it is the last resort."""
    others = np.delete(sample, pivots)
    return np.r_[others[_some(len(others), 6)], sample[pivots[-2:]]]


def _worst(
    z: np.ndarray, s: np.ndarray, nodes: np.ndarray, weights: np.ndarray, axis: int
) -> np.ndarray:
    """List the worst of the columns (`axis` 0) or rows (1) that are not accurate enough."""
    errors = []
    for part in blocks(len(z), len(nodes)):
        guess = weights.T @ capped_exp(np.dot(nodes, z[part].T))
        errors.append(np.abs(guess * capped_exp(-np.dot(s, z[part].T)) - 1).max(axis=1 - axis))
    error = np.concatenate(errors) if axis else np.max(errors, axis=0)
    bad = np.flatnonzero(~(error <= _ACCURACY))
    return bad[np.argsort(-error[bad])][np.unique(np.r_[_some(len(bad), 40), : min(len(bad), 20)])]
