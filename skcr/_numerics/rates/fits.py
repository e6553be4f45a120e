"""Fitted smooth hazards, and the derivatives of what they predict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import Fit, Stored, blocks, divide
from skcr._numerics.rates.clock import Clock, log_time
from skcr._numerics.rates.curves import Cells, Question
from skcr._numerics.registry import Cohort

_STEP = 1e-6
# A block of rows, and its answers with anything that their limits need, (..., rows, T).
Answers = Iterator[tuple[slice, np.ndarray]]


class Part(NamedTuple):
    """What turns some parameters into one input of a prediction, for a block of rows.

    Those that are not `timed` only multiply it, by the exponential of their `columns` (P, rows).
    """

    values: Callable[[np.ndarray], np.ndarray]
    timed: np.ndarray
    columns: np.ndarray


def _slope(
    read: Callable[[list[np.ndarray]], np.ndarray],
    hazards: list[np.ndarray],
    value: np.ndarray,
    k: int,
    nudged: np.ndarray,
) -> np.ndarray:
    """Give the derivative of an answer's `value`, from the k-th hazard after a small step."""
    return (read([*hazards[:k], nudged, *hazards[k + 1 :]]) - value) / _STEP


@dataclass(frozen=True)
class RateVariance(Stored, stored_as="rate variance"):
    """The `covariance` of all of a fit's `theta`."""

    covariance: np.ndarray


@dataclass(frozen=True)
class RateFit(Fit, stored_as="smooth hazards"):
    """Coefficients (K, p), and each cause's log hazards at its knots, `levels`, for terms `center`.

    Curves start at `origin`, and the data end at `last`. With `excess`, the hazard adds to a life
    table's.
    """

    coef: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    levels: list[np.ndarray]
    clocks: list[Clock]
    origin: float
    last: float
    excess: bool

    follows_events = False

    @property
    def ratio_name(self) -> str:
        return "Excess hazard ratio" if self.excess else "Hazard ratio"

    @property
    def theta(self) -> list[np.ndarray]:
        """Each cause's levels and coefficients, for standardised terms."""
        return [np.append(level, own * self.scale) for level, own in zip(self.levels, self.coef)]

    def coef_covariance(self, whole: np.ndarray) -> np.ndarray:
        """Take the covariance of `coef` from that of `theta`."""
        own = np.flatnonzero(np.concatenate([clock.bare == 0 for clock in self.clocks]))
        scale = np.tile(self.scale, len(self.coef))
        return whole[np.ix_(own, own)] / scale / scale[:, None]

    def tail_moves(self, covariance: np.ndarray) -> np.ndarray:
        """Give independent moves (r, P) of `theta`, each of about one error in one tail's slope."""
        slopes = block_diag(*(clock.tail_slope() for clock in self.clocks))
        slopes = np.pad(slopes, [(0, 0), (0, len(covariance) - slopes.shape[1])])
        errors = np.sqrt(np.maximum(np.einsum("rj,rj->r", slopes @ covariance, slopes), 0))
        slopes = slopes[errors > 1e-6] / errors[errors > 1e-6, None]
        # The symmetric root does not depend on the order of the causes.
        values, vectors = np.linalg.eigh(slopes @ covariance @ slopes.T)
        root = vectors * divide(1.0, np.sqrt(values * (values > 1e-9))) @ vectors.T
        return root @ slopes @ covariance

    def changes(self, times: np.ndarray) -> np.ndarray:
        """Give the functions (m, q) that multiply the last q terms."""
        clock = self.clocks[0]
        return clock.changes(log_time(times))[clock.timing[clock.timing > 0]].T

    @property
    def time_functions(self) -> np.ndarray:
        knots = np.concatenate([clock.knots for clock in self.clocks])
        return self.changes(np.exp(knots))

    def answers(
        self,
        X: np.ndarray,
        question: Question,
        cohort: Cohort | None = None,
        moves: np.ndarray | None = None,
    ) -> Answers:
        """Answer for blocks of rows. A `cohort` of the same rows gives the population's hazard.

        With `moves` (r, P) of `theta`, it gives all that `answer_limits` takes.
        """
        theta, times, slopes = self.theta, question.times, moves is not None
        size = 1 + sum(map(len, theta))
        if question.measure == "hazard":
            for rows in blocks(len(X), len(times) * size, cells=2**22):
                yield rows, self._hazards((X[rows] - self.center) / self.scale, question, slopes)
            return
        cells = self._cells(question)
        read = partial(self._read, cells, question)
        for rows in blocks(
            len(X),
            len(cells.stop) + len(times) * size // 4,
            cells=2**17 if cohort is None else 2**20,
        ):
            Z, other = (X[rows] - self.center) / self.scale, []
            if cohort is not None:
                other = [cohort.take(rows).hazard_within(cells.start, cells.stop)]
            parts = self._parts(cells, Z, question, rows)
            hazards = [part.values(own) for part, own in zip(parts, theta)] + other
            value, found = read(hazards), []
            for k, (values, timed, columns) in enumerate(parts) if slopes else ():
                slope = partial(_slope, read, hazards, value, k)
                whole = slope(hazards[k] * (1 + _STEP))
                found += [
                    slope(values(theta[k] + step)) if own else whole * column[:, None]
                    for own, step, column in zip(timed, _STEP * np.eye(len(columns)), columns)
                ]
            if moves is not None and (late := cells.stop > self.last * (1 + 1e-9)).any():
                ends = [
                    read(self._beyond(parts, hazards, late, step))
                    for step in (*moves, *-moves, *_STEP * moves)
                ]
                found += ends[: 2 * len(moves)]
                found += [(own - value) / _STEP for own in ends[2 * len(moves) :]]
            yield rows, np.array([value, *found])

    def _beyond(
        self, parts: list[Part], hazards: list[np.ndarray], late: np.ndarray, step: np.ndarray
    ) -> list[np.ndarray]:
        """Add a `step` (P,) to `theta`, but only in the `late` windows."""
        steps = np.split(step, np.cumsum(list(map(len, self.theta))))
        every = zip(parts[: len(self.clocks)], self.theta, steps, hazards)
        moved = [np.where(late, part.values(a + b), own) for part, a, b, own in every]
        return moved + hazards[len(moved) :]

    def _cells(self, question: Question) -> Cells:
        return Cells(min(c.knots[0] for c in self.clocks), self.origin, self.last, question.times)

    def _parts(self, cells: Cells, Z: np.ndarray, question: Question, rows: slice) -> list[Part]:
        return [Part(cells.integrator(c, Z), c.which, c.columns(Z.T)) for c in self.clocks]

    def _read(self, cells: Cells, question: Question, hazards: list[np.ndarray]) -> np.ndarray:
        return cells.read(hazards, question)

    def _hazards(self, Z: np.ndarray, question: Question, slopes: bool) -> np.ndarray:
        k, theta = question.cause or 0, self.theta
        clock = self.clocks[k]
        functions, columns = (
            clock.functions(log_time(question.times))[clock.which],
            clock.columns(Z.T),
        )
        value = np.exp(np.minimum(columns.T * theta[k] @ functions, 300)) * (question.times >= 0)
        if not slopes:
            return value[None]
        found, start = np.zeros((sum(map(len, theta)), *value.shape)), sum(map(len, theta[:k]))
        found[start : start + len(columns)] = columns[:, :, None] * functions[:, None] * value
        return np.concatenate([value[None], found])
