"""Set a landmark model's risks against its own rows, at several times within the window."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._checks import MATERIAL_GAP
from skcr._input import collect_notes, in_replicate
from skcr._numerics.core import is_after, sum_by
from skcr.inference import pseudo_observations
from skcr.outcomes import Stack

_PARTS = np.array([1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
# The groups of risk are finer at the top, where the few with a marker are.
_CUTS = [0.5, 0.8, 0.95]
_SCREENED, _JUDGED, _FEWEST_ROWS = 20_000, 200_000, 100
# Chance passes this once in a hundred fits, over all groups and times.
_CLEAR = 3.7


def _worst(
    risk: np.ndarray, seen: np.ndarray, cell: np.ndarray, unit: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Give the mean `risk` and `seen` (n, T) of the cell that is clearly furthest off; (T, 2)."""
    share = (weight / np.bincount(cell, weight)[cell])[:, None]
    predicted, observed = sum_by(cell, share * risk), sum_by(cell, share * seen)
    gap = observed - predicted
    _, first, pair = np.unique(unit * len(gap) + cell, return_index=True, return_inverse=True)
    robust = sum_by(cell[first], sum_by(pair, share * (seen - risk - gap[cell])) ** 2)
    # A cell that by chance has few events has too small a robust error.
    binomial = sum_by(cell, share**2 * risk * (1 - risk))
    clear = (gap**2 > _CLEAR**2 * np.maximum(robust, binomial)) & (np.abs(gap) > MATERIAL_GAP)
    size = np.where(clear & (np.bincount(cell) >= _FEWEST_ROWS)[:, None], np.abs(gap), 0)
    at = size.argmax(axis=0), np.arange(risk.shape[1])
    return np.where(size.any(axis=0), [predicted[at], observed[at]], np.nan).T


def find_misfit(
    model: BaseEstimator, frame: pd.DataFrame, stack: Stack, params: dict[str, Any], window: float
) -> np.ndarray | None:
    """Give for each cause and some times the time, and `_worst`; (K, T, 3). None if not judged.

    Some of the subjects screen a large fit, and many more then judge what they have found.
    """
    if in_replicate() or getattr(model, "measure", "") == "time_lost":
        return None
    unit, n = params.get("cluster", stack.subject), len(frame)
    weight = params.get("sample_weight", np.ones(n))
    lot = np.random.default_rng(0).random(stack.subject.max() + 1)[stack.subject]
    for most in (_SCREENED, _JUDGED):
        rows = np.flatnonzero((lot < most / n) & (weight > 0))
        found = _judge(model, frame.take(rows), stack, rows, unit[rows], weight[rows], window)
        if found is None or n <= most or np.isnan(found[..., 1]).all():
            break
    return found


def _judge(
    model: BaseEstimator,
    X: pd.DataFrame,
    stack: Stack,
    rows: np.ndarray,
    unit: np.ndarray,
    weight: np.ndarray,
    window: float,
) -> np.ndarray | None:
    outcome = stack.outcome.take(rows)
    if len(rows) < _FEWEST_ROWS or outcome.unknown.any() or not outcome.status.any():
        return None
    # With times in whole months, a model of steps and a smooth one agree only at those.
    ends = np.unique(outcome.time)
    times = np.unique(ends[np.searchsorted(ends, _PARTS * window).clip(max=len(ends) - 1)])
    if hasattr(model, "slopes"):
        times = np.union1d(times, model.times_[model.times_ <= window])
    period = stack.at[rows] * min(3, len(stack.landmarks)) // len(stack.landmarks)
    found = np.full((len(model.causes_), len(times), 3), np.nan)
    found[..., 0] = times
    for own, cause in zip(found, model.causes_.tolist()):
        if cause != model.cause_ and not hasattr(model, "predict_survival"):
            continue
        with collect_notes():
            risk = model.predict_cumulative_incidence(X, times, cause=cause)
            level = np.searchsorted(np.quantile(risk[:, -1], _CUTS), risk[:, -1])
            cell = np.unique(period * (len(_CUTS) + 1) + level, return_inverse=True)[1]
            seen = pseudo_observations(
                outcome.as_y(), times, cause=cause, groups=cell, sample_weight=weight
            )
        last = np.zeros(cell.max() + 1)
        np.maximum.at(last, cell, outcome.time)
        seen = np.where(is_after(times, last[cell, None]), risk, seen)
        own[:, 1:] = _worst(risk, seen, cell, unit, weight)
    return found


def misfit_near(misfit: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Pick the rows of one cause's misfit (T, 3) whose times are nearest to some `windows`."""
    middles = (misfit[1:, 0] + misfit[:-1, 0]) / 2
    return misfit[np.unique(np.searchsorted(middles, windows[windows > 0]))]
