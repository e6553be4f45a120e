"""Score tests of which columns, and which of their products, predict an event."""

import numpy as np
from scipy.special import ndtri

from skcr._numerics.core import Index, blocks, divide
from skcr._numerics.hazards.risk_sets import RiskSets


def clear_z(count: int) -> float:
    """Give the z that the largest of `count` passes by chance once in 200 times; 3.5 at least."""
    return max(3.5, float(-ndtri(0.0025 / max(count, 1))))


def residual_z(
    Z: np.ndarray, seen: np.ndarray, expected: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Give the z of each standardised column (p, n), from rows' events `seen` and `expected`.

    The variance is the larger of the robust and the model-based one, and errs on the high side.
    """
    residual, variance = weight * (seen - expected), np.empty(Z.shape[0])
    noise = np.array([residual**2, weight**2 * expected]).T
    for part in blocks(*Z.shape) if isinstance(Z, np.ndarray) else [slice(None)]:
        variance[part] = (Z[part] ** 2 @ noise).max(axis=1)
    return divide(Z @ residual, np.sqrt(variance * (variance > 1e-12 * weight.mean() ** 2)))


def event_counts(
    n: int, order: Index, sets: RiskSets, index: np.ndarray | None = None
) -> np.ndarray:
    """Give the events seen and expected of n rows, and their weights; (3, n).

    They are those of a Cox model with the linear predictor `index`, or with none, whose risk sets
    are of the rows in `order`.
    """
    rate = 1.0 if index is None else np.exp(np.clip(index[order], -15, 15))
    hazard, columns = divide(sets.events, sets.windows.total(sets.weight * rate)), np.zeros((3, n))
    # Where follow-up ends for all who are left, nothing is left to chance.
    chance = (hazard if index is None else sets.events / sets.windows.total(sets.weight)) < 1 - 1e-9
    seen, expected = np.zeros(len(sets.weight)), rate * sets.windows.integrate(hazard * chance)
    seen[sets.failed] = chance[sets.slot]
    for column, own in zip(columns, (seen, expected, sets.weight)):
        column[order] = own
    return columns


def score_z(Z: np.ndarray, order: Index, sets: RiskSets) -> np.ndarray:
    """Give `residual_z` for the score test of a Cox model."""
    return residual_z(Z, *event_counts(Z.shape[1], order, sets))


def clear_products(
    Z: np.ndarray,
    seen: np.ndarray,
    expected: np.ndarray,
    weight: np.ndarray,
    unit: float | None = None,
) -> np.ndarray:
    """List the pairs (k, 2) of standardised columns (q, n) whose product has a clear `residual_z`.

    A column with itself stands for any U shape. The clearest come first. With a `unit`,
    each such part of a weight counts as a row.
    """
    residual, score = weight * (seen - expected), np.zeros((len(Z), len(Z)))
    for part in blocks(Z.shape[1], len(Z), 2**14):
        score += (Z[:, part] * residual[part]) @ Z[:, part].T
    # The variance need not be exact.
    some = slice(None, None, 1 + len(residual) // 20_000)
    squares, noise = Z[:, some] ** 2, ((seen[some] - expected[some]) ** 2 + expected[some]) / 2
    noise *= weight[some] * (unit or weight[some])
    variance = (squares * noise) @ squares.T * (len(residual) / len(noise))
    z = np.triu(divide(np.abs(score), np.sqrt(variance * (variance > 1e-12 * weight.mean() ** 2))))
    clear = z > clear_z(len(Z) * (len(Z) + 1) // 2)
    return np.argwhere(clear)[np.argsort(-z[clear], kind="stable")]
