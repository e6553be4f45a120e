"""The hazards of illness and death suit the data, and are read where the data are."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcr._checks.finding import Finding, check
from skcr._numerics.core import effective_count, two_sided_p
from skcr._numerics.rates import Review
from skcr._numerics.states import StateFit, StateQuestion, StateSolution
from skcr._sample import Sample
from skcr.exceptions import CensoringWarning, FollowUpWarning, ModelWarning, SmallSampleWarning


@check("Time of falling ill", ModelWarning, replicates=False)
def check_onset(review: Review, df: float, undated: bool, hidden: bool) -> Finding | None:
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
        "ignores that, so its ratios of that hazard, and its survival after illness, are off."
        + " So is the number of hidden illnesses, which a term mends only in part."
        * hidden,
        "Set `onset_term=True`." + " First remove those who are ill on entering." * undated,
    )


def count_cases(sample: Sample, unseen: float) -> tuple[float, float]:
    """Give the effective number of illnesses found, and how many were hidden for each of them."""
    found = sample.share[(sample.outcome.status == 1) & ~sample.outcome.prevalent]
    return float(effective_count(found)), unseen / float(found.sum())


@check("Hidden illness", SmallSampleWarning, replicates=False)
def check_hidden(sample: Sample, solution: StateSolution, unseen: float) -> Finding | None:
    """How many fell ill unseen is told only by the times of death, which takes many cases.

    They are the share `unseen` of all. The deaths that are left must carry their own hazard's
    terms.
    """
    if not unseen > 0:
        return None
    share, died = sample.share, sample.outcome.status == 2
    hidden, sure = count_cases(sample, unseen)[1], 1 - unseen / (share @ died)
    left, n_terms = effective_count(share[died]) * sure, solution.of_terms(solution.free)[1].sum()
    text = (
        f"For every 100 illnesses that were found, about {100 * hidden:.0f} were hidden by a death"
    )
    if hidden > 2:
        return Finding(
            f"{text}, so the risk of illness rests almost wholly on the model.",
            "Check that all times are in one unit, and that `left` is the last time known well. "
            "Or end each subject's follow-up when the next visit was due.",
            size=2,
        )
    # Each of those deaths is itself in doubt, by as much as the share of them that is hidden.
    if left * sure < 4 * n_terms and sure < 0.8:
        return Finding(
            f"{text}. That leaves about {left:.0f} of the {died.sum()} deaths without illness, too "
            f"few for the {n_terms} term(s) of that hazard. Its ratios can take any value, and "
            "move the others.",
            'Give it fewer terms, or none: `only_terms={"death": []}`.',
            size=1,
        )
    if not solution.found[0].converged:
        return None
    return Finding(f"{text}, if those die as fast as the ill who were found.")


@check("Hidden illness", SmallSampleWarning, replicates=False)
def check_state_limits(found: float, hidden: float, level: float) -> Finding | None:
    """The delta method needs enough cases `found`, if the `hidden` for each of them are many."""
    if hidden < 0.15 or found >= 150 or level >= 0.98:
        return None
    return Finding(
        f"Only {found:.0f} illnesses were found, and about {found * hidden:.0f} were hidden by a "
        "death. With so few, the hazards can trade illness for death, and the limits of the "
        "predictions are too narrow. Those of the ratios hold.",
        "For limits that cover about 95%, set `level=0.98`.",
    )


@check("Onsets noticed at once", CensoringWarning, replicates=False)
def check_noticed(sample: Sample, unseen: float) -> Finding | None:
    """If some onsets are exact because they were noticed, fewer are hidden than the share `unseen`.

    If they are exact because some subjects were watched throughout, so are as many of the deaths.
    """
    share, outcome = sample.share, sample.outcome
    found, died = (outcome.status == 1) & ~outcome.prevalent, outcome.status == 2
    exact, watched = (
        np.average(outcome.time == outcome.upper, weights=share * own) for own in (found, died)
    )
    if not (0 < exact < 1 and unseen):
        return None
    count, hidden = count_cases(sample, unseen)
    # Both shares are to be of what truly happened, in which the hidden cases change sides.
    usual = watched / max(1 - unseen / (share @ died), 1e-9)
    more = exact / (1 + hidden) - usual
    chance = np.sqrt(0.25 / count + 0.25 / effective_count(share[died]))
    if more < 2.5 * chance or more * hidden < 0.4 / np.sqrt(count):
        return Finding(
            "Exact onsets are not clearly commoner than deaths of those watched throughout."
        )
    own = (exact - usual) / (exact - usual + (1 - exact) * (1 + hidden))
    return Finding(
        f"{exact:.0%} of the onsets are exact, but only {watched:.0%} of those who died were known "
        "to be well until then. The model lets a death hide any illness, which overstates its risk "
        "if some are noticed at once.",
        f"If so, set `noticed={own:.2f}`. If they were found at visits, and dated afterwards, set "
        "`noticed=0`.",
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
def check_onset_followed(fit: StateFit, latest: float) -> Finding | None:
    """The term of the onset is not continued beyond the data."""
    if not len(fit.onset) or latest <= fit.last:
        return None
    return Finding(
        f"An onset at time {latest:.4g} is after the follow-up. It gets the ratio of one at its "
        f"end, {fit.last:.4g}, and the limits do not allow for that.",
        "Keep `given` and `onset` within the follow-up.",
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
