"""The number at risk at any time, for tables and figures."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._numerics.core import count_before, suffix_sum
from skcr._numerics.curves.risk_table import RiskTable


@dataclass(frozen=True)
class AtRisk:
    """The size of the risk set, `weight` (m,), up to each of the `times` at which it changes."""

    times: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, table: RiskTable) -> Self:
        """Count a sample."""
        if table.entry is None:
            return cls(table.times, table.at_risk)
        both = np.concatenate([table.times[table.position], table.entry])
        times, position = np.unique(both, return_inverse=True)
        sign = np.repeat([1.0, -1.0], len(table.entry))
        heads = suffix_sum(np.bincount(position, sign))
        if table.weight is None:
            return cls(times, heads)
        total = suffix_sum(np.bincount(position, sign * np.tile(table.weight, 2)))
        return cls(times, np.where(heads > 0, total, 0.0))

    def read(self, times: np.ndarray) -> np.ndarray:
        """Give the size at each time."""
        at = count_before(self.times, times)
        # Nobody is at risk at the moment of entering, but the start should show the cohort.
        at[(at == 0) & (times == self.times[0]) & (self.weight[0] == 0)] = 1
        return np.append(self.weight, 0.0)[at]
