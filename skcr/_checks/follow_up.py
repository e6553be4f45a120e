"""Somebody is still followed at each time that a result is about."""

from collections.abc import Iterable

import numpy as np
from scipy.special import pdtr

from skcr._checks.finding import Finding, check
from skcr._input import within
from skcr._numerics.core import count_before, is_after, prepend, read_step, split_rows
from skcr._numerics.curves import FEW_AT_RISK, RiskTable
from skcr._sample import Groups, Sample, Span
from skcr.exceptions import FollowUpWarning
from skcr.outcomes import Outcome

_FOLLOW_UP = "Follow-up"


def _at_most(time: float) -> str:
    """Write a time so that typing it back in does not go past it."""
    shown = float(f"{time:g}")
    return f"{shown - 10 ** (np.floor(np.log10(time)) - 5) if is_after(shown, time) else shown:g}"


def _names(groups: Groups | None, codes: np.ndarray) -> tuple[str, ...]:
    return () if groups is None else tuple(map(groups.name, codes[:50]))


@check(_FOLLOW_UP, FollowUpWarning, replicates=False)
def check_followed(
    span: Span,
    time: float,
    groups: Groups | None = None,
    asked: np.ndarray | None = None,
    result: str = "The curves are taken to be flat from there, which understates the risk.",
) -> Finding:
    """A curve is flat after the last follow-up, which is right only if nobody is event-free.

    It judges the groups `asked` about, or all. `result` says what the caller gives there.
    """
    late = np.flatnonzero(span.late(time))
    if not len(late := late if asked is None else np.intersect1d(late, asked)):
        return Finding(
            f"Follow-up reaches time {time:g}, or nobody is left event-free before it.", size=time
        )
    names, last = _names(groups, late := late[np.argsort(span.last[late])]), span.last[late[0]]
    return Finding(
        f"Time {time:g} is past the last follow-up, {_at_most(last)}"
        f"{within(next(iter(names), None))}, with subjects still event-free. {result}",
        f"Use times up to {_at_most(last)}{' there' * bool(names)}. For later ones, "
        "SplineHazardRegressor continues the hazards.",
        names,
        -last,
    )


@check(_FOLLOW_UP, FollowUpWarning, replicates=False)
def check_groups_followed(outcome: Outcome, group: np.ndarray, time: float) -> Finding | None:
    """Each censoring group must stand for itself, so more than a handful of each must be followed.

    A handful will do only if each stands for so few that its event would hardly move the mean.
    """
    seen = outcome.last_seen
    followed = np.bincount(group, ~is_after(time - outcome.grace, seen))
    ends, most = [], max(0.5 * np.sqrt(len(group)), 10)
    for rows in (np.flatnonzero(group == k) for k in np.flatnonzero(followed < FEW_AT_RISK)):
        if not len(rows):
            continue
        table = RiskTable(seen[rows], np.sign(outcome.status[rows]), 1)
        heavy = np.flatnonzero((table.at_risk < FEW_AT_RISK) & (table.mass * len(rows) > most))
        if len(heavy) or table.survival[-1] > 0:
            ends.append(table.times[max(heavy[0] - 1, 0) if len(heavy) else -1])
    if not is_after(time, (last := min(ends, default=np.inf)) + outcome.grace):
        return None
    return Finding(
        f"Time {time:g} is past the last follow-up of all or nearly all in one censoring group, "
        f"{_at_most(last)}, with subjects still event-free. No weighting can stand in for them, so "
        "the risks and effects are biased, or rest on one or two subjects.",
        f"Use times up to {_at_most(last)}, and such a horizon, or leave out the kinds of "
        "subject who could not be followed that long. Or use "
        f"{'CauseSpecificCoxRegressor' if outcome.upper is None else 'SplineHazardRegressor'}, "
        "which needs no groups.",
        size=-last,
    )


@check("Start of follow-up", FollowUpWarning, replicates=False)
def check_entered(
    span: Span, times: np.ndarray, groups: Groups | None = None, asked: np.ndarray | None = None
) -> Finding | None:
    """Nothing is known of the time before the first entry."""
    time = times.min(initial=np.inf, where=times > 0)
    early = np.flatnonzero(span.early(time))
    if not len(early := early if asked is None else np.intersect1d(early, asked)):
        return None
    names = _names(groups, early := early[np.argsort(-span.first[early])])
    return Finding(
        f"Time {time:g} is before the first entry, at {span.first[early[0]]:g}"
        f"{within(next(iter(names), None))}, so the data say nothing of the risk by then.",
        "Use later times, which describe those event-free at that entry.",
        names,
        span.first[early[0]],
    )


@check(_FOLLOW_UP, FollowUpWarning, replicates=False)
def check_levels_followed(
    sample: Sample, levels: Iterable[tuple[str, np.ndarray]], time: float
) -> Finding | None:
    """Pseudo-values carry the whole sample's later events to a level whose follow-up has ended.

    A small level may run out by chance. So those followed are set against the number that the
    sample's own censoring would leave.
    """
    outcome, time, short = sample.outcome, time - sample.outcome.grace, []
    followed, chance = ~is_after(time, outcome.time), None
    for name, rows in levels:
        if (count := followed[rows].sum()) > 0.2 * len(rows) * followed.mean():
            continue
        chance = _chance_followed(sample, time) if chance is None else chance
        own = RiskTable(outcome.time[rows], (outcome.status[rows] > 0).astype(np.intp), 1)

        left = read_step(own.times, own.survival, np.array(time), 1.0)
        expected = chance[rows].sum() * left
        if count < expected / 5 and pdtr(count, expected) < 1e-3:
            ended = outcome.time[rows[~followed[rows]]]
            last = ended.max() if count == 0 else np.quantile(ended, 0.95)
            short.append((float(last), name))
    if not short:
        return None
    last, name = min(short)
    return Finding(
        f"Time {time + outcome.grace:g} is past the last follow-up of all or nearly all with "
        f"{name}, about {_at_most(last)}. Their pseudo-values then come from the other "
        "subjects, which biases the effect.",
        f"Use `times` and a `horizon` up to {_at_most(last)}, with that column in `censoring=`, "
        "which says if some need earlier ones. Or leave out the kinds of subject who could not be "
        "followed so long. Or use CauseSpecificCoxRegressor.",
        tuple(name for _, name in sorted(short)),
        -last,
    )


def _chance_followed(sample: Sample, time: float) -> np.ndarray:
    """Give each row the Kaplan-Meier chance, in its censoring group, of follow-up until `time`."""
    chance, outcome = np.empty(len(sample.row)), sample.outcome
    for rows in split_rows(sample.censoring_group):
        table = RiskTable(outcome.time[rows], (outcome.status[rows] == 0).astype(np.intp), 1)
        chance[rows] = prepend(1.0, table.survival)[count_before(table.times, np.array([time]))[0]]
    return chance


@check(_FOLLOW_UP, FollowUpWarning)
def check_score_followed(unfollowed: np.ndarray, last: float) -> Finding | None:
    """A score is NaN at the `unfollowed` times."""
    if not len(unfollowed):
        return None
    return Finding(
        f"The score is undefined (NaN) at time {unfollowed.max():g}: nobody in y is followed that "
        "long.",
        f"The last usable time is {_at_most(last)}; choose a horizon no later than that.",
        size=1,
    )


@check(_FOLLOW_UP, FollowUpWarning)
def check_net_followed(
    span: Span, times: np.ndarray, groups: Groups, merging: str | None
) -> Finding | None:
    """Net survival is NaN past any age group's follow-up. `merging` joins them, if that helps."""
    if not len(late := np.flatnonzero(span.late(times.max()))):
        return None
    late = late[np.argsort(span.last[late])]
    names, last = tuple(filter(None, _names(groups, late))), span.last[late[0]]
    period = "use period analysis: add patients who were diagnosed earlier, and set `period=`"
    first = times[span.late(times[:, None])[:, late[0]]].min()
    return Finding(
        f"Net survival is undefined (NaN) at {first:g} years: "
        f"nobody{within(next(iter(names), None))} is followed beyond {_at_most(last)}.",
        f"Choose times no later than that, or {merging or period}.",
        names,
    )


@check("Follow-up at each risk", FollowUpWarning)
def check_bins_followed(observed: np.ndarray, horizon: float) -> Finding | None:
    """The observed risk of a bin of predictions needs somebody who is followed in it."""
    if not np.isnan(observed).any():
        return None
    return Finding(
        f"The observed risk is undefined (NaN) in {np.isnan(observed).sum()} bin(s), where nobody "
        f"is followed to time {horizon:g}.",
        "Use fewer bins or an earlier horizon.",
    )


@check("Follow-up at each risk", FollowUpWarning)
def check_spans_followed(observed: np.ndarray) -> Finding | None:
    """So does each point of a smooth curve."""
    if not np.isnan(observed).any():
        return None
    return Finding(
        "The observed risk is undefined (NaN) for some predictions, near which no subject's "
        "outcome is known.",
        "Use a larger `span` or an earlier horizon.",
    )


@check("Follow-up at each risk", FollowUpWarning)
def check_thresholds_followed(undefined: np.ndarray, horizon: float) -> Finding | None:
    """So do those above each threshold of the net benefit."""
    if not len(undefined):
        return None
    return Finding(
        f"The net benefit is undefined (NaN) at threshold {undefined.min():g}: nobody with a risk "
        f"above it is followed to time {horizon:g}.",
        "Use lower thresholds.",
    )
