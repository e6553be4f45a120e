"""Cumulative hazards over many windows of time, from the hazard at a few fixed nodes."""

from functools import cached_property
from itertools import pairwise
from typing import Protocol, Self

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from skcr._numerics.rates.clock import log_time

_NODES, _WEIGHTS = legendre.leggauss(6)
# Row k has the k-th power's part in the integral, from -1, of each node's Lagrange polynomial.
_PARTIAL = np.polynomial.polynomial.polyint(
    np.linalg.inv(np.vander(_NODES, increasing=True)), lbnd=-1
)
# So far below the first knot, in log time, even a Weibull hazard of shape 0.03 has no mass left.
DEPTH = 500.0


class Functions(Protocol):
    """What a `Clock` tells of its parameters."""

    @property
    def which(self) -> np.ndarray: ...

    @property
    def bare(self) -> np.ndarray: ...

    def functions(self, u: np.ndarray) -> np.ndarray: ...

    def columns(self, Z: np.ndarray) -> np.ndarray: ...


def widening(width: float, growth: float, length: float) -> np.ndarray:
    """Give the ends of cells that start with a `width`, and grow until they cover a `length`."""
    count = np.ceil(np.log1p(max(length, 0) / width * (growth - 1)) / np.log(growth))
    return width * np.cumsum(growth ** np.arange(count))


class Grid:
    """Gauss's nodes in cells of log time. Within a cell, a hazard is their polynomial.

    With `backward`, integrals count from the last edge. That suits windows that all start late, of
    a hazard that may be huge before them.
    """

    def __init__(self, edges: np.ndarray, backward: bool = False) -> None:
        self.edges, self.backward, half = edges, backward, np.diff(edges)[:, None] / 2
        self.nodes = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        before = np.tri(len(edges), len(half), -1).repeat(len(_NODES), axis=1) - backward
        # It turns values at the nodes into the integrals up to each edge, and the values again.
        self.spread = np.vstack([before * (half * _WEIGHTS).ravel(), np.eye(len(self.nodes))])

    @classmethod
    def around(cls, knots: np.ndarray, first: float, origin: float, last: float) -> Self:
        """Cover the times from `origin` to `last`, finely among the `knots` and after `first`."""
        knots, (first, low, high) = np.unique(knots), log_time(np.array([first, origin, last]))
        width = min(0.4, np.ptp(knots) / 16) or 0.05
        inner = [
            np.linspace(a, b, 1 + int(np.ceil((b - a) / width - 1e-6))) for a, b in pairwise(knots)
        ]
        early = np.append(0, widening(width, 1.15, min(knots[0] - first, 8)))
        early = np.append(early, early[-1] + widening(2 * width, 2, DEPTH))
        late = widening(width, 1.15, high - knots[-1])
        edges = np.concatenate([knots[0] - early, *inner, knots, knots[-1] + late])
        low = max(low, edges.min())
        return cls(np.unique(np.r_[low, edges[(edges > low + 1e-9) & (edges < high - 1e-9)], high]))

    def _upto(self, times: np.ndarray) -> sparse.csr_array:
        edges, u = self.edges, log_time(times)
        begun = (u > edges[0]) | self.backward
        u = np.clip(u[begun], edges[0], edges[-1])
        cell = np.searchsorted(edges[1:-1], u)
        half = np.diff(edges)[cell] / 2
        values = np.ones((len(u), 1 + len(_NODES)))
        values[:, 1:] = np.vander((u - edges[cell]) / half - 1, len(_PARTIAL), True) @ _PARTIAL
        values[:, 1:] *= half[:, None]
        columns = (len(edges) - 1 + len(_NODES) * cell).astype(np.int32)[:, None] + np.arange(
            values.shape[1], dtype=np.int32
        )
        columns[:, 0] = cell
        pointers = np.append(0, np.cumsum(begun) * values.shape[1]).astype(np.int32)
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), pointers), (len(times), len(self.spread))
        )

    def windows(self, start: np.ndarray | None, stop: np.ndarray) -> sparse.csr_array:
        """Give the matrix that, after `spread`, integrates over each window of time."""
        return self._upto(stop) if start is None else self._upto(stop) - self._upto(start)


class Rate:
    """One hazard, with the parameters `theta` of its `clock`, on a `grid`.

    `basis` is the clock's functions at the grid's nodes.
    """

    def __init__(self, clock: Functions, grid: Grid, basis: np.ndarray, theta: np.ndarray) -> None:
        self.clock, self.grid, self.basis, self.theta = clock, grid, basis, theta
        self.which, d = clock.which, len(basis)
        self.bare = clock.bare > 0
        # Rows differ in the integrals of the constant, or a function that has columns, times any.
        self.leading = np.union1d(0, self.which[~self.bare])
        self.products = (basis[self.leading, None] * basis).reshape(-1, basis.shape[1]).T
        self.by_function = (self.which == np.arange(d)[:, None]) * theta

    @cached_property
    def shared(self) -> tuple[np.ndarray, np.ndarray] | None:
        """If all rows' hazards have one shape: that, and what windows turn into its integrals."""
        if self.theta[~self.bare & (self.which > 0)].any():
            return None
        level = np.exp(np.minimum(self.by_function @ self.bare @ self.basis + self.grid.nodes, 200))
        return level, self.grid.spread @ (level[:, None] * self.products)


class Cumulative:
    """The `value` (W,) of a `rate` over some `windows`, whose rows have the terms Z (p, W)."""

    def __init__(self, rate: Rate, windows: sparse.csr_array, Z: np.ndarray) -> None:
        self.rate, self.columns, self._windows = rate, rate.clock.columns(Z), windows
        if rate.shared is not None:
            # A ratio that was merely capped would let a fit gain from the log of an event's hazard.
            linear = rate.by_function[0] @ self.columns
            self._level = np.exp(np.where(np.abs(linear) < 150, linear, np.nan))
            integrals = np.multiply((windows @ rate.shared[1]).T, self._level, order="C")
        else:
            logs = (rate.by_function @ self.columns).T @ rate.basis + rate.grid.nodes
            self._level = np.exp(np.minimum(logs, 200, out=logs), out=logs)
            self._level *= windows @ rate.grid.spread
            integrals = rate.products.T @ self._level.T
        # Those of the hazard x a leading function x any function.
        self._integrals = integrals.reshape(len(rate.leading), len(rate.basis), -1)
        self.value = self._integrals[0, 0]

    def slopes(self) -> np.ndarray:
        """Give the derivatives in the parameters, (P, W)."""
        slopes = self._integrals[0, self.rate.which]
        slopes *= self.columns
        return slopes

    def curvature(self, weight: np.ndarray) -> np.ndarray:
        """Give the weighted sum of the second derivatives, (P, P)."""
        rate, total = self.rate, np.zeros((len(self.columns),) * 2)
        if rate.shared is None:
            at_nodes = weight @ self._level
        else:
            at_nodes = (weight * self._level) @ self._windows @ rate.grid.spread * rate.shared[0]
        bare, basis = np.flatnonzero(rate.bare), rate.basis[rate.which[rate.bare]]
        total[np.ix_(bare, bare)] = basis * at_nodes @ basis.T
        own = (np.flatnonzero(~rate.bare & (rate.which == k)) for k in rate.leading)
        runs = [
            (k, slice(a[0], a[-1] + 1) if len(a) else slice(0)) for k, a in zip(rate.leading, own)
        ]
        for j, (integrals, (_, a)) in enumerate(zip(self._integrals, runs)):
            weighted = self.columns[a] * weight
            total[a, bare] = weighted @ integrals[rate.which[bare]].T
            total[bare, a] = total[a, bare].T
            for k, b in runs[j:]:
                total[a, b] = weighted * integrals[k] @ self.columns[b].T
                total[b, a] = total[a, b].T
        return total
