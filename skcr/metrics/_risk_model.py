"""Get risks at a horizon from any model: one of skcr's, or an ensemble of them."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._checks import own_cause
from skcr._input import Label, TableLike, as_horizon, preview, take_rows
from skcr._pipelines import analysis_of, final_step, transform_rows


def _members(model: BaseEstimator) -> list[BaseEstimator]:
    """List the skcr estimators whose risks a stack, a vote or a selector gives out."""
    model = final_step(model)
    if hasattr(model, "horizon_"):
        return [model]
    for name in ("final_estimator_", "estimators_", "estimator_"):
        if (inner := getattr(model, name, None)) is not None:
            parts = inner if isinstance(inner, list) else [inner]
            return [member for part in parts for member in _members(part)]
    return []


class RiskModel:
    """A fitted `estimator` with its rows X, asked about one `cause` and `horizon`.

    Either may be None, for the estimator's own. `cause` stays None for a model that has none.
    """

    def __init__(
        self, estimator: BaseEstimator, X: TableLike, cause: Label, horizon: float | None
    ) -> None:
        self.model, self.X = final_step(estimator), transform_rows(estimator, X)
        self.has_curves = hasattr(self.model, "predict_cumulative_incidence")
        if not self.has_curves and not hasattr(self.model, "predict"):
            raise TypeError(f"{type(self.model).__name__} has no `predict`. Pass a fitted model.")
        if self.has_curves:
            check_is_fitted(self.model)
        self.members = _members(self.model)
        self.cause = own_cause(self.members[0]) if cause is None and self.members else cause
        tables = (getattr(analysis_of(own), "life_table", None) for own in self.members)
        self.life_table = next((own for own in tables if own is not None), None)
        horizons = [member.horizon_ for member in self.members]
        if horizon is None and len(set(horizons)) != 1:
            raise ValueError(
                f"It is not known for which time this {type(self.model).__name__} predicts risks. "
                "Pass `horizon=`, and give any skcr estimators inside it the same one."
            )
        self.horizon = horizons[0] if horizon is None else as_horizon(horizon)
        asked = {(member.cause_, member.horizon_) for member in self.members}
        if not self.has_curves and (others := asked - {(self.cause, self.horizon)}):
            raise ValueError(
                f"This {type(self.model).__name__} is scored on cause {self.cause!r} by time "
                f"{self.horizon:g}, but an estimator inside it predicts (cause, horizon) = "
                f"{preview(others, 2)}. Give each of them that `cause` and `horizon`."
            )

    def predict(self, times: np.ndarray, rows: np.ndarray, n_rows: int) -> np.ndarray:
        """Give the risks (rows, times) of some of the `n_rows`."""
        X = self.X if len(rows) == n_rows else take_rows(self.X, rows)
        if self.has_curves:
            risk = self.model.predict_cumulative_incidence(X, times, cause=self.cause)
        elif len(times) > 1:
            raise ValueError(
                f"{type(self.model).__name__} predicts the risk at one time only, and this score "
                'needs whole curves. Use incidence_scorer("neg_brier") instead.'
            )
        else:
            risk = np.reshape(self.model.predict(X), (-1, 1))
        return np.broadcast_to(risk, (len(rows), len(times)))
