"""What a subject with another cause contributes, when one cause is fitted alone."""

from typing import NamedTuple, Self

import numpy as np

from skcr._numerics.core import (
    Matrix,
    Spline,
    basis_matrix,
    dense_basis,
    divide,
    prepend,
    scale_rows,
    standardize,
)
from skcr._numerics.hazards import HazardProblem, ObservationCurve, RiskSets
from skcr._numerics.sieve.likelihood import Intervals
from skcr._numerics.sieve.terms import Term

# Quantiles of each kind in the grid of times, and the spacing of the lattice of x'beta.
_LEVELS, _STEP = 40, 0.1
# Beyond this x'beta, a curve is 0 or 1 whatever the spline.
_FAR = 100.0
# Row a has the powers of u in the a-th of the four cubic B-splines over a cell.
_CUBIC = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


def date_rows(Z: np.ndarray, data: Intervals) -> np.ndarray:
    """Give each row one time at which it leaves, for H: as `Intervals.dated`, without entry.

    With delayed entry H rises quickly, and the midpoint is too late for those at high risk, which
    biases the coefficients. An event is then dated at its mean time within its interval, at a
    constant rate that has the ratios of a rough Cox model for each cause.
    """
    time, width = data.dated(), np.where(data.status > 0, data.upper - data.left, 0)
    if data.entry is None or not data.entry.any() or not width.any():
        return time
    rows = np.flatnonzero(time > data.entry)
    rows = rows[np.argsort(time[rows])]
    design, weight, rate = standardize(Z[rows]), data.weight[rows], np.zeros(len(rows))
    for code in range(1, data.status.max() + 1):
        event = data.status[rows] == code
        sets = RiskSets(time[rows], event, weight, entry=data.entry[rows], efron=True)
        coef = HazardProblem(design, sets).solve(None, 10, 1e-8).found.point.coef
        ratio = np.exp(np.clip(coef @ design[0], -30, 30))
        rate += ratio * sets.events.sum() / (weight * ratio @ (time - data.entry)[rows])
    fall = np.clip(rate * width[rows], 1e-3, 30)
    time[rows] = data.left[rows] + width[rows] * (1 / fall - 1 / np.expm1(fall))
    return time


class FollowUp:
    """How long the `rows` of one censoring group would be followed, on a grid of times.

    Rows leave at the `time` of `date_rows`. Cell g is (grid[g - 1], grid[g]].
    `ratio` [k, g] is H in a later cell g over H in cell k.
    """

    def __init__(
        self,
        rows: np.ndarray,
        time: np.ndarray,
        data: Intervals,
        spline: Spline,
    ) -> None:
        _, upper, status, entry, weight = data
        self.rows = rows = rows[np.argsort(time[rows])]
        self.time, self.status, self.weight = time[rows], status[rows], weight[rows]
        late = None if entry is None or not entry.any() else entry[rows]
        self._curve = ObservationCurve(self.time, self.status == 0, self.weight, late, None, False)
        # As in Fine-Gray, nobody stays on after the group's last follow-up.
        last = np.max(upper[rows], where=self.status > 0, initial=self.time[-1])
        self.grid = self._choose_grid(late, spline.origin, last)
        middle = (prepend(spline.origin, self.grid[:-1]) + self.grid) / 2
        level, self._earlier = self._curve.locate(None, middle)
        self.ratio = np.triu(np.outer(divide(1.0, level), level), 1)

    def _choose_grid(self, entry: np.ndarray | None, origin: float, last: float) -> np.ndarray:
        """Cut time where the events, H, and early on log H, have each moved by equal amounts."""
        changes, level = self._curve.steps()
        event = self.status > 0
        moves = [(self.time[event], self.weight[event]), (changes, np.abs(np.diff(level)))]
        if entry is not None:
            moves.append((changes, divide(np.maximum(np.diff(level), 0), level[1:])))
        # The shift keeps a level from falling exactly between two times.
        shares, cuts = (np.arange(_LEVELS) + 0.6180339887) / _LEVELS, [np.array([last])]
        for times, sizes in moves:
            if len(times):
                cuts.append(times[np.searchsorted(np.cumsum(sizes)[:-1], shares * sizes.sum())])
        grid = np.unique(np.concatenate(cuts))
        return grid[grid > origin]

    def influence(self, derivative: np.ndarray) -> np.ndarray:
        """Turn derivatives in each cell's log H, (c, G), into weighted effects, (rows, c)."""
        influence = np.zeros((len(derivative), len(self.rows)))
        self._curve.add_influence(influence, self._earlier.total(derivative))
        return (influence * self.weight).T


class _State(NamedTuple):
    """log(1 - F) and its two derivatives, `tables` (3, G, R), on the grid and the lattice.

    `place` spreads the rows over those cells, and `slide` is its derivative in x'beta. `slope`
    and `bend` are the rows' weighted derivatives in x'beta.
    """

    tables: np.ndarray
    place: Matrix
    slide: Matrix
    mass: np.ndarray
    slope: np.ndarray
    bend: np.ndarray


class OtherCauseTerm(Term[_State]):
    """A row with another cause at T stays free of this one for as long as it would be followed::

        log(1 - F(T)) + integral from T on of H(t-) / H(T-) d log(1 - F(t))

    H is Fine and Gray's `ObservationCurve`, taken as constant in each cell of `FollowUp`. The
    contribution then depends on a row only through its cell and its x'beta. So it is tabulated on
    a lattice of x'beta, and read off with cubic B-splines, which are within 5e-6 of it and have
    exact derivatives. That costs the same for every link, and nothing is rows x times.
    """

    def at(self, follow_up: FollowUp, time: np.ndarray, spline: Spline, a: float) -> Self:
        self.follow_up, self.a, grid, ratio = follow_up, a, follow_up.grid, follow_up.ratio
        self.cell = np.searchsorted(grid[:-1], time)
        self.basis = dense_basis(spline.knots, grid)
        self.offset = spline.offset(grid)[0]
        # Summation by parts: cell k's contribution is `mix`[k] times log(1 - F) on the grid.
        self.mix = np.eye(len(grid)) + ratio
        self.mix[:, :-1] -= ratio[:, 1:]
        return self

    def _tabulate(self, h: np.ndarray, first: int, size: int) -> np.ndarray:
        """Give the B-spline coefficients of log(1 - F) and its derivatives, (3, G, size)."""
        odds = np.outer(np.exp(h), np.exp(_STEP * np.arange(first - 1, first + size + 1)))
        rate = odds / (1 + self.a * odds)
        hazard = odds if self.a == 0 else np.log1p(self.a * odds) / self.a
        values = np.array([hazard, rate, rate * (1 - self.a * rate)])
        return (values[..., :-2] + values[..., 2:] - 8 * values[..., 1:-1]) / 6

    def evaluate(self, theta: np.ndarray) -> tuple[float, _State | None]:
        linear, h = self.Z @ theta[0, self.q :], self.basis @ theta[0, : self.q] + self.offset
        if not linear.max() < _FAR:
            return -np.inf, None
        u = np.maximum(linear, -_FAR) / _STEP
        node = np.floor(u)
        u -= node
        low = int(node.min())
        size = int(node.max()) - low + 4
        tables = self._tabulate(h, low - 1, size)
        first = (self.cell * size + (node - low)).astype(np.int32)
        powers = np.array([np.ones(len(u)), u, u * u, u * u * u]).T
        place = basis_matrix(first, powers @ _CUBIC.T, tables[0].size)
        slide = basis_matrix(
            first, powers[:, :3] @ (_CUBIC[:, 1:] * [1, 2, 3]).T / _STEP, tables[0].size
        )
        contribution = (self.mix @ tables[0]).ravel()
        curvature = np.diff(contribution, 2) / _STEP**2
        bend = curvature[first] * (1 - u) + curvature[first + 1] * u
        mass = (place.T @ self.weight).reshape(-1, size)
        slope = self.weight * (slide @ contribution)
        return mass.ravel() @ contribution, _State(
            tables, place, slide, mass, slope, self.weight * bend
        )

    def _by_time(self, state: _State, order: int) -> np.ndarray:
        """The derivative of the given order in the baseline at each time of the grid."""
        return np.einsum("gr,gr->g", self.mix.T @ state.mass, state.tables[order])

    def _sliding(self, state: _State, columns: np.ndarray) -> np.ndarray:
        """How `mass` moves as x'beta moves along each of `columns` (rows, c); (G, R, c)."""
        return (state.slide.T @ scale_rows(self.weight, columns)).reshape(*state.mass.shape, -1)

    def add_gradient(self, state: _State, gradient: np.ndarray) -> None:
        gradient[0] += np.append(self._by_time(state, 1) @ self.basis, state.slope @ self.Z)

    def add_information(self, state: _State, half: np.ndarray) -> None:
        block, q = half[0, :, 0], self.q
        block[:q, :q] -= 0.5 * (self.basis.T * self._by_time(state, 2)) @ self.basis
        if self.Z.shape[1]:
            moved = np.tensordot(self.mix.T, self._sliding(state, self.Z), 1)
            block[:q, q:] -= self.basis.T @ np.einsum("grj,gr->gj", moved, state.tables[1])
            block[q:, q:] -= 0.5 * self.Z.T @ scale_rows(state.bend, self.Z)

    def add_moments(self, state: _State, moments: np.ndarray) -> None:
        mass = (state.place.T @ scale_rows(self.weight, self.Z)).reshape(*state.mass.shape, -1)
        by_time = np.einsum("grj,gr->gj", np.tensordot(self.mix.T, mass, 1), state.tables[1])
        moments[0] += np.vstack([self.basis.T @ by_time, self.Z.T * state.slope @ self.Z])

    def _split(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.basis @ matrix[0, : self.q], self.Z @ matrix[0, self.q :]

    def add_scores(self, state: _State, matrix: np.ndarray, result: np.ndarray) -> None:
        baseline, linear = self._split(matrix)
        table = np.tensordot(self.mix, state.tables[1][:, :, None] * baseline[:, None], 1)
        own = state.place @ table.reshape(state.mass.size, -1)
        result[self.rows] += scale_rows(self.weight, own) + scale_rows(state.slope, linear)

    def add_indirect(self, state: _State, matrix: np.ndarray, result: np.ndarray) -> None:
        """Add every row's effect on these scores through H."""
        baseline, linear = self._split(matrix)
        # `level`[k, g] is the score of log(1 - F) at time g, added up over the rows of cell k.
        level = (state.mass @ state.tables[1].T)[:, :, None] * baseline
        level += state.tables[0] @ self._sliding(state, linear)
        pairs = self.follow_up.ratio[:, :, None] * np.diff(level, axis=1, prepend=0.0)
        derivative = pairs.sum(axis=0) - pairs.sum(axis=1)
        result[self.follow_up.rows] += self.follow_up.influence(derivative.T)
