"""Weighted counts of ordered pairs, by sorting rather than by forming pairs."""

from itertools import pairwise

import numpy as np
from scipy.special import factorial

from skcr._numerics.core import gather, prepend, scale_rows

_CACHED = 2500

# The turn and the slot of each row, or of each query.
_Places = tuple[np.ndarray, np.ndarray]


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

    `weight` is (n, k). With the queries in order of `stop`, a row counts from some turn on; and
    with them in order of rank, from some slot on. A row that ties with a query comes in two halves.
    """
    q, n, k = len(query), stop.max(), weight.shape[1]
    turns = np.argsort(stop, kind="stable")
    slot = np.empty(q, dtype=np.intp)
    slot[np.argsort(query[turns])] = np.arange(q)
    equal = np.bincount(query, minlength=rank.max() + 1)
    passed, equal = gather(np.cumsum(equal), rank[:n]), gather(equal, rank[:n])
    tied = equal > 0
    rows = np.repeat(np.arange(n), 1 + tied)
    passed = passed[rows]
    passed[np.flatnonzero(tied) + np.arange(np.count_nonzero(tied))] -= equal[tied]
    first_turn = np.cumsum(np.bincount(stop))[rows]
    # Two columns travel as one of complex numbers, which halves the steps.
    halves = np.ascontiguousarray(scale_rows(1 - tied / 2, weight[:n]))
    halves = halves.view(float if k % 2 else complex).take(rows, axis=0)
    below = np.zeros((q, halves.shape[1]), dtype=halves.dtype)
    _add_dominated(below, halves, (first_turn, passed), (np.arange(1, q + 1), slot), q + 1)
    return below.view(float)[np.argsort(turns, kind="stable")]


def _add_dominated(
    below: np.ndarray, weight: np.ndarray, rows: _Places, queries: _Places, size: int
) -> None:
    """Add to each query the `weight` of the rows with an earlier turn and no later slot.

    Turns are in order, and below `size`. They are cut into a few parts, and a table of parts by
    slots settles the pairs in different parts. Each part then numbers its own slots afresh, and
    is cut again: large parts one at a time, so that they fit the cache, and small ones together.
    """
    (row_turn, row_slot), (turn, slot), count = rows, queries, 1
    while size > 1 and len(row_turn) and len(turn):
        parts = size if size <= 8 else 4
        shape, size = (parts, count, size + 1), -(-size // parts)
        row_part, part = row_turn // size, turn // size
        row_cell, cell = (
            a * (count * shape[2]) + b for a, b in ((row_part, row_slot), (part, slot))
        )
        for own, total in zip(weight.T, below.T):
            table = np.zeros((parts + 1, *shape[1:]), dtype=own.dtype)
            np.add.at(table[1:].reshape(-1), row_cell, own)
            np.cumsum(table[1:-1], axis=2, out=table[1:-1])
            for k in range(2, parts):
                table[k] += table[k - 1]
            total += gather(table.reshape(-1), cell)
        if size == 1:
            return
        earlier = np.zeros(shape, dtype=np.intp)
        earlier.reshape(-1)[cell + 1] = 1
        if size <= _CACHED:
            earlier[:, :, 0] = np.arange(count * parts).reshape(count, parts).T * (size + 1)
        renumbered = np.cumsum(earlier, axis=2, out=earlier).reshape(-1)
        row_turn, row_slot = row_turn - row_part * size, gather(renumbered, row_cell)
        turn, slot, count = turn - part * size, gather(renumbered, cell), count * parts
        if size > _CACHED:
            edges = (pairwise(np.searchsorted(a, range(parts + 1))) for a in (row_part, part))
            for (a, b), (c, d) in zip(*edges):
                places = (row_turn[a:b], row_slot[a:b]), (turn[c:d], slot[c:d])
                _add_dominated(below[c:d], weight[a:b], *places, size)
            return


def placements(
    risk: np.ndarray, case: np.ndarray, control: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row the weight of the controls below it, and of the cases above; ties at half."""
    return _placed(np.unique(risk, return_inverse=True)[1], case, control)


def _placed(
    rank: np.ndarray, case: np.ndarray, control: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cases, controls = np.bincount(rank, case), np.bincount(rank, control)
    below, above = np.cumsum(controls) - controls / 2, cases.sum() - np.cumsum(cases) + cases / 2
    return below[rank], above[rank]


def stepwise_concordance(
    risk: np.ndarray, values: np.ndarray, weight: np.ndarray
) -> tuple[float, np.ndarray]:
    """Set those who become cases in each step of `values` (T, n) against those who are none yet.

    Gives the share of such pairs that the `risk` ranks rightly, and each row's influence on it.
    """
    rank = np.unique(risk, return_inverse=True)[1]
    agreeing, pairs, before = np.zeros((3, len(risk)))
    for after in values:
        cases, controls = weight * (after - before), weight * (1 - (after + before) / 2)
        below, above = _placed(rank, cases, controls)
        agreeing += cases * below + controls * above
        pairs += cases * controls.sum() + controls * cases.sum()
        before = after
    share = agreeing.sum() / pairs.sum()
    return float(share), 2 * (agreeing - share * pairs) / pairs.sum()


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
