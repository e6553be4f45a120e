"""A fitted model of illness and death, and the chances of its states."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import exprel

from skcr._numerics.rates import Cells, Part, Question, RateFit
from skcr._numerics.states.paths import Onset

_NOT_WELL, _ILL, _DEAD, _DEAD_AFTER = range(4)


@dataclass(frozen=True)
class StateQuestion(Question):
    """It is about those who are well at the time `start`, or else ill since their `onset` (n,).

    With `curve` (T,), each time asks for one chance: of leaving the state of being well, of being
    ill, of being dead, or of being dead after illness. "time_lost" is then the area under it.
    """

    start: float
    curve: np.ndarray | None = None
    onset: np.ndarray | None = None

    @property
    def bound(self) -> np.ndarray:
        return np.maximum(self.times - self.start, 0) if self.measure == "time_lost" else np.ones(1)


@dataclass(frozen=True)
class StateFit(RateFit, stored_as="illness and death"):
    """The hazards of illness, of death without it, and of death after it.

    `onset` has any coefficient of the time of falling ill in the last, whose `levels` are for the
    time `onset_center`. Nobody is known to be ill before `first_ill`. In a likelihood, events at
    time 0 come an `instant` later.
    """

    onset: np.ndarray
    onset_center: float
    onset_scale: float
    first_ill: float
    instant: float

    @property
    def standard_onset(self) -> Onset:
        return Onset(self.onset_center, self.onset_scale)

    @property
    def parameters(self) -> np.ndarray:
        return np.append(self.onset, self.coef)

    @property
    def theta(self) -> list[np.ndarray]:
        return [*super().theta, self.onset * self.onset_scale]

    def coef_covariance(self, whole: np.ndarray) -> np.ndarray:
        size = len(whole) - len(self.onset)
        own = np.r_[
            size : len(whole), np.flatnonzero(np.concatenate([c.bare == 0 for c in self.clocks]))
        ]
        scale = np.append(np.full(len(self.onset), self.onset_scale), np.tile(self.scale, 3))
        return whole[np.ix_(own, own)] / scale / scale[:, None]

    def _cells(self, question: StateQuestion) -> Cells:  # type: ignore[override]
        first, start = min(clock.knots[0] for clock in self.clocks), question.start
        return Cells(first, start, max(self.last, 1.1 * start), question.times)

    def _parts(  # type: ignore[override]
        self, cells: Cells, Z: np.ndarray, question: StateQuestion, rows: slice
    ) -> list[Part]:
        """The last part is the ratio of each onset: the rows' own, or the few of `_shares`."""
        onset = (
            self._onsets(question)[None] if question.onset is None else question.onset[rows, None]
        )
        column = (np.minimum(onset, self.last) - self.onset_center) / self.onset_scale
        count = len(self.onset)
        ratios = Part(
            lambda slope: np.exp(np.minimum(slope.sum() * column, 200)),
            np.ones(count),
            np.zeros((count, len(Z))),
        )
        return [*super()._parts(cells, Z, question, rows), ratios]

    def _onsets(self, question: StateQuestion) -> np.ndarray:
        """Give Chebyshev's points, enough to interpolate the chance of surviving in the onset."""
        span = max(self.last - question.start, 0)
        reach = float(np.abs(self.onset).sum()) * span
        count = min(int(6 + 3 * reach), 60) if len(self.onset) and span else 1
        return question.start + span * (1 + chebyshev.chebpts1(count)) / 2

    def _shares(self, cells: Cells, question: StateQuestion) -> np.ndarray:
        """Share those who fall ill in each window among the `_onsets`; (windows, onsets)."""
        if (count := len(self._onsets(question))) == 1:
            return np.ones((len(cells.stop), 1))
        place = ((cells.start + cells.stop) / 2 - question.start) / (self.last - question.start)
        basis = chebyshev.chebvander(np.clip(2 * place - 1, -1, 1), count - 1)
        return basis @ np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))

    def _read(  # type: ignore[override]
        self, cells: Cells, question: StateQuestion, hazards: list[np.ndarray]
    ) -> np.ndarray:
        illness, death, after, ratios = hazards
        if question.curve is None:
            return cells.read([illness, death], question)
        if question.onset is None:
            before, fall = cells.risk([illness, death], 0)
            ever, total = before + fall, illness + death
            ill = _still_ill(cells, fall, total, after, ratios, self._shares(cells, question))
            gone, ill = -np.expm1(-cells.before(total) - total), np.clip(ill, 0, ever)
        else:
            ever = gone = np.ones_like(after)
            ill = np.exp(-(cells.before(after) + after) * ratios)
        curves = {
            _NOT_WELL: gone * (question.onset is None),
            _ILL: ill,
            _DEAD: gone - ill,
            _DEAD_AFTER: ever - ill,
        }
        found = np.empty((len(ill), len(question.times)))
        for k in np.unique(question.curve).tolist():
            own, values = question.curve == k, np.clip(curves[k], 0, 1)
            if question.measure == "time_lost":
                first = question.onset is not None and k == _ILL
                found[:, own] = cells.area((cells.opening(first, values) + values) / 2)[:, own]
            else:
                found[:, own] = values[:, cells.count :][:, own]
        return np.minimum(found, question.bound)


def _still_ill(
    cells: Cells,
    fall: np.ndarray,
    total: np.ndarray,
    after: np.ndarray,
    ratios: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Give the chance of being alive and ill at each window's end, (n, windows).

    Within a window, the chance `fall` of falling ill comes at a `total` hazard of leaving the first
    state. The hazard `after` it has one of some `ratios` (1, r), by the `shares` (windows, r).
    """
    fall, total = (fall / exprel(-total)).T, total.T[:, None]
    dying = after.T[:, None] * ratios.T
    stay = np.exp(-dying)
    ill = np.exp(-np.minimum(total, dying)) * exprel(-np.abs(total - dying))
    ill *= fall[:, None] * shares[..., None]
    for k in range(1, cells.count):
        ill[k] += ill[k - 1] * stay[k]
    later = np.flatnonzero(cells.cell)
    ill[cells.count + later] += ill[cells.cell[later] - 1] * stay[cells.count + later]
    return ill.sum(axis=1).T
