"""Choose the times of the pseudo-values, compute them, and regress them on X."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import check_spread
from skcr._input import (
    Seed,
    as_durations,
    check_memory,
    check_number,
    check_result_size,
    preview,
    warn_of_input,
)
from skcr._numerics.core import Estimate, effective_count
from skcr._numerics.gee import GeeFit, GeeSolution, solve_gee
from skcr._sample import Sample, event_quantiles
from skcr._solvers.clones import CloneFit, fit_clones
from skcr.inference import compute_pseudo_values
from skcr.outcomes import LifeTable

_MOST_COEFFICIENTS = 2**14


def choose_times(given: int | ArrayLike, sample: Sample, cause: int, horizon: float) -> np.ndarray:
    """Read a list of times, or take a number of quantiles with `horizon` among them."""
    outcome = sample.outcome
    if np.ndim(given):
        times = np.unique(as_durations(given, "times", outcome.days_per_unit))
        if not len(times):
            raise ValueError("times is empty. Give a count, or at least one time.")
    else:
        check_number("times, unless it is a list of times,", given, 1, 1000, whole=True)
        given = cast(int, given)
        if given > 30:
            warn_of_input(
                f"times={given} is a count of quantiles.",
                f"For that one time, write times=[{given}].",
            )
        code = 1 if outcome.kind == "relative" else cause + 1
        levels = np.arange(1, given + 1) / (given + 1)
        times = event_quantiles(sample, levels, outcome.status == code, found=True)
        distance = np.abs(times - horizon)
        # Of two equally near, take the later, whatever the round-off.
        times[np.flatnonzero(distance <= distance.min() + 1e-9 * horizon)[-1]] = horizon
        times = np.unique(times)
    return times


def _check_range(
    values: np.ndarray, weight: np.ndarray | None, times: np.ndarray, link: str
) -> None:
    """Refuse times at which the link has no finite intercept, and warn if there is no spread."""
    if link == "identity":
        check_spread(values, times)
        return
    mean = np.average(values, axis=0, weights=weight)
    outside = (mean <= 1e-12) | ((mean >= 1 - 1e-12) & (link != "log"))
    if outside.any():
        raise ValueError(
            f"At time {preview(times[outside])} the estimate is "
            f"{preview(mean[outside].round(6))}, which the {link} link cannot reach. "
            'Choose `times` after the first event of the cause, or link="identity".'
        )


@dataclass(frozen=True)
class PseudoValues:
    """The pseudo-values that a model is about. Call it with a sample."""

    times: np.ndarray
    cause: int
    area: bool
    life_table: LifeTable | None

    def __call__(self, sample: Sample) -> np.ndarray:
        check_result_size(len(sample.row), len(self.times))
        what = self.times, self.cause, self.area, self.life_table
        return compute_pseudo_values(sample.outcome, *what, sample.weight, sample.censoring_group)


@dataclass(frozen=True)
class GeeSolver:
    """Regress pseudo-values by estimating equations."""

    values: PseudoValues
    link: str
    by_time: bool
    max_iter: int
    tol: float
    repeats_are_weights = False

    def __call__(
        self, sample: Sample, start: np.ndarray | None = None
    ) -> Estimate[GeeFit, list[GeeSolution]]:
        self._check_size(*sample.rows.X.shape)
        values, times, X = self.values(sample), self.values.times, sample.rows.X
        _check_range(values, sample.weight, times, self.link)
        solutions = solve_gee(
            X,
            values,
            sample.weight,
            self.link,
            by_time=self.by_time,
            max_iter=self.max_iter,
            tol=self.tol,
        )
        free, found = solutions[0].free, [solution.found for solution in solutions]
        level, coef = np.hsplit(
            np.array([one.coef for one in solutions]), [len(times) // len(found)]
        )
        moving = np.zeros(coef.shape, dtype=bool)
        moving[:, free] = [one.moving[level.shape[1] :] for one in found]
        if not self.by_time:
            coef, moving = coef[0], moving[0]
        fit = GeeFit(level.ravel(), coef, solutions[0].center, self.link, times, self.values.area)
        return Estimate.of(fit, solutions, solutions[0].scale, free, moving, found)

    def _check_size(self, n_rows: int, n_terms: int) -> None:
        """Each time has an intercept, and their covariance grows with the square of the count."""
        T = len(self.values.times)
        count = T + n_terms * (T if self.by_time else 1)
        what = f"A model of {count:,} coefficients, for {T:,} times and {n_terms:,} terms,"
        cure = "Pass `times` with fewer times; five to ten are enough. Or use fewer terms."
        if count > _MOST_COEFFICIENTS:
            raise ValueError(f"{what} is past the limit of {_MOST_COEFFICIENTS:,}. {cure}")
        check_result_size(n_rows, T)
        check_memory((6 if self.by_time else 12) * count**2 + 4 * n_rows * T, what, cure)


@dataclass(frozen=True)
class CloneSolver:
    """Regress pseudo-values with the user's `estimator`."""

    values: PseudoValues
    estimator: BaseEstimator
    random_state: Seed
    repeats_are_weights = False

    def __call__(self, sample: Sample, start: np.ndarray | None = None) -> Estimate[CloneFit, None]:
        values = self.values(sample)
        _check_range(values, sample.weight, self.values.times, "identity")
        clones = fit_clones(self.estimator, sample, values, self.random_state)
        return Estimate.direct(CloneFit(clones, self.values.times, self.values.area), np.zeros(0))


def quiet_start(sample: Sample, code: int) -> tuple[float, float]:
    """Give the time of the first event of a status, and the effective number watched until then."""
    time, status = sample.outcome.time, sample.outcome.status
    first = time[status == code].min() if (status == code).any() else 0.0
    watched = (time >= first) | (status > 0)
    weight = watched * (1.0 if sample.weight is None else sample.weight)
    return float(first), effective_count(weight)
