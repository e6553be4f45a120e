"""What a model of the outcome assumes of the effect: a straight line, or a small one."""

from dataclasses import replace

import numpy as np
from sklearn.base import BaseEstimator, clone

from skcr._checks import check_arms_free
from skcr._input import Table, as_series, collect_notes, kind_of
from skcr._pipelines import final_step, is_penalised, transform_rows, transformers
from skcr.effects._models import Question, fit_outcome
from skcr.effects._study import Study
from skcr.estimators import FineGrayRegressor


def with_free_arms(study: Study, estimator: BaseEstimator, seed: int, decides: bool) -> Study:
    """Have arms that are coded 1, 2, 3 read as levels. Where that cannot be done, report it.

    That matters only if the model `decides` the estimate. A function of the column in a formula is
    the user's own choice.
    """
    column = as_series(study.given, "The treatment")
    if len(study.labels) < 3 or hasattr(column, "cat") or kind_of(column) != "number":
        return study
    with collect_notes():
        model = final_step(fitted := fit_outcome(estimator, study, seed))
    bare, inner = next(transformers(fitted), None) is None, getattr(model, "estimator", None)
    if hasattr(model, "coef_") and bare:
        name = Table(BaseEstimator(), study.X, reset=True).names[study.column]
        used = model.terms_[[study.column in own for own in model.terms_["columns"]]]
        fixed = used["variable"][~used["varying"]]
        if not all(name in variable.split(":") for variable in fixed):
            return study
    if bare and inner is None and getattr(model, "init", None) is None:
        by_formula = getattr(model, "formula", None) is not None
        return replace(study, as_factor=not hasattr(model, "groups_"), by_formula=by_formula)
    if decides:
        check_arms_free(_on_a_line(fitted, study), study.labels)
    return study


def _on_a_line(fitted: BaseEstimator, study: Study) -> bool:
    """Tell whether the model's terms, or else its raw predictions, are linear in the arm's code."""
    model, few = (
        final_step(fitted),
        study.take(np.arange(0, len(study.arm), 1 + len(study.arm) // 50)),
    )
    rows = [transform_rows(fitted, few.assigned(a)) for a in range(len(study.labels))]
    if hasattr(model, "coef_"):
        values = np.array([model.design_matrix(own).to_numpy().ravel() for own in rows])
    elif hasattr(model, "slopes"):
        values = np.array([model.estimators_[-1].predict(own) for own in rows])
    else:
        return False
    code = np.array(study.labels, dtype=float)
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
    with collect_notes():
        if not plain.fit(rows[0], study.y, sample_weight=study.weight).converged_:
            return unknown
        return np.array([study.share @ question.predict(plain, own) for own in rows[1:]])
