"""Maximise the likelihood of smooth hazards: of each cause alone, or for intervals of all."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import Solution, independent_columns, inverse_on, maximize, sum_by
from skcr._numerics.rates.clock import Clock
from skcr._numerics.rates.integrals import Grid
from skcr._numerics.rates.likelihood import Histories, RateLikelihood, cut
from skcr._numerics.rates.objective import Likelihood, RatePoint


@dataclass(frozen=True)
class RateSolution:
    """The maxima `found`, for terms that are standardised.

    `free` marks each cause's parameters that are not held at 0. Weights were divided by `unit`.
    """

    clocks: list[Clock]
    found: list[Solution[RatePoint]]
    free: list[np.ndarray]
    unit: float

    def by_cause(self, values: np.ndarray) -> list[np.ndarray]:
        """Split something that each parameter has."""
        return np.split(values, np.cumsum([len(clock.which) for clock in self.clocks])[:-1])

    @property
    def theta(self) -> list[np.ndarray]:
        """Each cause's parameters."""
        return self.by_cause(np.concatenate([own.point.coef for own in self.found]))

    @property
    def moving(self) -> list[np.ndarray]:
        """Mark those that had not settled."""
        return self.by_cause(np.concatenate([own.moving for own in self.found]))

    def of_terms(self, values: list[np.ndarray]) -> np.ndarray:
        """Take from what each cause's parameters have the part of the terms, (K, p)."""
        return np.array([own[len(own) - len(self.clocks[0].timing) :] for own in values])

    @property
    def steep(self) -> np.ndarray:
        """Mark the changes with time (K, p) that only the width of the grid's cells holds back."""
        clock = self.clocks[0]
        ranges = [np.full(len(own) - 1, np.ptp(own)) for own in clock.varying]
        reach = np.concatenate([[0], *ranges])[clock.timing]
        # It is the change of the log ratio for one standard deviation of the term.
        return np.abs(self.of_terms(self.theta)) * reach > 15

    @property
    def size(self) -> int:
        """The number of parameters that were fitted."""
        return int(np.concatenate(self.free).sum())

    @property
    def log_likelihood(self) -> float:
        return sum(own.point.log_likelihood for own in self.found) * self.unit

    def to_test(self, point: RatePoint) -> Likelihood:
        """Give the likelihood in which score tests are worked out, at one of the maxima."""
        return point.likelihood

    def inverse(self, point: RatePoint) -> np.ndarray:
        """Invert the information at one of the maxima."""
        return inverse_on(
            point.observed, np.concatenate([self.free[k] for k in point.likelihood.causes])
        )

    def covariance(self, robust: bool, cluster: np.ndarray | None) -> np.ndarray:
        """Give that of all parameters: the inverse information, or if `robust` the sandwich."""
        points = [own.point for own in self.found]
        if not robust:
            return block_diag(*map(self.inverse, points))
        terms = [own.likelihood.scores_times(own.coef, self.inverse(own)) for own in points]
        terms = [sum_by(cluster, own) for own in terms]
        return np.block([[a.T @ b for b in terms] for a in terms])


def free_terms(timing: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """Mark the terms Z (p, n) that are neither constant nor collinear with earlier ones."""
    free = np.ones(len(Z), dtype=bool)
    for own in (timing == k for k in np.unique(timing)):
        centred = Z[own] - Z[own].mean(axis=1, keepdims=True)
        free[own] = independent_columns(centred @ centred.T, Z.shape[1])
    return free


def ascend(
    likelihood: Likelihood,
    start: np.ndarray,
    free: np.ndarray,
    max_iter: int,
    tol: float,
    prior: np.ndarray | None = None,
    longest: float = np.inf,
) -> Solution[RatePoint]:
    """Take Newton's steps in the `free` parameters, which may have a `prior`'s precision."""

    def objective(coef: np.ndarray) -> RatePoint:
        return likelihood(coef).on(free, prior)

    return maximize(
        objective, objective(start), free, unit=1.0, max_iter=max_iter, tol=tol, longest=longest
    )


def _starts(data: Histories, clocks: list[Clock]) -> list[np.ndarray]:
    """Start from constant hazards. An excess gets what the life table leaves, or some."""
    time = np.where(data.status > 0, (data.left + data.right) / 2, data.left)
    exposure = data.weight * (time - (0 if data.entry is None else data.entry))
    events = np.bincount(data.status, data.weight, len(clocks) + 1)[1:]
    if data.population is not None:
        events = np.maximum(events - 0.7 * exposure @ data.population, 0.2 * events)
    levels = np.log(events / exposure.sum())
    return [level * clock.bare for level, clock in zip(levels, clocks)]


def solve_rates(
    Z: np.ndarray,
    data: Histories,
    clocks: list[Clock],
    spans: np.ndarray,
    max_iter: int,
    tol: float,
) -> RateSolution:
    """Fit to standardised terms Z (p, n). `spans` are log times between which the events lie."""
    unit = float(data.weight.mean())
    data, terms = data._replace(weight=data.weight / unit), free_terms(clocks[0].timing, Z)
    free = [np.append(np.ones(len(clock.knots), bool), terms) for clock in clocks]
    ends = np.append(data.left[data.status > 0], data.right[data.status > 0])
    grid = Grid.around(
        np.concatenate([spans, *(clock.knots for clock in clocks), *clocks[0].varying]),
        ends[ends > 0].min(),
        0.0 if data.entry is None else data.entry.min(),
        data.right.max(),
    )
    blocks, causes, found = cut(data, Z, grid, len(clocks)), range(len(clocks)), []
    starts = _starts(data, clocks)
    for chosen in [list(causes)] if data.wide.any() else [[k] for k in causes]:
        likelihood = RateLikelihood(
            [clocks[k] for k in chosen], chosen, [grid] * len(chosen), blocks
        )
        start, own = (np.concatenate([values[k] for k in chosen]) for values in (starts, free))
        found.append(ascend(likelihood, start, own, max_iter, tol))
    return RateSolution(clocks, found, free, unit)
