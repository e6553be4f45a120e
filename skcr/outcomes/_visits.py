"""Reshape one row a visit into one interval a subject."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from skcr._input import (
    Frame,
    Label,
    Labels,
    as_list,
    as_text,
    preview,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import is_after
from skcr.exceptions import CensoringWarning
from skcr.outcomes._builders import pack
from skcr.outcomes._fields import Fields, interval_fields
from skcr.outcomes._status import Status, encode_status
from skcr.outcomes._unknown import UNKNOWN
from skcr.outcomes._visit_table import read_entry, read_visits, warn_of_changes, warn_of_late_starts


def _codes_of(names: Labels, status: Status, vague: Labels) -> list:
    spelled = {str(cause): cause for cause in status.causes}
    spelled |= {} if vague is None else dict.fromkeys(as_list(vague), UNKNOWN)
    names = [spelled.get(name, name) for name in (as_text(n, "exact") for n in as_list(names))]
    if unknown := [name for name in names if name not in status.causes]:
        raise ValueError(
            f"exact names {preview(unknown)}, but the causes are {preview(status.causes, 10)}."
        )
    return names if status.numbered else [status.causes.index(name) + 1 for name in names]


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


def _warn_of_hidden(
    fields: Fields, cause: np.ndarray, exact: list, unseen: np.ndarray, after: np.ndarray
) -> None:
    """An exact event long after the last visit may have come after one that only visits find.

    `unseen` is the time from the last event-free visit to each subject's first event. `after` (2,
    n) has the time for which the table goes on from there, and whether it has an exact event then.
    """
    dated = np.isin(cause, exact)
    found = np.count_nonzero(seen := (cause > 0) & ~dated)
    watched = (fields["time"] - fields.get("entry", 0) + unseen * seen / 2).sum()
    if not (found and dated.any() and watched):
        return
    rate, (time, deaths) = (found + dated.sum()) / watched, after[:, seen].sum(axis=1)
    # Where the table does not tell, the ill are taken to die three times as fast as the well leave.
    dying = deaths / time if deaths >= 5 else 3 * rate
    hidden = np.minimum(found / dated.sum() * -np.expm1(-dying * unseen[dated]), 1).sum()
    if hidden > max(0.03 * found, 0.5 * np.sqrt(found), 2):
        warn_of_input(
            f"The {dated.sum()} events in `exact` come on average {unseen[dated].mean():.3g} after "
            "the last visit, and count as having had no other event since. If those are deaths, "
            f"they may hide about {hidden:.0f} illnesses beside the {found} found, or more if it "
            "kills quickly. Risks are then too low, and whatever acts on death seems to act on the "
            "illness.",
            "Use `visits_to_illness_death` and IllnessDeathRegressor. If an illness would have "
            "been found at the death, add a visit at that time that found no event.",
            CensoringWarning,
        )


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
        Causes, such as death, that happened at the recorded time itself. They must not hide another
        event since the last visit; if they may, it warns, and `visits_to_illness_death` is right.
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
    start = read_entry(entry)
    visits, covariates, subject, ids, times = read_visits(visits, id, time, status, covariates)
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
    warn_of_changes(visits[covariates].iloc[order], subject, first)

    entered, exact, beyond = None, _codes_of(exact, coded, unknown), np.zeros((3, len(first)))
    free_at, since = times * ((codes == 0) & ~late), times - end[subject]
    for own, values in zip(beyond, (free_at, since, late & np.isin(codes, exact))):
        np.maximum.at(own, subject, values)
    if start is None:
        used = np.arange(len(codes)) <= final[subject]
        warn_of_late_starts(times[used], same_subject[used], codes[used] > 0)
    else:
        free = (codes == 0) & (np.arange(len(codes)) <= final[subject])
        entered = _entry_times(start, subject, times, free, ids)
        kept = np.isfinite(entered)
        first, final, end, cause, entered = (a[kept] for a in (first, final, end, cause, entered))
        beyond = beyond[:, kept]

    previous = np.where(same_subject[final], times[final - 1], 0.0)
    dated = np.isin(cause, [0, *exact])
    fields = interval_fields(np.where(dated, end, previous), end, entered, cause > 0)
    _warn_of_hidden(fields, cause, exact, end - beyond[0], beyond[1:])
    X = visits[covariates].iloc[order[first]]
    X = X.set_axis(pd.Index(visits[id].iloc[order[first]], name=id))
    # A cause that is only ever seen after a first event is no cause of this outcome.
    return X, pack(fields, coded.at(order[final]))
