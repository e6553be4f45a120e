"""What the displays of predicted risks share."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._input import Label, OutcomeLike, TableLike, as_frame, check_aligned, count_rows, is_frame
from skcr._pipelines import uses_landmarks
from skcr.metrics import RiskModel
from skcr.outcomes import LANDMARK, name_cause


def predictions(
    estimator: BaseEstimator, X: TableLike, y: OutcomeLike, cause: Label, horizon: float | None
) -> dict[str, Any]:
    """Give a fitted model's risks, as the arguments of `from_predictions`."""
    check_aligned(X=X, y=y)
    risks, n = RiskModel(estimator, X, cause, horizon), count_rows(y)
    risk = risks.predict(np.array([risks.horizon]), np.arange(n), n)[:, 0]
    dated = uses_landmarks(risks.model) and is_frame(X) and LANDMARK in (rows := as_frame(X, "X"))
    if dated and rows[LANDMARK].nunique() > 1:
        raise ValueError(
            "X has several landmarks, at each of which the same subjects would count again. Draw "
            "the `landmark_data` of one at a time."
        )
    asked = {own: getattr(risks, own) for own in ("horizon", "cause", "life_table")}
    return {"risk": risk, "name": type(risks.model).__name__, **asked}


def of_cause(table: pd.DataFrame) -> str:
    """Give " of relapse" or the like, if the table names its cause."""
    return f" of {name_cause(table.attrs['cause'])}" if "cause" in table.attrs else ""
