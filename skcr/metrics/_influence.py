"""Scores at one horizon, each with its subjects' influences on it.

A function gives None where its score is undefined. The influence of a weighted sum is its
subject's own term, plus one for estimating the weights; `Snapshot.influence` adds that.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from skcr._numerics.curves import placements
from skcr._numerics.gee import recalibrate
from skcr.metrics._snapshot import Snapshot

Scored = tuple[float, np.ndarray] | None


def _brier(now: Snapshot, risk: np.ndarray) -> Scored:
    terms = now.weight * (now.case - risk) ** 2
    return terms.sum(), now.influence(terms)


def _ipa(now: Snapshot, risk: np.ndarray) -> Scored:
    own, null = (now.weight * (now.case - r) ** 2 for r in (risk, now.observed))
    ratio = own.sum() / null.sum()
    return 1 - ratio, now.influence((ratio * null - own) / null.sum())


def _auc(now: Snapshot, risk: np.ndarray) -> Scored:
    cases = now.weight * now.case
    controls = now.weight - cases
    placed, cases = placements(risk, cases, controls), cases / cases.sum()
    value = cases @ placed
    return value, now.influence((cases + controls / controls.sum()) * (placed - value))


def _observed_expected(now: Snapshot, risk: np.ndarray) -> Scored:
    if not (expected := now.share @ risk) > 0:
        return None
    ratio, own = now.observed / expected, now.share * (risk - expected)
    observed = now.influence(now.weight / now.weight.sum() * (now.case - now.observed))
    return ratio, (observed - ratio * (now.influence(own) if now.delayed else own)) / expected


def recalibration(
    now: Snapshot, risk: np.ndarray, slope: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Give the intercept and the slope on the cloglog scale, and the influences (2, n) on them."""
    if (fit := recalibrate(risk, *now.response, slope)) is None:
        return None
    return fit[0], np.array([now.response_influence(terms) for terms in fit[1]])


def _coefficient(k: int, now: Snapshot, risk: np.ndarray) -> Scored:
    fit = recalibration(now, risk, slope=k == 1)
    return None if fit is None else (fit[0][k], fit[1][k])


WITH_INFLUENCE: dict[str, Callable[[Snapshot, np.ndarray], Scored]] = {
    "brier": _brier,
    "ipa": _ipa,
    "auc": _auc,
    "observed_expected": _observed_expected,
    "calibration_intercept": partial(_coefficient, 0),
    "calibration_slope": partial(_coefficient, 1),
}
