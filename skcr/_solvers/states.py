"""Fit the three smooth hazards of illness and death."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from skcr._input import Label, refuse_rows
from skcr._numerics.core import Estimate
from skcr._numerics.rates import Histories
from skcr._numerics.states import Courses, Onset, StateFit, StateSolution, solve_states
from skcr._sample import Sample
from skcr._solvers.rates import Events, RateSolver
from skcr.outcomes import TRANSITIONS, LifeTable, Outcome

_WITHOUT = (
    "Nobody falls ill during follow-up. For deaths alone, use make_y and SplineHazardRegressor.",
    "Nobody dies who was not seen ill. Is `right` missing for those who never were? If so, fit the "
    "illness, and then death after it with the onset as `entry`, each with SplineHazardRegressor.",
    "Nobody dies after being seen ill. Follow the ill on, or fit the first events with "
    "make_interval_y and SplineHazardRegressor.",
)


def read_courses(
    outcome: Outcome, weight: np.ndarray | None, instant: float, noticed: float | None = None
) -> Courses:
    """Give what the likelihood takes. Events at time 0 come an `instant` later."""
    end, dead, seen = outcome.last_seen, cast(np.ndarray, outcome.dead), outcome.status == 1
    right = np.where(seen, cast(np.ndarray, outcome.upper), np.inf)
    at_once = (right == 0) & ~outcome.prevalent | (dead & (end == 0))
    left, right, end = (np.maximum(own, instant * at_once) for own in (outcome.time, right, end))
    weight = np.ones(len(end)) if weight is None else weight
    return Courses(
        outcome.entry if outcome.delayed else None, left, right, end, dead, weight, noticed or 0.0
    )


def _made(data: Courses) -> list[np.ndarray]:
    """Mark who is seen to make each transition, which somebody must."""
    made = [data.seen & ~data.prevalent, data.dead & ~data.seen, data.dead & data.seen]
    for name, own, text in zip(TRANSITIONS, made, _WITHOUT):
        if not own.any():
            raise ValueError(f"y has no events of {name} in its {len(own)} sample(s). {text}")
    if not (data.end > data.right).any():
        raise ValueError(
            "Nobody is followed after the illness. `time` must be the death or the last contact, "
            "and not the first event. For first events alone, use SplineHazardRegressor."
        )
    return made


@dataclass(frozen=True)
class StateSolver(RateSolver):
    """With `onset_term`, the time of falling ill is a term of the last hazard.

    Each hazard has only the terms that are `wanted` (3, p) for it.
    """

    onset: Onset | None = None
    onset_term: bool = False
    wanted: np.ndarray | None = None
    noticed: float | None = None

    @classmethod
    def _events(
        cls, sample: Sample, life_table: LifeTable | None, instant: float
    ) -> dict[Label, Events]:
        data = read_courses(sample.outcome, sample.weight, instant)
        ends = (data.left, data.right), (data.end, data.end), (data.end, data.end)
        return {
            name: Events.of(Histories(None, *own, made, data.weight), made)
            for name, own, made in zip(TRANSITIONS, ends, _made(data))
        }

    def with_terms(self, sample: Sample, wanted: np.ndarray, term: bool) -> Self:
        """Settle each hazard's terms, the scale of the onset, and whether that is a `term`."""
        data = read_courses(sample.outcome, sample.weight, self.instant)
        undated = np.isin(np.arange(sample.n_given), sample.row[data.undated])
        refuse_rows(
            undated & term,
            "`onset_term` needs the onset of those who are ill on entering, but it is not exact",
            "Give it as both left and right, or remove those rows.",
        )
        left, right, weight = (own[data.seen] for own in (data.left, data.right, data.weight))
        center = float(np.average((left + right) / 2, weights=weight))
        squares = ((left + right) / 2 - center) ** 2 + (right - left) ** 2 / 12
        scale = float(np.sqrt(np.average(squares, weights=weight)))
        if term and scale <= 1e-9 * center:
            raise ValueError("All fall ill at the same time. Leave `onset_term` out.")
        return replace(
            self, onset=Onset(center, max(scale, 1e-9 * center)), onset_term=term, wanted=wanted
        )

    def __call__(
        self, sample: Sample, start: np.ndarray | None = None
    ) -> Estimate[StateFit, StateSolution]:
        data, onset = (
            read_courses(sample.outcome, sample.weight, self.instant, self.noticed),
            cast(Onset, self.onset),
        )
        _made(data)
        wanted = cast(np.ndarray, self.wanted)
        terms = [*wanted[:-1], np.append(self.onset_term, wanted[-1])]
        settings = self.spans.ravel(), onset, terms, self.max_iter, self.tol
        solution = solve_states(self._standardised(sample), data, self.clocks, *settings)
        slope = solution.theta[-1][len(self.clocks[-1].knots) :][: self.onset_term]
        span = float(data.start[~data.prevalent].min()), float(data.end.max())
        first_ill = float(np.maximum(data.right, data.start).min())
        own: tuple = (
            *self._fields(solution, *span),
            slope / onset.scale,
            *onset,
            first_ill,
            self.instant,
        )
        fit = StateFit(*own)
        estimate = self._estimate(fit, solution)
        # A term that was left out is known to be 0.
        return replace(estimate, free=estimate.free | ~wanted)
