"""Crude probabilities of death where the causes are unknown."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import follow
from skcr._input import Columns, Label, OutcomeLike, TableLike, check_option
from skcr._numerics.registry import CrudeFit
from skcr.estimators._base import Nonparametric
from skcr.inference import pseudo_score
from skcr.outcomes import LifeTable, outcome_kind


class RelativeSurvivalCIF(Nonparametric):
    """Crude probabilities of excess and of population death, from a life table.

    The causes are "excess" and "population". The excess curve can dip or be negative.
    Tables show it as it is; predictions are its running maximum, within [0, 1].

    Parameters
    ----------
    life_table : LifeTable
        Death rates of the general population. It must be given before `fit`.
    by : str, int or list of them, default=None
        The columns of X that form groups. None ignores X, which may be None.
    variance : {"influence", "relsurv"}, default="influence"
        "influence" allows for chance in who the patients are. "relsurv" gives that
        package's errors, which hold their ages fixed and are far too small for "population".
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
    origin_ : float
        Where the curves start: 0, or the first entry.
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
        by: Columns | None = None,
        variance: str = "influence",
        cause: Label = None,
        horizon: float | None = None,
    ) -> None:
        self.life_table = life_table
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
            The outcome, from `make_relative_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.

        Returns
        -------
        self
        """
        check_option("variance", self.variance, ("influence", "relsurv"))
        sample = self._read_training(X, y, sample_weight, "relative")
        if outcome_kind(self.life_table) != "relative" or self.life_table is None:
            raise ValueError(
                "RelativeSurvivalCIF needs `life_table=`. Build one with "
                "LifeTable.from_frame or LifeTable.from_hmd."
            )
        with follow(sample.outcome, self.life_table) as cohort:
            return self._fit_groups(
                sample, lambda t, rows: CrudeFit.of(t, cohort.take(rows), self.variance)
            )

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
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
        return pseudo_score(self, X, y, sample_weight, area=False)
