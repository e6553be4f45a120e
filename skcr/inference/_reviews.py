"""Warnings about a study's design, whatever is fitted to it."""

from itertools import compress

import numpy as np

from skcr._input import in_replicate, take_rows, warn
from skcr._numerics.core import Index, split_rows
from skcr._numerics.curves import RiskTable, thin_start
from skcr.outcomes import Outcome

FEW_CLUSTERS = 20


def warn_of_few_clusters(cluster: np.ndarray | None) -> bool:
    """Warn where clusters are too few, or too unequal, for the sandwich and the bootstrap."""
    if cluster is None or in_replicate():
        return False
    sizes = np.bincount(cluster)
    effective = sizes.sum() ** 2 / (sizes @ sizes)
    if len(sizes) >= FEW_CLUSTERS and effective >= FEW_CLUSTERS / 2:
        return False
    count = f"only {len(sizes)} clusters"
    if len(sizes) >= FEW_CLUSTERS:
        count = f"{len(sizes)} clusters, so unequal in size that they count as {effective:.0f}"
    warn(
        f"There are {count}. With fewer than {FEW_CLUSTERS}, limits from the sandwich and the "
        "bootstrap are too narrow, and p-values too small. Fit the regressor with "
        '`variance="cluster_jackknife"` and `cluster=`, which corrects for that.'
    )
    return True


def warn_of_thin_start(
    outcome: Outcome, weight: np.ndarray | None, *groupings: np.ndarray | None, least: int = 40
) -> None:
    """Warn where, with delayed entry, a few early subjects decide the curves.

    It looks at all rows, and at each group of `groupings` that has `least` rows or more.
    """
    if outcome.entry is None or not outcome.delayed or in_replicate():
        return
    parts: list[Index] = [slice(None)]
    for codes in groupings:
        if codes is not None:
            parts += compress(split_rows(codes), np.bincount(codes) >= least)
    time, event = outcome.time, np.minimum(outcome.status, 1)
    if outcome.upper is not None:
        time = np.where(event, (time + outcome.upper) / 2, time)
    seen, found = time > outcome.entry, []
    for part in parts:
        if len(rows := np.arange(len(time))[part][seen[part]]):
            own = take_rows(weight, rows), outcome.entry[rows]
            found.append(thin_start(RiskTable(time[rows], event[rows], 1, *own)))
    if not (thin := [one for one in found if one is not None]):
        return
    worst, start = max(thin), _round_up(max(one.start for one in thin))
    where = "" if worst is found[0] else " in one group"
    warn(
        f"With delayed entry, few subjects are at risk early on: the risk of any event{where} is "
        f"{worst.risk:.2f} by time {worst.by:g}, from fewer than {worst.size} at risk, and every "
        f"later value of the curves inherits it. Start the analysis at time {start:g}: keep the "
        f"rows with time > {start:g}, and set entry to np.maximum(entry, {start:g}). The results "
        "then describe those event-free at that time."
    )


def _round_up(time: float) -> float:
    """Round up to three digits."""
    unit = 10.0 ** (np.floor(np.log10(time or 1.0)) - 2)
    return float(f"{np.ceil(time / unit - 1e-9) * unit:.3g}")
