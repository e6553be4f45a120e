"""Non-parametric cumulative incidence."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skcr._numerics.aalen_johansen import (
    aalen_area_variance,
    delta_moments,
    incidence_variance,
    variance_method,
)
from skcr._numerics.arrays import count_through
from skcr._numerics.risk_table import RiskTable
from skcr.estimators._nonparametric import BaseNonparametric, Curves, read_step
from skcr.outcomes._settings import check_option


class AalenJohansenCIF(BaseNonparametric):
    """Aalen-Johansen cumulative incidence of every cause, overall or by group.

    Parameters
    ----------
    by : str, int or list of them, default=None
        The columns of X that form groups. None ignores X, which may be None, and
        gives the null model.
    variance : {"aalen", "delta"}, default="aalen"
        Aalen's formula, as in cmprsk, or the delta method, as in survival::survfit.
        "delta" is always used with weights or delayed entry.
    cause : label, default=None
        The cause that `predict` and `score` are about. None is the first.
    horizon : float, default=None
        The time that they are about. None is the 75th percentile of the event times.

    Attributes
    ----------
    causes_ : ndarray of shape (n_causes,)
        The causes that have events.
    cause_ : label
        The cause in use.
    horizon_ : float
        The horizon in use.
    groups_ : ndarray of shape (n_groups,) or None
        The groups; tuples where `by` has several columns.
    times_ : ndarray of shape (n_times,)
        The distinct event times.

    Examples
    --------
    >>> from skcr import AalenJohansenCIF, make_y
    >>> model = AalenJohansenCIF().fit(None, make_y([1, 2, 3, 4], [1, 0, 1, 2]))
    >>> model.predict_cumulative_incidence(None, [1, 3]).tolist()
    [[0.25, 0.625]]
    """

    def __init__(
        self,
        *,
        by: Any = None,
        variance: str = "aalen",
        cause: Any = None,
        horizon: float | None = None,
    ) -> None:
        self.by = by
        self.variance = variance
        self.cause = cause
        self.horizon = horizon

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the curves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.

        Returns
        -------
        self
        """
        check_option("variance", self.variance, ("aalen", "delta"))
        sample = self._read_training(X, y, sample_weight, "exact")
        return self._fit_groups(sample, self._fit_group)

    def _fit_group(self, table: RiskTable, rows: Any) -> Curves:
        codes, method = (range(1, len(table.counts)), variance_method(table, self.variance))
        curves: Curves = {
            "incidence": [np.minimum(table.incidence(k), 1) for k in codes],
            "variance": [incidence_variance(table, k, method) for k in codes],
        }
        # What `time_lost` needs for its variance, at any horizon.
        if method == "delta":
            return curves | {"moments": [delta_moments(table, k) for k in codes]}
        return curves | {"counts": table.counts.astype(np.int32)}

    def _prediction(self, curves: Curves, cause: int, times: np.ndarray) -> np.ndarray:
        return read_step(curves, curves["incidence"][cause], times)

    def _estimate(
        self, curves: Curves, cause: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        variance = read_step(curves, curves["variance"][cause], times)
        return self._prediction(curves, cause, times), variance

    def _area(self, curves: Curves, cause: int, horizon: float) -> tuple[float, float]:
        m = int(count_through(curves["times"], horizon))
        if m == 0:
            return 0.0, 0.0
        jumps = np.diff(curves["incidence"][cause][:m], prepend=0.0)
        area = jumps @ np.maximum(horizon - curves["times"][:m], 0)
        if "counts" in curves:
            table = RiskTable.from_counts(curves["times"], curves["counts"])
            return area, aalen_area_variance(table, cause + 1, horizon)
        cross, square = (moment[m - 1] for moment in curves["moments"][cause])
        return area, horizon * (horizon * curves["variance"][cause][m - 1] - 2 * cross) + square
