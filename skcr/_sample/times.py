"""The times of a sample that defaults and knots are placed by."""

import numpy as np

from skcr._numerics.core import as_counts, count_before, quantile
from skcr._sample.sample import Sample


def event_quantiles(
    sample: Sample, levels: np.ndarray | float, event: np.ndarray | None = None, found: bool = False
) -> np.ndarray:
    """Take quantiles of the event times: of intervals' midpoints, or of when they were `found`.

    Each of those is the time of a visit, since the risk may be unknown between two.
    """
    outcome, weight = sample.outcome, sample.weight
    event = outcome.status > 0 if event is None else event
    found = found and outcome.kind == "interval"
    times = (outcome.last_seen if found else outcome.midpoint)[event]
    at = quantile(times, levels, None if weight is None else as_counts(weight)[event])
    if not found:
        return at
    visits = np.sort(times)
    return visits[count_before(visits, at)]


def interval_ends(sample: Sample) -> tuple[np.ndarray, np.ndarray | None]:
    """Pool all left ends and the finite right ends, an exact time once."""
    left, upper = sample.outcome.time, np.asarray(sample.outcome.upper)
    wide = np.isfinite(upper) & (upper > left)
    ends = np.concatenate([left, upper[wide]])
    if sample.weight is None:
        return ends, None
    counts = as_counts(sample.weight)
    return ends, np.concatenate([counts, counts[wide]])


def undated_start(sample: Sample) -> np.ndarray:
    """Give for each cause the origin, and the time by which visits have found 20 events; (K, 2).

    With few events it is a fifth of them. The stretch is empty unless most of those were found at
    the first visit, and so could lie anywhere before it.
    """
    outcome = sample.outcome
    origin = 0.0 if outcome.entry is None else outcome.entry.min()
    found = np.full((len(outcome.causes), 2), origin)
    for k, stretch in enumerate(found):
        own = np.flatnonzero(outcome.status == k + 1)
        ends = outcome.last_seen[own]
        last = np.sort(ends)[min(19, len(own) // 5)]
        first = own[ends <= last]
        if np.mean((outcome.time[first] <= origin) & (outcome.last_seen[first] > origin)) > 0.5:
            stretch[1] = last
    return found


def only_visit(sample: Sample) -> float | None:
    """Give the time of a first visit that all share, if it found every event of some cause."""
    outcome = sample.outcome.first_events()
    for k in range(len(outcome.causes)):
        own = outcome.status == k + 1
        ends = outcome.last_seen[own]
        if len(ends) > 1 and not outcome.time[own].any() and ends.min() == ends.max() > 0:
            return float(ends[0])
    return None
