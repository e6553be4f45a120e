"""Each subject's part in the smooth curves of intervals."""

import numpy as np

from skcr._checks import check_dated, check_masses
from skcr._input import in_replicate
from skcr._numerics.core import divide, scale_rows, split_rows
from skcr._numerics.intervals import fit_smooth, quadratic
from skcr._sample import Sample


class IntervalValues:
    """Fits one curve to each group of a `sample`, which can then be read at any times."""

    def __init__(self, sample: Sample) -> None:
        self._n, self._parts = len(sample.row), []
        for rows in split_rows(sample.rows.group):
            visits = sample.take(np.arange(self._n)[rows]).visits()
            self._parts.append((rows, visits, fit := fit_smooth(visits, None)))
            check_masses(fit.converged)

    def read(self, times: np.ndarray, cause: int, area: bool) -> tuple[np.ndarray, np.ndarray]:
        """Give the curve of each row's group, and the row's influence on it; both (n, T)."""
        curve, influence = np.empty((2, self._n, len(times)))
        for rows, _, fit in self._parts:
            readings = fit.basis.readings(times, cause, area)
            curve[rows], influence[rows] = fit.mass @ readings, fit.influence(readings)
        return curve, influence

    def estimate(self, times: np.ndarray, cause: int, area: bool) -> tuple[np.ndarray, np.ndarray]:
        """As `read`, with terms whose squares add up to the variance that `IntervalCIF` gives."""
        curve, terms = self.read(times, cause, area)
        for rows, _, fit in self._parts:
            own = scale_rows(fit.point.likelihood.share, terms[rows])
            # No row's influence shows what the visits leave open.
            doubt = quadratic(fit.doubt, fit.basis.readings(times, cause, area))
            terms[rows] = own * np.sqrt(1 + divide(doubt, (own**2).sum(axis=0)))
        return curve, terms

    def gain(self, cause: int) -> np.ndarray:
        """Give the share (n,) of a difference in risk that each row's group's influences show."""
        gain = np.empty(self._n)
        for rows, _, fit in self._parts:
            gain[rows] = fit.gain(cause)
        return gain

    def source(self) -> np.ndarray:
        """Give factors (n,) that undo the selection of delayed entry within each group."""
        factor = np.empty(self._n)
        for rows, _, fit in self._parts:
            factor[rows] = fit.source()
        return factor

    def determined(self, times: np.ndarray, cause: int) -> np.ndarray:
        """Mark the times at which no group's curve is a guess."""
        return np.all([fit.independent.determined(cause, times) for *_, fit in self._parts], axis=0)

    def first_found(self, cause: int) -> float:
        """Give the time by which enough cases have been found to tell them from later ones."""
        ends = np.concatenate([own.right[own.status == cause + 1] for _, own, _ in self._parts])
        return float(np.sort(ends)[int(np.sqrt(len(ends))) - 1]) if len(ends) else 0.0

    def review(self, times: np.ndarray, cause: int, area: bool) -> None:
        """Warn where the visits do not determine what is read."""
        for _, visits, fit in () if in_replicate() else self._parts:
            if fit.converged and len(own := np.flatnonzero(visits.status == cause + 1)):
                check_dated(fit.independent, cause, times, visits.marks(own), area)
