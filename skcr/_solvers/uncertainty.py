"""A regressor's covariance, and the bootstrap fits behind the limits of its curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcr._checks import check_strata_vary, check_variances
from skcr._design import Rows
from skcr._input import collect_notes, count_rows
from skcr._numerics.core import (
    Fit,
    Stored,
    blocks,
    critical_value,
    jackknife_df,
    jackknife_spread,
    log_log_limits,
    percentile_limits,
)
from skcr._resampling import LOST_COLUMN
from skcr._sample import Sample
from skcr._solvers.event_free import EventFree
from skcr._solvers.solver import Solver


@dataclass(frozen=True)
class Uncertainty(Stored, stored_as="uncertainty"):
    """The `covariance` of the parameters, None if skipped, and any `replicates`.

    With strata, `drawn` marks those in each replicate. With the cluster `jackknife`, or under
    100 clusters, `df` has each parameter's degrees of freedom. `curves` is the variance that
    the fit's own `curve_limits` takes. With intervals, `undated` (K, 2) has for each cause the
    first stretch of time, in which no visit dates its events.
    """

    covariance: np.ndarray | None
    replicates: list[Fit]
    drawn: list[np.ndarray]
    strata_within_clusters: bool
    jackknife: bool = False
    df: np.ndarray | float = np.inf
    event_free: EventFree | None = None
    curves: Stored | None = None
    undated: np.ndarray | None = None

    @property
    def has_limits(self) -> bool:
        """Whether `curve_limits` can be called."""
        return bool(self.replicates) or self.curves is not None

    def spread(self, draws: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """Scale the replicates' values, so that their sum of squares is the variance."""
        if not self.jackknife:
            return (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)
        return jackknife_spread(draws, estimate)

    def covariance_of(self, draws: Sequence[np.ndarray], estimate: np.ndarray) -> np.ndarray:
        """Give the covariance of any vector, from its value in each replicate."""
        spread = self.spread(np.array(draws), estimate)
        return spread.T @ spread

    def limits(self, draws: np.ndarray, estimate: np.ndarray, level: float) -> list[np.ndarray]:
        """Give percentile limits, or the jackknife's: t limits on the log(-log) scale."""
        if not self.jackknife:
            return list(
                percentile_limits(
                    draws, level, float(np.max(self.df) if np.size(self.df) else np.inf)
                )
            )
        spread = self.spread(draws, estimate)
        error = np.sqrt(np.nansum(spread**2, axis=0))
        return list(log_log_limits(estimate, error, level, jackknife_df(spread)))

    def curve_limits(
        self, main: Fit, rows: Rows, times: np.ndarray, cause: int, level: float
    ) -> np.ndarray:
        """Give limits of the `main` fit's curves, (2, n, T)."""
        start, end = (0, 0) if self.undated is None else self.undated[cause]
        if not (early := (times > start) & (times < end)).any():
            return self._curve_limits(main, rows, times, cause, level)
        # All that is known there is that the curve cannot fall.
        limits = self._curve_limits(main, rows, np.where(early, end, times), cause, level)
        limits[0] *= ~early
        return limits

    def _curve_limits(
        self, main: Fit, rows: Rows, times: np.ndarray, cause: int, level: float
    ) -> np.ndarray:
        if self.curves is None:
            limits = self._resampled_limits(main, rows, times, cause, level)
        else:
            stratum = np.zeros(count_rows(rows.X), np.intp) if rows.group is None else rows.group
            df = np.minimum(getattr(self.curves, "df", [np.inf]), np.min(self.df, initial=np.inf))
            z = np.broadcast_to(critical_value(level, df), df.shape)[stratum, None]
            with np.errstate(over="ignore", invalid="ignore"):
                limits = main.curve_limits(self.curves, rows, times, cause, z)
            for limit, unknown in zip(limits, (0.0, 1.0)):
                limit[np.isnan(limit)] = unknown
        if self.event_free is not None:
            np.maximum(limits[1], self.event_free.bound(rows, times, cause, level), out=limits[1])
        return limits

    def _resampled_limits(
        self, main: Fit, rows: Rows, times: np.ndarray, cause: int, level: float
    ) -> np.ndarray:
        if not self.replicates:
            raise ValueError(
                "Limits for this model's curves come from the bootstrap. Refit with "
                '`variance="bootstrap"`.'
            )
        check_strata_vary(self.strata_within_clusters)
        limits = np.empty((2, count_rows(rows.X), len(times)))
        for part in blocks(limits.shape[1], len(times) * len(self.replicates), cells=2**22):
            own = rows.take(np.arange(part.start, part.stop))
            draws = np.array([fit.curves(*own, times, cause) for fit in self.replicates])
            if own.group is not None:
                draws[~np.array(self.drawn)[:, own.group]] = np.nan
            unit = main.largest(times)
            estimate = main.curves(*own, times, cause)
            limits[:, part] = np.multiply(self.limits(draws / unit, estimate / unit, level), unit)
        return limits


def refit(
    solver: Solver,
    sample: Sample,
    start: tuple[np.ndarray, np.ndarray],
    causes: list[int],
    counts: np.ndarray,
    seed: int,
) -> tuple[Fit, np.ndarray]:
    """Fit one resample, which must have events of `causes`. Also marks the strata in it.

    `start` is the main fit's coefficients, and which of them were free.
    """
    drawn = sample.resample(counts, solver.repeats_are_weights)
    events = np.bincount(drawn.outcome.status, minlength=len(sample.outcome.causes) + 1)[1:]
    if drawn.outcome.kind != "relative" and not events[causes].all():
        raise ValueError("a cause had no events in the resample.")
    # The main fit has warned about these data already.
    with collect_notes():
        estimate = solver(drawn, start[0])
    if not estimate.converged:
        raise ValueError("the fit did not converge.")
    if (start[1] & ~estimate.free).any():
        raise ValueError(LOST_COLUMN)
    return estimate.fit, drawn.strata_present()


def mask_covariance(covariance: np.ndarray, estimable: np.ndarray) -> np.ndarray:
    """Put NaN where a variance is unknown."""
    unknown = np.append(np.zeros(len(covariance) - estimable.size, dtype=bool), ~estimable)
    check_variances(broken := ~(covariance.diagonal() >= 0) & ~unknown)
    covariance[unknown | broken] = covariance[:, unknown | broken] = np.nan
    return (covariance + covariance.T) / 2
