"""A penalty has not shrunk the very effect that is reported."""

from skcr._checks.finding import Finding, check
from skcr.exceptions import InferenceWarning


@check("Penalty on the treatment", InferenceWarning)
def check_treatment_kept(kept: bool) -> Finding | None:
    """A lasso can drop the treatment."""
    if kept:
        return None
    return Finding(
        "The estimator gives the treatment a coefficient of exactly 0, as a lasso can.",
        "Use it without a penalty, or add `propensity=`.",
    )
