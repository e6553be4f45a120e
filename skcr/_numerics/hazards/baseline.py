"""The baseline hazards of a fitted model, on one grid of strata and times."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._numerics.core import (
    Index,
    Segments,
    Stored,
    distinct,
    sort_key,
    split_rows,
)
from skcr._numerics.hazards.problem import HazardSolution


@dataclass(frozen=True)
class Baseline(Stored, stored_as="baseline"):
    """The jumps of K hazards, `log_hazard` (K, m), at m sorted pairs of `strata` and `times`."""

    strata: np.ndarray
    times: np.ndarray
    log_hazard: np.ndarray
    # The number of events behind each jump, where Efron's method has met ties.
    ties: np.ndarray | None = None

    @classmethod
    def of(cls, solutions: list[HazardSolution]) -> Self:
        """Put the baselines of K solutions on one grid."""
        every = [solution.problem.sets for solution in solutions]
        stratified = any(sets.strata.any() for sets in every)
        keys = [sort_key(sets.strata if stratified else None, sets.times) for sets in every]
        # Each cause's keys are sorted already, which a stable sort turns to account.
        grid = distinct(np.sort(np.concatenate(keys), kind="stable"))
        log_hazard = np.full((len(keys), len(grid)), -np.inf)
        tied = any(sets.ties is not None for sets in every)
        ties = np.ones(log_hazard.shape, dtype=np.int32) if tied else None
        for k, (sets, solution) in enumerate(zip(every, solutions)):
            at = np.searchsorted(grid, keys[k]) if len(keys) > 1 else slice(None)
            log_hazard[k, at] = solution.found.point.log_hazard
            if ties is not None and sets.ties is not None:
                ties[k, at] = sets.ties.count
        # `sort_key` holds the stratum as the real part, and the time as the imaginary one.
        times = grid.imag.copy() if stratified else grid
        return cls((grid.real * stratified).astype(np.int32), times, log_hazard, ties)

    def by_stratum(self, stratum: np.ndarray | None) -> Iterator[tuple[Index, slice]]:
        """Pair the rows of each stratum with its stretch of the grid."""
        for code, own in enumerate(split_rows(stratum)):
            if isinstance(own, slice) or len(own):
                yield own, slice(*np.searchsorted(self.strata, [code, code + 1]))

    def shifted(self, shift: np.ndarray, cumulative: bool) -> np.ndarray:
        """Give the jumps over exp(shift), or their running sum in each stratum, (K, m)."""
        with np.errstate(over="ignore"):
            jumps = np.exp(self.log_hazard - shift)
        runs = Segments(self.strata, len(self.strata))
        return runs.accumulate(jumps)[:, :-1] if cumulative else jumps

    def slots(self) -> list[Index]:
        """Give the positions of each hazard's own jumps."""
        if len(self.log_hazard) == 1:
            return [slice(None)]
        return [np.flatnonzero(own > -np.inf) for own in self.log_hazard]
