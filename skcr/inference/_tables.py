"""Coefficient tables and chi-square tests, shared by all estimators."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from skcr._input import Label, label_array, warn
from skcr._numerics.core import normal_quantile, pseudo_inverse


def coefficient_table(
    coef: np.ndarray, std_error: np.ndarray, index: pd.Index, level: float, ratio: bool
) -> pd.DataFrame:
    """Tabulate estimates with Wald limits, and exp(coef) if that is a `ratio`."""
    margin = normal_quantile(level) * std_error
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        z = coef / std_error
        table = {
            "coef": coef,
            "std_error": std_error,
            "z": z,
            "p_value": 2 * ndtr(-np.abs(z)),
            "lower": coef - margin,
            "upper": coef + margin,
        }
        if ratio:
            table["ratio"] = np.exp(coef)
            table["ratio_lower"] = np.exp(table["lower"])
            table["ratio_upper"] = np.exp(table["upper"])
    return pd.DataFrame(table, index=index)


def chi_square_table(
    tests: Iterable[tuple[Label, np.ndarray, np.ndarray]], index_name: str, why: str
) -> pd.DataFrame:
    """Test that each (label, vector, covariance) has mean zero.

    Parts without a variance are left out, with a warning that says `why`.
    """
    labels, rows = [], []
    for label, vector, covariance in tests:
        usable = covariance.diagonal() > 0
        inverse, df = pseudo_inverse(covariance[np.ix_(usable, usable)])
        if df < len(vector):
            warn(
                f"The test of {label!r} has {df} degrees of freedom instead of "
                f"{len(vector)}{'' if df else ', and is NaN'}: {why}."
            )
        statistic = vector[usable] @ inverse @ vector[usable] if df else np.nan
        labels.append(label)
        rows.append((statistic, df, chdtrc(df, statistic)))
    index = pd.Index(label_array(labels), name=index_name, tupleize_cols=False)
    return pd.DataFrame(rows, index=index, columns=["statistic", "df", "p_value"])
