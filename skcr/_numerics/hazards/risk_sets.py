"""The risk sets of a Cox or Fine-Gray partial likelihood."""

import numpy as np

from skcr._numerics.core import (
    Segments,
    Windows,
    run_starts,
    search_ordered,
    sort_key,
)
from skcr._numerics.hazards.censoring import ObservationCurve
from skcr._numerics.hazards.tail import Tail
from skcr._numerics.hazards.ties import Ties


class RiskSets:
    """One risk set for each of the m distinct (stratum, time) at which `event` occurs.

    Rows must be sorted by stratum and then time, and have positive weights. Rows
    marked `competing` stay in later risk sets, as Fine and Gray's model asks.

    Attributes
    ----------
    times, strata, events : ndarray of shape (m,)
        The time, stratum and weighted number of events of each risk set.
    start, stop : ndarray of shape (n,)
        Row i is in its own right in the risk sets start[i] to stop[i] - 1.
    ties : Ties or None
        The steps of Efron's method, if it is asked for and some events are tied.
    tail : Tail or None
        How competing events stay on after that.
    """

    def __init__(
        self,
        time: np.ndarray,
        event: np.ndarray,
        weight: np.ndarray | None = None,
        *,
        competing: np.ndarray | None = None,
        entry: np.ndarray | None = None,
        stratum: np.ndarray | None = None,
        censoring_group: np.ndarray | None = None,
        efron: bool = False,
    ) -> None:
        self.weight = np.ones(len(time)) if weight is None else weight
        self.weighted = weight is not None
        self.failed = np.flatnonzero(event)
        key = sort_key(stratum, time)
        first = self.failed[run_starts(key[self.failed])]
        m, self.times = len(first), time[first]
        self.strata = np.zeros(m, dtype=np.intp) if stratum is None else stratum[first]
        self.stop = search_ordered(key[first], key, "right")
        self.slot = self.stop[self.failed] - 1
        self.event_weight = self.weight * event
        self.events = np.bincount(self.slot, self.weight[self.failed], m)
        self._stratum, self._entered = stratum, None
        if entry is not None:
            self._entered = np.searchsorted(key[first], sort_key(stratum, entry), "right")
        self.windows = Windows(
            Segments(None if stratum is None else self.strata, m), stratum, self._entered, self.stop
        )
        self.ties = Ties(self.slot, self.events) if efron and m < len(self.slot) else None
        self.tail = None
        if competing is not None and competing.any():
            late = entry if entry is not None and entry.any() else None
            censored, as_crr = ~(event | competing), late is None and not efron
            curve = ObservationCurve(time, censored, self.weight, late, censoring_group, as_crr)
            rows = np.flatnonzero(competing)
            cells = (None if own is None else own[rows] for own in (stratum, censoring_group))
            self.tail = Tail(self.times, self.strata, curve, rows, time, self.stop[rows], *cells)

    @property
    def are_nested(self) -> bool:
        """Whether the first risk set holds all the others."""
        return self._entered is None and self._stratum is None

    @property
    def start(self) -> np.ndarray:
        if self._entered is not None:
            return self._entered
        if self._stratum is None:
            return np.zeros_like(self.stop)
        return np.searchsorted(self.strata, self._stratum)
