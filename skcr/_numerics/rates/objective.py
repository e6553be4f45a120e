"""What every likelihood of smooth hazards is: a sum over blocks of rows."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol, Self

import numpy as np

from skcr._numerics.core import cholesky
from skcr._numerics.rates.integrals import Functions, Grid, Rate


class Rows(Protocol):
    """A block. It is `hidden` if some times or causes in it are not seen."""

    weight: np.ndarray
    hidden: bool


class Sums(NamedTuple):
    """A block's weighted `value`, and its rows' `scores` (P, rows).

    Where the curvature is asked for, the scores are summed with their weights, and `complete` -
    `missing` is the information.
    """

    value: float
    scores: np.ndarray
    complete: np.ndarray
    missing: np.ndarray


class Likelihood:
    """The weighted log-likelihood; call it with the parameters of all `clocks` in a row.

    They are those of the hazards at the positions `causes`, and each has one of the `grids`.
    """

    def __init__(
        self,
        clocks: Sequence[Functions],
        causes: list[int],
        grids: list[Grid],
        blocks: Sequence[Rows],
    ) -> None:
        self.clocks, self.causes, self.grids, self.blocks = clocks, causes, grids, blocks
        self.bases = [clock.functions(grid.nodes) for clock, grid in zip(clocks, grids)]
        ends = np.cumsum([0, *(len(clock.which) for clock in clocks)]).tolist()
        self.parts = [slice(*own) for own in pairwise(ends)]

    def with_clocks(self, clocks: Sequence[Functions]) -> Self:
        """Give that of the same rows under other hazards."""
        return type(self)(clocks, self.causes, self.grids, self.blocks)

    def rates(self, coef: np.ndarray) -> list[Rate]:
        """Give each hazard at these parameters."""
        return list(map(Rate, self.clocks, self.grids, self.bases, (coef[k] for k in self.parts)))

    def terms(self, coef: np.ndarray, curved: bool) -> Iterator[Sums]:
        """Yield each block's part: with its information if `curved`, and else its rows' scores."""
        raise NotImplementedError

    def scores_times(self, coef: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Multiply the rows' weighted scores (n, P) by a matrix."""
        parts = zip(self.terms(coef, curved=False), self.blocks)
        return np.concatenate([(own.scores * block.weight).T @ matrix for own, block in parts])

    def __call__(self, coef: np.ndarray) -> "RatePoint":
        return RatePoint(self, coef)


class RatePoint:
    """The likelihood at `coef`. `observed` is its information, which may not be positive."""

    def __init__(self, likelihood: Likelihood, coef: np.ndarray) -> None:
        self.likelihood, self.coef, self.value = likelihood, coef, 0.0
        self.gradient, (complete, missing) = (
            np.zeros(len(coef)),
            np.zeros((2, len(coef), len(coef))),
        )
        for own in likelihood.terms(coef, curved=True):
            if not (np.isfinite(own.value) and np.isfinite(own.complete + own.missing).all()):
                self.value = -np.inf
                break
            self.value += own.value
            self.gradient += own.scores
            complete, missing = complete + own.complete, missing + own.missing
        self.observed, self._parts = complete - missing, (complete, missing)
        self.information, self.log_likelihood = self.observed, self.value

    def on(self, free: np.ndarray, prior: np.ndarray | None = None) -> Self:
        """Make the `information` positive for the `free` parameters, as Newton's steps need.

        With the precision of a normal `prior`, all but `log_likelihood` are the posterior's.
        """
        complete, missing = self._parts
        if prior is not None:
            self.value -= float(self.coef @ prior @ self.coef) / 2
            self.gradient -= prior @ self.coef
            self.observed, complete = self.observed + prior, complete + prior
        # Far from the maximum, not knowing the causes can bend the likelihood upwards.
        steps, block = (complete - share * missing for share in (1, 0.9, 0.6)), np.ix_(free, free)
        self.information = next(
            (own for own in steps if cholesky(own[block]) is not None), complete
        )
        return self
