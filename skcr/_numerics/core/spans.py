"""Risks within spans of time that differ between rows, for those event-free at their start."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from skcr._numerics.core.arrays import Index, blocks, divide
from skcr._numerics.core.limits import hazard_limits

# Below this chance of being event-free, a difference of two risks is mostly round-off.
LEAST_FREE = 1e-8
_TIMES = 192
SAVED_WITHOUT = "This model was saved without what the limits of conditional risks need. Refit it."

# Gives some rows' curves (rows, T) of a cause at some times; None is the survival.
Curves = Callable[[np.ndarray, np.ndarray, int | None], np.ndarray]


class Spans(NamedTuple):
    """Each row is event-free at its `start` (n,), and is followed to each `stop` (n, W)."""

    start: np.ndarray
    stop: np.ndarray

    def take(self, rows: Index) -> "Spans":
        """Select rows."""
        return Spans(self.start[rows], self.stop[rows])

    @property
    def ends(self) -> np.ndarray:
        """The start and then the stops, (n, 1 + W)."""
        return np.column_stack([self.start, self.stop])

    def in_blocks(self, cells: int = 2**21) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield rows that share a few times, those times, and their `ends` as places in them."""
        order, width = np.argsort(self.start, kind="stable"), 1 + self.stop.shape[1]
        firsts = np.flatnonzero(np.diff(self.start[order], prepend=-np.inf))
        for group in np.split(order, firsts[:: max(_TIMES // width, 1)][1:]):
            times, at = np.unique(self.take(group).ends, return_inverse=True)
            for part in blocks(len(group), len(times), cells=cells):
                yield group[part], times, at.reshape(-1, width)[part]


def among_free(rise: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Divide the `rise` of a risk by the chance of being event-free; NaN where there is none."""
    return np.where(free > LEAST_FREE, np.clip(divide(rise, free), 0, 1), np.nan)


def conditional_risk(curves: Curves, spans: Spans, cause: int | None) -> np.ndarray:
    """Give (F(stop) - F(start)) / S(start), as (n, W). For None, F is the risk of any cause."""
    result = np.empty(spans.stop.shape)
    for rows, times, at in spans.in_blocks():
        free = np.take_along_axis(curves(rows, times, None), at, 1)
        risk = -free if cause is None else np.take_along_axis(curves(rows, times, cause), at, 1)
        result[rows] = among_free(risk[:, 1:] - risk[:, :1], free[:, :1])
    return result


def risk_limits(risk: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Give Wald limits (2, ...) of log(-log(1 - risk)) from a plain `margin`; plain ones at 1."""
    certain = risk > 1 - 1e-12
    hazard = -np.log1p(-risk * ~certain)
    limits = hazard_limits(hazard, divide(margin, (1 - risk) * hazard))
    return np.where(certain, [np.maximum(risk - margin, 0), risk], limits)
