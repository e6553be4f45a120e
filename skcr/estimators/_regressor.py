"""What the regressors share: variances, tables, tests and bootstrap intervals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils.validation import check_is_fitted

from skcr._numerics.arrays import blocks
from skcr.estimators._base import BaseIncidenceEstimator
from skcr.estimators._features import as_list, is_position
from skcr.estimators._sample import Rows, Sample
from skcr.inference._bootstrap import check_same_columns, percentile_limits
from skcr.inference._resampling import Resampling, run_replicates
from skcr.inference._tables import chi_square_table, coefficient_table
from skcr.outcomes._labels import label_array
from skcr.outcomes._messages import collect_warnings, preview, warn
from skcr.outcomes._rows import count_rows
from skcr.outcomes._settings import check_number, check_option

# All that prediction needs of one fit, as arrays under string keys.
State = dict[str, Any]


class BaseRegressor(BaseIncidenceEstimator):
    """A subclass provides `fit`, `_read_rows`, `_curves` and `_refit`."""

    variance: str | None
    n_bootstrap: int
    n_jobs: int | None
    random_state: Any
    verbose: int
    max_iter: int
    tol: float
    term_names_: np.ndarray
    _state: State
    # Whether a row drawn twice is the same as a row of weight 2.
    _repeats_are_weights = True

    def _curves(self, state: State, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        """Give the (n, T) curves of the main fit or of a bootstrap replicate."""
        raise NotImplementedError

    def _refit(self, sample: Sample) -> tuple[State, np.ndarray, bool]:
        """Fit a resample. Returns its state, its estimable columns, and if it converged."""
        raise NotImplementedError

    def _parameters(self, state: State) -> np.ndarray:
        """Give the vector that `covariance_` is about."""
        return state["coef"].ravel()

    def _incidence(self, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        return self._curves(self._state, rows, times, cause)

    def _draw(self, state: State, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        """Give a replicate's curves, with NaN for rows that it knows nothing about."""
        return self._curves(state, rows, times, cause)

    def _check_settings(self, variances: tuple[str, ...]) -> None:
        check_option("variance", self.variance, (*variances, "bootstrap", None))
        check_number("max_iter", self.max_iter, whole=True)
        check_number("tol", self.tol, 1e-300)
        if self.variance == "bootstrap":
            check_number("n_bootstrap", self.n_bootstrap, 2, whole=True)

    def _name_terms(self, mask: np.ndarray) -> str:
        marked = np.atleast_2d(mask).any(axis=0)
        return preview(self.term_names_[marked], 10)

    def _store_fit(
        self,
        state: State,
        estimable: np.ndarray,
        moving: np.ndarray,
        *,
        n_iter: int,
        converged: bool,
        diverged: bool,
    ) -> None:
        """Record a fit and warn of its faults. The masks are shaped like `coef_`."""
        self._state, self.coef_ = state, state["coef"]
        self.n_iter_, self.converged_ = n_iter, converged
        self._estimable = np.broadcast_to(estimable, self.coef_.shape).copy()
        self._runaway = moving & diverged
        if not self._estimable.all():
            warn(
                f"Column {self._name_terms(~self._estimable)} is constant, or collinear "
                "with earlier columns, among those at risk. It gets coefficient 0 and "
                "standard error NaN. Drop it, or one level of each set of dummies."
            )
        if converged or self.max_iter == 0:
            return
        message = f"{type(self).__name__} did not converge"
        if diverged and moving.any():
            message += (
                f": the coefficient of {self._name_terms(moving)} is running away to "
                "infinity, as when a level has no events (separation). Its standard "
                "error is NaN. Drop or merge that column, or use a penalised model."
            )
        else:
            which = f" ({self._name_terms(moving)} still moving)" if moving.any() else ""
            message += f" in {n_iter} iterations{which}. Raise `max_iter`, or simplify the model."
        warn(message, ConvergenceWarning)

    def _store_variance(self, sample: Sample, analytic: Callable[[], np.ndarray] | None) -> None:
        """Work out the covariance in the way that `variance` asks."""
        self._replicates: list[State] = []
        self._covariance, self.n_bootstrap_failed_ = None, 0
        if self.variance == "bootstrap":
            self._run_bootstrap(sample)
            draws = np.array([self._parameters(state) for state in self._replicates])
            draws -= draws.mean(axis=0)
            covariance = draws.T @ draws / (len(draws) - 1)
        elif self.variance is not None and analytic is not None:
            covariance = analytic()
        else:
            return
        unknown = np.zeros(len(covariance), dtype=bool)
        unknown[len(unknown) - self.coef_.size :] = (~self._estimable | self._runaway).ravel()
        if (broken := ~(covariance.diagonal() >= 0) & ~unknown).any():
            warn(
                "Some standard errors are NaN: the data hold too little information for "
                'this variance. Use fewer terms, or `variance="bootstrap"`.'
            )
        covariance[unknown | broken] = covariance[:, unknown | broken] = np.nan
        self._covariance = (covariance + covariance.T) / 2
        if sample.cluster is not None and sample.cluster.max() < len(covariance):
            warn(
                f"With {sample.cluster.max() + 1} clusters for {len(covariance)} "
                "parameters, cluster-robust errors are too small. Use fewer terms."
            )

    def _run_bootstrap(self, sample: Sample) -> None:
        self._replicates = run_replicates(
            Resampling(partial(self._replicate, sample), sample.n_given, sample.units),
            n_bootstrap=self.n_bootstrap,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            verbose=self.verbose,
        )
        self.n_bootstrap_failed_ = self.n_bootstrap - len(self._replicates)

    def _replicate(self, sample: Sample, counts: np.ndarray, seed: int) -> State:
        drawn = sample.resample(counts, self._repeats_are_weights)
        needed = range(len(self.causes_)) if self._models_all_causes else [self._position()]
        events = np.bincount(drawn.outcome.status, minlength=len(self.causes_) + 1)[1:]
        if drawn.outcome.kind != "relative" and not events[needed].all():
            raise ValueError("a cause had no events in the resample.")
        # The main fit has warned about these data already.
        with collect_warnings():
            state, estimable, converged = self._refit(drawn)
        if not converged:
            raise ValueError("the fit did not converge.")
        check_same_columns(self._estimable, estimable)
        return state

    def _settled_parameters(self, needs_variance: bool) -> dict[str, Any]:
        settled = super()._settled_parameters(needs_variance)
        return settled if needs_variance else settled | {"variance": None}

    @property
    def covariance_(self) -> np.ndarray:
        """The covariance of the parameters, in the order of `summary`; NaN if skipped."""
        if not hasattr(self, "_covariance"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call `fit` first.")
        if self._covariance is None:
            return np.broadcast_to(np.nan, (len(self._parameters(self._state)),) * 2)
        return self._covariance

    @property
    def standard_errors_(self) -> np.ndarray:
        """The standard errors, shaped like `coef_`; NaN if skipped."""
        variances = self.covariance_.diagonal()
        return np.sqrt(variances[len(variances) - self.coef_.size :]).reshape(self.coef_.shape)

    def _why_no_variance(self) -> str:
        return (
            "The variance was skipped (variance=None). Refit with the default "
            '`variance`, or with `variance="bootstrap"`.'
        )

    def _require_variance(self) -> np.ndarray:
        check_is_fitted(self)
        if self._covariance is None:
            raise ValueError(self._why_no_variance())
        return self._covariance

    def _index(self) -> pd.Index:
        if self.coef_.ndim == 1:
            return pd.Index(self.term_names_, name="term")
        return pd.MultiIndex.from_product([self.causes_, self.term_names_], names=["cause", "term"])

    def _ratio_name(self) -> str | None:
        """Say what exp(coef) is, or None if it has no meaning."""
        raise NotImplementedError

    def _table(self, level: float) -> pd.DataFrame:
        """The table of `summary`, with NaN for whatever needs a skipped variance."""
        coef, std_error = (self._parameters(self._state), np.sqrt(self.covariance_.diagonal()))
        ratio = self._ratio_name() is not None
        return coefficient_table(coef, std_error, self._index(), level, ratio)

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
            `ratio_upper` where exp(coef) has a meaning.
        """
        self._require_variance()
        return self._table(level)

    def _term_of(self, feature: Any) -> int:
        """Find a term by its name, or by its column's position in X."""
        names = self.term_names_.tolist()
        if isinstance(feature, str) and feature in names:
            return names.index(feature)
        if is_position(feature) and names:
            columns = getattr(self, "_columns", range(len(names)))
            wanted = feature + self.n_features_in_ * (feature < 0)
            if wanted in columns:
                return columns.index(int(wanted))
        raise ValueError(
            f"Unknown feature {feature!r}. The terms are {preview(names, 10)}; give "
            "their names, or the positions of their columns in X."
        )

    def wald_test(self, features: Any = None) -> pd.DataFrame:
        """Test that some coefficients are all zero.

        Parameters
        ----------
        features : str, int or list of them, default=None
            Terms by name, or columns of X by position. None tests all terms.

        Returns
        -------
        DataFrame
            Columns `statistic`, `df` and `p_value`. A row "all", and then one a
            cause where several are modelled.
        """
        covariance, p = self._require_variance(), len(self.term_names_)
        terms = list(range(p))
        if features is not None:
            terms = sorted({self._term_of(feature) for feature in as_list(features)})
        if not terms:
            raise ValueError("There are no coefficients to test. Give a feature.")
        coef = self._parameters(self._state)
        by_cause = np.arange(len(coef) - self.coef_.size, len(coef)).reshape(-1, p)[:, terms]
        parts = [("all", by_cause.ravel())]
        if len(by_cause) > 1:
            parts += zip(self.causes_.tolist(), by_cause)
        return chi_square_table(
            ((label, coef[at], covariance[np.ix_(at, at)]) for label, at in parts),
            "test",
            "some terms have no standard error, or there are too few clusters or replicates",
        )

    def predict_interval(
        self, X: Any, times: ArrayLike | None = None, *, cause: Any = None, level: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise percentile limits of the curves. Needs `variance="bootstrap"`.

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
        rows, at = self._read_query(X, times)
        position = self._position(cause)
        if not self._replicates:
            raise ValueError(
                "Limits for this model's curves come from the bootstrap. Refit with "
                '`variance="bootstrap"`.'
            )
        limits = np.empty((2, count_rows(rows.X), len(at)))
        for part in blocks(limits.shape[1], len(at) * len(self._replicates), cells=2**22):
            own = rows.take(np.arange(part.start, part.stop))
            draws = [self._draw(state, own, at, position) for state in self._replicates]
            limits[:, part] = percentile_limits(np.array(draws), level)
        return limits[0], limits[1]

    def _set_terms(self, names: list[str]) -> None:
        self.term_names_ = label_array(names).astype(object)
