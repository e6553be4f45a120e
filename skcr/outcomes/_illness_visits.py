"""Reshape one row a visit into each subject's course of illness and death."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcr._input import (
    Frame,
    Label,
    Labels,
    as_list,
    as_text,
    factorize,
    find_gaps,
    plain_spelling,
    preview,
    refuse_rows,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import is_after
from skcr.exceptions import CensoringWarning
from skcr.outcomes._builders import pack
from skcr.outcomes._illness import illness_fields
from skcr.outcomes._visit_table import read_entry, read_visits, warn_of_changes, warn_of_late_starts

_WELL, _ILL, _ALIVE, _DEAD = range(4)


def _read_states(column: pd.Series, **named: Labels) -> np.ndarray:
    """Give each row the position of the argument that names its label."""
    refuse_rows(
        find_gaps(column),
        f"status ({column.name!r}) is missing",
        "For a contact without an examination, fill in a label and name it in `alive`.",
    )
    codes, labels = factorize(column, f"status ({column.name!r})")
    meaning: dict[str, int] = {}
    for k, (argument, given) in enumerate(named.items()):
        for label in () if given is None else as_list(given):
            if meaning.setdefault(plain_spelling(as_text(label, argument)), k) != k:
                raise ValueError(f"The label {label!r} is named twice. Give it to one argument.")
    if others := [label for label in labels if plain_spelling(label) not in meaning]:
        raise ValueError(
            f"Column {column.name!r} has {preview(others, 10)}, which no argument names. Put each "
            "label in `well`, `ill` or `dead`; or in `alive`, for a contact without an examination."
        )
    return np.array([meaning[plain_spelling(label)] for label in labels])[codes]


def _each(pick: np.ufunc, subject: np.ndarray, times: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give each subject's earliest or latest time among some `rows`, or else an infinite one."""
    found = np.full(subject.max() + 1, np.inf if pick is np.minimum else -np.inf)
    pick.at(found, subject[rows], times[rows])
    return found


def _warn_of_lost_survivors(
    gaps: np.ndarray, begun: np.ndarray, end: np.ndarray, dead: np.ndarray, at_visit: np.ndarray
) -> None:
    """Whoever is followed only to a visit loses half a gap, if a later death would have counted.

    That is so of survivors who end `at_visit` while others go on dying, by the clock of the table
    and by the time since the first visit, `begun`.
    """
    if np.count_nonzero(gaps) < 20 or not dead.any():
        return
    gap, early = np.median(gaps), at_visit & ~dead
    for times in (end, end - begun):
        early &= times < times[dead].max() - gap
    # A closing date falls more often in a long gap than in a short one.
    lost = early.sum() * (gaps @ gaps) / gaps.sum() / 2
    if lost > (end - begun).sum() * max(0.02, 0.3 / np.sqrt(dead.sum())):
        warn_of_input(
            f"The follow-up of {early.sum()} survivors ends at a visit, well before the last "
            "deaths. If a later death of theirs would have been counted, all rates of death are "
            "too high.",
            "Add a row for the time up to which each survivor's death would have been known, such "
            "as a register's closing date, and name its label in `alive`. It may be that of the "
            "last visit.",
            CensoringWarning,
        )


@reviewed
def visits_to_illness_death(
    visits: pd.DataFrame | Frame,
    *,
    id: Label,
    time: Label,
    status: Label,
    ill: Labels,
    dead: Labels,
    well: Labels = 0,
    alive: Labels = None,
    covariates: Sequence[Label] | None = None,
    entry: float | str | None = None,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Turn a table with one row a visit into covariates and an illness-death outcome.

    Illness began between the first visit that found it and the one before, and is never left. Who
    was never found ill may still have become so after the last visit. A death is at its row's time.

    Parameters
    ----------
    visits : DataFrame of shape (n_visits, n_columns)
        The visits and deaths, in any order, with those after the illness.
    id, time, status : str
        The columns of the subject, the time, and what was found.
    ill, dead : int, str or list of them
        The status of a visit that found the illness, and of a death.
    well : int, str or list of them, default=0
        The status of a visit that did not find it.
    alive : int, str or list of them, default=None
        The status of a contact without an examination, such as the closing date of a register of
        deaths. Survivors must be followed for as long as their deaths would have been counted.
    covariates : list of str, default=None
        The columns of X. None takes all other columns.
    entry : "first", float or None, default=None
        None follows everyone from time 0, and warns if first visits are well after that. With
        "first", each subject enters at its first examination, and with a time, at the first one at
        or after that time. Those who are ill by then tell only of death after illness.

    Returns
    -------
    X : DataFrame of shape (n_subjects, n_covariates)
        Covariates of the first visit, indexed by sorted id.
    y : structured ndarray of shape (n_subjects,)
        As from `make_illness_death_y`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcr import visits_to_illness_death
    >>> visits = pd.DataFrame(
    ...     {"id": [1, 1, 1, 2, 2], "t": [1, 3, 4, 2, 3.5], "found": [0, 1, 2, 0, 2]})
    >>> X, y = visits_to_illness_death(visits, id="id", time="t", status="found", ill=1, dead=2)
    >>> y.tolist()
    [(4.0, 1, 1.0, 3.0), (3.5, 1, 2.0, inf)]
    """
    start = read_entry(entry)
    visits, covariates, subject, ids, times = read_visits(visits, id, time, status, covariates)
    state = _read_states(visits[status], well=well, ill=ill, alive=alive, dead=dead)
    order = np.lexsort((state, times, subject))
    subject, times, state = subject[order], times[order], state[order]
    first = np.flatnonzero(np.append(True, subject[1:] != subject[:-1]))

    def named(rows: np.ndarray) -> str:
        who = np.unique(subject[rows])
        return f"{len(who)} subject(s) ({preview(ids[k] for k in who)})"

    right, death = (_each(np.minimum, subject, times, state == k) for k in (_ILL, _DEAD))
    if (late := times > death[subject]).any():
        raise ValueError(
            f"Death is before the last visit for {named(late)}. Correct those times, or remove the "
            "rows that only repeat a death."
        )
    if (both := (state == _WELL) & (times == right[subject])).any():
        raise ValueError(
            f"One visit finds {named(both)} both well and ill. Keep one of the two rows. For an "
            "onset that is known exactly, use `make_illness_death_y` with equal ends."
        )
    if (back := (state == _WELL) & (times > right[subject])).any():
        warn_of_input(
            f"A later visit finds {named(back)} well again, but they count as ill from the first "
            "visit that found it.",
            "If that is right, mark those later visits as ill. If the finding was wrong, correct "
            "it.",
        )
    warn_of_changes(visits[covariates].iloc[order], subject, first)
    left = np.maximum(_each(np.maximum, subject, times, (state == _WELL) & ~back), 0)
    end, died, examined = np.maximum.reduceat(times, first), np.isfinite(death), state <= _ILL
    again = np.append(False, np.diff(subject[examined]) == 0)
    at_visit = state[np.append(first[1:], len(state)) - 1] != _ALIVE
    _warn_of_lost_survivors(np.diff(times[examined])[again[1:]], times[first], end, died, at_visit)

    kept = np.ones(len(first), dtype=bool)
    if start is None:
        entered = None if right.all() else np.zeros(len(first))
        if examined.any():
            used = (times <= right[subject])[examined]
            warn_of_late_starts(times[examined][used], again[used], (state == _ILL)[examined][used])
    else:
        due = ~is_after(start, times)
        entered = _each(np.minimum, subject, times, examined & due & (times < death[subject]))
        if not (kept := np.isfinite(entered)).any():
            raise ValueError(
                f"Nobody is examined alive at or after time {start:g}, so nobody enters. Give an "
                "earlier `entry`, in the unit of the visits' times."
            )
        # To leave out those whose follow-up began and ended earlier is what was asked for.
        if (never := (~kept & due[first])[subject]).any():
            warn_of_input(
                f"Left out {named(never)} who were never examined alive, and so never enter.",
                "If that is right, remove them first. If they were seen earlier, add that visit.",
            )
        entered = entered[kept]
    fields = illness_fields(left[kept], right[kept], end[kept], entered, died[kept])
    rows = visits.iloc[order[first[kept]]]
    X = rows[covariates].set_axis(pd.Index(rows[id], name=id))
    return X, pack(fields | {"status": died[kept].astype(np.int64)})
