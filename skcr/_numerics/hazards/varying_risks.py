"""Sums over risk sets in which every row's risk changes at every event time.

Row i has the risk exp(design_i . slopes_j - shift_j) in risk set j, and in its tail that times
H(t-) / H(T-).
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from skcr._numerics.core import LowRank, add_to, blocks, gather
from skcr._numerics.hazards.risk_sets import RiskSets


class VaryingRisks(Protocol):
    """The three sums that a likelihood and its influences are made of."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up risk x `values` (c, n) over each risk set, (c, m)."""

    def integrate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add up risk x `values` (c, m) over each row's risk sets, (c, n), and over its tail."""

    def tail_terms(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Add up risk x `values` (c or 1, n) x `factors` (c, m) over each stretch of the tail."""


def varying_risks(
    sets: RiskSets, design: np.ndarray, slopes: np.ndarray, shift: np.ndarray
) -> VaryingRisks:
    """Take the low-rank form where it serves. The first of the `slopes` must be 1 throughout."""
    matrix = LowRank.of(design[:, 0], design[:, 1:], slopes[:, 1:], -shift)
    return Sweep(sets, design, slopes, shift) if matrix is None else Factored(sets, matrix)


def _tail_sizes(sets: RiskSets) -> tuple[int, int]:
    return (0, 0) if sets.tail is None else (len(sets.tail.rows), len(sets.tail.keys))


class Factored:
    """Each term of the low-rank form is a fixed risk times a function of time: linear work."""

    def __init__(self, sets: RiskSets, matrix: LowRank) -> None:
        self.sets, self.matrix = sets, matrix
        small = len(matrix.z) * sum(len(patch.nodes) for patch in matrix.patches) <= 2**24
        self._stored = list(matrix.factors()) if small else None

    def _terms(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for U, columns, P in self._stored or self.matrix.factors():
            for by_row, weights in zip(U, P):
                by_time = np.zeros(len(self.sets.times))
                by_time[columns] = weights
                yield by_row, by_time

    def total(self, values: np.ndarray) -> np.ndarray:
        sets, tail = self.sets, self.sets.tail
        whole = np.zeros((len(values), len(sets.times)))
        staying = values if tail is None else gather(values, tail.rows) * tail.inverse
        for by_row, by_time in self._terms():
            kept = by_row if tail is None else gather(by_row, tail.rows)
            for part in blocks(*values.shape):
                sums = sets.windows.total(values[part] * by_row)
                if tail is not None:
                    sums += tail.by_risk_set(tail.total(staying[part] * kept))
                whole[part] += sums * by_time
        return whole

    def tail_terms(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        tail = self.sets.tail
        assert tail is not None
        staying = gather(values, tail.rows) * tail.inverse
        terms = np.zeros((len(factors), len(tail.keys)))
        for by_row, by_time in self._terms():
            sums = tail.total(staying * gather(by_row, tail.rows))
            terms += sums * tail.by_stretch(factors * by_time)
        return terms

    def integrate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sets, tail = self.sets, self.sets.tail
        whole = np.zeros((len(values), len(sets.weight)))
        kept = np.zeros((len(values), _tail_sizes(sets)[0]))
        for by_row, by_time in self._terms():
            staying = by_row if tail is None else gather(by_row, tail.rows) * tail.inverse
            for part in blocks(*whole.shape):
                own = values[part] * by_time
                whole[part] += sets.windows.integrate(own) * by_row
                if tail is not None:
                    kept[part] += tail.integrate(own) * staying
        if tail is not None:
            add_to(whole, tail.rows, kept)
        return whole, kept


class _Piece(NamedTuple):
    """Risks (some risk sets, some rows), zero where a row is not in a risk set.

    For competing events kept on, `kept` is their positions in the tail and `stretches`
    the stretch of each risk set.
    """

    part: slice
    rows: np.ndarray
    risk: np.ndarray
    kept: np.ndarray | None = None
    stretches: np.ndarray | None = None


class Sweep:
    """Every risk by itself: the work is rows x event times, in blocks to keep the memory linear."""

    def __init__(
        self, sets: RiskSets, design: np.ndarray, slopes: np.ndarray, shift: np.ndarray
    ) -> None:
        self.sets, self.design, self.slopes, self.shift = sets, design, slopes, shift
        self._stored = list(self._pieces()) if len(design) * len(slopes) <= 2**20 else None

    def _risk_of(
        self, part: slice, rows: np.ndarray, start: np.ndarray, stop: np.ndarray
    ) -> np.ndarray:
        risk = self.slopes[part] @ self.design[rows].T
        risk -= self.shift[part, None]
        np.exp(risk, out=risk)
        edge = np.flatnonzero((start > part.start) | (stop < part.stop))
        slots = np.arange(part.start, part.stop)[:, None]
        risk[:, edge] *= (slots >= start[edge]) & (slots < stop[edge])
        return risk

    def _pieces(self) -> Iterable[_Piece]:
        sets = self.sets
        m, start, tail = len(sets.times), sets.start, sets.tail
        for part in blocks(m, min(len(start), 2**16), cells=2**20):
            rows = np.flatnonzero((start < part.stop) & (sets.stop > part.start))
            yield _Piece(part, rows, self._risk_of(part, rows, start[rows], sets.stop[rows]))
            if tail is None or not len(tail.keys):
                continue
            active = np.flatnonzero((tail.start < part.stop) & (tail.stop > part.start))
            groups = active * 0 if tail.group is None else tail.group[active]
            for group in np.unique(groups):
                kept = active[groups == group]
                wanted = group * m + np.arange(part.start, part.stop)
                stretches = np.maximum(np.searchsorted(tail.keys, wanted, "right") - 1, 0)
                rows = tail.rows[kept]
                risk = self._risk_of(part, rows, tail.start[kept], tail.stop[kept])
                risk *= tail.level[stretches, None]
                risk *= tail.inverse[kept]
                yield _Piece(part, rows, risk, kept, stretches)

    def total(self, values: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(values), len(self.sets.times)))
        for part, rows, risk, *_ in self._stored or self._pieces():
            whole[:, part] += gather(values, rows) @ risk.T
        return whole

    def tail_terms(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        terms = np.zeros((len(factors), _tail_sizes(self.sets)[1]))
        for part, rows, risk, _, stretches in self._stored or self._pieces():
            if stretches is not None:
                sums = gather(values, rows) @ risk.T * factors[:, part]
                np.add.at(terms.T, stretches, sums.T)
        return terms

    def integrate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = np.zeros((len(values), len(self.sets.weight)))
        kept = np.zeros((len(values), _tail_sizes(self.sets)[0]))
        for part, rows, risk, positions, _ in self._stored or self._pieces():
            sums = values[:, part] @ risk
            add_to(whole, rows, sums)
            if positions is not None:
                add_to(kept, positions, sums)
        return whole, kept
