"""Crude probabilities of death where the causes are unknown."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._numerics.arrays import count_through
from skcr._numerics.relative import crude_variance, population_area, population_curve
from skcr._numerics.risk_table import RiskTable
from skcr.estimators._nonparametric import BaseNonparametric, Curves, read_step
from skcr.inference._pseudo import follow, outcome_kind, pseudo_score
from skcr.outcomes import LifeTable


class RelativeSurvivalCIF(BaseNonparametric):
    """Crude probabilities of excess and of population death, from a life table.

    The causes are "excess" and "population". The excess curve can dip or be negative.
    Tables show it as it is; predictions are its running maximum, within [0, 1].

    Parameters
    ----------
    life_table : LifeTable
        Death rates of the general population. It must be given before `fit`.
    by : str, int or list of them, default=None
        The columns of X that form groups. None ignores X, which may be None.
    cause : {"excess", "population"}, default=None
        The cause that `predict` and `score` are about. None is "excess".
    horizon : float, default=None
        The time that they are about, in years. None is the 75th percentile of the
        times of death.

    Attributes
    ----------
    causes_ : ndarray of shape (2,)
        "excess" and "population".
    cause_ : label
        The cause in use.
    horizon_ : float
        The horizon in use.
    groups_ : ndarray of shape (n_groups,) or None
        The groups; tuples where `by` has several columns.
    times_ : ndarray of shape (n_times,)
        The distinct follow-up times.

    Examples
    --------
    >>> from skcr import RelativeSurvivalCIF
    >>> from skcr.datasets import load_mgus2, load_us_life_table
    >>> X, y = load_mgus2(return_X_y=True, relative=True)
    >>> model = RelativeSurvivalCIF(life_table=load_us_life_table()).fit(X, y)
    >>> model.summary([10])["estimate"].round(2).tolist()
    [0.21, 0.38]
    """

    def __init__(
        self,
        *,
        life_table: LifeTable | None = None,
        by: Any = None,
        cause: Any = None,
        horizon: float | None = None,
    ) -> None:
        self.life_table = life_table
        self.by = by
        self.cause = cause
        self.horizon = horizon

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the curves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_relative_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.

        Returns
        -------
        self
        """
        sample = self._read_training(X, y, sample_weight, "relative")
        if outcome_kind(self.life_table) != "relative" or self.life_table is None:
            raise ValueError(
                "RelativeSurvivalCIF needs `life_table=`. Build one with "
                "LifeTable.from_frame or LifeTable.from_hmd."
            )
        with follow(sample.outcome, self.life_table) as cohort:

            def fit_group(table: RiskTable, rows: Any) -> Curves:
                squared = table.status * (1.0 if table.weight is None else table.weight**2)
                noise = np.bincount(table.position, squared) / table.at_risk**2
                return {"noise": noise} | population_curve(table, cohort.take(rows))

            return self._fit_groups(sample, fit_group)

    def _curve(self, curves: Curves, cause: int, times: np.ndarray) -> np.ndarray:
        population = np.interp(times, curves["knots"], curves["curve"])
        if cause == 1:
            return population
        return 1 - read_step(curves, curves["survival"], times, 1.0) - population

    def _prediction(self, curves: Curves, cause: int, times: np.ndarray) -> np.ndarray:
        if cause == 1:
            return np.clip(self._curve(curves, 1, times), 0, 1)
        highest = np.maximum.accumulate(self._curve(curves, 0, curves["times"]))
        return np.clip(read_step(curves, highest, times), 0, 1)

    def _estimate(
        self, curves: Curves, cause: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        grid, estimate = curves["times"], self._curve(curves, cause, times)
        offset = self._curve(curves, cause, grid) + (cause == 0) * curves["survival"]
        return estimate, crude_variance(grid, curves["noise"], offset, times, estimate)

    def _area(self, curves: Curves, cause: int, horizon: float) -> tuple[float, float]:
        m = count_through(curves["times"], horizon)
        ends, survival = np.append(curves["times"][:m], horizon), curves["survival"][:m]
        area = population_area(curves, ends)
        if cause == 0:
            dead = np.cumsum((1 - survival) * np.diff(ends))
            area = np.append(0.0, dead) - area
        offset = self._curve(curves, cause, ends[:-1]) + (cause == 0) * survival
        effect = offset * (horizon - ends[:-1]) - (area[-1] - area[:-1])
        return area[-1], curves["noise"][:m] @ effect**2

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Give minus the mean squared error of `predict` against pseudo-values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_relative_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            Higher is better. NaN, with a warning, if nobody is followed to `horizon_`.
        """
        check_is_fitted(self)
        return pseudo_score(self, X, y, sample_weight, "incidence")
