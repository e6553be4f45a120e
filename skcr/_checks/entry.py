"""With delayed entry, enough subjects are at risk from the start, and somebody always is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._design import Rows
from skcr._input import take_rows, within
from skcr._numerics.core import Spline, split_rows
from skcr._numerics.curves import RiskTable, thin_start
from skcr._numerics.hazards import RiskSets
from skcr._sample import Sample
from skcr.exceptions import FollowUpWarning

_START_LATER = "Start the analysis at a later time, when enough subjects have entered."


def _parts(sample: Sample) -> Iterator[tuple[str | None, Sample]]:
    """Yield all rows, and then each group whose curves matter, with its name."""
    yield None, sample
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
                    yield name(k), bare.take(own)


def review_entry(sample: Sample) -> None:
    """Judge the risk sets of all rows, and of each group."""
    if not sample.outcome.delayed:
        return
    parts = list(_parts(sample))
    check_early_risk_sets(parts)
    for name, part in parts[1:] + parts[:1]:
        check_gaps(part, name)


def _table(sample: Sample, time: np.ndarray) -> RiskTable | None:
    outcome = sample.outcome
    if not len(rows := np.flatnonzero(time > outcome.entry)):
        return None
    own = take_rows(sample.weight, rows), take_rows(outcome.entry, rows)
    return RiskTable(time[rows], outcome.status[rows], max(outcome.status.max(), 1), *own)


@check("Early risk sets", FollowUpWarning, replicates=False)
def check_early_risk_sets(parts: list[tuple[str | None, Sample]]) -> Finding:
    """A few early subjects must not decide the curves."""
    thin = []
    for name, part in parts:
        table = _table(part, part.outcome.midpoint)
        if table is not None and (found := thin_start(table)) is not None:
            thin.append((found, name))
    if not thin:
        return Finding("Despite delayed entry, no handful of early subjects decides the curves.")
    worst, name = max(thin, key=lambda pair: pair[0])
    span = np.ptp(parts[0][1].outcome.midpoint) or 1.0
    start = _round_up(max(found.start for found, _ in thin), span)
    return Finding(
        "With delayed entry, few subjects are at risk early on: the risk of any event"
        f"{within(name)} {'is' if worst.seen else 'may be about'} {worst.risk:.2f} by time "
        f"{worst.by:g}, with fewer than {worst.size} at risk to judge it, and every later value "
        "of the curves inherits that.",
        f"Start the analysis at time {start:.10g}: keep the rows with time > {start:.10g}, and "
        f"set entry to np.maximum(entry, {start:.10g}). The results then describe those "
        "event-free at that time.",
        size=start,
    )


def _round_up(time: float, span: float) -> float:
    """Round up to about a thousandth of the `span` of the times."""
    unit = 10.0 ** (np.floor(np.log10(span)) - 2)
    return float(np.ceil(time / unit - 1e-9) * unit)


@check("Unbroken risk sets", FollowUpWarning)
def check_gaps(sample: Sample, name: str | None) -> Finding | None:
    """The events of a stretch in which nobody is at risk are missed."""
    relative = sample.outcome.kind == "relative"
    if (table := _table(sample, sample.outcome.last_seen)) is None:
        return None
    if (gap := table.first_gap(since_diagnosis=relative)) is None:
        return Finding("Somebody is at risk at all times between the first entry and the last.")
    when = f"{gap:g} years" if relative else f"time {gap:g}"
    return Finding(
        f"Nobody is at risk just after {when}{within(name)}, although more subjects enter later. "
        "The events of that stretch are missed, so the curves are unreliable from there on.",
        "Widen the period, or merge groups." if relative else _START_LATER,
        name,
    )


@check("Unbroken risk sets", FollowUpWarning)
def check_censoring_gaps(sets: RiskSets) -> Finding | None:
    """Fine and Gray's weights need each censoring group throughout, however small it is."""
    if sets.tail is None or not sets.tail.curve.has_gap:
        return None
    return Finding(
        "At some time nobody is at risk (in a censoring group), although more subjects enter "
        "later. Weights across that gap are a guess.",
        "Start the analysis at a later time, or merge censoring groups.",
        size=1,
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
