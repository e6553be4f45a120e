"""Read what censoring depends on."""

from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._design import is_auto, read_design, review_design
from skcr._input import Columns, Table, TableLike, as_list, as_series, is_frame
from skcr.outcomes import Outcome


def refuse_names(censoring: Any, n_rows: int) -> None:
    """An estimator's `censoring` names columns, but a metric has no X to find them in."""
    listed = isinstance(censoring, list | tuple) and len(censoring) != n_rows
    if isinstance(censoring, str) or (listed and all(isinstance(own, str) for own in censoring)):
        table = "X" if is_auto(censoring) else f"X[{as_list(censoring)}]"
        raise ValueError(f"censoring must be a table here, as in {table}, and not a name.")


def read_censoring(censoring: TableLike, outcome: Outcome, given: Outcome) -> np.ndarray:
    """Give the table `censoring` as numbers, (n, q). It has a row for each of `given`."""
    if outcome.staggered:
        raise ValueError(
            "`censoring=` cannot allow for delayed entry. Leave it out, and score within the "
            "groups that censoring depends on."
        )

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
    positions = (
        range(len(table.names)) if is_auto(columns) else table.positions(columns, "censoring")
    )
    return pd.DataFrame({table.names[k]: table.column(k) for k in positions})
