"""Cut follow-up into pieces, in each of which the covariates stay the same."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import (
    DAYS,
    Frame,
    Label,
    OutcomeLike,
    TableLike,
    any_frame,
    as_frame,
    as_query_times,
    check_aligned,
    check_memory,
    is_frame,
    preview,
    read_clock,
    refuse_missing,
    refuse_rows,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import is_after, rank_values
from skcr.outcomes._builders import key_field, unit_of, warn_of_unit, with_unit
from skcr.outcomes._events import warn_of_unmasked
from skcr.outcomes._fields import merge_round_off
from skcr.outcomes._measurements import find_subjects, last_measured, refuse_conflicts, warn_of_ids
from skcr.outcomes._outcome import Outcome
from skcr.outcomes._parse import parse_y


def name_subjects(frame: pd.DataFrame, y: OutcomeLike, column: Label, count: int) -> pd.Series:
    """Name each row's subject: by X's column, by y's field, or by X's index."""
    fields = as_frame(y, "y")
    if column in frame:
        return frame[column]
    if "subject" in fields:
        return fields["subject"]
    plain = frame.index.is_unique and frame.index.nlevels == 1 and not frame.index.hasnans
    return pd.Series(frame.index if plain else range(count))


def _warn_of_late(late: np.ndarray, name: str) -> None:
    if len(late) >= 10 and late.mean() > 0.8:
        warn_of_input(
            f"{late.mean():.0%} of the times in {name} are after the end of follow-up, and change "
            "nothing.",
            "Give them in the unit of y, and from the same origin.",
        )


def _pieces(outcome: Outcome, rows: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, Outcome]:
    """Cut some `rows` at times. Gives each piece's row, and the pieces."""
    entry = np.asarray(outcome.entry)
    inside = (cuts > entry[rows]) & (cuts < outcome.time[rows])
    row, begin = np.append(np.arange(len(entry)), rows[inside]), np.append(entry, cuts[inside])
    order = np.lexsort((begin, row))
    row, begin = row[order], begin[order]
    new = np.append(True, (np.diff(row) > 0) | (np.diff(begin) > 0))
    row, begin = row[new], begin[new]
    last = np.append(np.diff(row) > 0, True)
    end = np.where(last, outcome.time[row], np.roll(begin, -1))
    return row, replace(outcome, time=end, entry=begin, status=outcome.status[row] * last)


@reviewed
def split_follow_up(
    X: TableLike,
    y: OutcomeLike,
    *,
    changes: Mapping[Label, ArrayLike] | None = None,
    measurements: pd.DataFrame | Frame | None = None,
    at: ArrayLike | None = None,
    period: Label = None,
    subject: Label = "subject",
    time: Label = "time",
    start: ArrayLike | None = None,
    unit: str | None = None,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Cut follow-up into pieces, for covariates that change with time.

    A value holds from just after its time, so one on the last day of follow-up, or later, changes
    nothing. `CauseSpecificCoxRegressor` fits the result.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or None
        Covariates at the start.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y` or `events_to_y`. It may have delayed entry, or pieces already.
    changes : dict of array-like of shape (n_samples,), default=None
        For each new 0/1 column, the time at which it turns 1; missing if never.
    measurements : DataFrame of shape (n_measurements, 2 + n_values), default=None
        Columns `subject`, `time`, and values, which are carried forward over missing ones. Before
        the first, a value is that of X's column of its name, or else missing.
    at : array-like of shape (n_cuts,), default=None
        Times at which everybody's follow-up is cut.
    period : str, default=None
        The name of a new column that counts the times of `at` that each piece has passed.
    subject, time : str, default="subject" and "time"
        The names of those columns of `measurements`. Subjects are matched with X's column of that
        name, or else with y's `subject`, or else with X's index.
    start : array-like of shape (n_samples,), default=None
        If the changes and measurements are dated, the date of each row's time 0.
    unit : {"days", "weeks", "months", "years"}, default=None
        The unit of y, which dates need. Timedeltas otherwise become days.

    Returns
    -------
    X : DataFrame of shape (n_pieces, n_features + n_new)
        Each piece has the index of its row.
    y : structured ndarray of shape (n_pieces,)
        With the fields `entry` and `subject`.

    Examples
    --------
    >>> from skcr import make_y, split_follow_up
    >>> X, y = split_follow_up(None, make_y([9, 5], [1, 0]), changes={"gvhd": [2, None]})
    >>> X.assign(entry=y["entry"], time=y["time"], status=y["status"])
       gvhd  entry  time  status
    0     0    0.0   2.0       0
    0     1    2.0   9.0       1
    1     0    0.0   5.0       0
    """
    outcome = parse_y(y, accept=("exact",), user="split_follow_up", pieces=True, unknown=True)
    n, changes = (
        len(outcome),
        dict(as_frame(changes, "changes").items()) if is_frame(changes) else changes,
    )
    if not isinstance(changes := {} if changes is None else changes, Mapping):
        raise ValueError('changes must name each new column, as in {"gvhd": data["gvhd_time"]}.')
    if not changes and measurements is None and at is None:
        raise ValueError("There is nothing to cut at. Give `changes`, `measurements` or `at`.")
    if period is not None and at is None:
        raise ValueError("`period` counts the times of `at`. Give those, or leave it out.")
    titles = {name: f"changes[{name!r}]" for name in changes}
    dated = {titles[name]: changes[name] for name in changes} | {"start": start}
    check_aligned(X=X, y=y, **dated)
    refuse_rows(
        outcome.time == 0,
        "Follow-up has no length, and so no piece,",
        "Give such rows a short time, such as half a day.",
    )
    frame = pd.DataFrame(index=range(n)) if X is None else any_frame(X)
    labels = key_field(name_subjects(frame, y, subject, n), "subject")
    owner, known = pd.factorize(labels)
    if len(known) < n and outcome.subject is None:
        raise ValueError(
            "A subject has several rows, but y is not in pieces. Give each subject one row."
        )
    values, who = pd.DataFrame(), np.zeros(0, dtype=np.intp)
    if measurements is not None:
        table = as_frame(measurements, "measurements")
        if subject in table and labels.dtype.kind == "U":
            table = table.assign(**{str(subject): table[subject].astype(str)})
        who = find_subjects(table, subject, time, pd.Index(known))
        if subject not in frame and "subject" not in as_frame(y, "y"):
            warn_of_ids(frame, table[subject], subject)
        values, dated["the time of measurements"] = table.drop(columns=[subject, time]), table[time]
    new = [*changes, *[period] * (period is not None)]
    if taken := [k for k in new if k in frame or k in values or new.count(k) > 1]:
        raise ValueError(
            f"There is a column {preview(taken)} already. Give the new one another name."
        )

    read, unit = read_clock(dated, unit, None)
    per_unit = DAYS[unit or "days"]
    warn_of_unit(y, unit)
    origin, starts = read.pop("start", np.zeros(n)), np.zeros(len(known))
    starts[owner] = origin
    when = (read.pop("the time of measurements", np.zeros(0)) - starts[who]) / per_unit
    refuse_missing(np.isnan(when), "The time of measurements")
    ends = np.zeros(len(known))
    np.maximum.at(ends, owner, outcome.time)
    _warn_of_late(is_after(when, ends[who]), "measurements")
    for title, own in read.items():
        read[title] = own = (own - origin) / per_unit
        cure = "Correct those rows. For what is there from the start, give time 0."
        refuse_rows(own < -1e-9, f"{title} is before the start", cure, own)
        warn_of_unmasked(own, ends[owner], title)
        _warn_of_late(is_after(own, ends[owner])[~np.isnan(own)], title)
    fixed = np.zeros(0) if at is None else np.unique(as_query_times(at, "at", per_unit))
    check_memory((n + len(who)) * (1 + len(fixed)) * 8, f"{len(fixed):,} cuts", "Use fewer.")
    entry = np.zeros(n) if outcome.entry is None else outcome.entry
    clock = {"time": outcome.time, "entry": entry, "at": fixed, "when": when} | read
    clock = merge_round_off({k: np.where(np.isnan(v), np.inf, v.clip(0)) for k, v in clock.items()})
    outcome = replace(outcome, time=clock["time"], entry=clock["entry"])

    # One key orders the subjects, and the times within each.
    grid = rank_values(np.concatenate(list(clock.values())))[0]

    def key(codes: np.ndarray, times: np.ndarray) -> np.ndarray:
        return codes * len(grid) + np.searchsorted(grid, times)

    keys, by_entry = key(who, clock["when"]), np.lexsort((entry, owner))
    seen = values.notna().any(axis=1).to_numpy() if len(who) else who > 0
    # A measurement cuts the last of its subject's rows that has begun by then.
    hit = by_entry[np.searchsorted(key(owner, clock["entry"])[by_entry], keys) - 1]
    seen = seen & (owner[hit] == who)
    rows = [np.tile(np.arange(n), len(changes) + len(fixed)), hit[seen]]
    cuts = [*(clock[title] for title in read), clock["at"].repeat(n), clock["when"][seen]]
    row, pieces = _pieces(outcome, np.concatenate(rows), np.concatenate(cuts))

    result, begin = frame.take(row).reset_index(drop=True), np.asarray(pieces.entry)
    for name, title in titles.items():
        result[name] = (clock[title][row] <= begin).astype(np.int64)
    order = np.lexsort((when, who))
    for name, column in values.items():
        refuse_conflicts(column, order, who, when)
        source = last_measured(column, keys, order, key(owner[row], begin))
        found = (source >= 0) & (np.append(who, -1)[source] == owner[row])
        parts = [column, result[name]] if name in result else [column]
        place = np.where(found, source, len(column) + np.arange(len(row)))
        result[name] = pd.concat(parts, ignore_index=True).reindex(place).array
    if period is not None:
        result[period] = np.searchsorted(clock["at"], begin, side="right")
    return result.set_axis(frame.index[row]), with_unit(pieces.as_y(labels[row]), unit_of(y))
