"""A model's own limits know nothing of what was done to its data, or its coefficients, before."""

from skcr._checks.finding import Finding, check
from skcr._input import preview
from skcr.exceptions import InferenceWarning


@check("Terms chosen beforehand", InferenceWarning)
def check_terms_chosen(choosers: list[str]) -> Finding | None:
    """Terms must not be picked, or coded, by the outcome that they are then tested on."""
    if not choosers:
        return None
    return Finding(
        f"{choosers[0]} made or chose the terms by these same outcomes. The effects are therefore "
        "too large, and their limits and p-values too small.",
        "Settle the terms beforehand, or choose them on one half of the rows and fit the model "
        "alone to the other half.",
    )


@check("Imputed values", InferenceWarning)
def check_imputed(columns: list[str]) -> Finding | None:
    """One filled-in value is treated as if it had been seen."""
    if not columns:
        return None
    return Finding(
        f"The gaps in {preview(columns)} were filled in once, and the model takes those values as "
        "seen. Its limits are therefore too narrow, and its effects may be biased.",
        "Leave the imputer out, and wrap the model in MultipleImputationRegressor.",
    )


@check("Penalty on the terms", InferenceWarning)
def check_shrunk(penalised: bool) -> Finding | None:
    """The bootstrap shows how a shrunk coefficient varies, and not where the truth is."""
    if not penalised:
        return None
    return Finding(
        "The penalty shrinks the coefficients, and their limits with them, so those do not cover "
        "the true effects.",
        "Refit with `alpha=0`.",
    )
