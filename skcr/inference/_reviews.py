"""Warnings about a study's design, whatever is fitted to it."""

from itertools import compress

import numpy as np

from skcr._input import in_replicate, take_rows, warn
from skcr._numerics.core import Index, as_dense, blocks, divide, scale_rows, split_rows, sum_by
from skcr._numerics.curves import RiskTable, thin_start
from skcr.outcomes import Outcome

FEW_CLUSTERS = 20


def _effective(shares: np.ndarray) -> np.ndarray:
    """Count the clusters, along the first axis, as Kish counts weights."""
    return divide(shares.sum(axis=0) ** 2, (shares**2).sum(axis=0))


def warn_of_few_clusters(
    cluster: np.ndarray | None,
    cure: str,
    weight: np.ndarray | None = None,
    terms: tuple[list[str], np.ndarray] | None = None,
) -> bool:
    """Warn where clusters are too few, or too unequal, for the sandwich and the bootstrap.

    `terms` is the names and columns of a regression, one of which may vary in few clusters.
    """
    if cluster is None or in_replicate():
        return False
    sizes = np.bincount(cluster, weight)
    effective, count = float(_effective(sizes)), f"only {len(sizes)} clusters"
    if len(sizes) >= FEW_CLUSTERS and effective < FEW_CLUSTERS / 2:
        count = f"{len(sizes)} clusters, so unequal in size that they count as {effective:.0f}"
    elif len(sizes) >= FEW_CLUSTERS:
        if terms is None or not terms[0]:
            return False
        own = np.empty(terms[1].shape[1])
        for part in blocks(len(own), len(cluster), cells=2**23):
            X = as_dense(terms[1][:, part])
            spread = (X - np.average(X, axis=0, weights=weight)) ** 2
            spread = spread if weight is None else scale_rows(weight, spread)
            own[part] = _effective(sum_by(cluster, spread))
        own[own == 0] = np.inf
        if own.min() >= 4.5:
            return False
        count = f"in effect only {own.min():.0f} clusters for {terms[0][own.argmin()]!r}"
    warn(
        f"There are {count}. With fewer than {FEW_CLUSTERS}, limits from the sandwich and the "
        f"bootstrap are too narrow, and p-values too small. To correct for that, {cure}."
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
    time, status = outcome.time, outcome.status
    if outcome.upper is not None:
        time = np.where(status > 0, (time + outcome.upper) / 2, time)
    seen, found = time > outcome.entry, []
    for part in parts:
        if len(rows := np.arange(len(time))[part][seen[part]]):
            own = take_rows(weight, rows), outcome.entry[rows]
            found.append(
                thin_start(RiskTable(time[rows], status[rows], max(status.max(), 1), *own))
            )
    if not (thin := [one for one in found if one is not None]):
        return
    worst, start = max(thin), _round_up(max(one.start for one in thin), np.ptp(time) or 1.0)
    where = "" if worst is found[0] else " in one group"
    verb = "is" if worst.seen else "may be about"
    warn(
        f"With delayed entry, few subjects are at risk early on: the risk of any event{where} "
        f"{verb} {worst.risk:.2f} by time {worst.by:g}, with fewer than {worst.size} at risk to "
        "judge it, and every later value of the curves inherits that. Start the analysis at time "
        f"{start:.10g}: keep the rows with time > {start:.10g}, and set entry to "
        f"np.maximum(entry, {start:.10g}). The results then describe those event-free at that time."
    )


def _round_up(time: float, span: float) -> float:
    """Round up to about a thousandth of the `span` of the times."""
    unit = 10.0 ** (np.floor(np.log10(span)) - 2)
    return float(np.ceil(time / unit - 1e-9) * unit)
