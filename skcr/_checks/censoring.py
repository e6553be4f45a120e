"""The weights that stand in for censored subjects are sound."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._numerics.core import divide
from skcr._numerics.curves import RiskTable
from skcr.exceptions import CensoringWarning


@check("Censoring weights", CensoringWarning, replicates=False)
def check_censoring_weights(
    table: RiskTable, weight: np.ndarray, sample_weight: np.ndarray, passed: int, time: float
) -> Finding:
    """Judge the `weight` of a model of censoring at `time`, after `passed` of the table's times."""
    seen = weight > 0
    inverse = weight[seen] / sample_weight[seen]
    effective = inverse.sum() ** 2 / (inverse @ inverse)
    events, censored, at_risk = (
        a[:passed] for a in (table.failures, table.counts[0], table.at_risk)
    )
    # Those who fail at a time cannot be censored at it, yet the Cox model counts them at risk.
    overlooked = (divide(censored, at_risk - events) - censored / at_risk).sum()
    cure = "Choose an earlier time, or give `censoring` fewer or less extreme columns."
    if effective < len(inverse) / 2 and inverse.max() > max(
        10 * np.median(inverse), inverse.sum() / 100
    ):
        return Finding(
            f"A few censoring weights dominate at time {time:g}: the {len(inverse)} subjects with "
            f"a known outcome count as {effective:.0f}, and one carries "
            f"{weight.max() / weight.sum():.0%} of the score.",
            cure,
        )
    if overlooked > 0.02:
        return Finding(
            "So many events and censorings share their times that the weights of `censoring=` "
            f"are up to {overlooked:.0%} too small by time {time:g}.",
            "Put the censorings just after the events, as in `time + 1e-6 * censored`.",
        )
    text = f"The censoring weights at time {time:g} add up to {weight.sum():.0%} of the subjects"
    if abs(weight.sum() - 1) > max(0.03, 3 * np.sqrt(1 / effective - 1 / len(weight) + 1e-12)):
        return Finding(
            f"{text}: some kinds are never followed that long, or the Cox model does not fit.", cure
        )
    return Finding(f"{text}.")
