"""What a pipeline has done to the columns that its model's coefficients belong to."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._checks import check_imputed, check_shrunk, check_terms_chosen
from skcr._input import Table, TableLike, as_series, feature_names, kind_of
from skcr._pipelines import (
    analysis_of,
    final_feature_names,
    final_step,
    is_imputer,
    is_penalised,
    named_rows,
    searches,
    single_steps,
)


class Origin(NamedTuple):
    """A column is `slope` times (the user's - `zero`), unless it was `changed` in another way.

    `imputed` marks the rows whose value was missing in the user's column `source`. `stem` is the
    column that an encoder made it from, and `products` names those that it is a factor of.
    """

    slope: float = 1.0
    zero: float = 0.0
    changed: bool = False
    imputed: np.ndarray | None = None
    source: str = ""
    stem: str = ""
    products: tuple[str, ...] = ()


def transforming_steps(fitted: BaseEstimator) -> list[str]:
    """Name the steps that may change a column's unit: all but selectors, imputers and dummies."""
    steps = (s for s in single_steps(fitted) if not (hasattr(s, "get_support") or is_imputer(s)))
    names = dict.fromkeys(type(step).__name__ for step in steps)
    return [name for name in names if name != "OneHotEncoder"]


def _compare(given: pd.Series, made: pd.Series) -> Origin:
    """Find the straight line from a user's column to the one of the same name, if there is one."""
    if kind_of(made) == "other" or hasattr(made, "cat"):
        return Origin()
    x, z = (
        pd.to_numeric(own.astype(object), errors="coerce").to_numpy(float) for own in (given, made)
    )
    if np.isnan(x).any():
        return Origin(changed=not np.isin(z, (0, 1)).all())
    if not len(x) or np.allclose(x, z, rtol=1e-6, atol=0) or not np.ptp(x):
        return Origin()
    slope = float(np.cov(x, z, ddof=0)[0, 1] / x.var())
    if not slope or np.ptp(z - slope * x) > 1e-5 * np.ptp(z):
        return Origin(changed=True)
    return Origin(slope, float(x.mean() - z.mean() / slope))


def trace_columns(fitted: BaseEstimator, X: TableLike) -> dict[str, Origin]:
    """Trace the columns that the model uses, by their names, back to the training rows X."""
    if not (steps := single_steps(fitted)):
        return {}
    model, table = final_step(fitted), Table(BaseEstimator(), X, reset=True)
    made, known = (
        Table(BaseEstimator(), named_rows(fitted, X), reset=True),
        final_feature_names(fitted),
    )
    names, imputers = known or feature_names(model), list(filter(is_imputer, steps))
    marks = [step.missing_values for step in imputers if hasattr(step, "missing_values")]
    given = {name: as_series(table.column(k), "X") for k, name in enumerate(table.names)}
    gaps = {name: (own.isna() | own.isin(marks)).to_numpy() for name, own in given.items()}
    # PolynomialFeatures names its columns "a b" and "a^2".
    products = {
        name: set(re.split(r" |\^\d+", name.split("__")[-1]))
        for name in names
        if any(hasattr(s, "powers_") for s in steps)
        and name.split("__")[-1] not in given
        and re.search(r"[ ^]", name)
    }
    scaled, found = any(hasattr(step, "scale_") for step in steps), {}
    for k in sorted({k for own in model.terms_["columns"] for k in own}):
        column, pieces = as_series(made.column(k), "X"), names[k].split("__")
        # A ColumnTransformer puts its own names in front.
        tails = ["__".join(pieces[j:]) for j in range(len(pieces))]
        if known is None:
            tails = [table.names[k]] if len(names) == len(given) else []
        if source := next((name for name in tails if name in given), ""):
            origin = _compare(given[source][~gaps[source]], column[~gaps[source]])
            made_of = (own for own in products if {source, names[k]} & products[own])
            origin = origin._replace(products=tuple(made_of))
        else:
            stems = (name for name in given if any(t.startswith(f"{name}_") for t in tails))
            source, origin = max(stems, key=len, default=""), Origin(changed=scaled)
            if scaled and kind_of(column) != "other" and column.nunique() == 2:
                origin = Origin(span := float(np.ptp(column)), -float(column.min()) / span)
            origin = origin._replace(stem=source)
            if not imputers:
                source = ""
            elif not source:
                source = next((name for name in gaps if gaps[name].any()), "")
                found[names[k]] = origin._replace(source=source)
                continue
        # Gaps that are still there are the model's to impute.
        filled = bool(source) and gaps[source].any() and not column.isna().any()
        found[names[k]] = origin._replace(imputed=gaps[source], source=source) if filled else origin
    return found


def review_pipeline(fitted: BaseEstimator, origins: dict[str, Origin]) -> None:
    """Judge the limits of a model's coefficients, given what came before it."""
    choosers = [
        type(step).__name__
        for step in single_steps(fitted)
        if (
            hasattr(step, "get_support")
            and not hasattr(step, "variances_")
            and not step.get_support().all()
        )
        or hasattr(step, "target_mean_")
    ]
    final = final_step(fitted)
    own = {*final.get_params(deep=False), *analysis_of(final).get_params(deep=False)} - {
        "formula",
        "fixed",
        "time_terms",
        "varying",
    }
    choosers += [
        type(search).__name__
        for search in searches(fitted)
        if len(search.cv_results_["params"]) > 1
        and any(name.split("__")[-1] not in own for name in search.best_params_)
    ]
    check_terms_chosen(choosers)
    check_imputed(list(dict.fromkeys(one.source for one in origins.values() if one.source)))
    check_shrunk(is_penalised(final_step(fitted)))
