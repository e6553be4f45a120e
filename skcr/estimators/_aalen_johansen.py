"""Non-parametric cumulative incidence."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import (
    Columns,
    Label,
    Labels,
    OutcomeLike,
    TableLike,
    check_option,
)
from skcr._numerics.core import Index
from skcr._numerics.curves import AalenJohansenFit, RiskTable, weighted_greenwood
from skcr.estimators._base import KaplanMeier
from skcr.inference import gray_table


class AalenJohansenCIF(KaplanMeier):
    """Aalen-Johansen cumulative incidence of every cause, and Kaplan-Meier survival, by group.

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
        by: Columns | None = None,
        variance: str = "aalen",
        cause: Label = None,
        horizon: float | None = None,
    ) -> None:
        self.by = by
        self.variance = variance
        self.cause = cause
        self.horizon = horizon

    def fit(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> Self:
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

        def fit_group(table: RiskTable, rows: Index) -> AalenJohansenFit:
            fit = AalenJohansenFit.of(table, self.variance)
            if table.weight is None:
                return fit
            both = [weighted_greenwood(table, own) for own in (table.status > 0, table.status == 0)]
            return replace(fit, log_variances=np.array(both))

        return self._fit_groups(sample, fit_group)

    def gray_test(self, groups: Labels = None) -> pd.DataFrame:
        """Test, for each cause, whether the groups share one curve.

        `skcr.gray_test` also takes strata. Neither takes weights, or several times of entry.

        Parameters
        ----------
        groups : list of labels, default=None
            The groups to compare. None is all.

        Returns
        -------
        DataFrame of shape (n_causes, 3)
            Indexed by cause, with columns `statistic`, `df` and `p_value`.
        """
        fits = self._compared_fits(groups, "Gray's test")
        tables = [RiskTable.from_counts(f.times, self._tally(f).astype(np.intp)) for f in fits]
        watched = (f.at_risk.read(f.at_risk.weight, f.times) for f in fits)
        late = len({f.at_risk.start for f in fits}) > 1 or any(
            (np.diff(f.at_risk.weight[1:]) > 0).any() for f in fits if f.at_risk.start
        )
        if (
            not self._counts_are_whole
            or late
            or any((t.at_risk != n).any() for t, n in zip(tables, watched))
        ):
            raise ValueError(
                "Gray's test takes no weights or delayed entry. Compare the groups with "
                "FineGrayRegressor and its wald_test; a figure takes that as `p_value=`."
            )
        return gray_table([dict(enumerate(tables))], self.causes_.tolist(), len(fits), 0.0)
