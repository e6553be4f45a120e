"""Curves that are linear in some masses p, which are not negative and add to 1.

Each block of masses belongs to one cause, and a last mass stands for "no event yet". The matrices
act on each block's tail sums, in which a row has only a few entries.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skcr._numerics.core import (
    Stored,
    count_before,
    count_through,
    divide,
    slope_basis,
    spline_basis,
    suffix_sum,
)

# The first column (n,) of each row's run of entries, and their values (n, width).
Band = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Steps(Stored, stored_as="steps of mass"):
    """Masses on disjoint intervals (`start`, `stop`], or points. Each is spread evenly."""

    cause: int
    start: np.ndarray
    stop: np.ndarray

    @property
    def size(self) -> int:
        return len(self.stop)

    @property
    def breaks(self) -> np.ndarray:
        """Where the curve changes its form."""
        return np.append(self.start, self.stop)

    def left(self, times: np.ndarray) -> Band:
        """Give the mass that is left after each time."""
        first = count_through(self.stop, times)
        own = np.minimum(first, self.size - 1)
        start, stop = self.start[own], self.stop[own]
        passed = divide(np.clip(times, start, stop) - start, stop - start)
        return first, np.column_stack([1 - passed, passed])

    def at(self, times: np.ndarray) -> Band:
        """Give the mass at each time, which must be one of the points."""
        return count_before(self.stop, times), np.tile([1.0, -1.0], (len(times), 1))


@dataclass(frozen=True)
class Rises(Stored, stored_as="rising splines"):
    """Masses on cubic splines that rise from 0 to 1. Their tail sums multiply B-splines."""

    cause: int
    knots: np.ndarray

    @property
    def size(self) -> int:
        return len(self.knots) - 5

    @property
    def breaks(self) -> np.ndarray:
        """Where the curve changes its form."""
        return self.knots

    def left(self, times: np.ndarray) -> Band:
        """Give the mass that is left after each time."""
        return spline_basis(self.knots, times)

    def at(self, times: np.ndarray) -> Band:
        """Give the density at each time, per length of the spline."""
        first, values = slope_basis(self.knots, times)
        return first, values * (self.knots[0] - self.knots[-1])


@dataclass(frozen=True)
class Basis(Stored, stored_as="basis of masses"):
    """All `blocks`, none of which is empty."""

    blocks: list[Steps | Rises]

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks) + 1

    @property
    def parts(self) -> list[slice]:
        """Where each block's masses are, and then the last one."""
        ends = np.cumsum([0, *(block.size for block in self.blocks), 1]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def tails(self, mass: np.ndarray) -> np.ndarray:
        """Sum each mass with the later ones of its block, along the first axis."""
        return np.concatenate([suffix_sum(mass[part]) for part in self.parts])

    def to_masses(self, slope: np.ndarray) -> np.ndarray:
        """Turn a derivative in the tail sums into one in the masses, along the first axis."""
        return np.concatenate([np.cumsum(slope[part], axis=0) for part in self.parts])

    def spread(self, k: int, band: Band) -> sparse.csr_array:
        """Place a band of the k-th block among all columns. Past its end the tail sums are 0."""
        (first, values), part = band, self.parts[k]
        columns = (part.start + first).astype(np.int32)[:, None] + np.arange(
            values.shape[1], dtype=np.int32
        )
        kept = (columns < part.stop) & (values != 0)
        pointers = np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.int32)
        return sparse.csr_array((values[kept], columns[kept], pointers), (len(first), self.size))

    def left(self, times: np.ndarray, cause: int | None = None) -> sparse.csr_array:
        """Give the mass of a cause that is left after each time. None is the survival."""
        ones = np.full((len(times), 1), float(cause is None))
        total = self.spread(-1, (np.zeros(len(times)), ones))
        for k, block in enumerate(self.blocks):
            if cause in (None, block.cause):
                total = total + self.spread(k, block.left(times))
        return total

    def risen(self, times: np.ndarray, cause: int | None) -> sparse.csr_array:
        """Give the cumulative incidence of a cause. None is any event."""
        return self.left(np.full(len(times), -1.0), cause) - self.left(times, cause)

    def readings(self, times: np.ndarray, cause: int | None, area: bool = False) -> np.ndarray:
        """Give c (q, T), with c'p the curve or the `area` under it. None is any event."""
        if area:
            rules = map(self.quadrature, times)
            return np.column_stack([self.readings(nodes, cause) @ own for nodes, own in rules])
        return self.to_masses(self.risen(times, cause).toarray().T)

    def quadrature(self, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        """Give times and weights that integrate the curves up to `horizon` exactly."""
        breaks = np.concatenate([[0, horizon], *(block.breaks for block in self.blocks)])
        edges = np.unique(np.minimum(breaks, horizon))
        half = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))
        return nodes.ravel(), half.repeat(2)
