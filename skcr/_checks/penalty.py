"""A model has not shrunk, or forced on to a line, the very effect that is reported."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import Label, preview
from skcr.exceptions import InferenceWarning, ModelWarning


@check("Penalty on the treatment", InferenceWarning)
def check_shrinkage(
    risks: np.ndarray, plain: np.ndarray | None, spread: np.ndarray, can_weight: bool
) -> Finding | None:
    """Set the arms' `risks` against the `plain` ones without a penalty, which may be NaN.

    The squares of `spread` (units, arms, T) add to the variances.
    """
    if plain is None:
        return None
    moved = np.abs((risks - risks[0]) - (plain - plain[0]))
    if (moved <= 0.3 * np.linalg.norm(spread - spread[:, :1], axis=0) + 1e-12).all():
        return Finding("The penalty hardly moves the effect.")
    size = "" if np.isnan(moved).any() else f", here by up to {moved.max():.2g}"
    if not np.ptp(risks, axis=0).any():
        size = ", here to exactly 0"
    return Finding(
        f"The estimator is penalised or smoothed, which shrinks the effect{size}. Its limits "
        "shrink with it, so they do not cover the truth.",
        "Use a regression without a penalty"
        + (", or add `propensity=` for the doubly robust estimate." if can_weight else "."),
    )


@check("Coding of the arms", ModelWarning)
def check_arms_free(tied_down: bool, labels: list[Label]) -> Finding:
    """Each arm needs a term of its own."""
    if not tied_down:
        return Finding("Each arm has an effect of its own.")
    return Finding(
        f"The arms {preview(labels)} reach the model as one number or mixed with other columns, "
        "which forces their risks on to a straight line, or ties them to those columns' effects.",
        "Put that column through a OneHotEncoder alone, or give an skcr regressor X as it is.",
    )
