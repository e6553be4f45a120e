"""With delayed entry, enough subjects are at risk from the start, and somebody always is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._design import Rows
from skcr._input import take_rows, within
from skcr._numerics.core import Spline, read_step, split_rows
from skcr._numerics.curves import RiskTable, ThinStart, after_gaps, thin_start
from skcr._numerics.hazards import RiskSets
from skcr._sample import Sample
from skcr.exceptions import FollowUpWarning
from skcr.outcomes import Outcome

_Parts = list[tuple[str | None, Sample]]


def _parts(sample: Sample) -> Iterator[tuple[str | None, Sample]]:
    """Yield all rows, and then each group whose curves matter, with its name."""
    yield None, replace(sample, rows=Rows(None)).unbroken()
    # Matched sets and other small strata are thin by design, and nobody reads their curves.
    least = 2 if sample.rows.X is None else 40
    bare = replace(sample, rows=Rows(None))
    for codes, name in (
        (sample.rows.group, sample.groups.name),
        (sample.censoring_group, lambda k: "one censoring group"),
    ):
        if codes is not None and codes.any():
            for k, rows in enumerate(split_rows(codes)):
                if len(own := np.arange(len(codes))[rows]) >= least:
                    yield name(k), bare.take(own).unbroken()


def review_entry(sample: Sample, rates: bool) -> None:
    """Judge the risk sets of all rows, and of each group. A model of `rates` needs less."""
    if not sample.outcome.delayed:
        return
    parts, aside = list(_parts(sample)), " Rates, and their ratios, are not affected." * rates
    tables = [(name, _table(part, part.outcome.midpoint)) for name, part in parts]
    thin = [(found, name) for name, own in tables if own and (found := thin_start(own))]
    thin = [pair for pair in thin if not _within_one_visit(pair[0], sample.outcome)]
    start = max((found.start for found, _ in thin), default=0.0)
    # Risk sets that are thin often break too, and one later start mends both.
    broken = [check_gaps(part, name, start, aside) for name, part in parts[1:] + parts[:1]]
    if any(broken) or check_early_risk_sets(thin, sample.outcome, aside):
        return
    if not sample.outcome.changes(sample.rows.group).any():
        check_common_start(parts, aside)


def _within_one_visit(thin: ThinStart, outcome: Outcome) -> bool:
    """After any start, subjects enter at their next visits. No later one would be less thin."""
    outcome = outcome.first_events()
    widths = (outcome.last_seen - outcome.time)[outcome.last_seen > outcome.time]
    return bool(len(widths) and thin.by - np.min(np.asarray(outcome.entry)) < np.median(widths))


def _table(sample: Sample, time: np.ndarray) -> RiskTable | None:
    outcome = sample.outcome
    if not len(rows := np.flatnonzero(time > outcome.entry)):
        return None
    own = take_rows(sample.weight, rows), take_rows(outcome.entry, rows)
    return RiskTable(time[rows], outcome.status[rows], max(outcome.status.max(), 1), *own)


@check("Early risk sets", FollowUpWarning, replicates=False)
def check_early_risk_sets(
    thin: list[tuple[ThinStart, str | None]], outcome: Outcome, aside: str
) -> Finding:
    """A few early subjects must not decide the curves."""
    if not thin:
        return Finding("Despite delayed entry, no handful of early subjects decides the curves.")
    worst, name = max(thin, key=lambda pair: pair[0])
    start = max(found.start for found, _ in thin)
    return Finding(
        "With delayed entry, few subjects are at risk early on: the risk of any event"
        f"{within(name)} {'is' if worst.seen else 'may be about'} {worst.risk:.2f} by time "
        f"{worst.by:g}, with fewer than {worst.size} at risk to judge it, and every later value "
        f"of the curves inherits that.{aside}",
        _start_later(outcome, start),
        size=start,
    )


@check("Early risk sets", FollowUpWarning, replicates=False)
def check_reverse_start(curve: np.ndarray, size: np.ndarray) -> Finding | None:
    """Nor must they decide the reverse `curve`, whose risk sets have the given `size`."""
    thin = np.flatnonzero(size[: size.argmax()] < min(20, size.max() / 2))
    if not len(thin) or curve[thin[-1]] > 0.85:
        return None
    return Finding(
        "With delayed entry, a few who enter and leave early decide the reverse Kaplan-Meier "
        "curve, so its median says little of the others.",
        "Report the follow-up since entry, which `survival_table` gives.",
    )


def _start_later(outcome: Outcome, start: float) -> str:
    """Say how to begin at `start`, in the way that is right for this kind of outcome."""
    if outcome.kind == "relative":
        return "Widen the period, or merge groups. For survivors, use `net_survival(given=)`."
    # Round up to about a thousandth of the span of the times.
    unit = 10.0 ** (np.floor(np.log10(np.ptp(outcome.midpoint) or 1.0)) - 2)
    start = float(np.ceil(start / unit - 1e-9) * unit)
    how = (
        f"keep the rows with time > {start:.10g}, and set entry to np.maximum(entry, {start:.10g})"
    )
    if outcome.kind == "illness-death":
        how = (
            "let each subject enter at the first time from then on at which its state is known, as "
            f"`visits_to_illness_death(..., entry={start:.10g})` does"
        )
    elif outcome.upper is not None and (outcome.last_seen > outcome.time).any():
        # Whoever is kept for a later event-free visit could not have failed until that visit.
        how = (
            "let each subject enter at the first event-free visit from then on, as "
            f"`visits_to_intervals(..., entry={start:.10g})` does"
        )
    return (
        f"Start the analysis at time {start:.10g}: {how}. The results then describe those "
        "event-free at that time."
    )


@check("Early risk sets", FollowUpWarning, replicates=False)
def check_common_start(parts: _Parts, aside: str) -> Finding | None:
    """A group that enters later than the others misses the events that they had by then."""
    whole = parts[0][1]
    if len(parts) < 2 or (table := _table(whole, whole.outcome.midpoint)) is None:
        return None
    starts = np.array([np.min(np.asarray(part.outcome.entry)) for _, part in parts[1:]])
    missed = 1 - read_step(table.times, table.survival, starts, 1.0)
    if missed.max() <= 0.05:
        return None
    name, start = parts[1 + int(starts.argmax())][0], starts.max()
    return Finding(
        f"Nobody{within(name)} enters before time {starts.max():g}, when {missed.max():.0%} of the "
        "others have had an event. Its curves leave that stretch out, and cannot be set against "
        f"theirs.{aside}",
        _start_later(whole.outcome, start),
        size=start,
    )


@check("Unbroken risk sets", FollowUpWarning, replicates=False)
def check_gaps(sample: Sample, name: str | None, start: float, aside: str) -> Finding | None:
    """The events of a stretch in which nobody is at risk are missed. Few are before `start`."""
    outcome, relative = sample.outcome, sample.outcome.kind == "relative"
    if (table := _table(sample, outcome.last_seen)) is None:
        return None
    if (gap := table.first_gap(since_diagnosis=relative)) is None:
        return Finding("Somebody is at risk at all times between the first entry and the last.")
    entry = np.asarray(outcome.entry)
    cure = _start_later(outcome, max(start, entry.min(initial=np.inf, where=entry >= gap)))
    if gap > start and not relative:
        cure = f"Report no time after {gap:g}, and end follow-up there. Or s{cure[1:]}"
    when = f"{gap:g} years" if relative else f"time {gap:g}"
    return Finding(
        f"Nobody is at risk just after {when}{within(name)}, although more subjects enter later. "
        "The events of that stretch are missed, so the curves are unreliable from there on."
        + aside,
        cure,
        name,
    )


@check("Unbroken risk sets", FollowUpWarning, replicates=False)
def check_censoring_gaps(sample: Sample, sets: RiskSets) -> Finding | None:
    """Fine and Gray's weights need each censoring group throughout, however small it is."""
    if sets.tail is None or not sets.tail.curve.has_gap:
        return None
    entry, time = np.asarray(sample.outcome.entry), sample.outcome.time
    late, stragglers = after_gaps(entry, time, sample.censoring_group)
    if late.any() and (late == stragglers).all():
        return None
    return Finding(
        "At some time nobody is at risk (in a censoring group), although more subjects enter "
        "later. Weights across that gap are a guess.",
        "Start the analysis at a later time, or merge censoring groups.",
        size=-1,
    )


@check("Origin of time", FollowUpWarning)
def check_origin(spline: Spline) -> Finding | None:
    """Smooth curves start at the first entry, which their ratios depend on."""
    if spline.origin <= 0.02 * spline.knots[-1]:
        return None
    return Finding(
        f"Nobody is followed before time {spline.origin:g}. The curves, and the ratios too, "
        "therefore describe those still event-free then, and not everyone from time 0.",
        f"Report them so, and count time from then: subtract {spline.origin:g} from all times.",
    )
