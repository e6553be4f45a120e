"""Censoring and entry do not depend on the terms, where one curve of each weights all rows."""

from dataclasses import replace

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._design import Rows
from skcr._input import take_rows
from skcr._numerics.core import as_dense, divide, sort_key, standardize
from skcr._numerics.hazards import HazardProblem, RiskSets, coefficient_shift
from skcr._sample import Sample
from skcr.exceptions import CensoringWarning

_MOST_ROWS, _MOST_TERMS, _BANDS = 10_000, 100, 8
# The z of a clear dependence, and a shift in standard errors that takes 95% limits to 89%.
_CLEAR, _MATERIAL = 3.5, 0.7


def _dependence(sample: Sample, X: np.ndarray) -> np.ndarray:
    """Give each column's |z| in the score test of censoring, or of entry in reversed time."""
    outcome, group, z = sample.outcome, sample.censoring_group, np.zeros(X.shape[1])
    processes = [(outcome.time, outcome.status == 0, outcome.entry)]
    if outcome.entry is not None and outcome.delayed:
        processes.append((-outcome.entry, outcome.entry > 0, -outcome.time))
    for time, event, entry in processes:
        if event.any():
            order = np.argsort(sort_key(group, time), kind="stable")
            late, stratum = take_rows(entry, order), take_rows(group, order)
            sets = RiskSets(time[order], event[order], entry=late, stratum=stratum)
            point = HazardProblem(standardize(X[order]), sets).at(0 * z)
            information = point.information_diagonal()
            z = np.maximum(
                z, divide(np.abs(point.gradient), np.sqrt(information * (information > 1e-9)))
            )
    return z


def _bands(column: np.ndarray, group: np.ndarray | None) -> np.ndarray:
    """Cut a column at its quantiles, within any censoring groups."""
    cuts = np.unique(column)
    if len(cuts) > _BANDS:
        cuts = np.quantile(column, np.arange(1, _BANDS) / _BANDS)
    codes = np.searchsorted(cuts, column) + (0 if group is None else group * (_BANDS + 1))
    return np.unique(codes, return_inverse=True)[1]


def _thinned(sample: Sample, width: int) -> Sample:
    """Take so few rows that the check costs little, with exact times and in order of time."""
    n = len(sample.row)
    if n > _MOST_ROWS:
        sample = sample.take(np.random.default_rng(0).choice(n, _MOST_ROWS, replace=False))
    outcome = replace(sample.outcome, time=sample.outcome.midpoint, upper=None)
    sample = replace(
        sample, outcome=outcome, rows=Rows(as_dense(sample.rows.X)[:, :width], sample.rows.group)
    )
    return sample.take(
        np.flatnonzero(outcome.time > (-1 if outcome.entry is None else outcome.entry))
    ).by_time()


@check("Censoring and the terms", CensoringWarning, replicates=False)
def check_censoring_unrelated(sample: Sample, names: list[str], codes: list[int]) -> Finding | None:
    """Where a term clearly predicts censoring or entry, see what allowing for that would change.

    That is one Newton step of Fine and Gray's model of each status in `codes`, with bands of the
    term as censoring groups.
    """
    groups, n = sample.censoring_group, len(sample.row)
    if not 0 < len(names) <= _MOST_TERMS or (groups is not None and groups.max() >= 100):
        return None
    sample = _thinned(sample, len(names))
    X, status, worst = sample.rows.X, sample.outcome.status, (0.0, 0, 0)
    z = _dependence(sample, X)
    suspects = [int(k) for k in np.argsort(-z)[:3] if z[k] > _CLEAR]
    for code in codes if suspects else ():
        if (status == code).sum() <= 2 * len(names):
            continue
        sets = sample.risk_sets(code, True, False)
        if sets.tail is None:
            continue
        fit = HazardProblem(standardize(X), sets).solve(None, 20, 1e-6)
        for k in suspects if fit.found.converged else ():
            banded = replace(sample, censoring_group=_bands(X[:, k], sample.censoring_group))
            point = fit.problem.on(banded.risk_sets(code, True, False)).at(fit.coef)
            shifts = coefficient_shift(fit, point)
            worst = max(worst, (float(shifts.max()), k, int(shifts.argmax())))
    shift, cause, moved = worst
    if shift <= _MATERIAL:
        return Finding("Censoring and entry do not depend on the terms enough to move the ratios.")
    shift *= np.sqrt(n / len(sample.row))
    return Finding(
        f"The time for which subjects are followed depends on {names[cause]!r}, which moves the "
        f"coefficient of {names[moved]!r} by about {shift:.1f} standard errors.",
        f"Pass that column to `fit` as `censoring_group=`, a number in about {_BANDS} bands from "
        "`pd.qcut`. Or use CauseSpecificCoxRegressor or the joint sieve, which need no groups.",
    )
