"""Any scikit-learn regressor on pseudo-values, as one clone a time."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator, is_classifier

from skcr._input import Seed, TableLike
from skcr._numerics.core import Fit
from skcr._numerics.gee import as_curves
from skcr._pipelines import weight_argument
from skcr._resampling import seeded_clone
from skcr._sample import Sample

NO_COEFFICIENTS = (
    "With `estimator=` there are no coefficients. Inspect `estimators_`, or use "
    'permutation importance; for limits of the curves set `variance="bootstrap"`.'
)


@dataclass(frozen=True)
class CloneFit(Fit, stored_as="clones"):
    """One fitted regressor for each of `times`. `area` says that they predict time lost."""

    estimators: list[BaseEstimator]
    times: np.ndarray
    area: bool
    coef = np.zeros(0)
    has_coefficients = follows_events = False

    @property
    def parameters(self) -> np.ndarray:
        raise AttributeError(NO_COEFFICIENTS)

    def largest(self, times: np.ndarray) -> np.ndarray | float:
        return times if self.area else 1.0

    def means(self, X: TableLike) -> np.ndarray:
        """Give the raw predictions at `times`, (n, T)."""
        return np.column_stack([one.predict(X) for one in self.estimators])

    def curves(
        self, X: TableLike, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give the predictions as proper curves, at any times."""
        return as_curves(self.means(X), self.times, times, self.area)


def fit_clones(
    estimator: BaseEstimator, sample: Sample, values: np.ndarray, random_state: Seed
) -> list[BaseEstimator]:
    """Fit one clone to each column of pseudo-values."""
    if not hasattr(estimator, "predict") or is_classifier(estimator):
        raise TypeError(
            "estimator must be a scikit-learn regressor, since pseudo-values are "
            f"continuous; received {estimator!r}."
        )
    params = {} if sample.weight is None else {weight_argument(estimator): sample.weight}
    return [
        seeded_clone(estimator, random_state, sample.row).fit(sample.rows.X, column, **params)
        for column in np.ascontiguousarray(values.T)
    ]
