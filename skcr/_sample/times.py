"""The times of a sample that defaults and knots are placed by."""

import numpy as np

from skcr._numerics.core import as_counts, quantile
from skcr._sample.sample import Sample


def event_quantiles(
    sample: Sample, levels: np.ndarray | float, event: np.ndarray | None = None
) -> np.ndarray:
    """Take quantiles of the event times, using the midpoints of intervals."""
    outcome, weight = sample.outcome, sample.weight
    event = outcome.status > 0 if event is None else event
    times = outcome.midpoint[event]
    return quantile(times, levels, None if weight is None else as_counts(weight)[event])


def interval_ends(sample: Sample) -> tuple[np.ndarray, np.ndarray | None]:
    """Pool all left ends and the finite right ends, an exact time once."""
    left, upper = sample.outcome.time, np.asarray(sample.outcome.upper)
    wide = np.isfinite(upper) & (upper > left)
    ends = np.concatenate([left, upper[wide]])
    if sample.weight is None:
        return ends, None
    counts = as_counts(sample.weight)
    return ends, np.concatenate([counts, counts[wide]])
