"""The likelihood of smooth hazards, for exact times, intervals and deaths of any cause."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.special import expit, softmax

from skcr._numerics.core import Index
from skcr._numerics.rates.clock import log_time
from skcr._numerics.rates.integrals import Cumulative, Functions, Grid, Rate
from skcr._numerics.rates.objective import Likelihood, Sums

_ROWS = 8192
_NODES, _WEIGHTS = legendre.leggauss(5)


class Histories(NamedTuple):
    """Rows that are event-free from any `entry` to `left`, and then have `status` by `right`.

    With a life table, `population` is its rate at each row's last time.
    """

    entry: np.ndarray | None
    left: np.ndarray
    right: np.ndarray
    status: np.ndarray
    weight: np.ndarray
    population: np.ndarray | None = None

    def take(self, rows: slice) -> "Histories":
        """Select rows."""
        return Histories(*(None if own is None else own[rows] for own in self))  # type: ignore[arg-type]

    @property
    def wide(self) -> np.ndarray:
        """Mark the events in intervals. One too narrow for a difference has a density instead."""
        return (self.status > 0) & (self.right - self.left > 1e-5 * self.left)


class Block:
    """Some rows, with the windows of time that their likelihood needs. Z is (p, rows)."""

    def __init__(self, data: Histories, Z: np.ndarray, grid: Grid, n_causes: int) -> None:
        self.data, self.Z, wide = data, np.ascontiguousarray(Z), data.wide
        self.weight, self.hidden = data.weight, data.population is not None or bool(wide.any())
        self.followed = grid.windows(data.entry, data.left)
        self.dated = [np.flatnonzero((data.status == k + 1) & ~wide) for k in range(n_causes)]
        width = np.where(wide | (data.right == data.left), 1, data.right - data.left)
        self.log_width = np.log(width)
        self.wide = np.flatnonzero(wide)
        left, right = data.left[self.wide], data.right[self.wide]
        self.within = grid.windows(left, right)
        if n_causes > 1:
            # In the cube root of time, a hazard that falls from infinity at 0 is tame.
            low, high = np.cbrt(left)[:, None], np.cbrt(right)[:, None]
            roots = low + (high - low) * (1 + _NODES) / 2
            self.nodes, self.node_logs = 3 * np.log(roots).ravel(), np.log(roots**2 * _WEIGHTS)
            self.to_nodes = grid.windows(None, roots.ravel() ** 3)

    def at_events(self, clock: Functions, cause: int) -> tuple[np.ndarray, np.ndarray]:
        """Give a cause's dated rows, and the slopes (P, m) of the log hazard at their times."""
        rows = self.dated[cause]
        functions = clock.functions(log_time(self.data.right[rows]))
        return rows, functions[clock.which] * clock.columns(self.Z[:, rows])


def cut(data: Histories, Z: np.ndarray, grid: Grid, n_causes: int) -> list[Block]:
    """Cut the rows into blocks whose arrays stay small."""
    size = _ROWS // (4 if n_causes > 1 and data.wide.any() else 1)
    parts = (slice(k, k + size) for k in range(0, Z.shape[1], size))
    return [Block(data.take(rows), Z[:, rows], grid, n_causes) for rows in parts]


class RateLikelihood(Likelihood):
    """That of competing `causes`, which with intervals must be all.

    With S the chance of no event since entry, and h the hazards, a row gives::

        S(left)                                 if it is censored
        S(t) (h_k(t) + the population's rate)   for cause k at an exact time
        (S(left) - S(right)) x cause k's share  for cause k in an interval

    The share is the integral of S h_k over the interval, divided by the sum of those of all causes.
    So the chances add to 1 whatever the error of those integrals, and one cause needs none.
    """

    blocks: list[Block]

    @cached_property
    def _at_events(self) -> list[list[tuple[np.ndarray, np.ndarray]]]:
        return [[b.at_events(*own) for own in zip(self.clocks, self.causes)] for b in self.blocks]

    def terms(self, coef: np.ndarray, curved: bool) -> Iterator[Sums]:
        rates = self.rates(coef)
        for block, at_events in zip(self.blocks, self._at_events):
            with np.errstate(all="ignore"):
                terms = _Terms(block, rates, self.parts, curved)
                terms.add_followed()
                terms.add_dated(at_events)
                if len(block.wide):
                    terms.add_within()
                if len(block.wide) and len(rates) > 1:
                    terms.add_shares()
            yield Sums(terms.value, terms.scores, terms.complete, terms.missing)


class _Terms:
    """Adds up a block's `value`, and its rows' `scores` (P, rows).

    If `curved`, the scores are summed, and `complete` - `missing` is the information.
    """

    def __init__(self, block: Block, rates: list[Rate], parts: list[slice], curved: bool) -> None:
        self.block, self.rates, self.parts, self.curved = block, rates, parts, curved
        self.value, size = 0.0, parts[-1].stop
        self.scores = np.zeros(size if curved else (size, block.Z.shape[1]))
        self.complete, self.missing = np.zeros((2, size, size))

    def _total(
        self, windows: sparse.csr_array, Z: np.ndarray
    ) -> tuple[list[Cumulative], np.ndarray, np.ndarray]:
        """Give each cause's cumulative hazard, their sum, and its slopes."""
        each = [Cumulative(rate, windows, Z) for rate in self.rates]
        total = sum((own.value for own in each[1:]), each[0].value)
        if total.min() < -1e-4:
            # Only a hazard far too steep for its cells gives that.
            self.value = -np.inf
        slopes = [own.slopes() for own in each]
        return each, total, np.vstack(slopes) if len(each) > 1 else slopes[0]

    def _add(
        self, slopes: np.ndarray, rows: Index = slice(None), part: slice = slice(None)
    ) -> None:
        if self.curved:
            self.scores[part] += slopes @ self.block.data.weight[rows]
        else:
            self.scores[part, rows] += slopes

    def _bend(self, each: list[Cumulative], weight: np.ndarray) -> None:
        for own, part in zip(each, self.parts) if self.curved else ():
            self.complete[part, part] += own.curvature(weight)

    def add_followed(self) -> None:
        each, total, slopes = self._total(self.block.followed, self.block.Z)
        self.value -= float(self.block.data.weight @ total)
        self._add(np.negative(slopes, out=slopes))
        self._bend(each, self.block.data.weight)

    def add_dated(self, at_events: list[tuple[np.ndarray, np.ndarray]]) -> None:
        data = self.block.data
        for rate, part, (rows, slopes) in zip(self.rates, self.parts, at_events):
            log, weight = rate.theta @ slopes, data.weight[rows]
            if data.population is not None:
                share = expit(log - (other := np.log(data.population[rows])))
                self.missing[part, part] += slopes * (weight * share * (1 - share)) @ slopes.T
                log, slopes = np.logaddexp(log, other), slopes * share
            self.value += float(weight @ (log + self.block.log_width[rows]))
            self._add(slopes, rows, part)

    def add_within(self) -> None:
        rows = self.block.wide
        each, total, slopes = self._total(self.block.within, self.block.Z[:, rows])
        weight, odds = self.block.data.weight[rows], 1 / np.expm1(total)
        self.value += float(weight @ np.log(-np.expm1(-total)))
        self._add(slopes * odds, rows)
        self._bend(each, -weight * odds)
        self.complete += slopes * (weight * odds * (1 + odds)) @ slopes.T

    def add_shares(self) -> None:
        block, rows, shape = self.block, self.block.wide, self.block.node_logs.shape
        each, total, slopes = self._total(block.to_nodes, block.Z[:, rows.repeat(shape[1])])
        own = [
            rate.clock.functions(block.nodes)[rate.which] * cumulative.columns
            for rate, cumulative in zip(self.rates, each)
        ]
        logs = np.array([rate.theta @ a - total for rate, a in zip(self.rates, own)])
        every = softmax(logs.reshape(-1, *shape) + block.node_logs, axis=(0, 2))
        seen = every * (block.data.status[rows] == 1 + np.arange(len(own))[:, None])[..., None]
        weight, share = block.data.weight[rows], seen.sum(axis=(0, 2))
        self.value += float(weight @ np.log(share))
        seen /= share[:, None]
        change, means = (seen - every) * weight[:, None], np.zeros((2, len(slopes), len(rows)))
        for k, part in enumerate(self.parts):
            slope = -slopes
            slope[part] += own[k]
            for mean, chance in zip(means, (seen[k], every[k])):
                mean += np.einsum("prg,rg->pr", slope.reshape(-1, *shape), chance)
            if self.curved:
                self.complete -= slope * change[k].ravel() @ slope.T
        self._add(means[0] - means[1], rows)
        self._bend(each, change.sum(axis=0).ravel())
        self.complete += means[0] * weight @ means[0].T - means[1] * weight @ means[1].T
