"""A model that is wrapped, and its risks for rows that it has not seen."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils import indexable
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skcr._checks import check_entered, check_followed, check_total, without
from skcr._input import Folds, Label, OutcomeLike, TableLike, warn_of_input
from skcr._pipelines import (
    analysis_of,
    extrapolates,
    final_step,
    is_frozen,
    predict_cumulative_incidence,
    recalibrates,
    refuse_foreign,
    refuse_landmarks,
    unwrap,
    weight_argument,
)
from skcr._resampling import fixed_template
from skcr.model_selection import cross_val_predict_incidence


def _check_wrapped(estimator: BaseEstimator, cv: Folds) -> None:
    frozen = is_frozen(estimator)
    if is_frozen(final := final_step(estimator, fitted=frozen)):
        raise ValueError(
            "Only the last step is frozen, so the others would be fitted again, and change what "
            "it is given. Freeze the whole, as in `FrozenEstimator(pipeline)`."
        )
    refuse_foreign(final)
    refuse_landmarks(
        final,
        "RecalibratedRegressor",
        "Use `FrozenEstimator(model.estimator_)`, and fit that to the `landmark_data` of one "
        "landmark at a time.",
    )
    if getattr(analysis_of(final), "measure", None) == "time_lost":
        raise ValueError('Only risks can be recalibrated. Fit with `measure="incidence"`.')
    if frozen and cv is not None:
        raise ValueError("A frozen model is not fitted again, and has no folds. Drop `cv=`.")
    if frozen:
        check_is_fitted(final)
    elif "times_" in vars(final) or "cv_results_" in vars(estimator):
        warn_of_input(
            "The estimator is fitted already, but a clone of it is fitted afresh to these rows.",
            "To update the model that you have, pass `sklearn.frozen.FrozenEstimator(model)`; "
            "otherwise `clone(model)`.",
        )


@dataclass(frozen=True)
class HeldOut:
    """A fitted `model` and the rows X. Unless it was frozen, `folds` says how to refit it."""

    model: BaseEstimator
    X: TableLike
    folds: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        wrapper: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        weight: ArrayLike | None,
        cluster: ArrayLike | None,
    ) -> Self:
        """Take the `wrapper`'s frozen estimator, or fit a clone at its `cause` and `horizon`."""
        _check_wrapped(wrapper.estimator, wrapper.cv)
        if is_frozen(wrapper.estimator):
            # A later fit of the caller's model must not change this one.
            return cls(deepcopy(wrapper.estimator.estimator), X)
        X, weight, cluster = indexable(X, weight, cluster)
        model, params = clone(wrapper.estimator), {}
        final = final_step(model, fitted=False)
        asked = {"cause": wrapper.cause, "horizon": wrapper.horizon}
        final.set_params(**{name: own for name, own in asked.items() if own is not None})
        if weight is not None:
            params[weight_argument(model)] = weight
        if cluster is not None and has_fit_parameter(final, "cluster"):
            params[weight_argument(model).removesuffix("sample_weight") + "cluster"] = cluster
        template = fixed_template(model, model.fit(X, y, **params), needs_variance=False)
        options = {"cv": wrapper.cv, "groups": cluster, "n_jobs": wrapper.n_jobs, "params": params}
        return cls(model, X, {"estimator": template, "y": y, **options})

    def risks(self, times: np.ndarray, cause: Label) -> np.ndarray:
        """Predict the rows at an origin and then some increasing times, (n, T)."""
        # The model judges the first and last of these. By chance alone, its follow-up may begin
        # just after the origin, and a fold's may end just before the last.
        with without(check_total):
            predict_cumulative_incidence(self.model, self.X, times[[1, -1]], cause=cause)
        with without(check_followed, check_entered, check_total):
            if self.folds:
                return cross_val_predict_incidence(X=self.X, times=times, cause=cause, **self.folds)
            return predict_cumulative_incidence(self.model, self.X, times, cause=cause)

    def end(self) -> float:
        """Give the time after which the model knows nothing of some of the rows."""
        final, rows = unwrap(self.model, self.X)
        if extrapolates(analysis_of(final)):
            return np.inf
        span = final.follow_up_span(rows)
        end = float(np.where(span["complete"], np.inf, span["end"]).min())
        on_grid = hasattr(analysis_of(final), "times") or recalibrates(final)
        return min(end, final.times_[-1]) if on_grid else end
