"""Read a table with one row a visit, whatever outcome is to be made of it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcr._input import (
    Frame,
    Label,
    as_durations,
    as_frame,
    as_list,
    as_numbers,
    as_query_times,
    describe_rows,
    encode_groups,
    preview,
    warn_of_input,
)
from skcr.outcomes._fields import merge_round_off


def read_visits(
    visits: pd.DataFrame | Frame,
    id: Label,
    time: Label,
    status: Label,
    covariates: Sequence[Label] | None,
) -> tuple[pd.DataFrame, list[Label], np.ndarray, list[Label], np.ndarray]:
    """Give the dated visits, the covariates' names, the rows' subjects, their ids, and times."""
    visits = as_frame(visits, "visits")
    if covariates is None:
        covariates = [name for name in visits if name not in (id, time, status)]
    covariates = as_list(covariates)
    if absent := [c for c in (id, time, status, *covariates) if c not in visits]:
        raise ValueError(
            f"visits has no column {preview(absent)}; it has {preview(visits, 20)}. If "
            "the file was misread, check `sep=` and `skiprows=` of `pd.read_csv`."
        )
    visits, times = _drop_undated(visits, id, time)
    subject, ids = encode_groups(visits[id], f"id ({id!r})", limit=None)
    return visits, covariates, subject, ids, times


def _drop_undated(visits: pd.DataFrame, id: Label, time: Label) -> tuple[pd.DataFrame, np.ndarray]:
    times = as_numbers(visits[time], f"time ({time!r})")
    undated = np.isnan(times)
    if undated.all():
        raise ValueError(f"No row of visits has a time in column {time!r}.")
    as_durations(np.where(undated, 0.0, times), f"time ({time!r})")
    if undated.any():
        lost = visits[id].nunique() - visits.loc[~undated, id].nunique()
        warn_of_input(
            f"Left out the visits with a missing time: {describe_rows(undated)}, with "
            f"any event recorded there. {lost} subject(s) had no other visit and are "
            "left out with them.",
            "Fill in those times, or remove the rows yourself.",
        )
    return visits[~undated], merge_round_off({"time": times[~undated]})["time"]


def warn_of_changes(covariates: pd.DataFrame, subject: np.ndarray, first: np.ndarray) -> None:
    """Only the covariates of each subject's `first` row are used."""
    changes = []
    for name, column in covariates.items():
        codes = pd.factorize(column)[0]
        changed = (codes != codes[first][subject]) & (codes >= 0) & (codes[first][subject] >= 0)
        if changed.any():
            changes.append(f"{name!r} for {len(np.unique(subject[changed]))} subject(s)")
    if changes:
        warn_of_input(
            f"Covariates change between visits: {', '.join(changes)}. The values of "
            "the first visit are used.",
            "Leave those columns out, or give each subject one value.",
        )


def warn_of_late_starts(times: np.ndarray, again: np.ndarray, event: np.ndarray) -> None:
    """People were probably recruited at first visits that are very late, or never find an event.

    The rows are the visits up to each subject's first event. `again` marks all but the first.
    """
    gaps, first = np.diff(times)[again[1:]], times[~again]
    if (gaps > 0).sum() < 10:
        return
    late = first[first > 3 * np.quantile(gaps[gaps > 0], 0.9)]
    if len(late) < max(5, len(first) / 20):
        due = -np.expm1(-first * event[again].sum() / gaps.sum()).sum()
        if due < 10 or event[~again & (times > 0)].sum() > due / 100:
            return
        late = first[first > 0]
    warn_of_input(
        f"The first visit of {len(late)} subject(s) is well after time 0, typically at "
        f"{np.median(late):.3g}, but they count as followed from 0. If only those who were "
        "event-free then could join, as on the scale of age, all risks are too low.",
        'Pass entry="first". If they were in the study from time 0, add a visit at 0 that found '
        "no event.",
    )


def read_entry(entry: float | str | None) -> float | None:
    """Give the time from which subjects enter."""
    if entry is None:
        return None
    if isinstance(entry, str) and entry == "first":
        return 0.0
    one = not isinstance(entry, str | bool) and not np.ndim(entry)
    if not (one and 0 <= (start := as_query_times(entry, "entry")[0]) < np.inf):
        raise ValueError(
            f'entry must be "first", or one finite time of 0 or more; received {preview([entry])}. '
            "For times of entry in a column, add each as a visit that found no event, and pass "
            '"first".'
        )
    return float(start)
