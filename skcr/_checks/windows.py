"""Somebody is event-free at the start of each span of time, and is followed to its end."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import describe_rows
from skcr._numerics.core import Spans, is_after
from skcr._sample import Span
from skcr.exceptions import FollowUpWarning


@check("Follow-up", FollowUpWarning, replicates=False)
def check_spans_known(span: Span, group: np.ndarray | None, spans: Spans) -> Finding | None:
    """A curve is flat after the last follow-up, whatever happens there."""
    own = np.zeros(len(spans.start), dtype=np.intp) if group is None else group
    last, stop = span.last[own] + span.grace, spans.stop.max(axis=1)
    late = is_after(stop, last) & (span.beyond[own] | ~is_after(last, spans.start))
    if not late.any():
        return None
    return Finding(
        f"`given` plus the window is past the last follow-up, {span.last[own[late]].min():g}, in "
        f"{describe_rows(late, stop)}. No event is counted after that, which understates the risk.",
        "Use shorter windows for those rows. SplineHazardRegressor continues the hazards.",
        size=1,
    )


@check("Start of follow-up", FollowUpWarning, replicates=False)
def check_spans_entered(span: Span, group: np.ndarray | None, spans: Spans) -> Finding | None:
    """Nothing is known of the time before the first entry."""
    first = span.first[np.zeros(len(spans.start), dtype=np.intp) if group is None else group]
    if not (early := is_after(first, spans.start + span.grace)).any():
        return None
    return Finding(
        f"`given` is before the first entry, at {first[early].max():g}, in "
        f"{describe_rows(early, spans.start)}. No event is counted until then, which understates "
        "the risk.",
        "Start no earlier than that.",
    )


@check("Event-free at the start", FollowUpWarning, replicates=False)
def check_event_free(risk: np.ndarray, spans: Spans) -> Finding | None:
    """A risk among nobody does not exist."""
    if not (lost := np.isnan(risk).any(axis=1)).any():
        return None
    return Finding(
        f"By this model next to nobody like them is event-free at `given`, or followed, in "
        f"{describe_rows(lost, spans.start)}. Their risks are NaN.",
        "Start earlier, or use CauseSpecificCoxRegressor, whose risks start afresh at any time.",
    )
