"""Fit a proportional-hazards model and report it in the user's units."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import (
    Solution,
    bin_sum,
    elastic_net_path,
    independent_columns,
    inverse_on,
    maximize,
    standardize,
)
from skcr._numerics.hazards.partial_likelihood import Evaluation, PartialLikelihood
from skcr._numerics.hazards.risk_sets import RiskSets
from skcr._numerics.hazards.sparse_likelihood import SparseLikelihood
from skcr._numerics.hazards.time_terms import TimeVaryingLikelihood


class HazardProblem:
    """A partial likelihood on standardised columns, which keeps it well conditioned.

    `design` is what `standardize` makes of X (n, p). Its last q columns are
    multiplied by `functions` (m, q), if given.
    """

    def __init__(
        self,
        design: tuple[np.ndarray, np.ndarray, np.ndarray],
        sets: RiskSets,
        functions: np.ndarray | None = None,
    ) -> None:
        self.sets = sets
        Z, self.center, self.column_scale = design
        self.scale = self.column_scale
        if functions is None or not functions.shape[1]:
            self.likelihood = (
                PartialLikelihood if isinstance(Z, np.ndarray) else SparseLikelihood
            )(Z, sets)
        else:
            size = np.abs(functions).mean(axis=0)
            size[size == 0] = 1.0
            self.scale = self.scale * np.append(np.ones(len(Z) - len(size)), size)
            self.likelihood = TimeVaryingLikelihood(Z, sets, functions / size)

    def on(self, sets: RiskSets) -> "HazardProblem":
        """The same covariates, in risk sets that differ only in their handling of ties."""
        other = copy(self)
        other.sets, other.likelihood = sets, copy(self.likelihood)
        other.likelihood.sets = sets
        return other

    @property
    def is_wide(self) -> bool:
        """Whether a (p, p) or (p, m) table would outweigh the training data."""
        X, p, events = self.likelihood.X, len(self.scale), len(self.sets.failed)
        # The size of a sparse array is the number of its entries.
        return p > events or p * events > max(X.size, 2**22)

    def at(self, coef: np.ndarray) -> Evaluation:
        """Evaluate at coefficients in the user's units."""
        return self.likelihood(coef * self.scale)

    @cached_property
    def null_value(self) -> float:
        """The log-likelihood at zero."""
        return self._start(None).value

    def _start(self, init: np.ndarray | None) -> Evaluation:
        point = self.at(np.zeros(len(self.scale)) if init is None else init)
        if init is None:
            self.null_value = point.value
        if point.value == -np.inf:
            raise ValueError(
                "The likelihood underflows at the starting coefficients. Set `init` "
                "nearer to zero, or leave it None."
            )
        return point

    def solve(self, init: np.ndarray | None, max_iter: int, tol: float) -> "HazardSolution":
        """Maximise the likelihood, holding constant and collinear columns at 0."""
        start, size = self._start(init), self.sets.events.sum()
        # Whoever asks for very few steps expects Newton's own.
        guess = start.rough_information() if max_iter >= 10 else None
        free = independent_columns(start.information if guess is None else guess, size)
        if init is not None and not free.all():
            # Far from zero a real column can look flat, so judge the columns there.
            free = independent_columns(self._start(None).information, size)
            start = self._start(init * free)
        unit = self.sets.weight.mean()
        solution = maximize(
            self.likelihood,
            start,
            free,
            unit=unit,
            max_iter=max_iter,
            tol=tol,
            thrifty=self.likelihood.costly_information,
            guess=guess,
        )
        return HazardSolution(self, solution, free, solution.point.coef / self.scale)

    def largest_useful_alpha(self) -> float:
        """The smallest penalty at which the lasso sets every coefficient to 0."""
        slope = np.abs(self._start(None).gradient * self.scale).max(initial=0)
        return float(slope / self.sets.weight.sum())

    def path(
        self,
        alphas: np.ndarray,
        l1_ratio: float,
        init: np.ndarray | None,
        max_iter: int,
        tol: float,
    ) -> Iterator["HazardSolution"]:
        """Minimise the penalised objective for each alpha (Zou and Hastie, 2005).

        It is ``-loglik / sum(weights) + alpha (l1_ratio |b|_1 + (1 - l1_ratio) |b|_2^2 / 2)``.
        """
        model, rotation, Z = self, None, self.likelihood.X.T
        fixed = type(self.likelihood) is PartialLikelihood
        if l1_ratio == 0 and fixed and Z.shape[1] > len(Z) and max_iter > 0:
            # A ridge solution lies in the span of the rows, so solve for it there.
            left, values, rotation = np.linalg.svd(Z * self.scale, full_matrices=False)
            model = HazardProblem(standardize(left * values), self.sets)
            init = None if init is None else rotation @ init
        total, scale = self.sets.weight.sum(), model.scale
        penalties = (
            (total * a * l1_ratio / scale, total * a * (1 - l1_ratio) / scale**2) for a in alphas
        )
        start = np.zeros(len(scale)) if init is None else model._start(init).coef
        limits = total * tol / np.clip(scale, 1, 1e4)
        for found in elastic_net_path(
            model.likelihood, start, penalties, max_iter=max_iter, tol=limits
        ):
            coef = found.point.coef / scale
            if rotation is not None:
                coef = coef @ rotation
                moving = np.full(len(coef), not found.converged)
                found = Solution(self.at(coef), found.n_iter, moving)
            yield HazardSolution(self, found, np.ones(len(coef), dtype=bool), coef)


@dataclass(frozen=True)
class HazardSolution:
    """A fitted `HazardProblem`. `free` marks the columns that were not held at 0."""

    problem: HazardProblem
    found: Solution[Evaluation]
    free: np.ndarray
    coef: np.ndarray

    def inverse_information(self) -> np.ndarray:
        """The inverse information, in the user's units, (p, p)."""
        scale = self.problem.scale
        inverse = inverse_on(self.found.point.information, self.free)
        return inverse / scale / scale[:, None]

    def plain_errors(self) -> np.ndarray:
        """Model-based standard errors, with the lightest event's weight as one subject."""
        sets = self.problem.sets
        return np.sqrt(
            np.abs(self.inverse_information().diagonal()) * sets.weight[sets.failed].min()
        )

    def scores(self, cluster: np.ndarray | None, *trends: np.ndarray) -> np.ndarray:
        """Each cluster's weighted influence on the standardised gradient, (p, clusters).

        Each of `trends` adds p rows, for the gradient with risk sets weighted by it.
        """
        sets = self.problem.sets
        influence = self.found.point.influence([np.ones(len(sets.times)), *trends])
        influence = influence.reshape(-1, len(sets.weight))
        if sets.weighted:
            influence *= sets.weight
        return influence if cluster is None else bin_sum(cluster, influence, cluster.max() + 1)

    def bread(self) -> np.ndarray:
        """The matrix that turns `scores` into influences on the coefficients."""
        return self.inverse_information() * self.problem.scale

    @cached_property
    def coef_influence(self) -> np.ndarray:
        """Each row's influence on the coefficients, (p, n)."""
        return self.bread() @ self.scores(None)

    def influence_on(self, slopes: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Give each row's influence (n,) on a quantity that the model predicts.

        It has `slopes` (m,) in the logs of the baseline's jumps, which are at the columns' centres,
        and the `gradient` (p,) in the coefficients.
        """
        point = self.found.point
        gradient = gradient - point.baseline_drift @ slopes * self.problem.scale
        return point.baseline_influence(slopes) + gradient @ self.coef_influence

    def sandwich_and_trend(
        self, cluster: np.ndarray | None, clock: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Give the `scores` and the sandwich, then the score for adding each term x time and its
        covariance.

        The sandwich is I^-1 (sum of U U') I^-1, where U is a cluster's weighted sum of
        `Evaluation.influence`. The score is the sum of time x Schoenfeld residual. Its covariance
        is the sum of (W - J I^-1 U)(W - J I^-1 U)', where W and J are U and I with each risk set
        multiplied by its time. A product that the model already explains gets variance 0.
        A `clock` (m,) takes the place of time.
        """
        point, trend = self.found.point, self._trend(clock)
        slope = point.partial_information(time_factor=trend)
        slope = slope @ inverse_on(point.information, self.free)
        scores, p = self.scores(cluster, trend), len(self.coef)
        gram = scores @ scores.T
        meat, raw, cross = gram[:p, :p], gram[p:, p:], slope @ gram[:p, p:]
        covariance = raw - cross - cross.T + slope @ meat @ slope.T
        bread = self.bread()
        return scores[:p], bread @ meat @ bread.T, *self._trend_test(trend, slope, raw, covariance)

    def plain_trend(self, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give that score with its model-based covariance, as R's cox.zph does.

        It is K - J I^-1 J, where K is I with each risk set multiplied by the square of its time.
        """
        point, trend = self.found.point, self._trend(clock)
        cross, raw = (point.partial_information(time_factor=trend**k) for k in (1, 2))
        slope = cross @ inverse_on(point.information, self.free)
        return self._trend_test(trend, slope, raw, raw - slope @ cross)

    def _trend(self, clock: np.ndarray | None) -> np.ndarray:
        times = self.problem.sets.times if clock is None else clock
        return (times - times.min()) / (np.ptp(times) or 1.0)

    def _trend_test(
        self, trend: np.ndarray, slope: np.ndarray, raw: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        point = self.found.point
        real = self.free & (covariance.diagonal() > 1e-10 * raw.diagonal())
        score = point.residuals @ trend - slope @ point.gradient
        return score * real, covariance * real * real[:, None]


def joint_sandwich(solutions: list[HazardSolution], scores: list[np.ndarray]) -> np.ndarray:
    """The sandwich of several causes' coefficients together, (K p, K p), from their `scores`."""
    bread = block_diag(*(solution.bread() for solution in solutions))
    upper = np.block(
        [
            [a @ b.T if j <= k else np.zeros((len(a), len(b))) for k, b in enumerate(scores)]
            for j, a in enumerate(scores)
        ]
    )
    return bread @ (np.triu(upper) + np.triu(upper, 1).T) @ bread.T
