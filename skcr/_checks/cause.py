"""The result is about the cause that the user has in mind."""

from collections.abc import Collection

from sklearn.base import BaseEstimator

from skcr._checks.finding import Finding, check
from skcr._input import Label, preview
from skcr._pipelines import analysis_of, uses_landmarks
from skcr.exceptions import DataWarning
from skcr.outcomes import RELATIVE_CAUSES, Outcome

_CHOICE = "Choice of cause"


@check(_CHOICE, DataWarning)
def check_default_cause(causes: Collection[Label]) -> Finding | None:
    """`cause=None` must not take the first of text labels that only the alphabet ordered."""
    names = [cause for cause in causes if isinstance(cause, str)]
    if len(causes) < 2 or names != sorted(map(str, causes)) or tuple(names) == RELATIVE_CAUSES:
        return None
    return Finding(
        f"No cause was named, so this is about {names[0]!r}, the first of {preview(names, 10)} in "
        "the alphabet.",
        "Set `cause=` to the one you mean.",
    )


@check(_CHOICE, DataWarning)
def check_first_cause(first: Label, taken: Label) -> Finding | None:
    """`cause=None` must not mean another cause in some rows than in all."""
    if first == taken:
        return None
    return Finding(
        f"Cause {first!r} has no events in these rows, so `cause=None` means {taken!r} in this "
        "fit.",
        "Set `cause=` to the one you mean.",
        size=1,
    )


@check(_CHOICE, DataWarning)
def check_scored_cause(model: BaseEstimator, first: Label, scored: Label) -> Finding | None:
    """Every fold must be scored on the same cause."""
    if analysis_of(model).cause is not None or first in list(model.causes_):
        return None
    return Finding(
        f"The model is about cause {scored!r}, since {first!r} was absent from its training rows.",
        "Set `cause=`, so that every fold scores the same thing.",
        size=1,
    )


@check("Causes in y", DataWarning)
def check_cause_occurs(outcome: Outcome, cause: Label) -> Finding | None:
    """A cause that is scored should be one that y knows."""
    if cause in outcome.causes:
        return None
    if outcome.labelled:
        return Finding(f"y has no cause {cause!r}.", "Was it built with the same labels?")
    return Finding(f"Cause {cause!r} has no events in y.", "Name one that has, or use more rows.")


@check("Causes in y", DataWarning)
def check_causes_known(unseen: list[Label]) -> Finding | None:
    """A likelihood cannot score a cause that the model lacks."""
    if not unseen:
        return None
    return Finding(
        f"y has cause {preview(unseen)}, which the training data lacked. Those rows count as all "
        "but impossible.",
        "Merge a rare cause with another, or spread it over the folds with StratifiedCauseKFold.",
    )


def own_cause(model: BaseEstimator) -> Label:
    """Give a fitted model's `cause_`. One that models a single cause was checked in `fit`."""
    asked = model.estimator_ if uses_landmarks(model) else model
    if analysis_of(asked).cause is None and hasattr(model, "predict_survival"):
        check_default_cause(model.causes_.tolist())
    return model.cause_
