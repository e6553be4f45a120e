"""Smooth calibration curves, and how far they lie from the diagonal."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import check_spans_followed
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_horizon,
    check_number,
    check_option,
    reviewed,
)
from skcr._numerics.core import (
    BinnedLoess,
    Index,
    as_counts,
    mean_limits,
    natural_basis,
    neighbour_means,
    quantile,
    standardize,
)
from skcr._numerics.gee import cloglog
from skcr._numerics.hazards import Baseline, FineGrayFit, HazardProblem, RiskSets
from skcr._resampling import Units
from skcr.inference import about
from skcr.metrics._reading import read_truth
from skcr.metrics._snapshot import Snapshot
from skcr.metrics._truth import Truth
from skcr.metrics._weighted import WeightedSnapshot
from skcr.outcomes import LifeTable

_METHODS = ("loess", "neighbours", "subdistribution")


def make_smoother(truth: Truth, risk: np.ndarray, span: float | None = None) -> BinnedLoess:
    """The default span is a third of 1,000 subjects, and narrows slowly as they grow in number."""
    if span is None:
        span = min(0.33 * (1000 / len(risk)) ** 0.2, 0.75)
    check_number("span", span, 0.01, 1)
    return BinnedLoess(risk, truth.weight, span)


def calibration_gaps(
    now: Snapshot, smoother: BinnedLoess, rows: Index = slice(None)
) -> tuple[np.ndarray, np.ndarray]:
    """Give the observed less the predicted risk in each bin, and its share of the subjects."""
    gap = np.clip(smoother(*now.response, rows), 0, 1) - smoother.x
    return gap, np.bincount(smoother.bin[rows], now.share, len(gap))


def mean_gap(gap: np.ndarray, share: np.ndarray) -> float:
    """Give the ICI, from `calibration_gaps`."""
    return float(np.abs(gap[share != 0]) @ share[share != 0])


@reviewed
def smooth_calibration_curve(
    y: OutcomeLike,
    risk: ArrayLike,
    horizon: float,
    *,
    span: float | None = None,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    cluster: ArrayLike | None = None,
    level: float = 0.95,
    life_table: LifeTable | None = None,
) -> pd.DataFrame:
    """Estimate the observed risk as a smooth function of the predicted one, with a band.

    It is a loess line through pseudo-values. With delayed entry, it is through the known
    outcomes, weighted for censoring.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    risk : array-like of shape (n_samples,)
        The predicted probability of `cause` by `horizon`.
    horizon : float
        The time that the predictions are for.
    span : float, default=None
        The share of the subjects behind each point. None is a third for 1,000 subjects, a fifth
        for 10,000 and a half for 100.
    cause, sample_weight, censoring : default=None
        As in `brier_score`.
    cluster : array-like of shape (n_samples,), default=None
        Rows that are not independent.
    level : float, default=0.95
        The pointwise confidence level.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.

    Returns
    -------
    DataFrame of shape (n_points, 6)
        Columns `predicted`, `observed`, `std_error`, `lower`, `upper`, and `share`: that of the
        subjects who are nearest to this point. There are up to 200 points.
    """
    truth = read_truth("smooth_calibration_curve", y, cause, sample_weight, censoring, life_table)
    predicted = truth.read(risk, "risk", None, probability=True)[:, 0]
    truth.review(predicted, as_horizon(horizon))
    smoother = make_smoother(truth, predicted, span)
    units = Units.of(truth.read_clusters(cluster), truth.weight)
    observed, error, most, share = np.full((4, len(smoother.x)), np.nan)
    if now := truth.snapshot(as_horizon(horizon)):
        gap, share = calibration_gaps(now, smoother)
        observed = np.clip(smoother.x + gap, 0, 1)
        check_spans_followed(observed)
        for k, (pull, residual) in enumerate(smoother.terms(*now.response)):
            error[k] = np.linalg.norm(units.spread(now.response_influence(pull * residual)))
            most[k] = 1 / max(pull @ pull, 1e-300)
    lower, upper = mean_limits(observed, error, most, level, units.df)
    columns = {"observed": observed, "std_error": error, "lower": lower, "upper": upper}
    return about(pd.DataFrame({"predicted": smoother.x, **columns, "share": share}), truth.cause)


def _subdistribution(now: WeightedSnapshot, risk: np.ndarray) -> np.ndarray:
    """Fit Fine and Gray's model up to the horizon, on a spline of cloglog(risk)."""
    if not now.mixed:
        return np.full(len(risk), now.observed)
    truth, linear = now.truth, cloglog(risk)
    knots = np.unique(np.quantile(linear, np.linspace(0, 1, 7)))
    X = natural_basis(linear, knots) if len(knots) > 2 else linear[:, None]
    order = np.argsort(truth.outcome.time)
    outcome, competing = truth.outcome.take(order), (now.failed & ~now.case)[order]
    weight = truth.weight[order]
    sets = RiskSets(outcome.time, now.case[order], weight, competing=competing, entry=outcome.entry)
    solution = HazardProblem(standardize(X[order]), sets).solve(None, 100, 1e-9)
    functions = np.empty((len(sets.times), 0))
    fit = FineGrayFit(solution.coef, solution.problem.center, Baseline.of([solution]), functions)
    return fit.curves(X, None, np.array([now.time]), 0)[:, 0]


@reviewed
def calibration_error(
    y: OutcomeLike,
    risk: ArrayLike,
    horizon: float,
    *,
    method: str = "loess",
    span: float | None = None,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> pd.Series:
    """Sum up the distances between predicted risks and a smooth estimate of the observed ones.

    Noise adds to them, so a perfect model does not get 0. `evaluate` gives limits for the ICI.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    risk : array-like of shape (n_samples,)
        The predicted probability of `cause` by `horizon`.
    horizon : float
        The time that the predictions are for.
    method : {"loess", "neighbours", "subdistribution"}, default="loess"
        The curve of `smooth_calibration_curve`; a running mean of the same values; or a
        Fine-Gray model up to `horizon`, on a natural spline of cloglog(risk) with 6 terms.
    span : float, default=None
        The share of the subjects behind each point. For "neighbours", None is 0.1.
    cause, sample_weight, censoring : default=None
        As in `brier_score`.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.

    Returns
    -------
    Series of shape (5,)
        `ici` (the mean distance), `e50`, `e90` and `emax` (its median, 90th percentile and
        maximum), and `root_squared_bias`.
    """
    check_option("method", method, _METHODS)
    if method == "subdistribution" and not (censoring is None and span is None):
        raise ValueError('method="subdistribution" takes no `censoring` or `span`. Use "loess".')
    truth = read_truth("calibration_error", y, cause, sample_weight, censoring, life_table)
    predicted = truth.read(risk, "risk", None, probability=True)[:, 0]
    truth.review(predicted, as_horizon(horizon))
    names, values = ["ici", "e50", "e90", "emax", "root_squared_bias"], [np.nan] * 5
    if now := truth.snapshot(as_horizon(horizon)):
        if method == "loess":
            smoother = make_smoother(truth, predicted, span)
            gap = calibration_gaps(now, smoother)[0][smoother.bin]
        elif method == "neighbours":
            check_number("span", width := 0.1 if span is None else span, 0.01, 1)
            gap = np.clip(neighbour_means(predicted, *now.response, width), 0, 1) - predicted
        elif isinstance(now, WeightedSnapshot):
            gap = _subdistribution(now, predicted) - predicted
        else:
            raise ValueError('method="subdistribution" needs exact times and causes. Use "loess".')
        kept = now.share != 0
        size, share = np.abs(gap[kept]), now.share[kept]
        check_spans_followed(size)
        if not np.isnan(size).any():
            middle = quantile(size, np.array([0.5, 0.9]), as_counts(np.maximum(share, 0)))
            values = [share @ size, *middle, size.max(), np.sqrt(max(share @ size**2, 0))]
    return pd.Series(values, names, name=f"cause: {truth.cause}")
