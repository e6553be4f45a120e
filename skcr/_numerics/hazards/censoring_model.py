"""A Cox model of censoring, whose inverse chances of being followed weight a score."""

import numpy as np

from skcr._numerics.core import Index, prepend, standardize, suffix_sum
from skcr._numerics.curves import RiskTable
from skcr._numerics.hazards.problem import HazardProblem
from skcr._numerics.hazards.risk_sets import RiskSets


class CensoringModel:
    """Censoring in `table` as the event of a Cox model on X (n, q), with Efron's ties.

    A subject is followed past the first k times with chance G = exp(-`rate` x `hazard`[k]).
    """

    def __init__(self, table: RiskTable, X: np.ndarray) -> None:
        m, order = len(table.times), np.argsort(table.position, kind="stable")
        self._order, self._X = order, X
        # Where the study ends for all who are left, that says nothing about who drops out.
        censored = ((table.status == 0) & (table.position < m - 1))[order]
        self.rate, self._jumps, self.solution = np.ones(len(X)), np.zeros(m), None
        if censored.any():
            weight = None if table.weight is None else table.weight[order]
            sets = RiskSets(table.position[order], censored, weight, efron=True)
            self.solution = HazardProblem(standardize(X[order]), sets).solve(None, 100, 1e-9)
            self._X = X - self.solution.problem.center
            self.rate = np.exp(np.minimum(self._X @ self.solution.coef, 300))
            self._jumps[sets.times] = np.exp(self.solution.found.point.log_hazard)
        self.hazard = prepend(0.0, np.cumsum(self._jumps))

    def inverse(self, passed: np.ndarray, rows: Index = slice(None)) -> np.ndarray:
        """Give 1 / G of some rows, after `passed` times."""
        return np.exp(np.minimum(self.rate[rows] * self.hazard[passed], 100))

    def influence(self, slope: np.ndarray, passed: np.ndarray) -> np.ndarray:
        """Give each row's influence on the sum of `slope` x -log G, after `passed` (n,) times."""
        influence = np.zeros(len(slope))
        if self.solution is not None:
            slope = slope * self.rate
            later = suffix_sum(np.bincount(passed, slope, len(self.hazard)))[1:]
            slopes = (later * self._jumps)[self.solution.problem.sets.times]
            gradient = (slope * self.hazard[passed]) @ self._X
            influence[self._order] = self.solution.influence_on(slopes, gradient)
        return influence
