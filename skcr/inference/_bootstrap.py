"""Bootstrap any statistic of any estimator or pipeline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skcr._input import (
    check_aligned,
    check_number,
    collect_warnings,
    count_rows,
    encode_clusters,
    fit_on_rows,
    warn,
)
from skcr._numerics.core import percentile_limits
from skcr._pipelines import final_step
from skcr.inference._resampling import Resampling


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """What `bootstrap` returns.

    Attributes
    ----------
    estimate : ndarray
        The statistic on the full data.
    replicates : ndarray of shape (n_bootstrap - n_failed, ...)
        The statistic on each resample that could be fitted.
    n_failed : int
        The number of resamples that could not.
    """

    estimate: np.ndarray
    replicates: np.ndarray
    n_failed: int

    @property
    def standard_errors(self) -> np.ndarray:
        """The standard deviation of the replicates, shaped like `estimate`."""
        return self.replicates.std(axis=0, ddof=1)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the flattened statistic, (estimate.size, estimate.size)."""
        flat = self.replicates.reshape(len(self.replicates), self.estimate.size)
        flat = flat - flat.mean(axis=0)
        return flat.T @ flat / (len(flat) - 1)

    def confidence_interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Give percentile limits.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray
            Each shaped like `estimate`.
        """
        return percentile_limits(self.replicates, level)


def _coefficients(fitted: BaseEstimator) -> np.ndarray:
    final = final_step(fitted)
    if not hasattr(final, "coef_"):
        raise ValueError(
            f"{type(final).__name__} has no coef_. Say what to bootstrap, as in "
            "`statistic=lambda fitted: fitted.predict(X_new)`."
        )
    return final.coef_


def seeded_clone(estimator: BaseEstimator, seed: Any) -> BaseEstimator:
    """Clone an estimator, and give a whole-number seed to steps that have none."""
    estimator = clone(estimator)
    if not isinstance(seed, int | np.integer):
        return estimator
    open_seeds = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return estimator.set_params(**dict.fromkeys(open_seeds, seed))


def _template(
    estimator: BaseEstimator, fitted: BaseEstimator, needs_variance: bool
) -> BaseEstimator:
    """Fix the defaults that depend on the data, so that all replicates agree."""
    template = clone(estimator)
    final, result = final_step(template, fitted=False), final_step(fitted)
    if type(final) is type(result) and hasattr(result, "horizon_"):
        names = {"cause", "horizon", "times"} & result.get_params(deep=False).keys()
        final.set_params(**{name: getattr(result, f"{name}_") for name in names})
        if hasattr(result, "n_bootstrap") and not needs_variance:
            final.set_params(variance=None)
    return template


def _refit(
    template: BaseEstimator,
    data: tuple[Any, Any, dict[str, Any]],
    statistic: Callable[[BaseEstimator], ArrayLike] | None,
    original: tuple[np.ndarray, np.ndarray | None],
    counts: np.ndarray,
    seed: int,
) -> np.ndarray:
    rows = np.repeat(np.arange(len(counts)), counts)
    fitted = fit_on_rows(seeded_clone(template, seed), *data, rows)
    final, (estimate, estimable) = final_step(fitted), original
    if not getattr(final, "converged_", True):
        raise ValueError("the fit did not converge.")
    value = np.asarray((statistic or _coefficients)(fitted), dtype=float)
    if value.shape != estimate.shape:
        raise ValueError(f"the statistic had shape {value.shape}, not {estimate.shape}.")
    if (np.isfinite(estimate) & ~np.isfinite(value)).any():
        raise ValueError("the statistic was not finite.")
    if statistic is None and estimable is not None:
        check_same_columns(estimable, final.estimable_)
    return value


def check_same_columns(original: np.ndarray, replicate: np.ndarray) -> None:
    """Refuse a replicate in which a coefficient is 0 only because its column is idle."""
    if (original & ~replicate).any():
        raise ValueError("a column was constant or collinear in the resample.")


def bootstrap(
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    *,
    statistic: Callable[[Any], ArrayLike] | None = None,
    n_bootstrap: int = 200,
    cluster: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
    params: Mapping[str, Any] | None = None,
) -> BootstrapResult:
    """Refit an estimator or a whole pipeline on resampled rows or clusters.

    A `cause` or `horizon` left as None is fixed at its value on the full data, so
    that every replicate estimates the same thing. A replicate fails if it raises an
    error or does not converge. Failures are counted and reported, and it is an error
    if most replicates fail.

    Parameters
    ----------
    estimator : estimator
        It is cloned, and not changed.
    X : array-like of shape (n_samples, n_features) or None
        Covariates, as `estimator.fit` takes them.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    statistic : callable, default=None
        Maps a fitted estimator to a number or an array. None takes the final step's
        `coef_`.
    n_bootstrap : int, default=200
        The number of resamples.
    cluster : array-like of shape (n_samples,), default=None
        Resample whole clusters instead of rows.
    n_jobs : int, default=None
        The number of joblib workers; -1 is all cores.
    random_state : int, RandomState, Generator or None, default=None
        One seed gives the same replicates for any `n_jobs` and joblib backend.
    verbose : int, default=0
        Show a progress bar if positive.
    params : dict, default=None
        Arguments of `fit`. Those with one value a row are resampled with the rows.

    Returns
    -------
    BootstrapResult

    Examples
    --------
    >>> from skcr import FineGrayRegressor, bootstrap
    >>> from skcr.datasets import make_competing_risks
    >>> X, y = make_competing_risks(300, n_features=2, random_state=0)
    >>> bootstrap(FineGrayRegressor(), X, y, n_bootstrap=20).replicates.shape
    (20, 2)
    """
    check_number("n_bootstrap", n_bootstrap, 2, whole=True)
    params = dict(params or {})
    check_aligned(X=X, y=y, cluster=cluster)
    codes = encode_clusters(cluster)
    if codes is None and any(name.split("__")[-1] == "cluster" for name in params):
        warn("`params` has clusters, but rows are resampled. Pass `cluster=` as well.")

    fitted = seeded_clone(estimator, random_state)
    with collect_warnings() as caught:
        fitted.fit(X, y, **params)
        estimate = np.array((statistic or _coefficients)(fitted), dtype=float)
    for warning in caught:
        warn(str(warning), type(warning))

    template = _template(estimator, fitted, needs_variance=statistic is not None)
    original = estimate, getattr(final_step(fitted), "estimable_", None)
    job = partial(_refit, template, (X, y, params), statistic, original)
    resampling = Resampling(job, count_rows(y), codes)
    results = resampling.run(n_bootstrap, n_jobs, random_state, verbose, caught)
    return BootstrapResult(estimate, np.array(results), n_bootstrap - len(results))
