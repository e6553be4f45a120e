"""Read the spans of time that a conditional risk is asked for."""

import numpy as np
from numpy.typing import ArrayLike

from skcr._input import TableLike, as_query_times, check_aligned, check_result_size, refuse_rows
from skcr._numerics.core import Spans

ONE_CAUSE = (
    "{} models one cause, so it does not know who is still event-free at `given`. Use a model of "
    "all causes, such as CauseSpecificCoxRegressor; or a LandmarkRegressor around any regressor."
)


def read_spans(
    X: TableLike, n: int, given: ArrayLike, windows: ArrayLike, days_per_unit: float, copies: float
) -> Spans:
    """Give each of the n rows of X its start and stops. Without X, there is one row a start."""
    start = as_query_times(given, "given", days_per_unit)
    lengths = as_query_times(windows, "windows", days_per_unit)
    if len(start) > 1 or hasattr(given, "iloc"):
        check_aligned(X=X, given=given)
    refuse_rows(
        ~((start >= 0) & (start < np.inf)),
        "given is negative or infinite",
        "Give the time for which each has been event-free, on the clock of y.",
        start,
    )
    refuse_rows(lengths < 0, "windows is negative", "Give lengths of time after `given`.", lengths)
    start = np.broadcast_to(start, max(n, len(start)))
    check_result_size(len(start), len(lengths), copies)
    return Spans(start, start[:, None] + lengths)
