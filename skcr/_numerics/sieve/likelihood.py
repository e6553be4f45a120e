"""The likelihood of interval-censored competing risks (Park et al., 2019).

Cause j has F_j(t | z) = inverse_link(B(t)'gamma_j + z'beta_j). The parameters are
held as a (K, q + p) array, each row a gamma and then a beta.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skcr._numerics.core import Spline, blocks
from skcr._numerics.sieve.terms import EventFreeTerm, ExactTerm, IntervalTerm, Term


class Intervals(NamedTuple):
    """The outcomes (left, upper] of a sample, as `SieveLikelihood` takes them."""

    left: np.ndarray
    upper: np.ndarray
    status: np.ndarray
    entry: np.ndarray | None
    weight: np.ndarray

    def dated(self) -> np.ndarray:
        """Date an event at the middle of its interval, and a censored row at its last visit."""
        return np.where(self.status > 0, (self.left + self.upper) / 2, self.left)


def _chunks(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Split rows into pieces whose temporaries stay in the cache."""
    return (rows[part] for part in blocks(len(rows), 4))


class SieveLikelihood:
    """The log-likelihood of rows (left, upper]; call it with flattened parameters.

    It is the weighted sum of the logs of (Park et al., 2019, section 2)::

        F_j(upper) - F_j(left)        for cause j in an interval
        dF_j / dt                     for cause j at an exact time
        1 - sum over j of F_j(left)   for a censored row

    each divided by 1 - sum over j of F_j(entry), where entry is delayed. A row with a negative
    `status` contributes only that divisor.
    """

    def __init__(
        self,
        Z: np.ndarray,
        left: np.ndarray,
        upper: np.ndarray,
        status: np.ndarray,
        entry: np.ndarray | None,
        weight: np.ndarray,
        spline: Spline,
        links: Sequence[float],
    ) -> None:
        self.Z, self.n_rows, self.q = Z, len(Z), len(spline.knots) - 4
        self.shape, q = (len(links), self.q + Z.shape[1]), self.q
        self.terms: list[Term] = []
        event_free = [(left, (status == 0) & (left > spline.origin), 1.0)]
        if entry is not None:
            event_free.append((entry, entry > spline.origin, -1.0))
        for times, mask, sign in event_free:
            for rows in _chunks(np.flatnonzero(mask)):
                term = EventFreeTerm(rows, Z, sign * weight[rows], q)
                self.terms.append(term.at(spline, times[rows], links))
        # An event at time 0 has a probability, the jump there, and not a density.
        # An interval too narrow for a difference of probabilities is density x width.
        width = upper - left
        dated = (width <= 1e-5 * left) & (left > spline.origin)
        narrow = dated & (width > 0)
        self.constant = float(weight[narrow] @ np.log(width[narrow]))
        for j, a in enumerate(links):
            for rows in _chunks(np.flatnonzero((status == j + 1) & dated)):
                exact = ExactTerm(rows, Z, weight[rows], q)
                self.terms.append(exact.at(spline, left[rows] + width[rows] / 2, j, a))
            for rows in _chunks(np.flatnonzero((status == j + 1) & ~dated)):
                interval = IntervalTerm(rows, Z, weight[rows], q)
                self.terms.append(interval.at(spline, left[rows], upper[rows], j, a))

    def __call__(self, coef: np.ndarray) -> "SieveEvaluation":
        return SieveEvaluation(self, coef)


class SieveEvaluation:
    """The log-likelihood at one point; minus infinity where a row is impossible."""

    def __init__(self, model: SieveLikelihood, coef: np.ndarray) -> None:
        self.model, self.coef, self.value = model, coef, model.constant
        self._states = []
        for term in model.terms:
            value, state = term.evaluate(coef.reshape(model.shape))
            self.value += float(value)
            if state is None:
                break
            self._states.append((term, state))

    @cached_property
    def gradient(self) -> np.ndarray:
        gradient = np.zeros(self.model.shape)
        for term, state in self._states:
            term.add_gradient(state, gradient)
        return gradient.ravel()

    @cached_property
    def information(self) -> np.ndarray:
        half = np.zeros(self.model.shape * 2)
        for term, state in self._states:
            term.add_information(state, half)
        half = half.reshape(len(self.coef), -1)
        return half + half.T

    def moments(self) -> np.ndarray:
        """Give the sum over the rows of score x covariate, (P, p)."""
        (K, width), q = self.model.shape, self.model.q
        moments = np.zeros((K, width, width - q))
        for term, state in self._states:
            term.add_moments(state, moments)
        return moments.reshape(K * width, -1)

    def scores_times(self, matrix: np.ndarray, indirect: bool = True) -> np.ndarray:
        """Multiply the rows' weighted scores (n, P) by a matrix, without forming them.

        With `indirect`, they include the rows' effects through the estimate of follow-up.
        """
        result = np.zeros((self.model.n_rows, matrix.shape[1]))
        matrix = matrix.reshape(*self.model.shape, matrix.shape[1])
        for term, state in self._states if result.size else ():
            term.add_scores(state, matrix, result)
            if indirect:
                term.add_indirect(state, matrix, result)
        return result
