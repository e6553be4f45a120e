"""The influence of each subject on a score, through the weights that undo censoring."""

import numpy as np

from skcr._numerics.core import count_through, divide, prepend
from skcr._numerics.curves.risk_table import RiskTable


def weight_influence(
    table: RiskTable, slope: np.ndarray, failed: np.ndarray, free: np.ndarray, reached: int
) -> np.ndarray:
    """Give w x the derivative of a score in each sample weight w, (n,).

    `slope` is W x the score's derivative in each censoring weight W. A subject who has `failed`
    has W = w S(T-) / Y(T). Those who are `free` share S in proportion to w, after `reached` of
    the table's times. So log W is log w, plus a sum of log(1 - d / Y), less the log of a number
    at risk. Each time's terms are differentiated once, and summed over a subject's time at risk.
    """
    m, at = len(table.times), table.position
    weight = np.ones(len(at)) if table.weight is None else table.weight
    by_time, of_free = np.bincount(at, slope * failed, m), slope @ free
    later = (by_time.sum() - np.cumsum(by_time) + of_free) * (np.arange(m) < reached)
    later = divide(later, table.survivors)
    running = prepend(0.0, np.cumsum((later * table.failures - by_time) / table.at_risk))
    through = running[at + 1] - (0.0 if table.entered is None else running[table.entered])
    through -= failed * later[at] + free * divide(of_free, weight @ free)
    return slope + weight * through


def incidence_influence(
    table: RiskTable, cause: int, times: np.ndarray, area: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give a cause's incidence at each time, or the area under it, and the influences (n, T)."""
    at, values = table.position, np.empty(len(times))
    jump = (
        table.mass[at] * (table.status == cause) * (1.0 if table.weight is None else table.weight)
    )
    influence, nobody = np.empty((len(at), len(times))), np.zeros(len(at), dtype=bool)
    for k, reached in enumerate(count_through(table.times, times)):
        slope = jump * (at < reached) * (times[k] - table.times[at] if area else 1.0)
        failed = (at < reached) & (table.status > 0)
        values[k], influence[:, k] = (
            slope.sum(),
            weight_influence(table, slope, failed, nobody, reached),
        )
    return values, influence
