"""A Cox model of censoring, whose inverse chances of being followed weight a score."""

import numpy as np

from skcr._numerics.core import Index, divide, prepend, standardize, suffix_sum
from skcr._numerics.curves import RiskTable
from skcr._numerics.hazards.problem import HazardProblem
from skcr._numerics.hazards.risk_sets import RiskSets


class CensoringModel:
    """Censoring in `table` as the event of a Cox model on X (n, q), with Efron's ties.

    A subject is followed past the first k times with chance G = exp(-`rate` x `hazard`[k]).
    `index` is the log of the rate.
    """

    def __init__(self, table: RiskTable, X: np.ndarray) -> None:
        m, order = len(table.times), np.argsort(table.position, kind="stable")
        self._order, self._X = order, X
        # Where the study ends for all who are left, that says nothing about who drops out.
        censored = ((table.status == 0) & (table.position < m - 1))[order]
        self.rate, self._jumps, self.solution = np.ones(len(X)), np.zeros(m), None
        self.index = np.zeros(len(X))
        if censored.any():
            weight = None if table.weight is None else table.weight[order]
            sets = RiskSets(table.position[order], censored, weight, efron=True)
            self.solution = HazardProblem(standardize(X[order]), sets).solve(None, 100, 1e-9)
            self._X = X - self.solution.problem.center
            self.index = self._X @ self.solution.coef
            self.rate = np.exp(np.minimum(self.index, 300))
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

    def _subset_weights(
        self, rows: Index, table: RiskTable, reached: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the rows' shares in a risk, the times each passed, and its cumulative hazard then.

        The baseline is the subset's own: Kaplan and Meier's jumps, over the mean rate of those who
        could be censored. With equal rates, the shares are thus those of Aalen and Johansen.
        """
        rate, at, last = self.rate[rows], table.position, len(table.times) - 1
        weight = np.ones(len(at)) if table.weight is None else table.weight
        leaving = np.bincount(at, weight * rate * (table.status == 0))
        mean = divide(table.total_staying(weight * rate) + leaving, table.survivors)
        jumps = divide(np.log1p(divide(table.counts[0], table.staying)), mean)
        passed = np.minimum(at, reached)
        hazard = rate * prepend(0.0, np.cumsum(jumps))[passed]
        known = (table.status > 0) | (at >= min(reached, last))
        share = known * weight * np.exp(np.minimum(hazard, 100))
        return share / share.sum(), passed, hazard

    def risk_within(self, rows: Index, table: RiskTable, reached: int) -> float:
        """Give the risk of status 1 after `reached` times of the `table` of some `rows`."""
        case = (table.status == 1) & (table.position < reached)
        return min(float(self._subset_weights(rows, table, reached)[0] @ case), 1.0)

    def influence_within(self, rows: Index, table: RiskTable, reached: int) -> np.ndarray:
        """Give every row's influence on `risk_within`. The others have theirs through the rates."""
        share, passed, hazard = self._subset_weights(rows, table, reached)
        rate, at, censored = self.rate[rows], table.position, table.status == 0
        weight = np.ones(len(at)) if table.weight is None else table.weight
        case = (table.status == 1) & (at < reached)
        slope = share * (case - share @ case)
        later = suffix_sum(np.bincount(passed, slope * rate, len(table.times) + 1))[1:]
        staying = table.total_staying(weight * rate)
        # A censoring raises its jump of the baseline, and all who stay lower it.
        raised = divide(later, staying + np.bincount(at, weight * rate * censored))
        lowered = prepend(0.0, np.cumsum(divide(raised * table.counts[0], staying)))[at]
        lowered *= weight * rate
        influence = np.zeros(len(self.rate))
        if self.solution is not None:
            gradient = (slope * hazard - lowered) @ self._X[rows]
            influence[self._order] = gradient @ self.solution.coef_influence
        influence[rows] += slope + weight * censored * raised[at] - lowered
        return influence
