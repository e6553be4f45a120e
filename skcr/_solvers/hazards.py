"""Fit Cox and Fine-Gray models to a sample that is sorted by time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from skcr._checks import check_censoring_gaps, check_ties
from skcr._input import check_number, check_option
from skcr._numerics.core import Estimate, distinct, standardize
from skcr._numerics.hazards import (
    Baseline,
    CoxFit,
    CurveVariance,
    FineGrayFit,
    HazardProblem,
    HazardSolution,
)
from skcr._sample import Sample

H = TypeVar("H", FineGrayFit, CoxFit)


@dataclass(frozen=True)
class Optimizer:
    """Which partial likelihood to maximise, with what penalty, and when to stop."""

    ties: str
    alpha: float
    l1_ratio: float
    max_iter: int
    tol: float

    def __post_init__(self) -> None:
        check_option("ties", self.ties, ("breslow", "efron"))
        check_number("alpha", self.alpha)
        check_number("l1_ratio", self.l1_ratio, 0, 1)

    @property
    def efron(self) -> bool:
        return self.ties == "efron"

    def __call__(self, problem: HazardProblem, init: np.ndarray | None) -> HazardSolution:
        if self.alpha == 0:
            return problem.solve(init, self.max_iter, self.tol)
        alphas = np.array([self.alpha])
        return next(problem.path(alphas, self.l1_ratio, init, self.max_iter, self.tol))

    def review(self, sample: Sample, names: list[str], solutions: list[HazardSolution]) -> None:
        """Judge the handling of ties in what it has found."""
        if self.max_iter:
            check_ties(sample, names, solutions, self.efron, self.alpha > 0)


@dataclass(frozen=True)
class FineGraySolver:
    """Model the status `code`. The time terms have `functions` (m, q) at its event `times`."""

    optimizer: Optimizer
    code: int
    times: np.ndarray
    functions: np.ndarray

    @property
    def repeats_are_weights(self) -> bool:
        return not self.optimizer.efron

    @classmethod
    def of(cls, optimizer: Optimizer, sample: Sample, code: int, functions: Callable) -> Self:
        """Evaluate the user's time terms once, so that workers need not call them."""
        times = distinct(sample.outcome.time[sample.outcome.status == code])
        return cls(optimizer, code, times, functions(times))

    def problem(self, sample: Sample) -> HazardProblem:
        """Set up the likelihood of the sample, or of any part of it."""
        sets = sample.risk_sets(self.code, True, self.optimizer.efron)
        return HazardProblem(standardize(sample.rows.X), sets, _read_at(self, sets.times))

    def __call__(
        self, sample: Sample, start: np.ndarray | None = None
    ) -> Estimate[FineGrayFit, list[HazardSolution]]:
        problem = self.problem(sample)
        solution = self.optimizer(problem, start)
        check_censoring_gaps(sample, problem.sets)
        baseline, functions = Baseline.of([solution]), _read_at(self, problem.sets.times)
        return _estimate(
            FineGrayFit(solution.coef, problem.center, baseline, functions), [solution]
        )


@dataclass(frozen=True)
class CoxSolver:
    """Model each cause, with the others as censoring. `functions` are at all event `times`."""

    optimizer: Optimizer
    times: np.ndarray
    functions: np.ndarray

    @property
    def repeats_are_weights(self) -> bool:
        return not self.optimizer.efron

    def __call__(
        self, sample: Sample, start: np.ndarray | None = None
    ) -> Estimate[CoxFit, list[HazardSolution]]:
        columns, solutions, optimizer = standardize(sample.rows.X), [], self.optimizer
        if sample.final is not None:
            # The penalty is for each subject, however many pieces it has.
            optimizer = replace(optimizer, alpha=optimizer.alpha * (sample.share @ sample.final))
        for k in range(len(sample.outcome.causes)):
            sets = sample.risk_sets(k + 1, False, self.optimizer.efron)
            problem = HazardProblem(columns, sets, _read_at(self, sets.times))
            solutions.append(optimizer(problem, None if start is None else start[k]))
        coef = np.array([solution.coef for solution in solutions])
        baseline = Baseline.of(solutions)
        fit = CoxFit(coef, problem.center, baseline, _read_at(self, baseline.times))
        return _estimate(fit, solutions)


def curve_variance(
    sample: Sample,
    estimate: Estimate[H, list[HazardSolution]],
    covariance: np.ndarray,
    scores: list[np.ndarray] | None,
) -> CurveVariance | None:
    """Give what limits of curves need: robust with `scores`, and None with time terms."""
    fit, solutions = estimate.fit, estimate.solution
    if fit.functions.size:
        return None
    units = sample.rows.group, sample.cluster, sample.outcome.subject
    # Only a fit that runs away overflows, and its limits are then 0 and 1.
    with np.errstate(over="ignore", invalid="ignore"):
        variance = CurveVariance.of(fit.baseline, solutions, covariance, sample.n_strata)
        if scores is not None:
            variance = variance.robust(fit.baseline, solutions, scores, *units)
    return variance


def _read_at(solver: FineGraySolver | CoxSolver, times: np.ndarray) -> np.ndarray:
    """Give the time terms' functions at some of the event times."""
    if not solver.functions.size:
        return np.empty((len(times), 0))
    return solver.functions[np.searchsorted(solver.times, times)]


def _estimate(fit: H, solutions: list[HazardSolution]) -> Estimate[H, list[HazardSolution]]:
    free = np.reshape([solution.free for solution in solutions], fit.coef.shape)
    found = [solution.found for solution in solutions]
    return Estimate.of(
        fit,
        solutions,
        solutions[0].problem.column_scale,
        free,
        np.reshape([one.moving for one in found], free.shape),
        found,
    )
