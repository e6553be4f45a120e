"""Weights that turn a sample with delayed entry back into the population that it came from."""

import numpy as np

from skcr._numerics.core import count_through, divide, prepend
from skcr._numerics.curves.risk_table import RiskTable


def source_weights(table: RiskTable) -> np.ndarray:
    """Give weights (n,) under which the rows' covariates are those of everybody at the start.

    At any time t, those who have failed stand for their Kaplan-Meier mass, and those at risk share
    S(t). The t with the largest effective size is used. The weights add to the size of the
    population, which is the sum of w / S(entry).
    """
    at, failed = table.position, table.status > 0
    weight = np.ones(len(at)) if table.weight is None else table.weight
    if table.entry is None or table.entered is None or not table.entry.any() or not failed.any():
        return weight
    of_failed, each = weight * table.mass[at] * failed, divide(table.survival, table.staying)
    squares = np.cumsum(np.bincount(at, of_failed**2)) + each**2 * table.total_staying(weight**2)
    best = np.argmin(np.where((table.staying > 0) | (table.survival == 0), squares, np.inf))
    share = np.where(at <= best, of_failed, weight * each[best] * (table.entered <= best))
    survival = prepend(1.0, table.survival)[count_through(table.times, table.entry)]
    return share * divide(weight, survival).sum()
