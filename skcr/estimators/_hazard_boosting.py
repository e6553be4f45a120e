"""Boosted cause-specific hazards, for prediction from a raw table."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_monotone
from skcr._design import RawColumns, Rows, read_signs, warn_of_outcome
from skcr._input import Column, Label, OutcomeLike, Seed, Table, TableLike, check_number
from skcr._resampling import draw_entropy
from skcr._sample import distinct_pieces
from skcr._solvers import BoostingSolver
from skcr.estimators._base import IncidenceEstimator


class HazardBoostingRegressor(IncidenceEstimator):
    """Gradient-boosted trees for the hazard of every cause, starting from Cox models.

    X may have missing values, text and categorical columns with any number of levels, outliers,
    and more columns than rows. Censoring and entry may depend on X. The defaults need no tuning.

    Parameters
    ----------
    n_bins : int, default=10
        The number of stretches of time in which effects may differ. Early ones hold fewer events.
    max_depth : int, default=3
        The depth of the trees.
    learning_rate : float, default=0.1
        How much of each tree is added.
    max_iter : int, default=300
        The most rounds for each cause and fold. 0 leaves the Cox start.
    min_samples_leaf : int, default=50
        The fewest records in a leaf. A subject has one for each bin in which it is at risk.
    cv : int, default=3
        The number of folds of subjects. One model is fitted without each, and stops when that
        fold gains no more. Predictions average the models.
    monotonic_cst : dict or array-like of shape (n_features,), default=None
        By a numeric column's name or position: 1 if the hazard of `cause` may only rise with it, -1
        if it may only fall, and 0 if it is free. That holds at all times and whatever the other
        columns are. A gap is neither high nor low.
    monotonic_risk : bool, default=False
        Also keep the competing hazards from moving in those directions. Only then is the *risk* of
        `cause` sure to be monotone. It warns if the data clearly disagree.
    cause : label, default=None
        The cause that `predict`, `score` and `monotonic_cst` are about. None is the first.
    horizon : float, default=None
        The time that they are about. None is the 75th percentile of the event times.
    n_jobs : int, default=None
        The number of joblib workers, for the causes and folds.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the folds and the trees. It gives the same model for any `n_jobs`.
    verbose : int, default=0
        Show a progress bar if positive.

    Attributes
    ----------
    n_iter_ : ndarray of shape (n_causes,)
        The most rounds that any fold ran for each cause, kept or not. It is 0 for a cause with
        fewer than 50 events.
    n_rounds_ : ndarray of shape (n_causes, cv)
        The rounds of trees that each fold kept.
    bin_edges_ : ndarray of shape (n_bins - 1,)
        The times between the bins; fewer if times are tied.
    causes_ : ndarray of shape (n_causes,)
        The causes that have events.
    cause_, horizon_ : label, float
        The cause and the horizon in use.
    times_ : ndarray of shape (n_times,)
        The distinct event times.

    Examples
    --------
    >>> from skcr import HazardBoostingRegressor
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> model = HazardBoostingRegressor(cause="death", horizon=120, random_state=0).fit(X, y)
    >>> float(model.predict(X).mean().round(1))
    0.5
    """

    _takes_pieces = True

    def __init__(
        self,
        n_bins: int = 10,
        *,
        max_depth: int = 3,
        learning_rate: float = 0.1,
        max_iter: int = 300,
        min_samples_leaf: int = 50,
        cv: int = 3,
        monotonic_cst: Mapping[Column, int] | ArrayLike | None = None,
        monotonic_risk: bool = False,
        cause: Label = None,
        horizon: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_bins = n_bins
        self.max_depth = max_depth
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.min_samples_leaf = min_samples_leaf
        self.cv = cv
        self.monotonic_cst = monotonic_cst
        self.monotonic_risk = monotonic_risk
        self.cause = cause
        self.horizon = horizon
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Fit the hazards of all causes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates: numbers, text or categories, with any gaps.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.
        cluster : array-like of shape (n_samples,), default=None
            Related rows, which are held out together.

        Returns
        -------
        self
        """
        solver = self._solver()
        outcome = self._read_outcome(X, y, "exact", sample_weight, cluster)
        table = Table(self, X, reset=True)
        self._columns = RawColumns.of(table, distinct_pieces(outcome, table))
        own_signs = read_signs(self.monotonic_cst, table, self._columns.n_levels)
        sample = self._make_sample(Rows(self._columns.read(table)), outcome, sample_weight, cluster)
        warn_of_outcome(table, range(len(table.names)), outcome)
        units = len(sample.row) if sample.cluster is None else sample.cluster.max() + 1
        if units < self.cv:
            raise ValueError(
                f"There are too few subjects or clusters (n_samples={units}) for cv={self.cv} "
                "folds. Use fewer folds, or more data."
            )
        cause = self._position()
        signs = np.tile(-own_signs * self.monotonic_risk, (len(self.causes_), 1))
        signs[cause] = own_signs
        self._fit, run, trends = solver(sample.by_time(), self._columns.n_levels, signs)
        check_monotone(signs, trends, table.names, self.causes_.tolist(), cause)
        if self._fit.levels is not None and sample.cluster is not None:
            for k in self._fit.levels.columns:
                self._columns.warn_of_nested(k, table.names[k], sample.rows.X[:, k], sample.cluster)
        rounds = [[sum(s.n_iter_ for s in fold) for fold in own.trees] for own in self._fit.hazards]
        self.n_rounds_, self.n_iter_ = np.array(rounds), run.max(axis=1)
        self.bin_edges_ = self._fit.cuts
        self.times_ = np.unique(sample.outcome.time[sample.outcome.status > 0])
        return self

    def _solver(self) -> BoostingSolver:
        check_number("n_bins", self.n_bins, 1, 60, whole=True)
        for name, least in (("max_depth", 1), ("max_iter", 0), ("min_samples_leaf", 1), ("cv", 2)):
            check_number(name, getattr(self, name), least, whole=True)
        check_number("learning_rate", self.learning_rate, 1e-6, 1)
        if not isinstance(self.monotonic_risk, bool | np.bool_):
            raise ValueError(
                f"monotonic_risk must be True or False; received {self.monotonic_risk!r}. Give the "
                "columns' directions as `monotonic_cst`."
            )
        if self.monotonic_risk and self.monotonic_cst is None:
            raise ValueError(
                'monotonic_risk=True needs directions, as in `monotonic_cst={"debt": 1}`.'
            )
        # Imported here, so that only those who boost wait for it.
        from sklearn.ensemble import HistGradientBoostingRegressor

        trees = HistGradientBoostingRegressor(
            loss="poisson",
            learning_rate=self.learning_rate,
            max_iter=self.max_iter,
            max_depth=self.max_depth,
            max_leaf_nodes=None,
            min_samples_leaf=self.min_samples_leaf,
            max_features=0.4,
            max_bins=64,
            early_stopping=False,
        )
        seed = draw_entropy(self.random_state) % 2**30
        return BoostingSolver(
            trees, self.n_bins, self.cv, self.n_jobs, seed, self.verbose, bool(self.monotonic_risk)
        )

    def _read_rows(self, X: TableLike) -> Rows:
        return Rows(self._fit.encode(self._columns.read(Table(self, X, reset=False))))

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        return self._fit.curves(rows.X, times, cause)

    def summary(self) -> pd.DataFrame:
        """Tabulate how far each cause was boosted. The model has no coefficients.

        Returns
        -------
        DataFrame of shape (n_causes, cv)
            The rounds that each cause kept in each fold.
        """
        check_is_fitted(self)
        folds = pd.RangeIndex(self.n_rounds_.shape[1], name="rounds in fold")
        return pd.DataFrame(self.n_rounds_, pd.Index(self.causes_, name="cause"), folds)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags
