"""Every check of an analysis, passed or not, as one table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skcr._checks import check_held_fixed, check_proportionality, check_ranking, check_search
from skcr._input import FitParams, OutcomeLike, TableLike, collect_notes, merge_notes, report
from skcr._pipelines import (
    analysis_of,
    extrapolates,
    final_feature_names,
    final_params,
    final_step,
    imputes,
    is_penalised,
    named_rows,
    refuse_foreign,
    unwrap,
    uses_landmarks,
)
from skcr._resampling import refuse_frozen, seeded_clone
from skcr.inference import coefficient_rows, review_pipeline, trace_columns
from skcr.outcomes import landmark_data


def _fit(
    estimator: BaseEstimator, X: TableLike, y: OutcomeLike, params: FitParams
) -> tuple[BaseEstimator, TableLike]:
    """Fit, and give the final estimator with its rows. Only its own checks are reported."""
    if final_step(estimator, fitted=False) is estimator:
        return seeded_clone(estimator, 0).fit(X, y, **params), X
    # A search's other candidates, and a selector's models, are not the analysis.
    with collect_notes() as notes:
        whole = seeded_clone(estimator, 0).fit(X, y, **params)
    report(note for note in notes if note.topic in (check_search.name, check_ranking.name))
    model, rows = unwrap(whole, X)
    has_terms = np.size(getattr(model, "coef_", ())) and not uses_landmarks(model)
    if has_terms and not np.isnan(model.standard_errors_).all():
        review_pipeline(whole, trace_columns(whole, X))
    if final_feature_names(whole) is not None:
        rows = named_rows(whole, X)
    return clone(model).fit(rows, y, **final_params(estimator, params)), rows


def _test_proportionality(
    model: BaseEstimator, X: TableLike, y: OutcomeLike, params: FitParams
) -> None:
    if not hasattr(model, "proportionality_test") or is_penalised(model):
        return
    terms = model.terms_
    changing = {own.removesuffix(" x time") for own in terms["variable"][terms["varying"]]}
    if terms["varying"].all() or (
        extrapolates(model) and set(terms["variable"][~terms["varying"]]) <= changing
    ):
        return
    if extrapolates(model) and not model.converged_:
        return
    with collect_notes():
        if analysis_of(model).variance is None:
            name = "estimator__" * imputes(model) + "variance"
            model = clone(model).set_params(**{name: "sandwich"}).fit(X, y, **params)
        table = model.proportionality_test()
    tests = {model.cause_: table}
    if table.index.nlevels > 1:
        tests = {cause: table.loc[cause] for cause in coefficient_rows(model)[1]}
    check_proportionality(tests, analysis_of(model).get_params(deep=False))


def check_assumptions(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    *,
    times: ArrayLike | None = None,
    params: FitParams | None = None,
) -> pd.DataFrame:
    """Fit an estimator, and tabulate every check that applies to it, the passed ones too.

    They are the checks behind the warnings of `fit` and of predicting the rows of X, and the test
    of proportionality for Cox and Fine-Gray models without a penalty. Faults are listed here, and
    give no warning.

    Parameters
    ----------
    estimator : estimator
        An skcr estimator, or a pipeline or search that ends in one. It is cloned, and not changed.
    X : array-like of shape (n_samples, n_features) or None
        Covariates, as `estimator.fit` takes them.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    times : array-like of shape (n_times,), default=None
        The times at which risks will be reported. None is the estimator's horizon.
    params : dict, default=None
        Arguments of `fit`, such as `sample_weight` and `cluster`.

    Returns
    -------
    DataFrame of shape (n_checks, 3)
        Indexed by `check`, with the columns `passed`, `finding` and `cure`, which is "" for a
        check that passed.

    Examples
    --------
    >>> from skcr import FineGrayRegressor, check_assumptions
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> table = check_assumptions(FineGrayRegressor(formula="age + sex"), X, y, times=[120])
    >>> table.index[~table["passed"]].tolist()
    ['Proportional hazards']
    """
    refuse_frozen(estimator)
    refuse_foreign(final_step(estimator, fitted=False))
    with collect_notes() as notes:
        model, rows = _fit(estimator, X, y, params or {})
        at = [model.horizon_] if times is None else times
        if uses_landmarks(model):
            rows = landmark_data(rows, y, model.landmarks_)[0]
        if hasattr(model, "predict_net_survival") and analysis_of(model).demographics is None:
            model.predict_net_survival(rows, at)
        else:
            if times is None:
                model.predict(rows)
            elif getattr(model, "measure", None) != "time_lost":
                model.predict_cumulative_incidence(rows, times)
            if getattr(model, "has_curve_limits_", False):
                model.predict_interval(rows, at)
        _test_proportionality(model, rows, y, final_params(estimator, params or {}))
    # Without `times`, no risks may be meant: the ratios of covariates that change are sound.
    unasked = check_held_fixed.name if times is None else None
    found = merge_notes(note for note in notes if note.topic not in (None, unasked))
    cells = {note.topic: (not note.failed, note.full_finding, note.cure or "") for note in found}
    if slips := merge_notes(note for note in notes if not note.topic):
        findings, cures = ([note.finding for note in slips], [note.cure or "" for note in slips])
        cells = {"Input": (False, " ".join(findings), " ".join(cures)), **cells}
    index = pd.Index(list(cells), name="check")
    table = pd.DataFrame(list(cells.values()), index, ["passed", "finding", "cure"])
    return table.astype({"passed": bool})
