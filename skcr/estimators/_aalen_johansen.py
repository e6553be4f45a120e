"""Non-parametric cumulative incidence."""

from typing import Any, Self

from numpy.typing import ArrayLike

from skcr._input import check_option
from skcr._numerics.curves import AalenJohansenFit
from skcr.estimators._shared import Nonparametric


class AalenJohansenCIF(Nonparametric):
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
    origin_ : float
        Where the curves start: 0, or the first entry.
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
        return self._fit_groups(
            sample, lambda table, rows: AalenJohansenFit.of(table, self.variance)
        )
