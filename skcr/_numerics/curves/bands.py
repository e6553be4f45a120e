"""A risk within each of some bands of subjects, whose follow-up may differ."""

import numpy as np

from skcr._numerics.core import divide, read_step, split_rows
from skcr._numerics.curves.risk_table import RiskTable
from skcr._numerics.curves.source import source_weights

# With fewer at risk than this, one event can stand for much of a band.
FEW_AT_RISK = 5


def _at(table: RiskTable, cause: int, time: float) -> tuple[float, float]:
    """Give the incidence of a cause and the survival at one time."""
    F, S = (
        read_step(table.times, curve, np.array(time), start)
        for curve, start in ((table.incidence(cause), 0.0), (table.survival, 1.0))
    )
    return float(F), float(S)


def band_risks(
    table: RiskTable, band: np.ndarray, cause: int, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give each band's share of the population, and its risk of a status by `time`.

    Where a band runs low before that, those left take the whole table's further risk.
    """
    sizes, risks, whole = [], [], _at(table, cause, time)[0]
    for rows in split_rows(band):
        weight, entry = (None if own is None else own[rows] for own in (table.weight, table.entry))
        times = table.times[table.position[rows]]
        own = RiskTable(times, table.status[rows], len(table.counts) - 1, weight, entry)
        end = min(time, np.sort(times)[-FEW_AT_RISK:][0])
        F, S = _at(own, cause, end)
        if end < time:
            before, left = _at(table, cause, end)
            F += S * float(divide(whole - before, np.array(left)))
        sizes.append(source_weights(own).sum())
        risks.append(F)
    return np.array(sizes) / sum(sizes), np.array(risks)
