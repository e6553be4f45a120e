"""Fitted smooth hazards, and the derivatives of what they predict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import Fit, Stored, blocks, divide
from skcr._numerics.rates.clock import Clock, log_time
from skcr._numerics.rates.curves import Cells, Question
from skcr._numerics.registry import Cohort

_STEP = 1e-6
# A block of rows, and its answers with any derivatives, (1 or 1 + P, rows, T).
Answers = Iterator[tuple[slice, np.ndarray]]


def _slope(
    cells: Cells,
    question: Question,
    hazards: list[np.ndarray],
    value: np.ndarray,
    k: int,
    nudged: np.ndarray,
) -> np.ndarray:
    """Give the derivative of an answer's `value`, from the k-th hazard after a small step."""
    return (cells.read([*hazards[:k], nudged, *hazards[k + 1 :]], question) - value) / _STEP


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
        own = np.concatenate([clock.bare == 0 for clock in self.clocks])
        scale = np.tile(self.scale, len(self.coef))
        return whole[np.ix_(own, own)] / scale / scale[:, None]

    def tail_moves(self, covariance: np.ndarray) -> np.ndarray:
        """Give independent moves (r, P) of `theta`, each of about one error in one tail's slope."""
        slopes = block_diag(*(clock.tail_slope() for clock in self.clocks))
        errors = np.sqrt(np.maximum(np.einsum("rj,rj->r", slopes @ covariance, slopes), 0))
        slopes = slopes[errors > 1e-6] / errors[errors > 1e-6, None]
        # The symmetric root does not depend on the order of the causes.
        values, vectors = np.linalg.eigh(slopes @ covariance @ slopes.T)
        root = vectors * divide(1.0, np.sqrt(values * (values > 1e-9))) @ vectors.T
        return root @ slopes @ covariance

    def moved(self, step: np.ndarray) -> "RateFit":
        """Add a `step` (P,) to `theta`."""
        parts = np.split(step, np.cumsum([len(clock.which) for clock in self.clocks])[:-1])
        levels = [own + part[: len(own)] for own, part in zip(self.levels, parts)]
        steps = np.array([part[len(own) :] for own, part in zip(self.levels, parts)])
        return replace(self, levels=levels, coef=self.coef + steps / self.scale)

    def changes(self, times: np.ndarray) -> np.ndarray:
        """Give the functions (m, q) that multiply the last q terms."""
        clock = self.clocks[0]
        return clock.changes(log_time(times))[clock.timing[clock.timing > 0]].T

    @property
    def time_functions(self) -> np.ndarray:
        knots = np.concatenate([clock.knots for clock in self.clocks])
        return self.changes(np.exp(knots))

    def answers(
        self, X: np.ndarray, question: Question, cohort: Cohort | None, slopes: bool
    ) -> Answers:
        """Answer for blocks of rows. A `cohort` of the same rows gives the population's hazard."""
        theta, times = self.theta, question.times
        size = 1 + sum(map(len, theta))
        if question.measure == "hazard":
            for rows in blocks(len(X), len(times) * size, cells=2**22):
                yield rows, self._hazards((X[rows] - self.center) / self.scale, question, slopes)
            return
        cells = Cells(min(c.knots[0] for c in self.clocks), self.origin, self.last, times)
        for rows in blocks(
            len(X),
            len(cells.stop) + len(times) * size // 4,
            cells=2**17 if cohort is None else 2**20,
        ):
            Z, other = (X[rows] - self.center) / self.scale, []
            if cohort is not None:
                other = [cohort.take(rows).hazard_within(cells.start, cells.stop)]
            integrators = [cells.integrator(clock, Z) for clock in self.clocks]
            hazards = [own(values) for own, values in zip(integrators, theta)] + other
            value, found = cells.read(hazards, question), []
            for k, clock in enumerate(self.clocks) if slopes else ():
                slope = partial(_slope, cells, question, hazards, value, k)
                # All fixed terms act through one factor.
                whole, columns = slope(hazards[k] * (1 + _STEP)), clock.columns(Z.T)
                found += [
                    slope(integrators[k](theta[k] + step)) if timed else whole * column[:, None]
                    for timed, step, column in zip(
                        clock.which, _STEP * np.eye(len(columns)), columns
                    )
                ]
            yield rows, np.array([value, *found])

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
