"""A regressor's covariance, and the bootstrap fits behind the limits of its curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skcr._checks import check_strata_vary, check_variances
from skcr._design import Rows
from skcr._input import collect_notes, count_rows
from skcr._numerics.core import (
    Fit,
    Spans,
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

    def conditional_limits(
        self, main: Fit, rows: Rows, spans: Spans, cause: int, level: float
    ) -> np.ndarray:
        """Give limits of the `main` fit's risks within the `spans`, (2, n, W)."""
        start, end = (0, 0) if self.undated is None else self.undated[cause]
        early = [(own > start) & (own < end) for own in spans]
        if not any(own.any() for own in early):
            return self._span_limits(main, rows, spans, cause, level)
        # Of the first stretch, all events may lie inside a span, or all outside it.
        stop = np.where(early[1], end, spans.stop)
        wide = Spans(np.where(early[0], start, spans.start), stop)
        narrow = Spans(
            late := np.where(early[0], end, spans.start), np.maximum(stop, late[:, None])
        )
        lower, upper = (self._span_limits(main, rows, own, cause, level) for own in (narrow, wide))
        return np.array([lower[0] * ~early[1], upper[1] * (spans.stop > spans.start[:, None])])

    def _span_limits(
        self, main: Fit, rows: Rows, spans: Spans, cause: int, level: float
    ) -> np.ndarray:
        if self.curves is not None:
            return main.conditional_limits(
                self.curves, rows, spans, cause, self._critical(rows, level)
            )

        def ask(fit: Fit, own: np.ndarray) -> np.ndarray:
            return fit.conditional(rows.take(own), spans.take(own), cause)

        limits = self._resampled_limits(main, ask, rows, spans.stop.shape[1], level)
        # No resample has an event where the data have none.
        empty = (limits[1] == 0) & (spans.stop > spans.start[:, None])
        limits[1, empty] = 1.0
        return limits

    def _critical(self, rows: Rows, level: float) -> np.ndarray:
        stratum = np.zeros(count_rows(rows.X), np.intp) if rows.group is None else rows.group
        df = np.minimum(getattr(self.curves, "df", [np.inf]), np.min(self.df, initial=np.inf))
        return np.broadcast_to(critical_value(level, df), df.shape)[stratum, None]

    def _curve_limits(
        self, main: Fit, rows: Rows, times: np.ndarray, cause: int, level: float
    ) -> np.ndarray:
        if self.curves is None:
            unit = main.largest(times)

            def ask(fit: Fit, own: np.ndarray) -> np.ndarray:
                return fit.curves(*rows.take(own), times, cause) / unit

            limits = self._resampled_limits(main, ask, rows, len(times), level) * unit
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                limits = main.curve_limits(
                    self.curves, rows, times, cause, self._critical(rows, level)
                )
            for limit, unknown in zip(limits, (0.0, 1.0)):
                limit[np.isnan(limit)] = unknown
        if self.event_free is not None:
            np.maximum(limits[1], self.event_free.bound(rows, times, cause, level), out=limits[1])
        return limits

    def _resampled_limits(
        self,
        main: Fit,
        ask: Callable[[Fit, np.ndarray], np.ndarray],
        rows: Rows,
        width: int,
        level: float,
    ) -> np.ndarray:
        """Give limits (2, n, `width`) of the risks that `ask` gets from a fit, for some rows."""
        if not self.replicates:
            raise ValueError(
                "Limits for this model's curves come from the bootstrap. Refit with "
                '`variance="bootstrap"`.'
            )
        check_strata_vary(self.strata_within_clusters)
        limits = np.empty((2, count_rows(rows.X), width))
        for part in blocks(limits.shape[1], width * len(self.replicates), cells=2**22):
            own = np.arange(part.start, part.stop)
            draws = np.array([ask(fit, own) for fit in self.replicates])
            if rows.group is not None:
                draws[~np.array(self.drawn)[:, rows.group[own]]] = np.nan
            limits[:, part] = self.limits(draws, ask(main, own), level)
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
