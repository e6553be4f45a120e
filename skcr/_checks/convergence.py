"""The optimiser has reached the maximum."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcr._checks.finding import Finding, check
from skcr._checks.terms import name_terms
from skcr._numerics.core import Estimate

_CONVERGENCE = "Convergence"


@check(_CONVERGENCE, ConvergenceWarning)
def check_convergence(model: str, names: list[str], estimate: Estimate, cure: str) -> Finding:
    """Name the columns that did not settle, and the `cure` for one that runs away."""
    if estimate.converged:
        return Finding(f"The fit converged in {estimate.n_iter} iterations.")
    moving = name_terms(names, estimate.moving)
    if estimate.diverged and moving:
        return Finding(
            f"{model} did not converge: the coefficient of {moving} is running away to infinity, "
            "as when a level has no events (separation). Its standard error is NaN.",
            cure,
            moving,
            2,
        )
    which = f" ({moving} still moving)" if moving else ""
    return Finding(
        f"{model} did not converge in {estimate.n_iter} iterations{which}.",
        "Raise `max_iter`, or simplify the model.",
        size=1,
    )


@check(_CONVERGENCE, ConvergenceWarning)
def check_paths(converged: np.ndarray, alphas: np.ndarray) -> Finding | None:
    """Every fit along the paths of penalties, (..., alphas), must have converged."""
    if converged.all():
        return None
    first = alphas[np.argmin(converged.reshape(-1, len(alphas)).all(axis=0))]
    return Finding(
        f"The path did not converge at alpha = {first:g}, in {np.sum(converged == 0)} fit(s) in "
        "all.",
        "Raise `max_iter`, or `eps` to leave out the smallest penalties.",
    )
