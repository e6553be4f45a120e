"""A score exists for these predictions and this outcome."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import Label, preview
from skcr.exceptions import DataWarning, ModelWarning, SmallSampleWarning
from skcr.outcomes import Outcome

_DEFINED = "Score defined"


@check(_DEFINED, SmallSampleWarning)
def check_pairs(
    metric: str, cause: Label, time: float, cases: bool, controls: bool
) -> Finding | None:
    """Most scores set cases against controls."""
    if cases and controls:
        return None
    lack = "no controls to compare with" if cases else "no cases (events)"
    return Finding(
        f"The {metric} is undefined (NaN) at time {time:g}: y has {lack} of cause {cause!r} by "
        "then.",
        "Choose another horizon, or use larger folds.",
        f"time {time:g}",
    )


@check("Spread of the risks", ModelWarning)
def check_risks_vary(metric: str, lacking: list[Label]) -> Finding | None:
    """Calibration needs risks that differ, without parting the cases from the others."""
    if not lacking:
        return None
    return Finding(
        f"The metric {metric!r} is undefined (NaN) for {preview(lacking)}: the risks are all "
        "alike, or 0, or they part the cases from the others.",
        "Leave it out of `metrics=`.",
        repr(metric),
    )


@check("Risks known at the start", DataWarning)
def check_pieces_agree(pieces: Outcome, values: np.ndarray | None, name: str) -> Finding | None:
    """Only the first of a subject's pieces is scored."""
    if not pieces.changes(values).any():
        return None
    return Finding(
        f"{name} changes between a subject's pieces, and only the first piece's is scored: a risk "
        "must be known at the start.",
        "Give the metric one row a subject, at the start. For later times, use LandmarkRegressor "
        "and `evaluate_landmarks`.",
        name,
    )
