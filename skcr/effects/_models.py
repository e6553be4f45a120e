"""Fit the user's models of the outcome and of the treatment, and predict from them."""

from dataclasses import dataclass

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from skcr._checks import (
    check_entered,
    check_entry_weights,
    check_grid,
    without,
)
from skcr._design import warn_of_outcome
from skcr._input import Label, OutcomeLike, Table, TableLike, count_rows, in_replicate, take_rows
from skcr._numerics.core import blocks
from skcr._pipelines import (
    final_step,
    recalibrates,
    refuse_landmarks,
    transform_rows,
    unwrap,
    weight_argument,
)
from skcr._resampling import refuse_frozen, seeded_clone, skip_variance
from skcr.effects._study import Study


@dataclass(frozen=True)
class Question:
    """The risk of `cause` by each of the `times`, or with `area` the time lost to it by then."""

    cause: Label
    times: np.ndarray
    area: bool

    def quadrature(self, steps: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Give times, and the matrix (times, T) that turns a curve at them into the answers.

        An area is exact for a curve with up to `most` `steps`, and else by the midpoint rule.
        """
        if not self.area:
            return self.times, np.eye(len(self.times))
        steps = steps[steps < self.times.max()]
        even = np.linspace(0, self.times.max(), 1 + most // 5)
        edges = np.unique(np.r_[even, self.times, steps[:: 1 + len(steps) // most]])
        edges = edges if len(edges) > 1 else np.array([0.0, 1.0])
        return (edges[1:] + edges[:-1]) / 2, np.diff(edges)[:, None] * (
            edges[1:, None] <= self.times
        )

    def predict(self, fitted: BaseEstimator, X: TableLike) -> np.ndarray:
        """Give each row's answers, (n, T)."""
        model, X = unwrap(fitted, X)
        if getattr(model, "measure", None) == "time_lost":
            if (
                not self.area
                or not np.allclose(self.times, model.horizon_)
                or model.cause_ != self.cause
            ):
                raise ValueError(
                    f"The estimator models the time lost to {model.cause_!r} by "
                    f"{model.horizon_:g}. "
                    'Ask for that, with measure="time_lost", or give it measure="incidence".'
                )
            return model.predict(X)[:, None]
        if self.area and hasattr(model, "predict_time_lost"):
            return model.predict_time_lost(X, self.times, cause=self.cause)
        if hasattr(model, "slopes"):
            check_grid(model.times_, self.times, self.area)
        (grid, combine), n = self.quadrature(model.times_, 500), count_rows(X)
        parts = [np.arange(n)[rows] for rows in blocks(n, len(grid), cells=2**23)]
        rows = (take_rows(X, part) for part in parts) if len(parts) > 1 else [X]
        # An area begins at time 0, which need not be followed.
        with without(*[check_entered] * self.area):
            curves = (model.predict_cumulative_incidence(X, grid, cause=self.cause) for X in rows)
            return np.vstack([own @ combine for own in curves])


def _fit(
    model: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    study: Study,
    seed: int,
    **params: np.ndarray,
) -> BaseEstimator:
    weight = study.weight
    params |= {} if weight is None else {weight_argument(model): weight / weight.mean()}
    return seeded_clone(model, seed, study.origin).fit(X, y, **params)


def prepared(estimator: BaseEstimator, cause: Label) -> BaseEstimator:
    """Give a clone that is about `cause`, and skips its own variance."""
    refuse_frozen(estimator)
    final = final_step(estimator := clone(estimator), fitted=False)
    refuse_landmarks(final, "treatment_effect", "Use the `landmark_data` of one landmark.")
    if not hasattr(final, "predict_cumulative_incidence"):
        raise TypeError(
            "estimator must be an skcr model, or a pipeline that ends in one; received "
            f"{estimator!r}. A classifier of the treatment goes in `propensity=`."
        )
    if recalibrates(final):
        refuse_frozen(final.estimator)
    if final.cause is None:
        final.set_params(cause=cause)
    skip_variance(final)
    return estimator


def fit_outcome(estimator: BaseEstimator, study: Study, seed: int) -> BaseEstimator:
    """Fit the model of the outcome. Each arm has its own censoring and entry."""
    final, params = final_step(estimator, fitted=False), {}
    if has_fit_parameter(final, "censoring_group") and getattr(final, "method", "") != "joint":
        if get_config()["enable_metadata_routing"]:
            final.set_fit_request(censoring_group=True)
        name = weight_argument(estimator).removesuffix("sample_weight")
        params[f"{name}censoring_group"] = study.censoring_group
    fitted = _fit(estimator, study.assigned(None), study.y, study, seed, **params)
    if in_replicate() and not getattr(final_step(fitted), "converged_", True):
        raise ValueError("the fit did not converge.")
    return fitted


def counterfactuals(fitted: BaseEstimator, study: Study, question: Question) -> np.ndarray:
    """Predict every row under every arm, (n, arms, T)."""
    arms = range(len(study.labels))
    found = np.stack([question.predict(fitted, study.assigned(a)) for a in arms], axis=1)
    if not in_replicate() and found.any() and not np.ptp(found, axis=1).any():
        model, rows = (
            final_step(fitted),
            [transform_rows(fitted, study.assigned(a)) for a in (0, 1)],
        )
        if not hasattr(model, "coef_") or model.design_matrix(rows[0]).equals(
            model.design_matrix(rows[1])
        ):
            raise ValueError(
                "The estimator never sees the treatment, so it predicts the same for every arm. "
                "Keep that column in its formula, its `by`, and every step of its pipeline."
            )
    return found


def propensities(classifier: BaseEstimator, train: Study, test: Study, seed: int) -> np.ndarray:
    """Give the `test` rows' chances of each arm, (n, arms)."""
    if len(np.unique(train.arm)) < len(train.labels):
        raise ValueError("An arm is too small to be in every fit. Merge it with another.")
    if train.outcome.staggered:
        weighs = has_fit_parameter(final_step(classifier, fitted=False), "sample_weight")
        train = train if check_entry_weights(weighs) else train.before_entry()
    try:
        fitted = _fit(classifier, train.covariates, train.arm, train, seed)
    except ValueError as error:
        raise ValueError(
            f"The propensity model failed on X without the treatment: {error}\nText columns need "
            "an encoder, and gaps an imputer, in a pipeline before the classifier."
        ) from error
    if not in_replicate() and train.X.shape[1] > 1:
        table, user = Table(BaseEstimator(), train.covariates, reset=True), "the propensity model"
        warn_of_outcome(table, range(len(table.names)), train.outcome, user, fitted.predict_proba)
    chance = np.asarray(fitted.predict_proba(test.covariates), dtype=float)
    if (impossible := ~(chance[np.arange(len(chance)), test.arm] > 1e-12)).any():
        raise ValueError(
            f"The propensity model gives {impossible.sum()} subject(s) no chance of the arm that "
            "they are in, and so an infinite weight. Use a smoother classifier, or calibrate it."
        )
    return chance
