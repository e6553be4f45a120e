"""Fit the sieve model: its links, its knots, and its method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from skcr._input import Label, Links, as_finite, check_number, preview
from skcr._numerics.core import Estimate, Spline, interior_knots, knot_sequence
from skcr._numerics.sieve import Intervals, SieveFit, SieveSolution, solve_sieve
from skcr._sample import Sample, interval_ends
from skcr.outcomes import Outcome

MAX_KNOTS = 1000
# With a smaller share followed from time 0, the data do not hold the curves down there.
ANCHOR_BELOW = 0.1


@dataclass(frozen=True)
class SieveSolver:
    """Place the knots for a sample, and maximise the likelihood."""

    joint: bool
    links: list[float]
    knots: int | ArrayLike | None
    k: float
    max_iter: int
    tol: float
    repeats_are_weights = True

    def __call__(
        self, sample: Sample, start: np.ndarray | None = None
    ) -> Estimate[SieveFit, SieveSolution]:
        outcome, spline = sample.outcome, choose_spline(sample, self.knots, self.k)
        weight = np.ones(len(outcome)) if sample.weight is None else sample.weight
        data = Intervals(
            outcome.time, np.asarray(outcome.upper), outcome.status, outcome.entry, weight
        )
        s = solve_sieve(
            sample.rows.X,
            data,
            spline,
            self.links,
            joint=self.joint,
            groups=sample.censoring_group,
            max_iter=self.max_iter,
            tol=self.tol,
        )
        return Estimate(s.fit, s, s.scale, s.free, s.moving, s.n_iter, s.converged, s.diverged)


def read_links(link: Links, causes: list[Label]) -> np.ndarray:
    """Give each cause's link as a number."""
    if isinstance(link, Mapping):
        links: list = [link[c] for c in causes] if set(link) == set(causes) else []
    else:
        links = list(link) if isinstance(link, list | tuple | np.ndarray) else [link] * len(causes)
    if len(links) != len(causes):
        raise ValueError(
            f"link must be one value, or one for each cause with events "
            f"({preview(causes, 10)}); received {link!r}."
        )
    named = {"cloglog": 0.0, "logit": 1.0}
    links = [named.get(a, a) if isinstance(a, str) else a for a in links]
    for a in links:
        check_number('link, if not "cloglog" or "logit",', a)
    return np.array(links, dtype=float)


def refuse_absent_causes(given: Outcome, observed: Outcome) -> None:
    """Refuse a labelled cause without events, whose curve has no finite estimate."""
    if given.labelled and (absent := [c for c in given.causes if c not in observed.causes]):
        raise ValueError(
            f"Cause {preview(absent)} has no events in these rows, so its curve cannot be "
            "fitted. Merge it with another cause, or build y again from these rows alone."
        )


def choose_spline(sample: Sample, knots: int | ArrayLike | None, k: float) -> Spline:
    """Place the knots. The default is that of intccr 3."""
    ends, counts = interval_ends(sample)
    low, high = ends.min(), ends.max()
    if not sample.outcome.time.any() or not ((ends > low) & (ends < high)).any():
        raise ValueError(
            f"These intervals (n_samples={len(sample.row)}) cannot identify a curve: that takes "
            "three or more distinct ends, and somebody seen event-free after time 0. The left ends "
            f"are {preview(np.unique(sample.outcome.time))}, and all ends "
            f"{preview(np.unique(ends))}. With a single visit time, use logistic regression."
        )
    if knots is not None and np.ndim(knots):
        interior = np.unique(as_finite(knots, "knots"))
        if ((interior <= low) | (interior >= high)).any():
            raise ValueError(
                f"knots must lie strictly between the first and last interval ends, "
                f"{low:g} and {high:g}; received {preview(interior, 10)}."
            )
    else:
        if knots is None:
            check_number("k", k, 1e-9)
            total = len(ends) if counts is None else counts.sum()
            knots = int(k * np.cbrt(total) + 1e-9)
        check_number("The number of knots", knots, 0, MAX_KNOTS, whole=True)
        interior = interior_knots(ends, counts, cast(int, knots))
    entry, anchored = sample.outcome.entry, False
    if entry is not None:
        anchored = bool(np.average(entry == 0, weights=sample.weight) < ANCHOR_BELOW)
        low = entry.min(initial=low, where=anchored | (entry > 0))
    return Spline(knot_sequence(interior, low, high), anchored, not np.all(sample.outcome.upper))
