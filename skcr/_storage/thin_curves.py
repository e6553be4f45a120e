"""Thin the curves of a group: keep their values at fewer times, where they stay as they were."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skcr._numerics.core import count_before, count_through, divide, read_step, round_off
from skcr._numerics.curves import AalenJohansenFit, AtRisk
from skcr._numerics.intervals import IntervalFit
from skcr._numerics.registry import CrudeFit, StandardisedCrude
from skcr._storage.left_out import LeftOut
from skcr._storage.thinning import growth, kept_steps, rounded, sum_through

# Between kept times no curve moves by more than this, and no small risk or number at risk by more
# than this share. A line is within `_BEND` of the population's curve.
_RISE, CURVE_SHARE, _BEND = 0.0009, 0.02, 5e-5


@dataclass(frozen=True)
class CrudeTable(CrudeFit, stored_as="crude table"):
    """Crude probabilities with `errors` (2, 2, g): by cause, at each knot and just before it.

    They replace the sums of influences, whose steps tell of each subject's population hazard.
    """

    errors: np.ndarray = field(kw_only=True)

    def estimate(self, cause: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a curve, and a variance whose root is interpolated."""
        knots, (at, before) = self.knots, self.errors[cause]
        last = np.maximum(count_through(knots, times) - 1, 0)
        following = np.minimum(last + 1, len(knots) - 1)
        share = divide(
            np.clip(times, *knots[[0, -1]]) - knots[last], knots[following] - knots[last]
        )
        error = at[last] + np.maximum(share, 0) * (before[following] - at[last])
        return self._curve(cause, times), error**2 * (times >= 0)


def _travel(size: np.ndarray) -> np.ndarray:
    """Give a progress of 1 for each change of a number at risk by `CURVE_SHARE`, up or down."""
    return np.cumsum(np.abs(np.diff(growth(np.maximum(size, 0.5), CURVE_SHARE), prepend=0.0)))


def _grid(fit: Any, curves: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Choose event times for rising `curves` (k, m). Add the start, the end and the `marks`."""
    fall, kept = -np.diff(fit.survival, prepend=1.0), np.empty(0)
    if len(steps := np.flatnonzero(fall > 0)):
        size = fit.at_risk.read(fit.at_risk.size, fit.times[steps])
        small = growth(curves[:, steps] + 1e-5, CURVE_SHARE)
        progress = np.vstack([-fit.survival[steps] / _RISE, small, _travel(size)])
        # A cause's first event ends its exact bound, and a large step takes in no others.
        large = np.flatnonzero(fall[steps] > CURVE_SHARE * fit.survival[steps])
        forced = np.r_[(curves[:, steps] > 0).argmax(axis=1), large - 1, large]
        kept = fit.times[steps[kept_steps(progress, forced)]]
    return _with_marks(fit, kept, marks)


def _with_marks(fit: Any, times: np.ndarray, marks: np.ndarray) -> np.ndarray:
    start, end = fit.at_risk.start, fit.times[-1]
    times = np.unique(np.r_[start, times, end])
    marks = marks[(marks > start) & (marks < end)]
    # A mark within round-off of a kept time would count its events twice.
    return np.union1d(times, marks[count_before(times, marks) == count_through(times, marks)])


def _shared(fit: Any, grid: np.ndarray, bounded: np.ndarray) -> dict[str, Any]:
    """Give the fields of every group.

    The numbers at risk are kept on the `grid`, and more finely at those of their own times that are
    `bounded`: there a curve is at 0, and its limit is an exact bound, which they decide.
    """
    old, times = fit.at_risk, grid
    if len(own := np.flatnonzero(bounded)):
        own = np.union1d(own, np.minimum(own + 1, len(old.times) - 1))
        kept = kept_steps(_travel(old.size[own])[None], own[:0])
        # A number holds up to its time, so the one before a fall is needed too.
        times = np.union1d(times, old.times[own[np.r_[kept, np.maximum(kept - 1, 0)]]])
    if old.weight[0] == 0:
        times = np.union1d(times, old.times[:2])
    at = np.minimum(count_before(old.times, times), len(old.times) - 1)
    sizes: list[Any] = [
        None if own is None else own[at] for own in (old.weight, old.subjects, old.effective)
    ]
    survival = rounded(read_step(fit.times, fit.survival, grid, 1.0), 8)
    return {"times": grid, "survival": survival, "at_risk": AtRisk(times, *sizes)}


def joined_counts(counts: np.ndarray, times: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Move counts (K + 1, m) to a grid: events forward, and censorings back.

    So whoever is counted at a time of the grid, or later, was at risk for its events.
    """
    back = np.maximum(count_through(grid, times) - 1, 0)
    forward = np.minimum(count_before(grid, times), len(grid) - 1)
    moved = [np.bincount(forward if k else back, own, len(grid)) for k, own in enumerate(counts)]
    return np.array(moved)


def _aalen_johansen(fit: AalenJohansenFit, marks: np.ndarray) -> AalenJohansenFit:
    grid = _grid(fit, fit.incidence, marks)
    least = read_step(fit.times, fit.incidence.min(axis=0), fit.at_risk.times)
    fields = _shared(fit, grid, least == 0)
    for name in ("incidence", "variance", "moments", "log_variances"):
        if (own := vars(fit)[name]) is not None:
            fields[name] = rounded(read_step(fit.times, own.T, grid).T, 8)
    if fit.counts is not None:
        fields["counts"] = joined_counts(fit.counts, fit.times, grid).astype(np.int64)
    if fit.squares is not None:
        # The first row of counts is of the censorings.
        squares = joined_counts(np.vstack([0 * fit.times, fit.squares]), fit.times, grid)
        fields["squares"] = rounded(squares[1:], 8)
    return AalenJohansenFit(**fields)


def _deaths(fit: CrudeFit | StandardisedCrude, marks: np.ndarray) -> dict[str, Any]:
    alive = read_step(fit.times, fit.survival, fit.at_risk.times, 1.0)
    return _shared(fit, _grid(fit, 1 - np.minimum(fit.survival[None], 1), marks), alive > 1 - 1e-12)


def _crude(fit: CrudeFit, marks: np.ndarray) -> CrudeTable:
    fields = _deaths(fit, marks)
    knots = np.union1d(fields["times"], np.linspace(0, fit.knots[-1], 101))
    for _ in range(40):
        values = np.interp(knots, fit.knots, fit.population)
        far = np.abs(np.interp(fit.knots, knots, values) - fit.population) > _BEND
        if not far.any():
            break
        after = np.unique(np.searchsorted(knots, fit.knots[far]))
        knots = np.union1d(knots, (knots[after - 1] + knots[after]) / 2)
    sides = knots, np.maximum(knots - 4 * round_off(knots), 0)
    errors = np.sqrt([[fit.estimate(cause, at)[1] for at in sides] for cause in (0, 1)])
    lost: Any = LeftOut("what the time lost needs")
    return CrudeTable(
        **fields,
        noise=lost,
        knots=knots,
        population=np.maximum.accumulate(rounded(values, 8)),
        population_area=lost,
        influence=None if fit.influence is None else lost,
        errors=rounded(errors, 5),
    )


def _fewer_masses(masses: Any) -> Any:
    """Join the small steps of a non-parametric maximum, which has one for each exact time."""
    blocks, mass = [], []
    # The survival moves with all of the blocks.
    rise = _RISE / max(len(masses.basis.blocks), 1)
    for block, part in zip(masses.basis.blocks, masses.basis.parts):
        own = masses.mass[part]
        kept = kept_steps(np.cumsum(np.maximum(own, 0))[None] / (rise / 2), np.arange(0))
        large = kept[own[kept] > rise / 2]
        ends = np.union1d(kept, np.maximum(large - 1, 0))
        starts = np.append(0, ends[:-1] + 1)
        blocks.append(replace(block, start=block.start[starts], stop=block.stop[ends]))
        mass.append(sum_through(own, ends))
    basis = replace(masses.basis, blocks=blocks)
    return replace(masses, basis=basis, mass=np.concatenate([*mass, masses.mass[-1:]]))


def _intervals(fit: IntervalFit, marks: np.ndarray) -> IntervalFit:
    grid = _with_marks(fit, np.linspace(fit.at_risk.start, fit.times[-1], 201), marks)
    masses, near = fit.masses, np.zeros(len(grid), dtype=bool)
    if masses.covariance is None:
        masses = _fewer_masses(masses)
    else:
        for cause in {None, *(block.cause for block in masses.basis.blocks)}:
            risk, variance = fit.estimate(cause, grid)
            near |= np.minimum(risk, 1 - risk) <= np.sqrt(variance) + 1e-12
    at = np.minimum(count_before(grid, fit.at_risk.times), len(grid) - 1)
    fields = _shared(fit, grid, near[at] | near[np.maximum(at - 1, 0)])
    return IntervalFit(**fields, masses=masses, df=fit.df)


def thin_group(fit: Any, marks: np.ndarray) -> Any:
    """Give what is written of a group. At the times `marks` its curves stay as they are."""
    if isinstance(fit, StandardisedCrude):
        return replace(fit, **_deaths(fit, marks), parts=[_crude(own, marks) for own in fit.parts])
    families: dict[type, Any] = {
        AalenJohansenFit: _aalen_johansen,
        CrudeFit: _crude,
        IntervalFit: _intervals,
    }
    return families[type(fit)](fit, marks)
