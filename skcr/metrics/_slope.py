"""The calibration slope: whether predicted risks are too extreme, or too timid."""

import numpy as np
from numpy.typing import ArrayLike

from skcr._checks import check_slope_defined
from skcr._input import Label, OutcomeLike, TableLike, reviewed
from skcr._numerics.gee import recalibrate
from skcr.metrics._reading import read_truth
from skcr.metrics._truth import Truth
from skcr.outcomes import LifeTable


def slopes(truth: Truth, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Give the slope of the risks (n, T) at each time."""
    found = np.full(len(times), np.nan)
    for k, now in truth.snapshots(times):
        if not now.mixed:
            now.undefined("calibration slope")
        elif (fit := recalibrate(risk[:, k], *now.response, slope=True)) is None:
            check_slope_defined(now.time)
        else:
            found[k] = fit[0][1]
    return found


@reviewed
def calibration_slope(
    y: OutcomeLike,
    incidence: ArrayLike,
    times: ArrayLike,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> np.ndarray:
    """Regress what happened on the predicted risks, on the scale of log(-log(1 - risk)).

    The best slope is 1, and higher is not better. Below 1 the risks are too extreme, as an
    overfitted model's are; above 1 they are too timid. `evaluate` gives its limits.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    incidence : array-like of shape (n_samples, n_times)
        The predicted probability of `cause` by each time.
    times : array-like of shape (n_times,)
        The times, in any order.
    cause : label, default=None
        None is the first cause.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows.
    censoring : array-like of shape (n_samples, n_columns), default=None
        What censoring and visits depend on. None assumes that they depend on nothing.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.

    Returns
    -------
    ndarray of shape (n_times,)
        NaN, with a warning, where there are no cases, no controls or no follow-up, or where the
        risks are all alike.

    Examples
    --------
    >>> from skcr.datasets import make_competing_risks
    >>> from skcr.metrics import calibration_slope
    >>> X, y, truth = make_competing_risks(5000, random_state=0, return_truth=True)
    >>> calibration_slope(y, truth.cumulative_incidence(2 * X, [1]), [1]).round(1).tolist()
    [0.5]
    """
    truth = read_truth("calibration_slope", y, cause, sample_weight, censoring, life_table)
    at = truth.times(times)
    risk = truth.read(incidence, "incidence", at, probability=True)
    truth.review(risk, at)
    return slopes(truth, risk, at)
