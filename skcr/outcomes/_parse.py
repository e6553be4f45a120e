"""The one parser of `y`, and the checked outcome that it returns."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from skcr._input import (
    DAYS_PER_YEAR,
    Label,
    OutcomeLike,
    as_finite,
    as_frame,
    as_numbers,
    collect_notes,
    differ,
    is_frame,
    preview,
    refuse_rows,
    warn_of_input,
)
from skcr._numerics.core import Index, is_after
from skcr.outcomes._builders import CAUSE_NUMBER, FIELD_ORDER, LABEL_CODE, pack
from skcr.outcomes._causes import RELATIVE_CAUSES
from skcr.outcomes._codes import warn_of_time_codes
from skcr.outcomes._fields import exact_fields, interval_fields, relative_fields
from skcr.outcomes._pieces import consecutive, end_pieces, read_subjects
from skcr.outcomes._status import Status, as_vital_status, encode_status
from skcr.outcomes._unknown import UNKNOWN, UNKNOWN_FIELD

Kind = Literal["exact", "interval", "relative"]


_ALIASES = {"status": "event", "time": "duration"}
_WHO_TAKES = {
    "exact": "y has known causes and no `age` and `year`. Build it with "
    "make_relative_y, or use AalenJohansenCIF, IntervalCIF, a regressor or a metric without a "
    "life table.",
    "interval": "y is interval-censored. IntervalCIF gives the curves of such outcomes and a test, "
    "and SieveCIFRegressor, SplineHazardRegressor and PseudoObsRegressor fit them.",
    "relative": "y has `age` and `year`, so it is a relative-survival outcome. Use "
    "RelativeSurvivalCIF, SplineHazardRegressor, PseudoObsRegressor or a metric, with "
    "`life_table=`. "
    "If the causes are known, build y with make_y.",
}


@dataclass(frozen=True)
class Outcome:
    """A checked outcome. `status` is 0 for censored and k for ``causes[k - 1]``.

    `causes` may name causes without events, as in a fold of a larger data set. For
    relative survival `status` is 1 for any death. `subject` is None unless some have pieces.
    """

    time: np.ndarray
    status: np.ndarray
    causes: tuple[Label, ...]
    labelled: bool = False
    entry: np.ndarray | None = None
    upper: np.ndarray | None = None
    age: np.ndarray | None = None
    year: np.ndarray | None = None
    keys: dict[str, np.ndarray] = field(default_factory=dict)
    subject: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def kind(self) -> Kind:
        if self.age is not None:
            return "relative"
        return "exact" if self.upper is None else "interval"

    @property
    def days_per_unit(self) -> float:
        """Days in the unit of time, for reading timedeltas."""
        return DAYS_PER_YEAR if self.kind == "relative" else 1.0

    @property
    def grace(self) -> float:
        """How far past the last follow-up a time still counts as followed.

        Registries count whole days, so that ten years of follow-up are 9.999.
        """
        return 1 / DAYS_PER_YEAR if self.kind == "relative" else 0.0

    @property
    def delayed(self) -> bool:
        """Whether anybody enters after time 0."""
        return self.entry is not None and bool(self.entry.any())

    @property
    def staggered(self) -> bool:
        """Whether entry selects among the subjects. One time for all only moves the origin.

        With a life table it always matters, since the population's hazard runs from diagnosis.
        """
        if self.entry is None or self.kind == "relative":
            return self.delayed
        return bool(self.entry.min() < self.entry.max())

    @property
    def last_seen(self) -> np.ndarray:
        """When each row's follow-up ended: for an event in an interval, at its right end."""
        return self.time if self.upper is None else np.where(self.status > 0, self.upper, self.time)

    @property
    def midpoint(self) -> np.ndarray:
        """The times, with each event in the middle of its interval."""
        return self.time if self.upper is None else (self.time + self.last_seen) / 2

    def take(self, rows: Index) -> "Outcome":
        """Select rows."""
        arrays = {name: getattr(self, name) for name in (*FIELD_ORDER, "subject")}
        return replace(
            self,
            keys={name: values[rows] for name, values in self.keys.items()},
            **{name: a[rows] for name, a in arrays.items() if a is not None},
        )

    def as_y(self, subject: np.ndarray | None = None) -> np.ndarray:
        """Write times or intervals as a builder would, with any labels of the `subject`."""
        status = (
            Status(self.status, self.causes, False)
            if self.labelled
            else Status.of(self.status, self.causes)
        )
        subject = self.subject if subject is None else subject
        fields = {"time": self.time, "upper": self.upper, "entry": self.entry, "subject": subject}
        with collect_notes():
            return pack({name: own for name, own in fields.items() if own is not None}, status)

    @property
    def unknown(self) -> np.ndarray:
        """Mark the events whose cause is not known."""
        return self.status == (len(self.causes) if UNKNOWN in self.causes else -1)

    def alone(self, codes: list[int], cause: Label) -> "Outcome":
        """Make some status `codes` the one `cause`, and censor the other events."""
        status = np.isin(self.status, codes).astype(np.intp)
        return replace(self, status=status, causes=(cause,), labelled=isinstance(cause, str))

    def whole(self, user: str) -> tuple["Outcome", np.ndarray]:
        """Join each subject's pieces. Also gives the row of each one's first piece."""
        if self.subject is None or self.entry is None:
            return self, np.arange(len(self))
        earlier, later = consecutive(self.subject, self.time)
        refuse_rows(
            np.isin(np.arange(len(self)), later[self.entry[later] > self.time[earlier]]),
            f"{user} cannot use a gap between a subject's pieces, as there is",
            "End follow-up at the gap, or close it. CauseSpecificCoxRegressor takes gaps.",
        )
        first, last = end_pieces(self.subject, self.time)
        entry = self.entry[first] if self.entry[first].any() else None
        return replace(self.take(last), entry=entry, subject=None), first

    def changes(self, values: Any) -> np.ndarray:
        """Mark the columns of `values` (n, ...) that differ between some subject's pieces."""
        if self.subject is None or values is None:
            return np.zeros(1, dtype=bool)
        return differ(values, *consecutive(self.subject, self.time), axis=0)

    def stretches(self, *columns: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give the first and last piece of each stretch with no gap, and no change in `columns`."""
        if self.subject is None or self.entry is None:
            return (np.arange(len(self)),) * 2
        order = np.lexsort((self.time, self.subject))
        a, b = order[:-1], order[1:]
        new = (self.subject[a] != self.subject[b]) | (self.entry[b] > self.time[a])
        for values in columns:
            new |= values is not None and differ(values, a, b, axis=1)
        first, last = order[np.append(True, new)], order[np.append(new, True)]
        return np.sort(first), last[np.argsort(first)]

    def observed(self) -> "Outcome":
        """Forget the causes that have no events."""
        seen = np.bincount(self.status, minlength=len(self.causes) + 1)[1:] > 0
        if not seen.any():
            raise ValueError(
                f"y has no events: all {len(self)} rows are censored. Check `status` "
                "and `censored=`, or use more rows."
            )
        if seen.all() or self.kind == "relative":
            return self
        return replace(
            self,
            status=np.concatenate([[0], np.cumsum(seen)])[self.status],
            causes=tuple(cause for cause, kept in zip(self.causes, seen) if kept),
        )


def _columns_of(y: OutcomeLike) -> dict[str, Any]:
    if is_frame(y):
        columns = dict(as_frame(y, "y").items())
    elif isinstance(y, np.ndarray) and y.dtype.names and y.ndim == 1:
        columns = {name: np.asarray(y[name]) for name in y.dtype.names}
    elif y is None:
        raise ValueError(
            "This requires y to be passed, but the target y is None. Build it with "
            "`skcr.make_y(time, status)`."
        )
    else:
        shape = f" of shape {y.shape}" if hasattr(y, "shape") else ""
        raise ValueError(
            f"y must hold a time and a status for each row; received a plain "
            f"{type(y).__name__}{shape}. Build it with `skcr.make_y(time, status)`, or "
            "pass a DataFrame with columns `time` and `status`."
        )
    for name, alias in _ALIASES.items():
        if name not in columns and alias not in columns:
            raise ValueError(
                f"y has no column `{name}` (or `{alias}`); it has "
                f"{preview(columns, 10)}. Build it with `skcr.make_y(time, status)`."
            )
        if name not in columns:
            columns[name] = columns.pop(alias)
    if len(y) == 0:
        raise ValueError("y has no rows (0 samples). Give at least one subject.")
    return columns


def _read_status(columns: dict[str, Any]) -> tuple[np.ndarray, tuple[Label, ...], bool]:
    """Recode the status as 0..K. Returns codes, causes, and if they are labels."""
    column = columns["status"]
    metadata = getattr(column.dtype, "metadata", None) or {}
    marked = UNKNOWN_FIELD in columns or UNKNOWN_FIELD in metadata
    if marked and (vague := np.asarray(column == -1, dtype=bool)).any():
        (known_ := column.copy())[vague] = 0
        codes, named, labelled = _read_status(columns | {"status": known_})
        return np.where(vague, len(named) + 1, codes), (*named, UNKNOWN), labelled
    if "labels" in metadata:
        codes, labels = np.ascontiguousarray(column, dtype=np.intp), metadata["labels"]
        refuse_rows(
            (codes < 0) | (codes > len(labels)),
            "status has a code without a label",
            "Build y again from the labels; do not join or edit built outcomes.",
            codes,
        )
        return codes, tuple(labels), True
    known = metadata.get("codes", ())
    if known and known[-1] == len(known):
        codes = np.ascontiguousarray(column, dtype=np.intp)
        if codes.min() >= 0 and codes.max() <= len(known):
            return codes, tuple(known), False
    try:
        with collect_notes() as doubts:
            status = encode_status(column, 0)
    except ValueError as error:
        raise ValueError(f"{error} Build y with `skcr.make_y`.") from None
    if CAUSE_NUMBER in columns:
        event, codes = status.codes > 0, np.zeros(len(column), dtype=np.intp)
        numbers = as_finite(columns[CAUSE_NUMBER], CAUSE_NUMBER).astype(np.int64)
        causes, codes[event] = np.unique(numbers[event], return_inverse=True)
        return codes + event, tuple(causes.tolist()), False
    if column.dtype == LABEL_CODE and not metadata:
        warn_of_input(
            "y seems to have had text labels, and to have lost them in a file or in "
            "np.concatenate. Only their codes are left, and in arrays that were built separately "
            "one code can mean different causes.",
            "Build y with `skcr.make_y` from the raw columns; that also holds if the status is a "
            "16-bit integer only by chance, as from Stata.",
        )
    # A builder has had its say on the codes already.
    for doubt in () if metadata else doubts:
        warn_of_input(doubt.finding, f"{doubt.cure} `censored=` is an argument of `skcr.make_y`.")
    if status.numbered:
        status = status._replace(causes=tuple(np.unique([*known, *status.causes]).tolist()))
    return status.positions(), status.causes, not status.numbered


def parse_y(
    y: OutcomeLike,
    *,
    accept: tuple[Kind, ...],
    user: str,
    pieces: bool = False,
    unknown: bool = False,
) -> Outcome:
    """Check a structured array or DataFrame, on behalf of `user`, who may take `pieces`.

    Exact times pass where only intervals are accepted, and intervals that are all
    exact pass where only exact times are. Events of `unknown` cause pass only if that is set.
    """
    columns = _columns_of(y)
    if "age" in columns and "year" in columns:
        if "relative" not in accept:
            raise ValueError(f"{user} cannot use this y: {_WHO_TAKES['relative']}")
        outcome = _parse_relative(columns)
        if is_frame(y):
            warn_of_time_codes(outcome.time)
        return outcome
    if "exact" not in accept and "interval" not in accept:
        raise ValueError(f"{user} cannot use this y: {_WHO_TAKES['exact']}")

    status, causes, labelled = _read_status(columns)
    if UNKNOWN in causes and not unknown:
        raise ValueError(
            f"{user} cannot use this y: {np.sum(status == len(causes))} of its events are of "
            "unknown cause. MultipleImputationRegressor(estimator) imputes them. Around "
            "AalenJohansenCIF it has the curves and their tests, it goes wherever an `estimator` "
            "does, and its `completed_data` suit all else. For survival from all causes, build y "
            "with one cause."
        )
    time, entry, event = columns["time"], columns.get("entry"), status > 0
    if "upper" in columns:
        fields = interval_fields(time, columns["upper"], entry, event)
        if "interval" not in accept:
            if (fields.pop("upper") > fields["time"])[event].any():
                raise ValueError(f"{user} cannot use this y: {_WHO_TAKES['interval']}")
            fields = exact_fields(fields["time"], fields.get("entry"))
    else:
        fields = exact_fields(time, entry)
        if "exact" not in accept:
            fields["upper"] = np.where(event, fields["time"], np.inf)
    # A builder has had its say already.
    if not getattr(columns["status"].dtype, "metadata", None):
        warn_of_time_codes(fields["time"], fields.get("upper"))
    subject = None
    if "subject" in columns and entry is not None:
        if "upper" in columns and not pd.Index(columns["subject"]).is_unique:
            raise ValueError(
                "Intervals cannot come in pieces of follow-up, and y repeats a `subject`. Give one "
                "row a subject. For separate but related people, pass `cluster=` to `fit` instead."
            )
        subject = read_subjects(columns["subject"], fields, event)
    if subject is not None and not pieces:
        raise ValueError(
            f"{user} cannot use pieces of follow-up, and y repeats a `subject`. Give it one row a "
            "subject, with the last piece's time and status and the first piece's covariates."
        )
    return Outcome(
        status=status, causes=causes, labelled=labelled, keys={}, subject=subject, **fields
    )


def _parse_relative(columns: dict[str, Any]) -> Outcome:
    if "upper" in columns:
        raise ValueError(
            "Relative survival takes no intervals, but y has `upper` beside `age` and `year`. "
            "Build y with make_relative_y, or with make_interval_y."
        )
    if {"entry", "subject"} <= columns.keys() and not pd.Index(columns["subject"]).is_unique:
        raise ValueError(
            "Relative survival cannot use pieces of follow-up. Give one row a subject."
        )
    fields = relative_fields(*map(columns.get, ("time", "age", "year", "entry")))
    if "entry" in fields and not fields["entry"].any():
        del fields["entry"]
    return Outcome(
        status=as_vital_status(columns["status"]),
        causes=RELATIVE_CAUSES,
        labelled=True,
        keys={k: np.asarray(v) for k, v in columns.items() if k not in FIELD_ORDER},
        **fields,
    )


def has_intervals(y: OutcomeLike) -> bool:
    """Tell whether some event in y is known only to lie in an interval."""
    if "upper" not in (columns := _columns_of(y)) or "time" not in columns:
        return False
    low, high = (as_numbers(columns[name], name) for name in ("time", "upper"))
    return bool((np.isfinite(high) & is_after(high, np.nan_to_num(low))).any())
