"""Smooth hazards of all causes, or a smooth excess hazard."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_excess,
    follow,
)
from skcr._input import (
    Column,
    Label,
    OutcomeLike,
    Seed,
    Table,
    TableLike,
)
from skcr._solvers import RateSolver
from skcr.estimators._base import SmoothHazards
from skcr.inference import pseudo_kind, pseudo_score
from skcr.outcomes import LifeTable, Outcome, demographic_columns, read_people, refuse_other_people


class SplineHazardRegressor(SmoothHazards):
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
        self._people = self._read_demographics(X, outcome)
        design, rows, changes = self._read_terms(X, outcome)
        sample = self._make_sample(rows, outcome, sample_weight, cluster)
        options = self.life_table, self.max_iter, self.tol
        solver = RateSolver.of(sample, self.df, changes, self.horizon_, *options)
        solution = self._solve(design, sample, solver, sample_weight, cluster)[0]
        if self.life_table is not None:
            with follow(sample.outcome, self.life_table) as cohort:
                died = sample.share @ (sample.outcome.status > 0)
                check_excess(sample, cohort.expected(sample.share) / died, solution.size)
        self.times_ = np.linspace(self._fit.origin, self._fit.last, 101)
        return self

    def _read_demographics(self, X: TableLike, outcome: Outcome) -> dict[str, int] | None:
        """Find the columns that say who each row is in the life table."""
        if self.demographics is None:
            return None
        if self.life_table is None or X is None:
            raise ValueError(
                "`demographics` needs a `life_table=` and X. Give both, or leave it out."
            )
        table = Table(self, X, reset=True)
        columns = demographic_columns(self.demographics, table, self.life_table)
        people = read_people({name: table.column(k) for name, k in columns.items()})
        refuse_other_people(people, outcome, self.life_table)
        return columns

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
