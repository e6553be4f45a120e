"""Read `monotonic_cst`: the direction in which each column may move a hazard."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import Column, Table, preview


def read_signs(
    given: Mapping[Column, int] | ArrayLike | None, table: Table, n_levels: np.ndarray
) -> np.ndarray:
    """Give 1, -1 or 0 for each column of a table, in which those with `n_levels` are factors."""
    signs, named = np.zeros(len(table.names), dtype=int), set()
    if given is None:
        return signs
    if isinstance(given, Mapping | pd.Series):
        pairs = [(table.position(column, "monotonic_cst"), own) for column, own in given.items()]
    elif (values := np.asarray(given, dtype=object)).shape == signs.shape:
        pairs = list(enumerate(values))
    else:
        raise ValueError(
            'monotonic_cst must give columns their directions, as in {"debt": 1, "income": -1}, or '
            f"list one for each of the {len(signs)} columns of X; received {given!r}."
        )
    for k, sign in pairs:
        name = table.names[k]
        # False could mean "falls" as well as "free".
        if isinstance(sign, bool) or not isinstance(sign, Real) or sign not in (-1, 0, 1):
            raise ValueError(
                f"monotonic_cst has {preview([sign])} for column {name!r}. Give 1 if the hazard "
                "may only rise with it, -1 if it may only fall, or 0 to leave it free."
            )
        if k in named:
            raise ValueError(f"monotonic_cst has column {name!r} twice. Give it once.")
        if sign and n_levels[k]:
            raise ValueError(
                f"monotonic_cst has column {name!r}, which holds text or categories, and so has no "
                "direction. If its levels have an order, give them as numbers, as with "
                '`column.map({"A": 1, "B": 2}).astype(float)`. Otherwise leave it out.'
            )
        named.add(k)
        signs[k] = sign
    return signs
