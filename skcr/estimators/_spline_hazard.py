"""Smooth hazards of all causes, or a smooth excess hazard."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_excess,
    check_rate_knots,
    check_rates_settled,
    check_unrounded,
    follow,
)
from skcr._design import Design, Rows, read_varying
from skcr._input import (
    Column,
    Label,
    OutcomeLike,
    Seed,
    Table,
    TableLike,
    count_rows,
    forget_features,
    in_replicate,
)
from skcr._numerics.rates import RateFit, RateSolution, RateVariance, review_rates
from skcr._pipelines import settings
from skcr._sample import Sample
from skcr._solvers import Diagnostics, RateSolver, proportionality_by_cause
from skcr.estimators._base import SmoothPredictions
from skcr.inference import pseudo_kind, pseudo_score
from skcr.outcomes import LifeTable, Outcome, demographic_columns, read_people, refuse_other_people


class SplineHazardRegressor(SmoothPredictions):
    """Models of each cause's hazard, whose logs are natural cubic splines in log time.

    It takes exact times, intervals, and with a life table relative outcomes, whose excess hazard it
    then models. Each tail is a Weibull's, so it also predicts beyond the follow-up.

    Parameters
    ----------
    formula : str, default=None
        The terms, such as ``"stage + rcs(age, 4) + sex * treated"``. None takes every column but
        the `date` of `demographics`.
    df : int or dict, default=4
        The degrees of freedom of each hazard's shape, or a dict of them by cause. 0 is a constant
        hazard, and 1 is Weibull's. Compare them by `aic_`.
    varying : dict, default=None
        The variables whose effects change with time, and the degrees of freedom of each change,
        such as ``{"stage": 2}``. 1 is a straight line in log time. Their plain coefficients are
        then those at `horizon_`.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.
    demographics : dict, default=None
        Maps "age", "date" and each key of the life table to a column of X. All predictions need
        it but net survival and the excess hazard.
    cause : label, default=None
        The cause that `predict` and `score` are about. None is the first.
    horizon : float, default=None
        The time that they are about. None is the 75th percentile of the event times.
    variance : str or None, default="information"
        "information" becomes "sandwich" with weights or clusters. The other choices are as in
        `FineGrayRegressor`.
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-9
        It has converged when no parameter would move by more.
    n_bootstrap, n_jobs, random_state, verbose
        As in `FineGrayRegressor`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_causes, n_terms)
        The log hazard ratios. With a life table there is one row, for the excess.
    term_names_ : ndarray of shape (n_terms,)
        The name of each column of `coef_`.
    knots_ : dict of ndarray of shape (df + 1,)
        Each cause's knots, as times.
    log_likelihood_ : float
        The maximum. With a life table it leaves out the population's cumulative hazard, which no
        model changes.
    aic_ : float
        Akaike's criterion. Lower is better.
    reference_time_ : float
        The time at which the plain coefficients of `varying` variables hold.
    estimable_ : ndarray of bool, shaped like `coef_`
        False for a constant or collinear column, and a coefficient that runs away.
    n_iter_ : int
        The most steps that any cause took.
    converged_ : bool
        Whether the fit is at a maximum.
    n_bootstrap_failed_ : int
        The number of resamples that could not be fitted.
    causes_ : ndarray of shape (n_causes,)
        The causes; with a life table, "excess" and "population".
    cause_, horizon_ : label, float
        The cause and the horizon in use.
    times_ : ndarray of shape (101,)
        Evenly spaced times from the first entry to the last follow-up.

    Examples
    --------
    >>> from skcr import SplineHazardRegressor
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> model = SplineHazardRegressor(formula="age + sex", cause="death").fit(X, y)
    >>> model.predict_cumulative_incidence(X[:1], [60, 120]).round(2).tolist()
    [[0.55, 0.81]]
    """

    _takes_pieces = True

    def __init__(
        self,
        *,
        formula: str | None = None,
        df: int | Mapping[Label, int] = 4,
        varying: Mapping[Column, int] | None = None,
        life_table: LifeTable | None = None,
        demographics: Mapping[str, Column] | None = None,
        cause: Label = None,
        horizon: float | None = None,
        variance: str | None = "information",
        max_iter: int = 100,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.formula = formula
        self.df = df
        self.varying = varying
        self.life_table = life_table
        self.demographics = demographics
        self.cause = cause
        self.horizon = horizon
        self.variance = variance
        self.max_iter = max_iter
        self.tol = tol
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Fit the hazard of every cause, or the excess hazard.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Covariates. None fits the hazards alone.
        y : structured array or DataFrame of shape (n_samples,)
            Any outcome. With exact times, covariates may differ between a `subject`'s pieces.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.

        Returns
        -------
        self
        """
        self._check_settings(("information", "sandwich"))
        outcome = self._read_outcome(X, y, pseudo_kind(y, self.life_table), sample_weight, cluster)
        design, rows, changes = self._read_terms(X, outcome)
        sample = self._make_sample(rows, outcome, sample_weight, cluster)
        options = self.life_table, self.max_iter, self.tol
        solver = RateSolver.of(sample, self.df, changes, self.horizon_, *options)
        estimate = solver(sample)
        fit, solution, whole = estimate.fit, estimate.solution, None
        causes = self.causes_[: len(fit.coef)].tolist()
        robust = self.variance == "sandwich" or not (sample_weight is None and cluster is None)
        if self.variance in ("information", "sandwich"):
            whole = solution.covariance(robust, sample.cluster)
        curves = None if whole is None else RateVariance(whole)
        self._record(
            design,
            sample,
            solver,
            estimate,
            None if whole is None else fit.coef_covariance(whole),
            curves,
        )
        if replicates := self._uncertainty.replicates:
            draws = [np.concatenate(own.theta) for own in replicates if isinstance(own, RateFit)]
            whole = self._uncertainty.covariance_of(draws, np.concatenate(fit.theta))
            self._uncertainty = replace(self._uncertainty, curves=RateVariance(whole))
        size = sum(map(len, fit.levels)) + len(causes) * int(solution.free.sum())
        check_rates_settled(causes, design.names, solution, self.max_iter)
        self._review(sample, solver, solution, robust, size)
        self.knots_ = {own: np.exp(clock.knots) for own, clock in zip(causes, fit.clocks)}
        self.log_likelihood_ = solution.log_likelihood
        self.aic_ = 2 * (size - self.log_likelihood_ / solution.unit)
        self.reference_time_ = float(np.exp(fit.clocks[0].reference))
        self.times_ = np.linspace(fit.origin, fit.last, 101)
        return self

    def _read_terms(self, X: TableLike, outcome: Outcome) -> tuple[Design, Rows, list]:
        """Read the terms, those that vary with time, and who each row is in any life table."""
        self._people = None
        if self.demographics is not None and (self.life_table is None or X is None):
            raise ValueError(
                "`demographics` needs a `life_table=` and X. Give both, or leave it out."
            )
        if (
            self.formula is None
            and not self.varying
            and (X is None or getattr(X, "shape", ())[1:] == (0,))
        ):
            forget_features(self)
            return Design([], [], 0), Rows(np.empty((len(outcome), 0))), []
        table = Table(self, X, reset=True)
        if self.demographics is not None and self.life_table is not None:
            self._people = demographic_columns(self.demographics, table, self.life_table)
            people = read_people({name: table.column(k) for name, k in self._people.items()})
            refuse_other_people(people, outcome, self.life_table)
        design, rows = self._read_design(X, outcome, fixed=settings(self, table)[1])
        changes = read_varying(design, table, self.varying)
        design = design.with_changes(changes)
        return design, Rows(design.terms(table)) if changes else rows, changes

    def _review(
        self, sample: Sample, solver: RateSolver, solution: RateSolution, robust: bool, size: int
    ) -> None:
        self._checks = None
        if self.life_table is not None:
            with follow(sample.outcome, self.life_table) as cohort:
                died = sample.share @ (sample.outcome.status > 0)
                check_excess(sample, cohort.expected(sample.share) / died, size)
        rounded = check_unrounded(sample)
        if self.variance is None or not self.converged_ or in_replicate():
            return
        reviews = review_rates(solution, solver.spans, robust, sample.cluster)
        self._checks = [Diagnostics(None, own.score, own.covariance) for own in reviews]
        if not rounded:
            check_rate_knots(self.causes_.tolist(), solution, reviews, solver.most)

    def _read_rows(self, X: TableLike) -> Rows:
        if not len(self.term_names_):
            return Rows(np.empty((1 if X is None else count_rows(X), 0)))
        return super()._read_rows(X)

    def _time_functions(self, times: np.ndarray) -> np.ndarray:
        return self._fit.changes(times)

    def proportionality_test(self) -> pd.DataFrame:
        """Test whether each effect that the model holds constant changes with log time.

        It is the score test for adding that variable to `varying` with one degree of freedom. For
        a variable that is there, use `wald_test` with a name such as "stage x time".

        Returns
        -------
        DataFrame of shape (n_causes * (n_constant + 1), 3)
            Columns `statistic`, `df` and `p_value`. For each cause, one row a variable, such as a
            whole factor, and then the global test, "all".
        """
        check_is_fitted(self)
        if self._checks is None:
            raise ValueError(
                "The proportionality test needs a fit that has converged, with its variance. Refit "
                'with `variance="information"`, and heed any warning.'
            )
        causes = self.causes_[: len(self.coef_)].tolist()
        return proportionality_by_cause(self._checks, self._design, causes)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give minus the Brier score of `cause_`, averaged over [0, `horizon_`].

        With a life table, it is minus the mean squared error of `predict` against the
        pseudo-values of `y`, as for the other models that take one.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            Higher is better. NaN, with a warning, if nobody is followed to `horizon_`.
        """
        check_is_fitted(self)
        if self.life_table is None:
            return super().score(X, y, sample_weight)
        return pseudo_score(self, X, y, sample_weight, area=False)
