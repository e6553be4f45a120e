"""Pool what only smooth hazards predict."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._input import Label, TableLike, reviewed
from skcr._numerics.core import pooled_limits, rubin
from skcr._printing import LIMITS
from skcr.estimators._imputed.predictions import CHANCES, PooledPredictions, inner_has


class PooledHazards(PooledPredictions):
    """The methods of a `SplineHazardRegressor` inside."""

    def _time_functions(self, times: np.ndarray) -> np.ndarray:
        return self.estimators_[0]._time_functions(times)

    @available_if(inner_has("predict_hazard"))
    @reviewed
    def predict_hazard(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the rate of a cause, averaged as in `predict`.

        Parameters
        ----------
        X, times, cause
            As for the estimator.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._pool(X, lambda fit, rows, _: fit.predict_hazard(rows, times, cause=cause))

    @available_if(inner_has("predict_time_lost"))
    @reviewed
    def predict_time_lost(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the time lost to a cause, averaged as in `predict`.

        Parameters
        ----------
        X, times, cause
            As for the estimator.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._pool(X, lambda fit, rows, _: fit.predict_time_lost(rows, times, cause=cause))

    @available_if(inner_has("predict_net_survival"))
    @reviewed
    def predict_net_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict net survival, averaged as in `predict`.

        Parameters
        ----------
        X, times
            As for the estimator.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._pool(X, lambda fit, rows, _: fit.predict_net_survival(rows, times))

    @available_if(inner_has("predict_life_lost"))
    @reviewed
    def predict_life_lost(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the loss in life expectancy, averaged as in `predict`.

        Parameters
        ----------
        X, times
            As for the estimator.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._pool(X, lambda fit, rows, _: fit.predict_life_lost(rows, times))

    @available_if(inner_has("predict_hazard"))
    @reviewed
    def predict_average(
        self, X: TableLike, times: ArrayLike | None = None, **options: Any
    ) -> pd.DataFrame:
        """Average a prediction over some rows, and pool it by Rubin's rules.

        Gaps in these rows are filled anew for each fit, from the rows' other values.

        Parameters
        ----------
        X, times, **options
            As for the estimator.

        Returns
        -------
        DataFrame
            As from the estimator.
        """
        check_is_fitted(self)
        fits, frame = self.estimators_, self._frame(X)
        rows = self._fillings(frame, self._new_rows.values(frame), 2 * len(fits))
        tables = [fit.predict_average(own, times, **options) for fit, own in zip(fits, rows)]
        if len(tables) == 1:
            return tables[0]
        if "std_error" not in tables[0]:
            return tables[0].assign(estimate=np.mean([own["estimate"] for own in tables], axis=0))
        found = np.array([own[[*LIMITS, "std_error"]].to_numpy().T for own in tables])
        pooled, bounded = (
            rubin(found[:, 0], found[:, 3] ** 2),
            options.get("measure", "incidence") in CHANCES,
        )
        lower, upper = pooled_limits(found[:, :3], options.get("level", 0.95), bounded)
        columns = {"std_error": np.sqrt(pooled.variance), "lower": lower, "upper": upper}
        return tables[0].assign(estimate=pooled.estimate, **columns)
