"""Any of the other estimators, updated for a new place or time."""

from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_entered,
    check_followed,
    check_last_knot,
    check_model_fixed,
    check_one_slope,
    check_total,
    own_cause,
    without,
)
from skcr._design import Rows
from skcr._input import (
    Columns,
    Folds,
    Label,
    OutcomeLike,
    TableLike,
    as_horizon,
    check_aligned,
    label_array,
)
from skcr._numerics.core import critical_value
from skcr._numerics.gee import Recalibration
from skcr._pipelines import (
    analysis_of,
    final_step,
    is_frozen,
    unwrap,
)
from skcr._resampling import ESTIMATE_COLUMNS, Units
from skcr._sample import Sample, Span
from skcr._solvers import HeldOut, fit_recalibration
from skcr.estimators._base import IncidenceEstimator
from skcr.inference import about
from skcr.metrics import censoring_columns, read_truth
from skcr.outcomes import LifeTable, first_events


class RecalibratedRegressor(IncidenceEstimator):
    """Update a model's risks of one cause for new data: their baseline, or that and their slope.

    On the scale of log(-log(1 - risk)), the risks get a shift at each of a few times, and the
    slope that suits the horizon. Between those times each row's curve keeps its own shape, so a
    model that is calibrated already stays as it is, proportional or not.

    The result is a model of one cause, even if `estimator` has all: the other causes' risks are not
    updated, and would not add up with the new ones.

    Parameters
    ----------
    estimator : estimator
        Any estimator of skcr, or a pipeline or search that ends in one. A fitted one inside
        scikit-learn's `FrozenEstimator` is used as it is, and must not have seen the new rows. Any
        other is cloned and fitted to all rows, and recalibrated on out-of-fold predictions.
    slope : bool, default=True
        Whether to mend risks that are too extreme or too timid, or only to update the baseline.
    cv : int, splitter or iterable, default=None
        The folds of an estimator that is not frozen, as in `cross_val_predict_incidence`.
    knots : array-like of shape (n_knots,), default=None
        The times that get a shift. None takes the horizon, up to 12 quantiles of the event times,
        and about the last time that is well followed. The slope comes from the knot nearest the
        horizon.
    censoring : str, int, list of them or "auto", default=None
        The columns of X that the end of follow-up, or the visits, depend on; "auto" is all.
    cause, horizon : default=None
        What `predict` and `score` are about. None is the estimator's own.
    n_jobs : int, default=None
        The number of joblib workers for the folds.

    Attributes
    ----------
    estimator_ : estimator
        A copy of the frozen model, or the fit to all rows.
    knots_, shift_ : ndarray of shape (n_knots,)
        The times, and at each the log of the factor on the cumulative hazard, -log(1 - risk), of a
        typical row. A shift above 0 says that the model's risks were too low.
    typical_risk_ : ndarray of shape (n_knots,)
        The model's risk for that row, which is the mean one on the scale of the slope.
    slope_ : float
        Below 1 if the model's risks were too extreme.
    times_ : ndarray of shape (n_times,)
        The knots, and the estimator's own times up to the last of them.
    causes_, cause_, horizon_
        The causes of y, and the cause and the horizon in use.

    Examples
    --------
    >>> from sklearn.frozen import FrozenEstimator
    >>> from skcr import FineGrayRegressor, RecalibratedRegressor
    >>> from skcr.datasets import make_competing_risks
    >>> model = FineGrayRegressor().fit(*make_competing_risks(9000, 1, coef=[1], random_state=0))
    >>> X, y = make_competing_risks(9000, 1, coef=[0.5], random_state=1)
    >>> round(RecalibratedRegressor(FrozenEstimator(model)).fit(X, y).slope_, 1)
    0.5
    """

    _models_all_causes = False
    _fit: Recalibration

    def __init__(
        self,
        estimator: BaseEstimator,
        slope: bool = True,
        cv: Folds = None,
        *,
        knots: ArrayLike | None = None,
        censoring: Columns | None = None,
        cause: Label = None,
        horizon: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.slope = slope
        self.cv = cv
        self.knots = knots
        self.censoring = censoring
        self.cause = cause
        self.horizon = horizon
        self.n_jobs = n_jobs

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Set the model's risks for these rows against what happened to them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, as the estimator takes them.
        y : structured array or DataFrame of shape (n_samples,)
            Exact times or intervals, with any delayed entry; or a relative outcome, for an
            estimator with a life table. A frozen model may have been fitted to another kind.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights. An estimator that is not frozen gets them too.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent. The limits allow for them, and folds keep them whole.

        Returns
        -------
        self
        """
        self.__dict__.pop("times_", None)
        if not isinstance(self.slope, bool | np.bool_):
            raise ValueError(f"slope must be True or False; received {self.slope!r}.")
        self._read_rows(X)
        check_aligned(X=X, y=y, sample_weight=sample_weight, cluster=cluster)
        first_events(
            y,
            type(self).__name__,
            "Fit IllnessDeathRegressor to the new data, with the model's log(-log(1 - risk)) as "
            "its one column.",
        )
        held = HeldOut.of(self, X, y, sample_weight, cluster)
        final = final_step(held.model)
        cause = own_cause(final) if self.cause is None else self.cause
        given = y, cause, sample_weight, censoring_columns(X, self.censoring)
        table = getattr(analysis_of(final), "life_table", None)
        truth = read_truth(type(self).__name__, *given, table, trusted=True)
        outcome = truth.outcome.observed()
        if truth.cause not in outcome.causes and table is None:
            raise ValueError(
                f"y has no events of cause {cause!r}. Code its causes as they were for the model, "
                "or name another with `cause=`."
            )
        horizon = final.horizon_
        if self.horizon is not None:
            horizon = as_horizon(self.horizon, outcome.days_per_unit)
        units = Units.of(truth.read_clusters(cluster), truth.weight)
        asked = self.knots, bool(self.slope), units, horizon, held.end()
        self._fit = fit = fit_recalibration(truth, partial(held.risks, cause=cause), *asked)

        self.estimator_ = held.model
        self.cause_, self.horizon_, self._days_per_unit = cause, horizon, outcome.days_per_unit
        self.causes_ = label_array(outcome.causes if table is None else final.causes_.tolist())
        self._span = Span.of(Sample.of(outcome, truth.weight))
        self.knots_, self.shift_, self.slope_ = fit.knots.copy(), fit.shift.copy(), fit.slope
        self.typical_risk_, self.times_ = fit.typical_risk, fit.times_among(final.times_)
        return self

    @property
    def life_table(self) -> LifeTable | None:
        """The estimator's life table, if it has one."""
        final = final_step(self.estimator, fitted=is_frozen(self.estimator))
        return getattr(final, "life_table", None)

    @property
    def has_curve_limits_(self) -> bool:
        """Whether `predict_interval` can give limits, as it always can."""
        return True

    @property
    def n_features_in_(self) -> int:
        """The number of columns that the estimator was fitted to."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """Their names, if they had any."""
        return self.estimator_.feature_names_in_

    def _read_rows(self, X: TableLike) -> Rows:
        if X is None:
            raise ValueError(
                "RecalibratedRegressor needs X. For curves without it, use AalenJohansenCIF."
            )
        return Rows(X)

    def _position(self, cause: Label = None) -> int:
        if cause != self.cause_ and cause in self.causes_.tolist():
            raise ValueError(
                f"Only cause {self.cause_!r} was recalibrated. Fit another with `cause={cause!r}`; "
                "each is then updated alone, and their risks may add to more than 1. For risks "
                "that add up, fit CauseSpecificCoxRegressor to the new data, with the model's "
                "log(-log(1 - risk)) of each cause as its columns."
            )
        return super()._position(cause)

    def _review_query(self, group: np.ndarray | None, times: np.ndarray) -> None:
        check_last_knot(self.knots_[-1], times)
        check_one_slope(self._fit, times)
        if self._span is not None:
            check_entered(self._span, times)

    def _risks(self, rows: Rows, times: np.ndarray) -> np.ndarray:
        """Give the model's own risks, for all that the new ones at `times` depend on."""
        final, X = unwrap(self.estimator_, rows.X)
        if any(getattr(final, name, None) is not None for name in ("strata_", "groups_")):
            # The follow-up of a group that `fit` did not see may be too short.
            latest = np.minimum(times.max(), self.knots_[-1:])
            final.predict_cumulative_incidence(X, latest, cause=self.cause_)
        # `fit` has judged the knots, and all that is after the last has its own warning.
        with without(check_followed, check_entered, check_last_knot, check_total):
            return final.predict_cumulative_incidence(X, self._fit.needs(times), cause=self.cause_)

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        return self._fit.curves(self._risks(rows, times), times)

    def _read_query(
        self, X: TableLike, times: ArrayLike | None, copies: float = 2.2
    ) -> tuple[Rows, np.ndarray]:
        return super()._read_query(X, times, copies + 6)

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of the curves, which take the estimator as fixed.

        They allow for the noise of the shifts and the slope alone. So they are limits of the risk,
        in the new population, among all to whom the model gives this curve; not of the risk at
        these very covariates. Between knots they take the model's shape of the curve to be right.
        For an estimator that is not frozen they are too narrow, and warn.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
        """
        rows, at = self._read_query(X, times, 7)
        self._position(cause)
        check_model_fixed(not is_frozen(self.estimator))
        lower, upper = self._fit.limits(
            self._risks(rows, at), at, critical_value(level, self._fit.df)
        )
        return lower, upper

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the shifts and the slope. Their errors take the model's predictions as fixed.

        For an estimator that is not frozen they are therefore too narrow, and warn.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame of shape (n_knots + slope, 5)
            Indexed by `term`, with the columns `estimate`, `std_error`, `lower`, `upper` and
            `p_value`. The tests are of no change: a shift of 0, and a slope of 1.
        """
        check_is_fitted(self)
        check_model_fixed(not is_frozen(self.estimator))
        fit, names = self._fit, [f"shift (t={time:g})" for time in self.knots_]
        errors, units = np.sqrt(fit.covariance.diagonal()), Units(None, 0, fit.df)
        rows = [units.row(shift, error, level, 0) for shift, error in zip(fit.shift, errors)]
        if errors[-1] > 0:
            names, rows = [*names, "slope"], [*rows, units.row(fit.slope, errors[-1], level, 1)]
        table = pd.DataFrame(rows, pd.Index(names, name="term"), ESTIMATE_COLUMNS)
        return about(table, self.cause_)

    def __sklearn_tags__(self) -> Tags:
        tags, own = super().__sklearn_tags__(), get_tags(self.estimator).input_tags
        tags.input_tags.allow_nan, tags.input_tags.sparse = own.allow_nan, own.sparse
        return tags
