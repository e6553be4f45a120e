"""Any of the other estimators, on data with missing covariates or unknown causes."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_chains, without
from skcr._input import (
    Columns,
    FitParams,
    Label,
    OutcomeLike,
    Seed,
    Table,
    TableLike,
    as_weights,
    check_aligned,
    forget_features,
    preview,
    reviewed,
)
from skcr._resampling import draw_entropy, seeded_clone
from skcr.estimators._imputed import (
    Draw,
    Draws,
    Plan,
    PooledCoefficients,
    PooledCurves,
    PooledStates,
    run_each,
)
from skcr.inference import pseudo_score
from skcr.outcomes import ANY_KIND, parse_y

# What the tables and figures ask of a model, and is the same in every imputation.
_SETTINGS = {
    "alpha",
    "by",
    "formula",
    "life_table",
    "measure",
    "onset_term",
    "slopes",
    "strata",
    "time_terms",
    "varying",
}
_FITTED = {
    "factor_levels_",
    "reference_time_",
    "groups_",
    "has_curve_limits_",
    "left_out_",
    "ratio_name_",
    "strata_",
    "survival_name_",
    "term_names_",
    "transitions_",
}
_AVERAGED = {"alpha_", "onset_coef_", "origin_", "reference_onset_"}


class MultipleImputationRegressor(PooledCoefficients, PooledCurves, PooledStates):
    """Impute missing covariates and unknown causes several times, and pool an estimator's fits.

    The imputations respect the outcome, and the estimator's own splines, interactions, strata and
    time terms. Each is a value that was observed in another row. The result is valid if the values
    are missing at random: given the outcome and the columns that are seen, whether a value is
    missing does not depend on that value.

    It has the estimator's tables, tests and predictions, pooled by Rubin's rules.

    Parameters
    ----------
    estimator : estimator
        Any other estimator of skcr. It is cloned for each imputation.
    n_imputations : int, default=20
        The number of completed data sets. A warning says when more are needed.
    n_iter : int, default=10
        The rounds of each one's chain, after a shared start of twice as many.
    auxiliary : str, int or list of them, default=None
        Columns of X that help to impute, and stay out of the estimator. They may have gaps. Other
        columns that the estimator does not use play no part.
    cause, horizon : default=None
        What `predict` and `score` are about. None is the estimator's own.
    n_jobs, random_state, verbose
        As in `skcr.bootstrap`. The result is the same for any `n_jobs`.

    Attributes
    ----------
    estimators_ : list of estimators
        The fit to each imputation; only one, if nothing was missing.
    n_imputed_ : dict
        For each of the estimator's columns that has gaps, the number of subjects that lack it.
    n_unknown_ : int
        The number of events whose cause was imputed.
    causes_, cause_, horizon_, times_
        As the estimator has them; also `term_names_`, `factor_levels_`, `strata_` and `groups_`.

    Examples
    --------
    >>> from skcr import FineGrayRegressor, MultipleImputationRegressor
    >>> from skcr.datasets import load_colon
    >>> X, y = load_colon(return_X_y=True)
    >>> model = MultipleImputationRegressor(FineGrayRegressor(formula="nodes + differ"))
    >>> model.fit(X, y).n_imputed_
    {'nodes': 18, 'differ': 23}
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        n_imputations: int = 20,
        n_iter: int = 10,
        auxiliary: Columns | None = None,
        *,
        cause: Label = None,
        horizon: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_imputations = n_imputations
        self.n_iter = n_iter
        self.auxiliary = auxiliary
        self.cause = cause
        self.horizon = horizon
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        censoring_group: ArrayLike | None = None,
    ) -> Self:
        """Impute, and fit the estimator to each completed data set.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Covariates, with gaps in any numbers, factors, ordered categories, strata or groups.
        y : structured array or DataFrame of shape (n_samples,)
            Any outcome that the estimator takes. It may have been built with `unknown=`.
        sample_weight, cluster, censoring_group : array-like of shape (n_samples,), default=None
            As for the estimator. The imputations allow for the weights and the clusters.

        Returns
        -------
        self
        """
        self.__dict__.pop("times_", None)
        params = {
            "sample_weight": sample_weight,
            "cluster": cluster,
            "censoring_group": censoring_group,
        }
        plan, seed = Plan.of(self, X, y, params), draw_entropy(self.random_state)
        return self._fit_draws(X, plan, plan.draw(self, seed), seed)

    def _fit_draws(self, X: TableLike, plan: Plan, draws: Draws, seed: int) -> Self:
        forget_features(self)
        if X is not None:
            Table(self, X, reset=True)
        draws = draws if plan.n_imputed or plan.n_unknown else draws[:1]
        jobs = [partial(_fit_one, plan, draw, (seed + k) % 2**31) for k, draw in enumerate(draws)]
        self.estimators_ = fits = run_each(jobs, self.n_jobs, self.verbose)
        _refuse_unlike(fits)
        first, self._seed, self._kept = fits[0], seed, plan.positions[: plan.n_kept]
        self._used = [plan.positions[k] for k in plan.data.columns if k < plan.n_kept]
        self._new_rows = plan.with_factors(first).new_rows(draws)
        self._residual_df = np.inf
        if len(fits) > 1:
            subjects = int(plan.data.subjects.counts.sum())
            self._residual_df = max(subjects - len(getattr(first, "term_names_", ())), 3)
        self.n_imputed_, self.n_unknown_ = plan.n_imputed, plan.n_unknown
        self.causes_, self.cause_, self.horizon_ = first.causes_, first.cause_, first.horizon_
        self._days_per_unit = first._days_per_unit
        self.times_ = np.unique(np.concatenate([own.times_ for own in fits]))
        if hasattr(first, "coef_"):
            self._review_coefficients()
        elif hasattr(first, "curve_table") and len(fits) > 1:
            self._review_curves()
        return self

    def completed_data(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> list[tuple[pd.DataFrame, OutcomeLike]]:
        """Give the completed tables, by imputing again: the model stores no rows.

        Once it is fitted, the arguments of `fit` give the very tables that it was fitted to.

        Parameters
        ----------
        X, y, sample_weight, cluster
            As in `fit`.

        Returns
        -------
        list of (DataFrame of shape (n_samples, n_features), structured array)
            X and y for each imputation; just one pair, if nothing is missing. Gaps remain in the
            columns that are neither used nor auxiliary.
        """
        plan = Plan.of(self, X, y, {"sample_weight": sample_weight, "cluster": cluster})
        seed = self._seed if hasattr(self, "times_") else draw_entropy(self.random_state)
        tables = [plan.table(draw, whole=True) for draw in plan.draw(self, seed)]
        if isinstance(X, pd.DataFrame):
            return [(rows.set_axis(X.columns, axis=1), own) for rows, own in tables]
        return tables

    @available_if(lambda self: hasattr(self.estimator, "summary"))
    @reviewed
    def summary(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Pool the estimator's `summary`, of coefficients or of curves, by Rubin's rules.

        Parameters
        ----------
        *arguments, **options
            As for the estimator: `level`, and for curves `times` and `counts`.

        Returns
        -------
        DataFrame
            The estimator's columns; `df`, the degrees of freedom of Barnard and Rubin, with which
            `z` is referred to the t distribution; and `missing_information`, the share of the
            information that the gaps have cost. Counts are means over the imputations.
        """
        check_is_fitted(self)
        curves = hasattr(self.estimator, "curve_table")
        return (self._curve_summary if curves else self._coefficient_table)(*arguments, **options)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give the estimator's own kind of score, for the pooled predictions.

        Unknown causes in `y` are imputed from these rows alone, and the scores averaged. The
        predictions never see the outcome.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, with any gaps.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            Higher is better.
        """
        check_is_fitted(self)
        outcome = parse_y(y, accept=ANY_KIND, user=type(self).__name__, pieces=True, unknown=True)
        if outcome.unknown.any():
            few = clone(self).set_params(
                n_imputations=4, n_iter=4, n_jobs=1, random_state=0, verbose=0
            )
            with without(check_chains):
                tables = few.completed_data(X, y, sample_weight)
            return float(np.mean([self.score(X, own, sample_weight) for _, own in tables]))
        area = getattr(self.estimator, "measure", "") == "time_lost"
        if area or getattr(self.estimator, "life_table", None) is not None:
            return pseudo_score(self, X, y, sample_weight, area)
        if outcome.kind == "exact" or not hasattr(self.estimator, "_log_likelihoods"):
            return super().score(X, y, sample_weight)
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        values = self._pool(
            X,
            lambda fit, rows, at: fit._log_likelihoods(rows, outcome.take(at)),
            lambda own: logsumexp(every := np.array(list(own)), axis=0) - np.log(len(every)),
        )
        return float(np.average(values, weights=as_weights(sample_weight, len(outcome))))

    def __getattr__(self, name: str) -> Any:
        own = vars(self)
        if name in _SETTINGS and "estimator" in own:
            return getattr(own["estimator"], name)
        fits = own.get("estimators_", ()) if not name.startswith("_") else ()
        if fits and name in _FITTED:
            return getattr(fits[0], name)
        if fits and name in _AVERAGED:
            return float(np.mean([getattr(fit, name) for fit in fits]))
        hint = ". It is not pooled: read it from each of `estimators_`" * bool(
            fits and hasattr(fits[0], name)
        )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}{hint}")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _fit_one(plan: Plan, draw: Draw, seed: int) -> BaseEstimator:
    fit = seeded_clone(plan.template, seed).fit(*plan.table(draw), **plan.params)
    # A saved model has plain text for its formula.
    return fit.set_params(formula=str(fit.formula)) if getattr(fit, "formula", None) else fit


def _refuse_unlike(fits: list[BaseEstimator]) -> None:
    for name in ("groups_", "strata_"):
        found = [set(() if (own := getattr(fit, name, None)) is None else own) for fit in fits]
        if odd := set.union(*found) - set.intersection(*found):
            raise ValueError(
                f"The combination {preview(odd)} of `by=` or `strata=` is in no complete row, and "
                "only in some imputations. Merge rare levels, or use fewer of those columns."
            )


def fit_in_turn(
    model: MultipleImputationRegressor,
    X: TableLike,
    y: OutcomeLike,
    params: FitParams,
    parts: Callable[[BaseEstimator, TableLike], Iterable[tuple[BaseEstimator, TableLike]]],
) -> Iterator[tuple[MultipleImputationRegressor, TableLike]]:
    """Impute once, for a whole model, and pool each of the `parts` of its estimator and its X."""
    plan, seed = Plan.of(model, X, y, params), draw_entropy(model.random_state)
    draws = plan.draw(model, seed)
    for estimator, rows in parts(plan.template, plan.frame.iloc[:, : plan.n_kept]):
        own = clone(model).set_params(estimator=estimator, auxiliary=None)
        yield own._fit_draws(rows, Plan.of(own, rows, y, params), draws, seed), rows
