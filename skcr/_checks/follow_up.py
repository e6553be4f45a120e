"""Somebody is still followed at each time that a result is about."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import preview, within
from skcr._numerics.core import is_after
from skcr._numerics.curves import RiskTable
from skcr.exceptions import FollowUpWarning

_FOLLOW_UP = "Follow-up"


@check(_FOLLOW_UP, FollowUpWarning)
def check_followed(table: RiskTable, times: np.ndarray, grace: float) -> Finding:
    """A curve is flat after the last follow-up, which is right only if nobody is event-free."""
    last = table.times[-1]
    if not is_after(times.max(), last + grace) or table.survival[-1] == 0:
        return Finding(f"Follow-up reaches time {times.max():g}.")
    return Finding(
        f"Time {times.max():g} is past the last follow-up, {last:g}, with subjects still "
        "event-free. The curve is taken to be flat there, which understates the risk.",
        "Use earlier times.",
        size=-last,
    )


@check(_FOLLOW_UP, FollowUpWarning)
def check_area_followed(horizon: float, ends: list[float], grace: float) -> Finding:
    """As `check_followed`, for time lost. `ends` is where the unfinished curves stop."""
    if not (short := [time for time in ends if is_after(horizon, time + grace)]):
        return Finding(f"Follow-up reaches time {horizon:g}.")
    return Finding(
        f"The horizon {horizon:g} is past the last follow-up ({preview(short)}). The curves are "
        "taken to be flat there, which understates the time lost.",
        f"Choose a horizon of {min(short):g} or less.",
    )


@check(_FOLLOW_UP, FollowUpWarning)
def check_score_followed(unfollowed: np.ndarray, last: float) -> Finding | None:
    """A score is NaN at the `unfollowed` times."""
    if not len(unfollowed):
        return None
    return Finding(
        f"The score is undefined (NaN) at time {unfollowed.max():g}: nobody in y is followed that "
        "long.",
        f"The last usable time is {last:g}; choose a horizon no later than that.",
        size=1,
    )


@check(_FOLLOW_UP, FollowUpWarning)
def check_net_followed(
    late: np.ndarray, last: float, name: str | None, merging: str | None
) -> Finding | None:
    """Net survival is NaN at the `late` times. `merging` says how to join age groups."""
    if not len(late):
        return None
    return Finding(
        f"Net survival is undefined (NaN) at {late.min():g} years: nobody{within(name)} is "
        f"followed beyond {last:.4g}.",
        f"Choose times no later than that{f', or {merging}' if merging else ''}.",
        name,
        -last,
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
