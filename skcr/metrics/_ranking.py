"""How well predicted risks rank subjects: AUC and concordance."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcr._input import as_horizon, as_query_times, warn
from skcr._numerics.core import prepend
from skcr._numerics.curves import weight_below, weighted_auc
from skcr.metrics._truth import Horizons, Truth


def _undefined(metric: str, truth: Truth, time: float, has_cases: bool) -> float:
    lack = "no controls to compare with" if has_cases else "no cases (events)"
    warn(
        f"The {metric} is undefined (NaN) at time {time:g}: y has {lack} of cause "
        f"{truth.cause!r} by then. Choose another horizon, or use larger folds."
    )
    return np.nan


def auc(truth: Truth, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Score checked (n, T) predictions.

    It is the sum of W_i W_j [risk_i > risk_j] over cases i and controls j, as a share of the sum
    of W_i W_j, with the weights W of `Truth`. Ties count half.
    """
    at, scores = truth.horizons(times), np.full(len(times), np.nan)
    for k in np.flatnonzero(at.defined):
        one = Horizons(*(field[k : k + 1] for field in at))
        (case,), (weight,) = truth.weights(one, slice(None))
        cases = weight * case
        controls = weight - cases
        if cases.any() and controls.any():
            scores[k] = weighted_auc(np.ascontiguousarray(risk[:, k]), cases, controls)
        else:
            scores[k] = _undefined("AUC", truth, times[k], cases.any())
    return scores


def concordance(truth: Truth, risk: np.ndarray, horizon: float) -> float:
    """Score checked (n,) predictions (Wolbers et al., 2014).

    It is the AUC's ratio of sums, with each case compared at its own event time T: against those
    event-free after T, with weight 1 / G(T), and those with a competing event by T.
    """
    table, whole = truth.table, truth.horizons(np.array([horizon]))
    if not whole.defined[0]:
        return np.nan
    # By time, with events first: whoever has left at a case's time is then a prefix.
    key = 2 * table.position + ~truth.is_event
    order = np.argsort(key)
    cases = order[(truth.is_case & (table.position < whole.reached[0]))[order]]
    if not len(cases):
        return _undefined("concordance", truth, horizon, False)
    at = truth.horizons(table.times[table.position[cases]])
    stop = np.searchsorted(key[order], at.reached + at.free_from)
    rank = np.unique(risk, return_inverse=True)[1]

    weights = np.column_stack([truth.weight, truth.event_weight * ~truth.is_case])[order]
    left_below, competing_below = weight_below(rank[order], weights, stop, rank[cases]).T
    left, competing = prepend(0.0, np.cumsum(weights, axis=0))[stop].T
    if table.entry is None:
        by_rank = np.bincount(rank, truth.weight)
        entered_below = (np.cumsum(by_rank) - by_rank / 2)[rank[cases]]
        entered = weights[:, 0].sum()
    else:
        order = np.argsort(table.entry)
        stop = np.searchsorted(table.entry[order], at.entered_by, side="right")
        weights = truth.weight[order, None]
        entered_below = weight_below(rank[order], weights, stop, rank[cases])[:, 0]
        entered = prepend(0.0, np.cumsum(weights))[stop]
    pairs = truth.event_weight[cases] @ (at.share * (entered - left) + competing)
    if pairs <= 0:
        return _undefined("concordance", truth, horizon, True)
    agreeing = at.share * (entered_below - left_below) + competing_below
    return float(np.clip(truth.event_weight[cases] @ agreeing / pairs, 0, 1))


def time_dependent_auc(
    y: Any,
    incidence: ArrayLike,
    times: ArrayLike,
    *,
    cause: Any = None,
    sample_weight: ArrayLike | None = None,
) -> np.ndarray:
    """Compute the chance that a case has a higher predicted risk than a control.

    Cases have had `cause` by the time. Controls are all others, including those with
    a competing event. Tied predictions count half.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`.
    incidence : array-like of shape (n_samples, n_times)
        Predicted risks, or any scores that rise with the risk.
    times : array-like of shape (n_times,)
        The times, in any order.
    cause : label, default=None
        None is the first cause.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows.

    Returns
    -------
    ndarray of shape (n_times,)
        NaN, with a warning, where there are no cases, no controls or no follow-up.
    """
    truth = Truth(y, cause, sample_weight, "time_dependent_auc")
    at = as_query_times(times, "times")
    return auc(truth, truth.read(incidence, "incidence", len(at), probability=False), at)


def concordance_index(
    y: Any,
    risk: ArrayLike,
    horizon: float,
    *,
    cause: Any = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Compute Wolbers' concordance, weighted for censoring.

    Each subject with `cause` by `horizon` is compared with those still event-free
    after that event, and those who had a competing event no later than it.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`.
    risk : array-like of shape (n_samples,)
        Predicted risks, or any scores that rise with the risk. Ties count half.
    horizon : float
        Events after this time are not counted as cases.
    cause : label, default=None
        None is the first cause.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows.

    Returns
    -------
    float
        NaN, with a warning, where there are no pairs or no follow-up.
    """
    truth = Truth(y, cause, sample_weight, "concordance_index")
    scores = truth.read(risk, "risk", 1, probability=False)[:, 0]
    return concordance(truth, scores, as_horizon(horizon))
