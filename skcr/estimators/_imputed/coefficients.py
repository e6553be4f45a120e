"""Pool the coefficients of the fits to all imputations, and test them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_imputations
from skcr._design import Part
from skcr._input import (
    Columns,
    TableLike,
    as_list,
    feature_names,
    find_gaps,
    is_position,
    label_array,
    reviewed,
)
from skcr._numerics.core import Pooled, between, pooled_chi_square, rubin
from skcr.estimators._imputed.predictions import PooledPredictions, inner_has
from skcr.inference import coefficient_table
from skcr.outcomes import name_cause


def pooled_tests(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Pool tables of chi-square tests, row by row."""
    if len(tables) == 1:
        return tables[0]
    result, statistics = (
        tables[0].copy(),
        np.array([own["statistic"] for own in tables], dtype=float),
    )
    found = [pooled_chi_square(own, k) for own, k in zip(statistics.T, result["df"])]
    result["statistic"], _, result["p_value"], result["df_denominator"] = np.transpose(found)
    return result


class PooledCoefficients(PooledPredictions):
    """`_residual_df` is the number of subjects less that of the terms."""

    _residual_df: float

    def _stack(self, name: str) -> np.ndarray:
        check_is_fitted(self)
        return np.array([getattr(fit, name) for fit in self.estimators_])

    def _parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each fit's parameters, and the degrees of freedom that complete data would have."""
        fits = self.estimators_
        df = np.mean(
            [np.broadcast_to(own._uncertainty.df, len(own._fit.parameters)) for own in fits], axis=0
        )
        return np.array([own._fit.parameters for own in fits]), np.minimum(df, self._residual_df)

    def _rubin(self) -> Pooled:
        estimates, df = self._parameters()
        return rubin(
            estimates, np.array([own.covariance_.diagonal() for own in self.estimators_]), df
        )

    def _review_coefficients(self) -> None:
        index = self.estimators_[0]._index()
        names = [repr(own) for own in index.get_level_values(-1)]
        if index.nlevels > 1:
            say = name_cause if index.names[0] == "cause" else "time {:g}".format
            names = [f"{name} for {say(own[0])}" for name, own in zip(names, index)]
        check_imputations(self._rubin().share, names, len(self.estimators_))

    @property
    def coef_(self) -> np.ndarray:
        """The mean of the fits' coefficients."""
        return self._stack("coef_").mean(axis=0)

    @property
    def intercept_(self) -> np.ndarray:
        """The mean of the fits' intercepts, where they have any."""
        return self._stack("intercept_").mean(axis=0)

    @property
    def estimable_(self) -> np.ndarray:
        """Whether every fit has each coefficient."""
        return np.asarray(self._stack("estimable_").all(axis=0))

    @property
    def converged_(self) -> bool:
        """Whether every fit converged."""
        return bool(self._stack("converged_").all())

    @property
    def covariance_(self) -> np.ndarray:
        """The fits' mean covariance, plus (1 + 1 / m) times that between them."""
        within = self._stack("covariance_").mean(axis=0)
        spread = between(self._parameters()[0])
        return within + spread.T @ spread

    @property
    def standard_errors_(self) -> np.ndarray:
        """The pooled standard errors, shaped like `coef_`."""
        coef, variances = self.coef_, self._rubin().variance
        return np.sqrt(variances[len(variances) - coef.size :]).reshape(coef.shape)

    @property
    def feature_importances_(self) -> np.ndarray:
        """The fits' mean for each column of X. Auxiliary ones get the largest, to be kept."""
        own = self._stack("feature_importances_").mean(axis=0)
        result = np.full(self.n_features_in_, np.nextafter(own.max(), np.inf))
        result[self._kept] = own
        return result

    def _in_X(self, columns: ArrayLike) -> list[int]:
        return [self._kept[k] for k in np.ravel(columns)]

    @property
    def term_columns_(self) -> np.ndarray:
        """The position in X of each term's column."""
        return np.array(self._in_X(self.estimators_[0].term_columns_), dtype=int)

    @property
    def terms_(self) -> pd.DataFrame:
        """One row a term, as the estimator has them."""
        terms = self.estimators_[0].terms_
        return terms.assign(columns=label_array(tuple(self._in_X(own)) for own in terms["columns"]))

    @property
    def term_parts_(self) -> list[list[Part]]:
        """What each term multiplies, as the estimator has it."""
        return [
            [part._replace(columns=self._in_X(part.columns)) for part in own]
            for own in self.estimators_[0].term_parts_
        ]

    @available_if(inner_has("design_matrix"))
    @reviewed
    def design_matrix(self, X: TableLike) -> pd.DataFrame:
        """Give the terms that the coefficients multiply.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, with any gaps.

        Returns
        -------
        DataFrame of shape (n_samples, n_terms)
            NaN where one of a term's columns is missing.
        """
        rows = self._filled(X)
        terms, frame = self.estimators_[0].design_matrix(rows), self._frame(X)
        gaps = np.array([find_gaps(column) for _, column in frame.items()])
        lacking = [gaps[list(own)].any(axis=0) for own in self.estimators_[0].terms_["columns"]]
        return terms.mask(np.transpose(lacking))

    def _coefficient_table(self, level: float = 0.95) -> pd.DataFrame:
        own, pooled = self.estimators_[0].summary(level), self._rubin()
        error, ratio = np.sqrt(pooled.variance), "ratio" in own
        table = coefficient_table(pooled.estimate, error, own.index, level, ratio, pooled.df)
        table["df"] = np.where(np.isnan(error), np.nan, pooled.df)
        table["missing_information"] = pooled.missing_information
        return self._marked(self.estimators_[0]._about(table))

    @available_if(inner_has("wald_test"))
    @reviewed
    def wald_test(
        self, features: Columns | None = None, *, contrasts: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Test that some coefficients, such as a whole factor's, are all zero.

        It is the test D1 of Li, Raghunathan and Rubin. For one term it is that of `summary`.

        Parameters
        ----------
        features, contrasts : default=None
            As for the estimator.

        Returns
        -------
        DataFrame
            As from the estimator. With gaps, `statistic` over `df` is referred to the F
            distribution, with a further column `df_denominator`.
        """
        check_is_fitted(self)
        if features is not None:
            names = feature_names(self)
            features = [
                names[own] if is_position(own) and -len(names) <= own < len(names) else own
                for own in as_list(features)
            ]
        fits = self.estimators_
        if len(fits) == 1:
            return fits[0].wald_test(features, contrasts=contrasts)
        estimates, df = self._parameters()
        within = np.mean([fit._require_variance() for fit in fits], axis=0)
        return fits[0]._wald(features, contrasts, estimates, within, df)

    @available_if(inner_has("proportionality_test"))
    @reviewed
    def proportionality_test(self, *arguments: str, **options: str) -> pd.DataFrame:
        """Pool the fits' tests of proportional hazards, by the rule D2.

        The imputed values have proportional effects, so this misses more than it would with
        complete data. To test one effect at full power, give it a time term and use `wald_test`.

        Parameters
        ----------
        *arguments, **options
            As for the estimator.

        Returns
        -------
        DataFrame
            As from the estimator.
        """
        check_is_fitted(self)
        return pooled_tests(
            [fit.proportionality_test(*arguments, **options) for fit in self.estimators_]
        )
