"""Regression for interval-censored competing risks."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_bound,
    check_causes_known,
    check_events_per_term,
    check_origin,
    check_total,
    check_visits,
    review_hazard_censoring,
)
from skcr._design import Censoring, Design, Rows, is_auto
from skcr._input import (
    Columns,
    Label,
    Links,
    OutcomeLike,
    Seed,
    TableLike,
    as_weights,
    check_aligned,
    check_option,
    count_rows,
    encode_groups,
    forget_features,
)
from skcr._numerics.core import Spans
from skcr._numerics.sieve import SieveCurves, SieveFit
from skcr._sample import undated_start
from skcr._solvers import (
    Diagnostics,
    SieveSolver,
    proportionality_by_cause,
    read_links,
    refuse_absent_causes,
)
from skcr.estimators._base import Regressor
from skcr.outcomes import Outcome, parse_y


class SieveCIFRegressor(Regressor):
    """Transformation models for the cumulative incidence of all causes, from intervals.

    Cause j has link_j(F_j(t | x)) = spline_j(t) + x'beta_j. Left-, right-,
    interval-censored and exact rows may be mixed.

    Parameters
    ----------
    formula : str, default=None
        The terms, such as ``"stage + rcs(age, 4) + sex * treated"``. None takes every column,
        and those of text or categories as factors.
    method : {"joint", "marginal"}, default="joint"
        "joint" maximises the likelihood among curves that add to at most 1, and needs the
        model to be right for every cause. "marginal" fits each cause alone, as Fine and Gray
        do, and needs to be told what the end of follow-up depends on.
    censoring : str, int, list of them or "auto", default=None
        For the marginal method: the columns of X that it depends on, as in `FineGrayRegressor`.
    link : str, float or list of them, default="cloglog"
        "cloglog" (or 0) gives subdistribution hazard ratios, and "logit" (or 1) odds
        ratios. Any number a >= 0 gives F = 1 - (1 + a e^h)^(-1/a). A list, or a dict
        by cause, sets one a cause.
    k : float, default=1.0
        The number of interior knots is k times the cube root of the number of
        interval ends.
    knots : int or array-like, default=None
        The number of interior knots, or the knots themselves. It overrides `k`.
    cause : label, default=None
        The cause that `predict` is about. None is the first.
    horizon : float, default=None
        The time that it is about. None is the 75th percentile of the midpoints of the
        events' intervals.
    variance : str or None, default="information"
        "information" becomes "sandwich" with weights, clusters or the marginal method. The
        other choices are as in `FineGrayRegressor`.
    max_iter : int, default=200
        The most interior-point steps.
    tol : float, default=1e-9
        The error allowed in the optimality conditions, in log-likelihood units.
    n_bootstrap, n_jobs, random_state, verbose
        As in `FineGrayRegressor`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_causes, n_features)
        The coefficients.
    term_names_ : ndarray of shape (n_features,)
        The name of each column of `coef_`.
    links_ : ndarray of shape (n_causes,)
        Each cause's link, as a number.
    knots_ : ndarray of shape (n_knots,)
        The interior knots.
    bound_active_ : bool
        Whether some training row's curves add to 1 at the last time of a joint fit.
    log_likelihood_ : float
        The maximum. For the marginal method it is the sum of the causes' own objectives.
    estimable_ : ndarray of bool, shaped like `coef_`
        False for a constant or collinear column, and a coefficient that runs away.
    n_iter_ : int
        The number of steps taken, or the most that any cause took.
    converged_ : bool
        Whether the optimality conditions hold.
    n_bootstrap_failed_ : int
        The number of resamples that could not be fitted.
    causes_ : ndarray of shape (n_causes,)
        The causes.
    cause_, horizon_ : label, float
        The cause and the horizon in use.
    times_ : ndarray of shape (101,)
        Evenly spaced times from 0 to the last interval end.

    References
    ----------
    Park, Bakoyannis and Yiannoutsos (2019). Semiparametric competing risks regression
    under interval censoring using the R package intccr. Computer Methods and Programs
    in Biomedicine.

    Examples
    --------
    >>> from skcr import SieveCIFRegressor
    >>> from skcr.datasets import make_interval_censored
    >>> X, y = make_interval_censored(2000, random_state=0)
    >>> SieveCIFRegressor(link="logit").fit(X, y).coef_.shape
    (2, 2)
    """

    _fit: SieveFit

    # A model that was saved without its test has none.
    _checks: list[Diagnostics] | None = None

    _horizon_at_visit = False

    def __init__(
        self,
        *,
        formula: str | None = None,
        method: str = "joint",
        link: Links = "cloglog",
        k: float = 1.0,
        knots: int | ArrayLike | None = None,
        cause: Label = None,
        horizon: float | None = None,
        variance: str | None = "information",
        max_iter: int = 200,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        censoring: Columns | None = None,
    ) -> None:
        self.formula = formula
        self.method = method
        self.link = link
        self.k = k
        self.knots = knots
        self.cause = cause
        self.horizon = horizon
        self.variance = variance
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
        *,
        censoring_group: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Covariates. None fits the curves alone.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_interval_y`, `visits_to_intervals` or `make_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.
        censoring_group : array-like of shape (n_samples,), default=None
            For `method="marginal"`: groups within which follow-up and entry are estimated.

        Returns
        -------
        self
        """
        self._check_settings(("information", "sandwich"))
        check_option("method", self.method, ("joint", "marginal"))
        joint, groups = self.method == "joint", censoring_group
        outcome = self._read_outcome(X, y, "interval", sample_weight, cluster, groups)
        if joint and not (groups is None and self.censoring is None):
            raise ValueError(
                "The joint fit lets follow-up depend on the covariates, and takes no "
                f"`{'censoring' if groups is None else 'censoring_group'}`. Leave it out, or set "
                '`method="marginal"`.'
            )
        if groups is not None:
            groups = encode_groups(groups, "censoring_group")[0]
        if self.formula is None and (X is None or getattr(X, "shape", ())[1:] == (0,)):
            forget_features(self)
            if not (self.censoring is None or is_auto(self.censoring)):
                raise ValueError("censoring names columns of X, but there are none. Give X.")
            design, rows = Design([], [], 0), Rows(np.empty((len(outcome), 0)))
            censoring = Censoring(None, [], [])
        else:
            design, rows = self._read_design(X, outcome)
            censoring = self._read_censoring(X, outcome, (design, rows))
        columns = sample_weight, cluster, groups
        sample = self._make_sample(rows, outcome, *columns, censoring=censoring)
        refuse_absent_causes(outcome, sample.outcome)
        self.links_ = read_links(self.link, self.causes_.tolist())
        solver = SieveSolver(
            joint, self.links_.tolist(), self.knots, self.k, self.max_iter, self.tol
        )

        estimate, covariance, curves = solver(sample), None, None
        solution, knots = estimate.solution, estimate.fit.spline.knots
        check_origin(estimate.fit.spline)
        check_bound(solution)
        check_events_per_term(sample)
        check_visits(sample, estimate.fit)
        if not joint:
            review_hazard_censoring(
                sample, censoring, design.names, range(1, len(self.causes_) + 1)
            )
        self.knots_, self.log_likelihood_ = knots[4:-4], solution.log_likelihood
        self.bound_active_ = solution.maxima[0].bound_active
        if self.variance in ("information", "sandwich"):
            plain = joint and sample_weight is None and cluster is None
            covariance, curves = solution.covariance(
                self.variance == "sandwich" or not plain, sample.cluster
            )
        self._record(design, sample, solver, estimate, covariance, curves)
        self._uncertainty = replace(self._uncertainty, undated=undated_start(sample))
        self.times_, self._checks = np.linspace(0, knots[-1], 101), None
        if self.variance is not None and solution.free.any():
            self._checks = [Diagnostics(None, *own) for own in solution.trends(sample.cluster)]
        return self

    def proportionality_test(self) -> pd.DataFrame:
        """Test whether each effect changes with time, on the scale of the cause's link.

        It is the robust score test for adding covariate x time, on a clock that runs with the
        cause's risk. A small p-value speaks against proportional subdistribution hazards, or with
        the logit link against proportional odds. In a joint fit, one cause's misfit can show in
        another's test.

        Returns
        -------
        DataFrame of shape (n_causes * (n_variables + 1), 3)
            Columns `statistic`, `df` and `p_value`. For each cause, one row a variable, such as a
            whole factor, and then the global test, "all".
        """
        check_is_fitted(self)
        if self._checks is None:
            raise ValueError(
                "The proportionality test needs a model with terms and their variance. Refit "
                'with `variance="information"`.'
            )
        return proportionality_by_cause(self._checks, self._design, self.causes_.tolist())

    def _read_rows(self, X: TableLike) -> Rows:
        if not len(self.term_names_):
            return Rows(np.empty((1 if X is None else count_rows(X), 0)))
        return super()._read_rows(X)

    def _review_spans(self, rows: Rows, spans: Spans) -> None:
        check_total(self._fit, rows.X, spans.stop.max())
        super()._review_spans(rows, spans)

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        check_total(self._fit, rows.X, times.max())
        return super()._curves(rows, times, cause)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give the mean log-likelihood for an interval `y`, or else minus the Brier score.

        It is the joint likelihood for either method, so that the two can be compared.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Covariates.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome. One from `make_y` is scored as by the other estimators.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            Higher is better. It is finite also for intervals beyond the training range.
        """
        check_is_fitted(self)
        outcome = parse_y(y, accept=("exact", "interval"), user=type(self).__name__, pieces=True)
        if outcome.upper is None:
            return super().score(X, y, sample_weight)
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        weight = as_weights(sample_weight, len(outcome))
        return float(np.average(self._log_likelihoods(X, outcome), weights=weight))

    def _log_likelihoods(self, X: TableLike, outcome: Outcome) -> np.ndarray:
        known = self.causes_.tolist()
        codes = np.array([0] + [known.index(c) + 1 if c in known else -1 for c in outcome.causes])
        check_causes_known(
            [outcome.causes[k - 1] for k in np.unique(outcome.status) if codes[k] < 0]
        )
        rows = self._read_rows(X).X
        curves = SieveCurves(self._fit, np.broadcast_to(rows, (len(outcome), rows.shape[1])))
        return curves.log_likelihood(
            outcome.time, np.asarray(outcome.upper), codes[outcome.status], outcome.entry
        )
