"""Bootstrap any statistic of any estimator or pipeline."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import (
    check_clusters,
    check_risks_move,
    check_shrunk,
    check_terms_present,
    noting_times,
    without,
)
from skcr._input import (
    FitParams,
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    check_aligned,
    check_number,
    count_rows,
    encode_clusters,
    fit_on_rows,
    reviewed,
)
from skcr._numerics.core import (
    cluster_df,
    critical_value,
    jackknife_df,
    jackknife_spread,
    percentile_limits,
    two_sided_p,
)
from skcr._pipelines import final_step, is_penalised
from skcr._resampling import (
    Resampling,
    fixed_template,
    refer_to_clusters,
    refuse_frozen,
    seeded_clone,
    weight_among,
)
from skcr.inference._provenance import transforming_steps
from skcr.inference._statistic import Matcher, Statistic
from skcr.inference._tables import about
from skcr.outcomes import repeat_rows, subjects_of, with_subjects


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """What `bootstrap` returns.

    Attributes
    ----------
    estimate : ndarray
        The statistic on the full data.
    replicates : ndarray of shape (n_bootstrap - n_failed, ...)
        The statistic on each resample that could be fitted. A named value that a
        resample lacks is NaN, and is left out of its error and limits.
    n_failed : int
        The number of resamples that could not be fitted.
    names : dict or None
        The labels of the flattened statistic: a list of them for each of "term", "cause"
        and the like.
    cause : label or None
        The cause, if the model is about one.
    null : float or None
        The value that `summary` tests against: 0 for coefficients, and else None.
    jackknife : bool
        Whether each replicate leaves out one cluster.
    df : float
        The degrees of freedom of a bootstrap of under 100 clusters, and else infinite.
    penalised : bool
        Whether the statistic is a penalised model's coefficients, whose limits are shrunk too.
    steps : tuple of str
        For coefficients, the steps of a pipeline that may have changed their units.
    """

    estimate: np.ndarray
    replicates: np.ndarray
    n_failed: int
    names: dict[str, list] | None = None
    cause: Label = None
    null: float | None = None
    jackknife: bool = False
    df: float = np.inf
    penalised: bool = False
    steps: tuple[str, ...] = ()

    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.replicates.reshape(len(self.replicates), self.estimate.size))

    def _jackknife_spread(self) -> np.ndarray:
        return jackknife_spread(self._frame().to_numpy(), self.estimate.ravel())

    def _df(self) -> np.ndarray | float:
        if not self.jackknife:
            return self.df
        return jackknife_df(self._jackknife_spread()).reshape(self.estimate.shape)

    @property
    def n_absent(self) -> np.ndarray:
        """How many replicates lack each value, shaped like `estimate`."""
        return np.isnan(self.replicates).sum(axis=0)

    @property
    def standard_errors(self) -> np.ndarray:
        """The standard deviation of the replicates, shaped like `estimate`."""
        if self.jackknife:
            return np.sqrt((self._jackknife_spread() ** 2).sum(axis=0)).reshape(
                self.estimate.shape
            )[()]
        with np.errstate(invalid="ignore"):
            return np.array(self._frame().std()).reshape(self.estimate.shape)[()]

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the flattened statistic, (estimate.size, estimate.size).

        Each entry is from the replicates that have both of its values.
        """
        if self.jackknife:
            return self._jackknife_spread().T @ self._jackknife_spread()
        return np.array(self._frame().cov())

    def confidence_interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Give percentile limits, widened by `df`; or for the cluster jackknife t limits.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray
            Each shaped like `estimate`.
        """
        check_shrunk(self.penalised)
        if not self.jackknife:
            return percentile_limits(self.replicates, level, self.df)
        margin = critical_value(level, self._df()) * self.standard_errors
        return self.estimate - margin, self.estimate + margin

    def summary(self, level: float = 0.95, *, null: float | None = None) -> pd.DataFrame:
        """Tabulate the statistic, under its names if it has any.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        null : float, default=None
            The value to test against, such as 1 for a ratio. None is 0 for coefficients, and
            gives no p-values for any other statistic.

        Returns
        -------
        DataFrame of shape (estimate.size, 6)
            Columns `estimate`, `std_error`, `lower`, `upper`, `p_value` and `n_absent`. The
            p-value is Wald's. It is NaN for a value that some replicates lack, as it would
            not allow for the selection.
        """
        estimate, error = self.estimate.ravel(), np.ravel(self.standard_errors)
        lower, upper = map(np.ravel, self.confidence_interval(level))
        absent = np.ravel(self.n_absent)
        distance = estimate - np.array(self.null if null is None else null, dtype=float)
        z = distance / np.where((error > 0) & (absent == 0), error, np.nan)
        p_value = two_sided_p(z, np.ravel(self._df()))
        columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
        table = pd.DataFrame(columns | {"p_value": p_value, "n_absent": absent})
        positions = enumerate(np.indices(self.estimate.shape))
        if names := self.names or {f"axis {k}": at.ravel().tolist() for k, at in positions}:
            index = pd.MultiIndex.from_arrays(list(names.values()), names=list(names))
            table.index = index if len(names) > 1 else index.get_level_values(0)
        table = table if self.cause is None else about(table, self.cause)
        if self.steps:
            units = f"per unit after {' and '.join(self.steps)}"
            table.columns.name = ", ".join(filter(None, [table.columns.name, units]))
        return table


def _refit(
    template: BaseEstimator,
    data: tuple[TableLike, OutcomeLike, FitParams],
    matcher: Matcher,
    counts: np.ndarray,
    seed: int,
) -> np.ndarray | None:
    rows = np.repeat(np.arange(len(counts)), counts)
    fitted = fit_on_rows(
        seeded_clone(template, seed, rows), *data, rows, repeat_rows(data[1], counts)
    )
    if not getattr(final_step(fitted), "converged_", True):
        raise ValueError("the fit did not converge.")
    return matcher.match(fitted, data[0], counts)


def _collect(
    matcher: Matcher, results: list[np.ndarray | None], n_bootstrap: int, cause: Label
) -> BootstrapResult:
    """Stack the replicates, and report the values that some of them lack."""
    if unmatched := sum(result is None for result in results):
        raise ValueError(
            f"In {unmatched} of {n_bootstrap} resamples the model got other columns than on the "
            "full data, and there are no names to match its terms by. Give every step of the "
            "pipeline `get_feature_names_out`, and leave `statistic` None or have it return a "
            "Series indexed by term. Or bootstrap predictions, which need no matching."
        )
    replicates, names, estimate = np.array(results), None, matcher.estimate
    if estimate.labels is not None:
        levels = [level or f"axis {k}" for k, level in enumerate(estimate.levels)]
        names = dict(zip(levels, map(list, zip(*estimate.labels))))
        absent = (np.isnan(replicates).sum(axis=0) * ~np.isnan(estimate.array)).ravel()
        check_terms_present(absent, estimate.labels, len(results))
    n_failed, null = n_bootstrap - len(results), 0.0 if matcher.is_coef else None
    return BootstrapResult(estimate.array, replicates, n_failed, names, cause, null)


@reviewed
def bootstrap(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    *,
    statistic: Statistic = None,
    n_bootstrap: int = 200,
    cluster: ArrayLike | None = None,
    cluster_jackknife: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
    params: FitParams | None = None,
) -> BootstrapResult:
    """Refit an estimator or a whole pipeline on resampled rows or clusters.

    A `cause` or `horizon` left as None is fixed at its value on the full data, so
    that every replicate estimates the same thing. A replicate fails if it raises an
    error or does not converge. Failures are counted and reported, and it is an error
    if most replicates fail.

    Where a selector or an encoder gives each resample other columns, coefficients are
    matched by name. If the names are unknown, that is an error.

    Parameters
    ----------
    estimator : estimator
        It is cloned, and not changed.
    X : array-like of shape (n_samples, n_features) or None
        Covariates, as `estimator.fit` takes them.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    statistic : callable, default=None
        Maps a fitted estimator to a number, an array, or a Series or DataFrame, whose
        values are matched by label. None takes the final step's `coef_`, by term.
    n_bootstrap : int, default=200
        The number of resamples.
    cluster : array-like of shape (n_samples,), default=None
        Resample whole clusters instead of rows.
    cluster_jackknife : bool, default=False
        Leave out each cluster in turn instead of drawing them, which is right for few clusters.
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
    refuse_frozen(estimator)
    params = dict(params or {})
    check_aligned(X=X, y=y, cluster=cluster)
    codes = encode_clusters(cluster)
    if cluster_jackknife:
        if codes is None:
            raise ValueError("cluster_jackknife=True needs `cluster=`.")
        n_bootstrap = int(codes.max()) + 1
    refer_to_clusters(params, codes, "rows are resampled", "cluster")

    fitted = seeded_clone(estimator, random_state)
    # The fit's own sandwich is not what is reported here.
    with without(check_clusters):
        fitted.fit(X, y, **params)
    with noting_times() as asked:
        matcher = Matcher(statistic, fitted, X)
    weight = weight_among(params, count_rows(y))
    if not cluster_jackknife:
        check_clusters(codes, weight, "pass `cluster_jackknife=True`")
    df = float(cluster_df(codes, weight)[0])

    codes = with_subjects(codes, subjects_of(y))
    template = fixed_template(estimator, fitted, needs_variance=statistic is not None)
    resampling = Resampling(
        partial(_refit, template, (X, y, params), matcher), count_rows(y), codes, cluster_jackknife
    )
    results = resampling.run(n_bootstrap, n_jobs, random_state, verbose)
    final = final_step(fitted)
    cause = None if hasattr(final, "predict_survival") else getattr(final, "cause_", None)
    result = _collect(matcher, results, n_bootstrap, cause)
    check_risks_move(result.replicates, asked)
    if matcher.is_coef:
        result = replace(
            result, penalised=is_penalised(final), steps=tuple(transforming_steps(fitted))
        )
    return replace(result, jackknife=cluster_jackknife, df=df)
