"""Net benefit: is it better to treat by a model than to treat all, or none?"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import check_thresholds_followed
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_finite,
    as_horizon,
    as_list,
    refuse_rows,
    reviewed,
)
from skcr.inference import about
from skcr.metrics._reading import read_truth
from skcr.metrics._snapshot import Snapshot
from skcr.metrics._truth import Truth
from skcr.outcomes import LifeTable


def _treated(now: Snapshot, rows: np.ndarray) -> tuple[float, float]:
    """Give the share of the subjects that `rows` are, and their observed risk."""
    return (now.share[rows].sum(), now.risk_within(rows)) if len(rows) else (0.0, 0.0)


def _is_single(values: np.ndarray) -> np.ndarray:
    """Mark what has been through single precision; 0.5 and the like may not have."""
    with np.errstate(under="ignore"):
        return (values.astype(np.float32) == values) & (values.astype(np.float16) != values)


def _cuts(risk: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Raise the thresholds by round-off, so that a risk which equals one is never above it."""
    single = _is_single(thresholds) | _is_single(risk).any()
    return thresholds + np.minimum(np.where(single, 2.4e-7, 1e-13), 1e-4 * thresholds)


def benefits(
    truth: Truth, risk: np.ndarray, horizon: float, thresholds: np.ndarray, quiet: bool = False
) -> np.ndarray:
    """Give the net benefit of checked (n,) predictions and of treating all, (2, thresholds).

    At threshold q it is P(risk > q) (F - (1 - F) q / (1 - q)), where F is the observed risk of
    those above q (Vickers et al., 2008).
    """
    truth.review(risk, horizon)
    if (now := truth.snapshot(horizon)) is None:
        return np.full((2, len(thresholds)), np.nan)
    order = np.argsort(truth.outcome.time)
    risk = risk[order]
    share, observed = np.transpose(
        [_treated(now, order[risk > q]) for q in _cuts(risk, thresholds)]
    )
    if not quiet:
        check_thresholds_followed(thresholds[np.isnan(observed)], horizon)
    gains = [share * observed - share * thresholds, now.observed - thresholds]
    return np.array(gains) / (1 - thresholds)


def read_thresholds(thresholds: ArrayLike | None) -> np.ndarray:
    """Read one threshold of risk or several."""
    values = as_finite(as_list(thresholds), "threshold")
    if not len(values):
        raise ValueError("thresholds is empty. Give at least one.")
    cure = "Give risks from 0 to below 1, such as 0.2 for 20%."
    refuse_rows((values < 0) | (values >= 1), "threshold is outside [0, 1)", cure, values)
    return values


@reviewed
def net_benefit(
    y: OutcomeLike,
    risk: ArrayLike,
    horizon: float,
    thresholds: ArrayLike | None = None,
    *,
    cause: Label = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike = None,
    life_table: LifeTable | None = None,
) -> pd.DataFrame:
    """Compute the net benefit of treating those whose risk is above each threshold.

    It is the share of subjects who are treated and have the cause, less the share who are treated
    needlessly times the threshold's odds. Treating nobody has net benefit 0. A risk that equals
    a threshold but for round-off, also that of single precision, is not above it.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    risk : array-like of shape (n_samples,)
        The predicted probability of `cause` by `horizon`.
    horizon : float
        The time that the predictions are for.
    thresholds : array-like of shape (n_thresholds,), default=None
        The risks at which treatment becomes worth its harm. None is 0.01, 0.02, ..., 0.99, for as
        long as somebody above the threshold is followed to `horizon`, or nobody is above it.
    cause, sample_weight, censoring : default=None
        As in `brier_score`.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.

    Returns
    -------
    DataFrame of shape (n_thresholds, 3)
        Columns `threshold`, `model` and `treat_all`.

    Examples
    --------
    >>> from skcr import make_y
    >>> from skcr.metrics import net_benefit
    >>> y = make_y([1, 2, 3, 4], [1, 2, 1, 0])
    >>> net_benefit(y, [0.9, 0.1, 0.5, 0.3], 3, [0.2]).round(4).to_numpy().tolist()
    [[0.2, 0.4375, 0.375]]
    """
    truth = read_truth("net_benefit", y, cause, sample_weight, censoring, life_table)
    predicted = truth.read(risk, "risk", None, probability=True)[:, 0]
    at = np.arange(1, 100) / 100 if thresholds is None else read_thresholds(thresholds)
    model, treat_all = benefits(truth, predicted, as_horizon(horizon), at, thresholds is None)
    table = pd.DataFrame({"threshold": at, "model": model, "treat_all": treat_all})
    if thresholds is None and not np.isnan(model[0]):
        table = table[~np.isnan(np.cumsum(model))]
    return about(table, truth.cause)
