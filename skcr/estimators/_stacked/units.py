"""Tell the estimator of the stacked rows which of them belong together."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import has_fit_parameter

from skcr._input import as_weights, encode_clusters, in_replicate, take_rows
from skcr._pipelines import analysis_of, nested_parts
from skcr.outcomes import Outcome, Stack, with_subjects


def _refuse_dividing(model: BaseEstimator) -> None:
    """Whatever tunes itself on a subject's other rows would reward overfitting."""
    for part in nested_parts(model):
        own = part.get_params(deep=False) if hasattr(part, "get_params") else {}
        # In a resample the folds are wrapped.
        cv, name = getattr(own.get("cv"), "cv", own.get("cv")), type(part).__name__
        if part is model:
            if not (cv is None or isinstance(cv, int | np.integer) or "Group" in type(cv).__name__):
                raise ValueError(
                    f"The `cv` of this {name} would put a subject's landmarks in different folds. "
                    "Give it a number of folds, or `cv=StratifiedCauseGroupKFold()`."
                )
        elif "cv" in own or own.get("early_stopping"):
            raise ValueError(
                f"{name} holds rows out without regard to their subjects, each of whom has a row "
                "at every landmark. Give it `early_stopping=False`, if it has that; and tune it "
                "by a search around the LandmarkRegressor."
            )


def _with_copies(stack: Stack, frame: pd.DataFrame) -> np.ndarray:
    """A resample names each copy of a subject afresh. Join those that are alike in everything."""
    ends = pd.util.hash_array(stack.outcome.time) + (stack.outcome.status > 0)
    rows = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    total = np.zeros(stack.subject.max() + 1, dtype=np.uint64)
    np.add.at(total, stack.subject, pd.util.hash_array(rows + ends))
    return pd.factorize(total[stack.subject])[0]


def fit_arguments(
    model: BaseEstimator,
    given: Outcome,
    stack: Stack,
    frame: pd.DataFrame,
    sample_weight: ArrayLike | None,
    cluster: ArrayLike | None,
) -> dict[str, Any]:
    """Give the weights, clusters and censoring groups of a `stack` of the `given` outcome."""
    weight, codes = as_weights(sample_weight, len(given)), encode_clusters(cluster)
    if given.changes(weight).any():
        raise ValueError(
            "sample_weight changes between a subject's pieces. Give each subject one value."
        )
    with_subjects(codes, given.subject)
    model, several = analysis_of(model), len(stack.landmarks) > 1
    units = take_rows(codes, stack.row)
    if several:
        _refuse_dividing(model)
    if several and units is None:
        units = (
            _with_copies(stack, frame) if in_replicate() and hasattr(model, "cv") else stack.subject
        )
    found = {"sample_weight": take_rows(weight, stack.row), "cluster": units}
    # Later landmarks are nearer to the end of the study, so each has its own censoring.
    if several and has_fit_parameter(model, "censoring_group"):
        found["censoring_group"] = stack.at
    return {name: own for name, own in found.items() if own is not None}
