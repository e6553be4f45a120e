"""The hazards of illness and death suit the data, and are read where the data are."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcr._checks.finding import Finding, check
from skcr._numerics.core import effective_count, two_sided_p
from skcr._numerics.rates import Review
from skcr._numerics.states import StateFit, StateQuestion, StateSolution
from skcr._sample import Sample
from skcr.exceptions import FollowUpWarning, ModelWarning, SmallSampleWarning


@check("Time of falling ill", ModelWarning, replicates=False)
def check_onset(review: Review, df: float) -> Finding | None:
    """Death after illness must not clearly, and much, depend on when the illness began."""
    score, variance = review.held[:, 0]
    if not variance > 0:
        return None
    p_value, step = float(two_sided_p(score / np.sqrt(variance), df)), score / variance
    if p_value >= 0.002 or abs(step) < 0.05:
        return Finding(
            "Death after illness does not clearly, or not much, depend on when the illness began "
            f"(p = {p_value:.2g})."
        )
    return Finding(
        f"Death after illness depends on when the illness began (p = {p_value:.2g}): at any one "
        f"time, those who fell ill {'later' if step > 0 else 'earlier'} die faster. The model "
        "ignores that, so its ratios of that hazard, and its survival after illness, are off.",
        "Set `onset_term=True`.",
    )


@check("Hidden illness", SmallSampleWarning, replicates=False)
def check_hidden(sample: Sample, solution: StateSolution) -> Finding | None:
    """How many fell ill unseen is told only by the times of death, which takes many cases."""
    if not solution.found[0].converged:
        return None
    share, outcome = sample.share, sample.outcome
    found = (outcome.status == 1) & ~outcome.prevalent
    hidden = share @ (solution.chance_ill() * (outcome.status == 2)) / (share @ found)
    text = (
        f"For every 100 illnesses that were found, about {100 * hidden:.0f} were hidden by a death"
    )
    flexible = max(len(clock.knots) for clock in solution.clocks) > 2
    if hidden < 0.15 or effective_count(share[found]) >= 150 or not flexible:
        return Finding(f"{text}.")
    return Finding(
        f"{text}, and only {found.sum()} were found. With so few, flexible hazards can trade "
        "illness for death, and the limits of the risks are too narrow.",
        "Set `df=1`.",
    )


@check("Convergence", ConvergenceWarning)
def check_nodes(solution: StateSolution) -> Finding | None:
    """More nodes in the stretches between visits must not move the maximum."""
    if solution.error < 0.2 or not solution.found[0].converged:
        return None
    return Finding(
        "The hazards are too steep within some stretches between visits to be integrated, so the "
        "fit is not at the maximum.",
        "Lower `df`.",
    )


@check("Follow-up of the ill", FollowUpWarning)
def check_ill_followed(fit: StateFit, start: float) -> Finding | None:
    """Before anybody is known to be ill, their hazard is the guess of a tail."""
    if start >= fit.first_ill or len(fit.clocks[-1].knots) == 1:
        return None
    # The curve at 2 is that of being dead, here for a row at the centre of the terms.
    question = StateQuestion(
        "incidence", None, np.array([fit.first_ill]), start, np.array([2]), np.array([start])
    )
    risk = float(next(fit.answers(fit.center[None], question))[1][0, 0, 0])
    if risk < 0.03:
        return None
    return Finding(
        f"Nobody is known to be ill before time {fit.first_ill:.4g}. For those ill at time "
        f"{start:.4g}, the risk of about {risk:.2f} of dying by then is the model's guess.",
        f"Set `given` to {fit.first_ill:.4g} or later.",
    )
