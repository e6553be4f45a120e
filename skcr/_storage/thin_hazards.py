"""Thin the baselines of Cox and Fine-Gray models, with all that their limits need.

Neighbouring jumps are joined into the last of them, while no cumulative hazard H has grown by more
than a share d. A row with x = ratio x H then lacks at most d x exp(-x) of its risk, and Cox's
product over larger steps moves it by at most d x^2 exp(-x) / 4. Their sum is under 0.47 d whatever
the ratio, so the bound holds for any row at all.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from skcr._checks import check_withheld
from skcr._numerics.core import Stored, bin_sum, capped_exp, count_through, divide, sort_key
from skcr._numerics.hazards import Baseline, CoxFit, CurveVariance, FineGrayFit
from skcr._solvers import Uncertainty
from skcr._storage.specs import require
from skcr._storage.thinning import growth, kept_steps, rounded, sum_through

HazardFit = CoxFit | FineGrayFit
# The share d; and the shares of a hazard and of its variance in a cell of the replicates.
HAZARD_SHARE, _CELL_GROWTH, _CELL_NOISE = 0.002, 0.05, 0.1
# With fewer at risk, or fewer events, a cell would tell too much of one subject.
_FEW_AT_RISK, _FEW_EVENTS = 3, 1.5


@dataclass(frozen=True)
class RescaledFits(Stored, stored_as="rescaled fits"):
    """B refits, whose baselines are the main one times a `factor` (B, K, c) in each of c cells.

    The cells end with the jumps `ends`. Within a cell the replicates differ little from the main
    fit, and their own jumps would tell how often each subject was drawn.
    """

    ends: np.ndarray
    coef: np.ndarray
    center: np.ndarray
    factor: np.ndarray


def _ends(baseline: Baseline, shares: tuple[float, ...], marks: np.ndarray) -> np.ndarray:
    """Cut each stratum where the sums of its jumps, or of their squares, have grown by `shares`."""
    edges, ends = np.flatnonzero(np.diff(baseline.strata, prepend=-1, append=-1)), []
    for start, stop in pairwise(edges):
        jumps = capped_exp(baseline.log_hazard[:, start:stop])
        jumps = divide(jumps, jumps.max(axis=1, keepdims=True))
        sums = [growth(np.cumsum(jumps**k, axis=1), own) for k, own in enumerate(shares, 1)]
        ends.append(start + kept_steps(np.vstack(sums), np.flatnonzero(marks[start:stop])))
    return np.concatenate(ends)


def _last_before(baseline: Baseline, times: np.ndarray) -> np.ndarray:
    """Mark each stratum's last jump up to each of some times."""
    passed = count_through(times, baseline.times * (1 - 1e-9))
    return np.diff(passed, append=-1) != 0


def _joined(baseline: Baseline, ends: np.ndarray) -> Baseline:
    jumps, ties = capped_exp(baseline.log_hazard), baseline.ties
    if ties is not None:
        ties = np.maximum(sum_through(ties * (jumps > 0), ends), 1)
    with np.errstate(divide="ignore"):
        logs = np.log(sum_through(jumps, ends)).round(4)
    return Baseline(baseline.strata[ends], baseline.times[ends], logs, ties)


def _without_subjects(variance: CurveVariance, fit: HazardFit) -> CurveVariance:
    """Drop what a cell would tell of one or two subjects.

    The mean covariates of a tiny risk set become those of the cell before. The covariance of a
    lone event with the coefficients is nearly its residual, and becomes its expectation, 0.
    """
    (S, K, c, p), jumps = variance.drift.shape, capped_exp(fit.baseline.log_hazard)
    total, noise = (
        bin_sum(fit.baseline.strata * c + variance.cell, own, S * c).reshape(K, S, c).swapaxes(0, 1)
        for own in (jumps, variance.noise * jumps**2)
    )
    drift, of_cells = variance.drift.copy(), variance.of_cells.copy()
    ratio = capped_exp(np.einsum("skcp,kp->skc", drift, fit.coef.reshape(K, p)))
    tiny = _FEW_AT_RISK * noise * ratio > total
    for j in range(c):
        drift[:, :, j] = np.where(tiny[:, :, j, None], drift[:, :, j - 1] * (j > 0), drift[:, :, j])
    of_cells[(_FEW_EVENTS * noise > total**2).reshape(S, K * c), K * c :] = 0.0
    return replace(variance, drift=drift, of_cells=of_cells)


def _review(fit: HazardFit, scale: np.ndarray, whole: CurveVariance, shared: CurveVariance) -> None:
    """Compare the limits of some made-up rows, in up to 30 strata of which anything is withheld."""
    changed = (whole.drift != shared.drift).any(axis=(1, 2, 3))
    changed |= (whole.of_cells != shared.of_cells).any(axis=(1, 2))
    if not len(strata := np.flatnonzero(changed)[:30]):
        return
    away = np.random.default_rng(0).standard_normal((6, len(scale))) * scale
    X = np.tile(fit.center + np.vstack([away, -away]), (len(strata), 1))
    rows, z = (X, strata.repeat(12)), np.full((len(X), 1), 1.96)
    times = np.quantile(fit.baseline.times, np.linspace(0, 1, 21))
    causes = range(len(fit.baseline.log_hazard))
    with np.errstate(over="ignore", invalid="ignore"):
        limits = [
            np.stack([fit.curve_limits(own, rows, times, k, z) for k in causes], axis=1)
            for own in (whole, shared)
        ]
    check_withheld(*limits)


def _joined_variance(variance: CurveVariance, fit: HazardFit, ends: np.ndarray) -> CurveVariance:
    """A joined jump has the sum of the variances, so that every running sum of them is kept."""
    jumps = capped_exp(fit.baseline.log_hazard)
    noise = divide(sum_through(variance.noise * jumps**2, ends), sum_through(jumps, ends) ** 2)
    return replace(variance, cell=variance.cell[ends], noise=rounded(noise, 4))


def _rescaled(main: Baseline, replicates: list[Any], marks: np.ndarray) -> RescaledFits:
    ends = _ends(main, (_CELL_GROWTH, _CELL_NOISE), _last_before(main, marks))
    keys, sums = sort_key(main.strata[ends], main.times[ends]), []
    for own in (fit.baseline for fit in replicates):
        cell = np.searchsorted(keys, sort_key(own.strata, own.times))
        sums.append(bin_sum(cell, capped_exp(own.log_hazard), len(ends)))
    factor = divide(np.array(sums), sum_through(capped_exp(main.log_hazard), ends))
    coef, center = (np.array([vars(fit)[k] for fit in replicates]) for k in ("coef", "center"))
    return RescaledFits(ends, coef, center, rounded(factor, 5))


def thin_hazards(
    fit: HazardFit, uncertainty: Uncertainty, scale: np.ndarray, marks: np.ndarray, again: bool
) -> tuple[HazardFit, Uncertainty]:
    """Give what is written. At the times `marks` the cumulative hazards stay as they are.

    `scale` is the terms' spread. A model that is written `again` keeps its jumps, so that errors do
    not add up.
    """
    curves: Any = uncertainty.curves
    if not again:
        forced = _last_before(fit.baseline, marks)
        if curves is not None:
            forced |= np.diff(curves.cell, append=-1) != 0
        ends = _ends(fit.baseline, (HAZARD_SHARE,), forced)
        if curves is not None:
            _review(fit, scale, curves, shared := _without_subjects(curves, fit))
            curves = _joined_variance(shared, fit, ends)
        fit = replace(fit, baseline=_joined(fit.baseline, ends), functions=np.empty((len(ends), 0)))
    if curves is not None:
        # The largest array of all is written once, and only half of it.
        own = (curves.of_coef + curves.of_coef.T) / 2
        same = np.array_equal(own, np.asarray(uncertainty.covariance))
        curves = replace(curves, of_coef=None if same else own)
    replicates: Any = uncertainty.replicates
    replicates = replicates and _rescaled(fit.baseline, replicates, marks)
    return fit, replace(uncertainty, curves=curves, replicates=replicates)


def restored(fit: HazardFit, uncertainty: Any) -> Uncertainty:
    """Give an uncertainty that was read its usual form."""
    curves, replicates, main = uncertainty.curves, uncertainty.replicates, fit.baseline
    if curves is not None:
        in_order = (np.diff(curves.cell) >= 0) | (np.diff(main.strata) > 0)
        require(in_order.all(), "has cells that are out of order")
        if curves.of_coef is None:
            require(uncertainty.covariance is not None, "lacks the covariance")
            curves = replace(curves, of_coef=uncertainty.covariance)
    if isinstance(replicates, RescaledFits):
        cell = np.searchsorted(replicates.ends, np.arange(len(main.times)))
        with np.errstate(divide="ignore"):
            logs = np.log(replicates.factor)
        baselines = (replace(main, log_hazard=main.log_hazard + own[:, cell]) for own in logs)
        replicates = [
            replace(fit, coef=coef, center=center, baseline=own)
            for coef, center, own in zip(replicates.coef, replicates.center, baselines)
        ]
    return replace(uncertainty, curves=curves, replicates=replicates)
