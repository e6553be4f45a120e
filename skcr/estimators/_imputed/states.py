"""Pool what only a model of illness and death gives."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._input import TableLike, reviewed
from skcr.estimators._imputed.coefficients import pooled_tests
from skcr.estimators._imputed.hazards import PooledHazards
from skcr.estimators._imputed.predictions import inner_has, start_of


class PooledStates(PooledHazards):
    """The methods of an `IllnessDeathRegressor` inside."""

    @available_if(inner_has("predict_states"))
    @reviewed
    def predict_states(
        self, X: TableLike, times: ArrayLike | None = None, **start: Any
    ) -> np.ndarray:
        """Predict the chances of being well, ill and dead, averaged as in `predict`.

        Parameters
        ----------
        X, times, **start
            As for the estimator.

        Returns
        -------
        ndarray of shape (n_samples, n_times, 3)
        """
        return self._pool(
            X, lambda fit, rows, at: fit.predict_states(rows, times, **start_of(start, X, at))
        )

    @available_if(inner_has("predict_states"))
    @reviewed
    def predict_time_in_states(
        self, X: TableLike, times: ArrayLike | None = None, **start: Any
    ) -> np.ndarray:
        """Predict the mean time in each state, averaged as in `predict`.

        Parameters
        ----------
        X, times, **start
            As for the estimator.

        Returns
        -------
        ndarray of shape (n_samples, n_times, 3)
        """
        return self._pool(
            X,
            lambda fit, rows, at: fit.predict_time_in_states(rows, times, **start_of(start, X, at)),
        )

    @available_if(inner_has("onset_test"))
    @reviewed
    def onset_test(self) -> pd.DataFrame:
        """Pool the fits' tests of whether death after illness depends on when that began.

        Returns
        -------
        DataFrame
            As from `proportionality_test`.
        """
        check_is_fitted(self)
        return pooled_tests([fit.onset_test() for fit in self.estimators_])
