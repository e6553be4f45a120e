"""The likelihood of intervals: the product of A p / B p, for what is seen and for the entry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skcr._numerics.core import run_starts, weighted_gram
from skcr._numerics.intervals.basis import Basis, Steps


class Visits(NamedTuple):
    """Events of `status` in (`left`, `right`], or else censoring at `left`.

    `counts` are the weights, as numbers of rows. `entry` is None if all start at time 0.
    """

    left: np.ndarray
    right: np.ndarray
    status: np.ndarray
    counts: np.ndarray
    entry: np.ndarray | None = None

    def causes(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the position of each cause that has events, and their rows."""
        for code in np.flatnonzero(np.bincount(self.status)[1:]).tolist():
            yield code, np.flatnonzero(self.status == code + 1)

    def ends(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give both ends of the events in `rows`, and their counts."""
        return np.append(self.left[rows], self.right[rows]), np.tile(self.counts[rows], 2)

    def marks(self, rows: np.ndarray, count: int = 100) -> np.ndarray:
        """Give `count` of the later ends of the events in `rows`, at even quantiles."""
        ends, counts = self.ends(rows)
        origin = 0.0 if self.entry is None else self.entry.min()
        later = (ends > origin) | (ends == np.tile(self.right[rows], 2))
        order = np.flatnonzero(later)[np.argsort(ends[later])]
        total = np.cumsum(counts[order])
        levels = (np.arange(count) + 0.5) / count * total[-1] * (1 - 1e-12)
        return ends[order[np.searchsorted(total, levels)]]

    def around(self, rows: np.ndarray) -> np.ndarray:
        """Give up to 100 even quantiles of the visits that date the events in `rows`.

        If all were found at a first visit, so could any other subject's have been at theirs.
        """
        if (self.left[rows] > (0 if self.entry is None else self.entry[rows])).any():
            return self.marks(rows, min(len(rows), 100))
        seen = np.flatnonzero((self.status == 0) | (self.left < self.right))
        last = np.where(self.status == 0, self.left, self.right)
        return self._replace(left=last, right=last).marks(seen, min(len(seen), 100))


def weighted_marks(codes: np.ndarray, count: int, weight: np.ndarray) -> sparse.csr_array:
    """Give the matrix (count, n) that sums rows within their `codes`, times their weights."""
    return sparse.csc_array((weight, codes, np.arange(len(codes) + 1)), (count, len(codes))).tocsr()


class _Gram:
    """Gives A'WA quickly for a sparse A, whose rows have only a few patterns of columns."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.size, pointers = matrix.shape[1], matrix.indptr
        # Sums of random codes tell the patterns apart.
        codes = np.random.default_rng(0).integers(2**58, size=self.size)
        keys = np.diff(np.append(0, np.cumsum(codes[matrix.indices]))[pointers])
        self.order = np.argsort(keys)
        starts = np.append(np.flatnonzero(run_starts(keys[self.order])), len(keys)).tolist()
        own, self.runs, cells = matrix[self.order].sorted_indices(), [], []
        for a, b in pairwise(starts):
            columns = own.indices[own.indptr[a] : own.indptr[a + 1]]
            values = own.data[own.indptr[a] : own.indptr[b]].reshape(b - a, len(columns))
            self.runs.append((slice(a, b), np.ascontiguousarray(values.T)))
            cells.append((columns[:, None] * self.size + columns).ravel())
        self.cells = np.concatenate(cells)

    def __call__(self, weight: np.ndarray) -> np.ndarray:
        weight = weight[self.order]
        sums = [np.dot(values * weight[rows], values.T).ravel() for rows, values in self.runs]
        return np.bincount(self.cells, np.concatenate(sums), self.size**2).reshape(self.size, -1)


class Likelihood:
    """The mean log-likelihood of some `visits`, with a `basis` that has room for each of them."""

    def __init__(self, basis: Basis, visits: Visits) -> None:
        self.basis, self.share = basis, visits.counts / visits.counts.sum()
        self.visits, left, right = visits, visits.left, visits.right
        self.vague = tuple(k for k, own in visits.causes() if (left[own] < right[own]).any())
        rows = [np.flatnonzero(visits.status == 0)]
        parts = [basis.left(left[rows[0]])]
        for cause, own in visits.causes():
            exact, wide = own[left[own] == right[own]], own[left[own] < right[own]]
            rows.append(wide)
            parts.append(basis.left(left[wide], cause) - basis.left(right[wide], cause))
            # Steps come first, and take the times at which they have a point.
            for k, block in enumerate(basis.blocks):
                if block.cause == cause:
                    taken = np.ones(len(exact), dtype=bool)
                    if isinstance(block, Steps):
                        taken = np.isin(left[exact], block.stop)
                    rows.append(exact[taken])
                    parts.append(basis.spread(k, block.at(left[exact[taken]])))
                    exact = exact[~taken]
        place = np.empty(len(left), dtype=np.intp)
        place[np.concatenate(rows)] = np.arange(len(left))
        self.seen = sparse.csr_array(sparse.vstack(parts, format="csr"))[place]
        # One row serves for all who enter together.
        entry, self.cohort = np.array([-1.0]), np.zeros(len(left), dtype=np.intp)
        if visits.entry is not None:
            entry, self.cohort = np.unique(visits.entry, return_inverse=True)
        self.entered, self.entered_share = basis.left(entry), np.bincount(self.cohort, self.share)
        self.matrices = [self.seen, self.entered]
        if len(left) * basis.size < 200_000:
            self.matrices = [own.toarray() for own in self.matrices]

    @cached_property
    def grams(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        """What gives A'WA, for each of the `matrices`."""
        return [
            _Gram(own) if sparse.issparse(own) else partial(weighted_gram, own.T)
            for own in self.matrices
        ]

    def __call__(self, mass: np.ndarray) -> "MassPoint":
        tails = self.basis.tails(mass)
        return MassPoint(self, mass, [own @ tails for own in self.matrices])


@dataclass
class MassPoint:
    """The likelihood at the masses `coef`, with the `chances` of what is seen and of entering.

    It does not depend on their total s, so log s - s is added, which is largest at 1.
    """

    likelihood: Likelihood
    coef: np.ndarray
    chances: list[np.ndarray]

    def __post_init__(self) -> None:
        self.value, total = -np.inf, self.coef.sum()
        if min(own.min() for own in self.chances) > 1e-100:
            up, down = (share @ np.log(chance) for _, share, chance in self._sides())
            self.value = float(up - down + np.log(total) - total)

    def _sides(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        own = self.likelihood
        return zip(own.matrices, (own.share, own.entered_share), self.chances)

    @cached_property
    def slopes(self) -> list[np.ndarray]:
        """The derivatives, in the tail sums, of what is seen and of the entries."""
        return [matrix.T @ (share / chance) for matrix, share, chance in self._sides()]

    @cached_property
    def gradient(self) -> np.ndarray:
        up, down = self.slopes
        return self.likelihood.basis.to_masses(up - down) + 1 / self.coef.sum() - 1

    @cached_property
    def information(self) -> np.ndarray:
        sides = zip(self.likelihood.grams, self._sides())
        up, down = (gram(share / chance**2) for gram, (_, share, chance) in sides)
        turn = self.likelihood.basis.to_masses
        return turn(turn(up - down).T) + 1 / self.coef.sum() ** 2

    def bend(self, step: np.ndarray) -> np.ndarray:
        """Give `information` @ step, without forming the matrix."""
        basis = self.likelihood.basis
        tails = basis.tails(step)
        up, down = (M.T @ (share / chance**2 * (M @ tails)) for M, share, chance in self._sides())
        return basis.to_masses(up - down) + step.sum() / self.coef.sum() ** 2

    def summed_scores(self, summing: sparse.csr_array) -> np.ndarray:
        """Give sums (r, q) of the rows' scores in the masses, with the weights `summing` (r, n)."""
        own, (seen, entered) = self.likelihood, self.chances
        by_cohort = summing @ weighted_marks(own.cohort, len(entered), 1 / entered[own.cohort]).T
        total = (summing * (1 / seen)) @ own.seen - by_cohort @ own.entered
        return own.basis.to_masses(total.toarray().T).T

    def scores_times(self, matrix: np.ndarray) -> np.ndarray:
        """Multiply the rows' scores (n, q) by a matrix, without forming them."""
        tails = self.likelihood.basis.tails(matrix)
        up, down = (M @ tails / chance[:, None] for M, _, chance in self._sides())
        up -= down[self.likelihood.cohort] if len(down) > 1 else down
        return up

    def squared_scores(self, weight: np.ndarray) -> np.ndarray:
        """Give the weighted sum (q, q) of the scores' outer products."""
        own, (seen, entered) = self.likelihood, self.chances
        square = own.grams[0](weight / seen**2)
        square += own.grams[1](np.bincount(own.cohort, weight) / entered**2)
        by_cohort = weighted_marks(own.cohort, len(entered), weight / seen / entered[own.cohort])
        cross = ((by_cohort @ own.seen).T @ own.entered).toarray()
        return own.basis.to_masses(own.basis.to_masses(square - cross - cross.T).T)
