"""Weighted counts of ordered pairs, by sorting rather than by forming pairs."""

import numpy as np
from scipy.special import factorial

from skcr._numerics.core import prepend, scale_rows


def weighted_auc(risk: np.ndarray, case: np.ndarray, control: np.ndarray) -> float:
    """The share of case-control weight in which the case ranks higher; ties count half."""
    order = np.argsort(risk)
    ordered = risk[order]
    ends = np.flatnonzero(np.append(ordered[1:] != ordered[:-1], True))
    cases, controls = (prepend(0.0, np.cumsum(w[order])[ends]) for w in (case, control))
    area = np.diff(cases) @ (controls[1:] + controls[:-1]) / 2
    return float(area / (cases[-1] * controls[-1]))


def weight_below(
    rank: np.ndarray, weight: np.ndarray, stop: np.ndarray, query: np.ndarray
) -> np.ndarray:
    """For each query, sum weight[:stop] over lower ranks, with equal ranks at half.

    `weight` is (n, k). The rows are split stably by one bit of their rank after
    another (a wavelet matrix), so that each query follows one shrinking range.
    """
    low, high = np.zeros_like(stop), stop
    below = np.zeros((len(query), weight.shape[1]))
    sums = np.zeros((len(rank) + 1, weight.shape[1]))
    zeros = np.zeros(len(rank) + 1, dtype=np.intp)
    for bit in reversed(range(int(max(rank.max(), query.max())).bit_length())):
        is_zero, asks_one = (rank >> bit) & 1 == 0, (query >> bit) & 1 == 1
        np.cumsum(is_zero, out=zeros[1:])
        order = np.concatenate([np.flatnonzero(is_zero), np.flatnonzero(~is_zero)])
        rank, weight = rank[order], weight.take(order, axis=0)
        n_zeros, low_zeros, high_zeros = zeros[-1], zeros[low], zeros[high]
        np.cumsum(weight[:n_zeros], axis=0, out=sums[1 : n_zeros + 1])
        passed = sums.take(high_zeros, axis=0) - sums.take(low_zeros, axis=0)
        below += passed * asks_one[:, None]
        low = np.where(asks_one, n_zeros + low - low_zeros, low_zeros)
        high = np.where(asks_one, n_zeros + high - high_zeros, high_zeros)
    np.cumsum(weight, axis=0, out=sums[1:])
    return below + (sums[high] - sums[low]) / 2


def placements(risk: np.ndarray, case: np.ndarray, control: np.ndarray) -> np.ndarray:
    """Give each case the share of the controls below it, and each control that of cases above."""
    rank = np.unique(risk, return_inverse=True)[1]
    cases, controls = (np.bincount(rank, weight) / weight.sum() for weight in (case, control))
    below, above = np.cumsum(controls) - controls / 2, 1 - np.cumsum(cases) + cases / 2
    return np.where(case > 0, below[rank], above[rank])


def growing_weight_below(
    rank: np.ndarray,
    weight: np.ndarray,
    rate: np.ndarray,
    start: np.ndarray,
    query: np.ndarray,
    clock: np.ndarray,
) -> np.ndarray:
    """For each query, sum weight x exp(rate x clock) from row `start` on. Gives (2, queries).

    The first sum is over lower ranks, and the second over all. `start` and `clock` must not fall.
    While the clock moves by less than 1 / rate, a dozen terms of the exponential's series
    separate the rows from the queries.
    """
    sums, first, powers = np.zeros((2, len(query))), 0, np.arange(12)
    while first < len(query) and start[first] < len(rank):
        rows = np.arange(len(rank) - 1, start[first] - 1, -1)
        fastest = max(rate[rows].max(), 1e-300)
        part = slice(first, np.searchsorted(clock, clock[first] + 1 / fastest, "right"))
        level = weight[rows] * np.exp(np.minimum(rate[rows] * clock[first], 100))
        terms = scale_rows(level, np.vander(rate[rows] / fastest, len(powers), increasing=True))
        series = ((clock[part, None] - clock[first]) * fastest) ** powers / factorial(powers)
        stop = len(rank) - start[part]
        below = weight_below(rank[rows], terms, stop, query[part])
        every = prepend(0.0, np.cumsum(terms, axis=0))[stop]
        sums[:, part], first = (np.array([below, every]) * series).sum(axis=2), part.stop
    return sums
