"""Any of the other regressors, for the risk from today on when covariates change."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_imputed_once, overlapping_windows
from skcr._design import warn_of_outcome
from skcr._input import (
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_horizon,
    as_query_times,
    check_aligned,
    check_number,
    label_array,
    reviewed,
)
from skcr._numerics.core import is_after
from skcr._pipelines import analysis_of, imputes
from skcr.estimators._stacked import (
    LandmarkPredictions,
    find_misfit,
    fit_arguments,
    inner_template,
    name_columns,
    plain_frame,
    with_landmark_terms,
)
from skcr.outcomes import LANDMARK, Stack, parse_y, read_landmarks, read_window

# What is read from the fit to the stacked rows.
_FITTED = {
    "coef_",
    "converged_",
    "covariance_",
    "estimable_",
    "factor_levels_",
    "has_curve_limits_",
    "ratio_name_",
    "standard_errors_",
    "term_names_",
}


class LandmarkRegressor(LandmarkPredictions):
    """Predict the risk within a window, from what is known of a subject at any time.

    At each landmark it takes those who are still event-free, with their covariates as known then,
    and follows them for one window. One estimator is fitted to all of these rows, with the landmark
    as a covariate and each subject as a cluster. So its risks allow for how the covariates go on to
    change, without a model of that.

    Parameters
    ----------
    estimator : estimator
        Any of skcr's regressors of exact times. Its formula gains the terms below, unless it names
        the column `landmark` itself. Trees just get that column.
    landmarks : float or array-like of shape (n_landmarks,)
        Times on the clock of y, which should span those at which risks will be wanted.
    window : float
        The longest time ahead for which they will be wanted.
    baseline_df : int, default=3
        The degrees of freedom of the natural spline in the landmark that moves the baseline.
    effect_df : int, default=1
        Those of each effect's change with the landmark: 0 is none, and 1 a straight line. Neither
        is ever more than the number of landmarks less one.
    cause : label, default=None
        The cause that `predict` and `score` are about. None is the estimator's own.
    horizon : float, default=None
        The time after a landmark that they are about. None is the estimator's own if it has one,
        and else the window.

    Attributes
    ----------
    estimator_ : estimator
        The fit to the stacked rows, whose time runs from the landmark.
    landmarks_ : ndarray of shape (n_landmarks,)
        The landmarks, in order.
    window_ : float
        The window.
    n_at_risk_ : ndarray of shape (n_landmarks,)
        The number of subjects at each landmark.
    causes_, cause_, horizon_, times_
        As `estimator_` has them; also any `coef_`, `term_names_`, `standard_errors_`,
        `covariance_` and `converged_`. The causes are those that occur within a window.

    Examples
    --------
    >>> from skcr import CauseSpecificCoxRegressor, LandmarkRegressor
    >>> from skcr.datasets import load_pbc_pieces
    >>> X, y = load_pbc_pieces(return_X_y=True)
    >>> cox = CauseSpecificCoxRegressor(formula="age + log(bilirubin)", cause="death")
    >>> model = LandmarkRegressor(cox, landmarks=range(6), window=3).fit(X, y)
    >>> model.predict_conditional_incidence(X[:2], given=[0, 0.5], windows=[3]).round(2).tolist()
    [[0.87], [0.96]]
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        landmarks: ArrayLike,
        window: float,
        *,
        baseline_df: int = 3,
        effect_df: int = 1,
        cause: Label = None,
        horizon: float | None = None,
    ) -> None:
        self.estimator = estimator
        self.landmarks = landmarks
        self.window = window
        self.baseline_df = baseline_df
        self.effect_df = effect_df
        self.cause = cause
        self.horizon = horizon

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Stack the landmarks, and fit the estimator.

        Parameters
        ----------
        X : array-like of shape (n_pieces, n_features)
            Covariates, each as it was known at the start of its piece.
        y : structured array or DataFrame of shape (n_pieces,)
            Exact times, from `split_follow_up` or `make_y`. A subject's pieces may have no gap.
        sample_weight : array-like of shape (n_pieces,), default=None
            Sampling weights, the same in all of a subject's pieces.
        cluster : array-like of shape (n_pieces,), default=None
            Subjects that are not independent, such as the loans of one borrower.

        Returns
        -------
        self
        """
        self.__dict__.pop("times_", None)
        check_number("baseline_df", self.baseline_df, 0, whole=True)
        check_number("effect_df", self.effect_df, 0, whole=True)
        landmarks, window = read_landmarks(self.landmarks), read_window(self.window)
        model = self._template(window)
        user, inner = type(self).__name__, model.estimator if imputes(model) else model
        outcome = parse_y(y, accept=("exact",), user=user, pieces=True, unknown=imputes(model))
        check_aligned(X=X, y=y, sample_weight=sample_weight, cluster=cluster)
        table = Table(self, X, reset=True)
        stack = Stack.of(outcome, landmarks, window)
        stack.refuse_empty()
        if outcome.status.any() and not stack.outcome.status.any():
            raise ValueError(
                f"There are no events within {window:g} of a landmark. Give `landmarks=` and "
                "`window=` in the unit of y."
            )
        frame = stack.frame(plain_frame(table)).reset_index(drop=True)
        used = name_columns(inner, frame)
        # The stacked times no longer look like a column that holds the end of follow-up.
        warn_of_outcome(table, used, outcome)
        params = fit_arguments(model, outcome, stack, frame, sample_weight, cluster)
        if not with_landmark_terms(inner, frame, landmarks, self.baseline_df, self.effect_df):
            frame = frame.drop(columns=LANDMARK)
        with overlapping_windows():
            self.estimator_ = fit = model.fit(frame, stack.outcome.as_y(), **params)
        check_imputed_once(list(getattr(fit, "n_imputed_", ())) * (len(landmarks) > 1))
        self._misfit = find_misfit(fit, frame, stack, params, window)
        self._changing = len(landmarks) > 1 and any(
            outcome.changes(table.column(k)).any() for k in used
        )
        self._end, self._days_per_unit = float(outcome.time.max()), outcome.days_per_unit
        self.landmarks_, self.window_, self.n_at_risk_ = landmarks, window, stack.counts
        self.causes_, self.cause_ = label_array(fit.causes_.tolist()), fit.cause_
        self.horizon_, self.times_ = fit.horizon_, fit.times_
        return self

    def _template(self, window: float) -> BaseEstimator:
        """Clone the estimator, with the cause and the horizon that hold."""
        model = inner_template(self.estimator)
        if np.isinf(window):
            raise ValueError("Give `window=` a length: how far ahead risks will be wanted.")
        own = analysis_of(model)
        horizon = own.horizon if self.horizon is None else self.horizon
        if horizon is None and np.ndim(times := getattr(own, "times", 0)):
            horizon = min(as_query_times(times, "times").max(), window)
        horizon = window if horizon is None else as_horizon(horizon)
        if is_after(horizon, window):
            raise ValueError(
                f"The horizon, {horizon:g}, counts from each landmark, and is beyond the window, "
                f"{window:g}. Leave `horizon=` out, or lengthen `window=`."
            )
        cause = own.cause if self.cause is None else self.cause
        return model.set_params(cause=cause, horizon=horizon)

    def summary(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Give the `summary` of `estimator_`, whose errors treat each subject as a cluster.

        Parameters
        ----------
        *arguments, **options
            As for the estimator, such as `level`.

        Returns
        -------
        DataFrame
            A term such as "age:landmark" is the change of that coefficient for each unit of time,
            and "age" is then its value at time 0.
        """
        check_is_fitted(self)
        return self.estimator_.summary(*arguments, **options)

    @available_if(lambda self: hasattr(self.estimator, "wald_test"))
    @reviewed
    def wald_test(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Give the `wald_test` of `estimator_`, as of whether an effect changes with the landmark.

        Parameters
        ----------
        *arguments, **options
            As for the estimator: terms such as "age:landmark", and any `contrasts`.

        Returns
        -------
        DataFrame
            Columns `statistic`, `df` and `p_value`.
        """
        check_is_fitted(self)
        return self.estimator_.wald_test(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        fit = None if name.startswith("_") else vars(self).get("estimator_")
        if fit is not None and name in _FITTED:
            return getattr(fit, name)
        hint = ". Read it from `estimator_`" * (fit is not None and hasattr(fit, name))
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}{hint}")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, BaseEstimator):
            tags.input_tags = get_tags(self.estimator).input_tags
        return tags
