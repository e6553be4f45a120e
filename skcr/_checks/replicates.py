"""A bootstrap's samples were all fitted, and each gave the same quantity."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import Note, merge_notes, preview, report
from skcr.exceptions import InferenceWarning, SmallSampleWarning

_FITTED = "Bootstrap samples"


def count_failures(errors: Sequence[str], total: int) -> str:
    """Say how many replicates failed, and why."""
    return (
        f"{len(errors)} of {total} bootstrap replicates failed. The commonest reason was "
        f"{Counter(errors).most_common(1)[0][0]}"
    )


@check(_FITTED, SmallSampleWarning)
def check_replicates(errors: Sequence[str], total: int) -> Finding:
    """The samples that fail are the extreme ones."""
    if not errors:
        return Finding(f"All {total} resamples were fitted.")
    return Finding(
        f"{count_failures(errors, total)} They are left out, so the spread may be understated.",
        "Merge rare levels or causes, or use fewer terms.",
    )


@check(_FITTED, SmallSampleWarning)
def check_scores_drawn(lost: int, total: int) -> Finding | None:
    """So are those in which a score is undefined."""
    if lost <= total / 20:
        return None
    return Finding(
        f"A score was undefined in {lost} of {total} bootstrap samples, which are left out, so its "
        "limits may be too narrow.",
        "Choose a time with more cases.",
    )


def review_replicates(notes: Sequence[Sequence[Note]]) -> None:
    """Pass on each fault that the replicates had, for where the full data have not shown it."""
    faults = [note for own in notes for note in merge_notes(own) if note.failed and note.topic]
    counts = Counter(note.topic for note in faults)
    for note in merge_notes(faults):
        finding = (
            f"{counts[note.topic]} of {len(notes)} bootstrap replicates gave a warning, and are "
            f"kept. One was: {note.finding}"
        )
        report([replace(note, finding=finding, about=(), size=-np.inf)])


@check("Terms in every resample", InferenceWarning)
def check_terms_present(absent: np.ndarray, labels: list[tuple], total: int) -> Finding | None:
    """The spread of a term ignores the resamples in which it was not selected."""
    if not absent.any():
        return None
    name = ", ".join(map(str, labels[absent.argmax()]))
    return Finding(
        f"{np.count_nonzero(absent)} term(s) were absent from some resamples, most of all {name!r} "
        f"from {absent.max()} of {total}; see `n_absent`. Their errors and limits are from the "
        "resamples that have them, and so ignore the selection.",
        "For limits that allow for it, bootstrap predictions.",
    )


@check("Direction of the columns", InferenceWarning)
def check_directions(flipped: np.ndarray) -> Finding | None:
    """A column that is learnt from the rows must point the same way in each resample."""
    if not len(flipped):
        return None
    return Finding(
        f"Column {preview(flipped)} points the other way in this resample, as principal "
        "components can, so the spread of its coefficient means nothing.",
        "Bootstrap predictions instead.",
    )


@check("Copies in one fold", InferenceWarning)
def check_copies_together(together: bool) -> Finding | None:
    """An encoder must not learn a row's outcome from its copy in another fold."""
    if together:
        return None
    return Finding(
        "This TargetEncoder learns each row's outcome from its copies in the resample, so the "
        "replicates overfit.",
        "Use OneHotEncoder, or scikit-learn 1.9 or later.",
    )


_asked: ContextVar[list[np.ndarray] | None] = ContextVar("asked", default=None)


@contextmanager
def noting_times() -> Iterator[list[np.ndarray]]:
    """Gather the times at which a user's statistic asks for curves."""
    asked: list[np.ndarray] = []
    token = _asked.set(asked)
    try:
        yield asked
    finally:
        _asked.reset(token)


def note_times(times: np.ndarray) -> None:
    """Tell any bootstrap that curves are asked for at these times."""
    if (asked := _asked.get()) is not None:
        asked.append(times)


@check("Events by each time", SmallSampleWarning)
def check_risks_move(replicates: np.ndarray, asked: list[np.ndarray]) -> Finding | None:
    """No resample has an event that the data lack. Only at time 0 is a risk certain to be 0."""
    if not asked:
        return None
    stuck = (replicates == 0).all(axis=0) | (replicates == 1).all(axis=0)
    if stuck.mean() <= max(np.mean(times <= 0) for times in asked) + 1e-9:
        return None
    return Finding(
        f"{stuck.sum()} value(s) are 0 in every resample, or 1, as a risk is before the first "
        "event. Their limits have no width, although the risk is not known.",
        "Choose later times, or use `predict_interval`, which gives an exact bound there.",
    )
