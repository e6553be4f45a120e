"""Regression on the subdistribution hazard of one cause."""

from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import review_hazard_censoring, review_sandwich
from skcr._design import Censoring, Design
from skcr._input import (
    MAX_GROUPS,
    Columns,
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    TimeTerms,
    as_finite,
    encode_groups,
)
from skcr._numerics.hazards import FineGrayFit
from skcr._sample import Groups, Sample
from skcr._solvers import (
    Diagnostics,
    FineGraySolver,
    Optimizer,
    baseline_series,
    curve_variance,
    event_index,
)
from skcr.estimators._base import Regressor
from skcr.inference import about


class FineGrayRegressor(Regressor):
    """Fine and Gray's proportional subdistribution hazards model.

    A positive coefficient means a higher cumulative incidence of the cause. The fit and its
    sandwich variance take linear time after one sort.

    Parameters
    ----------
    formula : str, default=None
        The terms, such as ``"stage + rcs(age, 4) + sex * treated"``. None takes every column,
        and those of text or categories as factors.
    cause : label, default=None
        The cause to model. None is the first.
    horizon : float, default=None
        The time that `predict` and `score` are about. None is the 75th percentile of
        the event times.
    alpha : float, default=0.0
        The strength of the penalty. The objective is ``-loglik / sum(weights) + alpha
        * (l1_ratio * |coef|_1 + (1 - l1_ratio) / 2 * |coef|_2^2)``, on X as given.
    l1_ratio : float, default=0.0
        0 is ridge and 1 is the lasso.
    ties : {"breslow", "efron"}, default="breslow"
        How to treat events at one time. Breslow's method is that of cmprsk::crr. Efron's
        is more accurate with coarse times, and a warning says when that matters.
    strata : str, int or list of them, default=None
        Columns of X whose values, or their combinations, each get their own baseline.
    censoring : str, int, list of them or "auto", default=None
        Columns of X that the end of follow-up, or delayed entry, depends on, such as the year of
        diagnosis. "auto" is the model's terms and strata. None is none, as in cmprsk::crr, and a
        warning says where that moves a result.
    time_terms : dict, default=None
        ``{"name": (column, function)}`` adds the term column x function(t), after the
        fixed terms. The function maps an array of times to an array of that shape.
    fixed : list of str or int, default=None
        The columns with a constant effect. None is all but the strata. With a `formula`, they
        are its ``.``, or are added to it.
    variance : {"sandwich", "bootstrap", "cluster_jackknife"} or None, default="sandwich"
        How to get standard errors; None skips them. A penalised fit has no sandwich.
        "cluster_jackknife" refits without each cluster, and is right for few of them.
    init : array-like of shape (n_terms,), default=None
        Starting coefficients. None is zero.
    max_iter : int, default=100
        The most Newton steps. 0 evaluates the model at `init`.
    tol : float, default=1e-9
        The size of the last step, for standardised columns. With a penalty, the
        error allowed in the optimality conditions.
    n_bootstrap : int, default=200
        The number of resamples, for `variance="bootstrap"`.
    n_jobs : int, default=None
        The number of joblib workers for them.
    random_state : int, RandomState, Generator or None, default=None
        Their seed.
    verbose : int, default=0
        Show their progress if positive.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
        Log subdistribution hazard ratios.
    term_names_ : ndarray of shape (n_terms,)
        The name of each coefficient.
    log_likelihood_, null_log_likelihood_ : float
        The log pseudo-likelihood at `coef_` and at zero.
    likelihood_ratio_ : float
        Twice their difference. It is not chi-square; test with `wald_test`.
    gradient_ : ndarray of shape (n_terms,)
        The gradient of the log pseudo-likelihood.
    information_ : ndarray of shape (n_terms, n_terms)
        Minus its Hessian. This and `schoenfeld_residuals_` are None for a penalised
        fit with more terms than events, or on a sparse X that they would outweigh.
    estimable_ : ndarray of bool, shaped like `coef_`
        False for a constant or collinear column, and a coefficient that runs away.
    n_iter_ : int
        The number of steps taken.
    converged_ : bool
        Whether the fit converged.
    n_bootstrap_failed_ : int
        The number of resamples that could not be fitted.
    causes_, strata_ : ndarray
        The causes that have events, and the strata or None.
    cause_, horizon_ : label, float
        The cause and the horizon in use.
    times_ : ndarray of shape (n_times,)
        The distinct event times of the cause.

    References
    ----------
    Fine and Gray (1999). A proportional hazards model for the subdistribution of a
    competing risk. JASA 94, 496-509.

    Examples
    --------
    >>> from skcr import FineGrayRegressor
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> model = FineGrayRegressor(cause="progression").fit(X[["age", "sex"]], y)
    >>> model.summary()["ratio"].round(3).to_dict()
    {'age': 0.983, 'sex': 0.771}
    """

    _fit: FineGrayFit
    _models_all_causes = False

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
        init: ArrayLike | None = None,
        max_iter: int = 100,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        censoring: Columns | None = None,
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
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.censoring = censoring

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        censoring_group: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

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
        censoring_group : array-like of shape (n_samples,), default=None
            Groups within which censoring and entry are estimated separately. `censoring` splits
            them further.

        Returns
        -------
        self
        """
        self._check_settings(("sandwich",))
        optimizer = Optimizer(self.ties, self.alpha, self.l1_ratio, self.max_iter, self.tol)
        design, sample, censoring = self._read_training(
            X, y, sample_weight, cluster, censoring_group, self.alpha > 0
        )
        solver = FineGraySolver.of(
            optimizer, sample, self._position() + 1, partial(design.functions, self.time_terms)
        )
        self._fit_sample(design, sample, censoring, solver, self._read_init(len(design.names)))
        return self

    def _read_training(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None,
        cluster: ArrayLike | None,
        groups: ArrayLike | None,
        penalised: bool,
    ) -> tuple[Design, Sample, Censoring]:
        outcome = self._read_outcome(X, y, "exact", sample_weight, cluster, groups)
        design, rows = self._read_design(
            X, outcome, self.strata, self.fixed, self.time_terms, penalised
        )
        if groups is not None:
            limit = MAX_GROUPS if self.strata is None else None
            groups = encode_groups(groups, "censoring_group", limit)[0]
        columns, strata = (sample_weight, cluster, groups), Groups("stratum", design.strata)
        censoring = self._read_censoring(X, outcome, (design, rows))
        sample = self._make_sample(
            rows, outcome, *columns, groups=strata, by_time=True, censoring=censoring
        )
        return design, sample, censoring

    def _fit_sample(
        self,
        design: Design,
        sample: Sample,
        censoring: Censoring,
        solver: FineGraySolver,
        init: np.ndarray | None,
    ) -> None:
        estimate, penalised = solver(sample, init), solver.optimizer.alpha > 0
        (solution,) = estimate.solution
        point, scale = solution.found.point, solution.problem.scale
        self.log_likelihood_, self.null_log_likelihood_ = point.value, solution.problem.null_value
        self.likelihood_ratio_ = 2 * (point.value - self.null_log_likelihood_)
        self.gradient_, self.strata_ = point.gradient * scale, design.strata
        self.information_ = sandwich = score = covariance = curves = None
        if not (penalised and solution.problem.is_wide):
            self.information_ = point.information * scale * scale[:, None]
        if self.variance is not None and not penalised:
            scores, sandwich, score, covariance = solution.sandwich_and_trend(sample.cluster)
            if self.variance == "sandwich":
                curves = curve_variance(sample, estimate, sandwich, [scores])
        self._diagnostics = Diagnostics.of(
            solution, self.information_ is not None, sample.cluster, score, covariance
        )
        self._record(design, sample, solver, estimate, sandwich, curves)
        if self.variance == "sandwich" and not penalised:
            review_sandwich(sample, design.names, [solution], self.standard_errors_)
        solver.optimizer.review(sample, design.names, [solution])
        at_hand = solution if self.max_iter and not penalised else None
        review_hazard_censoring(sample, censoring, design.names, [solver.code], at_hand)
        self.times_ = solver.times

    def _read_init(self, n_terms: int) -> np.ndarray | None:
        if self.init is None:
            return None
        init = as_finite(np.atleast_1d(self.init), "init")
        if len(init) != n_terms:
            raise ValueError(
                f"init has {len(init)} values for {n_terms} terms. Give "
                "one a term: the fixed columns, then the time terms."
            )
        return init

    @property
    def baseline_hazard_(self) -> pd.Series:
        """The jumps of the subdistribution hazard at covariates 0, by event time."""
        return baseline_series(self._design, self._fit, self.cause_, cumulative=False)

    @property
    def baseline_cumulative_hazard_(self) -> pd.Series:
        """The cumulative subdistribution hazard at covariates 0, by event time."""
        return baseline_series(self._design, self._fit, self.cause_, cumulative=True)

    @property
    def schoenfeld_residuals_(self) -> pd.DataFrame | None:
        """Each event time's contribution to the gradient, one column a term."""
        return self._diagnostics.residual_table(self._design, self._fit.baseline, self.cause_)

    def residual_table(self) -> pd.DataFrame:
        """Tabulate the Schoenfeld residuals, with what a mean and its error need where events tie.

        Returns
        -------
        DataFrame of shape (n_times * n_terms, 5 or 6)
            Columns `stratum` (if any), `time`, `term`, `n_events`, and the `sum` and the
            `sum_of_squares` of those events' residuals, all weighted. With clusters the squares
            are raised by their design effect. `ResidualDisplay` draws it.
        """
        check_is_fitted(self)
        index = event_index(self._design, self._fit.baseline)
        return about(self._diagnostics.tidy_table(self._design, index), self.cause_)

    def proportionality_test(self) -> pd.DataFrame:
        """Test whether each fixed effect changes linearly with time.

        This is the robust score test for adding covariate x time to the model, with
        the sandwich variance of the fit. A small p-value speaks against proportional
        subdistribution hazards.

        Returns
        -------
        DataFrame of shape (n_fixed + 1, 3)
            Columns `statistic`, `df` and `p_value`. One row a fixed variable, such as a whole
            factor, and then the global test, "all".
        """
        check_is_fitted(self)
        return self._about(self._diagnostics.proportionality_table(self._design))
