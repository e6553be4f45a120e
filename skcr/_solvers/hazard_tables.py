"""The tables of a fitted hazard model: baselines, residuals and proportionality."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skcr._design import Design
from skcr._input import Label
from skcr._numerics.core import Stored, prepend
from skcr._numerics.curves import RiskTable
from skcr._numerics.hazards import Baseline, FineGrayFit, HazardSolution, residual_squares
from skcr._sample import Sample
from skcr.inference import about, chi_square_table, labelled_table


def event_index(design: Design, baseline: Baseline) -> pd.Index:
    """Label the baseline's grid by time, or by stratum and time."""
    if design.strata is None:
        return pd.Index(baseline.times, name="time")
    labels = [design.strata[baseline.strata], baseline.times]
    return pd.MultiIndex.from_arrays(labels, names=["stratum", "time"])


def baseline_series(design: Design, fit: FineGrayFit, cause: Label, cumulative: bool) -> pd.Series:
    """Label the hazard at covariates 0."""
    index = event_index(design, fit.baseline)
    series = pd.Series(fit.at_zero(cumulative)[0], index)
    series.attrs["cause"] = cause
    return series


@dataclass(frozen=True)
class Diagnostics(Stored, stored_as="diagnostics"):
    """What checks a model later, when the rows are gone.

    `residuals` is (m, p), and is summed over `events` (m,), whose own `squares` add to (m, p) where
    some are tied. The rest is the score for adding each term x time, (p,), and its covariance.
    """

    residuals: np.ndarray | None
    trend_score: np.ndarray | None = None
    trend_covariance: np.ndarray | None = None
    events: np.ndarray | None = None
    squares: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        solution: HazardSolution,
        kept: bool,
        cluster: np.ndarray | None,
        *trend: np.ndarray | None,
    ) -> Self:
        """Keep a test of `trend`, and the residuals if they are to be `kept`."""
        if not kept:
            return cls(None, *trend)
        own = cls(solution.found.point.residuals.T * solution.problem.scale, *trend)
        return replace(
            own, events=solution.problem.sets.events, squares=residual_squares(solution, cluster)
        )

    def tidy_table(self, design: Design, index: pd.Index) -> pd.DataFrame:
        """Give one row a time and term. A model that was saved earlier lacks the counts."""
        if self.residuals is None:
            raise ValueError("This model has no residuals. Fit fewer terms than there are events.")
        events = np.full(len(index), np.nan) if self.events is None else self.events
        squares = self.residuals**2 if self.squares is None else self.squares
        table = index.repeat(p := len(design.names)).to_frame(index=False)
        return table.assign(
            term=design.names * len(index),
            n_events=events.repeat(p),
            sum=self.residuals.ravel(),
            sum_of_squares=np.where(np.isnan(events)[:, None], np.nan, squares).ravel(),
        )

    def residual_table(
        self, design: Design, baseline: Baseline, cause: Label
    ) -> pd.DataFrame | None:
        """Label the residuals by event time and term."""
        if self.residuals is None:
            return None
        index = event_index(design, baseline)
        table = about(pd.DataFrame(self.residuals, index, design.names, copy=True), cause)
        return table.rename_axis(columns="term")

    def proportionality_table(self, design: Design) -> pd.DataFrame:
        """Test each fixed variable, and then all of them."""
        score, covariance, k = self.trend_score, self.trend_covariance, design.n_fixed
        if score is None or covariance is None:
            raise ValueError(
                "The proportionality test needs an unpenalised fit with its variance. "
                'Refit a Fine-Gray or Cox model with `alpha=0` and `variance="sandwich"`.'
            )
        fixed = np.setdiff1d(np.arange(k), design.repeated or [])
        if not len(fixed):
            raise ValueError("The model has no fixed terms whose effect could be tested.")
        variables = np.array(design.variables[:k], dtype=object)
        parts = [
            (name, fixed[variables[fixed] == name]) for name in dict.fromkeys(variables[fixed])
        ]
        return chi_square_table(
            ((name, score[s], covariance[np.ix_(s, s)]) for name, s in [*parts, ("all", fixed)]),
            "term",
            "a column is constant, or the model already has its product with time",
            "Read the other rows, or drop that term.",
        )


def proportionality_by_cause(
    checks: list[Diagnostics], design: Design, causes: list[Label]
) -> pd.DataFrame:
    """Join the tests of all causes."""
    tables = [own.proportionality_table(design) for own in checks]
    keys = [(cause, term) for cause in causes for term in tables[0].index]
    joined = pd.concat(tables, ignore_index=True)
    return joined.set_axis(labelled_table(keys, ["cause", "term"], None, []).index)


def cox_diagnostics(
    sample: Sample, solutions: list[HazardSolution], tested: bool, robust: bool
) -> list[list[Diagnostics]]:
    """Give each cause's residuals and its test against time, and then its test against 1 - S.

    S is the Kaplan-Meier curve of that cause alone, just before each time.
    """
    found, outcome = [], sample.outcome
    if tested:
        table = RiskTable(outcome.time, outcome.status, len(solutions), None, outcome.entry)
    for k, solution in enumerate(solutions):
        problem = solution.problem
        tests: list[tuple] = [(), ()]
        if tested:
            before = prepend(1.0, np.cumprod(1 - table.counts[k + 1] / table.at_risk))
            clocks = problem.sets.times, -before[np.searchsorted(table.times, problem.sets.times)]
            tests = [
                solution.sandwich_and_trend(sample.cluster, clock)[2:]
                if robust
                else solution.plain_trend(clock)
                for clock in clocks
            ]
        own = Diagnostics.of(solution, not problem.is_wide, sample.cluster, *tests[0])
        found.append([own, Diagnostics(None, *tests[1])])
    return found
