"""Those who are event-free at each landmark, as they were known then."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import (
    OutcomeLike,
    TableLike,
    any_frame,
    as_frame,
    as_query_times,
    check_aligned,
    check_memory,
    preview,
    refuse_rows,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import is_after
from skcr.outcomes._builders import unit_of, with_unit
from skcr.outcomes._fields import merge_round_off
from skcr.outcomes._outcome import Outcome
from skcr.outcomes._parse import parse_y
from skcr.outcomes._pieces import end_pieces
from skcr.outcomes._splitting import name_subjects

LANDMARK = "landmark"


def read_since(times: ArrayLike, name: str) -> np.ndarray:
    """Read times on the clock of y at which somebody could be event-free."""
    at = as_query_times(times, name)
    cure = "Give times on the clock of y, which starts at 0."
    refuse_rows((at < 0) | np.isinf(at), f"{name} is negative or infinite", cure, at)
    return at


def read_landmarks(landmarks: ArrayLike) -> np.ndarray:
    """Read distinct landmarks, and put them in order."""
    at = read_since(landmarks, "landmarks")
    refuse_rows(pd.Index(at).duplicated(), "landmarks is repeated", "Give each time once.", at)
    return np.sort(at)


def read_window(window: float | None) -> float:
    """Read the length of a window. None is no limit."""
    at = np.array([np.inf]) if window is None else as_query_times(window, "window")
    if len(at) != 1 or at[0] <= 0:
        raise ValueError(f"window must be one length of time, above 0; received {window!r}.")
    return float(at[0])


def refuse_stacked(frame: pd.DataFrame) -> None:
    """Refuse a table that has the column which stacking adds."""
    if LANDMARK in frame:
        raise ValueError(
            f"X has a column {LANDMARK!r} already. Give X and y as they were before "
            "`landmark_data`, or rename that column."
        )


@dataclass(frozen=True)
class Stack:
    """One row for each landmark and each `subject` who is event-free and followed then.

    `row` is the piece that held at that time, `at` the landmark's position among `landmarks`, and
    `outcome` is timed from it. They are in order of landmark, and then of subject.
    """

    landmarks: np.ndarray
    row: np.ndarray
    at: np.ndarray
    subject: np.ndarray
    outcome: Outcome

    @classmethod
    def of(cls, given: Outcome, landmarks: np.ndarray, window: float = np.inf) -> Self:
        """Stack an outcome of exact times, whose follow-up is cut at the end of each window."""
        if given.looks_cut():
            warn_of_input(
                "Most late entries are at the time when another row is censored, as with pieces of "
                "one follow-up. But y names no subjects, so each row counts as a person who is "
                "lost when the covariates change, which biases the risks.",
                "Build y with `make_y(..., subject=id)`. If the rows are different people, give "
                "each its own.",
            )
        n = len(given)
        entry = np.zeros(n) if given.entry is None else given.entry
        subject = np.arange(n) if given.subject is None else given.subject
        refuse_rows(
            given.after_gap(),
            "A landmark analysis cannot use a gap between a subject's pieces, as there is",
            "If folds made it, use `cv=StratifiedCauseKFold()`, which keeps a subject together. "
            "For a real gap, make each unbroken stretch a subject, and pass the person as "
            "`cluster=`.",
        )
        clock = merge_round_off({"entry": entry, "time": given.time, "at": landmarks})
        # A piece (entry, time] tells what was known at the landmarks in [entry, time).
        first, stop = (np.searchsorted(clock["at"], clock[name]) for name in ("entry", "time"))
        count = stop - first
        check_memory(12 * count.sum(), f"{len(landmarks):,} landmarks", "Use fewer.")
        row = np.repeat(np.arange(n), count)
        at = np.arange(len(row)) - np.repeat(np.cumsum(count) - stop, count)
        order = np.argsort(at * n + subject[row], kind="stable")
        row, at = row[order], at[order]
        last, start = end_pieces(subject, given.time)[1][subject[row]], clock["at"][at]
        end = clock["time"][last]
        # Round-off must not move an event at the very end of a window out of it.
        beyond, reaches = (
            (is_after(end, start + window), ~is_after(start + window, end))
            if np.isfinite(window)
            else (False, False)
        )
        time = np.where(reaches, window, end - start)
        status = np.where(beyond, 0, given.status[last])
        outcome = replace(given, time=time, status=status, entry=None, subject=None)
        return cls(landmarks, row, at, subject[row], outcome)

    @property
    def counts(self) -> np.ndarray:
        """The number at risk at each landmark."""
        return np.bincount(self.at, minlength=len(self.landmarks))

    def refuse_empty(self) -> None:
        """Refuse a landmark at which nobody is at risk."""
        if not self.counts.all():
            raise ValueError(
                "Nobody is event-free and followed at the landmark "
                f"{preview(self.landmarks[self.counts == 0])}. Give `landmarks=` in the unit of y, "
                "from the first entry to before the last follow-up."
            )

    def frame(self, X: pd.DataFrame) -> pd.DataFrame:
        """Give the stacked rows of X, with their landmarks as a last column."""
        refuse_stacked(X)
        check_memory(2 * len(self.row) * X.shape[1], "The stacked X", "Use fewer landmarks.")
        return X.take(self.row).assign(**{LANDMARK: self.landmarks[self.at]})


@reviewed
def landmark_data(
    X: TableLike, y: OutcomeLike, landmarks: ArrayLike, window: float | None = None
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Stack those who are event-free at each landmark, with their covariates as known then.

    A value that was measured at the landmark itself counts as known, and an event at that time as
    past. A subject has a row at each landmark, so pass `subject` as `cluster=` to whatever takes
    several landmarks at once. `LandmarkRegressor` does that for you.

    Parameters
    ----------
    X : array-like of shape (n_pieces, n_features) or None
        Covariates, which may differ between a subject's pieces.
    y : structured array or DataFrame of shape (n_pieces,)
        Exact times, from `make_y` or `split_follow_up`. Those who enter late join at the first
        landmark at or after their entry. A subject's pieces may have no gap.
    landmarks : float or array-like of shape (n_landmarks,)
        The times from which risks are wanted, on the clock of y.
    window : float, default=None
        Follow-up is censored this long after each landmark. None keeps all of it.

    Returns
    -------
    X : DataFrame of shape (n_rows, n_features + 1)
        With the column `landmark`, and in its order. Each row has the index of its piece.
    y : structured ndarray of shape (n_rows,)
        Timed from the landmark.
    subject : ndarray of shape (n_rows,)
        From y's `subject`, or else X's index.

    Examples
    --------
    >>> from skcr import landmark_data, make_y, split_follow_up
    >>> X, y = split_follow_up(None, make_y([9, 5], [1, 0]), changes={"gvhd": [2, None]})
    >>> X, y, subject = landmark_data(X, y, [0, 3, 6], window=4)
    >>> X.assign(time=y["time"], status=y["status"], subject=subject)
       gvhd  landmark  time  status  subject
    0     0       0.0   4.0       0        0
    1     0       0.0   4.0       0        1
    0     1       3.0   4.0       0        0
    1     0       3.0   2.0       0        1
    0     1       6.0   3.0       1        0
    """
    outcome = parse_y(y, accept=("exact",), user="landmark_data", pieces=True, unknown=True)
    check_aligned(X=X, y=y)
    frame = pd.DataFrame(index=range(len(outcome))) if X is None else any_frame(X)
    stack = Stack.of(outcome, read_landmarks(landmarks), read_window(window))
    stack.refuse_empty()
    subject = name_subjects(frame, as_frame(y, "y"), None, len(outcome)).to_numpy()[stack.row]
    return stack.frame(frame), with_unit(stack.outcome.as_y(), unit_of(y)), subject
