"""The visits are varied enough to date the events that they find."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._numerics.core import run_starts
from skcr._numerics.sieve import SieveFit
from skcr._sample import Sample, interval_ends
from skcr.exceptions import CensoringWarning
from skcr.outcomes import Outcome


@check("Timing of the visits", CensoringWarning)
def check_visits(sample: Sample, fit: SieveFit) -> Finding:
    """Between the ends of the intervals, a curve is only the spline's guess."""
    outcome, ends, size = (
        sample.outcome,
        np.sort(interval_ends(sample)[0]),
        len(fit.spline.knots) - 4,
    )
    if (distinct := np.count_nonzero(ends[run_starts(ends)])) < size:
        return Finding(
            f"The intervals have {distinct} distinct ends after time 0, for {size} spline "
            "coefficients. The data identify the curves at those times only, not between them.",
            "Read the curves there, or use fewer `knots`.",
        )
    # All causes together, and then each: exact deaths do not date a relapse seen at visits.
    for cause in (None, *range(len(outcome.causes))):
        whose = ""
        if cause is not None:
            own, whose = outcome.status == cause + 1, f" of cause {outcome.causes[cause]!r}"
            ends = np.sort(np.concatenate([outcome.time[own], outcome.last_seen[own]]))
        if stretch := _blind_stretch(outcome, ends, fit, cause):
            return Finding(
                f"The intervals{whose} say next to nothing about the time from {stretch[0]:.3g} to "
                f"{stretch[1]:.3g}: hardly any of them begins or ends there, yet the risk rises by "
                f"{stretch[2]:.2f}. Curves within that stretch are only the spline's guess.",
                "Read them outside it.",
            )
    return Finding("Intervals begin and end throughout the time in which the risks rise.")


def _blind_stretch(
    outcome: Outcome, ends: np.ndarray, fit: SieveFit, cause: int | None
) -> tuple[float, ...] | None:
    """Find a long stretch with hardly any of the sorted `ends`, but a third of the risk."""
    strays = 1 + len(ends) // 100
    start, stop = ends[: -1 - strays], ends[1 + strays :]
    wide = np.flatnonzero(stop - start > ends[-1] / 10)
    if not len(wide):
        return None
    times = np.concatenate([start[wide], stop[wide], ends[-1:]])
    risk = fit.curves(fit.center[None], None, times, cause)[0]
    risk = 1 - risk if cause is None else risk
    rise = risk[len(wide) : -1] - risk[: len(wide)]
    low, high = start[wide[rise.argmax()]], stop[wide[rise.argmax()]]
    events = outcome.status > 0 if cause is None else outcome.status == cause + 1
    spanning = events & (outcome.time <= low) & (np.asarray(outcome.upper) >= high)
    # A few events leave gaps by chance, which the visits of the others fill.
    if spanning.sum() < (5 if cause is None else max(20, events.sum() / 2)) or rise.max() < max(
        0.02, risk[-1] / 3
    ):
        return None
    return low, high, rise.max()
