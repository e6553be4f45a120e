"""Exact leave-one-out pseudo-values, without leaving anyone out.

Each estimate is a sum over cells of time of S- N / Y, where the numerator N is a sum
over subjects: their events, or their population hazards. Before a subject's own time,
leaving it out lowers Y by one and N by its own share. After it, the rest of the
estimate is only rescaled. With weights, the derivative in the weight takes the same form.
"""

from collections.abc import Iterator

import numpy as np

from skcr._numerics.core import count_through, divide, prepend
from skcr._numerics.curves.risk_table import RiskTable


class Jackknife:
    """What all estimates on one grid share. `kernel` multiplies a subject's own share."""

    def __init__(self, table: RiskTable, grid: np.ndarray) -> None:
        self.weighted = table.weight is not None
        Y, d, left, self.at = table.at_risk, table.failures, table.survivors, table.position
        if grid is not table.times:
            (Y, d), own = table.on_grid(grid), np.searchsorted(grid, table.times)
            left, self.at = Y.copy(), own[table.position]
            left[own] = table.survivors
        self.total, self._failed = table.at_risk[0], table.status > 0
        survival = np.cumprod(left / Y)
        self.mass = prepend(1.0, survival[:-1]) / Y
        if self.weighted:
            self.kernel, self._Y = self.mass, Y
            self._hazard = divide(d, left) / Y
            self._gain = self._failed * divide(1.0, left)[self.at]
        else:
            without = prepend(1.0, np.cumprod(1 - divide(d, Y - 1))[:-1])
            self.kernel = divide(without, Y - 1)
            stays = without[self.at] - self.kernel[self.at] * (d[self.at] - self._failed)
            self._gain = stays * divide(1.0, survival)[self.at]

    def values(self, numerator: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Give the pseudo-values (n,), from N by cell and each subject's kernel x share."""
        curve = np.cumsum(self.mass * numerator)
        estimate, rest, at = curve[-1], curve[-1] - curve, self.at
        if self.weighted:
            at_risk = np.cumsum(self._hazard * rest - self.mass * numerator / self._Y)
            return estimate + self.total * (own + at_risk[at] - self._gain * rest[at])
        left_out = np.cumsum(self.kernel * numerator)[at] - own
        left_out += rest[at] * self._gain
        return estimate + (self.total - 1) * (estimate - left_out)

    def of_events(
        self, grid: np.ndarray, counts: np.ndarray, mine: np.ndarray, times: np.ndarray, area: bool
    ) -> Iterator[np.ndarray]:
        """Yield the pseudo-values of a kind of event at each time."""
        for time, reached in zip(times, count_through(grid, times)):
            factor = 1.0 * (np.arange(len(grid)) < reached)
            if area:
                factor *= time - grid
            yield self.values(counts * factor, mine * (self.kernel * factor)[self.at])


def pseudo_values(
    table: RiskTable, cause: int, times: np.ndarray, area: bool
) -> Iterator[np.ndarray]:
    """Yield, for each time, the pseudo-values (n,) of a cause's incidence or the area under it.

    Subject i's value is n F - (n - 1) F_(-i), where F_(-i) leaves it out (Andersen, Klein and
    Rosthoj, 2003). With weights it is F + (sum of weights) x the derivative of F in its weight.
    """
    jackknife, mine = Jackknife(table, table.times), table.status == cause
    return jackknife.of_events(table.times, table.counts[cause], mine, times, area)
