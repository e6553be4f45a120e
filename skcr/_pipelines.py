"""Reach the final estimator through any nesting of pipelines and searches."""

from collections.abc import Collection, Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skcr._design import censoring_positions, formula_terms
from skcr._input import (
    FitParams,
    Label,
    Table,
    TableLike,
    any_frame,
    as_list,
    check_aligned,
    is_frame,
)
from skcr.outcomes import LANDMARK


def _eliminates(estimator: BaseEstimator) -> bool:
    """Tell RFE, which selects columns and then predicts from them."""
    return hasattr(estimator, "importance_getter") and hasattr(estimator, "step")


def is_frozen(estimator: object) -> bool:
    """Tell scikit-learn's FrozenEstimator."""
    return type(estimator).__name__ == "FrozenEstimator"


def _inner(estimator: BaseEstimator, fitted: bool) -> tuple[str, BaseEstimator] | None:
    """Give the parameter name and the value of the estimator that this one wraps."""
    if isinstance(estimator, Pipeline):
        return estimator.steps[-1]
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        if not fitted:
            return "estimator", estimator.estimator
        if not hasattr(estimator, "best_estimator_"):
            raise NotFittedError(
                f"This {type(estimator).__name__} has no best_estimator_. Fit it first, "
                "with `refit` on."
            )
        return "estimator", estimator.best_estimator_
    if _eliminates(estimator):
        return "estimator", estimator.estimator_ if fitted else estimator.estimator
    if is_frozen(estimator):
        return ("estimator", estimator.estimator) if fitted else None
    return None


def final_step(estimator: BaseEstimator, fitted: bool = True) -> BaseEstimator:
    """Give the estimator at the heart of nested pipelines and searches."""
    while inner := _inner(estimator, fitted):
        estimator = inner[1]
    return estimator


def transformers(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield the fitted steps that X passes through on its way to the final estimator."""
    while inner := _inner(estimator, fitted=True):
        for _, step in estimator.steps[:-1] if isinstance(estimator, Pipeline) else ():
            if step is not None and not isinstance(step, str):
                yield step
        if _eliminates(estimator):
            yield estimator
        estimator = inner[1]


def nested_parts(value: object) -> Iterator[Any]:
    """Yield every estimator and splitter within `value` that a fit of it uses afresh."""
    if isinstance(value, type) or is_frozen(value):
        return
    if hasattr(value, "get_params"):
        yield from nested_parts(value.get_params(deep=False))
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from nested_parts(part)
    if hasattr(value, "get_params") or hasattr(value, "get_n_splits"):
        yield value


def single_steps(estimator: BaseEstimator) -> list[BaseEstimator]:
    """List the fitted `transformers`, with those that only hold others opened."""

    def opened(step: Any) -> list[BaseEstimator]:
        held = getattr(step, "steps", getattr(step, "transformer_list", None))
        if (held := getattr(step, "transformers_", held)) is not None:
            return [own for part in held for own in opened(part[1])]
        idle = step is None or isinstance(step, str) or getattr(step, "func", 0) is None
        return [] if idle else [step]

    return [own for step in transformers(estimator) for own in opened(step)]


def searches(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield the fitted searches around the final estimator."""
    while inner := _inner(estimator, fitted=True):
        if hasattr(estimator, "cv_results_") and hasattr(estimator, "best_params_"):
            yield estimator
        estimator = inner[1]


def transform_rows(estimator: BaseEstimator, X: TableLike) -> Any:
    """Give X as the final estimator sees it."""
    steps = [] if X is None else list(transformers(estimator))
    dated = steps and is_frame(X) and uses_landmarks(final_step(estimator))
    if dated and LANDMARK in (frame := any_frame(X)):
        # The rows' times are no covariate, and go round the steps.
        rows = any_frame(transform_rows(estimator, frame.drop(columns=LANDMARK)))
        return rows.assign(**{LANDMARK: frame[LANDMARK].to_numpy()})
    for step in steps:
        X = step.transform(X)
    return X


def refuse_foreign(final: BaseEstimator) -> None:
    """Refuse a final estimator that is not one of skcr's."""
    if not hasattr(final, "predict_cumulative_incidence"):
        raise TypeError(
            f"{type(final).__name__} does not predict cumulative incidence. Pass an "
            "skcr estimator, or a pipeline or search that ends in one."
        )


def is_imputer(step: object) -> bool:
    """Tell a step that fills in missing values."""
    return type(step).__name__.endswith("Imputer")


def is_penalised(final: BaseEstimator) -> bool:
    """Tell whether a fitted final estimator has shrunk its coefficients."""
    return bool(getattr(final, "alpha_", getattr(final, "alpha", 0)))


def unwrap(estimator: BaseEstimator, X: TableLike) -> tuple[BaseEstimator, Any]:
    """Give the fitted final estimator, which must be one of skcr's, and X as it sees it."""
    refuse_foreign(final := final_step(estimator))
    return final, transform_rows(estimator, X)


def final_feature_names(estimator: BaseEstimator) -> list[str] | None:
    """Give the names of the columns that reach the final estimator; None if unknown."""
    if (names := getattr(final_step(estimator), "feature_names_in_", None)) is None:
        for step in transformers(estimator):
            try:
                names = step.get_feature_names_out(names)
            except (AttributeError, ValueError):
                names = None
    return None if names is None else list(names)


def term_names(estimator: BaseEstimator) -> dict[str, str]:
    """Map the final estimator's names of its terms to those that the pipeline knows."""
    final, given = final_step(estimator), final_feature_names(estimator) or []
    own = getattr(final, "term_names_", None)
    if own is None:
        own = [f"x{k}" for k in range(np.shape(getattr(final, "coef_", ()))[-1])]
    elif getattr(final, "feature_names_in_", None) is not None:
        given = []
    renamed = {f"x{k}": name for k, name in enumerate(given)}
    return {name: renamed.get(name, name) for name in own}


def predict_cumulative_incidence(
    estimator: BaseEstimator, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
) -> np.ndarray:
    """Predict curves with an estimator, a pipeline or a fitted search.

    Parameters
    ----------
    estimator : estimator
        A fitted skcr estimator, or any nesting of pipelines and searches around one.
    X : array-like of shape (n_samples, n_features)
        Rows as they were given to `fit`, before any transformer.
    times : array-like of shape (n_times,), default=None
        None means the final estimator's `times_`.
    cause : label, default=None
        None means the final estimator's cause.

    Returns
    -------
    incidence : ndarray of shape (n_samples, n_times)
    """
    final, X = unwrap(estimator, X)
    return final.predict_cumulative_incidence(X, times, cause=cause)


def predict_conditional_incidence(
    estimator: BaseEstimator,
    X: TableLike,
    given: ArrayLike,
    windows: ArrayLike,
    *,
    cause: Label = None,
) -> np.ndarray:
    """Predict the risk from now on with an estimator, a pipeline or a fitted search.

    Parameters
    ----------
    estimator : estimator
        A fitted skcr model of all causes, or any nesting of pipelines and searches around one.
    X : array-like of shape (n_samples, n_features)
        Rows as they were given to `fit`, before any transformer.
    given : float or array-like of shape (n_samples,)
        The time at which each row is still event-free.
    windows : array-like of shape (n_windows,)
        Lengths of time after that.
    cause : label, default=None
        None means the final estimator's cause.

    Returns
    -------
    risk : ndarray of shape (n_samples, n_windows)
    """
    if hasattr(given, "iloc"):
        # A transformer may drop the index.
        check_aligned(X=X, given=given)
    final, X = unwrap(estimator, X)
    return final.predict_conditional_incidence(X, given, windows, cause=cause)


def weight_argument(estimator: BaseEstimator) -> str:
    """Name the argument that takes weights to the final step."""
    if not get_config()["enable_metadata_routing"] and (inner := _inner(estimator, fitted=False)):
        return f"{inner[0]}__" * isinstance(estimator, Pipeline) + weight_argument(inner[1])
    final = final_step(estimator, fitted=False)
    if not has_fit_parameter(final, "sample_weight"):
        raise ValueError(
            f"{type(final).__name__} takes no sample_weight. Choose an estimator that "
            "does, or fit without weights."
        )
    return "sample_weight"


def final_params(estimator: BaseEstimator, params: FitParams) -> dict[str, Any]:
    """Pick out the arguments of a pipeline's `fit` that reach its final step."""
    final, path = final_step(estimator, fitted=False), ""
    while inner := _inner(estimator, fitted=False):
        path, estimator = path + f"{inner[0]}__" * isinstance(estimator, Pipeline), inner[1]
    own = {name.removeprefix(path): value for name, value in params.items()}
    return {name: value for name, value in own.items() if has_fit_parameter(final, name)}


def named_rows(estimator: BaseEstimator, X: TableLike) -> Any:
    """As `transform_rows`, but as a frame with the names that the transformers have dropped."""
    if is_frame(rows := transform_rows(estimator, X)):
        return rows
    rows = rows.toarray() if hasattr(rows, "toarray") else rows
    return pd.DataFrame(rows, None, final_feature_names(estimator))


def settings(model: BaseEstimator, table: Table) -> tuple[list[int], list[int] | None]:
    """Find the columns that a regressor takes as `strata`, and as `fixed`."""
    given = getattr(model, "fixed", None)
    fixed = None if given is None else [table.position(own, "fixed") for own in as_list(given)]
    people = getattr(model, "demographics", None)
    if isinstance(people, Mapping) and "date" in people and model.formula is None:
        date = table.position(people["date"], "demographics")
        fixed = [k for k in range(len(table.names)) if k != date]
    return table.positions(getattr(model, "strata", None), "strata"), fixed


def timed_columns(model: BaseEstimator, table: Table) -> set[int]:
    """Find the columns whose effects a regressor lets change with time."""
    terms = (getattr(model, "time_terms", None) or {}).values()
    found = {table.position(own[0], "time_terms") for own in terms}
    for name in getattr(model, "varying", None) or ():
        if isinstance(name, str) and name not in table.names:
            found = found.union(*formula_terms(name, table.names, [], None).values())
        else:
            found.add(table.position(name, "varying"))
    return found


def extrapolates(model: BaseEstimator | None) -> bool:
    """Tell whether an estimator, fitted or not, predicts beyond the follow-up."""
    return model is not None and hasattr(final_step(model, fitted=False), "predict_hazard")


def used_columns(estimator: BaseEstimator, table: Table, aside: Collection[int] = ()) -> set[int]:
    """Find the columns that an estimator reads. A pipeline may read any.

    Those set `aside` count only where they are named.
    """
    if final_step(estimator, fitted=False) is not estimator:
        return set(range(len(table.names)))
    if hasattr(estimator, "by"):
        return set(table.positions(estimator.by, "by"))
    strata, fixed = settings(estimator, table)
    terms = formula_terms(
        getattr(estimator, "formula", None), table.names, [*strata, *aside], fixed
    )
    timed = timed_columns(estimator, table)
    followed = censoring_positions(table, getattr(estimator, "censoring", None))
    return {*strata, *timed, *followed}.union(*terms.values())


def imputes(final: object) -> bool:
    """Tell a MultipleImputationRegressor."""
    return hasattr(final, "n_imputations") and hasattr(final, "completed_data")


def recalibrates(final: object) -> bool:
    """Tell a RecalibratedRegressor."""
    return not is_frozen(final) and all(hasattr(final, name) for name in ("slope", "knots", "cv"))


def uses_landmarks(final: object) -> bool:
    """Tell a LandmarkRegressor."""
    return hasattr(final, "landmarks") and hasattr(final, "window")


def require_landmarks(final: BaseEstimator, user: str) -> None:
    """Refuse any other final estimator."""
    if not uses_landmarks(final):
        raise TypeError(
            f"{user} needs a model with landmarks, and received {type(final).__name__}. Wrap it in "
            "LandmarkRegressor."
        )


def refuse_landmarks(final: BaseEstimator, user: str, instead: str) -> None:
    """Refuse a LandmarkRegressor, whose time and rows are not those of y."""
    if uses_landmarks(final):
        raise TypeError(
            f"{user} cannot use a model of several times, as LandmarkRegressor is. {instead}"
        )


def analysis_of(final: BaseEstimator) -> BaseEstimator:
    """Give the estimator that is fitted to each imputation, unfitted; any other as it is.

    A recalibration that leaves its cause to its estimator comes with that filled in.
    """
    if recalibrates(final) and final.cause is None:
        final, frozen = copy(final), is_frozen(final.estimator)
        inner = analysis_of(own := final_step(final.estimator, fitted=frozen))
        final.cause = getattr(own, "cause_", None) if frozen else getattr(inner, "cause", None)
    if not imputes(final):
        return final
    inner = final.estimator
    if recalibrates(inner):
        raise TypeError(
            "A recalibration cannot be pooled. Put the MultipleImputationRegressor inside the "
            "RecalibratedRegressor."
        )
    refuse_landmarks(
        inner, "MultipleImputationRegressor", "Put it inside the LandmarkRegressor instead."
    )
    if not hasattr(inner, "predict_cumulative_incidence") or imputes(inner):
        raise TypeError(
            f"MultipleImputationRegressor wraps one of skcr's estimators, and received {inner!r}. "
            "Transform columns in that estimator's `formula=`, or put the steps of a pipeline, or "
            "a search, around the MultipleImputationRegressor."
        )
    given = {name: getattr(final, name) for name in ("cause", "horizon")}
    return clone(inner).set_params(**{k: v for k, v in given.items() if v is not None})
