"""A fitted sieve model: its curves, and the likelihood of held-out rows."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.interpolate import BSpline

from skcr._numerics.core import (
    SAVED_WITHOUT,
    Fit,
    Link,
    Spans,
    Spline,
    Stored,
    among_free,
    blocks,
    dense_basis,
    divide,
    inverse_link,
    risk_limits,
)

_SMALLEST_CHANCE = 1e-12
# Where a row's risks overshoot 1, the score bends its chance of no event away from 0 below this.
_BEND = 0.01


@dataclass(frozen=True)
class SieveVariance(Stored, stored_as="sieve variance"):
    """The `covariance` (K, q + p, q + p) of each cause's spline and coefficients.

    `whole` (K (q + p), K (q + p)) also has those between the causes.
    """

    covariance: np.ndarray
    whole: np.ndarray | None = None


@dataclass(frozen=True)
class SieveFit(Fit, stored_as="sieve"):
    """Coefficients (K, p), and the spline coefficients `gamma` (K, q) at covariates `center`.

    The curves of a `joint` fit are kept from adding to more than 1.
    """

    coef: np.ndarray
    center: np.ndarray
    gamma: np.ndarray
    links: np.ndarray
    spline: Spline
    joint: bool = True

    @property
    def ratio_name(self) -> str:
        names = {0.0: "Subdistribution hazard ratio", 1.0: "Odds ratio"}
        found = {names.get(a, "Generalised odds ratio") for a in self.links.tolist()}
        return found.pop() if len(found) == 1 else "Ratio on the scale of each link"

    def curves(
        self, X: np.ndarray, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give a cause's curves, or the survival for None, as (n, T)."""
        result, at = np.empty((len(X), len(times))), times[:, None]
        for part in blocks(len(X), len(times)):
            curves = SieveCurves(self, X[part])
            result[part] = (curves.survival(at) if cause is None else curves.incidence(cause, at)).T
        return result

    def curve_limits(
        self, variance: Stored, rows: tuple, times: np.ndarray, cause: int, z: np.ndarray
    ) -> np.ndarray:
        """Give Wald limits on the scale of the link, as risks."""
        covariance, q = cast(SieveVariance, variance).covariance[cause], self.gamma.shape[1]
        basis, limits = dense_basis(self.spline.knots, times), np.empty((2, len(z), len(times)))
        own, cross = np.hsplit(basis @ covariance[:q], [q])
        own = (own * basis).sum(axis=1, keepdims=True)
        for part in blocks(len(z), len(times)):
            curves, X = SieveCurves(self, rows[0][part]), rows[0][part] - self.center
            total = own + 2 * cross @ X.T + (X @ covariance[q:, q:] * X).sum(axis=1)
            margin = z[part, 0] * np.sqrt(np.maximum(total, 0))
            for limit, sign in zip(limits, (-1, 1)):
                limit[part] = curves.incidence(cause, times[:, None], sign * margin).T
        return limits

    def conditional(self, rows: tuple, spans: Spans, cause: int | None) -> np.ndarray:
        result = np.empty(spans.stop.shape)
        for part in blocks(len(result), 8 * spans.stop.shape[1]):
            curves, ends = SieveCurves(self, rows[0][part]), spans.take(part).ends.T
            free = curves.survival(ends)
            risk = -free if cause is None else curves.incidence(cause, ends)
            result[part] = among_free(risk[1:] - risk[0], free[0]).T
        return result

    def conditional_limits(
        self, variance: Stored, rows: tuple, spans: Spans, cause: int, z: np.ndarray
    ) -> np.ndarray:
        """Use the delta method, in which the other causes count through the survival."""
        if (whole := cast(SieveVariance, variance).whole) is None:
            raise ValueError(SAVED_WITHOUT)
        risk, errors = self.conditional(rows, spans, cause), np.empty(spans.stop.shape)
        for part in blocks(len(risk), len(whole) * (1 + risk.shape[1]), cells=2**20):
            curves, ends = SieveCurves(self, rows[0][part]), spans.take(part).ends.T
            X = np.broadcast_to(rows[0][part] - self.center, (*ends.shape, len(self.center)))
            basis = dense_basis(self.spline.knots, ends.ravel()).reshape(*ends.shape, -1)
            terms, slopes = np.concatenate([basis, X], axis=2), []
            for k in range(len(self.links)):
                change = (curves.incidence(k, ends, 1e-6) - curves.incidence(k, ends, -1e-6)) / 2e-6
                own = change[..., None] * terms
                slopes.append((own[1:] - own[0]) * (k == cause) + risk[part].T[..., None] * own[0])
            gradient = np.concatenate(slopes, axis=2)
            square = np.maximum(((gradient @ whole) * gradient).sum(axis=2), 0)
            errors[part] = divide(np.sqrt(square), curves.survival(ends[:1])).T
        return risk_limits(risk, z * errors)


class SieveCurves:
    """The curves of the rows of X.

    Curves rise in a straight line from 0 at the origin to the first knot, and are flat
    after the last. In a joint fit, a row whose curves would end above 1 in total is scaled down.
    """

    def __init__(self, fit: SieveFit, X: np.ndarray) -> None:
        spline, gamma, links = fit.spline, fit.gamma, fit.links.tolist()
        linear = fit.coef @ (X - fit.center).T
        self._spline, knots = spline, spline.knots
        self._splines = [BSpline.construct_fast(knots, row, 3) for row in gamma]
        self._links, self._linear = links, linear
        self._first, self._last = knots[0], knots[-1]
        ends = zip(gamma[:, -1:] + linear, links)
        total = sum(inverse_link(h, a).value for h, a in ends)
        # A joint fit meets its bound only to the solver's tolerance.
        self._total, self._overshoots = np.maximum(total * fit.joint, 1), total > 1 + 1e-6

    def _link(self, cause: int, times: np.ndarray, shift: np.ndarray | float = 0.0) -> Link:
        inside = np.clip(times, self._first, self._last)
        h = self._splines[cause](inside) + self._spline.offset(inside)[0]
        return inverse_link(h + self._linear[cause] + shift, self._links[cause])

    def incidence(
        self, cause: int, times: np.ndarray, shift: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Evaluate at `times` (T, 1) for all rows, or (n,) row by row; `shift` moves h."""
        origin = self._spline.origin
        share = np.clip(times / self._first, 0, 1) if origin < self._first else times > origin
        if self._spline.instant:
            share = times >= 0
        return self._link(cause, times, shift).value * share / self._total

    def survival(self, times: np.ndarray) -> np.ndarray:
        """The event-free probability, with shapes as in `incidence`."""
        return np.maximum(self._rest(times), 0)

    def _rest(self, times: np.ndarray) -> np.ndarray:
        return 1 - np.sum([self.incidence(j, times) for j in range(len(self._links))], axis=0)

    def _bent(self, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the chance of no event that is scored, and the square root r of its slope in `rest`.

        In a row that overshoots, a `rest` below b = `_BEND` becomes b r, with r = b / (2 b - rest).
        """
        low = self._overshoots & (rest < _BEND)
        r = _BEND / (2 * _BEND - np.where(low, rest, _BEND))
        return np.where(low, _BEND * r, np.maximum(rest, 0)), r

    def _density(self, cause: int, times: np.ndarray) -> np.ndarray:
        curve, inside = self._link(cause, times), np.clip(times, self._first, self._last)
        density = curve.slope * (
            self._splines[cause](inside, nu=1) + self._spline.offset(inside)[1]
        )
        if self._spline.origin < self._first:
            density = np.where(times < self._first, curve.value / self._first, density)
        return density / self._total

    def log_likelihood(
        self, left: np.ndarray, upper: np.ndarray, status: np.ndarray, entry: np.ndarray | None
    ) -> np.ndarray:
        """Each row's log-likelihood, kept finite.

        The model says nothing about what happens after the last knot, so an event
        that may lie there is credited with all of the probability that is left.

        A row whose risks overshoot 1 has no likelihood of its own. Its events are slowed as the
        total nears 1, so that all outcomes have a chance, and those chances add to 1.
        """
        # An interval from 0 includes any jump there.
        start = np.where(left > 0, left, -1.0)
        first, last = self._rest(start), self._rest(upper)
        (before, r_before), (after, r_after) = self._bent(first), self._bent(last)
        # The part of the fall that is below the bend shrinks by the product of the two r.
        above = divide(np.maximum(first, _BEND) - np.maximum(last, _BEND), first - last)
        slowed = 1 - (1 - above) * (1 - r_before * r_after)
        chance = np.where(status == 0, before, after * (upper > self._last))
        exact = (left == upper) & (left > 0) & (upper <= self._last)
        for j in range(len(self._links)):
            within = self.incidence(j, upper) - self.incidence(j, start)
            chance += (status == j + 1) * slowed * np.where(exact, self._density(j, left), within)
        floor = _SMALLEST_CHANCE / np.where(exact, self._last, 1)
        result = np.log(np.maximum(chance, floor))
        if entry is not None:
            entered = self._bent(self._rest(np.where(entry > 0, entry, -1.0)))[0]
            result -= np.log(np.maximum(entered, _SMALLEST_CHANCE))
        return result
