"""A regressor's covariance, and the bootstrap fits behind the limits of its curves."""

from dataclasses import dataclass

import numpy as np

from skcr._design import Rows
from skcr._input import collect_warnings, count_rows, warn
from skcr._numerics.core import blocks, percentile_limits
from skcr.estimators._shared.estimate import Fit, Solver
from skcr.estimators._shared.sample import Sample
from skcr.inference import check_same_columns


@dataclass(frozen=True)
class Uncertainty:
    """The `covariance` of the parameters, None if skipped, and any bootstrap `replicates`.

    With strata, `drawn` marks those in each replicate.
    """

    covariance: np.ndarray | None
    replicates: list[Fit]
    drawn: list[np.ndarray]
    strata_within_clusters: bool

    def curve_limits(self, rows: Rows, times: np.ndarray, cause: int, level: float) -> np.ndarray:
        """Give percentile limits, (2, n, T)."""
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
            limits[:, part] = percentile_limits(draws, level)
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
    check_same_columns(start[1], estimate.free)
    return estimate.fit, drawn.strata_present()


def check_covariance(covariance: np.ndarray, estimable: np.ndarray, sample: Sample) -> np.ndarray:
    """Put NaN where a variance is unknown, and warn where it cannot be trusted."""
    unknown = np.append(np.zeros(len(covariance) - estimable.size, dtype=bool), ~estimable)
    if (broken := ~(covariance.diagonal() >= 0) & ~unknown).any():
        warn(
            "Some standard errors are NaN: the data hold too little information for "
            'this variance. Use fewer terms, or `variance="bootstrap"`.'
        )
    covariance[unknown | broken] = covariance[:, unknown | broken] = np.nan
    if sample.cluster is not None and sample.cluster.max() < len(covariance):
        warn(
            f"With {sample.cluster.max() + 1} clusters for {len(covariance)} "
            "parameters, cluster-robust errors are too small. Use fewer terms."
        )
    return (covariance + covariance.T) / 2
