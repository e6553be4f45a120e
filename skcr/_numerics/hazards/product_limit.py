"""Aalen-Johansen products over each row's own hazards, for cause-specific models.

Row i has hazards risk[i, k] x hazard[k, j] at step j, so a direct product costs rows x
steps. Over a stretch of small hazards, though, the product is a short polynomial in the
row's risks, whose coefficients all rows share. Many rows take such stretches at once.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from skcr._numerics.core import blocks, prepend, split_rows

# A stretch holds at most this much hazard, so terms beyond the degree are below 1e-14.
_STRETCH, _DEGREE = 0.25, 10

# Maps risks (rows, K) to each step's chance of any event, and of the cause per unit risk.
Steps = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _multiply(risk: np.ndarray, steps: Steps, reached: np.ndarray, cause: int | None) -> np.ndarray:
    m, result = reached.max(), np.empty((len(risk), len(reached)))
    for rows in blocks(len(risk), m + 1):
        total, own = steps(risk[rows])
        curve = np.ones((len(total), m + 1))
        np.cumprod(1 - np.minimum(total, 1), axis=1, out=curve[:, 1:])
        if cause is not None:
            jumps = curve[:, :-1] * own / np.maximum(total, 1)
            curve[:, 0] = 0.0
            np.cumsum(jumps, axis=1, out=curve[:, 1:])
        result[rows] = curve[:, reached]
    return result if cause is None else np.minimum(result * risk[:, cause, None], 1)


def _polynomial_steps(hazard: np.ndarray, edges: np.ndarray, cause: int) -> Steps:
    """Make each stretch between `edges` one step, for risks up to 1."""
    K, start = len(hazard), np.repeat(edges[:-1], np.diff(edges))
    # A monomial is a sorted tuple of causes. `before` has its coefficient in the
    # survival from the start of the stretch until just before each step.
    before: dict[tuple[int, ...], np.ndarray] = {(): np.ones(hazard.shape[1])}
    monomials, total = list(before), [np.zeros(len(edges) - 1)]
    own = [np.add.reduceat(hazard[cause], edges[:-1])]
    for degree in range(1, _DEGREE + 1):
        lower, before = before, {}
        for term in combinations_with_replacement(range(K), degree):
            places = (term.index(k) for k in set(term))
            fall = sum(hazard[term[at]] * lower[term[:at] + term[at + 1 :]] for at in places)
            fallen = prepend(0.0, np.cumsum(fall))
            before[term] = fallen[start] - fallen[:-1]
            monomials.append(term)
            total.append(np.diff(fallen[edges]))
            own.append(np.add.reduceat(hazard[cause] * before[term], edges[:-1]))
    parents = [monomials.index(term[:-1]) for term in monomials[1:]]
    by_monomial = np.array(total), np.array(own)

    def steps(risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        powers = np.ones((len(monomials), len(risk)))
        for k, parent in enumerate(parents, start=1):
            np.multiply(powers[parent], risk[:, monomials[k][-1]], out=powers[k])
        return powers.T @ by_monomial[0], powers.T @ by_monomial[1]

    return steps


def product_limit(
    risk: np.ndarray, hazard: np.ndarray, reached: np.ndarray, cause: int | None
) -> np.ndarray:
    """Give one cause's curve, or the survival for `cause` None, after `reached` steps.

    `risk` is (n, K) and `hazard` (K, m). Where a row's hazards at one step add to more
    than 1, they are scaled to 1.
    """
    hazard, K = hazard[:, : reached.max()], len(hazard)
    n_terms, m = comb(_DEGREE + K, K), hazard.shape[1]

    def single_steps(risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return risk @ hazard, hazard[cause or 0]

    if min(len(risk), m) < 5 * n_terms:
        return _multiply(risk, single_steps, reached, cause)
    # Rows of like risk go together, since higher risks need shorter stretches.
    level = np.log2(np.clip(risk @ hazard.sum(axis=1), 1, 2**20)) // 2
    result = np.empty((len(risk), len(reached)))
    for rows in split_rows(level.astype(np.intp)):
        own, counts = risk[rows], reached
        steps: Steps = single_steps
        top = np.maximum(own.max(axis=0, initial=0), 1e-300)
        cumulative = np.cumsum(top @ hazard) / _STRETCH
        if len(own) > 2 * n_terms and cumulative[-1] < m / 8:
            # A step that crosses into the next stretch stands alone, and is exact.
            crossing = np.flatnonzero(np.diff(np.floor(cumulative), prepend=0))
            edges = np.unique(np.concatenate([[0], crossing, crossing + 1, reached]))
            steps = _polynomial_steps(hazard * top[:, None], edges, cause or 0)
            own, counts = own / top, np.searchsorted(edges, reached)
        result[rows] = _multiply(own, steps, counts, cause)
    return result
