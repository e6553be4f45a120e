"""Net survival, by the estimator of Pohar Perme, Stare and Esteve (2012)."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skcr._numerics.core import distinct, divide, is_after, read_step
from skcr._numerics.curves import AtRisk, RiskTable
from skcr._numerics.registry.population import Cohort, Locator, Steps, cumulative_hazards

# The weights are reviewed four times a year.
_REVIEW = 0.25


@dataclass(frozen=True)
class NetSurvival:
    """The `estimate` and its `variance` at some times, and the `most`: its value without deaths.

    At the times `reviewed`, `heaviest` is the largest 1 / (population survival) among those at
    risk, and `share` its part of all their weight.
    """

    estimate: np.ndarray
    variance: np.ndarray
    most: np.ndarray
    reviewed: np.ndarray
    heaviest: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, table: RiskTable, cohort: Cohort, times: np.ndarray) -> Self:
        """Estimate it from the subjects of `table`, who are those of `cohort`.

        A subject weighs W = w / (its population survival since diagnosis). Between exits the sum
        Y of W over those at risk grows at their weighted population hazard. So::

            net survival = product of (Y's growth over each stretch) x (1 - W of the deaths / Y)
            variance     = net survival^2 x sum of (W of a death / Y)^2

        W is exact at entry, exit and the nodes, and straight between them. In small data every
        exit is a node.
        """
        grid, nodes, reviewed = _grids(table, times)
        sums = _Sums.of(table, cohort, grid, nodes)
        before, after = sums.at_risk(AtRisk.of(table))
        lost = np.minimum(divide(sums.deaths, before), 1)
        emptied = (read_step(table.times, table.survivors, grid, 1.0) == 0) & (sums.deaths > 0)
        growth = np.append(1.0, np.where(after[:-1] > 0, divide(before[1:], after[:-1]), 1.0))
        estimate = np.cumprod(growth * (1 - np.where(emptied, 1, lost)))
        variance = estimate**2 * np.cumsum(divide(sums.squares, before**2))
        k = np.searchsorted(nodes, reviewed)
        share = divide(sums.largest[1, k], before[np.searchsorted(grid, reviewed)])
        found = read_step(grid, estimate, times, 1.0), read_step(grid, variance, times)
        return cls(
            *found,
            read_step(grid, np.cumprod(growth), times, 1.0),
            reviewed,
            sums.largest[0, k],
            share,
        )


def _grids(table: RiskTable, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give all times that matter up to the last of `times`, the nodes, and the times of review."""
    end = min(times.max(), table.times[-1])
    grid = distinct(np.r_[0.0, table.times, () if table.entry is None else table.entry])
    grid, reviewed = grid[~is_after(grid, end)], np.arange(1, end // _REVIEW + 1) * _REVIEW
    end = max(end, grid[-1])
    grid = np.union1d(grid, np.clip(times, 0, end))
    fine = grid if len(grid) * len(table.position) <= 2e6 else np.arange(0, end, _REVIEW / 3)
    nodes = np.unique(np.r_[fine, reviewed, end])
    return np.union1d(grid, nodes), nodes, reviewed


class NetScore(NamedTuple):
    """Each group's observed less expected excess deaths, and their covariance.

    Each death's part in the trace of that, at most, is `largest`, at the time `when`.
    """

    score: np.ndarray
    covariance: np.ndarray
    largest: float
    when: float


def net_score(
    table: RiskTable, cohort: Cohort, group: np.ndarray, count: int, end: float
) -> NetScore:
    """Compare `count` groups up to a time, by the test of Graffeo et al. (2016).

    It is the log-rank test with Pohar Perme's weights. A group's excess is its weighted deaths less
    the growth of its weight at risk, which is its weighted population hazard.
    """
    grid, nodes, _ = _grids(table, np.array([end]))
    before, after, deaths, squares = np.zeros((4, count, len(grid)))
    for k in np.unique(group).tolist():
        rows = np.flatnonzero(group == k)
        weight, entry = (None if a is None else a[rows] for a in (table.weight, table.entry))
        own = RiskTable(cohort.time[rows], table.status[rows], 1, weight, entry)
        sums = _Sums.of(own, cohort.take(rows), grid, nodes)
        (before[k], after[k]), deaths[k], squares[k] = (
            sums.at_risk(AtRisk.of(own)),
            sums.deaths,
            sums.squares,
        )
    share, between = (
        divide(own, own.sum(axis=0)) for own in (before, before[:, 1:] + after[:, :-1])
    )
    growth, total = before[:, 1:] - after[:, :-1], squares.sum(axis=0)
    score = deaths.sum(axis=1) - share @ deaths.sum(axis=0)
    score -= growth.sum(axis=1) - between @ growth.sum(axis=0)
    cross = squares @ share.T
    covariance = np.diag(squares.sum(axis=1)) - cross - cross.T + share * total @ share.T
    # Among equal weights, this is one death's square.
    single = divide(squares, deaths) ** 2 * (1 - 2 * share + (share**2).sum(axis=0))
    return NetScore(
        score, covariance, float(single.max()), float(grid[single.max(axis=0).argmax()])
    )


class _Sums:
    """Adds up the weights of blocks of subjects on a `grid` that has all `nodes`, up to `end`."""

    def __init__(self, grid: np.ndarray, nodes: np.ndarray, end: float) -> None:
        self._grid, self._nodes, self._end, self._locate = grid, nodes, end, Locator(grid)
        self._cell_of = Locator(nodes)
        # How the intercept and the slope of Y change at each point of the grid.
        self._changes, self._everybody = np.zeros((2, len(grid))), 0.0
        self.deaths, self.squares = np.zeros((2, len(grid)))
        self.largest = np.zeros((2, len(nodes)))

    @classmethod
    def of(cls, table: RiskTable, cohort: Cohort, grid: np.ndarray, nodes: np.ndarray) -> Self:
        """Add up all subjects of `table`, who are those of `cohort`."""
        sums, n = cls(grid, nodes, nodes[-1]), len(table.position)
        entry = np.zeros(n) if table.entry is None else table.entry
        weight = np.ones(n) if table.weight is None else table.weight
        for steps in replace(cohort, entry=None).steps(nodes[-1]):
            rows = steps.rows
            sums.add(steps, entry[rows], cohort.time[rows], table.status[rows] > 0, weight[rows])
        return sums

    def _add_lines(
        self, start: np.ndarray, stop: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> None:
        slope = divide(last - first, (stop - start) * (stop - start > 1e-9))
        for time, sign in ((start, 1), (stop, -1)):
            at = self._locate(time)
            np.add.at(self._changes[0], at, sign * (first - slope * start))
            np.add.at(self._changes[1], at, sign * slope)

    def add(
        self,
        steps: Steps,
        entry: np.ndarray,
        time: np.ndarray,
        died: np.ndarray,
        weight: np.ndarray,
    ) -> None:
        """Add one block."""
        nodes, n, g = self._nodes, len(time), len(self._nodes)
        died, time = died & (time <= self._end), np.minimum(time, self._end)
        hazard = cumulative_hazards(steps, nodes, n)
        inverse = np.exp(np.minimum(hazard, 300, out=hazard), out=hazard)
        at_exit, present = weight * inverse[-1], np.flatnonzero(entry < time)
        so_far = np.bincount(steps.row, steps.drop * np.minimum(steps.time, entry[steps.row]), n)
        at_entry, exits = weight * np.exp(so_far), self._locate(time[died])
        np.add.at(self.deaths, exits, at_exit[died])
        np.add.at(self.squares, exits, at_exit[died] ** 2)
        self._everybody += weight[entry == 0].sum()

        # A subject has a part of a cell, then whole cells from node `low` to `high`, then a part.
        low, high = (
            self._cell_of(np.minimum(entry, self._end)),
            np.searchsorted(nodes, time, "right") - 1,
        )
        one, several = present[low[present] > high[present]], present[low[present] <= high[present]]
        self._add_lines(entry[one], time[one], at_entry[one], at_exit[one])
        a, b = low[several], high[several]
        self._add_lines(
            entry[several], nodes[a], at_entry[several], weight[several] * inverse[a, several]
        )
        self._add_lines(
            nodes[b], time[several], weight[several] * inverse[b, several], at_exit[several]
        )
        whole = np.zeros((2, g - 1))
        for k in range(g - 1):
            own = weight * ((low <= k) & (high > k))
            whole[:, k] = inverse[k : k + 2] @ own
            if nodes[k + 1] % _REVIEW == 0:
                top = (inverse[k + 1] * (own > 0)).argmax()
                if own[top] and inverse[k + 1, top] > self.largest[0, k + 1]:
                    self.largest[:, k + 1] = inverse[k + 1, top] * np.array([1, own[top]])
        self._add_lines(nodes[:-1], nodes[1:], *whole)

    def at_risk(self, counted: AtRisk) -> tuple[np.ndarray, np.ndarray]:
        """Give Y just before and just after each point of the grid."""
        intercept, slope = np.cumsum(self._changes, axis=1)
        # The counts tell an empty risk set from round-off.
        anyone = (
            np.append(counted.weight, 0)[np.searchsorted(counted.times, self._grid, "right")] > 0
        )
        after = (intercept + slope * self._grid) * anyone
        before = (intercept[:-1] + slope[:-1] * self._grid[1:]) * anyone[:-1]
        return np.append(self._everybody, before), after
