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
    """Go through those `columns` of X, or all, that have few values. Positions are among `rows`."""
    columns = range(len(table.names)) if columns is None else sorted(columns)
    for k in columns if len(columns) <= _MOST_COLUMNS else ():
        column = pd.Series(table.column(k))
        if column.iloc[:200].nunique() > _MOST_LEVELS:
            continue
        codes, labels = pd.factorize(column.iloc[rows])
        for code, label in enumerate(labels if 1 < len(labels) <= _MOST_LEVELS else ()):
            yield f"{table.names[k]} = {preview([label])}", np.flatnonzero(codes == code)


def term_levels(design: Design, X: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Go through the terms that have two values, and the reference of each variable of those."""
    low, high = X.min(axis=0) == X, X.max(axis=0) == X
    binary, variables = (low ^ high).all(axis=0), np.array(design.variables, dtype=object)
    for variable in dict.fromkeys(variables[binary]):
        own = np.flatnonzero(variables == variable)
        for k in own[binary[own]]:
            yield repr(design.names[k]), np.flatnonzero(high[:, k])
        if binary[own].all() and (reference := low[:, own].all(axis=1)).any():
            yield f"the reference of {variable!r}", np.flatnonzero(reference)
