"""Scores at one horizon, each with its subjects' influences on it.

A function gives None where its score is undefined. The influence of a weighted sum is its
subject's own term, plus one for estimating the weights; `Snapshot.influence` adds that.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from skcr._numerics.curves import placements
from skcr._numerics.gee import recalibrate
from skcr.metrics._brier import squared_error
from skcr.metrics._pseudo import PseudoTruth
from skcr.metrics._ranking import pseudo_concordance
from skcr.metrics._snapshot import Snapshot
from skcr.metrics._truth import Truth

Scored = tuple[float, np.ndarray] | None


def _brier(now: Snapshot, risk: np.ndarray) -> Scored:
    terms = now.weight * squared_error(now.case, risk)
    return max(terms.sum(), 0), now.influence(terms)


def _ipa(now: Snapshot, risk: np.ndarray) -> Scored:
    own, null = (now.weight * squared_error(now.case, r) for r in (risk, now.observed))
    ratio = own.sum() / null.sum()
    return min(1 - ratio, 1), now.influence((ratio * null - own) / null.sum())


def _auc(now: Snapshot, risk: np.ndarray) -> Scored:
    cases = now.weight * now.ranked
    cases, controls = (own / own.sum() for own in (cases, now.weight - cases))
    below, above = placements(risk, cases, controls)
    value = cases @ below
    slope = cases * (below - value) + controls * (above - value)
    return float(np.clip(value, 0, 1)), now.influence(slope)


def _observed_expected(now: Snapshot, risk: np.ndarray) -> Scored:
    if not (expected := now.share @ risk) > 0:
        return None
    ratio, own = now.observed / expected, now.share * (risk - expected)
    observed = now.influence(now.weight / now.weight.sum() * (now.case - now.observed))
    return ratio, (observed - ratio * now.response_influence(own)) / expected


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


_WITH_INFLUENCE: dict[str, Callable[[Snapshot, np.ndarray], Scored]] = {
    "brier": _brier,
    "ipa": _ipa,
    "auc": _auc,
    "observed_expected": _observed_expected,
    "calibration_intercept": partial(_coefficient, 0),
    "calibration_slope": partial(_coefficient, 1),
}


def with_influence(truth: Truth) -> dict[str, Callable[[Snapshot, np.ndarray], Scored]]:
    """Give the scores that need no bootstrap, by name."""
    if not isinstance(truth, PseudoTruth):
        return _WITH_INFLUENCE
    return _WITH_INFLUENCE | {
        "concordance": lambda now, risk: pseudo_concordance(truth, risk, now.time)
    }
