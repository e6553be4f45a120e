"""Risks lie between 0 and 1, and those of all causes add to no more than 1."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import describe_rows
from skcr._numerics.sieve import SieveFit, SieveSolution
from skcr.exceptions import ModelWarning, SmallSampleWarning


@check("Bound on the total risk", ModelWarning)
def check_bound(solution: SieveSolution) -> Finding | None:
    """The joint sieve's bound must not pull its coefficients."""
    if not solution.fit.joint:
        return None
    # By chance alone, a bound that is true in the population seldom pulls this far.
    if (pull := solution.maxima[0].pull()) <= 0.6:
        return Finding("Keeping the sum of the risks below 1 does not bias the coefficients.")
    size = f"by about {pull:.1f} standard errors" if pull < 3 else "by several standard errors"
    return Finding(
        "The bound on the total binds: for some rows the curves of all causes add to 1 at the last "
        "time. It pulls the causes' coefficients toward opposite signs, so they are biased, "
        f"{size}.",
        'Refit with `method="marginal"`, which needs no bound.',
        size=pull,
    )


@check("Sum of the risks", ModelWarning)
def check_total(fit: SieveFit, X: np.ndarray, time: float) -> Finding | None:
    """Curves that were fitted one by one must not add to more than 1 by `time`."""
    if fit.joint:
        return None
    at = np.array([time])
    total = np.sum([fit.curves(X, None, at, k)[:, 0] for k in range(len(fit.coef))], axis=0)
    if total.max() <= 1.001:
        return Finding(f"By time {time:g} no row's risks add to more than 1.")
    return Finding(
        f"By time {time:g} the risks of all causes add to as much as {total.max():.3f}, in "
        f"{describe_rows(total > 1.001)}. Each cause has its own model, and they cannot all be "
        "right for such rows that late.",
        "Ask for earlier times.",
        size=total.max(),
    )


@check("Range of the link", ModelWarning)
def check_link_range(link: str, empty: np.ndarray) -> Finding:
    """A prediction that had to be clipped leaves the rows `empty` with limits of no width."""
    if not empty.any():
        return Finding(f"The {link} link gives every row limits within the possible range.")
    return Finding(
        f"The {link} link predicts an impossible value, and so limits of no width, for "
        f"{describe_rows(empty)}.",
        'Use link="logit", or link="log" for time lost.',
    )


@check("Range of the estimate", SmallSampleWarning)
def check_range(shares: np.ndarray, times: np.ndarray) -> Finding | None:
    """The doubly robust estimate, (arms, T), can be what no risk could."""
    if not (outside := np.abs(shares - 0.5) > 0.51).any():
        return None
    return Finding(
        f"An estimate at time {times[outside.any(axis=0)].min():g} is outside the possible range, "
        "so a few subjects decide it.",
        "Choose times at which every arm has events and is still well followed.",
    )
