"""A fitted GEE on pseudo-values, which predicts means and their limits."""

from dataclasses import dataclass

import numpy as np

from skcr._numerics.core import Fit, count_through
from skcr._numerics.gee.links import LINKS, to_linear, to_mean


def as_curves(means: np.ndarray, grid: np.ndarray, times: np.ndarray, area: bool) -> np.ndarray:
    """Make means at `grid` (n, T) into proper curves, and read them at `times`.

    An `area` has one time, and is only kept between 0 and that.
    """
    if area:
        return np.clip(means, 0, grid[0]).repeat(len(times), axis=1)
    values = np.clip(means, 0, 1)
    # Halfway between the least rising curve above the values and the greatest below.
    above = np.maximum.accumulate(values, axis=1)
    values = (above + np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]) / 2
    if grid[0] > 0:
        grid, values = (np.append(0.0, grid), np.column_stack([np.zeros(len(values)), values]))
    before = np.maximum(count_through(grid, times) - 1, 0)
    after = np.minimum(before + 1, len(grid) - 1)
    share = np.maximum(np.interp(times, grid, np.arange(len(grid))) - before, 0)
    low, high = values[:, before], values[:, after]
    return np.minimum(low + share * (high - low), high) * (times >= 0)


@dataclass(frozen=True)
class GeeFit(Fit, stored_as="gee"):
    """Intercepts `level` (T,) at covariates `center`, and slopes `coef`, (p,) or (T, p).

    `covariance` is of the two. It is kept at the centre, where wild scales cost no
    precision. `area` says that the means are time lost.
    """

    level: np.ndarray
    coef: np.ndarray
    center: np.ndarray
    link: str
    times: np.ndarray
    area: bool
    covariance: np.ndarray | None = None
    follows_events = False

    @property
    def parameters(self) -> np.ndarray:
        return self.parameters_at(0 * self.center)

    def parameters_at(self, x: np.ndarray) -> np.ndarray:
        """Give the intercepts at covariates `x`, and then the slopes."""
        return np.append(self.level + self.coef @ (x - self.center), self.coef)

    @property
    def ratio_name(self) -> str | None:
        names = ("Risk ratio", "Odds ratio", "Subdistribution hazard ratio")
        return dict(zip(LINKS[1:], ["Ratio of time lost"] if self.area else names)).get(self.link)

    @property
    def has_limits(self) -> bool:
        return self.covariance is not None

    def largest(self, times: np.ndarray) -> np.ndarray | float:
        return times if self.area else 1.0

    @property
    def _slope_positions(self) -> np.ndarray:
        """Where each time's slopes stand among the parameters, (T, p)."""
        T = len(self.times)
        return T + np.arange(self.coef.size).reshape(self.coef.shape) + np.zeros((T, 1), dtype=int)

    def uncentered(self, covariance: np.ndarray) -> np.ndarray:
        """Turn a covariance at the centre into that of `parameters`."""
        shift, T = np.eye(len(covariance)), len(self.times)
        np.put_along_axis(shift[:T], self._slope_positions, -self.center, axis=1)
        return shift @ covariance @ shift.T

    def _linear(self, X: np.ndarray) -> np.ndarray:
        return (X - self.center) @ np.atleast_2d(self.coef).T + self.level

    def means(self, X: np.ndarray) -> np.ndarray:
        """Give the fitted means at `times`, (n, T)."""
        return to_mean(self._linear(X), self.link)[0]

    def curves(
        self, X: np.ndarray, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give the means as proper curves, at any times."""
        return as_curves(self.means(X), self.times, times, self.area)

    def limits(self, X: np.ndarray, times: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        """Give Wald limits of `curves`, made on the scale of the link."""
        assert self.covariance is not None
        design = np.column_stack([np.ones(len(X)), X - self.center])
        own = [np.append(t, slopes) for t, slopes in enumerate(self._slope_positions)]
        variance = np.column_stack(
            [np.einsum("ij,ij->i", design @ self.covariance[np.ix_(k, k)], design) for k in own]
        )
        linear, margin = self._linear(X), z * np.sqrt(np.maximum(variance, 0))
        ends = (to_mean(linear + sign * margin, self.link)[0] for sign in (-1, 1))
        return [as_curves(end, self.times, times, self.area) for end in ends]

    def average(self, X: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the mean over rows, its delta-method error, and limits on the link scale."""
        mean, slope, _ = to_mean(self._linear(X), self.link)
        gradient = np.eye(len(self.times), len(self.parameters)) * slope.sum(axis=0)[:, None]
        np.put_along_axis(gradient, self._slope_positions, slope.T @ (X - self.center), axis=1)
        variance = np.einsum("ti,ti->t", gradient @ self.covariance, gradient)
        estimate, std_error = mean.mean(axis=0), np.sqrt(np.maximum(variance, 0)) / len(X)
        linear = to_linear(estimate, self.link)
        margin = z * std_error / np.maximum(to_mean(linear, self.link)[1], 1e-300)
        return estimate, std_error, *(to_mean(linear + k * margin, self.link)[0] for k in (-1, 1))
