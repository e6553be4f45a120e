"""The course of follow-up, under a Cox model for each cause.

The coefficients are drawn from their sampling distribution. Each baseline is drawn as a constant in
each of a few bins of time, since a likelihood that compares causes or strata needs a smooth one.
"""

from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import exprel, softmax

from skcr._numerics.core import bin_sum, blocks, capped_exp, solve_positive, sum_by
from skcr._numerics.hazards import HazardProblem, RiskSets
from skcr._numerics.imputation.ascent import ascend
from skcr._numerics.imputation.conditional import Conditional, choose

# The prior weight, in events, of a stratum's share of a cause, and of a bin's share of that.
_STRATUM_PRIOR, _BIN_PRIOR = 1.0, 0.2
# Each period has about so many or more.
_EVENTS_A_TERM = 30


def spread_causes(status: np.ndarray, count: int) -> np.ndarray:
    """Give the events whose status is over `count` causes, in the proportions of the known ones."""
    known, vague = np.sort(status[(status > 0) & (status <= count)]), np.flatnonzero(status > count)
    (result := status.copy())[vague] = known[evenly(len(vague), len(known))]
    return result


def untied(
    entry: np.ndarray | None, left: np.ndarray, right: np.ndarray, event: np.ndarray
) -> np.ndarray:
    """Give left ends such that heavily tied events lie anywhere since the event time before theirs.

    As exact times they would all come last in their year, say, which shrinks every effect.
    """
    exact = np.flatnonzero(event & (left == right))
    times, place, tied = np.unique(right[exact], return_inverse=True, return_counts=True)
    at_risk = len(right) - np.searchsorted(np.sort(right), times)
    if entry is not None:
        at_risk -= len(entry) - np.searchsorted(np.sort(entry), times)
    heavy = ((tied > 2) & (tied > 0.01 * at_risk))[place]
    (left := left.copy())[exact[heavy]] = np.append(0.0, times)[place[heavy]]
    return left if entry is None else np.maximum(left, entry)


def evenly(count: int, size: int) -> np.ndarray:
    """Give `count` positions that are spread evenly over `size`, in a fixed, mixed order."""
    return (2 * np.random.default_rng(0).permutation(count) + 1) * size // (2 * max(count, 1))


class Course:
    """Rows followed from `entry` to an event of `status` 1 to K in (`left`, `right`], or to `left`.

    A status of K + 1 is an unknown cause. The last q terms are multiplied by `functions` (m, q) of
    the distinct event times. Without those, a cause with many events has other coefficients in each
    of up to three periods before any `stop`, and in one after it. None keeps them proportional.

    Attributes
    ----------
    time, status : ndarray of shape (n,)
        The present draw of each row's end.
    parts : list of (int, slice)
        Each cause's position, with the bins of each of its periods.
    estimate, coef : ndarray of shape (parts, p)
        The coefficients as they were last fitted, and as they were drawn.
    rate : ndarray of shape (K, strata, bins)
        The baselines as they were drawn.
    """

    def __init__(
        self,
        ends: tuple[np.ndarray | None, np.ndarray, np.ndarray],
        status: np.ndarray,
        shape: tuple[int, int, int],
        functions: np.ndarray | None = None,
        stop: float | None = None,
    ) -> None:
        (self.entry, self.left, self.right), self.given = ends, status
        (K, self.n_strata, p), events = shape, np.flatnonzero(status)
        self.times = np.unique(self.right[events])
        levels = np.linspace(0, 1, 1 + int(np.clip(np.sqrt(len(events)), 1, 30)))[1:]
        self.edges = np.unique(np.quantile(self.right[events], levels, method="higher"))
        if stop is not None and stop < self.edges[-1]:
            # A bin ends at the last event that it holds.
            self.edges = np.union1d(self.edges, self.times[self.times <= stop][-1:])
        # An event at time 0 needs some time at risk before it.
        lead = 0.0 if self.times[0] else np.append(self.times, 1.0)[1] / 100
        self._starts = np.append(-lead, self.edges[:-1])
        self.functions = np.empty((len(self.times), 0)) if functions is None else functions
        self.functions = self.functions / np.maximum(np.abs(self.functions).mean(axis=0), 1e-300)
        place = np.searchsorted(self.edges, self.times)
        self._by_bin = sum_by(place, self.functions) / np.bincount(place)[:, None]
        latent = (self.right > self.left) | (status > K)
        self.latent = np.flatnonzero(latent & (status > 0))
        self.time, self.status = (self.left + self.right) / 2, spread_causes(status, K)
        self._place()
        self.n_causes, stop = K, None if self.functions.size or not p else stop
        self.parts = [(k, own) for k in range(K) for own in self._periods(status == k + 1, stop, p)]
        self.estimate = self.coef = np.zeros((len(self.parts), p))
        self.rate, self.curvature = np.empty(0), [np.eye(p)] * len(self.parts)

    def _periods(self, event: np.ndarray, stop: float | None, n_terms: int) -> list[slice]:
        bins, cuts = np.sort(self._bin[event]), {0, len(self.edges)}
        if stop is not None:
            early = int(
                np.searchsorted(bins, last := int(np.searchsorted(self.edges, stop, "right")))
            )
            if min(early, len(bins) - early) >= _EVENTS_A_TERM * n_terms / 6:
                bins, cuts = bins[:early], cuts | {last}
            count = int(np.clip(len(bins) // (_EVENTS_A_TERM * n_terms), 1, 3))
            cuts.update(bins[len(bins) * np.arange(1, count) // count].tolist())
        return [slice(a, b) for a, b in pairwise(sorted(cuts))]

    def copy(self) -> Self:
        """Give one that can move on by itself."""
        other = copy(self)
        other.time, other.status = self.time.copy(), self.status.copy()
        return other

    def _overlap(self, start: np.ndarray | None, end: np.ndarray) -> np.ndarray:
        begin = self._starts if start is None else np.maximum(start[:, None], self._starts)
        return np.maximum(np.minimum(end[:, None], self.edges) - begin, 0)

    def _place(self) -> None:
        self._exposure = self._overlap(self.entry, self.time)
        self._bin = self._bin_of(self.time)
        self._order = np.argsort(self.time, kind="stable")

    def _bin_of(self, times: np.ndarray) -> np.ndarray:
        return np.minimum(np.searchsorted(self.edges, times), len(self.edges) - 1)

    @property
    def n_fixed(self) -> int:
        """The number of terms that do not change with time."""
        return self.coef.shape[1] - self.functions.shape[1]

    def draw(
        self,
        X: np.ndarray,
        stratum: np.ndarray,
        weight: np.ndarray,
        noise: np.ndarray,
        prior: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Fit to the terms X (p, n), and draw. `noise` is a standard normal for each row's unit.

        The coefficients move by their influences times the noise, which has the sandwich's
        variance.
        """
        order, strata = self._order, self.n_strata > 1
        order = order[np.argsort(stratum[order], kind="stable")] if strata else order
        Z, status, p = X.take(order, axis=1), self.status[order], len(X)
        rows = {"entry": None if self.entry is None else self.entry[order]}
        rows["stratum"], root = stratum[order] if strata else None, np.linalg.cholesky(prior)
        self.estimate, self.coef = self.estimate.copy(), np.zeros(self.coef.shape)
        self.curvature = list(self.curvature)
        place = self._bin[order]
        for k, (cause, bins) in enumerate(self.parts if p else ()):
            if not (
                event := (status == cause + 1) & (place >= bins.start) & (place < bins.stop)
            ).any():
                continue
            sets = RiskSets(
                self.time[order], event, weight[order], efron=False, competing=None, **rows
            )
            at = np.searchsorted(self.times, sets.times) if self.functions.size else None
            problem = HazardProblem(
                (Z, np.zeros(p), np.ones(p)), sets, None if at is None else self.functions[at]
            )
            start = self.estimate[k] * problem.scale
            found, point, self.curvature[k] = ascend(problem.likelihood, start, prior, 0.2)
            push = point.influence([np.ones(len(sets.times))])[0] @ (weight * noise)[order]
            move = solve_positive(self.curvature[k], push + root @ rng.normal(size=p))
            self.estimate[k], self.coef[k] = found / problem.scale, (found + move) / problem.scale
        self._draw_rates(X, stratum, weight, rng)

    def _risks(self, X: np.ndarray) -> np.ndarray:
        """Give each part's relative hazard, (parts, n, 1), or (parts, n, bins) with time terms."""
        fixed = self.n_fixed
        linear = (self.coef[:, :fixed] @ X[:fixed])[..., None]
        if self.functions.size:
            linear = linear + X[fixed:].T @ (self.coef[:, fixed:, None] * self._by_bin.T)
        return capped_exp(np.minimum(linear, 50))

    def _draw_rates(
        self, X: np.ndarray, stratum: np.ndarray, weight: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Draw events over exposure from its gamma posterior, leaning on all strata and causes."""
        K, S, B = self.n_causes, self.n_strata, len(self.edges)
        failed = np.flatnonzero(self.status)
        cell = ((self.status[failed] - 1) * S + stratum[failed]) * B + self._bin[failed]
        events = bin_sum(cell, weight[failed], K * S * B).reshape(K, S, B)
        exposed = np.full((K, S, B), 1e-300)
        for (k, bins), risk in zip(self.parts, self._risks(X) * weight[:, None]):
            if S == 1 and risk.shape[1] == 1:
                exposed[k, :, bins] += risk.T @ self._exposure[:, bins]
            else:
                exposed[k, : stratum.max() + 1, bins] += sum_by(
                    stratum, risk * self._exposure[:, bins]
                )

        shape = np.outer(events.sum(axis=(1, 2)) + 1e-3, events.sum(axis=(0, 1)) + 1e-3)
        usual = (shape / shape.sum() * events.sum() + 1e-3) / exposed.sum(axis=1)
        expected = (exposed * usual[:, None]).sum(axis=2)
        level = (events.sum(axis=2) + _STRATUM_PRIOR) / (expected + _STRATUM_PRIOR)
        usual = np.maximum(level[..., None] * usual[:, None], 1e-100)
        drawn = rng.gamma(events + _BIN_PRIOR) / (exposed + _BIN_PRIOR / usual)
        self.rate = np.clip(drawn, 1e-100, 1e100)

    def log_likelihood(
        self,
        rows: np.ndarray,
        X: np.ndarray,
        changed: list[int],
        terms: np.ndarray,
        stratum: np.ndarray,
    ) -> np.ndarray:
        """Judge c candidates for each of g `rows`, up to a constant a row; (c, g).

        X (p, g) has their terms, of which the `changed` ones become `terms` (q, c, g). The
        `stratum` is (1, g), or (c, g) where the candidates differ in it.
        """
        fixed, status, place = self.n_fixed, self.status[rows], self._bin[rows]
        (X := X.copy())[changed] = 0
        timed = np.array(changed, dtype=np.intp) >= fixed
        exposure, result = (
            self._exposure[rows],
            np.zeros(np.broadcast_shapes(terms.shape[1:], stratum.shape)),
        )
        for j, risk in enumerate(self._risks(X)):
            k, bins = self.parts[j]
            coef, rate = self.coef[j], self.rate[k]
            shift = np.einsum("q,qcg->cg", coef[changed] * ~timed, terms)
            spent = rate[stratum, bins] * (exposure[:, bins] * risk)
            failed = np.flatnonzero((status == k + 1) & (place >= bins.start) & (place < bins.stop))
            result[:, failed] += shift[:, failed] + np.log(rate[stratum[:, failed], place[failed]])
            if timed.any():
                slopes = coef[changed][timed] * self._by_bin[:, np.array(changed)[timed] - fixed]
                course = np.tensordot(terms[timed], slopes.T, (0, 0))
                spent = spent * np.exp(np.minimum(course, 50))
                result[:, failed] += course[:, failed, place[failed]]
            np.exp(np.minimum(shift, 50, out=shift), out=shift)
            result -= np.multiply(shift, spent.sum(axis=2), out=shift)
        return result

    def _hazards(self, X: np.ndarray, stratum: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give some rows' hazards, (K, rows, bins)."""
        hazard = self.rate[:, stratum[rows]]
        for (k, bins), risk in zip(self.parts, self._risks(X[:, rows])):
            hazard[k, :, bins] *= risk
        return hazard

    def _tilt(
        self, X: np.ndarray, stratum: np.ndarray, weights: Iterator[np.ndarray]
    ) -> np.ndarray:
        """Give factors (K, n) that fit the odds between the hazards to the known causes alone.

        They are about 1 where Cox's models hold, and matter for a column that marks the cause.
        """
        K, known = self.n_causes, np.flatnonzero((self.given > 0) & (self.given <= self.n_causes))
        counts = np.bincount(self.given[known])
        if self.given.max() <= K or not 0 < 5 * len(X) * (K - 1) <= counts.sum() - counts.max():
            return np.broadcast_to(1.0, (K, len(self.given)))
        at_event = self._hazards(X, stratum, known)[:, np.arange(len(known)), self._bin[known]]
        model = Conditional.start(np.eye(K)[1:], np.ones(K), len(X)).fitted(
            X[:, known],
            self.given[known] - 1,
            next(weights)[known],
            offset=np.log(at_event + 1e-300),
            near=0.1,
        )[0]
        return softmax(model.logits(X), axis=0) + 1e-100

    def redraw(
        self,
        X: np.ndarray,
        stratum: np.ndarray,
        weights: Iterator[np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        """Draw the causes that are unknown, and the times within intervals."""
        K, B, tilt = self.n_causes, len(self.edges), self._tilt(X, stratum, weights)
        for part in blocks(len(self.latent), K * B):
            rows = self.latent[part]
            hazard = self._hazards(X, stratum, rows)
            left, right, index = self.left[rows], self.right[rows], np.arange(len(rows))
            total, width = hazard.sum(axis=0), self._overlap(left, right)
            passed = np.cumsum(spent := total * width, axis=1) - spent
            # An exact time is in its one bin.
            width[index, self._bin[rows]] += right == left
            mass = hazard * (width * exprel(-spent) * np.exp(-np.minimum(passed, 300)))
            allowed = (self.given[rows] == np.arange(1, K + 1)[:, None]) | (self.given[rows] > K)
            mass *= (allowed * tilt[:, rows])[..., None]
            with np.errstate(divide="ignore"):
                logits = np.log(mass.transpose(0, 2, 1).reshape(K * B, -1))
            cause, place = np.divmod(choose(logits, rng.random(len(rows))), B)
            uniform, start = 1 - rng.random(len(rows)), np.maximum(left, self._starts[place])
            into = (
                -np.log1p(uniform * np.expm1(-np.minimum(spent[index, place], 30)))
                / total[index, place]
            )
            self.status[rows] = cause + 1
            self.time[rows] = np.clip(start + into, np.nextafter(left, np.inf), None).clip(
                None, right
            )
        if (self.right > self.left).any():
            self._place()

    def departure(self, terms: list[int]) -> float:
        """Give the Wald statistic of some terms of the first cause, as it was last fitted."""
        covariance = np.linalg.inv(self.curvature[0])[np.ix_(terms, terms)]
        return float(self.estimate[0, terms] @ solve_positive(covariance, self.estimate[0, terms]))
