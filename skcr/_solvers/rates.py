"""Fit smooth hazards: their degrees of freedom, their knots, and any life table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skcr._checks import check_df_supported
from skcr._input import Label, check_number, preview
from skcr._numerics.core import Estimate, as_counts, column_scales, quantile
from skcr._numerics.rates import Clock, Histories, RateFit, RateSolution, place_knots, solve_rates
from skcr._sample import Sample
from skcr.outcomes import LifeTable, in_life_table

_MOST_DF, _EVENTS_PER_DF = 30, 5


def _read_df(df: Any, causes: list[Label]) -> list[int]:
    if isinstance(df, Mapping) and not set(causes) <= set(df):
        raise ValueError(
            f"df must be a number, or a dict with each of {preview(causes, 10)}; received {df!r}."
        )
    wanted = [df[own] if isinstance(df, Mapping) else df for own in causes]
    for own in wanted:
        check_number("df", own, 0, _MOST_DF, whole=True)
    return list(map(int, wanted))


class Events(NamedTuple):
    """The log times `u` of one hazard's events, or of both ends of their intervals.

    Each has one of the `counts`. The events fill some `rows`, which count as `total`.
    """

    u: np.ndarray
    counts: np.ndarray
    rows: int
    total: int

    @classmethod
    def of(cls, data: Histories, event: np.ndarray) -> Self:
        """Gather those that are marked."""
        rows, wide = np.flatnonzero(event), np.flatnonzero(event & data.wide & (data.left > 0))
        u, counts = np.log(np.append(data.right[rows], data.left[wide])), as_counts(data.weight)
        return cls(u, np.append(counts[rows], counts[wide]), len(rows), int(counts[rows].sum()))


def _histories(sample: Sample, life_table: LifeTable | None, instant: float) -> Histories:
    outcome, population = sample.outcome, None
    if life_table is not None:
        with in_life_table(outcome, life_table) as cohort:
            population = cohort.last_rates()
    # A hazard cannot put a mass at time 0, so those events come an `instant` later.
    at_once = (outcome.status > 0) & (outcome.last_seen == 0)
    left, right = (np.where(at_once, instant, own) for own in (outcome.time, outcome.last_seen))
    weight = np.ones(len(left)) if sample.weight is None else sample.weight
    entry = outcome.entry if outcome.delayed else None
    return Histories(entry, left, right, outcome.status, weight, population)


@dataclass(frozen=True)
class RateSolver:
    """All that the main sample settles, so that resamples have the same parameters.

    `spans` (K, 2) has the log times between which nearly all events of each cause lie, and `most`
    the degrees of freedom that they can bear.
    """

    clocks: list[Clock]
    spans: np.ndarray
    most: list[int]
    center: np.ndarray
    scale: np.ndarray
    instant: float
    life_table: LifeTable | None
    max_iter: int
    tol: float
    repeats_are_weights = True

    @classmethod
    def of(
        cls,
        sample: Sample,
        df: Any,
        changes: list[tuple[list[int], int]],
        reference: float,
        life_table: LifeTable | None,
        max_iter: int,
        tol: float,
    ) -> Self:
        """Place the knots. The functions of the `changes` of some terms are 0 at `reference`."""
        outcome, X = sample.outcome, sample.rows.X
        ends = np.append(outcome.time, outcome.last_seen)
        if not ends.any():
            raise ValueError("All times are 0, so there is no hazard to fit. Check the times of y.")
        events = cls._events(sample, life_table, instant := float(ends[ends > 0].min() / 2))
        every = [np.concatenate([own[k] for own in events.values()]) for k in range(2)]
        if (room := len(np.unique(every[0])) - 1) < max((count for _, count in changes), default=0):
            raise ValueError(
                f"The events have only {room + 1} distinct time(s), which allow `varying` at most "
                f"{room} degrees of freedom. Lower it, or leave it out."
            )
        varying = [place_knots(every[0], every[1], count) for _, count in changes]
        widths = [len(terms) for terms, count in changes for _ in range(count)]
        timing = np.repeat(np.arange(1 + len(widths)), [X.shape[1] - sum(widths), *widths])
        at = float(np.log(np.clip(reference, instant, ends.max())))
        clocks, spans, wanted, most = [], [], _read_df(df, list(events)), []
        for own, (u, counts, _, total) in zip(wanted, events.values()):
            most.append(min(len(np.unique(u)) - 1, max(total // _EVENTS_PER_DF, int(total > 2))))
            clocks.append(Clock(place_knots(u, counts, min(own, most[-1])), timing, varying, at))
            spans.append(quantile(u, np.array([0.02, 0.98]), counts))
        rows = [own.rows for own in events.values()]
        check_df_supported(list(events), wanted, list(map(min, wanted, most)), rows)
        center, scale = sample.share @ X, column_scales(X, sample.share)
        # A constant column becomes 0, whatever the round-off in its mean.
        constant = scale <= 1e-9 * np.abs(center)
        center, scale = np.where(constant, X[0], center), np.where(constant, 1.0, scale)
        return cls(clocks, np.array(spans), most, center, scale, instant, life_table, max_iter, tol)

    @classmethod
    def _events(
        cls, sample: Sample, life_table: LifeTable | None, instant: float
    ) -> dict[Label, Events]:
        data = _histories(sample, life_table, instant)
        causes = sample.outcome.causes[: 1 if life_table is not None else None]
        return {own: Events.of(data, data.status == k + 1) for k, own in enumerate(causes)}

    def _standardised(self, sample: Sample) -> np.ndarray:
        Z = (sample.rows.X - self.center).T
        Z /= self.scale[:, None]
        return Z

    def _fields(self, solution: RateSolution, origin: float, last: float) -> tuple:
        """Give those of a `RateFit`."""
        levels = [own[: len(clock.knots)].copy() for own, clock in zip(solution.theta, self.clocks)]
        coef, excess = solution.of_terms(solution.theta) / self.scale, self.life_table is not None
        return coef, self.center, self.scale, levels, self.clocks, origin, last, excess

    def _estimate(self, fit: RateFit, solution: RateSolution) -> Estimate:
        free, moving = solution.of_terms(solution.free), solution.of_terms(solution.moving)
        return Estimate.of(fit, solution, self.scale, free, moving, solution.found)

    def __call__(
        self, sample: Sample, start: np.ndarray | None = None
    ) -> Estimate[RateFit, RateSolution]:
        data, Z = _histories(sample, self.life_table, self.instant), self._standardised(sample)
        solution = solve_rates(Z, data, self.clocks, self.spans.ravel(), self.max_iter, self.tol)
        origin = 0.0 if data.entry is None else float(data.entry.min())
        fit = RateFit(*self._fields(solution, origin, float(data.right.max())))
        return self._estimate(fit, solution)
