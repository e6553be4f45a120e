"""The Brier score for competing risks, weighted for censoring."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skcr._input import Label, OutcomeLike, TableLike, refuse_rows, reviewed
from skcr._numerics.core import blocks
from skcr.metrics._reading import read_truth
from skcr.metrics._truth import Truth
from skcr.outcomes import LifeTable

# The number of equally spaced times over which a model's score is averaged.
SCORE_POINTS = 100


def squared_error(case: np.ndarray, risk: np.ndarray | float) -> np.ndarray:
    """Give (case - risk)^2; for a pseudo-value, less its own noise, which leaves it linear."""
    return (case - risk) ** 2 if case.dtype == bool else case * (1 - 2 * risk) + risk * risk


def brier(
    truth: Truth, predict: Callable[[slice], np.ndarray], times: np.ndarray, averaged: bool = False
) -> np.ndarray:
    """Score, block by block, the (rows, T) predictions r that `predict` gives.

    The score is the sum over subjects of W `squared_error`, with the weights W of the `truth`.
    """
    (defined, masses), total = truth.masses(times, averaged), np.zeros(len(times))
    # Models predict best in large batches, and the errors add up best in small ones.
    for batch in blocks(len(truth.outcome), len(times), cells=2**23):
        predicted = predict(batch)
        for rows in blocks(len(predicted), len(times)):
            case, weight = masses(slice(batch.start + rows.start, batch.start + rows.stop))
            total += np.einsum("ti,ti->t", weight, squared_error(case, predicted[rows].T))
    return np.where(defined, np.maximum(total, 0), np.nan)


def ipa(truth: Truth, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Score checked (n, T) predictions: 1 - Brier / (the Brier score of the observed risk)."""
    scores = np.full(len(times), np.nan)
    for k, now in truth.snapshots(times):
        if now.mixed:
            own, null = (
                now.weight @ squared_error(now.case, r) for r in (risk[:, k], now.observed)
            )
            scores[k] = min(1 - own / null, 1)
        else:
            now.undefined("IPA")
    return scores


def time_average(values: np.ndarray, times: np.ndarray) -> float:
    """Average over the range of `times` by the trapezoid rule."""
    order = np.argsort(times)
    values, widths = values[order], np.diff(times[order])
    if not widths.any():
        return float(values[0])
    return float(widths @ (values[1:] + values[:-1]) / 2 / widths.sum())


@reviewed
def brier_score(
    y: OutcomeLike,
    incidence: ArrayLike,
    times: ArrayLike,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> np.ndarray:
    """Compute the mean squared error of predicted risks at each time. Lower is better.

    Censoring is estimated from `y` itself.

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
        NaN, with a warning, at times past the end of follow-up.

    Examples
    --------
    >>> from skcr import make_y
    >>> from skcr.metrics import brier_score
    >>> y = make_y([1, 2, 3, 4], [1, 2, 1, 0])
    >>> brier_score(y, [0.9, 0.1, 0.5, 0.3], [3]).round(3).tolist()
    [0.09]
    """
    truth = read_truth("brier_score", y, cause, sample_weight, censoring, life_table)
    at = truth.times(times)
    predicted = truth.read(incidence, "incidence", at, probability=True)
    truth.review(predicted, at)
    return brier(truth, predicted.__getitem__, at)


@reviewed
def integrated_brier_score(
    y: OutcomeLike,
    incidence: ArrayLike,
    times: ArrayLike,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> float:
    """Average the Brier score from the first to the last of `times`, by trapezoids.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    incidence : array-like of shape (n_samples, n_times)
        The predicted probability of `cause` by each time.
    times : array-like of shape (n_times,)
        Two or more distinct times, in any order.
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
    float
        NaN, with a warning, if a time is past the end of follow-up.
    """
    truth = read_truth("integrated_brier_score", y, cause, sample_weight, censoring, life_table)
    at = truth.times(times)
    refuse_rows(np.isinf(at), "times is infinite", "Give finite times.")
    if at.min() == at.max():
        raise ValueError(
            f"times must span a range; received only {at[0]:g}. Give two or more "
            "times, or use brier_score."
        )
    predicted = truth.read(incidence, "incidence", at, probability=True)
    truth.review(predicted, at)
    return time_average(brier(truth, predicted.__getitem__, at, averaged=True), at)


@reviewed
def ipa_score(
    y: OutcomeLike,
    incidence: ArrayLike,
    times: ArrayLike,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> np.ndarray:
    """Compute the index of prediction accuracy, or scaled Brier score. Higher is better.

    It is the share of the null model's Brier score that the predictions remove: 1 is perfect,
    and below 0 is worse than giving everybody the observed risk.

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
        NaN, with a warning, where there are no cases, no controls or no follow-up.

    Examples
    --------
    >>> from skcr import make_y
    >>> from skcr.metrics import ipa_score
    >>> y = make_y([1, 2, 3, 4], [1, 2, 1, 0])
    >>> ipa_score(y, [0.9, 0.1, 0.5, 0.3], [3]).round(3).tolist()
    [0.64]
    """
    truth = read_truth("ipa_score", y, cause, sample_weight, censoring, life_table)
    at = truth.times(times)
    predicted = truth.read(incidence, "incidence", at, probability=True)
    truth.review(predicted, at)
    return ipa(truth, predicted, at)
