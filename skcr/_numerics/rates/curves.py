"""What hazards imply: risks, survival and areas, on a fine grid of cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from skcr._numerics.core import divide
from skcr._numerics.rates.clock import Clock, log_time
from skcr._numerics.rates.integrals import DEPTH, widening

_NODES, _WEIGHTS = legendre.leggauss(3)


@dataclass(frozen=True)
class Question:
    """A `measure` of the `cause` at that position, or of all for None, at some `times`.

    It is "incidence", "time_lost" or "hazard". With a life table, which is then the last cause, it
    may also be "life_lost".
    """

    measure: str
    cause: int | None
    times: np.ndarray

    @property
    def bound(self) -> np.ndarray:
        """The most that a risk or an area can be."""
        return np.maximum(self.times, 0) if self.measure.endswith("lost") else np.ones(1)


class Cells:
    """Cuts time from the `origin` on, in a way that does not depend on the `times` asked for.

    The windows are the whole cells up to the last time, and then each time's part of its cell.
    """

    def __init__(self, first: float, origin: float, last: float, times: np.ndarray) -> None:
        low, high = log_time(np.array([origin, last]))
        first = np.clip(first, low, high)
        late = np.arange(1, 151) * 0.02
        edges = np.concatenate(
            [
                first - widening(0.1, 1.3, DEPTH),
                np.linspace(first, high, 96),
                log_time(np.linspace(origin, last, 161)[1:-1]),
                high + np.append(late, late[-1] + widening(0.02, 1.06, 60)),
            ]
        )
        edges = np.unique(np.append(low, edges)[int(origin == 0) :])
        edges = edges[edges >= low]
        u = np.clip(log_time(times), edges[0], edges[-1])
        self.cell = np.searchsorted(edges[1:-1], u)
        edges = edges[: self.cell.max() + 2]
        start, stop = np.append(edges[:-1], edges[self.cell]), np.append(edges[1:], u)
        half, self.count = (stop - start)[:, None] / 2, len(edges) - 1
        self.nodes, self._weights = (start[:, None] + half * (1 + _NODES)).ravel(), half * _WEIGHTS
        self.start, self.stop = np.exp(start), np.exp(stop)

    def integrator(self, clock: Clock, Z: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Give what turns a cause's parameters into its hazard in each window, (n, windows)."""
        timed, q = clock.timing > 0, len(clock.knots)
        functions = clock.functions(self.nodes)[clock.which]
        patterns, own = np.zeros((1, 0)), np.zeros(len(Z), dtype=np.intp)
        if timed.any():
            patterns, own = np.unique(Z[:, timed], axis=0, return_inverse=True)

        def integrate(theta: np.ndarray) -> np.ndarray:
            logs = theta[:q] @ functions[:q] + self.nodes
            logs = logs + patterns * theta[q:][timed] @ functions[q:][timed]
            level = np.exp(np.minimum(logs, 200)).reshape(len(logs), *self._weights.shape)
            ratio = np.exp(np.minimum(Z[:, ~timed] @ theta[q:][~timed], 200))
            return np.einsum("pwg,wg->pw", level, self._weights)[own.ravel()] * ratio[:, None]

        return integrate

    def opening(self, first: float, values: np.ndarray) -> np.ndarray:
        """Give a curve at each window's start, from its `first` value and those at their ends."""
        known = np.hstack([np.full((len(values), 1), first), values[:, : self.count]])
        return np.hstack([known[:, :-1], known[:, self.cell]])

    def area(self, means: np.ndarray) -> np.ndarray:
        """Give the area under a curve up to each time, from its mean in each window."""
        parts = means * (self.stop - self.start)
        return (self.before(parts) + parts)[:, self.count :]

    def before(self, values: np.ndarray) -> np.ndarray:
        """Sum values (n, windows) over the whole cells before each window."""
        sums = np.zeros((len(values), self.count + 1))
        np.cumsum(values[:, : self.count], axis=1, out=sums[:, 1:])
        return np.hstack([sums[:, :-1], sums[:, self.cell]])

    def risk(self, hazards: list[np.ndarray], cause: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Give the risk at each window's start, and its rise, shared by the causes' hazards."""
        total = sum(hazards[1:], hazards[0])
        passed = self.before(total)
        rise = np.exp(-passed) * -np.expm1(-total)
        if cause is None or len(hazards) == 1:
            return -np.expm1(-passed), rise
        rise *= divide(hazards[cause], total)
        # Under a huge hazard a cause's share may fall within a cell, but its risk must not.
        np.minimum(rise[:, self.count :], rise[:, self.cell], out=rise[:, self.count :])
        return self.before(rise), rise

    def _area(self, hazards: list[np.ndarray], cause: int | None) -> np.ndarray:
        start, rise = self.risk(hazards, cause)
        return self.area(start + rise / 2)

    def read(self, hazards: list[np.ndarray], question: Question) -> np.ndarray:
        """Answer a question, (n, T), from each cause's hazard in each window."""
        if question.measure == "life_lost":
            return np.maximum(self._area(hazards, None) - self._area(hazards[1:], None), 0)
        if question.measure == "time_lost":
            return self._area(hazards, question.cause)
        start, rise = self.risk(hazards, question.cause)
        return np.minimum(start[:, self.count :] + rise[:, self.count :], 1)
