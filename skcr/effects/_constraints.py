"""What a model of the outcome assumes of the effect: a straight line, or a small one."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from skcr._checks import check_arms_free, check_imputed
from skcr._input import Table, collect_notes
from skcr._pipelines import (
    final_step,
    is_imputer,
    is_penalised,
    nested_parts,
    transform_rows,
    transformers,
)
from skcr.effects._models import Question, fit_outcome
from skcr.effects._study import Study
from skcr.estimators import FineGrayRegressor


def with_free_arms(study: Study, estimator: BaseEstimator, seed: int, decides: bool) -> Study:
    """Have arms that are coded 1, 2, 3 read as levels. Report a pipeline that ties them down.

    That matters only if the model `decides` the estimate. A function of the column in a formula is
    the user's own choice.
    """
    final = final_step(estimator, fitted=False)
    plain = final is estimator and getattr(final, "estimator", None) is None
    if plain and (len(study.labels) < 3 or np.isnan(_codes(study)).any()):
        return study
    with collect_notes():
        model = final_step(fitted := fit_outcome(estimator, study, seed))
    bare, inner = next(transformers(fitted), None) is None, getattr(model, "estimator", None)
    if hasattr(model, "coef_") and bare:
        name = Table(BaseEstimator(), study.X, reset=True).names[study.column]
        fixed = compress(model.term_parts_, ~model.terms_["varying"])
        if any(study.column in part.columns and part.name != name for own in fixed for part in own):
            return study
    if bare and inner is None and getattr(model, "init", None) is None:
        numbered = len(study.labels) > 2 and not np.isnan(_codes(study)).any()
        by_formula = getattr(model, "formula", None) is not None
        return replace(
            study, as_factor=numbered and not hasattr(model, "groups_"), by_formula=by_formula
        )
    if decides:
        check_arms_free(_tied_down(fitted, study), study.labels)
    return study


def _codes(study: Study) -> np.ndarray:
    """Give the arms' labels as numbers; NaN for words."""
    return pd.to_numeric(pd.Series(study.labels, dtype=object), errors="coerce").to_numpy(float)


def _tied_down(fitted: BaseEstimator, study: Study) -> bool:
    """Tell whether the terms cannot tell the arms apart, or raw predictions are linear in them."""
    model, count = final_step(fitted), len(study.labels)
    few = study.take(np.arange(0, len(study.arm), 1 + len(study.arm) // 2000))
    rows = [transform_rows(fitted, few.assigned(a)) for a in range(count)]
    if hasattr(model, "coef_"):
        terms = np.vstack([model.design_matrix(own).to_numpy() for own in rows])
        if getattr(model, "formula", None) is not None and count < 3:
            return False
        if not np.ptp(terms.reshape(count, -1), axis=0).any():
            # The arms are the strata.
            return False
        terms, arms = (
            terms - terms.mean(axis=0),
            np.repeat(np.eye(count) - 1 / count, len(few.arm), axis=0),
        )
        return bool(np.abs(arms - terms @ np.linalg.lstsq(terms, arms, rcond=None)[0]).max() > 1e-3)
    if not hasattr(model, "slopes") or count < 3:
        return False
    values, code = np.array([model.estimators_[-1].predict(own) for own in rows]), _codes(study)
    code = np.argsort(np.argsort(list(map(str, study.labels)))) if np.isnan(code).any() else code
    slopes = np.diff(values, axis=0) / np.diff(code)[:, None]
    return bool(slopes.any() and np.ptp(slopes, axis=0).max() <= 1e-5 * np.abs(slopes).max())


def unshrunk_risks(fitted: BaseEstimator, study: Study, question: Question) -> np.ndarray | None:
    """Give the risks (arms, T) without the model's penalty: NaN if unknown, None if it has none."""
    model, unknown = final_step(fitted), np.full((len(study.labels), len(question.times)), np.nan)
    if (inner := getattr(model, "estimator", None)) is not None:
        return None if type(final_step(inner, False)).__name__ == "LinearRegression" else unknown
    if not is_penalised(model):
        return unknown if hasattr(model, "n_rounds_") else None
    if 5 * len(model.term_names_) > np.count_nonzero(study.outcome.status):
        return unknown
    if "alpha" in (settings := model.get_params(deep=False)):
        plain = clone(model).set_params(alpha=0.0)
    else:
        shared = settings.keys() & FineGrayRegressor().get_params().keys() - {"l1_ratio"}
        plain = FineGrayRegressor(**{name: settings[name] for name in shared})
    rows = [transform_rows(fitted, study.assigned(a)) for a in (None, *range(len(study.labels)))]
    groups = (
        {"censoring_group": study.censoring_group}
        if has_fit_parameter(plain, "censoring_group")
        else {}
    )
    with collect_notes():
        if not plain.fit(rows[0], study.y, sample_weight=study.weight, **groups).converged_:
            return unknown
        return np.array([study.target_share @ question.predict(plain, own) for own in rows[1:]])


def review_imputation(study: Study, *models: BaseEstimator | None) -> None:
    """A confounder that is filled in once is adjusted for only in part."""
    if any(map(is_imputer, nested_parts(models))):
        table = Table(BaseEstimator(), study.X, reset=True)
        check_imputed(list(compress(table.names, np.ravel(pd.isna(study.X).any(axis=0)))))
