"""Reshape one row a visit into one interval a subject."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from skcr._input import (
    Frame,
    Label,
    Labels,
    as_durations,
    as_frame,
    as_list,
    as_numbers,
    as_query_times,
    as_text,
    describe_rows,
    encode_groups,
    preview,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import is_after
from skcr.outcomes._builders import pack
from skcr.outcomes._fields import interval_fields, merge_round_off
from skcr.outcomes._status import Status, encode_status
from skcr.outcomes._unknown import UNKNOWN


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


def _codes_of(names: Labels, status: Status, vague: Labels) -> list:
    spelled = {str(cause): cause for cause in status.causes}
    spelled |= {} if vague is None else dict.fromkeys(as_list(vague), UNKNOWN)
    names = [spelled.get(name, name) for name in (as_text(n, "exact") for n in as_list(names))]
    if unknown := [name for name in names if name not in status.causes]:
        raise ValueError(
            f"exact names {preview(unknown)}, but the causes are {preview(status.causes, 10)}."
        )
    return names if status.numbered else [status.causes.index(name) + 1 for name in names]


def _warn_of_changes(covariates: pd.DataFrame, subject: np.ndarray, first: np.ndarray) -> None:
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


def _warn_of_late_starts(times: np.ndarray, again: np.ndarray, event: np.ndarray) -> None:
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


def _read_entry(entry: float | str) -> float:
    """Give the time from which subjects enter."""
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


def _entry_times(
    start: float, subject: np.ndarray, times: np.ndarray, free: np.ndarray, ids: list[Label]
) -> np.ndarray:
    """Give each subject's first event-`free` visit from `start` on, or else infinity.

    Entry at `start` itself would count the wait for that visit only for those who came through it.
    """
    entry, due = np.full(len(ids), np.inf), ~is_after(start, times)
    np.minimum.at(entry, subject[free & due], times[free & due])
    if np.isinf(entry).all():
        raise ValueError(
            f"No visit at or after time {start:g} finds a subject event-free, so nobody enters. "
            "Give an earlier `entry`, in the unit of the visits' times."
        )
    # To leave out those whose follow-up began and ended earlier is what was asked for.
    if (never := np.isinf(entry) & (np.bincount(subject, ~due) == 0)).any():
        warn_of_input(
            f"Left out {never.sum()} subject(s) whose first visit already found an event, so that "
            f"they never enter: {preview(ids[k] for k in np.flatnonzero(never))}.",
            "If that is right, remove them first. If they were seen event-free earlier, add that "
            "visit.",
        )
    return entry


@reviewed
def visits_to_intervals(
    visits: pd.DataFrame | Frame,
    *,
    id: Label,
    time: Label,
    status: Label,
    covariates: Sequence[Label] | None = None,
    censored: Labels = 0,
    exact: Collection[Label] = (),
    entry: float | str | None = None,
    unknown: Labels = None,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Turn a table with one row a visit into covariates and an interval outcome.

    An event lies between the visit that found it and the one before, or time 0 if
    there is none. The first event ends follow-up. Rows with no time, visits after
    the first event, and covariates that change each get one warning.

    Parameters
    ----------
    visits : DataFrame of shape (n_visits, n_columns)
        The visits, in any order.
    id, time, status : str
        The columns of the subject, the time of the visit, and what it found.
    covariates : list of str, default=None
        The columns of X. None takes all other columns.
    censored : int, str, list of them or None, default=0
        The status of a visit that found no event.
    exact : collection, default=()
        Causes, such as death, that happened at the recorded time itself.
    entry : "first", float or None, default=None
        None follows everyone from time 0, and warns if first visits are well after that. With
        "first", each subject enters at its first visit, and with a time, at its first visit at or
        after that time. Only those who are event-free at that visit are in X and y.
    unknown : int, str, list of them or np.nan, default=None
        The status of a visit that found an event of unknown cause, as in `make_y`. It may be
        among `exact`.

    Returns
    -------
    X : DataFrame of shape (n_subjects, n_covariates)
        Covariates of the first visit, indexed by sorted id.
    y : structured ndarray of shape (n_subjects,)
        As from `make_interval_y`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcr import visits_to_intervals
    >>> visits = pd.DataFrame({"id": [1, 1, 2], "t": [1, 3, 2], "found": [0, 1, 0]})
    >>> visits_to_intervals(visits, id="id", time="t", status="found")[1].tolist()
    [(1.0, 3.0, 1), (2.0, inf, 0)]
    """
    visits, start = as_frame(visits, "visits"), None if entry is None else _read_entry(entry)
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
    coded = encode_status(visits[status], censored, unknown=unknown)

    # Within one visit an event sorts first, so that the row before it is earlier.
    order = np.lexsort((-coded.codes, times, subject))
    subject, times, codes = subject[order], times[order], coded.codes[order]
    same_subject = np.concatenate([[False], subject[1:] == subject[:-1]])
    first = np.flatnonzero(~same_subject)
    final = np.append(first[1:], len(subject)) - 1
    events = np.flatnonzero(codes)
    np.minimum.at(final, subject[events], events)

    end, cause = times[final], codes[final]
    clash = (times == end[subject]) & (codes > 0) & (codes != cause[subject])
    if clash.any():
        raise ValueError(
            "Two different events are recorded at one visit for subject "
            f"{preview(ids[k] for k in np.unique(subject[clash]))}. Keep the event "
            "that came first, or give the combination a cause of its own."
        )
    if (late := times > end[subject]).any():
        warn_of_input(
            f"Ignored {late.sum()} visit(s) after the first event, of "
            f"{len(np.unique(subject[late]))} subject(s).",
            "If that is right, remove those rows first.",
        )
    _warn_of_changes(visits[covariates].iloc[order], subject, first)

    entered = None
    if start is None:
        used = np.arange(len(codes)) <= final[subject]
        _warn_of_late_starts(times[used], same_subject[used], codes[used] > 0)
    else:
        free = (codes == 0) & (np.arange(len(codes)) <= final[subject])
        entered = _entry_times(start, subject, times, free, ids)
        kept = np.isfinite(entered)
        first, final, end, cause, entered = (a[kept] for a in (first, final, end, cause, entered))

    previous = np.where(same_subject[final], times[final - 1], 0.0)
    dated = np.isin(cause, [0, *_codes_of(exact, coded, unknown)])
    fields = interval_fields(np.where(dated, end, previous), end, entered, cause > 0)
    X = visits[covariates].iloc[order[first]]
    X = X.set_axis(pd.Index(visits[id].iloc[order[first]], name=id))
    # A cause that is only ever seen after a first event is no cause of this outcome.
    return X, pack(fields, coded.at(order[final]))
