"""Code a status column as censoring and causes."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from skcr._input import (
    Label,
    Labels,
    as_finite,
    as_list,
    as_numbers,
    as_series,
    as_text,
    factorize,
    kind_of,
    lookalikes,
    parse_numbers,
    plain_spelling,
    preview,
    refuse_missing,
    refuse_rows,
    warn_of_input,
)
from skcr.outcomes._unknown import UNKNOWN, find_unknown

MAX_CAUSES = 100
_MISSING = re.compile(
    r"-[0-9]+|9+|9+[78]|88+|77+|7797|\.[a-z]?|\?+|-+|#?n/?a|nan|<na>|null|none|missing|unk|unknown.*"
    r"|not (known|stated|recorded|available)|no data|n\.a"
)
# "Withdrawn", "dropout" and "discharged alive" are real causes too often to be questioned.
_UNFOLLOWED = re.compile(
    r"lost|(lost|loss)( (to|from|of|in|during))? ?(follow ?up|f[/.]?u|contact|track|view)|lt?fu|ltf"
    r"|(admin\w* |right )?censor(ed|ing)?|(still )?alive|event free|no event|emigrat(ed|ion)"
    r"|moved( away| abroad)?|end of (the )?(study|follow ?up)|study end(ed)?"
    r"|withdr[ae]w(n|al of)? consent|consent withdrawn"
)


def check_cause_count(count: int) -> None:
    """Refuse so many causes that the column is probably not a status."""
    if count > MAX_CAUSES:
        raise ValueError(
            f"status has {count:,} causes, and the limit is {MAX_CAUSES}. Are time and "
            "status swapped? The time comes first."
        )


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating | np.bool_)


def _as_whole_numbers(series: pd.Series, numeric_text: bool) -> np.ndarray | None:
    """Read a numeric status as integers; None if it is made of other labels."""
    kind = kind_of(series)
    if kind in ("date", "duration"):
        raise ValueError(f"status holds {kind}s. Are time and status swapped?")
    if series.dtype.kind in "biuf":
        numbers = as_numbers(series, "status")
    elif kind == "number" or numeric_text:
        numbers, unreadable = parse_numbers(series, "status")
        if unreadable.any():
            return None
    else:
        return None
    refuse_missing(np.isnan(numbers), "status")
    odd = (numbers != np.round(numbers)) | (np.abs(numbers) > 2**53)
    if odd.any():
        check_cause_count(len(pd.unique(numbers)))
    refuse_rows(
        odd,
        "status is neither a whole number nor a label",
        "Are time and status swapped? The time comes first.",
        numbers,
    )
    return numbers.astype(np.int64)


class Status(NamedTuple):
    """A status column as `codes`, of which 0 is censored, and its `causes`.

    If `numbered`, each cause is its own code. Otherwise they are coded 1, 2, ... in order.
    """

    codes: np.ndarray
    causes: tuple[Label, ...]
    numbered: bool

    @classmethod
    def of(cls, positions: np.ndarray, causes: tuple[Label, ...]) -> "Status":
        """Code rows that are 0 for censored and k for the k-th cause."""
        numbered = all(type(c) is int and c > 0 for c in causes)
        return cls(np.array([0, *causes])[positions] if numbered else positions, causes, numbered)

    def positions(self) -> np.ndarray:
        """Give the codes as 0 for censored and k for the k-th cause."""
        if not self.numbered:
            return self.codes
        return np.searchsorted(np.array(self.causes, dtype=np.int64), self.codes, side="right")

    def at(self, rows: np.ndarray) -> "Status":
        """Select rows, and forget the causes that they lack."""
        used = np.unique(self.positions()[rows])
        used, codes = used[used > 0], self.codes[rows]
        codes = codes if self.numbered else np.searchsorted(used, codes, side="right")
        return Status(codes, tuple(self.causes[k - 1] for k in used), self.numbered)


def _read_censored(censored: Labels) -> list[Label]:
    labels = [] if censored is None else [as_text(c, "censored") for c in as_list(censored)]
    if isinstance(censored, Mapping) or not all(
        isinstance(c, str) or _is_number(c) for c in labels
    ):
        raise TypeError(
            f"censored must be a number or a string, or a list of them; received {censored!r}."
        )
    return labels


def encode_status(
    status: Any, censored: Labels, vital: bool = False, unknown: Labels = None
) -> Status:
    """Tell the censored rows from the causes, and question the codes that look wrong.

    In a `vital` status every cause is a death. The labels `unknown` become the last cause.
    """
    marks, series = _read_censored(censored), as_series(status, "status")
    if unknown is not None:
        vague = find_unknown(series, unknown, marks)
        # Another row stands in for each, so that messages give the caller's positions.
        others = series.take(np.where(vague, vague.argmin(), np.arange(len(vague))))
        if hasattr(others, "cat"):
            kept = [*marks, *others.dropna().unique()]
            others = others.cat.set_categories([c for c in others.cat.categories if c in kept])
        known_ = encode_status(others.infer_objects(), censored)
        codes = np.where(vague, len(known_.causes) + 1, known_.positions())
        return Status(codes, (*known_.causes, UNKNOWN), False)
    numbers = _as_whole_numbers(series, numeric_text=bool(marks) and all(map(_is_number, marks)))
    codes, labels = factorize(series if numbers is None else numbers, "status")
    causes = [label for label in labels if label not in marks]
    check_cause_count(len(causes))
    for known in [[mark, *causes] for mark in marks] or [causes]:
        if clash := lookalikes(known):
            words = [own for own in labels if isinstance(own, str) and not own.strip().isdecimal()]
            if words and len(words) < len(labels) and all(map(_is_number, marks)):
                raise ValueError(
                    f"status holds numbers, but also text: {preview(words)}. Correct it, or if it "
                    "marks a missing value, read the file with `na_values=`. If these are all "
                    f"labels, give `censored=` as text too. As it is, there are {clash}"
                )
            raise ValueError(f"status and censored={censored!r} have {clash}")
    declared = [*labels, *getattr(series.dtype, "categories", ())]
    questioned: list[Label] = []
    if marks and series.dtype.kind != "b" and not any(mark in declared for mark in marks):
        message = (
            f"No row of status has the censoring label {preview(marks)}; it holds "
            f"{preview(labels, 10)}. Name the label of censored rows with `censored=`, "
            "or pass `censored=None` if nobody is censored."
        )
        if marks == [0] and (numbers is None or numbers.min() < 0):
            raise ValueError(message)
        warn_of_input(message, "Every row is taken as an event.")
    else:
        questioned = _warn_of_slips([mark for mark in marks if mark not in declared], causes)
    _warn_of_missing_codes(causes)
    _warn_of_no_events([cause for cause in causes if cause not in questioned], censored, vital)
    # 9 and -1 are usual censoring codes where the causes count from 0.
    odd = [m not in (9, -1) and _MISSING.fullmatch(plain_spelling(m)) for m in marks]
    if 0 in causes and odd and all(odd):
        warn_of_input(
            f"With censored={censored!r}, status 0 is taken as a cause.",
            f"If it means censored too, pass `censored={[0, *marks]!r}`. If it is a real event, "
            "recode it.",
        )
    numbered = numbers is not None and all(cast(int, cause) > 0 for cause in causes)
    own = dict(zip(causes, causes if numbered else range(1, len(causes) + 1)))
    recode = np.array([own.get(label, 0) for label in labels], dtype=np.int64)
    return Status(recode[codes], tuple(causes), numbered)


def _warn_of_slips(absent: list[Label], causes: list[Label]) -> list[Label]:
    """One misspelt label in a list would make its rows a cause. Gives those causes."""
    found: list[Label] = []
    words = [cause for cause in causes if isinstance(cause, str)]
    for mark in absent:
        if near := get_close_matches(str(mark), words, 1, 0.8):
            found += near
            warn_of_input(
                f"No row of status has the censoring label {mark!r}, and {near[0]!r} is taken as a "
                "cause.",
                "If they mean the same, correct `censored=`; if not, leave that label out.",
            )
    return found


def _warn_of_no_events(causes: list[Label], censored: Labels, vital: bool) -> None:
    """Question causes such as "Lost to follow-up", which say that nothing was seen to happen."""
    known = (_VITAL | ({"0": 0} if 1 in causes else {})) if vital else {}
    spelled = zip(causes, map(plain_spelling, causes))
    suspects = [c for c, text in spelled if known.get(text) == 0 or _UNFOLLOWED.fullmatch(text)]
    if suspects and vital:
        warn_of_input(
            f"dead has {preview(suspects)}, which is not in censored={censored!r} and so counts "
            "as a death.",
            "List every label of those who did not die in `censored=`.",
        )
    elif suspects:
        warn_of_input(
            f"status has {preview(suspects)}, which sounds like censoring, but is taken as a "
            "cause. That lowers the risks of the other causes.",
            "Add it to the list `censored=`. If it is an event that you study, name it for what "
            'happened, such as "left care".',
        )


def _warn_of_missing_codes(causes: list[Label]) -> None:
    """Question causes such as "unknown", -9, or a 9 far above the other codes."""
    spelled = {plain_spelling(cause): cause for cause in causes}
    numbers = {text: int(text) for text in spelled if re.fullmatch(r"-?[0-9]{1,9}", text)}
    odd = {text for text in spelled if _MISSING.fullmatch(text)}
    largest = max((n for text, n in numbers.items() if text not in odd), default=0)
    odd = {text for text in odd if not 0 < numbers.get(text, 0) <= 2 * largest}
    if largest <= 0:
        odd -= {"9", "-1", "-2"}
    if suspects := [cause for text, cause in spelled.items() if text in odd]:
        warn_of_input(
            f"status has {preview(suspects)}, which looks like a code for a missing value, but is "
            "taken as a cause.",
            "If those subjects were lost to follow-up, add it to the list `censored=`. If they had "
            "an event of unknown cause, removing or censoring them lowers every curve: name it "
            "with `unknown=`, and fit a MultipleImputationRegressor.",
        )


_VITAL = dict.fromkeys(["true", "yes", "y", "dead", "died", "death", "deceased"], 1)
_VITAL |= dict.fromkeys(["false", "no", "n", "alive", "living", "censored"], 0)
_VITAL_CURE = (
    "Name the labels of those who did not die with `censored=` of the function that builds y, or "
    "pass a bool."
)


class _Unstated(int):
    """The default 0 of `censored=`. Only a 0 that the user wrote makes deaths of codes like 2."""


UNSTATED = _Unstated(0)


def as_vital_status(dead: Any, censored: Labels = UNSTATED) -> np.ndarray:
    """Read a column of 0/1, bools, plain words such as "Alive", or labels with `censored`."""
    if pd.api.types.is_list_like(censored) or censored != 0:
        return np.minimum(encode_status(dead, censored, vital=True).codes, 1)
    if (
        kind_of(column := as_series(dead, "dead")) == "other"
        and parse_numbers(column, "dead")[1].any()
    ):
        codes, labels = factorize(column, "dead")
        spelled = np.array([_VITAL.get(plain_spelling(label), -1) for label in labels])[codes]
        refuse_rows(spelled < 0, "dead is neither alive nor dead", _VITAL_CURE, column)
        return spelled.astype(np.int64)
    values = as_finite(dead, "dead (0/1 or bool)")
    other = (values != 0) & (values != 1)
    if other.any() and censored is not UNSTATED:
        return as_vital_status(values, [0])
    refuse_rows(other, "dead is neither 0 nor 1", _VITAL_CURE, values)
    return values.astype(np.int64)
