"""There are enough events for the estimate, and for limits from the normal distribution."""

from collections.abc import Iterable, Sequence

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import Label, preview
from skcr._numerics.core import effective_count, is_after
from skcr._sample import Sample
from skcr.exceptions import SmallSampleWarning


@check("Events a term", SmallSampleWarning)
def check_events_per_term(sample: Sample) -> Finding:
    """The sieve is unstable with fewer than ten events of a cause for each term."""
    events, p = np.bincount(sample.outcome.status)[1:], sample.rows.X.shape[1]
    rarest = sample.outcome.causes[events.argmin()]
    if p <= events.min() / 10:
        return Finding(f"The rarest cause, {rarest!r}, has {events.min()} events for {p} terms.")
    return Finding(
        f"There are {p} covariates, but cause {rarest!r} has only {events.min()} events. The rule "
        "of thumb is at most one covariate for ten events of the rarest cause; beyond it, "
        "estimates can be unstable.",
        "Use fewer terms, or merge that cause with another.",
    )


@check("Events by each time", SmallSampleWarning)
def check_spread(values: np.ndarray, times: np.ndarray) -> Finding:
    """Pseudo-values (n, T) that are all equal have no variance to give."""
    flat = np.ptp(values, axis=0) < 1e-9
    if not times[flat].any():
        return Finding("By each of the model's times, some have had the cause and some have not.")
    return Finding(
        f"By time {preview(times[flat])}, nobody or everybody has had the cause. All "
        "pseudo-values are then equal, so the limits there mean nothing.",
        "Choose `times` between the first and the last event of the cause.",
    )


@check("Events in each level", SmallSampleWarning, replicates=False)
def check_level_events(
    sample: Sample, levels: Iterable[tuple[str, np.ndarray]], code: int, time: float, area: bool
) -> Finding | None:
    """A level's robust error comes from its own events, and collapses if by chance it has few.

    In an `area`, an event counts by the time that it takes away.
    """
    outcome, thin, any_level = sample.outcome, [], False
    case = (outcome.status == (1 if outcome.kind == "relative" else code)) & ~is_after(
        outcome.time, time
    )
    worth = np.where(case, 2 * (1 - outcome.time / time), 0) if area and time else case
    for name, rows in levels:
        any_level = True
        for kind, own, value in (("have had", case, worth), ("have not had", ~case, ~case)):
            if value[rows].sum() < min(5, len(rows) * value.mean() / 2):
                thin.append((own[rows].sum(), name, kind, len(rows)))
    if not thin:
        return Finding("No level has too few events for its robust error.") if any_level else None
    count, name, kind, size = min(thin)
    return Finding(
        f"Of the {size} subjects in {name}, only {count} {kind} the event by time {time:g}. Its "
        "standard error rests on those, so its limits and p-value are too small to trust.",
        "Merge that level with another, or drop the term.",
        tuple(dict.fromkeys(own[1] for own in sorted(thin))),
    )


@check("Events in each arm", SmallSampleWarning)
def check_arm_events(events: np.ndarray, arms: Sequence[Label], time: float) -> Finding:
    """Each arm needs five `events` by a time."""
    if events.min() >= 5:
        return Finding(f"Each arm has {events.min()} events or more by time {time:g}.")
    arm = arms[int(events.argmin())]
    return Finding(
        f"Arm {arm!r} has only {events.min()} event(s) by time {time:g}. With "
        "fewer than 5, the limits and p-values there are unreliable.",
        "Choose later times.",
        f"time {time:g}",
        time,
    )


@check("Cases and controls", SmallSampleWarning)
def check_cases(case: np.ndarray, free: np.ndarray, weight: np.ndarray, time: float) -> Finding:
    """The limits of a score need 15 cases, 15 controls and 15 who are still followed."""
    cases, followed = np.count_nonzero(case), np.count_nonzero(free)
    text = f"At time {time:g} there are {cases} cases, and {followed} subjects still followed."
    if min(cases, np.count_nonzero(weight) - cases) >= 15 and (
        followed >= 15 or weight @ free <= 0.1
    ):
        return Finding(text)
    return Finding(
        f"{text} With fewer than 15 of either, the limits are too narrow.",
        f"Choose {'a later' if cases < 15 else 'an earlier'} time, or use more subjects.",
        f"time {time:g}",
    )


@check("Events in each group", SmallSampleWarning)
def check_subgroup_events(events: dict[str, np.ndarray]) -> Finding | None:
    """Wald tests need three events in each group; and ten, in effect, if their weights vary much.

    `events` has the weights of each group's events.
    """
    counts = {name: (effective_count(own), np.count_nonzero(own)) for name, own in events.items()}
    thin = [name for name, (size, n) in counts.items() if n < 3 or size < min(10, n / 1.5)]
    if not thin:
        return None
    size, n = counts[thin[0]]
    worth = f", which weigh as {size:.0f}" if n >= 3 else ""
    return Finding(
        f"There are only {n} event(s) in {thin[0]}{worth}. The limits there, and the test that "
        "compares it with the others, are unreliable.",
        "Merge it with another level, or leave out its column.",
        tuple(thin),
    )


@check("Events in each group", SmallSampleWarning)
def check_logrank_groups(expected: np.ndarray, groups: Sequence[Label]) -> Finding | None:
    """The score of a group that is tiny beside the others is far from normal."""
    small = np.flatnonzero((expected > 0) & (expected < min(3, expected.sum() / 20)))
    if not len(small):
        return None
    return Finding(
        f"Group {preview([groups[int(small[0])]])} is so small beside the others that under three "
        "events are expected in it. The log-rank test then rejects too often.",
        "Merge it with another group, or leave it out.",
    )
