"""The groups that `by=` forms."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._input import Table, check_group_count, encode_groups, label_array


def group_labels(table: Table, columns: list[int]) -> Any:
    """Give each row's group: a value, or a tuple where there are several columns."""
    if not columns:
        raise ValueError("by is empty. Name a column of X, or pass None.")
    if len(columns) == 1:
        return table.column(columns[0])
    combined = np.zeros(table.data.shape[0], dtype=np.intp)
    tuples: list[tuple] = [()]
    for name, position in ((table.names[k], k) for k in columns):
        codes, labels = encode_groups(table.column(position), f"by={name!r}")
        combined, used = pd.factorize(combined * len(labels) + codes, sort=True)
        check_group_count(len(used), f"by={[table.names[k] for k in columns]}")
        tuples = [(*tuples[k // len(labels)], labels[k % len(labels)]) for k in used]
    return pd.Categorical.from_codes(combined, pd.Index(label_array(tuples), tupleize_cols=False))
