"""Limits of what smooth hazards predict."""

import numpy as np

from skcr._numerics.core import among_free, divide
from skcr._numerics.rates.curves import Question


def _scaled(question: Question, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give values on the log scale, or those with a bound on cloglog; and that map's slope."""
    if question.measure in ("hazard", "life_lost"):
        return np.log(np.maximum(values, 1e-300)), divide(1.0, values)
    unit = question.bound
    risk = np.minimum(divide(values, unit), 1 - 1e-16)
    hazard = -np.log1p(-risk)
    return np.log(np.maximum(hazard, 1e-300)), divide(1.0, unit * hazard * (1 - risk))


def conditional_answers(risk: np.ndarray, gone: np.ndarray, size: int) -> np.ndarray:
    """Turn answers into those among the event-free, as `answer_limits` takes them for P = `size`.

    `risk` (..., n, 1 + W) is a cause's, at a start and later, and `gone` (..., n, 1) all causes'.
    """
    rise, count = risk[..., 1:] - risk[..., :1], (len(risk) - 1 - size) // 3
    values = among_free(rise, 1 - gone)
    slopes = divide(rise + values[0] * gone, 1 - gone[0])
    is_value = np.repeat([True, False, True, False], [1, size, 2 * count, count])
    # A move that leaves nobody event-free says nothing.
    return np.where(is_value[:, None, None], np.where(np.isnan(values), values[0], values), slopes)


def answer_limits(
    question: Question, answers: np.ndarray, covariance: np.ndarray, moves: np.ndarray, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the errors (n, T) of some answers, and their limits (2, n, T) at `z` errors.

    `answers` has the values and their P derivatives. Far beyond the data a prediction is not at all
    linear in a tail's slope, so for such times it goes on with what the r `moves` do there: the
    values after each, after minus each, and the derivative along each. Their effects take the place
    of that part of the delta method's margin. The moves are of `z` errors.
    """
    value, slopes, ends = (
        answers[0],
        answers[1 : 1 + len(covariance)],
        answers[1 + len(covariance) :],
    )
    variance = np.maximum(np.einsum("jnt,jnt->nt", slopes, np.tensordot(covariance, slopes, 1)), 0)
    with np.errstate(over="ignore", invalid="ignore"):
        middle, slope = _scaled(question, value)
        margins = np.array([z * slope * np.sqrt(variance)] * 2)
        if len(ends):
            ends, linear = ends.reshape(3, len(moves), *value.shape), np.tensordot(moves, slopes, 1)
            rest = np.maximum(z**2 * variance - (linear**2).sum(axis=0), 0)
            within = slope * (linear - ends[2])
            gaps = _scaled(question, ends[:2])[0] - middle + [within, -within]
            sides = np.array([gaps.min(axis=0, initial=0), gaps.max(axis=0, initial=0)])
            margins = np.sqrt((sides**2).sum(axis=1) + (slope * np.sqrt(rest)) ** 2)
        limits = np.exp(np.minimum(middle + np.array([-margins[0], margins[1]]), 700)) * (value > 0)
    if question.measure == "life_lost":
        limits = np.minimum(limits, question.bound)
    elif question.measure != "hazard":
        limits = -np.expm1(-limits) * question.bound
    return np.sqrt(variance), limits
