"""Read what censoring depends on."""

from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._design import read_design, review_design
from skcr._input import Columns, Table, TableLike, as_list, as_series, is_frame
from skcr.outcomes import Outcome


def read_censoring(censoring: TableLike, outcome: Outcome, given: Outcome) -> np.ndarray:
    """Give the table `censoring` as numbers, (n, q). It has a row for each of `given`."""
    if outcome.staggered:
        raise ValueError(
            "`censoring=` cannot allow for delayed entry. Leave it out, and score within the "
            "groups that censoring depends on."
        )
    if isinstance(censoring, str):
        raise ValueError(f"censoring must be a table, as in X[[{censoring!r}]], and not a name.")
    if not is_frame(censoring) and np.ndim(cast(ArrayLike, censoring)) == 1:
        censoring = as_series(censoring, "censoring").to_frame()
    try:
        design, rows = read_design(table := Table(BaseEstimator(), censoring, reset=True))
    except ValueError as error:
        raise ValueError(f"`censoring` is read as a model's X is. {error}") from None
    review_design(table, design, given, "the model of censoring")
    return rows.X


def censoring_columns(X: TableLike, columns: Columns | None) -> pd.DataFrame | None:
    """Give the `columns` of X that a scorer's `censoring` names."""
    if columns is None:
        return None
    table = Table(BaseEstimator(), X, reset=True)
    positions = [table.position(column, "censoring") for column in as_list(columns)]
    return pd.DataFrame({table.names[k]: table.column(k) for k in positions})
