"""A risk rests on what is known when it is given, at times and in windows that the data cover."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from traceback import walk_stack

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._checks.terms import check_sandwich
from skcr._input import Label, collect_notes, preview, report
from skcr._numerics.core import is_after
from skcr.exceptions import DataWarning, FollowUpWarning, InferenceWarning, ModelWarning
from skcr.outcomes import LANDMARK

# A smaller gap between predicted and observed risks is not worth a warning.
MATERIAL_GAP = 0.02


@contextmanager
def at_landmark(time: float) -> Iterator[None]:
    """Have the findings in the block say which landmark they are about."""
    with collect_notes() as notes:
        yield
    name = f"landmark {time:g}"
    report(
        replace(note, finding=f"From {name}: {note.finding}", about=(name,)) if note.topic else note
        for note in notes
    )


@contextmanager
def overlapping_windows() -> Iterator[None]:
    """Landmarks share their events, so the robust errors of terms in them are rightly small."""
    with collect_notes() as notes:
        yield
    report(
        note
        for note in notes
        if note.topic != check_sandwich.name
        or not all(LANDMARK in own for own in note.about or [""])
    )


def refuse_lost_times() -> None:
    """Rows without a time must not come from a pipeline that was given their times."""
    for frame, _ in walk_stack(sys._getframe()):
        ours = frame.f_globals.get("__name__") == "sklearn.pipeline"
        if ours and LANDMARK in getattr(frame.f_locals.get("X"), "columns", ()):
            raise ValueError(
                f"The pipeline's steps have dropped the column {LANDMARK!r}, so the rows have no "
                "time. Use `skcr.predict_cumulative_incidence(pipeline, X, times)`, which takes it "
                "round them. To score, give X and y as `fit` takes them."
            )


@check("Covariates held fixed", ModelWarning, replicates=False)
def check_held_fixed(changing: bool) -> Finding | None:
    """A model of rates knows nothing of how its covariates go on to change."""
    if not changing:
        return None
    return Finding(
        "This model was fitted to covariates that change, but its predictions hold each row's "
        "values fixed for ever. Where those go on changing, that is nobody's risk, and it can be "
        "far too high or too low. The hazard ratios are not affected.",
        "For the risk given what is known today, wrap the estimator in LandmarkRegressor.",
    )


@check("Time of the rows", DataWarning, replicates=False)
def check_rows_dated(changing: bool) -> Finding | None:
    """Values that change belong to a time, which a landmark model must be told."""
    if not changing:
        return None
    return Finding(
        "X does not say when its values were known, so these are risks from time 0, as if every "
        "row were a subject at the start.",
        "Use `predict_conditional_incidence(X, given, windows)`, or give X a column `landmark`.",
    )


@check("Range of the landmarks", FollowUpWarning, replicates=False)
def check_among_landmarks(given: np.ndarray, landmarks: np.ndarray) -> Finding:
    """Outside its landmarks a model only continues a trend."""
    first, last = landmarks[0], landmarks[-1]
    outside = is_after(given, last) | is_after(first, given)
    span = f"{first:g} to {last:g}" if last > first else f"only {first:g}"
    if not outside.any():
        return Finding(f"All rows lie among the landmarks, {span}.")
    return Finding(
        f"{outside.sum():,} of {len(given):,} rows are at times outside the landmarks ({span}), "
        f"such as {given[outside][0]:g}. Their risks are the model's guess.",
        "Refit with `landmarks=` that cover those times.",
    )


@check("Follow-up", FollowUpWarning, replicates=False)
def check_window_followed(longest: float, window: float, until: float, end: float) -> Finding:
    """The `longest` window must fit in the model's, and those asked for, `until`, in the data."""
    if is_after(longest, window):
        return Finding(
            f"A window of {longest:g} is past the last follow-up of this model, which stops "
            f"{window:g} after each landmark. The curves are taken to be flat from there, which "
            "understates the risk.",
            f"Ask for up to {window:g}, or refit with a longer `window=`.",
            size=np.inf,
        )
    if is_after(until, end):
        return Finding(
            f"Some windows end at time {until:g}, past the last follow-up, {end:g}. Their risks "
            "are borrowed from earlier landmarks.",
            "Use earlier times, or shorter windows.",
        )
    return Finding(f"Follow-up reaches time {until:g}, where the last window ends.")


@check("Fit within the window", ModelWarning, replicates=False)
def check_window_fit(misfit: np.ndarray, longest: float, cause: Label) -> Finding:
    """A marker's effect fades, so a model that holds it constant fails in parts of the window.

    `misfit` has rows of a time, and the predicted and observed risks of the group that is clearly
    the furthest off then; NaN if none is.
    """
    gap = np.nan_to_num(np.abs(misfit[:, 1] - misfit[:, 2]))
    if not gap.any():
        return Finding("In groups by risk and by landmark, predicted risks agree with the data.")
    time, predicted, observed = misfit[gap.argmax()]
    return Finding(
        f"The model fits badly within the window: {time:.3g} after the landmarks, it gives one "
        f"group of its own rows a risk of {predicted:.3f} of cause {cause!r}, where {observed:.3f} "
        "was observed. That is usual if a marker's effect fades, and biases other times too.",
        "Give the estimator that marker as `strata=`, or in `varying=` of SplineHazardRegressor. "
        f'Or wrap PseudoObsRegressor(times=[{longest:g}], link="cloglog"), which fits that time '
        "alone.",
        size=gap.max(),
    )


@check("Imputed at each landmark", InferenceWarning, replicates=False)
def check_imputed_once(columns: list[str]) -> Finding | None:
    """Several imputations of one subject's value, in one data set, average their error away."""
    if not columns:
        return None
    return Finding(
        f"The gaps in {preview(columns)} are imputed afresh at each landmark, as if those were "
        "different subjects. Limits and p-values are then somewhat too small.",
        "For those, fit one landmark at a time.",
    )
