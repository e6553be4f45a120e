"""The outcome of an illness-death model: when illness began, and how follow-up ended."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcr._input import (
    Labels,
    as_durations,
    as_stored_numbers,
    as_typed,
    refuse_rows,
    reviewed,
    warn_of_input,
)
from skcr.outcomes._builders import check_columns, for_each_row, pack
from skcr.outcomes._fields import Fields, check_one_unit, merge_round_off
from skcr.outcomes._status import UNSTATED, as_vital_status

# The first two are the causes that end the state of being well.
TRANSITIONS = ("illness", "death", "death after illness")
STATES = ("well", "ill", "dead")
ONSET_FIELDS = ("last_well", "first_ill")


def illness_fields(left: Any, right: Any, time: Any, entry: Any, dead: np.ndarray) -> Fields:
    """Check that each row's times come in an order that can happen."""
    check_one_unit(left=left, right=right, time=time, entry=entry)
    fields, given = {"time": as_durations(time, "time")}, [left, right, time]
    low, high = as_stored_numbers(left, "left"), as_stored_numbers(right, "right")
    # Equal times must stay so when only one of them is of single precision.
    if any(getattr(own, "dtype", None) == np.float32 for own in given):
        high = np.where(np.isclose(high, fields["time"], 2e-7, 0), fields["time"], as_typed(high))
        same = np.where(np.isfinite(high), high, fields["time"])
        low = np.where(np.isclose(low, same, 2e-7, 0), same, as_typed(low))
    else:
        low, high = as_typed(low), as_typed(high)
    seen = ~np.isnan(high) & ~np.isposinf(high)
    refuse_rows(
        np.isnan(low) & ~seen,
        "left is missing for a subject who was never seen ill",
        "Give the last time at which the subject was known to be well. That is `time` itself if no "
        "illness could have been missed.",
    )
    fields["last_well"] = as_durations(np.where(np.isnan(low), 0.0, low), "left")
    fields["first_ill"] = np.where(seen, as_durations(np.where(seen, high, 0.0), "right"), np.inf)
    if entry is not None:
        fields["entry"] = as_durations(entry, "entry")
    fields = merge_round_off(fields)
    time, low, high = (fields[name] for name in ("time", *ONSET_FIELDS))
    refuse_rows(
        low > high,
        "The ends overlap: left, the last time known well, is after right, the first known ill,",
        "Are the two swapped? Illness is never left, so a later visit that found none is no "
        "`left`.",
        low,
    )
    for late, what, values in ((seen & (high > time), "right", high), (low > time, "left", low)):
        fault = (
            "Illness begins after death" if what == "right" else "Death is before the last visit"
        )
        cure = (
            "All times count from one origin. `time` is the death, or the last contact of any kind."
        )
        cure += " Leave right missing for those never seen ill." * (what == "right")
        refuse_rows(late & dead, f"{fault}: {what} is after time", cure, values)
        refuse_rows(late, f"{what} is after time, the end of follow-up,", cure, values)
    if entry is not None:
        start = fields["entry"]
        refuse_rows(
            (start > time) | ((start == time) & dead),
            "entry is not before time",
            "A subject must enter alive, and all times count from one origin.",
            start,
        )
        # Whoever has no earlier visit was well on entering, unless ill by then.
        fields["last_well"] = low = np.where((low == 0) & seen & (high > start), start, low)
        refuse_rows(
            (low < start) & (start < high),
            "entry is after left, so the state on entering is not known",
            "Let each subject enter at a time when it was known to be well, or to be ill.",
            start,
        )
    return fields


@reviewed
def make_illness_death_y(
    left: ArrayLike,
    right: ArrayLike,
    time: ArrayLike,
    dead: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    censored: Labels = UNSTATED,
) -> np.ndarray:
    """Build the outcome for an illness that may come before death, and that death may hide.

    Parameters
    ----------
    left : array-like of shape (n_samples,)
        Last time known to be well. If illness would be noticed at once, it is the onset, or `time`
        for those who never had it. For the ill, missing means the start of follow-up.
    right : array-like of shape (n_samples,)
        First time known to be ill; equal to `left` for an exact onset. Missing or infinite if
        never.
    time : array-like of shape (n_samples,)
        The end of follow-up: the death, or the last time known to be alive.
    dead : array-like of shape (n_samples,)
        1 or True if that is a death, with or without illness. Plain words such as "Dead" and
        "Alive" are read too.
    entry : float or array-like of shape (n_samples,), default=None
        Time of coming under observation: no later than `left`, or for those who are ill already, no
        earlier than `right`. Those tell only of death after illness.
    censored : int, str, list of them or None, default=0
        The labels of `dead` for those who did not die, as in `make_relative_y`.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        Fields `time`, `status` (1 for a death), any `entry`, `last_well`, and `first_ill`, which is
        infinite if never.

    Examples
    --------
    >>> from skcr import make_illness_death_y
    >>> make_illness_death_y([3, 6], [6, None], [7.5, 8], [0, 1]).tolist()
    [(7.5, 0, 3.0, 6.0), (8.0, 1, 6.0, inf)]
    """
    entry = for_each_row(entry, time, "time")
    check_columns(left=left, right=right, time=time, dead=dead, entry=entry)
    died = as_vital_status(dead, censored)
    fields = illness_fields(left, right, time, entry, died > 0)
    if entry is None and (count := np.count_nonzero(fields["first_ill"] == 0)):
        warn_of_input(
            f"right is 0 in {count} row(s), which count as falling ill just after time 0.",
            "If they were never seen ill, leave right missing. If they were ill already when they "
            "joined, pass `entry=0`. If they fell ill at once, give them a small positive time.",
        )
    return pack(fields | {"status": died})
