"""Any scikit-learn regressor on pseudo-values, as one clone a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier

from skcr._numerics.gee import as_curves
from skcr._pipelines import weight_argument
from skcr.estimators._shared.sample import Sample
from skcr.inference import seeded_clone

NO_COEFFICIENTS = (
    "With `estimator=` there are no coefficients. Inspect `estimators_`, or use "
    'permutation importance; for limits of the curves set `variance="bootstrap"`.'
)


@dataclass(frozen=True)
class CloneFit:
    """One fitted regressor for each of `times`. `area` says that they predict time lost."""

    estimators: list[BaseEstimator]
    times: np.ndarray
    area: bool
    coef = np.zeros(0)
    ratio_name = None

    @property
    def parameters(self) -> np.ndarray:
        raise AttributeError(NO_COEFFICIENTS)

    def means(self, X: Any) -> np.ndarray:
        """Give the raw predictions at `times`, (n, T)."""
        return np.column_stack([one.predict(X) for one in self.estimators])

    def curves(
        self, X: Any, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give the predictions as proper curves, at any times."""
        return as_curves(self.means(X), self.times, times, self.area)


def fit_clones(
    estimator: Any, sample: Sample, values: np.ndarray, random_state: Any
) -> list[BaseEstimator]:
    """Fit one clone to each column of pseudo-values."""
    if not hasattr(estimator, "predict") or is_classifier(estimator):
        raise TypeError(
            "estimator must be a scikit-learn regressor, since pseudo-values are "
            f"continuous; received {estimator!r}."
        )
    params = {} if sample.weight is None else {weight_argument(estimator): sample.weight}
    return [
        seeded_clone(estimator, random_state).fit(sample.rows.X, column, **params)
        for column in np.ascontiguousarray(values.T)
    ]
