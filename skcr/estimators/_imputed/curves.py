"""Pool the curves by group of all imputations, and their tests."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_dated, check_entered, check_followed, check_imputations, without
from skcr._input import Labels, TableLike, collect_notes, preview, reviewed
from skcr._numerics.core import pooled_limits, rubin
from skcr._printing import LIMITS, EstimateTable
from skcr.estimators._imputed.coefficients import pooled_tests
from skcr.estimators._imputed.predictions import PooledPredictions, inner_has

_OUTSIDE: list = [check_followed, check_entered, check_dated]


class PooledCurves(PooledPredictions):
    """The tables of a non-parametric estimator, whose rows are the same in every imputation."""

    def _pooled_table(
        self, ask: Callable[[BaseEstimator], pd.DataFrame], level: float, area: bool = False
    ) -> pd.DataFrame:
        """Pool estimates and limits, and average the counts."""
        check_is_fitted(self)
        if not getattr(self.estimators_[0], "has_curve_limits_", True):
            raise ValueError('Curves without errors cannot be pooled. Use method="spline".')
        tables = [ask(fit) for fit in self.estimators_]
        table = pd.DataFrame(tables[0], copy=True)
        table.attrs = dict(tables[0].attrs)

        def stacked(names: str | list[str]) -> np.ndarray:
            return np.array([np.transpose(own[names].to_numpy(float)) for own in tables])

        pooled = rubin(stacked("estimate"), stacked("std_error") ** 2)
        unit = np.maximum(table["time"].to_numpy(), 1e-300) if area else 1.0
        # An excess can be negative.
        limits = pooled_limits(
            stacked(LIMITS) / unit, level, not hasattr(self.estimator, "life_table")
        )
        for name in (own for own in table if own.startswith("n_")):
            mean, kind = stacked(name).mean(axis=0), table[name].dtype
            table[name] = mean if kind.kind == "f" else mean.round().astype(kind)
        table["estimate"], table["std_error"] = pooled.estimate, np.sqrt(pooled.variance)
        table["lower"], table["upper"] = limits * unit
        table["df"], table["missing_information"] = pooled.df, pooled.missing_information
        table = self._marked(table)
        return (
            EstimateTable._of(table, **table.attrs)
            if isinstance(tables[0], EstimateTable)
            else table
        )

    def _round_times(self, times: ArrayLike | None) -> ArrayLike:
        check_is_fitted(self)
        return self.estimators_[0].summary()["time"].unique() if times is None else times

    def _curve_summary(
        self, times: ArrayLike | None = None, level: float = 0.95, *, counts: bool = False
    ) -> pd.DataFrame:
        at = self._round_times(times)
        with without(*_OUTSIDE * (times is None)):
            return self._pooled_table(lambda fit: fit.summary(at, level, counts=counts), level)

    def _review_curves(self) -> None:
        with collect_notes():
            table = self._curve_summary([self.horizon_])
        share = np.where(
            table["df"] < np.inf, np.sqrt((len(self.estimators_) - 1) / table["df"]), 0
        )
        groups = (
            [f" in group {preview([own])}" for own in table["group"]]
            if "group" in table
            else [""] * len(table)
        )
        names = [f"the risk of {cause!r}{own}" for cause, own in zip(table["cause"], groups)]
        check_imputations(share, names, len(self.estimators_))

    def _in_full(self, read: Callable[[np.ndarray], pd.DataFrame]) -> pd.DataFrame:
        """Read the curves at every time at which any imputation's may move."""
        check_is_fitted(self)
        times = np.unique(
            np.concatenate([own.curve_table()["time"].unique() for own in self.estimators_])
        )
        with without(*_OUTSIDE):
            table = pd.DataFrame(read(times))
        return table[table["estimate"].notna()].reset_index(drop=True)

    @available_if(inner_has("curve_table"))
    @reviewed
    def curve_table(self, level: float = 0.95, *, counts: bool = False) -> pd.DataFrame:
        """Tabulate each pooled curve in full, for as long as every imputation follows its group.

        Parameters
        ----------
        level, counts
            As for the estimator.

        Returns
        -------
        DataFrame
            The columns of `summary`.
        """
        return self._in_full(lambda times: self._curve_summary(times, level, counts=counts))

    @available_if(inner_has("time_lost"))
    @reviewed
    def time_lost(self, horizon: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """Pool the mean time lost to each cause.

        Parameters
        ----------
        horizon, level
            As for the estimator.

        Returns
        -------
        DataFrame of shape (n_groups * n_causes, 8 or 9)
            The estimator's columns, `df` and `missing_information`.
        """
        return self._pooled_table(lambda fit: fit.time_lost(horizon, level), level, area=True)

    @available_if(inner_has("survival_summary"))
    @reviewed
    def survival_summary(self, times: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """Pool the Kaplan-Meier estimates of having had no event of any cause.

        Parameters
        ----------
        times, level
            As for the estimator.

        Returns
        -------
        EstimateTable of shape (n_groups * n_times, 10 to 12)
            The estimator's columns, `df` and `missing_information`.
        """
        at = self._round_times(times)
        with without(*_OUTSIDE * (times is None)):
            return self._pooled_table(lambda fit: fit.survival_summary(at, level), level)

    @available_if(inner_has("survival_curves"))
    @reviewed
    def survival_curves(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each pooled Kaplan-Meier curve in full.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            The columns of `survival_summary`.
        """
        return self._in_full(lambda times: self.survival_summary(times, level))

    @available_if(inner_has("predict_group"))
    @reviewed
    def predict_group(self, X: TableLike) -> np.ndarray:
        """Give the position in `groups_` of each row's group; a typical one where that is missing.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        rows = self._filled(X)
        return self.estimators_[0].predict_group(rows)

    @available_if(inner_has("gray_test"))
    @reviewed
    def gray_test(self, groups: Labels = None) -> pd.DataFrame:
        """Pool Gray's tests, by the rule D2.

        Parameters
        ----------
        groups : list of labels, default=None
            The groups to compare. None is all.

        Returns
        -------
        DataFrame of shape (n_causes, 3 or 4)
            As from the estimator, and with gaps `df_denominator`, as in `wald_test`.
        """
        check_is_fitted(self)
        return pooled_tests([fit.gray_test(groups) for fit in self.estimators_])

    @available_if(inner_has("test"))
    @reviewed
    def test(self, horizon: float | None = None, *, groups: Labels = None) -> pd.DataFrame:
        """Pool the tests of `IntervalCIF`, by the rule D2.

        Parameters
        ----------
        horizon, groups
            As for the estimator.

        Returns
        -------
        DataFrame of shape (n_causes, 4 or 5)
            As from the estimator, and with gaps `df_denominator`, as in `wald_test`.
        """
        check_is_fitted(self)
        tables = [fit.test(horizon, groups=groups) for fit in self.estimators_]
        return pooled_tests(tables).assign(horizon=tables[0]["horizon"])

    @available_if(inner_has("survival_test"))
    @reviewed
    def survival_test(self, horizon: float | None = None, *, groups: Labels = None) -> pd.DataFrame:
        """Pool the tests of event-free survival of an `IntervalCIF`, by the rule D2.

        Parameters
        ----------
        horizon, groups
            As for the estimator.

        Returns
        -------
        DataFrame of shape (1, 4 or 5)
            As from `test`.
        """
        check_is_fitted(self)
        tables = [fit.survival_test(horizon, groups=groups) for fit in self.estimators_]
        return pooled_tests(tables).assign(horizon=tables[0]["horizon"])

    @available_if(inner_has("logrank_test"))
    @reviewed
    def logrank_test(self, groups: Labels = None) -> pd.DataFrame:
        """Pool the log-rank tests, by the rule D2.

        Parameters
        ----------
        groups : list of labels, default=None
            The groups to compare. None is all.

        Returns
        -------
        DataFrame of shape (1 + n_causes, 3 or 4)
            As from the estimator, and with gaps `df_denominator`, as in `wald_test`.
        """
        check_is_fitted(self)
        return pooled_tests([fit.logrank_test(groups) for fit in self.estimators_])
