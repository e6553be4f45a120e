"""Choose the times of the pseudo-values, compute them, and regress them on X."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcr._input import as_durations, check_number, check_result_size, preview, warn
from skcr._numerics.gee import GeeFit, GeeSolution, solve_gee
from skcr.estimators._shared.clones import CloneFit, fit_clones
from skcr.estimators._shared.estimate import Estimate
from skcr.estimators._shared.sample import Sample, event_quantiles
from skcr.inference import compute_pseudo_values
from skcr.outcomes import LifeTable


def choose_times(given: Any, sample: Sample, cause: int, horizon: float) -> np.ndarray:
    """Read a list of times, or take a number of quantiles with `horizon` among them."""
    outcome = sample.outcome
    if np.ndim(given):
        times = np.unique(as_durations(given, "times", outcome.days_per_unit))
        if not len(times):
            raise ValueError("times is empty. Give a count, or at least one time.")
    else:
        check_number("times, unless it is a list of times,", given, 1, 1000, whole=True)
        if given > 30:
            warn(
                f"times={given} is a count of quantiles. For that one time, write times=[{given}]."
            )
        code = 1 if outcome.kind == "relative" else cause + 1
        levels = np.arange(1, given + 1) / (given + 1)
        times = event_quantiles(sample, levels, outcome.status == code)
        distance = np.abs(times - horizon)
        # Of two equally near, take the later, whatever the round-off.
        times[np.flatnonzero(distance <= distance.min() + 1e-9 * horizon)[-1]] = horizon
        times = np.unique(times)
    return times


def _check_link_range(
    values: np.ndarray, weight: np.ndarray | None, times: np.ndarray, link: str
) -> None:
    """Refuse times at which the link has no finite intercept."""
    if link == "identity":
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
    max_iter: int
    tol: float
    repeats_are_weights = False

    def __call__(
        self, sample: Sample, start: np.ndarray | None = None
    ) -> Estimate[GeeFit, GeeSolution]:
        values, times = self.values(sample), self.values.times
        _check_link_range(values, sample.weight, times, self.link)
        solution = solve_gee(
            sample.rows.X, values, sample.weight, self.link, max_iter=self.max_iter, tol=self.tol
        )
        level, coef = np.split(solution.coef, [len(times)])
        fit = GeeFit(level, coef, solution.center, self.link, times, self.values.area)
        found, free, moving = solution.found, solution.free, np.zeros(len(coef), dtype=bool)
        moving[free] = found.moving[len(times) :]
        return Estimate(fit, solution, free, moving, found.n_iter, found.converged, found.diverged)


@dataclass(frozen=True)
class CloneSolver:
    """Regress pseudo-values with the user's `estimator`."""

    values: PseudoValues
    estimator: BaseEstimator
    random_state: Any
    repeats_are_weights = False

    def __call__(self, sample: Sample, start: np.ndarray | None = None) -> Estimate[CloneFit, None]:
        clones = fit_clones(self.estimator, sample, self.values(sample), self.random_state)
        fit, none = CloneFit(clones, self.values.times, self.values.area), np.zeros(0, dtype=bool)
        return Estimate(fit, None, none, none, 0, True, False)
