"""Update a model's curves for new data: a shift at each of a few knots, and one slope.

With L = -log(1 - risk) the model's cumulative hazard, the new one at knot k is

    H_k = L_k exp(shift_k + (slope - 1) z_k),    z_k = log L_k - center_k.

Between knots H rises in step with the row's own L. So shifts of 0 and a slope of 1 give back any
curve, whatever its shape.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import exp1

from skcr._numerics.core import Stored, divide, hazard_limits, is_after, maximize

# No shift can move a risk of 0, and the log of one so near it would decide the slope alone.
LEAST_HAZARD = 1e-8


def hazard_since(risk: np.ndarray, origin: float) -> np.ndarray:
    """Turn risks (n, 1 + T), the first at the `origin`, into the hazards (n, T) since then."""
    hazard = -np.log1p(-np.clip(risk, 0, 1 - 1e-12))
    return np.maximum(hazard[:, 1:] - hazard[:, :1] * (origin > 0), 0)


def _log(hazard: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(hazard, LEAST_HAZARD))


class Knot(NamedTuple):
    """The rows at one knot: their centred `z`, and the pseudo-`values` with their `share`.

    `influence` turns the rows' terms of a sum into their influences on it.
    """

    z: np.ndarray
    center: float
    values: np.ndarray
    share: np.ndarray
    influence: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(
        cls,
        hazard: np.ndarray,
        values: np.ndarray,
        weight: np.ndarray,
        influence: Callable[[np.ndarray], np.ndarray],
    ) -> "Knot":
        """Give no share to the rows that cannot be moved."""
        weight = weight * (hazard > LEAST_HAZARD)
        share, linear = weight / weight.sum(), _log(hazard)
        return cls(linear - (center := float(share @ linear)), center, values, share, influence)


class _Residuals:
    """At a knot's shift and slope, the objective whose gradient is the mean (1, z) (value - risk).

    Least squares would weight that by the slope of the link, and so leave the mean risk wrong
    wherever the model's slope is.
    """

    def __init__(self, knot: Knot, coef: np.ndarray) -> None:
        self.coef, design = coef, np.array([np.ones_like(knot.z), knot.z])
        linear = np.clip(knot.center + coef @ design, -600, 600)
        hazard, weighted = np.exp(linear), design * knot.share
        self.value = float(knot.share @ ((knot.values - 1) * linear - exp1(hazard)))
        self.terms, self.rise = (
            weighted * (knot.values + np.expm1(-hazard)),
            np.exp(linear - hazard),
        )
        self.gradient, self.information = self.terms.sum(axis=1), weighted * self.rise @ design.T


def _solve(knot: Knot, slope: float, free: bool) -> _Residuals | None:
    """Find the shift at a `slope`, or both if that is `free`."""
    mean, ratio = knot.share @ knot.values, np.exp(np.minimum(slope * knot.z, 300))
    shift = np.log(-np.log1p(-mean) / (np.abs(knot.share) @ ratio)) - knot.center
    objective, which = partial(_Residuals, knot), np.array([True, free])
    start = objective(np.array([shift, slope]))
    found = maximize(objective, start, which, unit=mean, max_iter=100, tol=1e-10)
    return found.point if found.converged and found.point.information[0, 0] > 1e-8 * mean else None


class Update(NamedTuple):
    """The shifts and then the slope, `coef` (K + 1,), and the rows' `influence` (K + 1, n).

    A slope of its own would differ at each knot by `gap` (K,), with `gap_influence` (K, n), and
    that would `move` (K,) the risks by so much, as a root mean square.
    """

    coef: np.ndarray
    influence: np.ndarray
    gap: np.ndarray
    gap_influence: np.ndarray
    move: np.ndarray


def solve_update(knots: Sequence[Knot], main: int | None) -> Update | None:
    """Fit the slope at the `main` knot, or hold it at 1; and match each knot's mean risk.

    A slope from all knots together would be a compromise, which can spoil a model that was right
    at the time that matters. None says that there is no solution.
    """
    K, n = len(knots), len(knots[0].z)
    coef, influence, gaps = np.ones(K + 1), np.zeros((K + 1, n)), np.zeros((K, n))
    gap, move = np.zeros((2, K))
    for k in sorted(range(K), key=lambda k: k != main):
        if (point := _solve(knot := knots[k], coef[-1], k == main)) is None:
            return None
        coef[[k, -1]], information = point.coef, point.information
        scores = np.array([knot.influence(terms) for terms in point.terms])
        inverse = np.linalg.pinv(information)
        if k == main:
            influence[-1] = inverse[1] @ scores
        elif main is not None:
            # One of Newton's steps towards this knot's own slope.
            step, gaps[k] = inverse @ point.gradient, inverse[1] @ scores - influence[-1]
            change = point.rise * (step[0] + step[1] * knot.z)
            gap[k], move[k] = step[1], np.sqrt(np.abs(knot.share) @ change**2)
        influence[k] = (scores[0] - information[0, 1] * influence[-1]) / information[0, 0]
    return Update(coef, influence, gap, gaps, move)


@dataclass(frozen=True)
class Recalibration(Stored, stored_as="recalibration"):
    """The `shift` and `center` (K,) at increasing `knots` after the `origin`, and the `slope`.

    `covariance` is of the shifts and then the slope, and has `df` degrees of freedom. Where a
    knot's `own_slope` (K,) clearly differs, `misfit` (K,) is how far that puts its risks off.
    """

    origin: float
    knots: np.ndarray
    center: np.ndarray
    shift: np.ndarray
    slope: float
    covariance: np.ndarray
    df: float
    own_slope: np.ndarray
    misfit: np.ndarray

    @property
    def typical_risk(self) -> np.ndarray:
        """The model's risk at each knot, for the row at the `center`."""
        return -np.expm1(-np.exp(self.center))

    def times_among(self, times: np.ndarray) -> np.ndarray:
        """Give the knots, with those of the model's `times` that lie before the last."""
        return np.union1d(times[(times > self.origin) & (times < self.knots[-1])], self.knots)

    def needs(self, times: np.ndarray) -> np.ndarray:
        """Give the times at which the model's risks are needed, for curves at `times`."""
        return np.r_[self.origin, self.knots, times]

    def curves(self, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Give the new curves (n, T), from the model's `risk` at the times that it `needs`."""
        return -np.expm1(-self._hazards(risk, times, np.zeros((0, 0)))[0]) + 0.0

    def limits(self, risk: np.ndarray, times: np.ndarray, critical: np.ndarray) -> np.ndarray:
        """Give their limits (2, n, T), by the delta method on the log of the hazard."""
        values, vectors = np.linalg.eigh(self.covariance)
        hazard, error = self._hazards(risk, times, (vectors * np.sqrt(np.maximum(values, 0))).T)
        return hazard_limits(hazard, critical * error)

    def _hazards(
        self, risk: np.ndarray, times: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the hazards, and the error of their logs from independent `directions` of error."""
        K = len(self.knots)
        old, own = np.hsplit(hazard_since(risk, self.origin), [K])
        z = _log(old) - self.center
        new = old * np.exp(np.minimum(self.shift + (self.slope - 1) * z, 300))
        # Where curves cross, a row's hazard could fall from knot to knot. It keeps its highest.
        highest = np.where(new >= np.maximum.accumulate(new, axis=1), np.arange(K), 0)
        kept = np.maximum.accumulate(highest, axis=1)

        edges, old = np.append(self.origin, self.knots), np.c_[np.zeros(len(old)), old]
        k = np.minimum(np.searchsorted(self.knots, times), K - 1)
        rise = np.diff(old, axis=1)[:, k]
        # Where the model's curve is flat, it says nothing of the shape, and time stands in.
        by_time = divide(np.clip(times, edges[k], edges[k + 1]) - edges[k], np.diff(edges)[k])
        share = np.clip(np.where(rise > 0, divide(own - old[:, k], rise), by_time), 0, 1)

        def read(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            ends = np.c_[np.zeros(len(values)), np.take_along_axis(values, kept, axis=1)]
            return ends[:, k] + share * np.diff(ends, axis=1)[:, k], ends[:, k + 1]

        hazard, variance = np.minimum(*read(new)), np.zeros_like(own)
        for step in directions:
            variance += divide(read(new * (step[:K] + step[K] * z))[0], hazard) ** 2
        # After the last knot, each row keeps its ratio of the new hazard to the old.
        late, last = is_after(times, self.knots[-1]), old[:, -1:]
        ratio = np.where(last > 0, divide(new.max(axis=1, keepdims=True), last), 1.0)
        hazard[:, late] += ratio * np.maximum(own[:, late] - last, 0)
        return hazard, np.sqrt(variance)
