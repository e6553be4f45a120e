"""The times, the link's range and the inner regressors of a pseudo-value model."""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skcr._pipelines import final_step
from skcr.estimators._base import event_quantiles
from skcr.estimators._sample import Sample
from skcr.inference._bootstrap import seeded_clone
from skcr.outcomes._columns import as_durations
from skcr.outcomes._messages import preview, warn
from skcr.outcomes._settings import check_number, check_result_size


def choose_times(model: Any, sample: Sample) -> tuple[np.ndarray, float]:
    """Give the times of the pseudo-values, and the horizon."""
    horizon, outcome = model.horizon_, sample.outcome
    if np.ndim(model.times):
        times = np.unique(as_durations(model.times, "times", outcome.days_per_unit))
        if not len(times):
            raise ValueError("times is empty. Give a count, or at least one time.")
        horizon = float(times[-1]) if model.horizon is None else horizon
    else:
        check_number("times, unless it is a list of times,", model.times, 1, 1000, whole=True)
        if model.times > 30:
            warn(
                f"times={model.times} is a count of quantiles. For that one time, write "
                f"times=[{model.times}]."
            )
        code = 1 if outcome.kind == "relative" else model._position() + 1
        levels = np.arange(1, model.times + 1) / (model.times + 1)
        times = event_quantiles(sample, levels, outcome.status == code)
        distance = np.abs(times - horizon)
        # Of two equally near, take the later, whatever the round-off.
        times[np.flatnonzero(distance <= distance.min() + 1e-9 * horizon)[-1]] = horizon
        times = np.unique(times)
    if model.measure == "time_lost":
        times = np.array([horizon])
    check_result_size(len(outcome), len(times))
    return times, horizon


def check_link_range(
    values: np.ndarray, weight: np.ndarray | None, times: np.ndarray, link: str
) -> None:
    """Refuse times at which the link has no finite intercept."""
    if link == "identity":
        return
    mean = np.average(values, axis=0, weights=weight)
    outside = (mean <= 1e-12) | ((mean >= 1 - 1e-12) & (link != "log"))
    if outside.any():
        raise ValueError(
            f"At time {preview(times[outside])} the estimate is "
            f"{preview(mean[outside].round(6))}, which the {link} link cannot reach. "
            'Choose `times` after the first event of the cause, or link="identity".'
        )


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


def fit_clones(estimator: Any, sample: Sample, values: np.ndarray, random_state: Any) -> list[Any]:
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
