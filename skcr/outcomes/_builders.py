"""Build the structured `y` that every estimator takes."""

from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import DAYS, Labels, as_series, check_aligned, factorize, reviewed, warn_of_input
from skcr.outcomes._codes import warn_of_time_codes
from skcr.outcomes._fields import Fields, exact_fields, interval_fields, relative_fields
from skcr.outcomes._pieces import read_subjects
from skcr.outcomes._status import UNSTATED, Status, as_vital_status, encode_status
from skcr.outcomes._unknown import UNKNOWN, UNKNOWN_FIELD

FIELD_ORDER = ("time", "upper", "status", "entry", "age", "year")
CAUSE_NUMBER = "cause_number"
LABEL_CODE = np.int16


def check_columns(**columns: Any) -> None:
    """Refuse columns of an outcome that are empty, or that do not line up."""
    given = {name: values for name, values in columns.items() if values is not None}
    lengths = [len(as_series(values, name)) for name, values in given.items()]
    check_aligned(**given)
    if not any(lengths):
        raise ValueError("The outcome has no rows. Give at least one subject.")


def for_each_row(entry: Any, time: Any, name: str) -> Any:
    """Repeat one time of entry, which then holds for everybody."""
    entry = entry[()] if isinstance(entry, np.ndarray) and not entry.ndim else entry
    if isinstance(entry, bool) or not isinstance(entry, Real | timedelta | np.timedelta64):
        return entry
    # No float holds such a number, and the usual check refuses infinity.
    entry = np.inf if isinstance(entry, int) and entry.bit_length() > 1000 else entry
    return pd.Series([entry]).to_numpy().repeat(len(as_series(time, name)))


def pack(fields: Fields, status: Status | None = None) -> np.ndarray:
    """Put checked fields into one structured array, with the causes in its dtype.

    Files and `np.concatenate` drop a dtype's metadata. So causes that are whole numbers are
    also in the data: in `status`, or else, if one is 0 or less, in a field of their own. The
    codes of other labels are 16-bit, by which their loss can be noticed.
    """
    warn_of_time_codes(fields["time"], fields.get("upper"))
    types, vague = {}, None
    if status is not None and UNKNOWN in status.causes:
        vague, causes = status.codes == len(status.causes), status.causes[:-1]
        status = Status.of(np.where(vague, 0, status.codes), causes)
    if status is not None:
        fields, whole = (
            fields | {"status": status.codes},
            all(type(c) is int and abs(c) < 2**63 for c in status.causes),
        )
        metadata: dict = {"codes" if status.numbered else "labels": status.causes}
        if vague is not None:
            fields |= {"status": np.where(vague, -1, status.codes), UNKNOWN_FIELD: vague}
            metadata[UNKNOWN_FIELD] = True
        types["status"] = np.dtype(np.int64 if whole else LABEL_CODE, metadata=metadata)
        if whole and status.causes and not status.numbered:
            fields[CAUSE_NUMBER] = np.array([0, *status.causes], dtype=np.int64)[status.codes]
    names = [name for name in FIELD_ORDER if name in fields]
    names += [name for name in fields if name not in FIELD_ORDER]
    y = np.empty(
        len(fields["time"]), [(name, types.get(name, fields[name].dtype)) for name in names]
    )
    for name in names:
        y[name] = fields[name]
    return y


def unit_of(y: Any) -> str | None:
    """Give the unit of an outcome that was built from dates."""
    named = isinstance(y, np.ndarray) and "status" in (y.dtype.names or ())
    return (y.dtype["status"].metadata or {}).get("unit") if named else None


def with_unit(y: np.ndarray, unit: str | None) -> np.ndarray:
    """Record a unit beside the causes."""
    if unit is None:
        return y
    metadata: dict = dict(y.dtype["status"].metadata or {}, unit=unit)
    status = np.dtype(y.dtype["status"].str, metadata=metadata)
    return y.view([(k, status if k == "status" else y.dtype[k]) for k in y.dtype.names or ()])


def warn_of_unit(y: Any, unit: str | None) -> None:
    """Question a `unit` that is not the one in which y was built."""
    own, said = unit_of(y), str(unit).lower().removesuffix("s") + "s"
    if own is not None and said in DAYS and said != own:
        warn_of_input(
            f"y was built from dates, in {own}, but is taken here to be in {said}.",
            f"`unit` does not convert y. Give `unit={own!r}`, or build y with `unit={said!r}`.",
        )


@reviewed
def make_y(
    time: ArrayLike,
    status: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    censored: Labels = 0,
    subject: ArrayLike | None = None,
    unknown: Labels = None,
) -> np.ndarray:
    """Build the outcome for exactly dated events and right censoring.

    Parameters
    ----------
    time : array-like of shape (n_samples,)
        Time of the event or of censoring, in any one unit. Timedeltas become days.
    status : array-like of shape (n_samples,)
        The cause of the event, or the `censored` label: numbers, bools, strings or
        categories. Causes are ordered as their categories are, or else sorted.
    entry : float or array-like of shape (n_samples,), default=None
        Time of coming under observation (delayed entry), before `time`.
    censored : int, str, list of them or None, default=0
        The label or labels of censored rows. None states that nobody is censored.
    subject : array-like of shape (n_samples,), default=None
        Rows with one subject are pieces (`entry`, `time`] of one follow-up. They must not
        overlap, and only the last may end in an event.
    unknown : int, str, list of them or np.nan, default=None
        The label of events whose cause is not known. Only `MultipleImputationRegressor` fits them.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        Fields `time`, `status`, and any `entry` and `subject`. `status` is 0 for censored.
        Positive whole numbers keep their values. Other labels become 1..K and travel in
        the dtype, through indexing and pickling; if they are whole numbers, also in a
        field `cause_number`. An unknown cause is -1, and is marked in a field `unknown_cause`.

    Examples
    --------
    >>> from skcr import make_y
    >>> y = make_y([5, 8, 9], ["relapse", "alive", "death"], censored="alive")
    >>> y["status"].tolist()
    [2, 0, 1]
    """
    entry = for_each_row(entry, time, "time")
    check_columns(time=time, status=status, entry=entry, subject=subject)
    coded, fields = encode_status(status, censored, unknown=unknown), exact_fields(time, entry)
    if subject is not None:
        fields["subject"] = key_field(subject, "subject")
        read_subjects(fields["subject"], fields, coded.codes > 0)
    return pack(fields, coded)


@reviewed
def make_interval_y(
    left: ArrayLike,
    right: ArrayLike,
    status: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    censored: Labels = 0,
    unknown: Labels = None,
) -> np.ndarray:
    """Build the outcome for events known only to lie in (left, right].

    Parameters
    ----------
    left : array-like of shape (n_samples,)
        Last time seen event-free. For an event, 0 or missing means left-censored.
    right : array-like of shape (n_samples,)
        First time seen with the event; equal to `left` for an exact time. For a
        censored row it is missing, infinite or equal to `left`.
    status : array-like of shape (n_samples,)
        The cause of the event, or the `censored` label, as in `make_y`.
    entry : float or array-like of shape (n_samples,), default=None
        Time of coming under observation, no later than `left`. A left-censored
        interval starts there.
    censored : int, str, list of them or None, default=0
        The label or labels of censored rows. None states that nobody is censored.
    unknown : int, str, list of them or np.nan, default=None
        The label of events whose cause is not known, as in `make_y`.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        Fields `time` (the left end), `upper` (infinite if censored), `status`, and
        `entry` if given.

    Examples
    --------
    >>> from skcr import make_interval_y
    >>> make_interval_y([0, 2, 4], [1, 2, None], [1, 2, 0]).tolist()
    [(0.0, 1.0, 1), (2.0, 2.0, 2), (4.0, inf, 0)]
    """
    entry = for_each_row(entry, left, "left")
    check_columns(left=left, right=right, status=status, entry=entry)
    coded = encode_status(status, censored, unknown=unknown)
    return pack(interval_fields(left, right, entry, coded.codes > 0), coded)


def key_field(values: ArrayLike, name: str) -> np.ndarray:
    """Fixed-width text keeps `y` free of objects, so that joblib can memory-map it."""
    codes, labels = factorize(values, name)
    if not all(isinstance(label, int | float) for label in labels):
        labels = [str(label) for label in labels]
    return np.array(labels)[codes]


@reviewed
def make_relative_y(
    time: ArrayLike,
    dead: ArrayLike,
    *,
    age: ArrayLike,
    date: ArrayLike,
    entry: ArrayLike | None = None,
    censored: Labels = UNSTATED,
    **keys: ArrayLike,
) -> np.ndarray:
    """Build the outcome for relative survival, where causes of death are unknown.

    Parameters
    ----------
    time : array-like of shape (n_samples,)
        Follow-up, in years or as timedeltas (365.241 days a year).
    dead : array-like of shape (n_samples,)
        1 or True for a death of any cause; 0 or False for censored. Plain words such as
        "Dead" and "Alive" are read too.
    age : array-like of shape (n_samples,)
        Age at diagnosis, the start of follow-up, in years or as timedeltas.
    date : array-like of shape (n_samples,)
        Start of follow-up, as dates or decimal years. Text is read only where day
        and month cannot be confused.
    entry : float or array-like of shape (n_samples,), default=None
        For period analysis: the years since `date` at which observation starts. `time`, `age` and
        `date` still count from diagnosis.
    censored : int, str, list of them or None, default=0
        The labels of those who did not die. Once it is given, even as 0, every label not named
        is a death.
    **keys : array-like of shape (n_samples,)
        One column for each key of the life table, such as ``sex=...``.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        Fields `time`, `status`, `age`, `year`, any `entry`, and the keys.

    Examples
    --------
    >>> from skcr import make_relative_y
    >>> make_relative_y([2.5], [1], age=[70], date=["2004-07-02"], sex=["male"]).tolist()
    [(2.5, 1, 70.0, 2004.5, 'male')]
    """
    if reserved := [name for name in keys if name in FIELD_ORDER]:
        raise ValueError(
            f"{reserved} cannot be a life-table key: the name belongs to a field of y. "
            "The year goes in `date`."
        )
    entry = for_each_row(entry, time, "time")
    check_columns(time=time, dead=dead, age=age, date=date, entry=entry, **keys)
    died = as_vital_status(dead, censored)
    fields = {**relative_fields(time, age, date, entry), "status": died}
    return pack(fields | {name: key_field(keys[name], name) for name in keys})
