"""Coefficient tables and chi-square tests, shared by all estimators."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, fdtrc
from sklearn.base import BaseEstimator

from skcr._checks import check_rank
from skcr._input import Label, label_array
from skcr._numerics.core import critical_value, pooled_wald, pseudo_inverse, two_sided_p


def about(table: pd.DataFrame, cause: Label) -> pd.DataFrame:
    """Head a table with its cause, in a way that leaves its cells as they are."""
    table.columns.name, table.attrs["cause"] = f"cause: {cause}", cause
    return table


def coefficient_table(
    coef: np.ndarray,
    std_error: np.ndarray,
    index: pd.Index,
    level: float,
    ratio: bool,
    df: np.ndarray,
) -> pd.DataFrame:
    """Tabulate estimates with Wald limits, and exp(coef) if that is a `ratio`.

    With finite `df`, limits and p-values are from the t distribution.
    """
    margin = critical_value(level, df) * std_error
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        z = coef / std_error
        table = {
            "coef": coef,
            "std_error": std_error,
            "z": z,
            "p_value": two_sided_p(z, df),
            "lower": coef - margin,
            "upper": coef + margin,
        }
        if ratio:
            table["ratio"] = np.exp(coef)
            table["ratio_lower"] = np.exp(table["lower"])
            table["ratio_upper"] = np.exp(table["upper"])
    return pd.DataFrame(table, index=index)


def chi_square_table(
    tests: Iterable[tuple[Label, np.ndarray, np.ndarray]],
    index_name: str,
    why: str,
    cure: str,
    residual_df: Iterable[float] | None = None,
) -> pd.DataFrame:
    """Test that each (label, vector, covariance) has mean zero.

    Parts without a variance are left out, with a warning that says `why`, and a `cure`. A
    covariance with a finite one of `residual_df` makes it Hotelling's test. A vector (k, m) is of m
    imputations, and its covariance their mean.
    """
    labels, rows = [], []
    for (label, vector, covariance), residual in zip(tests, residual_df or repeat(np.inf)):
        usable = covariance.diagonal() > 0
        inverse, df = pseudo_inverse(covariance[np.ix_(usable, usable)])
        check_rank(label, df, len(vector), why, cure)
        labels.append(label)
        if vector.ndim == 2:
            rows.append(pooled_wald(vector[usable].T, inverse, df, residual))
            continue
        statistic = vector[usable] @ inverse @ vector[usable] if df else np.nan
        p_value = chdtrc(df, statistic)
        if residual < np.inf and df:
            spare = residual - df + 1
            p_value = fdtrc(df, spare, statistic * spare / (df * residual))
        rows.append((statistic, df, p_value))
    index = pd.Index(label_array(labels), name=index_name, tupleize_cols=False)
    columns = ["statistic", "df", "p_value", "df_denominator"]
    return pd.DataFrame(rows, index=index, columns=columns[: len(rows[0]) if rows else 3])


def contrasted(
    sums: np.ndarray, coef: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Apply `sums` to each block of coefficients. One that has an unknown term has no variance."""
    matrix = sparse.kron(sparse.eye(len(coef) // sums.shape[1]), sums, format="csr")
    matrix.eliminate_zeros()
    return matrix @ coef, matrix @ (matrix @ covariance).T


def coefficient_rows(model: BaseEstimator) -> tuple[str, list[Label]]:
    """Say what the rows of a two-dimensional `coef_` stand for, and list them."""
    if hasattr(model, "predict_survival"):
        # Of the two causes that a life table gives, only the excess has coefficients.
        return "cause", getattr(model, "transitions_", model.causes_)[: len(model.coef_)].tolist()
    if hasattr(model, "times_"):
        return "time", model.times_.tolist()
    return "row", list(range(len(model.coef_)))


def effect_name(model: BaseEstimator, time: float | None = None) -> tuple[str, str]:
    """Name a regressor's effects, and the time that they are about, such as " by time 365".

    Those of a model with slopes by time are about one `time`, or each of its own.
    """
    if not hasattr(model, "slopes"):
        return model.ratio_name_ or "Coefficient", ""
    area, times = model.measure == "time_lost", model.times_
    name = model.ratio_name_ or ("Difference in time lost" if area else "Risk difference")
    if model.coef_.ndim == 2:
        return name, "" if time is None else f" by time {time:g}"
    if len(times) == 1:
        return name, f" by time {times[0]:g}"
    return name, f" by times {times[0]:g} to {times[-1]:g}"


def labelled_table(
    keys: list[tuple], levels: list[str], rows: Any, columns: list[str]
) -> pd.DataFrame:
    """Index rows by tuples. Levels keep their order of appearance, so `.loc` finds them sorted."""
    coded = [pd.factorize(label_array(key[k] for key in keys)) for k in range(len(levels))]
    labels = [pd.Index(own, tupleize_cols=False).infer_objects() for _, own in coded]
    index = pd.MultiIndex(labels, [codes for codes, _ in coded], names=levels)
    return pd.DataFrame(rows, index, columns)
