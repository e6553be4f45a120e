"""Aalen-Johansen products over each row's own hazards, for cause-specific models.

Row i has hazards risk[i, k] x hazard[k, j] at step j, so a direct product costs rows x
steps. Over a stretch of small hazards, though, the product is a short polynomial in the
row's risks, whose coefficients all rows share. Many rows take such stretches at once.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from skcr._numerics.core import blocks, divide, prepend, split_rows

# A stretch holds at most this much hazard, so terms beyond the degree are below 1e-14.
_STRETCH, _DEGREE = 0.25, 10
_NODES = 64

# Maps risks (rows, K) to each step's chance of any event, and of the cause per unit risk.
Steps = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _accumulate(total: np.ndarray, own: np.ndarray | None, reached: np.ndarray) -> np.ndarray:
    """Give the survival, or a cause's curve, from the steps' chances (rows, m)."""
    curve = np.ones((len(total), total.shape[1] + 1))
    np.cumprod(1 - np.minimum(total, 1), axis=1, out=curve[:, 1:])
    if own is not None:
        jumps = curve[:, :-1] * own / np.maximum(total, 1)
        curve[:, 0] = 0.0
        np.cumsum(jumps, axis=1, out=curve[:, 1:])
    return curve[:, reached]


def _incidence(
    total: np.ndarray, per_risk: np.ndarray, reached: np.ndarray, risk: np.ndarray
) -> np.ndarray:
    return np.minimum(_accumulate(total, per_risk, reached) * risk[:, None], 1)


def _spread_over_ties(chances: Iterable[np.ndarray], ties: np.ndarray) -> None:
    for chance, d in zip(chances, ties):
        chance[:, d > 1] = 1 - np.maximum(1 - chance[:, d > 1] / d[d > 1], 0) ** d[d > 1]


def varying_product_limit(
    risk: np.ndarray,
    X: np.ndarray,
    slopes: np.ndarray,
    hazard: np.ndarray,
    reached: np.ndarray,
    cause: int | None,
    ties: np.ndarray | None,
) -> np.ndarray:
    """As `product_limit`, with each hazard also times exp(X (n, q) @ `slopes` (K, q, m))."""
    m, result = reached.max(), np.empty((len(risk), len(reached)))
    for rows in blocks(len(risk), len(hazard) * (m + 1), cells=2**18):
        chances = np.exp(np.minimum(X[rows] @ slopes[:, :, :m], 100)) * hazard[:, None, :m]
        chances *= risk[rows].T[:, :, None]
        if ties is not None:
            _spread_over_ties(chances, ties[:, :m])
        own = None if cause is None else chances[cause]
        result[rows] = _accumulate(chances.sum(axis=0), own, reached)
    return np.minimum(result, 1)


def _single_steps(hazard: np.ndarray, ties: np.ndarray | None, cause: int) -> Steps:
    """Take each step by itself."""

    def steps(risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if ties is None:
            return risk @ hazard, hazard[cause]
        chances = [np.outer(own, jumps) for own, jumps in zip(risk.T, hazard)]
        _spread_over_ties(chances, ties)
        return np.sum(chances, axis=0), divide(chances[cause], risk[:, cause, None])

    return steps


def _polynomial_steps(
    hazard: np.ndarray, ties: np.ndarray | None, edges: np.ndarray, alone: np.ndarray, cause: int
) -> Steps:
    """Make each stretch between `edges` one step, for risks up to 1.

    The steps `alone` are stretches by themselves, and too large for a polynomial.
    """
    exact = _single_steps(hazard[:, alone], None if ties is None else ties[:, alone], cause)
    K, start = len(hazard), np.repeat(edges[:-1], np.diff(edges))
    # `chance[a]` is the coefficient of risk^(a + 1) in each cause's chance at each step.
    chance = [hazard.copy()]
    chance[0][:, alone] = 0.0
    if ties is not None:
        for a in range(1, min(_DEGREE, ties.max())):
            chance.append(chance[-1] * chance[0] * (a / np.maximum(ties, 1) - 1) / (a + 1))

    def times_chance(term: tuple[int, ...], k: int, fewer: int) -> np.ndarray:
        """The coefficient of `term` in survival x cause k's chance.

        The chance's lowest power of the risk uses up `fewer` of the term's k: 1, or 0 for the
        chance per unit of risk. Without ties, term (0, 1) gives hazard[1] x before[(0,)] for k = 1.
        """
        at, powers = bisect_left(term, k), chance[: term.count(k) + 1 - fewer]
        parts = (c[k] * before[term[:at] + term[at + a + fewer :]] for a, c in enumerate(powers))
        return reduce(np.add, parts)

    # A monomial is a sorted tuple of causes. `before` has its coefficient in the
    # survival from the start of the stretch until just before each step.
    before: dict[tuple[int, ...], np.ndarray] = {(): np.ones(hazard.shape[1])}
    monomials, total = list(before), [np.zeros(len(edges) - 1)]
    own = [np.add.reduceat(chance[0][cause], edges[:-1])]
    for degree in range(1, _DEGREE + 1):
        before = {term: c for term, c in before.items() if len(term) >= degree - len(chance)}
        for term in combinations_with_replacement(range(K), degree):
            fallen = prepend(0.0, np.cumsum(sum(times_chance(term, k, 1) for k in set(term))))
            before[term] = fallen[start] - fallen[:-1]
            monomials.append(term)
            total.append(np.diff(fallen[edges]))
            own.append(np.add.reduceat(times_chance(term, cause, 0), edges[:-1]))
    parents = [monomials.index(term[:-1]) for term in monomials[1:]]
    by_monomial, lone = (np.array(total), np.array(own)), np.searchsorted(edges, alone)

    def steps(risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        powers = np.ones((len(monomials), len(risk)))
        for k, parent in enumerate(parents, start=1):
            np.multiply(powers[parent], risk[:, monomials[k][-1]], out=powers[k])
        total, own = powers.T @ by_monomial[0], powers.T @ by_monomial[1]
        total[:, lone], own[:, lone] = exact(risk)
        return total, own

    return steps


def _steps_by_group(
    risk: np.ndarray, hazard: np.ndarray, reached: np.ndarray, cause: int, ties: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray, Steps, np.ndarray]]:
    """Yield groups of rows with their rescaled risks, their steps, and `reached` in those."""
    hazard, K = hazard[:, : reached.max()], len(hazard)
    n_terms, m = comb(_DEGREE + K, K), hazard.shape[1]
    ties = None if ties is None else ties[:, :m]
    single_steps, everyone = _single_steps(hazard, ties, cause), np.arange(len(risk))
    if min(len(risk), m) < 5 * n_terms:
        yield everyone, risk, single_steps, reached
        return
    # Rows of like risk go together, since higher risks need shorter stretches.
    level = np.log2(np.clip(risk @ hazard.sum(axis=1), 1, 2**20)) // 2
    for rows in split_rows(level.astype(np.intp)):
        own, counts = risk[rows], reached
        steps = single_steps
        top = np.maximum(own.max(axis=0, initial=0), 1e-300)
        cumulative = np.cumsum(top @ hazard) / _STRETCH
        if len(own) > 2 * n_terms and cumulative[-1] < m / 8:
            # A step that crosses into the next stretch stands alone, and is exact.
            crossing = np.flatnonzero(np.diff(np.floor(cumulative), prepend=0))
            edges = np.unique(np.concatenate([[0], crossing, crossing + 1, reached]))
            steps = _polynomial_steps(hazard * top[:, None], ties, edges, crossing, cause)
            own, counts = own / top, np.searchsorted(edges, reached)
        yield everyone[rows], own, steps, counts


def product_limit(
    risk: np.ndarray,
    hazard: np.ndarray,
    reached: np.ndarray,
    cause: int | None,
    ties: np.ndarray | None = None,
) -> np.ndarray:
    """Give one cause's curve, or the survival for `cause` None, after `reached` steps.

    With `risk` (n, K) and `hazard` (K, m), cause k has the chance p = risk x hazard at a step.
    S is the product of (1 - the sum of the chances), and F the sum of S- p. Chances that add
    to more than 1 are scaled to 1.

    Efron's hazard for d tied events, `ties` (K, m), is the sum of d small steps, so there
    p = 1 - max(1 - risk x hazard / d, 0)^d. Taken as one step it would overstate the risk.
    """
    result = np.empty((len(risk), len(reached)))
    for rows, survival, curve in product_limit_blocks(risk, hazard, reached, cause or 0, ties):
        result[rows] = survival() if cause is None else curve()
    return result


def product_limit_blocks(
    risk: np.ndarray, hazard: np.ndarray, reached: np.ndarray, cause: int, ties: np.ndarray | None
) -> Iterator[tuple[np.ndarray, Callable[[], np.ndarray], Callable[[], np.ndarray]]]:
    """Yield blocks of rows, with functions that give their survival and their cause's curve.

    The blocks share their polynomials. Calling `product_limit` on each would build those anew.
    """
    for rows, own, steps, counts in _steps_by_group(risk, hazard, reached, cause, ties):
        for part in blocks(len(rows), max(counts.max() + 1, len(counts))):
            total, chance = steps(own[part])
            survival = partial(_accumulate, total, None, counts)
            yield rows[part], survival, partial(_incidence, total, chance, counts, own[part, cause])


def even_steps(hazard: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Pick steps that are evenly spaced in the hazard, and those on either side of the `marks`."""
    if (m := hazard.shape[1]) <= 3 * _NODES:
        return np.arange(m)
    total = np.cumsum(hazard.sum(axis=0))
    even = np.searchsorted(total, np.linspace(0, total[-1], _NODES))
    return np.unique(np.clip(np.r_[even, np.arange(0, m, m // _NODES), marks - 1, marks], 0, m - 1))
