"""A regressor's covariance, and the bootstrap fits behind the limits of its curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcr._design import Rows
from skcr._input import collect_warnings, count_rows, warn
from skcr._numerics.core import (
    blocks,
    jackknife_df,
    jackknife_spread,
    log_log_limits,
    percentile_limits,
)
from skcr.estimators._shared.estimate import Fit, Solver
from skcr.estimators._shared.event_free import EventFree
from skcr.estimators._shared.sample import Sample
from skcr.inference import LOST_COLUMN, warn_of_few_clusters


@dataclass(frozen=True)
class Uncertainty:
    """The `covariance` of the parameters, None if skipped, and any `replicates`.

    With strata, `drawn` marks those in each replicate. With the cluster `jackknife`,
    `df` has each parameter's degrees of freedom.
    """

    covariance: np.ndarray | None
    replicates: list[Fit]
    drawn: list[np.ndarray]
    strata_within_clusters: bool
    jackknife: bool = False
    df: np.ndarray | float = np.inf
    event_free: EventFree | None = None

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
            return list(percentile_limits(draws, level))
        spread = self.spread(draws, estimate)
        error = np.sqrt(np.nansum(spread**2, axis=0))
        return list(log_log_limits(estimate, error, level, jackknife_df(spread)))

    def curve_limits(
        self, main: Fit, rows: Rows, times: np.ndarray, cause: int, level: float
    ) -> np.ndarray:
        """Give limits of the `main` fit's curves, (2, n, T)."""
        if not self.replicates:
            raise ValueError(
                "Limits for this model's curves come from the bootstrap. Refit with "
                '`variance="bootstrap"`.'
            )
        if self.strata_within_clusters:
            warn(
                "Each stratum lies within one cluster, so resampling never varies its baseline, "
                "and these limits are too narrow. Refit without `cluster=` for limits of curves."
            )
        limits = np.empty((2, count_rows(rows.X), len(times)))
        for part in blocks(limits.shape[1], len(times) * len(self.replicates), cells=2**22):
            own = rows.take(np.arange(part.start, part.stop))
            draws = np.array([fit.curves(*own, times, cause) for fit in self.replicates])
            if own.group is not None:
                draws[~np.array(self.drawn)[:, own.group]] = np.nan
            # Time lost is a share of its horizon.
            unit = times if getattr(main, "area", False) else 1.0
            estimate = main.curves(*own, times, cause)
            limits[:, part] = np.multiply(self.limits(draws / unit, estimate / unit, level), unit)
            if self.event_free is not None:
                bound = self.event_free.bound(own, times, cause, level)
                limits[1, part] = np.maximum(limits[1, part], bound)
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
    with collect_warnings():
        estimate = solver(drawn, start[0])
    if not estimate.converged:
        raise ValueError("the fit did not converge.")
    if (start[1] & ~estimate.free).any():
        raise ValueError(LOST_COLUMN)
    return estimate.fit, drawn.strata_present()


def check_covariance(covariance: np.ndarray, estimable: np.ndarray) -> np.ndarray:
    """Put NaN where a variance is unknown."""
    unknown = np.append(np.zeros(len(covariance) - estimable.size, dtype=bool), ~estimable)
    if (broken := ~(covariance.diagonal() >= 0) & ~unknown).any():
        warn(
            "Some standard errors are NaN: the data hold too little information for "
            'this variance. Use fewer terms, or `variance="bootstrap"`.'
        )
    covariance[unknown | broken] = covariance[:, unknown | broken] = np.nan
    return (covariance + covariance.T) / 2


def review_clusters(sample: Sample, names: list[str], n_parameters: int) -> None:
    """Warn where the clusters cannot carry the sandwich or the bootstrap."""
    cluster, cure = sample.cluster, 'refit with `variance="cluster_jackknife"`'
    few = warn_of_few_clusters(cluster, cure, sample.weight, (names, sample.rows.X))
    if not few and cluster is not None and cluster.max() < n_parameters:
        warn(
            f"With {cluster.max() + 1} clusters for {n_parameters} parameters, cluster-robust "
            f"errors are too small. Use fewer terms, or {cure}."
        )
