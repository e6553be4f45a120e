"""Regression on pseudo-observations."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skcr._numerics.aalen_johansen import normal_quantile
from skcr._numerics.arrays import is_after
from skcr._numerics.gee import LINKS, GeeFit, fit_gee
from skcr._numerics.gee_curves import (
    as_curves,
    average_with_limits,
    pointwise_limits,
    predicted_means,
)
from skcr.estimators._features import Table
from skcr.estimators._pseudo_setup import check_link_range, choose_times, fit_clones
from skcr.estimators._regressor import BaseRegressor, State
from skcr.estimators._sample import Rows, Sample
from skcr.inference._bootstrap import percentile_limits
from skcr.inference._pseudo import MEASURES, compute_pseudo_values, outcome_kind, pseudo_score
from skcr.outcomes import LifeTable
from skcr.outcomes._labels import encode_groups
from skcr.outcomes._messages import warn
from skcr.outcomes._settings import check_option


class PseudoObsRegressor(BaseRegressor):
    """Model the incidence of a cause, or the time lost to it, through pseudo-values.

    The default model is a GEE with one intercept a time and shared slopes. Between
    the chosen times, curves are straight lines, starting from (0, 0). Censoring must
    be unrelated to the covariates.

    Parameters
    ----------
    times : int or array-like, default=6
        The times of the pseudo-values, or how many quantiles of the cause's event
        times to take, with `horizon_` among them.
    measure : {"incidence", "time_lost"}, default="incidence"
        "time_lost" models the area under the curve up to the horizon, which `predict`
        then returns.
    link : {"identity", "log", "logit", "cloglog"}, default="identity"
        Coefficients are risk differences, or logs of risk ratios, odds ratios or
        subdistribution hazard ratios. Time lost takes the first two.
    estimator : regressor, default=None
        Any scikit-learn regressor. A clone is fitted at each time in place of the GEE,
        on X as it is given.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`. The causes are then
        "excess" and "population".
    cause : label, default=None
        The cause to model. None is the first.
    horizon : float, default=None
        The time that `predict` and `score` are about. None is the last of `times` if
        those are given, or else the 75th percentile of the event times.
    variance : {"sandwich", "jackknife", "bootstrap"} or None, default="sandwich"
        The bootstrap recomputes the pseudo-values, and is the only one for `estimator`.
    max_iter, tol, n_bootstrap, n_jobs, random_state, verbose
        As in `FineGrayRegressor`.

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
        The increasing times of the pseudo-values.
    intercept_ : ndarray of shape (n_times,)
        The GEE's intercepts. They come first in `summary` and `covariance_`.
    coef_ : ndarray of shape (n_features,)
        Its slopes.
    term_names_ : ndarray of shape (n_features,)
        The name of each slope.
    n_iter_ : int
        The number of steps taken.
    converged_ : bool
        Whether the fit converged.
    estimators_ : list of n_times regressors
        The fitted clones of `estimator`, in place of the five attributes above.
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
    _repeats_are_weights = False

    def __init__(
        self,
        *,
        times: int | ArrayLike = 6,
        measure: str = "incidence",
        link: str = "identity",
        estimator: Any = None,
        life_table: LifeTable | None = None,
        cause: Any = None,
        horizon: float | None = None,
        variance: str | None = "sandwich",
        max_iter: int = 100,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.times = times
        self.measure = measure
        self.link = link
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

    def fit(
        self,
        X: Any,
        y: Any,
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
            From `make_y` without delayed entry, or from `make_relative_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights. Pseudo-values then use the infinitesimal jackknife.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.
        censoring_group : array-like of shape (n_samples,), default=None
            Groups that differ in censoring. Pseudo-values are made within each.

        Returns
        -------
        self
        """
        self._check_model()
        columns = {"sample_weight": sample_weight, "cluster": cluster}
        kind = outcome_kind(self.life_table)
        outcome = self._read_outcome(X, y, kind, censoring_group=censoring_group, **columns)
        if censoring_group is not None:
            censoring_group = encode_groups(censoring_group, "censoring_group")[0]
        table = Table(self, X, reset=True)
        rows = self._rows_of(table)
        sample = self._make_sample(rows, outcome, censoring_group=censoring_group, **columns)
        self._times, self.horizon_ = choose_times(self, sample)
        for name in ("coef_", "intercept_", "term_names_", "n_iter_", "converged_", "estimators_"):
            self.__dict__.pop(name, None)
        if self.estimator is None:
            self._set_terms(table.names)
            self._fit_gee(sample)
        else:
            self._fit_estimator(sample)
        self.times_ = self._times
        return self

    def _check_model(self) -> None:
        self._check_settings(("sandwich", "jackknife"))
        check_option("measure", self.measure, MEASURES)
        if self.estimator is not None:
            check_option("link, with an estimator,", self.link, LINKS[:1])
        elif self.measure == "time_lost":
            check_option("link, for time lost,", self.link, LINKS[:2])
        check_option("link", self.link, LINKS)

    def _pseudo_values(self, sample: Sample) -> np.ndarray:
        return compute_pseudo_values(
            sample.outcome,
            self._times,
            self._position(),
            self.measure,
            self.life_table,
            sample.weight,
            sample.censoring_group,
        )

    def _solve(self, sample: Sample) -> tuple[State, GeeFit]:
        values = self._pseudo_values(sample)
        check_link_range(values, sample.weight, self._times, self.link)
        fit = fit_gee(
            sample.rows.X, values, sample.weight, self.link, max_iter=self.max_iter, tol=self.tol
        )
        level, coef = np.split(fit.coef, [len(self._times)])
        return {"level": level, "coef": coef, "center": fit.center}, fit

    def _fit_gee(self, sample: Sample) -> None:
        state, fit = self._solve(sample)
        solution, moving = fit.solution, np.zeros(len(fit.free), dtype=bool)
        moving[fit.free] = solution.moving[len(self._times) :]
        self._store_fit(
            state,
            fit.free,
            moving,
            n_iter=solution.n_iter,
            converged=solution.converged,
            diverged=solution.diverged,
        )
        self.intercept_ = self._parameters(state)[: len(self._times)]
        # Limits are worked out at the centre, where wild scales cost no precision.
        shift = np.eye(len(fit.coef))
        shift[: len(self._times), len(self._times) :] = -fit.center
        if self.variance in ("sandwich", "jackknife"):
            state["covariance"] = fit.covariance(sample.cluster, self.variance == "jackknife")
        self._store_variance(sample, lambda: shift @ state["covariance"] @ shift.T)
        if self._replicates:
            draws = np.array([self._parameters(own) for own in self._replicates])
            state["covariance"] = np.cov(np.linalg.solve(shift, draws.T))

    def _fit_estimator(self, sample: Sample) -> None:
        self._state, self._estimable = self._refit(sample)[:2]
        self.estimators_ = self._state["estimators"]
        self._replicates, self._covariance, self.n_bootstrap_failed_ = [], None, 0
        if self.variance == "bootstrap":
            self._run_bootstrap(sample)

    def _refit(self, sample: Sample) -> tuple[State, np.ndarray, bool]:
        if self.estimator is not None:
            clones = fit_clones(
                self.estimator, sample, self._pseudo_values(sample), self.random_state
            )
            return {"estimators": clones}, np.zeros(0, dtype=bool), True
        state, fit = self._solve(sample)
        return state, fit.free, fit.solution.converged

    def _parameters(self, state: State) -> np.ndarray:
        if "estimators" in state:
            raise AttributeError(self._why_no_variance())
        return np.append(state["level"] - state["center"] @ state["coef"], state["coef"])

    def _why_no_variance(self) -> str:
        if "estimators" not in self._state:
            return super()._why_no_variance()
        return (
            "With `estimator=` there are no coefficients. Inspect `estimators_`, or use "
            'permutation importance; for limits of the curves set `variance="bootstrap"`.'
        )

    def _settled_parameters(self, needs_variance: bool) -> dict[str, Any]:
        return super()._settled_parameters(needs_variance) | {"times": self.times_}

    def _index(self) -> pd.Index:
        intercepts = [f"intercept (t={time:.10g})" for time in self.times_]
        return pd.Index([*intercepts, *self.term_names_], name="term", dtype=object)

    def _ratio_name(self) -> str | None:
        if self.measure == "time_lost":
            return "Ratio of time lost" if self.link == "log" else None
        names = ("Risk ratio", "Odds ratio", "Subdistribution hazard ratio")
        return dict(zip(LINKS[1:], names)).get(self.link)

    def _rows_of(self, table: Table) -> Rows:
        return Rows(table.numbers() if self.estimator is None else table.data)

    def _read_rows(self, X: Any) -> Rows:
        return self._rows_of(Table(self, X, reset=False))

    def _read_query(self, X: Any, times: Any) -> tuple[Rows, np.ndarray]:
        rows, at = super()._read_query(X, times)
        last = self.times_[-1]
        if self.measure == "time_lost" and not np.allclose(at, last, rtol=1e-12, atol=0):
            raise ValueError(
                f"This model is for the time lost by {last:g} only. Leave `times` None."
            )
        if is_after(at.max(), last):
            warn(
                f"Time {at.max():g} is past the last time of the model, {last:g}. The "
                "curves are flat from there, which understates the risk. Refit with "
                "later `times`."
            )
        return rows, at

    def _means(self, state: State, rows: Rows) -> np.ndarray:
        """The model's raw predictions at `times_`, (n, T)."""
        if "estimators" in state:
            return np.column_stack([one.predict(rows.X) for one in state["estimators"]])
        return predicted_means(rows.X, state, self.link)

    def _finish(self, means: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self.measure == "time_lost":
            return np.clip(means, 0, self.times_[0]).repeat(len(times), axis=1)
        return as_curves(means, self.times_, times)

    def _curves(self, state: State, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        return self._finish(self._means(state, rows), times)

    def _incidence(self, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        if self.measure == "time_lost":
            raise ValueError(
                'This model has measure="time_lost", so it gives no curves. Use '
                '`predict`, or refit with measure="incidence".'
            )
        return super()._incidence(rows, times, cause)

    def predict(self, X: Any) -> np.ndarray:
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
        return self._curves(self._state, rows, at, self._position())[:, 0]

    def predict_interval(
        self, X: Any, times: ArrayLike | None = None, *, cause: Any = None, level: float = 0.95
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
        if self.estimator is not None:
            return super().predict_interval(X, times, cause=cause, level=level)
        rows, at = self._read_query(X, times)
        self._position(cause)
        self._require_variance()
        lower, upper = pointwise_limits(rows.X, self._state, self.link, normal_quantile(level))
        return self._finish(lower, at), self._finish(upper, at)

    def predict_average(self, X: Any, level: float = 0.95) -> pd.DataFrame:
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
        if self.estimator is not None and self._replicates:
            states = [self._state, *self._replicates]
            means = np.array([self._means(state, rows).mean(axis=0) for state in states])
            columns = (
                means[0],
                means[1:].std(axis=0, ddof=1),
                *percentile_limits(means[1:], level),
            )
        else:
            self._require_variance()
            columns = average_with_limits(rows.X, self._state, self.link, normal_quantile(level))
        names = ("time", "estimate", "std_error", "lower", "upper")
        return pd.DataFrame(dict(zip(names, (at, *columns))))

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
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
        return pseudo_score(self, X, y, sample_weight, self.measure)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.estimator is not None:
            tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags
