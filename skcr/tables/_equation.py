"""All that a paper must print for its readers to work out a risk."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_held_fixed
from skcr._design import Spelt, spell_terms
from skcr._input import (
    Label,
    TableLike,
    any_frame,
    as_query_times,
    count_rows,
    feature_names,
    preview,
    reviewed,
)
from skcr._numerics.core import count_before, count_through
from skcr._numerics.gee import GeeFit
from skcr._numerics.hazards import CoxFit, FineGrayFit
from skcr._numerics.rates import RateFit
from skcr._numerics.sieve import SieveFit
from skcr._pipelines import final_step, imputes, recalibrates, refuse_landmarks, transformers
from skcr.tables._equation_forms import Linked, choose_periods, model_risks
from skcr.tables._equation_rows import example_row, filling_the_range, probes
from skcr.tables._equation_text import Numbers, RiskEquation, lay_out

_MOST_STRATA, _MOST_TIMES, _WORST, _USUAL = 30, 30, 0.01, 3.0
_FAMILIES = FineGrayFit, CoxFit, SieveFit, GeeFit, RateFit


def _models(model: Any) -> list[Any]:
    """List the regressions whose mean is the prediction, if an equation can stand for them."""
    refuse_landmarks(
        model, "risk_equation", "Use its `estimator_`, which has `landmark` among its columns."
    )
    if recalibrates(model):
        raise ValueError(
            "A recalibration has no equation of its own. Use that of its `estimator_`, and print "
            "its `summary` beside it; or share it whole with `to_json`."
        )
    models = model.estimators_ if imputes(model) else [model]
    first, fit = models[0], getattr(models[0], "_fit", None)
    if not isinstance(fit, _FAMILIES) or not len(first.term_names_):
        raise ValueError(
            f"This {type(first).__name__} has no coefficients of its own to print. Fit "
            "FineGrayRegressor with a `formula=`. For curves by group, `summary` is the table of "
            "risks."
        )
    if getattr(first, "time_terms", None) or getattr(first, "varying", None):
        raise ValueError(
            "With effects that change with time, a risk is an integral that no short table gives. "
            "Fit `PseudoObsRegressor(times=[t])` for each time, or use `strata=`."
        )
    if isinstance(fit, RateFit) and fit.excess:
        raise ValueError(
            "This model's risks need the life table. `PseudoObsRegressor(life_table=...)` has an "
            "equation, and `to_json` shares this model whole."
        )
    if isinstance(fit, GeeFit) and (fit.area or fit.coef.size > len(fit.center)):
        raise ValueError(
            'An equation needs measure="incidence", and one set of slopes. Refit with '
            '`slopes="shared"`, or with one time in `times=`.'
        )
    if first._design.scale is None:
        raise ValueError("This model was saved without the columns' scales. Refit it.")
    return models


def _read_times(model: Any, first: Any, times: ArrayLike) -> np.ndarray:
    at = np.unique(as_query_times(times, "times", model._days_per_unit))
    if not (0 < len(at) <= _MOST_TIMES and at[0] > 0 and at[-1] < np.inf):
        raise ValueError(f"times must be 1 to {_MOST_TIMES} finite times after 0, such as [5, 10].")
    if isinstance(first._fit, GeeFit):
        fitted = first._fit.times
        if (between := count_before(fitted, at) == count_through(fitted, at)).any():
            raise ValueError(
                f"This model has no intercept at {preview(at[between])}. Ask for some of its "
                f"`times_`, or refit with `times={at.tolist()}`."
            )
    check_held_fixed(first._changing)
    first._review_query(None, at)
    return at


def _example(model: Any, first: Any, row: TableLike, spelt: Spelt, center: np.ndarray) -> tuple:
    """Give the worked row's columns that are used, its terms and its stratum."""
    if row is None:
        row = example_row(first, spelt, center)
    else:
        row = row.to_frame().T.infer_objects() if isinstance(row, pd.Series) else row
        if count_rows(row) != 1:
            raise ValueError("row must be one row of X, such as `X[:1]`.")
        row = model._frame(row) if imputes(model) else row
    try:
        terms, stratum = first.design_matrix(row).to_numpy()[0], first._read_rows(row).group
    except ValueError as error:
        raise ValueError(
            f"The worked row cannot be used. Give another as `row=`. {error}"
        ) from None
    names, cells = feature_names(first), any_frame(first._table(row).data)
    shown = {names[k]: cells.iloc[0, k] for k in sorted(first._design.used)}
    return shown, terms, 0 if stratum is None else int(stratum[0])


@reviewed
def risk_equation(
    model: BaseEstimator, times: ArrayLike, *, cause: Label = None, row: TableLike = None
) -> RiskEquation:
    """Give what a paper must print for its readers to work out a risk with a calculator.

    That is the coefficients, reference levels, knots and formulas of splines, the baseline, and a
    worked row. How far its rounded numbers are from the model is measured, and printed with it.

    Parameters
    ----------
    model : estimator
        A fitted model with coefficients that do not change with time; also after multiple
        imputation, or in a search. Splines must be `rcs` or `ns`.
    times : array-like of shape (n_times,)
        The times by which the risk is wanted.
    cause : label, default=None
        None means the model's `cause_`.
    row : array-like of shape (1, n_features), default=None
        The row to work out, whose values are printed. None makes up a typical one.

    Returns
    -------
    RiskEquation
        It prints, and writes itself for Word, LaTeX, HTML and Excel.

    Examples
    --------
    >>> from skcr import FineGrayRegressor, risk_equation
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> model = FineGrayRegressor(formula="age + sex", cause="death").fit(X, y)
    >>> print(risk_equation(model, [60, 120]).formula)
    risk = 1 - (1 - B)^exp(LP)
    """
    if steps := [type(own).__name__ for own in transformers(model)]:
        raise ValueError(
            f"An equation cannot show the step {preview(steps)}. Do its work in the estimator, as "
            'in `formula="scale(age) + C(stage)"`, and fill gaps with MultipleImputationRegressor.'
        )
    check_is_fitted(final := final_step(model))
    models = _models(final)
    first, fits = models[0], [own._fit for own in models]
    design, K, position = first._design, len(first.causes_), first._asked(cause)
    if position >= K:
        raise ValueError(f"An equation is for a first event. Give one of {preview(first.causes_)}.")
    strata = [0] if design.strata is None else np.flatnonzero(design.seen).tolist()
    if len(strata) > _MOST_STRATA:
        raise ValueError(f"The baselines of {len(strata)} strata are too many. Use `to_json`.")
    at, spelt = _read_times(final, first, times), spell_terms(design, feature_names(first))

    summed, center = isinstance(fits[0], CoxFit | RateFit), fits[0].center
    every = summed or getattr(fits[0], "joint", False)
    rows = list(range(K)) if every else [position if isinstance(fits[0], SieveFit) else 0]
    coef = np.mean([np.atleast_2d(fit.coef)[rows] for fit in fits], axis=0)
    # Rounding moves a term's effect by under 0.00005 for each standard deviation.
    places = np.maximum(np.ceil(np.log10(np.where(design.scale > 0, design.scale, 1))) + 4, 1)
    coef = np.round(coef * 10.0**places) / 10.0**places
    constant, Z = -(coef @ center).round(4), probes(first, center)
    # No short table serves hazards hundreds of times the usual, so those rows are told apart.
    most = _USUAL if summed or len(fits) > 1 else np.inf
    Z = np.vstack([Z, *(filling_the_range(Z, center, coef, own) for own in (most, np.inf))])
    LP, forms, errors = Z @ coef.T + constant, {}, np.zeros(len(Z))
    usual = LP.max(axis=1) <= most + 0.001
    for stratum in strata:
        wanted = model_risks(fits, Z, stratum, at, position, K)
        given = fits, center, stratum, at, position
        forms[stratum] = (
            choose_periods(*given, K, (LP[usual], wanted[usual])) if summed else Linked.of(*given)
        )
        errors = np.maximum(errors, np.abs(forms[stratum].risks(LP) - wanted).max(axis=1))
    if not (error := float(errors[usual].max())) <= _WORST:
        raise ValueError(
            f"A printed equation would be off by up to {error:.3f} from this model's risks. "
            "Ask for earlier times, at which more are followed; fit FineGrayRegressor, whose "
            "equation is exact; or share the model with `to_json`."
        )
    causes = first.causes_.tolist()
    numbers = Numbers(
        causes[position],
        causes if every else [causes[position]],
        at,
        coef,
        places.astype(int),
        constant,
        forms,
        error,
        LP[usual],
        float(errors.max()),
        len(fits),
    )
    return lay_out(first, spelt, numbers, *_example(final, first, row, spelt, center))
