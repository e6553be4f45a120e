"""Regression on pseudo-observations."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_last_time,
    check_level_events,
    check_levels_followed,
    check_link_range,
    check_shared_slopes,
)
from skcr._design import Design, Rows, warn_of_outcome
from skcr._input import (
    Columns,
    Label,
    OutcomeLike,
    Seed,
    Table,
    TableLike,
    check_option,
    encode_groups,
)
from skcr._numerics.core import (
    critical_value,
    jackknife_df,
    jackknife_spread,
    round_off,
    zero_event_bound,
)
from skcr._numerics.gee import LINKS, GeeFit, gee_covariance
from skcr._sample import Sample, column_levels, term_levels
from skcr._solvers import (
    CloneFit,
    CloneSolver,
    GeeSolver,
    PseudoValues,
    choose_times,
    quiet_start,
    review_pseudo_censoring,
)
from skcr.estimators._base import Regressor
from skcr.inference import MEASURES, pseudo_kind, pseudo_score
from skcr.outcomes import LifeTable

_OF_ONE_KIND_OF_FIT = (
    "coef_ intercept_ term_names_ estimable_ n_iter_ converged_ estimators_ _design"
)


class PseudoObsRegressor(Regressor):
    """Model the incidence of a cause, or the time lost to it, through pseudo-values.

    The default model is a GEE with one intercept a time and shared slopes. Between
    the chosen times, curves are straight lines, starting from (0, 0).

    Parameters
    ----------
    formula : str, default=None
        The terms, such as ``"stage + rcs(age, 4) + sex * treated"``. None takes every column,
        and those of text or categories as factors.
    times : int or array-like, default=6
        The times of the pseudo-values, or how many quantiles of the cause's event
        times to take, with `horizon_` among them.
    measure : {"incidence", "time_lost"}, default="incidence"
        "time_lost" models the area under the curve up to the horizon, which `predict`
        then returns.
    link : {"identity", "log", "logit", "cloglog"}, default="identity"
        Coefficients are risk differences, or logs of risk ratios, odds ratios or
        subdistribution hazard ratios. Time lost takes the first two.
    slopes : {"shared", "by_time"}, default="shared"
        Whether a covariate has one effect at all times, or its own at each. Shared slopes
        give a warning where they fit badly. With `estimator`, each time has its own model.
    estimator : regressor, default=None
        Any scikit-learn regressor. A clone is fitted at each time in place of the GEE,
        on X as it is given.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`. The causes are then
        "excess" and "population".
    censoring : str, int, list of them or "auto", default=None
        Columns of X that the end of follow-up, or the time between visits, depends on; "auto" is
        the model's terms. The values are made within groups that are alike in that, each of which
        must be followed to the last of `times`.
    cause : label, default=None
        The cause to model. None is the first.
    horizon : float, default=None
        The time that `predict` and `score` are about. None is the last of `times` if
        those are given, or else the 75th percentile of the event times.
    variance : str or None, default="sandwich"
        As in `FineGrayRegressor`, or geepack's one-step "jackknife". "bootstrap" and
        "cluster_jackknife" recompute the pseudo-values, and are the only ones for `estimator`.
    max_iter, tol, n_bootstrap, n_jobs, random_state, verbose
        As in `FineGrayRegressor`.

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
        The increasing times of the pseudo-values.
    intercept_ : ndarray of shape (n_times,)
        The GEE's intercepts. They come first in `summary` and `covariance_`.
    coef_ : ndarray of shape (n_features,) or (n_times, n_features)
        Its slopes, shared or by time.
    term_names_ : ndarray of shape (n_features,)
        The name of each slope.
    estimable_ : ndarray of bool, shaped like `coef_`
        False for a constant or collinear column, and a coefficient that runs away.
    n_iter_ : int
        The number of steps taken.
    converged_ : bool
        Whether the fit converged.
    estimators_ : list of n_times regressors
        The fitted clones of `estimator`, in place of the six attributes above.
    n_bootstrap_failed_ : int
        The number of resamples that could not be fitted.
    causes_ : ndarray of shape (n_causes,)
        The causes that have events.
    cause_, horizon_ : label, float
        The cause and the horizon in use.

    Examples
    --------
    >>> from skcr import PseudoObsRegressor
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> model = PseudoObsRegressor(cause="death", measure="time_lost", horizon=120)
    >>> model.fit(X[["age"]], y).coef_.round(1).tolist()
    [1.2]
    """

    _models_all_causes = False
    _fit: GeeFit | CloneFit
    # When the cause's first event came, and how many were watched until then.
    _quiet = (0.0, 0.0)

    def __init__(
        self,
        *,
        formula: str | None = None,
        times: int | ArrayLike = 6,
        measure: str = "incidence",
        link: str = "identity",
        slopes: str = "shared",
        estimator: BaseEstimator | None = None,
        life_table: LifeTable | None = None,
        cause: Label = None,
        horizon: float | None = None,
        variance: str | None = "sandwich",
        max_iter: int = 100,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        censoring: Columns | None = None,
    ) -> None:
        self.formula = formula
        self.times = times
        self.measure = measure
        self.link = link
        self.slopes = slopes
        self.estimator = estimator
        self.life_table = life_table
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
        censoring_group: ArrayLike | None = None,
    ) -> Self:
        """Compute the pseudo-values of these rows, and regress them on X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : structured array or DataFrame of shape (n_samples,)
            From `make_y` or `make_interval_y` with at most one time of entry, or from
            `make_relative_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights. Pseudo-values then use the infinitesimal jackknife.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.
        censoring_group : array-like of shape (n_samples,), default=None
            Groups that differ in censoring or visits. Pseudo-values are made within each.

        Returns
        -------
        self
        """
        self._check_model()
        kind, groups = pseudo_kind(y, self.life_table), censoring_group
        outcome = self._read_outcome(X, y, kind, sample_weight, cluster, groups)
        groups = None if groups is None else encode_groups(groups, "censoring_group")[0]
        if self.estimator is None:
            design, rows = self._read_design(X, outcome)
        else:
            design, rows = None, Rows(Table(self, X, reset=True).data)
        censoring = self._read_censoring(X, outcome, None if design is None else (design, rows))
        columns = sample_weight, cluster, groups
        sample = self._make_sample(rows, outcome, *columns, censoring=censoring)
        if kind == "interval" and censoring.named is not None:
            sample = sample.by_spacing(censoring.named.X[sample.row])
        times = choose_times(self.times, sample, self._position(), self.horizon_)
        if np.ndim(self.times) and self.horizon is None:
            self.horizon_ = float(times[-1])
        area = self.measure == "time_lost"
        times = np.array([self.horizon_]) if area else times
        values = PseudoValues(times, self._position(), area, self.life_table)
        table = Table(self, X, reset=False)
        levels = column_levels(table, None if design is None else design.used, sample.row)
        if not check_levels_followed(sample, levels, times[-1]):
            review_pseudo_censoring(values, sample, censoring, table if design is None else design)
        for name in _OF_ONE_KIND_OF_FIT.split():
            self.__dict__.pop(name, None)
        if design is None:
            solver = CloneSolver(values, self.estimator, self.random_state)
            estimate = solver(sample)
            self._fit, self.estimators_ = estimate.fit, estimate.fit.estimators
            warn_of_outcome(table, range(len(table.names)), outcome, predict=estimate.fit.means)
            self._uncertainty = self._resample(sample, solver, estimate)
            if self.variance == "bootstrap":
                self._check_clusters(sample, [], 0)
        else:
            gee = GeeSolver(values, self.link, self.slopes == "by_time", self.max_iter, self.tol)
            self._fit_gee(design, sample, gee)
        self._quiet = quiet_start(sample, self._position() + 1)
        self.times_ = times
        return self

    def _check_model(self) -> None:
        self._check_settings(("sandwich", "jackknife"))
        check_option("slopes", self.slopes, ("shared", "by_time"))
        check_option("measure", self.measure, MEASURES)
        if self.estimator is not None:
            if self.formula is not None:
                raise ValueError(
                    "With `estimator=`, X is passed on as it is, and there is no formula. Put a "
                    "transformer before that estimator in a pipeline, or leave `estimator` out."
                )
            check_option("link, with an estimator,", self.link, LINKS[:1])
        elif self.measure == "time_lost":
            check_option("link, for time lost,", self.link, LINKS[:2])
        check_option("link", self.link, LINKS)

    def _fit_gee(self, design: Design, sample: Sample, solver: GeeSolver) -> None:
        estimate, centered, covariance = solver(sample), None, None
        fit = estimate.fit
        if self.variance in ("sandwich", "jackknife"):
            centered = gee_covariance(
                estimate.solution, sample.cluster, self.variance == "jackknife"
            )
            covariance = fit.uncentered(centered)
        self._record(design, sample, solver, estimate, covariance)
        if replicates := cast(list[GeeFit], self._uncertainty.replicates):
            draws = [one.parameters_at(fit.center) for one in replicates]
            centered = self._uncertainty.covariance_of(draws, fit.parameters_at(fit.center))
        self._fit, self.intercept_ = (
            replace(fit, covariance=centered),
            fit.parameters[: len(fit.times)],
        )
        if self.variance is not None:
            when = fit.times[0 if solver.by_time else -1]
            levels = term_levels(design, sample.rows.X)
            check_level_events(sample, levels, self._position() + 1, when, fit.area)
        check_shared_slopes(sample, design.names, fit, estimate.solution[0])

    def _index(self) -> pd.Index:
        if self.coef_.ndim == 2:
            slopes = product(self.times_, self.term_names_)
            rows = [*((time, "intercept") for time in self.times_), *slopes]
            return pd.MultiIndex.from_tuples(rows, names=["time", "term"])
        intercepts = [f"intercept (t={time:.10g})" for time in self.times_]
        return pd.Index([*intercepts, *self.term_names_], name="term", dtype=object)

    def _read_rows(self, X: TableLike) -> Rows:
        if not self._fit.has_coefficients:
            return Rows(Table(self, X, reset=False).data)
        return super()._read_rows(X)

    def _read_query(
        self, X: TableLike, times: ArrayLike | None, copies: float = 2.2
    ) -> tuple[Rows, np.ndarray]:
        rows, at = super()._read_query(X, times, copies + 1)
        last = self.times_[-1]
        if self.measure == "time_lost" and (np.abs(at - last) > round_off(last)).any():
            raise ValueError(
                f"This model is for the time lost by {last:g} only. Leave `times` None."
            )
        return rows, at

    def _review_query(self, group: np.ndarray | None, times: np.ndarray) -> None:
        if not check_last_time(self.times_, times):
            super()._review_query(group, times)

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        if self.measure == "time_lost":
            raise ValueError(
                'This model has measure="time_lost", so it gives no curves. Use '
                '`predict`, or refit with measure="incidence".'
            )
        return super()._curves(rows, times, cause)

    def predict(self, X: TableLike) -> np.ndarray:
        """Predict the risk of `cause_` by `horizon_`, or the time lost to it by then.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        rows, at = self._read_query(X, [self.horizon_])
        return self._fit.curves(*rows, at, self._position())[:, 0]

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits, on the scale of the link for the GEE.

        With `estimator=` they are percentiles, and need `variance="bootstrap"`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
        """
        rows, at = self._read_query(X, times, 5)
        own, uncertainty = self._position(cause), self._uncertainty
        if not self._fit.has_coefficients:
            lower, upper = uncertainty.curve_limits(self._fit, rows, at, own, level)
        else:
            self._require_variance()
            lower, upper = cast(GeeFit, self._fit).limits(
                rows.X, at, self._critical(level, lambda fit: fit.means(rows.X))
            )
        if (early := (at > 0) & (at < self._quiet[0]) & (not self._fit.area)).any():
            bound = zero_event_bound(np.array(self._quiet[1]), level)
            lower[:, early], upper[:, early] = 0.0, np.maximum(upper[:, early], bound)
        if self.link in LINKS[:2] and self._fit.has_coefficients:
            check_link_range(self.link, ((lower == upper) & (at > 0)).any(axis=1))
        return lower, upper

    def _critical(self, level: float, ask: Callable[[GeeFit], np.ndarray]) -> np.ndarray:
        """Give z or t; for the cluster jackknife, a t for each value that `ask` reads off a fit."""
        if not self._uncertainty.jackknife:
            return critical_value(level, np.max(self._uncertainty.df))
        own, *left_out = (
            ask(cast(GeeFit, fit)) for fit in [self._fit, *self._uncertainty.replicates]
        )
        return critical_value(level, jackknife_df(jackknife_spread(np.array(left_out), own)))

    def predict_average(self, X: TableLike, level: float = 0.95) -> pd.DataFrame:
        """Average the model's predictions over the rows of X, at each of `times_`.

        The average is not clipped, so it can be set against the non-parametric curve.
        X is taken as fixed.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to average over.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame of shape (n_times, 5)
            Columns `time`, `estimate`, `std_error`, `lower` and `upper`. The limits
            are on the scale of the link.
        """
        rows, at = self._read_query(X, None)
        columns: tuple[np.ndarray, ...]
        if not self._fit.has_coefficients and self._uncertainty.replicates:
            fits = cast(list[CloneFit], [self._fit, *self._uncertainty.replicates])
            own, *draws = (fit.means(rows.X).mean(axis=0) for fit in fits)
            error = np.sqrt(self._uncertainty.covariance_of(draws, own).diagonal())
            unit = self._fit.largest(at)
            limits = self._uncertainty.limits(np.array(draws) / unit, own / unit, level)
            columns = own, error, *np.multiply(limits, unit)
        else:
            self._require_variance()
            columns = cast(GeeFit, self._fit).average(
                rows.X, self._critical(level, lambda fit: fit.means(rows.X).mean(axis=0))
            )
        names = ("time", "estimate", "std_error", "lower", "upper")
        return self._about(pd.DataFrame(dict(zip(names, (at, *columns)))))

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give minus the Brier score averaged over [0, `horizon_`].

        With a life table, or for time lost, it is minus the mean squared error of
        `predict` against the pseudo-values of `y` at `horizon_`.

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
        if self.life_table is None and self.measure == "incidence":
            return super().score(X, y, sample_weight)
        return pseudo_score(self, X, y, sample_weight, self._fit.area)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.estimator is not None:
            tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags
