"""Score and covariance of Gray's (1988) K-sample test, within one stratum."""

import numpy as np

from skcr._numerics.core import blocks, divide, gather, prepend, rank_values
from skcr._numerics.curves.risk_table import RiskTable


def _group_curves(
    table: RiskTable, cause: int, passed: np.ndarray, among: np.ndarray, out: np.ndarray
) -> None:
    """Read h, R, d1, S- and S of one group at the m pooled times of the cause, into `out` (5, m).

    `passed` counts those times up to each of the group's own, and `among` marks its own among them.
    """
    h, R, events, before, after = out
    at = np.cumsum(np.bincount(passed, minlength=len(h) + 1)[:-1])
    own = np.flatnonzero(among)
    slot, survival = gather(passed, own) - 1, prepend(1.0, table.survival)
    before[:] = after[:] = gather(survival, at)
    events[:] = 0.0
    events[slot], after[slot] = gather(table.counts[cause], own), gather(table.survival, own)
    h[:] = divide(gather(table.at_risk, at), before) * (at < len(table.times))
    jumps = divide(events, h)
    R[:] = h * (1 - np.cumsum(jumps) + jumps)


def _competing_weights(
    table: RiskTable, cause: int, passed: np.ndarray, pooled: np.ndarray
) -> np.ndarray:
    """Add up one group's `other` of `gray_score` over the stretch before each pooled time."""
    counts = table.failures - table.counts[cause]
    at = np.flatnonzero(counts > 0)
    stretch = gather(passed, at)
    ratio = divide(1 - gather(pooled, stretch), gather(table.survival, at))
    weights = table.jump_variance(gather(counts, at), at) * ratio**2
    return np.bincount(stretch, weights, len(pooled))[:-1]


def pooled_positions(tables: list[RiskTable]) -> list[np.ndarray]:
    """Say where each group's times stand among the distinct times of all."""
    # Each group's times are sorted already, which a stable sort turns to account.
    rank = rank_values(np.concatenate([table.times for table in tables]), "stable")[1]
    return np.split(rank, np.cumsum([len(table.times) for table in tables[:-1]], dtype=np.intp))


def gray_score(
    tables: list[RiskTable], positions: list[np.ndarray], cause: int, rho: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the score (G,) and its covariance (G, G) for the groups in `tables`, at `positions`.

    Group g has h_g = Y_g / S_g- and R_g = h_g (1 - F_g-), with totals h, R and d1. The pooled
    curve has the jumps dF0 = d1 / h, and gives the weight L = (1 - F0-)^rho. Then::

        score_g = sum over times of L (d1_g - d1 R_g / R)
        V_gg'   = sum over times and groups k of own_k u_gk u_g'k + other_k C_gk C_g'k

    where, with v as in `incidence_variance`::

        a_gk    = L h_g ([g = k] - h_k / h)
        C_gk    = sum over later times of a_gk dF0 / (1 - F0-)
        e_k     = (1 - F0) / S_k
        u_gk    = a_gk + (1 - e_k) C_gk
        own_k   = (dF0 / h_k) (1 - (d1 - 1) / (h S_k- - 1))
        other_k = v(d2_k) e_k^2
    """
    n_groups = len(tables)
    marks = np.zeros(max(own[-1] for own in positions) + 1, dtype=bool)
    for table, position in zip(tables, positions):
        marks[position[table.counts[cause] > 0]] = True
    count = np.cumsum(marks)
    passed, m = [gather(count, own) for own in positions], count[-1]
    h, R, events, before, after = curves = np.empty((5, n_groups, m))
    for g, table in enumerate(tables):
        _group_curves(table, cause, passed[g], gather(marks, positions[g]), curves[:, g])
    total, d1 = h.sum(axis=0), events.sum(axis=0)
    jump = d1 / total
    pooled = prepend(0.0, np.cumsum(jump))
    left = 1 - pooled[:-1]
    # The pooled curve can pass 1 in tiny samples, where a fractional power has no value.
    base = left if rho == round(rho) else np.maximum(left, 0)
    weight = np.power(base, rho, out=np.full(len(left), float(rho == 0)), where=base != 0)
    score = (events - R * (d1 / R.sum(axis=0))) @ weight

    own = divide(jump, h) * (1 - divide(d1 - 1, total * before - 1))
    other = np.stack([_competing_weights(t, cause, at, pooled) for t, at in zip(tables, passed)])
    carried, rate = 1 - divide(1 - pooled[1:], after), divide(jump, left)

    # Arrays below are (g, k, time), with time running backwards through the blocks.
    h, own, other, carried = (a[:, ::-1] for a in (h, own, other, carried))
    weight, total, rate = weight[::-1], total[::-1], rate[::-1]
    covariance = np.zeros((n_groups, n_groups))
    C = np.zeros((n_groups, n_groups, 1))
    for part in blocks(m, n_groups**2):
        a = np.eye(n_groups)[:, :, None] - h[:, part] / total[part]
        a *= (weight[part] * h[:, part])[:, None]
        step = a * rate[part]
        C = C[:, :, -1:] + np.cumsum(step, axis=2)
        # C now includes each time's own step, as the competing events before that time need.
        for vectors, factor in ((a + carried[:, part] * (C - step), own), (C, other)):
            flat = vectors.reshape(n_groups, -1)
            covariance += (flat * factor[:, part].ravel()) @ flat.T
    return score, covariance
