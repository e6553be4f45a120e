"""Limits of what smooth hazards predict."""

import numpy as np

from skcr._numerics.core import divide
from skcr._numerics.rates.curves import Question


def _scaled(question: Question, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give values on the log scale, or those with a bound on cloglog; and that map's slope."""
    if question.measure in ("hazard", "life_lost"):
        return np.log(np.maximum(values, 1e-300)), divide(1.0, values)
    unit = np.maximum(question.times, 0) if question.measure == "time_lost" else np.ones(1)
    risk = np.minimum(divide(values, unit), 1 - 1e-16)
    hazard = -np.log1p(-risk)
    return np.log(np.maximum(hazard, 1e-300)), divide(1.0, unit * hazard * (1 - risk))


def answer_limits(
    question: Question, answers: np.ndarray, covariance: np.ndarray, moves: np.ndarray, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the errors (n, T) of some answers, and their limits (2, n, T) at `z` errors.

    `answers` has the values, their P derivatives, and the values after z times each of the r
    `moves`, and after minus that. Far beyond the data a prediction is not at all linear in a tail's
    slope. So that part of each margin is what the move does, and only the rest is the delta
    method's.
    """
    value, slopes, ends = (
        answers[0],
        answers[1 : 1 + len(covariance)],
        answers[1 + len(covariance) :],
    )
    variance = np.maximum(np.einsum("jnt,jnt->nt", slopes, np.tensordot(covariance, slopes, 1)), 0)
    rest = np.maximum(variance - (np.tensordot(moves, slopes, 1) ** 2).sum(axis=0), 0)
    with np.errstate(over="ignore", invalid="ignore"):
        middle, slope = _scaled(question, value)
        gaps = (_scaled(question, ends)[0] - middle).reshape(2, len(moves), *value.shape)
        sides = np.array([gaps.min(axis=0, initial=0), gaps.max(axis=0, initial=0)])
        margins = np.sqrt((sides**2).sum(axis=1) + (z * slope * np.sqrt(rest)) ** 2)
        limits = np.exp(np.minimum(middle + np.array([-margins[0], margins[1]]), 700)) * (value > 0)
    if question.measure == "life_lost":
        limits = np.minimum(limits, np.maximum(question.times, 0))
    elif question.measure != "hazard":
        limits = -np.expm1(-limits) * (question.times if question.measure == "time_lost" else 1)
    return np.sqrt(variance), limits
