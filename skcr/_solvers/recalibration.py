"""Choose the knots of a recalibration, and fit it to a model's risks at them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skcr._checks import (
    check_cases,
    check_risks_movable,
    check_same_start,
    check_slope_positive,
)
from skcr._input import as_durations, collect_notes, preview
from skcr._numerics.core import critical_value
from skcr._numerics.gee import LEAST_HAZARD, Knot, Recalibration, hazard_since, solve_update
from skcr._resampling import Units
from skcr._sample import Sample, event_quantiles
from skcr.metrics import Snapshot, Truth


def _origin(truth: Truth) -> float:
    return 0.0 if truth.outcome.entry is None else float(truth.outcome.entry.min())


def _usable(now: Snapshot | None) -> bool:
    return now is not None and now.mixed and now.time > _origin(now.truth)


def _sound(truth: Truth, time: float) -> bool:
    """Tell whether a time passes every check that a score there would get."""
    with collect_notes() as notes:
        if (now := truth.snapshot(time)) is None or not _usable(now):
            return False
        check_cases(now.found, now.free, now.weight, time)
    return not any(note.failed for note in notes)


def _default_knots(truth: Truth, horizon: float, end: float) -> np.ndarray:
    """Take the horizon, as many quantiles as the events bear, and the last time that is sound.

    Only the horizon may be past the `end` of the model's own curves.
    """
    outcome = truth.outcome
    events = outcome.status == (1 if outcome.kind == "relative" else truth.code)
    count = int(max(np.clip(events.sum() // 30, 1, 5), min(events.sum() // 200, 12)))
    sample = Sample.of(outcome, truth.weight if truth.weighted else None)
    inner = event_quantiles(sample, np.arange(1, count + 1) / (count + 1), events, found=True)
    last = min(np.sort(outcome.time)[-max(20, len(outcome) // 100) :][0], end)
    with collect_notes():
        chosen = [horizon] if _usable(truth.snapshot(horizon)) else []
    others = np.delete(inner, np.abs(inner - horizon).argmin()) if chosen else inner
    for time in np.unique(np.append(others[others < last], last)):
        if not np.isclose(time, horizon, rtol=1e-9, atol=0) and _sound(truth, time):
            chosen.append(time)
    return np.unique(chosen or [min(inner[len(inner) // 2], end)])


def _read_knots(knots: ArrayLike, truth: Truth) -> np.ndarray:
    if np.ndim(knots) != 1 or not np.size(knots):
        raise ValueError(
            f"knots must be a list of times, as in `knots=[12, 60]`, or None; received {knots!r}."
        )
    return np.unique(as_durations(knots, "knots", truth.outcome.days_per_unit))


def _movable(now: Snapshot | None, hazard: np.ndarray) -> bool:
    """Tell whether those with a risk above 0 have both cases and controls among them."""
    if now is None or not _usable(now):
        return False
    values, weight = now.response
    weight = weight * (hazard > LEAST_HAZARD)
    return bool(1e-9 * weight.sum() < weight @ values < (1 - 1e-9) * weight.sum())


def fit_recalibration(
    truth: Truth,
    predict: Callable[[np.ndarray], np.ndarray],
    knots: ArrayLike | None,
    slope: bool,
    units: Units,
    horizon: float,
    end: float,
) -> Recalibration:
    """Recalibrate the risks (rows of y, T) that `predict` gives at some times, up to an `end`."""
    at = _default_knots(truth, horizon, end) if knots is None else _read_knots(knots, truth)
    origin = _origin(truth)
    needed = np.append(origin, at)
    risk = truth.read(predict(needed), "The model's risk", needed, probability=True)
    hazards, found = hazard_since(risk, origin).T, dict(truth.snapshots(at))
    kept = np.array([_movable(found.get(k), own) for k, own in enumerate(hazards)])
    if not (kept.any() if knots is None else kept.all()):
        raise ValueError(
            f"Nothing can be recalibrated at time {preview(at[~kept])}. A knot needs subjects who "
            f"have had cause {truth.cause!r} by then, others who are followed to it, and risks "
            "above 0 from the model. Choose other `knots=`, and check that y is in the model's "
            "unit of time."
        )
    snapshots, hazards, at = (
        [found[k] for k in np.flatnonzero(kept).tolist()],
        hazards[kept],
        at[kept],
    )
    risk, before = risk[:, 1:][:, kept], risk[:, 0].mean()
    nearest = int(np.abs(at - horizon).argmin())
    check_same_start(origin, before, risk[:, nearest].mean())
    for k in {nearest, len(at) - 1}:
        truth.review(risk[:, k], at[k])
    for now, hazard in zip(snapshots, hazards):
        check_cases(now.found, now.free, now.weight, now.time)
        check_risks_movable(np.sum(now.found & (hazard <= LEAST_HAZARD)), now.found.sum(), now.time)

    parts = [
        Knot.of(hazard, *now.response, now.response_influence)
        for now, hazard in zip(snapshots, hazards)
    ]
    return _solved(parts, nearest if slope else None, origin, at, units)


def _solved(
    parts: list[Knot], main: int | None, origin: float, knots: np.ndarray, units: Units
) -> Recalibration:
    if main is not None and np.ptp(parts[main].z[parts[main].share != 0]) < 1e-8:
        raise ValueError(
            "The model gives every row the same risk, so it has no slope. Use `slope=False`."
        )
    update = solve_update(parts, main)
    if update is None:
        raise ValueError(
            "The recalibration has no finite solution: the model's risks part the cases from the "
            "others, as when it is recalibrated on very few rows, or on those that it has learnt "
            "by heart. Use more new rows, or `slope=False`."
        )
    slope, spread = float(update.coef[-1]), units.spread(update.influence.T)
    check_slope_positive(slope)
    error = np.linalg.norm(units.spread(update.gap_influence.T), axis=0)
    clear = np.abs(update.gap) > critical_value(1 - 0.005 / len(knots), units.df) * error
    center = np.array([part.center for part in parts])
    fitted = center, update.coef[:-1], slope, spread.T @ spread, units.df
    return Recalibration(origin, knots, *fitted, slope + update.gap, update.move * clear)
