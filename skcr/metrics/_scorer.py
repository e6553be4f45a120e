"""Scorers for scikit-learn's cross-validation and searches."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from skcr._checks import check_entered, check_scored_cause, without
from skcr._input import (
    Columns,
    Label,
    OutcomeLike,
    TableLike,
    as_horizon,
    check_aligned,
    check_number,
    check_option,
    is_frame,
    reviewed,
)
from skcr._pipelines import final_step, uses_landmarks
from skcr.metrics._at_landmarks import mean_over_landmarks
from skcr.metrics._benefit import benefits, read_thresholds
from skcr.metrics._brier import SCORE_POINTS, brier, ipa, time_average
from skcr.metrics._censoring import censoring_columns
from skcr.metrics._ranking import auc, concordance
from skcr.metrics._reading import read_truth
from skcr.metrics._risk_model import RiskModel
from skcr.metrics._slope import slopes
from skcr.metrics._smooth import calibration_gaps, make_smoother, mean_gap
from skcr.metrics._truth import check_risks
from skcr.outcomes import LifeTable, outcome_kind

METRICS = (
    "neg_brier",
    "neg_integrated_brier",
    "ipa",
    "auc",
    "concordance",
    "neg_ici",
    "net_benefit",
    "calibration_slope",
)


@reviewed
def score_model(
    metric: str,
    model: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    sample_weight: ArrayLike | None,
    cause: Label = None,
    horizon: float | None = None,
    censoring: Columns | None = None,
    threshold: float | None = None,
    life_table: LifeTable | None = None,
) -> float:
    """Score a fitted model, by default at its own cause and horizon."""
    if uses_landmarks(final_step(model)):
        asked = cause, horizon, censoring, threshold, life_table
        return mean_over_landmarks(
            lambda at, rows, after, weight: score_model(metric, at, rows, after, weight, *asked),
            model,
            X,
            y,
            sample_weight,
        )
    check_aligned(X=X, y=y)
    risks = RiskModel(model, X, cause, horizon)
    user, table = f"The metric {metric!r}", censoring_columns(X, censoring)
    life_table = risks.life_table if life_table is None else life_table
    given = y, risks.cause, sample_weight, table, life_table
    truth = read_truth(user, *given, trusted=bool(risks.members))
    wanted, at = truth.cause, np.array([risks.horizon])
    if cause is None and risks.members:
        check_scored_cause(risks.members[0], next(iter(truth.outcome.causes), wanted), wanted)
    rows = np.arange(truth.n_rows) if truth.rows is None else truth.rows

    def predict(times: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        return risks.predict(times, rows[part], truth.n_rows)

    if truth.has_pieces:
        every = risks.predict(at, np.arange(truth.n_rows), truth.n_rows)
        truth.review_pieces(every.round(10), "The predicted risk")
    risk = predict(at)
    if metric != "net_benefit" and np.isfinite(risk).all():
        truth.review(risk, at)
    if metric == "neg_integrated_brier":
        grid = np.linspace(0, at[0], SCORE_POINTS)
        # Before the first entry there is nobody to score either.
        with without(check_entered):
            scores = brier(truth, lambda part: predict(grid, part), grid, averaged=True)
        return -time_average(scores, grid)
    if not risks.has_curves:
        check_risks(risk, "The prediction", probability=metric not in ("auc", "concordance"))
    if metric == "auc":
        return float(auc(truth, risk, at)[0])
    if metric == "concordance":
        return concordance(truth, risk[:, 0], at[0])
    if metric == "net_benefit":
        return float(benefits(truth, risk[:, 0], at[0], read_thresholds(threshold))[0, 0])
    if metric == "calibration_slope":
        return float(slopes(truth, risk, at)[0])
    if metric == "neg_ici":
        now, smoother = truth.snapshot(at[0]), make_smoother(truth, risk[:, 0])
        return -mean_gap(*calibration_gaps(now, smoother)) if now else np.nan
    return float(
        ipa(truth, risk, at)[0] if metric == "ipa" else -brier(truth, risk.__getitem__, at)[0]
    )


class IncidenceScorer:
    """What `incidence_scorer` returns: a class, so that routing can give it weights."""

    # Scorers that were saved without these have the defaults.
    censoring: Columns | None = None
    threshold: float | None = None
    life_table: LifeTable | None = None

    def __init__(
        self,
        metric: str,
        cause: Label,
        horizon: float | None,
        censoring: Columns | None = None,
        threshold: float | None = None,
        life_table: LifeTable | None = None,
    ) -> None:
        self.censoring, self.threshold, self.life_table = censoring, threshold, life_table
        self.metric, self.cause, self.horizon = metric, cause, horizon
        self._weight_request: bool | str | None = True

    def __call__(
        self,
        estimator: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        question = self.cause, self.horizon, self.censoring, self.threshold, self.life_table
        return score_model(self.metric, estimator, X, y, sample_weight, *question)

    def __repr__(self) -> str:
        extras = [name for name in ("censoring", "threshold") if getattr(self, name) is not None]
        shown = (f"{name}={getattr(self, name)!r}" for name in ("cause", "horizon", *extras))
        return f"incidence_scorer({self.metric!r}, {', '.join(shown)})"

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether, or under which name, routing passes weights. The default is True."""
        self._weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Tell scikit-learn that this scorer takes `sample_weight`."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # Searches ask this of each scorer when routing is off.
        return True


def incidence_scorer(
    metric: str,
    *,
    cause: Label = None,
    horizon: float | None = None,
    censoring: Columns | None = None,
    threshold: float | None = None,
    life_table: LifeTable | None = None,
) -> IncidenceScorer:
    """Make a scorer for `scoring=`. Higher is better, except for the calibration slope.

    Parameters
    ----------
    metric : str
        "neg_brier", "ipa", "auc", "concordance", "neg_ici" or "net_benefit", at the horizon; or
        "neg_integrated_brier", which averages over [0, horizon]. "calibration_slope", at the
        horizon, is best at 1: report it, but let a search choose by another.
    cause : label, default=None
        None is the estimator's cause.
    horizon : float, default=None
        None is the estimator's `horizon_`. Fix it here or there, so that folds agree.
    censoring : str, int or list of them, default=None
        The columns of X, as the pipeline gets it, that censoring and visits depend on;
        "auto" is all.
    threshold : float, default=None
        For "net_benefit", the risk above which a subject is treated.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`. None is the estimator's.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y, sample_weight=None)``. It reaches through pipelines
        and searches, and requests `sample_weight` under metadata routing. It also scores any
        other model whose `predict` is the risk by `horizon`, such as a `VotingRegressor`.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skcr import FineGrayRegressor
    >>> from skcr.datasets import make_competing_risks
    >>> from skcr.metrics import incidence_scorer
    >>> X, y = make_competing_risks(500, random_state=0)
    >>> auc = incidence_scorer("auc", horizon=1.0)
    >>> bool(cross_val_score(FineGrayRegressor(), X, y, scoring=auc).mean() > 0.6)
    True
    """
    check_option("metric", metric, METRICS)
    if horizon is not None:
        as_horizon(horizon)
    if (metric == "net_benefit") != (threshold is not None):
        raise ValueError(
            'Give `threshold=`, such as 0.2, for "net_benefit" and for no other metric.'
        )
    if threshold is not None:
        check_number("threshold", threshold, 0, 0.999)
    if censoring is not None and (is_frame(censoring) or np.ndim(censoring) > 1):
        raise ValueError(
            "A scorer's `censoring` names columns of X, since each fold has its own rows."
        )
    outcome_kind(life_table)
    return IncidenceScorer(metric, cause, horizon, censoring, threshold, life_table)
