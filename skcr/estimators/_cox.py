"""One Cox model for the hazard of each cause."""

from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from skcr._design import read_design
from skcr._input import Table
from skcr._numerics.core import distinct
from skcr._numerics.hazards import CoxFit, joint_sandwich
from skcr.estimators._shared import (
    CoxSolver,
    Optimizer,
    Regressor,
    event_index,
    review_sandwich,
    review_ties,
)


class CauseSpecificCoxRegressor(Regressor):
    """Cox models for the hazards of all causes.

    A coefficient describes the rate of a cause among those still event-free. The
    curves combine all of the hazards, and add to 1 with the survival.

    Parameters
    ----------
    cause : label, default=None
        The cause that `predict` and `score` are about. None is the first.
    horizon : float, default=None
        The time that they are about. None is the 75th percentile of the event times.
    alpha, l1_ratio : float, default=0.0
        The elastic-net penalty of each cause's model, as in `FineGrayRegressor`.
    ties : {"breslow", "efron"}, default="breslow"
        How to treat events at one time. Efron's method, the default of R's coxph,
        is more accurate with coarse times, and a warning says when that matters.
    strata : str or int, default=None
        A column of X whose values each get their own baselines.
    variance : str or None, default="sandwich"
        As in `FineGrayRegressor`, or "information": the model-based variance, which is not
        valid with weights or clusters.
    max_iter, tol, n_bootstrap, n_jobs, random_state, verbose
        As in `FineGrayRegressor`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_causes, n_terms)
        Log hazard ratios.
    term_names_ : ndarray of shape (n_terms,)
        The name of each column of `coef_`.
    log_likelihood_ : float
        The log partial likelihood, added over the causes.
    estimable_ : ndarray of bool, shaped like `coef_`
        False for a constant or collinear column, and a coefficient that runs away.
    n_iter_ : int
        The most steps that any cause took.
    converged_ : bool
        Whether every cause's fit converged.
    n_bootstrap_failed_ : int
        The number of resamples that could not be fitted.
    causes_, strata_ : ndarray
        The causes that have events, and the strata or None.
    cause_, horizon_ : label, float
        The cause and the horizon in use.
    times_ : ndarray of shape (n_times,)
        The distinct event times.

    Examples
    --------
    >>> from skcr import CauseSpecificCoxRegressor
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> CauseSpecificCoxRegressor().fit(X[["age"]], y).coef_.round(3).tolist()
    [[0.013], [0.062]]
    """

    _fit: CoxFit

    def __init__(
        self,
        *,
        cause: Any = None,
        horizon: float | None = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        ties: str = "breslow",
        strata: str | int | None = None,
        variance: str | None = "sandwich",
        max_iter: int = 100,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.cause = cause
        self.horizon = horizon
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.ties = ties
        self.strata = strata
        self.variance = variance
        self.max_iter = max_iter
        self.tol = tol
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Fit the model of every cause.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and the strata if any.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.

        Returns
        -------
        self
        """
        self._check_settings(("sandwich", "information"))
        solver = CoxSolver(Optimizer(self.ties, self.alpha, self.l1_ratio, self.max_iter, self.tol))
        if self.variance == "information" and not (sample_weight is None and cluster is None):
            raise ValueError(
                'variance="information" is not valid with weights or clusters. Use '
                'variance="sandwich".'
            )
        outcome = self._read_outcome(X, y, "exact", sample_weight, cluster)
        design, rows = read_design(Table(self, X, reset=True), self.strata)
        sample = self._make_sample(rows, outcome, sample_weight, cluster).by_time()

        estimate, covariance = solver(sample), None
        solutions, variance = estimate.solution, None if self.alpha else self.variance
        if variance == "information":
            covariance = block_diag(*(solution.inverse_information() for solution in solutions))
        elif variance == "sandwich":
            covariance = joint_sandwich(solutions, sample.cluster)
        self._record(design, sample, solver, estimate, covariance)
        if variance == "sandwich":
            review_sandwich(sample, design.names, solutions, self.standard_errors_)
        review_ties(sample, design.names, solutions, solver.optimizer)
        self.log_likelihood_ = sum(solution.found.point.value for solution in solutions)
        self.strata_, self.times_ = design.strata, distinct(self._fit.baseline.times)
        return self

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazards at covariates 0, by event time; one column a cause."""
        index = event_index(self._design, self._fit.baseline)
        return pd.DataFrame(self._fit.at_zero(True).T, index, pd.Index(self.causes_, name="cause"))
