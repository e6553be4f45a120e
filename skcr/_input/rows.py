"""Count, match and select the rows of any container."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcr._input.frames import refuse_lazy, wrapped


def count_rows(data: Any) -> int:
    """Count the rows of an array, frame, sparse matrix or list."""
    refuse_lazy(data, "The input")
    if hasattr(data, "shape"):
        return data.shape[0]
    return len(data if hasattr(data, "__len__") else np.asarray(data))


def take_rows(data: Any, rows: np.ndarray) -> Any:
    """Select rows by position from any container that scikit-learn accepts."""
    if data is None:
        return None
    if isinstance(data, np.ndarray):
        return data.take(rows, axis=0)
    if isinstance(data, list | tuple):
        return np.fromiter(data, dtype=object, count=len(data))[rows].tolist()
    if hasattr(data, "tocsr"):
        return data.tocsr()[rows]
    if isinstance(view := wrapped(data), nw.DataFrame | nw.Series):
        return view[rows].to_native()
    return data.take(rows) if hasattr(data, "take") else data[rows]


def differ(data: Any, first: np.ndarray, second: np.ndarray, axis: int) -> np.ndarray:
    """Compare two lists of rows. Mark the pairs (`axis` 1) or the columns (0) that differ."""
    a, b = (take_rows(data, rows) for rows in (first, second))
    if hasattr(a, "toarray") and not np.isnan(a.data).any():
        return np.asarray((a != b).sum(axis=axis)).ravel() > 0
    a, b = (own.toarray() if hasattr(own, "toarray") else np.asarray(own) for own in (a, b))
    gaps = pd.isna(a), pd.isna(b)
    differs = (np.where(gaps[0], 0, a) != np.where(gaps[1], 0, b)) | (gaps[0] != gaps[1])
    return np.atleast_1d((differs if differs.ndim > 1 else differs[:, None]).any(axis=axis))


def fit_on_rows(
    estimator: Any, X: Any, y: Any, params: Mapping[str, Any], rows: np.ndarray, drawn: Any = None
) -> Any:
    """Fit on some rows, selecting them also from arguments with one value a row.

    `drawn` stands in for those rows of y.
    """
    chosen = dict(params)
    for name, value in params.items():
        sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
        if sized and not isinstance(value, str | Mapping) and count_rows(value) == len(y):
            chosen[name] = take_rows(value, rows)
    return estimator.fit(
        take_rows(X, rows), take_rows(y, rows) if drawn is None else drawn, **chosen
    )


def check_aligned(**columns: Any) -> None:
    """Refuse inputs whose lengths differ, or pandas inputs whose indexes do."""
    for name, value in columns.items():
        refuse_lazy(value, name)
    given = {k: v for k, v in columns.items() if hasattr(v, "__len__")}
    lengths = {
        name: count_rows(value)
        for name, value in given.items()
        if not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    }
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {n} rows" for name, n in lengths.items())
        raise ValueError(
            f"The lengths differ: {found}. Give one value a row in each, and filter "
            "all of them alike."
        )
    indexed = [k for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name in indexed[1:]:
        if not given[name].index.equals(given[indexed[0]].index):
            raise ValueError(
                f"The indexes of {indexed[0]} and {name} disagree, so their rows may "
                "belong to different subjects. Align them with `.loc` or `.reindex`, "
                "or pass `.to_numpy()` to match rows by position."
            )
