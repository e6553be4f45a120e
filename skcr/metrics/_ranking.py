"""How well predicted risks rank subjects: AUC and concordance."""

import numpy as np
from numpy.typing import ArrayLike

from skcr._checks import check_cases_ordered, check_pairs
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_horizon,
    collect_notes,
    reviewed,
)
from skcr._numerics.core import prepend, rank_values
from skcr._numerics.curves import (
    growing_weight_below,
    stepwise_concordance,
    weight_below,
    weighted_auc,
)
from skcr.metrics._pseudo import PseudoTruth
from skcr.metrics._reading import read_truth
from skcr.metrics._truth import Truth
from skcr.metrics._weighted import Horizons, WeightedTruth
from skcr.outcomes import LifeTable


def auc(truth: Truth, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Score checked (n, T) predictions.

    It is the sum of W_i W_j [risk_i > risk_j] over cases i and controls j, as a share of the sum
    of W_i W_j, with the weights W of the `truth`. Ties count half.
    """
    scores = np.full(len(times), np.nan)
    for k, now in truth.snapshots(times):
        cases, own = now.weight * now.ranked, np.ascontiguousarray(risk[:, k])
        scores[k] = (
            np.clip(weighted_auc(own, cases, now.weight - cases), 0, 1)
            if now.mixed
            else now.undefined("AUC")
        )
    return scores


def pseudo_concordance(
    truth: PseudoTruth, risk: np.ndarray, horizon: float
) -> tuple[float, np.ndarray]:
    """Give the concordance, and the influences on it, from pseudo-values at 40 times.

    A case is compared with all who have not had the cause by then, so one cause's values suffice.
    """
    times = truth.path(horizon, 40)
    values, share = truth.ranked(times), truth.share
    value, influence = stepwise_concordance(risk, values, share)
    known = np.append(truth.values.determined(times[:-1]), True)
    check_cases_ordered((values @ share)[known], value, float(np.linalg.norm(influence)))
    return float(np.clip(value, 0, 1)), influence


def concordance(truth: Truth, risk: np.ndarray, horizon: float) -> float:
    """Score checked (n,) predictions (Wolbers et al., 2014).

    It is the AUC's ratio of sums, with each case compared at its own event time T: against those
    event-free after T, with weight 1 / G(T), and those with a competing event by T.
    """
    if isinstance(truth, PseudoTruth):
        if (now := truth.snapshot(horizon)) is None:
            return np.nan
        mixed = now.mixed or now.observed > 0.5
        return (
            pseudo_concordance(truth, risk, horizon)[0] if mixed else now.undefined("concordance")
        )
    assert isinstance(truth, WeightedTruth)
    table, whole = truth.table, truth.horizons(np.array([horizon]))
    if not whole.defined[0]:
        return np.nan
    # By time, with events first: whoever has left at a case's time is then a prefix.
    key = 2 * table.position + ~truth.is_event
    order = np.argsort(key, kind="stable" if (np.diff(table.position) >= 0).all() else None)
    cases = order[(truth.is_case & (table.position < whole.reached[0]))[order]]
    if not len(cases):
        check_pairs("concordance", truth.cause, horizon, cases=False, controls=True)
        return np.nan
    with collect_notes():
        at = truth.horizons(table.times[table.position[cases]])
    stop = np.searchsorted(key[order], at.reached + at.free_from)
    rank = rank_values(risk)[1]

    weights = np.column_stack([truth.weight[order], (truth.event_weight * ~truth.is_case)[order]])
    left_below, competing_below = weight_below(rank[order], weights, stop, rank[cases]).T
    left, competing = prepend(0.0, np.cumsum(weights, axis=0))[stop].T
    if (model := truth.censoring) is not None:
        rows = rank[order], weights[:, 0] / table.at_risk[0], model.rate[order]
        free = growing_weight_below(*rows, stop, rank[cases], model.hazard[at.free_from])
    else:
        free = at.share * (_entered(truth, at, rank, cases) - [left_below, left])
    agreeing, pairs = (free + np.array([competing_below, competing])) @ truth.event_weight[cases]
    if check_pairs("concordance", truth.cause, horizon, cases=True, controls=pairs > 0):
        return np.nan
    return float(np.clip(agreeing / pairs, 0, 1))


def _entered(truth: WeightedTruth, at: Horizons, rank: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """Sum the weight that has entered by each case's time, of lower rank and in all; (2, cases)."""
    if (entry := truth.table.entry) is None:
        by_rank = np.bincount(rank, truth.weight)
        below = (np.cumsum(by_rank) - by_rank / 2)[rank[cases]]
        return np.array([below, np.full(len(cases), by_rank.sum())])
    order = np.argsort(entry)
    stop, weights = np.searchsorted(entry[order], at.entered_by, "right"), truth.weight[order, None]
    below = weight_below(rank[order], weights, stop, rank[cases])[:, 0]
    return np.array([below, prepend(0.0, np.cumsum(weights))[stop]])


@reviewed
def time_dependent_auc(
    y: OutcomeLike,
    incidence: ArrayLike,
    times: ArrayLike,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> np.ndarray:
    """Compute the chance that a case has a higher predicted risk than a control.

    Cases have had `cause` by the time. Controls are all others, including those with
    a competing event. Tied predictions count half.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    incidence : array-like of shape (n_samples, n_times)
        Predicted risks, or any scores that rise with the risk.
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
    """
    truth = read_truth("time_dependent_auc", y, cause, sample_weight, censoring, life_table)
    at = truth.times(times)
    scores = truth.read(incidence, "incidence", at, probability=False)
    truth.review(scores, at)
    return auc(truth, scores, at)


@reviewed
def concordance_index(
    y: OutcomeLike,
    risk: ArrayLike,
    horizon: float,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> float:
    """Compute Wolbers' concordance, weighted for censoring.

    Each subject with `cause` by `horizon` is compared with those still event-free
    after that event, and those who had a competing event no later than it.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    risk : array-like of shape (n_samples,)
        Predicted risks, or any scores that rise with the risk. Ties count half.
    horizon : float
        Events after this time are not counted as cases.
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
        NaN, with a warning, where there are no pairs or no follow-up.
    """
    truth = read_truth(
        "concordance_index", y, cause, sample_weight, censoring, life_table, by_time=True
    )
    scores = truth.read(risk, "risk", None, probability=False)[:, 0]
    truth.review(scores, as_horizon(horizon))
    return concordance(truth, scores, as_horizon(horizon))
