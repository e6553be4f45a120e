"""Score tests of smooth hazards: do effects change with time, and would more knots matter?"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy.special import chdtrc

from skcr._numerics.core import pseudo_inverse, sum_by
from skcr._numerics.rates.clock import Clock, cardinal
from skcr._numerics.rates.integrals import Cumulative
from skcr._numerics.rates.objective import RatePoint
from skcr._numerics.rates.problem import RateSolution

_MOST_KNOTS = 9


class Review(NamedTuple):
    """One cause's `score` (f,) for each fixed term x log time, and its `covariance`.

    More knots would fit better with the `p_value`, and `move` a typical row's risk by so much.
    `held` (2, p) has the score of each coefficient, and its variance; both are 0 unless it was
    held.
    """

    score: np.ndarray
    covariance: np.ndarray
    p_value: float
    move: float
    held: np.ndarray


@dataclass(frozen=True)
class _Extended:
    """A `clock` with further parameters: for the `added` ones of some `finer` knots, and trends."""

    clock: Clock
    finer: np.ndarray
    added: np.ndarray

    @classmethod
    def of(cls, clock: Clock, span: np.ndarray) -> "_Extended":
        knots = clock.knots
        if len(knots) > _MOST_KNOTS or span[0] == span[-1]:
            return cls(clock, knots, np.zeros(0, dtype=np.intp))
        if len(knots) < 3:
            ends = span if len(knots) == 1 else knots
            finer = np.linspace(ends[0], ends[1], 5)
            return cls(clock, finer, np.arange(1, 6 - len(knots)))
        finer = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
        return cls(clock, finer, np.arange(1, len(finer), 2))

    @property
    def n_fixed(self) -> int:
        return int(np.count_nonzero(self.clock.timing == 0))

    @property
    def which(self) -> np.ndarray:
        own = self.clock.which
        more = own.max() + 1 + np.arange(len(self.added) + 1)
        return np.concatenate([own, more[:-1], more[-1:].repeat(self.n_fixed)])

    @property
    def bare(self) -> np.ndarray:
        return np.concatenate([self.clock.bare, np.ones(len(self.added)), np.zeros(self.n_fixed)])

    def functions(self, u: np.ndarray) -> np.ndarray:
        # Beyond the outer knots a few early events would decide the test.
        trend = np.clip(u, self.finer[0], self.finer[-1]) - self.finer.mean()
        return np.vstack([self.clock.functions(u), cardinal(self.finer, u)[self.added], trend])

    def columns(self, Z: np.ndarray) -> np.ndarray:
        ones = np.ones((len(self.added), Z.shape[1]))
        return np.vstack([self.clock.columns(Z), ones, Z[: self.n_fixed]])


def review_rates(
    solution: RateSolution, spans: np.ndarray, robust: bool, cluster: np.ndarray | None
) -> list[Review]:
    """Test each cause, whose events lie within its log times `spans` (K, 2)."""
    return [
        review
        for found in solution.found
        for review in _review(solution, found.point, spans, robust, cluster)
    ]


def _review(
    solution: RateSolution,
    fitted: RatePoint,
    spans: np.ndarray,
    robust: bool,
    cluster: np.ndarray | None,
) -> list[Review]:
    plain, inverse = solution.to_test(fitted), solution.inverse(fitted)
    clocks = [_Extended.of(cast(Clock, c), spans[k]) for c, k in zip(plain.clocks, plain.causes)]
    likelihood = plain.with_clocks(clocks)
    old = np.concatenate([np.arange(len(c.which)) < len(c.clock.which) for c in clocks])
    coef = np.zeros(len(old))
    coef[old] = fitted.coef
    point, turn = likelihood(coef), np.eye(len(old))
    # Each new direction, less what the fitted parameters can do of it.
    turn[old] -= inverse @ point.observed[old]
    score, information = point.gradient @ turn, turn.T @ point.observed @ turn
    covariance = information
    # Where times or causes are hidden, the curvature in new directions is erratic, or negative.
    hidden = any(own.hidden for own in plain.blocks)
    if robust or hidden:
        terms = likelihood.scores_times(coef, turn)
        weight = np.concatenate([own.weight for own in plain.blocks])
        information = terms.T / weight @ terms if hidden else information
        terms = sum_by(cluster, terms)
        covariance = terms.T @ terms
    reviews = []
    for clock, part, rate in zip(clocks, likelihood.parts, likelihood.rates(coef)):
        trends = np.arange(part.stop - clock.n_fixed, part.stop)
        knots = part.stop - clock.n_fixed - 1 - np.arange(len(clock.added))
        inverted, df = pseudo_inverse(covariance[np.ix_(knots, knots)])
        p_value = float(chdtrc(df, score[knots] @ inverted @ score[knots])) if df else 1.0
        step = turn[:, knots] @ pseudo_inverse(information[np.ix_(knots, knots)])[0] @ score[knots]
        times = np.exp(np.linspace(clock.finer[0], clock.finer[-1], 25))
        typical = Cumulative(
            rate,
            rate.grid.windows(np.full_like(times, times[0]) if rate.grid.backward else None, times),
            np.zeros((len(clock.clock.timing), len(times))),
        )
        move = float(np.abs(step[part] @ typical.slopes() * np.exp(-typical.value)).max())
        # A term that changes already, or is constant, has nothing left to test.
        known = information.diagonal()[trends] > 1e-8 * np.abs(point.observed.diagonal()[trends])
        own = covariance[np.ix_(trends, trends)] * known * known[:, None]
        terms = part.start + np.flatnonzero(clock.clock.bare == 0)
        held = np.array([score[terms], covariance.diagonal()[terms]])
        reviews.append(Review(score[trends] * known, own, p_value, min(move, 1), held))
    return reviews
