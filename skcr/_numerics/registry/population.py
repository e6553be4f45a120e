"""Each subject's population hazard, a step function of the time since diagnosis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skcr._numerics.core import bin_sum, blocks, prepend, suffix_sum


class MissingRate(LookupError):
    """A subject passes through a cell without a rate. Holds its flat index."""


class Steps(NamedTuple):
    """Subject `row` has the hazard: the sum of its `drop`s at `time`s not yet reached.

    `row` counts from the start of the block `rows`.
    """

    rows: slice
    row: np.ndarray
    time: np.ndarray
    drop: np.ndarray


@dataclass(frozen=True)
class Cohort:
    """Subjects followed for `time` through a table of `rates` (populations, ages, years).

    With `entry`, a subject's hazard counts only from then on.
    """

    time: np.ndarray
    age: np.ndarray
    year: np.ndarray
    population: np.ndarray
    age_cuts: np.ndarray
    year_cuts: np.ndarray
    rates: np.ndarray
    entry: np.ndarray | None = None

    def take(self, rows: np.ndarray | slice) -> "Cohort":
        """Select subjects."""
        return replace(
            self,
            time=self.time[rows],
            age=self.age[rows],
            year=self.year[rows],
            population=self.population[rows],
            entry=None if self.entry is None else self.entry[rows],
        )

    def first_rates(self) -> np.ndarray:
        """Give each subject's hazard as it comes under observation."""
        start = 0.0 if self.entry is None else self.entry
        band = np.searchsorted(self.age_cuts[1:], self.age + start, side="right")
        period = np.searchsorted(self.year_cuts[1:], self.year + start, side="right")
        return self.rates[self.population, band, period]

    def last_rates(self) -> np.ndarray:
        """Give each subject's hazard just before its follow-up ends."""
        at = np.maximum(self.time - 1e-9, 0)
        return replace(self, entry=at).first_rates()

    def expected(self, weight: np.ndarray) -> float:
        """Give the weighted number of deaths that the table expects while they are observed."""
        return float(sum(weight[s.rows][s.row] @ (s.drop * s.time) for s in self.steps()))

    def hazard_within(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Give each subject's hazard over m windows of time, (n, m), whatever its own follow-up."""
        ends, at = np.unique(np.append(start, stop), return_inverse=True)
        sums, own = np.empty((len(ends), len(self.time))), np.full(len(self.time), ends[-1])
        for steps in replace(self, time=own, entry=None).steps():
            sums[:, steps.rows] = cumulative_hazards(
                steps, ends, steps.rows.stop - steps.rows.start
            )
        return np.maximum(sums[at[len(start) :]] - sums[at[: len(start)]], 0).T

    def steps(self, limit: float = np.inf) -> Iterator[Steps]:
        """Follow blocks of subjects from birthday to new year, until `limit`."""
        for rows in blocks(len(self.time), 4):
            own = self.take(rows)
            parts = list(own._walk(limit))
            if own.entry is not None:
                parts += [
                    (row, at, -drop) for row, at, drop in replace(own, time=own.entry)._walk(limit)
                ]
            yield Steps(rows, *map(np.concatenate, zip(*parts)))

    def _walk(self, limit: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        age_ends = np.append(self.age_cuts[1:], np.inf)
        year_ends = np.append(self.year_cuts[1:], np.inf)
        row, end = np.arange(len(self.time)), np.minimum(self.time, limit)
        age, year = self.age, self.year
        band = np.searchsorted(age_ends, age, side="right")
        period = np.searchsorted(year_ends, year, side="right")
        cell = np.ravel_multi_index((self.population, band, period), self.rates.shape)
        rates, now, rate = self.rates.ravel(), np.zeros(len(row)), np.zeros(len(row))
        while True:
            # Round-off must not lead a subject into a cell that it only touches.
            going = now < end - 1e-11
            following = np.where(going, rates[cell], 0.0)
            if np.isnan(following).any():
                raise MissingRate(cell[np.isnan(following)][0])
            if now.any():
                yield row, now, rate - following
            elif not going.any():
                yield row, now, following
            if not going.any():
                return
            if not going.all():
                row, end, age, year, band, period, cell, following = (
                    a[going] for a in (row, end, age, year, band, period, cell, following)
                )
            birthday, new_year = age_ends[band] - age, year_ends[period] - year
            now, rate = np.minimum(np.minimum(birthday, new_year), end), following
            older, later = birthday <= now + 1e-11, new_year <= now + 1e-11
            band, period = band + older, period + later
            cell = cell + older * len(year_ends) + later


class Locator:
    """`np.searchsorted(grid, times)` for many unsorted times in a long grid.

    A table of equal buckets finds most of them in a few memory reads.
    """

    def __init__(self, grid: np.ndarray) -> None:
        self._grid = np.append(grid, np.inf)
        self._scale = 2 * len(grid) / (grid[-1] or 1.0)
        counts = np.bincount((grid * self._scale).astype(np.intp))
        self._first = np.concatenate([[0], np.cumsum(counts)])

    def __call__(self, times: np.ndarray) -> np.ndarray:
        found = self._first.take((times * self._scale).astype(np.intp), mode="clip")
        short = np.flatnonzero(self._grid[found] < times)
        for _ in range(3):
            found[short] += 1
            short = short[self._grid[found[short]] < times[short]]
        found[short] = np.searchsorted(self._grid, times[short])
        return found


class KernelIntegrals:
    """The integrals from 0 of k(s) and s k(s), where k is `kernel` up to each point of `grid`."""

    def __init__(self, grid: np.ndarray, kernel: np.ndarray) -> None:
        starts, self._locate = prepend(0.0, grid[:-1]), Locator(grid)
        self.plain = np.cumsum(kernel * (grid - starts))
        self.timed = np.cumsum(kernel * (grid - starts) * (grid + starts) / 2)
        self._cells = np.column_stack([grid, kernel, self.plain, self.timed])

    def __call__(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        end, slope, plain, timed = self._cells.take(self._locate(times), axis=0).T
        rest = slope * (end - times)
        return plain - rest, timed - rest * (end + times) / 2


def hazard_moments(
    cohort: Cohort, weight: np.ndarray | None, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the summed hazard L(s) of those at risk over each cell of `grid`.

    Cell k is (grid[k - 1], grid[k]], from 0. Returns the integrals of L(s) and s L(s).
    """
    starts, locate = np.concatenate([[0.0], grid[:-1]]), Locator(grid)
    # One row a cell keeps its three sums in one cache line.
    sums = np.zeros((len(grid), 3))
    for rows, row, time, drop in cohort.steps(grid[-1]):
        cell = locate(time)
        drop = drop if weight is None else drop * weight[rows][row]
        into = time - starts[cell]
        for k, values in enumerate((drop, drop * into, drop * into**2 / 2)):
            np.add.at(sums.ravel(), 3 * cell + k, values)
    later, width = np.append(suffix_sum(sums[1:, 0]), 0.0), grid - starts
    plain = sums[:, 1] + later * width
    return plain, sums[:, 2] + later * width**2 / 2 + starts * plain


def cumulative_hazards(steps: Steps, nodes: np.ndarray, n: int) -> np.ndarray:
    """Give the cumulative hazards (g, n) of a block's n subjects, at g rising `nodes`."""
    cell = np.searchsorted(nodes[:-1], steps.time) * n + steps.row
    passed, hazard = (
        accumulate_rows(bin_sum(cell, steps.drop * value, len(nodes) * n).reshape(-1, n))
        for value in (1.0, steps.time)
    )
    # It is the sum of drop x min(its time, the node).
    hazard += np.multiply(passed[-1] - passed, nodes[:, None], out=passed)
    return hazard


def accumulate_rows(cells: np.ndarray) -> np.ndarray:
    """As a cumulative sum down the rows, which NumPy does several times more slowly."""
    for above, row in pairwise(cells):
        row += above
    return cells
