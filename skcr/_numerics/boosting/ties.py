"""Tied events, read as having happened somewhere within a step of time."""

import numpy as np

from skcr._numerics.core import rank_values
from skcr._numerics.hazards import RiskSets

_ROUNDS = 30


def grouped_baselines(
    time: np.ndarray, failed: np.ndarray, risk: np.ndarray, causes: list[RiskSets]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Give each cause's jumps for `risk` (K, n), and the share of its last step each row missed.

    Whoever fails in a step of total hazard h was at risk for 1 / h - 1 / (exp(h) - 1) of it, on
    average. The jumps and these shares depend on each other, so they are found in turn (EM).
    Without covariates the curves are then Aalen and Johansen's. A lone event misses nothing.
    """
    position, missed = rank_values(time)[1], np.zeros(len(time))
    rows = np.flatnonzero(failed & (np.bincount(position, failed)[position] > 1))
    totals = [sets.windows.total(own * sets.weight) for own, sets in zip(risk, causes)]
    slots = [np.maximum(sets.stop[rows] - 1, 0) for sets in causes]
    own = [r[rows] * (s.times[at] == time[rows]) for r, s, at in zip(risk, causes, slots)]
    for _ in range(_ROUNDS if len(rows) else 1):
        lost = causes[0].weight[rows] * missed[rows]
        jumps = [
            sets.events / (total - np.bincount(at, r * lost, len(total)))
            for sets, total, at, r in zip(causes, totals, slots, own)
        ]
        h = np.clip(sum(r * jump[at] for r, jump, at in zip(own, jumps, slots)), 1e-4, 50)
        missed[rows] = 1 - 1 / h + 1 / np.expm1(h)
    return jumps, missed
