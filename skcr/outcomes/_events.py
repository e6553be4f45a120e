"""Build `y` from a sheet with one column of dates or times for each event."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import (
    DAYS,
    Frame,
    Label,
    Labels,
    as_frame,
    as_series,
    check_aligned,
    is_frame,
    label_array,
    read_clock,
    refuse_missing,
    refuse_rows,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import is_after
from skcr.outcomes._builders import make_y, with_unit


def warn_of_unmasked(time: np.ndarray, end: np.ndarray, name: str) -> None:
    """Question a column that seems to hold something other than "missing" for never."""
    known = ~np.isnan(time)
    if known.sum() < 10:
        return
    if np.isin(time[known], (0, 1)).all() and np.nanmedian(end) > 1:
        fault = "holds only 0 and 1, like an indicator"
    elif known.all() and np.mean(time == 0) > 0.2:
        fault = "is never missing, and often 0"
    elif known.all() and np.mean(~is_after(end, time)) > 0.2:
        fault = "is never missing, and often at the end of follow-up"
    else:
        return
    warn_of_input(
        f"{name} {fault}. Each value is taken as a time at which it happened.",
        "Leave it missing where it never did, as in `time.where(indicator == 1)`. If it did happen "
        "to everybody, and ends follow-up, use `make_y` with `censored=None`.",
    )


@reviewed
def events_to_y(
    events: Mapping[Label, ArrayLike] | pd.DataFrame | Frame,
    end: ArrayLike,
    *,
    start: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    unit: str | None = None,
    unknown: Labels = None,
) -> np.ndarray:
    """Build the outcome from the dates or times of each event, and of the last contact.

    The earliest event counts, and on a tie the first listed. A row without any is censored at
    `end`. All columns are dates, or all are times. Text is read as dates only where day and month
    cannot be confused.

    Parameters
    ----------
    events : dict of array-like of shape (n_samples,), or DataFrame
        For each cause, when it happened; missing if never. The causes keep this order.
    end : array-like of shape (n_samples,)
        The last contact. It may be missing where there is an event.
    start : array-like of shape (n_samples,), default=None
        When follow-up begins. Dates need it. None is time 0.
    entry : array-like of shape (n_samples,), default=None
        When the subject came under observation, if that was after `start`.
    unit : {"days", "weeks", "months", "years"}, default=None
        The unit of `y`, for dates and timedeltas. None is days. A year has 365.25.
    unknown : label, default=None
        The key of `events` that has the events of unknown cause, as in `make_y`.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        As from `make_y`.

    Examples
    --------
    >>> from skcr import events_to_y
    >>> events_to_y({"relapse": [3, None, None], "death": [7, 5, None]}, end=[7, 5, 9]).tolist()
    [(3.0, 1), (5.0, 2), (9.0, 0)]
    """
    events = dict(as_frame(events, "events").items()) if is_frame(events) else events
    if not isinstance(events, Mapping) or not events:
        raise ValueError(
            'events must name each cause with its column, as in {"relapse": data["relapse_date"]}.'
        )
    names = [f"events[{cause!r}]" for cause in events]
    given: dict = dict(zip(names, events.values())) | {"end": end, "start": start, "entry": entry}
    given = {name: own for name, own in given.items() if own is not None or name in names}
    if "end" not in given:
        raise ValueError("end is None. Give the date or time of each last contact.")
    length = len(as_series(end, "end"))
    for name in given.keys() & {"start", "entry"}:
        given[name] = [given[name]] * length if np.ndim(given[name]) == 0 else given[name]
    shown = {name: as_series(own, name).astype(object) for name, own in given.items()}
    check_aligned(**given)
    read, unit = read_clock(given, unit)
    per_unit = DAYS[unit or "days"]
    origin = read.pop("start", 0.0)
    # Round-off in a difference must not put a time before its start.
    read = {
        name: np.where(
            is_after(own, origin) | is_after(origin, own) | ~np.isfinite(own), own - origin, 0
        )
        / per_unit
        for name, own in read.items()
    }
    for name, own in read.items():
        cure = "Correct those rows, or remove them from every input."
        if name == "entry":
            cure = "For those who were under observation from the start, give `start` as `entry`."
        refuse_rows(own < 0, f"{name} is before the start", cure, shown[name])
    for name in names:
        refuse_rows(
            is_after(read[name], read["end"]),
            f"{name} is after the last contact",
            "Correct those rows, and leave it missing where it never happened. If `end` is only "
            "the last visit, and later events are known of everybody, give the date up to which "
            "they are.",
            shown[name],
        )
        warn_of_unmasked(read[name], read["end"], name)
    times = np.array([read[name] for name in names])
    first = np.fmin.reduce(times)
    happened = ~np.isnan(first)
    refuse_missing(np.isnan(read["end"]) & ~happened, "end")
    winner = np.argmax(~np.isnan(times) & ~is_after(times, first), axis=0)
    blank: Label = "censored" if any(isinstance(cause, str) for cause in events) else 0
    if blank in events:
        raise ValueError(f"{blank!r} stands for no event, and cannot be a cause. Rename it.")
    labels = pd.Index(label_array([blank, *events]), tupleize_cols=False)
    status = pd.Categorical.from_codes((winner + 1) * happened, labels)
    time = np.where(happened, first, read["end"])
    y = make_y(time, status, entry=read.get("entry"), censored=blank, unknown=unknown)
    return with_unit(y, unit)
