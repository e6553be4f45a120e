"""The groups that `by=` and `strata=` form."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcr._input import MAX_GROUPS, Label, Table, crossed, encode_groups, is_frame


def group_labels(table: Table, columns: list[int], argument: str = "by") -> Any:
    """Give each row's group: a value, or a tuple where there are several columns."""
    if not columns:
        raise ValueError(f"{argument} is empty. Name a column of X, or pass None.")
    if len(columns) == 1:
        return table.column(columns[0])
    own = {table.names[k]: table.column(k) for k in columns}
    return crossed(own, argument, MAX_GROUPS if argument == "by" else None)


def read_groups(group: Any, name: str = "group") -> tuple[np.ndarray, list[Label]]:
    """Code groups that are given as one column, or as a table of several."""
    if is_frame(group) or np.ndim(group) == 2:
        table = Table(BaseEstimator(), group, reset=True)
        group = group_labels(table, list(range(len(table.names))), name)
    return encode_groups(group, name)
