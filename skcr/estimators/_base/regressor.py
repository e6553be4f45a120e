"""What the regressors share: variances, tables, tests and bootstrap intervals."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_clusters,
    check_convergence,
    check_distinct_terms,
    check_ranking,
    check_shrunk,
)
from skcr._design import (
    Censoring,
    Design,
    Part,
    Rows,
    find_terms,
    read_censoring,
    read_design,
    review_design,
)
from skcr._input import (
    Columns,
    Label,
    Seed,
    Table,
    TableLike,
    TimeTerms,
    as_frame,
    as_list,
    check_number,
    check_option,
    encode_clusters,
    feature_names,
    is_frame,
    label_array,
    preview,
    take_rows,
)
from skcr._numerics.core import (
    Estimate,
    Fit,
    Spans,
    Stored,
    cluster_df,
    column_scales,
    jackknife_df,
)
from skcr._pipelines import is_penalised
from skcr._resampling import Resampling
from skcr._sample import Sample, distinct_pieces
from skcr._solvers import NO_COEFFICIENTS, EventFree, Solver, Uncertainty, mask_covariance, refit
from skcr._storage import refuse_left_out
from skcr.estimators._base.estimator import IncidenceEstimator
from skcr.inference import about, chi_square_table, coefficient_rows, coefficient_table, contrasted
from skcr.outcomes import Outcome


class Regressor(IncidenceEstimator):
    """A subclass's `fit` makes a design, a sample and a solver, and ends with `_record`."""

    # A subclass takes those of these that it needs as arguments.
    formula: str | None = None
    censoring: Columns | None = None
    variance: str | None = None
    n_bootstrap: int
    n_jobs: int | None
    random_state: Seed
    verbose: int
    max_iter: int = 1
    tol: float = 1e-9
    _cure_for_separation = "Drop or merge that column, or use a penalised model."
    _design: Design
    _fit: Fit
    _uncertainty: Uncertainty

    def _read_design(
        self,
        X: TableLike,
        outcome: Outcome,
        strata: Columns | None = None,
        fixed: Columns | None = None,
        terms: TimeTerms | None = None,
        penalised: bool = False,
    ) -> tuple[Design, Rows]:
        """Read the training rows. Only a `penalised` fit of fixed terms keeps a sparse X so."""
        table = Table(self, X, reset=True)
        first = partial(distinct_pieces, outcome, table)
        design, rows = read_design(
            table, strata, fixed, terms, self.formula, first, penalised and not terms
        )
        review_design(table, design, outcome)
        return design, rows

    def _read_censoring(
        self, X: TableLike, outcome: Outcome, model: tuple[Design, Rows] | None
    ) -> Censoring:
        """Read `censoring=`, once the training rows have been read."""
        return read_censoring(Table(self, X, reset=False), self.censoring, outcome, model)

    def _table(self, X: TableLike) -> Table:
        """Check new rows. With a formula, a frame needs only the columns that are used."""
        design, names = self._design, getattr(self, "feature_names_in_", None)
        if design.coding and design.coding.formula and names is not None and is_frame(X):
            frame, used = as_frame(X, "X"), design.used
            if set(names[list(used)]) <= set(frame.columns):
                X = frame.reindex(columns=names, fill_value=0)
        return Table(self, X, reset=False)

    def _read_rows(self, X: TableLike) -> Rows:
        return self._design.read(self._table(X), self._fit.takes_sparse)

    def design_matrix(self, X: TableLike) -> pd.DataFrame:
        """Give the terms that the coefficients multiply.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        DataFrame of shape (n_samples, n_terms)
            A time term's column is without its function of time.
        """
        check_is_fitted(self)
        if not hasattr(self, "_design"):
            raise ValueError(NO_COEFFICIENTS)
        table = self._table(X)
        index = table.data.index if table.is_frame else None
        return pd.DataFrame(self._design.terms(table), index, self._design.names, copy=True)

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        return self._fit.curves(*rows, times, cause)

    def _conditional(self, X: TableLike, rows: Rows, spans: Spans, cause: int | None) -> np.ndarray:
        return self._fit.conditional(rows, spans, cause)

    def _conditional_limits(
        self, X: TableLike, rows: Rows, spans: Spans, cause: int, level: float
    ) -> np.ndarray:
        if not self.has_curve_limits_:
            raise ValueError(self._why_no_limits())
        if self._thinned and self._uncertainty.curves is None:
            refuse_left_out("the refits' single events, which the limits of a window need")
        return self._uncertainty.conditional_limits(self._fit, rows, spans, cause, level)

    def _time_functions(self, times: np.ndarray) -> np.ndarray:
        """Give the function of each time term at m times, (m, q)."""
        return self._design.functions(getattr(self, "time_terms", None), times)

    def _check_settings(self, variances: tuple[str, ...]) -> None:
        check_option(
            "variance", self.variance, (*variances, "bootstrap", "cluster_jackknife", None)
        )
        check_number("max_iter", self.max_iter, whole=True)
        check_number("tol", self.tol, 1e-300)
        if self.variance == "bootstrap":
            check_number("n_bootstrap", self.n_bootstrap, 2, whole=True)

    def _record(
        self,
        design: Design,
        sample: Sample,
        solver: Solver,
        estimate: Estimate[Fit, object],
        covariance: np.ndarray | None,
        curves: Stored | None = None,
    ) -> None:
        """Keep a fit, with its analytic `covariance` or else the one that `variance` asks for.

        `curves` is what the fit needs for analytic limits of its curves.
        """
        scale = estimate.scale
        if sample.weight is not None:
            scale = column_scales(sample.rows.X, sample.weight)
        self._design = replace(design, seen=sample.strata_present(), scale=scale)
        if design.coding is not None:
            spread = np.cov(sample.rows.X.T, aweights=sample.weight, ddof=0)
            self._design = replace(self._design, covariance=np.atleast_2d(spread))
        self._fit = estimate.fit
        check_ranking(
            scale[np.atleast_2d(estimate.free).any(axis=0)],
            estimate.fit.coef.ndim > 1 and self.cause is not None,
        )
        self.coef_, self.term_names_ = estimate.fit.coef, np.array(design.names, dtype=object)
        self.n_iter_, self.converged_ = estimate.n_iter, estimate.converged
        runaway = estimate.moving & estimate.diverged
        self.estimable_ = np.broadcast_to(estimate.free & ~runaway, self.coef_.shape).copy()
        check_distinct_terms(design.names, estimate.free)
        if self.max_iter:
            name, moving = type(self).__name__, np.atleast_2d(estimate.moving)
            if self._models_all_causes and moving.any() and len(moving) == len(self._known_causes):
                name += f" for cause {preview(compress(self._known_causes, map(np.any, moving)))}"
            check_convergence(name, design.names, estimate, self._cure_for_separation)
        uncertainty = replace(self._resample(sample, solver, estimate), curves=curves)
        if uncertainty.replicates:
            draws = [fit.parameters for fit in uncertainty.replicates]
            covariance = uncertainty.covariance_of(draws, estimate.fit.parameters)
            if uncertainty.jackknife:
                spread = uncertainty.spread(np.array(draws), estimate.fit.parameters)
                uncertainty = replace(uncertainty, df=jackknife_df(spread))
        if uncertainty.has_limits and estimate.fit.follows_events:
            coef = np.atleast_2d(self.coef_)[:, : design.n_fixed]
            event_free = EventFree.of(sample, [k + 1 for k in self._modelled()], coef)
            uncertainty = replace(uncertainty, event_free=event_free)
        if covariance is not None:
            covariance = mask_covariance(covariance, self.estimable_)
            if not uncertainty.jackknife:
                self._check_clusters(sample, design.names, len(covariance))
                df, leading = (
                    cluster_df(sample.cluster, sample.weight, sample.rows.X),
                    len(covariance) - self.coef_.size,
                )
                by_term = np.resize(df[1:], self.coef_.size)
                uncertainty = replace(uncertainty, df=np.append(np.full(leading, df[0]), by_term))
        self._uncertainty = replace(uncertainty, covariance=covariance)

    def _check_clusters(self, sample: Sample, names: list[str], n_parameters: int) -> None:
        cure = 'refit with `variance="cluster_jackknife"`'
        check_clusters(sample.cluster, sample.weight, cure, (names, sample.rows.X), n_parameters)

    def _modelled(self) -> list[int]:
        return list(range(len(self.causes_))) if self._models_all_causes else [self._position()]

    def _resample(
        self, sample: Sample, solver: Solver, estimate: Estimate[Fit, object]
    ) -> Uncertainty:
        results, self.n_bootstrap_failed_ = [], 0
        units, jackknife = sample.units, self.variance == "cluster_jackknife"
        count = self.n_bootstrap if self.variance == "bootstrap" else 0
        if jackknife:
            if (cluster := encode_clusters(take_rows(units, sample.row))) is None:
                raise ValueError('variance="cluster_jackknife" needs `cluster=` in `fit`.')
            units, count = np.full(sample.n_given, -1), int(cluster.max()) + 1
            units[sample.row] = cluster
        if jackknife or self.variance == "bootstrap":
            job = partial(
                refit, solver, sample, (estimate.fit.coef, estimate.free), self._modelled()
            )
            resampling = Resampling(job, sample.n_given, units, jackknife)
            results = resampling.run(count, self.n_jobs, self.random_state, self.verbose)
            self.n_bootstrap_failed_ = count - len(results)
        fits, drawn = [fit for fit, _ in results], [strata for _, strata in results]
        return Uncertainty(None, fits, drawn, sample.strata_within_clusters(), jackknife)

    def _about(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self._models_all_causes else about(table, self.cause_)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each column's effect on `cause_` per standard deviation, unsigned; one a column of X.

        scikit-learn's selectors use it if given `importance_getter="feature_importances_"`.
        """
        coef, functions = self.coef_, self._fit.time_functions
        if coef.ndim == 2:
            # The rows are causes, or else times.
            nearest = int(np.abs(self.times_ - self.horizon_).argmin())
            own = min(self._position(), len(coef) - 1)
            coef = coef[own if self._models_all_causes else nearest]
        return self._design.importances(coef, functions, getattr(self, "n_features_in_", 0))

    @property
    def term_columns_(self) -> np.ndarray:
        """The position in X of each term's column."""
        return np.array(self._design.columns, dtype=int)

    @property
    def terms_(self) -> pd.DataFrame:
        """One row a term: its `variable`, its `columns` of X, and whether it is `varying` in time.

        A variable is a factor, a spline or an interaction, or else the term itself.
        """
        design = self._design
        columns = {
            "variable": label_array(design.variables),
            "columns": label_array(map(tuple, design.sources)),
            "varying": np.arange(len(design.names)) >= design.n_fixed,
        }
        return pd.DataFrame(columns, pd.Index(self.term_names_, name="term"))

    @property
    def term_parts_(self) -> list[list[Part]]:
        """What each term multiplies, as tuples of `name`, `columns`, `kind`, `level`, `reference`.

        The kind is "number", "level" (against the reference), "within" (one level) or "contrast".
        """
        return deepcopy(self._design.parts)

    @property
    def factor_levels_(self) -> dict[str, list[Label]]:
        """The levels of each factor, with its reference first."""
        return deepcopy(self._design.coding.factors) if self._design.coding else {}

    @property
    def ratio_name_(self) -> str | None:
        """What exp(`coef_`) is, such as "Hazard ratio"; None if it has no meaning."""
        return self._fit.ratio_name

    @property
    def has_curve_limits_(self) -> bool:
        """Whether `predict_interval` can give limits."""
        return self._fit.has_limits or self._uncertainty.has_limits

    @property
    def covariance_(self) -> np.ndarray:
        """The covariance of the parameters, in the order of `summary`; NaN if skipped."""
        if not hasattr(self, "_uncertainty"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call `fit` first.")
        if self._uncertainty.covariance is None:
            return np.broadcast_to(np.nan, (len(self._fit.parameters),) * 2)
        return self._uncertainty.covariance

    @property
    def standard_errors_(self) -> np.ndarray:
        """The standard errors, shaped like `coef_`; NaN if skipped."""
        variances = self.covariance_.diagonal()
        return np.sqrt(variances[len(variances) - self.coef_.size :]).reshape(self.coef_.shape)

    def _require_variance(self) -> np.ndarray:
        check_is_fitted(self)
        if self._uncertainty.covariance is not None:
            return self._uncertainty.covariance
        if not hasattr(self, "coef_"):
            raise ValueError(NO_COEFFICIENTS)
        if is_penalised(self):
            raise ValueError(
                "A penalised fit has no analytic standard errors: the penalty shrinks the "
                "coefficients, so the usual limits and p-values would be wrong. Read `coef_`, "
                'refit with `alpha=0`, or set `variance="bootstrap"` and read `standard_errors_`.'
            )
        if "variance" not in self.get_params(deep=False):
            raise ValueError(f"{type(self).__name__} has no standard errors. Use `skcr.bootstrap`.")
        raise ValueError(
            "The variance was skipped (variance=None). Refit with the default "
            '`variance`, or with `variance="bootstrap"`.'
        )

    def _index(self) -> pd.Index:
        """Label the fit's `parameters`. A model with intercepts among them overrides this."""
        if self.coef_.ndim == 1:
            return pd.Index(self.term_names_, name="term")
        return pd.MultiIndex.from_product(
            [label_array(self._known_causes[: len(self.coef_)]), self.term_names_],
            names=["cause", "term"],
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame of shape (n_parameters, 6 or 9)
            Indexed by term, or by cause and term. Columns `coef`, `std_error`, `z`,
            `p_value`, `lower` and `upper`; also `ratio`, `ratio_lower` and
            `ratio_upper` where exp(coef) has a meaning. With the cluster jackknife, or under 100
            clusters, `z` is referred to the t distribution.
        """
        std_error, ratio = np.sqrt(self._require_variance().diagonal()), bool(self.ratio_name_)
        check_shrunk(is_penalised(self))
        coef, df = self._fit.parameters, np.asarray(self._uncertainty.df)
        return self._about(coefficient_table(coef, std_error, self._index(), level, ratio, df))

    def wald_test(
        self, features: Columns | None = None, *, contrasts: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Test that some coefficients are all zero.

        Parameters
        ----------
        features : str, int or list of them, default=None
            Terms by name, or columns of X by position. The name of a factor, a spline or an
            interaction stands for all of its terms. None tests all terms.
        contrasts : array-like of shape (n_contrasts, n_tested), default=None
            Test instead that these sums of the tested terms, in the order of `term_names_`, are
            zero. [[1, -1]] asks whether two are equal.

        Returns
        -------
        DataFrame
            Columns `statistic`, `df` and `p_value`. A row "all", and then one a
            cause where several are modelled, or one a time where each has its own slopes.
        """
        covariance, coef = self._require_variance(), self._fit.parameters
        df = np.broadcast_to(self._uncertainty.df, len(coef))
        return self._wald(features, contrasts, coef[None], covariance, df)

    def _wald(
        self,
        features: Columns | None,
        contrasts: ArrayLike | None,
        estimates: np.ndarray,
        covariance: np.ndarray,
        df: np.ndarray,
    ) -> pd.DataFrame:
        """Test the `estimates` (m, parameters) of this fit, or of m imputations."""
        p, coef = len(self.term_names_), estimates.T if len(estimates) > 1 else estimates[0]
        check_shrunk(is_penalised(self))
        terms = list(range(p))
        if features is not None:
            known = self.terms_, feature_names(self) if p else []
            terms = sorted(
                {k for feature in as_list(features) for k in find_terms(feature, *known)}
            )
        if not terms:
            raise ValueError("There are no coefficients to test. Give a feature.")
        by_cause = np.arange(len(coef) - self.coef_.size, len(coef)).reshape(-1, p)[:, terms]
        parts: list[tuple[Label, np.ndarray]] = [("all", by_cause.ravel())]
        if len(by_cause) > 1:
            parts += zip(coefficient_rows(self)[1], by_cause)
        most = np.inf
        if self._uncertainty.jackknife:
            most = len(self._uncertainty.replicates) - 1
        sums = (
            np.eye(len(terms)) if contrasts is None else np.atleast_2d(np.asarray(contrasts, float))
        )
        if sums.shape[1:] != (len(terms),) or not (sums.size and np.isfinite(sums).all()):
            raise ValueError(
                f"contrasts must have rows of {len(terms)} numbers, one a tested term."
            )
        tests = [
            (label, *contrasted(sums, coef[at], covariance[np.ix_(at, at)])) for label, at in parts
        ]
        if (held := self._held).any():
            kept = np.append(np.ones(len(coef) - held.size), ~held)
            live = [contrasted(abs(sums), kept[at], np.eye(len(at)))[0] > 0 for _, at in parts]
            tests = [(label, a[k], b[np.ix_(k, k)]) for (label, a, b), k in zip(tests, live)]
        table = chi_square_table(
            tests,
            "test",
            "some terms have no standard error, or there are too few clusters or replicates",
            "Drop the terms that have no estimate, or test fewer at once.",
            [min(df[at].min() + len(own) - 1, most) for (_, at), (_, own, _) in zip(parts, tests)],
        )
        return self._about(table)

    @property
    def _held(self) -> np.ndarray:
        """Mark the coefficients that were left out, and so are known to be 0."""
        return getattr(self, "left_out_", np.zeros(0, dtype=bool))

    def _why_no_limits(self) -> str:
        resample = 'Refit with `variance="bootstrap"`.'
        if "variance" not in self.get_params(deep=False):
            return f"{type(self).__name__} has no limits of its own. Use `skcr.bootstrap`."
        if is_penalised(self):
            return f"Limits for a penalised model's curves come from the bootstrap. {resample}"
        if self._fit.time_functions.size:
            return f"With time terms, limits for the curves come from the bootstrap. {resample}"
        if self._uncertainty.covariance is None:
            return (
                "The variance was skipped (variance=None), so the curves have no limits. Refit "
                'with the default `variance`, or with `variance="bootstrap"`.'
            )
        return (
            "This model was saved by an earlier skcr, without what the limits of its curves need. "
            'Refit it, as it is or with `variance="bootstrap"`.'
        )

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of the curves.

        With the default `variance` they come from the delta method, on the scale of the link or
        of log(-log(1 - risk)), and need no refits. A penalty or time terms need
        `variance="bootstrap"`, which gives percentiles. Before the first event, the upper limit
        is an exact binomial bound.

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
        rows, at = self._read_query(X, times, 7)
        if not self.has_curve_limits_:
            raise ValueError(self._why_no_limits())
        lower, upper = self._uncertainty.curve_limits(
            self._fit, rows, at, self._asked(cause), level
        )
        return lower, upper
