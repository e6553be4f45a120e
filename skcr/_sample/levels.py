"""The kinds of subject that a model tells apart, each with its name and its rows."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from skcr._design import Design
from skcr._input import Table, preview

_MOST_LEVELS, _MOST_COLUMNS = 20, 1000


def column_levels(
    table: Table, columns: Collection[int] | None, rows: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Go through the values of some `columns` of X, or all; of a number, its two outer fifths.

    Positions are among `rows`.
    """
    columns = range(len(table.names)) if columns is None else sorted(columns)
    for k in columns if len(columns) <= _MOST_COLUMNS else ():
        column = pd.Series(table.column(k))
        many = column.iloc[:200].nunique() > _MOST_LEVELS
        codes, labels = (np.empty(0), ()) if many else pd.factorize(column.iloc[rows])
        if (many or len(labels) > _MOST_LEVELS) and column.dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)[rows]
            low, high = np.nanquantile(values[:: 1 + len(rows) // 5000], [0.2, 0.8])
            yield f"{table.names[k]} up to {low:g}", np.flatnonzero(values <= low)
            yield f"{table.names[k]} from {high:g}", np.flatnonzero(values >= high)
        for code, label in enumerate(labels if 1 < len(labels) <= _MOST_LEVELS else ()):
            yield f"{table.names[k]} = {preview([label])}", np.flatnonzero(codes == code)


def term_levels(design: Design, X: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Go through the terms of two values and their references, and the few who have some dose."""
    low, high = X.min(axis=0) == X, X.max(axis=0) == X
    binary, variables = (low ^ high).all(axis=0), np.array(design.variables, dtype=object)
    for usual in (low, high):
        for k in np.flatnonzero((usual.mean(axis=0) > 0.5) & ~binary & ~usual.all(axis=0)):
            yield repr(design.names[k]), np.flatnonzero(~usual[:, k])
    for variable in dict.fromkeys(variables[binary]):
        own = np.flatnonzero(variables == variable)
        for k in own[binary[own]]:
            yield repr(design.names[k]), np.flatnonzero(high[:, k])
        if binary[own].all() and (reference := low[:, own].all(axis=1)).any():
            yield f"the reference of {variable!r}", np.flatnonzero(reference)
