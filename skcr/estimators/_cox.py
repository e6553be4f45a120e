"""One Cox model for the hazard of each cause."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from sklearn.utils.validation import check_is_fitted

from skcr._checks import review_sandwich
from skcr._input import (
    Columns,
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    TimeTerms,
    check_option,
)
from skcr._numerics.core import distinct
from skcr._numerics.hazards import CoxFit, joint_sandwich
from skcr._sample import Groups
from skcr._solvers import (
    CoxSolver,
    Diagnostics,
    Optimizer,
    cox_diagnostics,
    curve_variance,
    event_index,
    proportionality_by_cause,
)
from skcr.estimators._base import Regressor
from skcr.inference import about


class CauseSpecificCoxRegressor(Regressor):
    """Cox models for the hazards of all causes.

    A coefficient describes the rate of a cause among those still event-free. The
    curves combine all of the hazards, and add to 1 with the survival.

    Parameters
    ----------
    formula : str, default=None
        The terms, such as ``"stage + rcs(age, 4) + sex * treated"``. None takes every column,
        and those of text or categories as factors.
    cause : label, default=None
        The cause that `predict` and `score` are about. None is the first.
    horizon : float, default=None
        The time that they are about. None is the 75th percentile of the event times.
    alpha, l1_ratio : float, default=0.0
        The elastic-net penalty of each cause's model, as in `FineGrayRegressor`.
    ties : {"breslow", "efron"}, default="breslow"
        How to treat events at one time. Efron's method, the default of R's coxph,
        is more accurate with coarse times, and a warning says when that matters.
    strata : str, int or list of them, default=None
        Columns of X whose values, or their combinations, each get their own baselines.
    time_terms, fixed : default=None
        Effects that change with time, and the columns whose effect does not, as in
        `FineGrayRegressor`. Every cause gets the same terms.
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
    log_likelihoods_ : ndarray of shape (n_causes,)
        Each cause's own. Its AIC is twice the number of terms, less twice this.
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
    _takes_pieces = True
    # Models that were saved earlier lack them.
    _checks: list[list[Diagnostics]] | None = None

    def __init__(
        self,
        *,
        formula: str | None = None,
        cause: Label = None,
        horizon: float | None = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        ties: str = "breslow",
        strata: Columns | None = None,
        time_terms: TimeTerms | None = None,
        fixed: Columns | None = None,
        variance: str | None = "sandwich",
        max_iter: int = 100,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.formula = formula
        self.cause = cause
        self.horizon = horizon
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.ties = ties
        self.strata = strata
        self.time_terms = time_terms
        self.fixed = fixed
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
        """Fit the model of every cause.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and the strata if any.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_y`. Covariates may differ between a `subject`'s pieces.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.

        Returns
        -------
        self
        """
        self._check_settings(("sandwich", "information"))
        optimizer = Optimizer(self.ties, self.alpha, self.l1_ratio, self.max_iter, self.tol)
        robust = not (sample_weight is None and cluster is None)
        if self.variance == "information" and robust:
            raise ValueError(
                'variance="information" is not valid with weights or clusters. Use '
                'variance="sandwich".'
            )
        outcome = self._read_outcome(X, y, "exact", sample_weight, cluster)
        design, rows = self._read_design(
            X, outcome, self.strata, self.fixed, self.time_terms, self.alpha > 0
        )
        strata = Groups("stratum", design.strata)
        sample = self._make_sample(
            rows, outcome, sample_weight, cluster, groups=strata, by_time=True
        )
        times = distinct(sample.outcome.time[sample.outcome.status > 0])
        solver = CoxSolver(optimizer, times, design.functions(self.time_terms, times))

        estimate, covariance, scores, curves = solver(sample), None, None, None
        solutions, variance = estimate.solution, None if self.alpha else self.variance
        if variance == "information":
            covariance = block_diag(*(solution.inverse_information() for solution in solutions))
        elif variance == "sandwich":
            scores = [solution.scores(sample.cluster) for solution in solutions]
            covariance = joint_sandwich(solutions, scores)
        if covariance is not None:
            curves = curve_variance(sample, estimate, covariance, scores)
        self._record(design, sample, solver, estimate, covariance, curves)
        if variance == "sandwich":
            review_sandwich(sample, design.names, solutions, self.standard_errors_)
        solver.optimizer.review(sample, design.names, solutions)
        self._checks = cox_diagnostics(sample, solutions, variance is not None, robust)
        self.log_likelihoods_ = np.array([solution.found.point.value for solution in solutions])
        self.log_likelihood_ = float(self.log_likelihoods_.sum())
        self.strata_, self.times_ = design.strata, times
        return self

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazards at covariates 0, by event time; one column a cause."""
        index = event_index(self._design, self._fit.baseline)
        return pd.DataFrame(self._fit.at_zero(True).T, index, pd.Index(self.causes_, name="cause"))

    @property
    def schoenfeld_residuals_(self) -> pd.DataFrame | None:
        """Each event time's contribution to the gradient, by cause and time; one column a term."""
        baseline = self._fit.baseline
        if self._checks is None or any(own[0].residuals is None for own in self._checks):
            return None
        index, terms = event_index(self._design, baseline), pd.Index(self.term_names_, name="term")
        tables = [
            pd.DataFrame(own[0].residuals, index[np.isfinite(jumps)], terms)
            for own, jumps in zip(self._checks, baseline.log_hazard)
        ]
        return pd.concat(tables, keys=self.causes_.tolist(), names=["cause"])

    def residual_table(self, cause: Label = None) -> pd.DataFrame:
        """Tabulate the Schoenfeld residuals, with what a mean and its error need where events tie.

        Parameters
        ----------
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        DataFrame of shape (n_times * n_terms, 5 or 6)
            Columns `stratum` (if any), `time`, `term`, `n_events`, and the `sum` and the
            `sum_of_squares` of those events' residuals, all weighted. With clusters the squares
            are raised by their design effect. `ResidualDisplay` draws it.
        """
        check_is_fitted(self)
        k, baseline = self._asked(cause), self._fit.baseline
        index = event_index(self._design, baseline)[np.isfinite(baseline.log_hazard[k])]
        own = self._checks[k][0] if self._checks else Diagnostics(None)
        return about(own.tidy_table(self._design, index), self.causes_.tolist()[k])

    def proportionality_test(self, transform: str = "identity") -> pd.DataFrame:
        """Test whether each fixed effect changes with time, as R's cox.zph does.

        It is the score test for adding covariate x time. With weights or clusters its variance
        is the sandwich. A small p-value speaks against proportional hazards.

        Parameters
        ----------
        transform : {"identity", "km"}, default="identity"
            Time itself, as for Fine-Gray; or one minus the Kaplan-Meier curve, which is cox.zph's
            default and gives a few late events less say.

        Returns
        -------
        DataFrame of shape (n_causes * (n_fixed + 1), 3)
            Columns `statistic`, `df` and `p_value`. For each cause, one row a fixed variable, such
            as a whole factor, and then the global test, "all".
        """
        check_is_fitted(self)
        check_option("transform", transform, ("identity", "km"))
        checks = [own[transform == "km"] for own in self._checks or ()] or [Diagnostics(None)]
        return proportionality_by_cause(checks, self._design, self.causes_.tolist())
