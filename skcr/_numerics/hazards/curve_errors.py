"""The standard errors of Fine-Gray and Cox curves."""

import numpy as np

from skcr._numerics.core import blocks, divide, gather
from skcr._numerics.hazards.curve_variance import CurveVariance, Steps
from skcr._numerics.hazards.product_limit import even_steps, product_limit_blocks


def _width(variance: CurveVariance, steps: Steps) -> int:
    """The floats that one row takes."""
    return variance.of_cells.shape[2] * len(steps.reached) + steps.hazard.size


def fine_gray_errors(
    variance: CurveVariance,
    stratum: int,
    X: np.ndarray,
    hazard: np.ndarray,
    part: slice,
    reached: np.ndarray,
) -> np.ndarray:
    """Give the errors (n, T) of log L(t | x), for centred rows X of one stratum.

    Its `hazard` (1, m) is the `part` of the baseline, of which each time has `reached` some jumps.
    """
    steps = Steps(variance, hazard, part, reached, reached)
    ones, errors = np.ones((1, *steps.hazard.shape)), np.empty((len(X), len(reached)))
    slopes = ones, 0 * ones, np.zeros((1, len(reached)))
    for rows in blocks(len(X), _width(variance, steps), cells=2**18):
        errors[rows] = np.sqrt(variance(stratum, X[rows], steps, slopes))
    return divide(errors, np.append(0.0, np.cumsum(steps.hazard))[steps.reached])


def cox_errors(
    variance: CurveVariance,
    stratum: int,
    rows: tuple[np.ndarray, np.ndarray],
    baseline: tuple[np.ndarray, np.ndarray | None],
    part: slice,
    reached: np.ndarray,
    cause: int,
) -> np.ndarray:
    """Give the errors (n, T) of F itself, for `rows`: centred covariates, and their risks (n, K).

    A chance p_k at s moves F(t) by S(s-) ([k is the cause] - (F(t) - F(s)) / S(s)), as in Cheng,
    Fine and Wei (1998). A step of several jumps takes that at its middle one.
    """
    (X, risk), (hazard, ties) = rows, baseline
    marks = even_steps(hazard, reached[:0])
    steps = Steps(variance, hazard, part, reached, np.r_[marks, marks + 1])
    count, errors = np.diff(steps.edges), np.empty((len(X), len(reached)))
    mine = (np.arange(len(hazard)) == cause)[:, None]
    for own, survival, curve in product_limit_blocks(risk, hazard, steps.edges, cause, ties):
        every_S, every_F = survival(), curve()
        for block in blocks(len(own), _width(variance, steps), cells=2**18):
            S, F, r = every_S[block], every_F[block], risk[own[block], :, None]
            fall = divide(S[:, 1:], S[:, :-1]) ** (1 / count)
            before = (S[:, :-1] * fall ** ((count - 1) / 2))[:, None]
            middle = (F[:, :-1] + np.diff(F) * (count + 1) / (2 * count))[:, None]
            if ties is not None:
                # The chance of d tied events is 1 - (1 - r hazard / d)^d.
                d = np.add.reduceat(ties[:, : steps.edges[-1]], steps.edges[:-1], axis=1)
                r = r * np.maximum(1 - r * steps.hazard / d, 0) ** (d / count - 1)
            b = r * divide(1.0, fall * (fall > 1e-10))[:, None]
            slopes = r * before * mine + b * middle, b, gather(F, steps.reached)
            errors[own[block]] = np.sqrt(variance(stratum, X[own[block]], steps, slopes))
    return errors
