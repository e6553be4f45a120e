"""The one parser of `y`."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._input import (
    Label,
    OutcomeLike,
    as_finite,
    as_frame,
    as_numbers,
    collect_notes,
    is_frame,
    preview,
    refuse_rows,
    warn_of_input,
)
from skcr._numerics.core import is_after
from skcr.outcomes._builders import CAUSE_NUMBER, FIELD_ORDER, LABEL_CODE
from skcr.outcomes._causes import RELATIVE_CAUSES
from skcr.outcomes._codes import warn_of_time_codes
from skcr.outcomes._fields import exact_fields, interval_fields, relative_fields
from skcr.outcomes._illness import ONSET_FIELDS, TRANSITIONS, illness_fields
from skcr.outcomes._outcome import Kind, Outcome
from skcr.outcomes._pieces import read_subjects
from skcr.outcomes._status import as_vital_status, encode_status
from skcr.outcomes._unknown import UNKNOWN, UNKNOWN_FIELD

ANY_KIND: tuple[Kind, ...] = ("exact", "interval", "relative", "illness-death")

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
    "illness-death": "y has `last_well` and `first_ill`, so it is an illness-death outcome. "
    "IllnessDeathRegressor fits it, and has its curves, tests and `score`. For the first event "
    "alone, where death hides no illness, build y with make_y or make_interval_y.",
}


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
    if columns.keys() >= set(ONSET_FIELDS):
        if "illness-death" not in accept:
            raise ValueError(f"{user} cannot use this y: {_WHO_TAKES['illness-death']}")
        return _parse_illness(columns)
    if accept == ("illness-death",):
        raise ValueError(
            f"{user} cannot use this y: it does not say what happened after the illness. Build it "
            "with make_illness_death_y or visits_to_illness_death. For first events alone, use "
            "SplineHazardRegressor."
        )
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


def _parse_illness(columns: dict[str, Any]) -> Outcome:
    if "subject" in columns and not pd.Index(columns["subject"]).is_unique:
        raise ValueError(
            "An illness-death outcome cannot come in pieces of follow-up. Give one row a subject."
        )
    dead = as_vital_status(columns["status"]) > 0
    left, right = (columns[name] for name in ONSET_FIELDS)
    fields = illness_fields(left, right, columns["time"], columns.get("entry"), dead)
    right, end = fields["first_ill"], fields["time"]
    status = np.where(np.isfinite(right), 1, 2 * dead)
    upper = np.where(status == 2, end, right)
    return Outcome(
        fields["last_well"],
        status,
        TRANSITIONS[:2],
        True,
        fields.get("entry"),
        upper,
        end=end,
        dead=dead,
    )


def first_events(
    y: OutcomeLike,
    user: str,
    cure: str = "Compare models by IllnessDeathRegressor's `score`, which is the log-likelihood.",
) -> OutcomeLike:
    """Give an illness-death outcome as one of competing risks, if death hides no illness."""
    if not _columns_of(y).keys() >= set(ONSET_FIELDS):
        return y
    outcome = _parse_illness(_columns_of(y))
    if outcome.prevalent.any() or ((outcome.status == 2) & (outcome.time < outcome.upper)).any():
        raise ValueError(
            f"{user} needs each subject's first event, but in this y death may hide an illness, or "
            f"some are ill on entering. {cure}"
        )
    return outcome.first_events().as_y()


def has_intervals(y: OutcomeLike) -> bool:
    """Tell whether some event in y is known only to lie in an interval."""
    if "upper" not in (columns := _columns_of(y)) or "time" not in columns:
        return False
    low, high = (as_numbers(columns[name], name) for name in ("time", "upper"))
    return bool((np.isfinite(high) & is_after(high, np.nan_to_num(low))).any())
