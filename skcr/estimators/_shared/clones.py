"""Any scikit-learn regressor on pseudo-values, as one clone a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skcr._numerics.gee import as_curves
from skcr._pipelines import final_step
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


def _weight_argument(estimator: Any) -> str:
    """Name the argument that takes weights to the final step."""
    if isinstance(estimator, Pipeline) and not get_config()["enable_metadata_routing"]:
        name, last = estimator.steps[-1]
        return f"{name}__{_weight_argument(last)}"
    final = final_step(estimator, fitted=False)
    if not has_fit_parameter(final, "sample_weight"):
        raise ValueError(
            f"{type(final).__name__} takes no sample_weight. Choose an estimator that "
            "does, or fit without weights."
        )
    return "sample_weight"


def fit_clones(
    estimator: Any, sample: Sample, values: np.ndarray, random_state: Any
) -> list[BaseEstimator]:
    """Fit one clone to each column of pseudo-values."""
    if not hasattr(estimator, "predict") or is_classifier(estimator):
        raise TypeError(
            "estimator must be a scikit-learn regressor, since pseudo-values are "
            f"continuous; received {estimator!r}."
        )
    params = {} if sample.weight is None else {_weight_argument(estimator): sample.weight}
    return [
        seeded_clone(estimator, random_state).fit(sample.rows.X, column, **params)
        for column in np.ascontiguousarray(values.T)
    ]
