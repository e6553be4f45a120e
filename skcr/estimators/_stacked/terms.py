"""Let an estimator's baseline and effects depend smoothly on the landmark."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from skcr._design import factor_term, formula_terms
from skcr._input import Column, Table, is_position
from skcr._pipelines import (
    analysis_of,
    is_penalised,
    recalibrates,
    settings,
    used_columns,
    uses_landmarks,
)
from skcr.estimators._imputed import by_name
from skcr.outcomes import LANDMARK

# More strata than this share one curve in the landmark.
_FEW_STRATA = 5


def inner_template(estimator: BaseEstimator) -> BaseEstimator:
    """Clone the estimator, if it is one that can be fitted to stacked rows."""
    ours = hasattr(estimator, "predict_cumulative_incidence") and not isinstance(estimator, type)
    if not ours or uses_landmarks(estimator):
        raise TypeError(
            f"LandmarkRegressor wraps one of skcr's regressors, and received {estimator!r}. "
            "Transform columns in that estimator's `formula=`, or put the steps of a pipeline, or "
            "a search, around the LandmarkRegressor."
        )
    if recalibrates(estimator):
        raise TypeError(
            "A recalibration has no terms for the landmark. Wrap the regressor itself, and "
            "recalibrate the fit one landmark at a time, as the guide to landmarks shows."
        )
    if not has_fit_parameter(analysis_of(estimator), "cluster"):
        raise TypeError(
            f"{type(analysis_of(estimator)).__name__} cannot allow for a subject's several rows. "
            "Wrap a regressor, such as CauseSpecificCoxRegressor; or fit it to `landmark_data` of "
            "one landmark."
        )
    return clone(estimator)


class _StackedTable(Table):
    """Positions from the end count among the caller's columns, and so skip the landmark."""

    def position(self, column: Column, argument: str) -> int:
        from_end = is_position(column) and int(column) < 0
        return super().position(int(column) - 1 if from_end else column, argument)


def name_columns(model: BaseEstimator, frame: pd.DataFrame) -> list[int]:
    """Have a `model` take its columns by name, and list those of the caller's that it reads."""
    table = _StackedTable(BaseEstimator(), frame, reset=True)
    return sorted(used_columns(by_name(model, table), table) - {frame.shape[1] - 1})


def _curve(landmarks: np.ndarray, df: int, penalised: bool, split: bool) -> list[str]:
    """Write a natural spline whose knots are evenly spread landmarks, the same in every fold.

    If `split`, its line is a term by itself, so that a factor's slopes get a reference level.
    """
    df, unit = min(df, len(landmarks) - 1), landmarks[-1] if penalised else 1
    # A penalty must not depend on the unit of time.
    time = f"{LANDMARK} / {unit:.12g}" if penalised else LANDMARK
    line = f"I({time})" if penalised else time
    if df < 2:
        return [line] * df
    knots = landmarks[np.linspace(0, len(landmarks) - 1, df + 1).round().astype(int)] / unit
    given = f"{time}, [{', '.join(f'{knot:.12g}' for knot in knots)}]"
    return [line, f"rcs({given}, linear=False)"] if split else [f"rcs({given})"]


def with_landmark_terms(
    model: BaseEstimator,
    frame: pd.DataFrame,
    landmarks: np.ndarray,
    baseline_df: int,
    effect_df: int,
) -> bool:
    """Set the formula of a `model` for the stacked `frame`. Tells whether it needs the landmark."""
    if (
        "formula" not in model.get_params(deep=False)
        or getattr(model, "estimator", None) is not None
    ):
        return len(landmarks) > 1
    table = Table(BaseEstimator(), frame, reset=True)
    (strata, fixed), own = settings(model, table), len(table.names) - 1
    terms = formula_terms(model.formula, table.names, [*strata, own], fixed)
    if any(own in columns for columns in terms.values()):
        return True
    if len(landmarks) == 1:
        return own in strata
    written, penalised = list(terms), is_penalised(model) or hasattr(model, "alphas")
    split = any(
        "C(" in term or any(frame.dtypes.iloc[k].kind not in "biuf" for k in columns)
        for term, columns in terms.items()
    )
    if own not in strata:
        # A stratum's baseline is its own, and so is how that moves with the landmark.
        apart = len(strata) == 1 and 1 < frame.iloc[:, strata[0]].nunique() <= _FEW_STRATA
        within = f"{factor_term(strata[0], table.names)}:" if apart else ""
        written += [within + part for part in _curve(landmarks, baseline_df, penalised, split)]
    for part in _curve(landmarks, effect_df, penalised, split):
        written += [f"{term}:{part}" for term in terms]
    if written:
        model.set_params(formula=" + ".join(written))
    return True
