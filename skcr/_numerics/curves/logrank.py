"""Score and covariance of the log-rank test and its G-rho family ."""

from typing import NamedTuple

import numpy as np

from skcr._numerics.core import (
    blocks,
    distinct,
    divide,
    prepend,
    rank_values,
    run_starts,
    split_rows,
)
from skcr._numerics.curves.at_risk import AtRisk
from skcr._numerics.curves.risk_table import RiskTable


class Counts(NamedTuple):
    """One group's `events` (K, m) of each cause at its `times`, and its risk set."""

    times: np.ndarray
    events: np.ndarray
    at_risk: AtRisk

    def read(self, causes: slice, times: np.ndarray) -> np.ndarray:
        """Give the number at risk, and the events of some causes, at any times; (2, T)."""
        at, size = np.searchsorted(self.times[:-1], times), self.at_risk.weight
        risk = np.searchsorted(self.at_risk.times, times)
        events = self.events[causes].take(at, axis=1).sum(axis=0) * (self.times[at] == times)
        return np.array([size.take(risk, mode="clip") * (risk < len(size)), events])


def group_counts(
    time: np.ndarray,
    status: np.ndarray,
    n_causes: int,
    entry: np.ndarray | None,
    group: np.ndarray,
    stratum: np.ndarray | None,
) -> tuple[list[Counts], float]:
    """Count each group. Strata follow one another on the time axis, each for the given length."""
    length = np.inf
    if stratum is not None:
        ends = np.append(np.full(len(time), -1.0) if entry is None else entry, time)
        grid, rank = rank_values(ends)
        length = float(len(grid))
        entry, time = rank.reshape(2, -1) + stratum * length
    tables = (
        RiskTable(time[rows], status[rows], n_causes, None, None if entry is None else entry[rows])
        for rows in split_rows(group)
    )
    return [Counts(own.times, own.counts[1:], AtRisk.of(own)) for own in tables], length


def _survival_before(hazard: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Give the left limits of the Kaplan-Meier curve, which starts afresh in each stratum."""
    starts = run_starts(stratum)
    first = np.flatnonzero(starts)[np.cumsum(starts) - 1]
    logs = prepend(0.0, np.cumsum(np.log1p(-hazard * (hazard < 1))))[:-1]
    ended = prepend(0, np.cumsum(hazard == 1))[:-1]
    return np.exp(logs - logs[first]) * (ended == ended[first])


def logrank_score(
    groups: list[Counts], causes: slice, rho: float, length: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the score (G,) of some `causes`, its covariance (G, G), and the expected events (G,).

    With d events among Y at risk, group g's share p_g of those, and the weight L = S(t-)^rho::

        score_g = sum over times of L (d_g - d p_g)
        V_gh    = sum over times of L^2 d (Y - d) / (Y - 1) p_g ([g = h] - p_h)
    """
    times = distinct(np.concatenate([g.times[g.events[causes].any(axis=0)] for g in groups]))
    weight = np.ones(len(times))
    if rho:
        at_risk, events = sum(own.read(causes, times) for own in groups) + np.zeros((2, 1))
        before = _survival_before(events / at_risk, times // length)
        weight = np.power(before, rho, out=np.zeros(len(times)), where=before > 0)
    (score, expected), covariance = np.zeros((2, len(groups))), np.zeros((len(groups), len(groups)))
    for part in blocks(len(times), len(groups), 2**20):
        size, events = np.stack([own.read(causes, times[part]) for own in groups], axis=1)
        Y, d, L = size.sum(axis=0), events.sum(axis=0), weight[part]
        share, spread = size / Y, L**2 * d * divide(Y - d, Y - 1)
        score += (events - d * share) @ L
        expected += share @ d
        covariance += np.diag(share @ spread) - (share * spread) @ share.T
    return score, covariance, expected
