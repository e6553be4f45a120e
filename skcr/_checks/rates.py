"""Smooth hazards have as many knots as the data need, and no more than they can bear."""

from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcr._checks.finding import Finding, check
from skcr._input import Label
from skcr._numerics.core import effective_count
from skcr._numerics.curves import RiskTable
from skcr._numerics.rates import RateSolution, Review
from skcr._sample import Sample
from skcr.exceptions import CensoringWarning, ModelWarning, SmallSampleWarning

_SHAPE = "Shape of the hazards"


def _setting(causes: Sequence[Label], df: Sequence[int]) -> str:
    return f"df={df[0] if len(set(df)) == 1 else dict(zip(causes, df))}"


def _degrees(solution: RateSolution) -> list[int]:
    return [len(clock.knots) - 1 for clock in solution.clocks]


@check("Events for the knots", SmallSampleWarning)
def check_df_supported(
    causes: list[Label], wanted: list[int], used: list[int], events: list[int]
) -> Finding:
    """Each degree of freedom needs five events, and a distinct time."""
    if wanted == used:
        return Finding("Every cause has enough events, at enough distinct times, for its `df`.")
    k = int(np.argmax(np.subtract(wanted, used)))
    return Finding(
        f"Cause {causes[k]!r} has {events[k]} event(s), which are too few, or at too few distinct "
        f"times, for {wanted[k]} degrees of freedom. Its hazard gets {used[k]}.",
        f"Set `{_setting(causes, used)}`.",
    )


@check("Convergence", ConvergenceWarning)
def check_rates_settled(
    causes: list[Label], names: list[str], solution: RateSolution, max_iter: int
) -> Finding | None:
    """Say which `df` to give up, where a hazard or its change with time has no best fit."""
    stuck = any(own.diverged or own.n_iter >= 50 for own in solution.found)
    steep = solution.steep
    if not max_iter or not (stuck or np.any(steep)):
        return None
    df, timing = _degrees(solution), solution.clocks[0].timing
    for k, (clock, moving) in enumerate(zip(solution.clocks, solution.moving)):
        levels = moving[: len(clock.knots)] * stuck
        terms = solution.of_terms(solution.moving)[k] * stuck | steep[k]
        if terms[timing == 0].any() and not terms[timing > 0].any():
            continue
        text = f"The hazard of cause {causes[k]!r} has no best fit:"
        if terms.any():
            name = names[np.flatnonzero(terms & (timing > 0))[0]]
            return Finding(
                f"{text} {name!r} runs away, as when a level has no events early or late.",
                "Give that variable fewer degrees of freedom in `varying`, or leave it out of it.",
                size=3,
            )
        if levels.any() and df[k]:
            lower = [own // 2 if j == k else own for j, own in enumerate(df)]
            return Finding(
                f"{text} it runs to 0 or to infinity near time "
                f"{np.exp(clock.knots[levels.argmax()]):.3g}.",
                f"Set `{_setting(causes, lower)}`.",
                size=3,
            )
        if levels.any():
            return Finding(
                f"{text} it runs to 0, since its events can all be explained without it.",
                "Report only the other hazards, or against a life table `net_survival`.",
                size=3,
            )
    return None


@check("Timing of the visits", CensoringWarning, replicates=False)
def check_only_visit(visit: float | None, times: np.ndarray) -> Finding | None:
    """One visit for all tells the risk by then, and nothing of the hazard's shape."""
    if visit is None or np.isclose(times[times > 0], visit).all():
        return None
    return Finding(
        f"All events of a cause were found at time {visit:g}. At other times its risk rests on a "
        "constant hazard, which the data cannot check and the limits take as known.",
        f"Ask for time {visit:g} only.",
    )


@check("Excess deaths", SmallSampleWarning)
def check_excess(sample: Sample, expected: float, n_parameters: int) -> Finding:
    """The deaths beyond the share `expected` of them must stand well clear of chance."""
    died = sample.outcome.status > 0
    deaths = effective_count(sample.share[died])
    z, text = (1 - expected) * np.sqrt(deaths), f"{1 - expected:.0%} of the {died.sum()} deaths"
    if z >= 2 * np.sqrt(n_parameters) + 1:
        return Finding(f"About {text} exceed the life table's.")
    if z < 3:
        return Finding(
            f"There are {died.sum()} deaths, and the life table expects "
            f"{expected * died.sum():.0f}, so "
            "there is no clear excess. A hazard cannot be negative, so the fitted one is too high, "
            "and its ratios mean little.",
            "Use `net_survival` or RelativeSurvivalCIF, which allow for no excess.",
        )
    return Finding(
        f"Only about {text} exceed the life table's, which is too few for {n_parameters} "
        "parameters. Their limits are unreliable.",
        f"Lower `df`, or drop terms, until there are at most {int((z - 1) ** 2 / 4)}.",
    )


@check(_SHAPE, ModelWarning, replicates=False)
def check_unrounded(sample: Sample) -> Finding | None:
    """A smooth curve passes through the middle of each jump that tied times make."""
    outcome = sample.outcome.first_events()
    exact = np.flatnonzero((outcome.status > 0) & (outcome.time == outcome.last_seen))
    counts = np.unique(outcome.time[exact], return_counts=True)[1]
    if counts.max(initial=0) < max(10, len(exact) / 50):
        return None
    entry = outcome.entry
    own = np.arange(len(outcome)) if entry is None else np.flatnonzero(outcome.last_seen > entry)
    outcome, weight = outcome.take(own), sample.share[own]
    status = np.sign(outcome.status) * (1 + (outcome.time < outcome.last_seen))
    table = RiskTable(outcome.last_seen, status, 2, weight, outcome.entry)
    tied = np.bincount(table.position, status == 1, len(table.times)) >= 10
    jumps = table.mass * table.counts[1] * tied
    half, size = jumps.max() / 2, effective_count(weight)
    # A small gap counts only if it is five errors of the jump itself.
    if half < max(0.01 if half * size > 50 else 0.02, 0.25 / np.sqrt(size)):
        return None
    cure = "Spread each time at random over the stretch that it stands for."
    if sample.outcome.kind in ("exact", "interval") and outcome.subject is None:
        cure = (
            "Give each event the interval that it stands for, such as "
            "`make_interval_y(time - 1, time, status)` for whole years that were rounded up; a "
            "censored row's left end is its time."
        )
    return Finding(
        f"The times are coarse: {2 * half:.0%} of the subjects have an event at time "
        f"{table.times[jumps.argmax()]:g}. A smooth hazard cannot jump, so the risks near such "
        f"times are off by about {half:.2f}.",
        cure,
    )


@check(_SHAPE, ModelWarning, replicates=False)
def check_rate_knots(
    causes: list[Label], solution: RateSolution, reviews: list[Review], most: list[int]
) -> Finding:
    """More knots must not both fit clearly better and move the risks."""
    now = np.array(_degrees(solution))
    moves = np.array([own.move * (own.p_value < 0.001) for own in reviews]) * (now < most)
    if moves.max() < 0.015:
        return Finding("More knots would not clearly change the risks.")
    df = np.where(moves >= 0.015, np.minimum(np.maximum(2 * now, 4), most), now).tolist()
    return Finding(
        f"The hazard of cause {causes[moves.argmax()]!r} has too few degrees of freedom: more fit "
        f"clearly better, and may move a typical risk by {moves.max():.2f}.",
        f"Set `{_setting(causes, df)}`, or compare others by `aic_`.",
    )
