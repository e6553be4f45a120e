"""One Cox model for the hazard of each cause."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from skcr._numerics.arrays import count_through
from skcr._numerics.hazard_curves import bounded_exp
from skcr._numerics.hazard_model import HazardFit, HazardModel, merge_states
from skcr._numerics.linalg import standardize
from skcr._numerics.product_limit import product_limit
from skcr._numerics.risk_sets import RiskSets
from skcr.estimators._base import AllCausesMixin
from skcr.estimators._features import Table
from skcr.estimators._hazards import BaseHazardRegressor
from skcr.estimators._regressor import State
from skcr.estimators._sample import Rows, Sample


class CauseSpecificCoxRegressor(AllCausesMixin, BaseHazardRegressor):
    """Cox models for the hazards of all causes, with Breslow's handling of ties.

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
    strata : str or int, default=None
        A column of X whose values each get their own baselines.
    variance : {"sandwich", "information", "bootstrap"} or None, default="sandwich"
        "information" is the model-based variance, which is not valid with weights or
        clusters. None skips standard errors. A penalised fit has only the bootstrap.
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

    def __init__(
        self,
        *,
        cause: Any = None,
        horizon: float | None = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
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
        self._check_penalty()
        if self.variance == "information" and not (sample_weight is None and cluster is None):
            raise ValueError(
                'variance="information" is not valid with weights or clusters. Use '
                'variance="sandwich".'
            )
        outcome = self._read_outcome(X, y, "exact", sample_weight=sample_weight, cluster=cluster)
        table = Table(self, X, reset=True)
        stratum, self._columns = self._read_strata(table)
        self._set_terms([table.names[k] for k in self._columns])
        rows = self._design(table, stratum)
        sample = self._make_sample(rows, outcome, sample_weight, cluster).by_time()

        fits = self._fit_causes(sample, None)
        solutions = [fit.solution for fit in fits]
        self._store_fit(
            merge_states(fits),
            np.array([fit.free for fit in fits]),
            np.array([solution.moving for solution in solutions]),
            n_iter=max(solution.n_iter for solution in solutions),
            converged=all(solution.converged for solution in solutions),
            diverged=any(solution.diverged for solution in solutions),
        )
        self.log_likelihood_ = sum(solution.point.value for solution in solutions)
        self._store_variance(
            sample, None if self.alpha else lambda: self._analytic_variance(fits, sample)
        )
        self._review(sample, fits)
        self.times_ = np.unique(self._state["times"])
        return self

    def _penalty(self) -> tuple[float, float]:
        return self.alpha, self.l1_ratio

    def _fit_causes(self, sample: Sample, init: np.ndarray | None) -> list[HazardFit]:
        outcome, design, fits = sample.outcome, standardize(sample.rows.X), []
        for k in range(len(self.causes_)):
            sets = RiskSets(
                outcome.time,
                outcome.status == k + 1,
                sample.weight,
                entry=outcome.entry,
                stratum=sample.rows.group,
            )
            model = HazardModel(design, sets)
            fits.append(self._maximize(model, None if init is None else init[k]))
        return fits

    def _refit(self, sample: Sample) -> tuple[State, np.ndarray, bool]:
        fits = self._fit_causes(sample, self.coef_)
        converged = all(fit.solution.converged for fit in fits)
        return merge_states(fits), np.array([fit.free for fit in fits]), converged

    def _analytic_variance(self, fits: list[HazardFit], sample: Sample) -> np.ndarray:
        if self.variance == "information":
            return block_diag(*(fit.inverse_information() for fit in fits))
        scores = [fit.scores(sample.cluster) for fit in fits]
        bread = block_diag(*(fit.bread() for fit in fits))
        return bread @ np.block([[a @ b.T for b in scores] for a in scores]) @ bread.T

    def _curves(self, state: State, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        risk = bounded_exp((rows.X - state["center"]) @ state["coef"].T)
        result = np.empty((len(risk), len(times)))
        for own, part in self._by_stratum(rows, state["strata"]):
            hazard = bounded_exp(state["log_hazard"][:, part])
            reached = count_through(state["times"][part], times)
            result[own] = product_limit(risk[own], hazard, reached, cause)
        return result

    def _survival(self, rows: Rows, times: np.ndarray) -> np.ndarray:
        return self._curves(self._state, rows, times, None)

    def _ratio_name(self) -> str:
        return "Hazard ratio"

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazards at covariates 0, by event time; one column a cause."""
        hazard = self._baseline(self.coef_ @ self._state["center"][:, None], cumulative=True).T
        return pd.DataFrame(hazard, self._event_index(), pd.Index(self.causes_, name="cause"))
