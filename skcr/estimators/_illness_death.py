"""Smooth hazards of illness, of death without it, and of death after it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_hidden, check_nodes, check_noticed, check_onset, count_cases
from skcr._design import Design, find_variables
from skcr._input import (
    Column,
    Columns,
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    as_weights,
    check_aligned,
    check_number,
    feature_names,
    label_array,
    preview,
)
from skcr._numerics.states import StateSolution, log_likelihoods
from skcr._solvers import StateSolver, read_courses
from skcr.estimators._base import StatePredictions
from skcr.inference import chi_square_table, labelled_table
from skcr.outcomes import TRANSITIONS, Outcome, parse_y

_ONSET = "time of onset"
# As in the sieve, so that one held-out row cannot decide a search.
_LEAST_LIKELY = np.log(1e-12)


class IllnessDeathRegressor(StatePredictions):
    """Models of the hazards from well to ill, from well to dead, and from ill to dead.

    Each is as in `SplineHazardRegressor`, and all are on the clock of y. It allows for illness that
    began after the last visit, and so was hidden by a death.

    Parameters
    ----------
    formula : str, default=None
        The terms of all three hazards, such as ``"age + sex * treated"``. None takes every column.
    df : int or dict, default=3
        The degrees of freedom of each hazard's shape, or a dict of them by transition. 0 is a
        constant hazard, and 1 is Weibull's. Compare them by `aic_`.
    varying : dict, default=None
        The variables whose effects change with time, as in `SplineHazardRegressor`.
    only_terms : dict, default=None
        For a transition, the only variables that act on it, such as ``{"death": ["age"]}``. Its
        other coefficients are held at 0.
    onset_term : bool, default=False
        Let death after illness depend on when the illness began, by a constant ratio for each unit
        of time. `onset_test` tells whether it does.
    noticed : float, default=None
        The share of illnesses that are noticed at once, as by their symptoms, while the rest wait
        for a visit. None is 0, but warns if y looks otherwise.
    cause : {"illness", "death", "death after illness"}, default=None
        What `predict` is about. None is the illness.
    horizon : float, default=None
        The time that it is about. None is the 75th percentile of the times of the first events.
    variance : str or None, default="information"
        "information" becomes "sandwich" with weights or clusters. The other choices are as in
        `FineGrayRegressor`.
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-9
        It has converged when no parameter would move by more.
    n_bootstrap, n_jobs, random_state, verbose
        As in `FineGrayRegressor`.

    Attributes
    ----------
    coef_ : ndarray of shape (3, n_terms)
        The log hazard ratios, with one row for each of `transitions_`.
    transitions_ : ndarray of shape (3,)
        "illness", "death" (without illness) and "death after illness".
    causes_ : ndarray of shape (2,)
        The first two, whose risks add to 1 with `predict_survival`, the chance of being well.
    left_out_ : ndarray of bool, shaped like `coef_`
        The coefficients that `only_terms` holds at 0.
    onset_coef_ : float
        The log ratio of death after illness for an onset one unit of time later; 0 without
        `onset_term`. With it, this is the first row of `summary`.
    reference_onset_ : float
        The mean onset. With `onset_term`, `predict_hazard` of death after illness is for that one.
    term_names_, knots_, log_likelihood_, aic_, reference_time_, estimable_
        As in `SplineHazardRegressor`.
    n_iter_, converged_, n_bootstrap_failed_, cause_, horizon_, times_
        Likewise.

    Examples
    --------
    >>> from skcr import IllnessDeathRegressor
    >>> from skcr.datasets import load_cav
    >>> X, y = load_cav(return_X_y=True)
    >>> model = IllnessDeathRegressor(formula="donor_age").fit(X, y)
    >>> model.predict_states(X[:1], [5]).round(2).tolist()
    [[[0.6, 0.24, 0.15]]]
    """

    life_table = None
    _later_causes = TRANSITIONS[2:]
    _takes_pieces = True
    _cure_for_separation = (
        "Merge that level, or keep the variable out of that hazard by `only_terms`."
    )

    def __init__(
        self,
        *,
        formula: str | None = None,
        df: int | Mapping[Label, int] = 3,
        varying: Mapping[Column, int] | None = None,
        only_terms: Mapping[Label, Columns] | None = None,
        onset_term: bool = False,
        noticed: float | None = None,
        cause: Label = None,
        horizon: float | None = None,
        variance: str | None = "information",
        max_iter: int = 100,
        tol: float = 1e-9,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.formula = formula
        self.df = df
        self.varying = varying
        self.only_terms = only_terms
        self.onset_term = onset_term
        self.noticed = noticed
        self.cause = cause
        self.horizon = horizon
        self.variance = variance
        self.max_iter = max_iter
        self.tol = tol
        self.n_bootstrap = n_bootstrap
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
        """Fit the three hazards together.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Covariates. None fits the hazards alone.
        y : structured array or DataFrame of shape (n_samples,)
            From `make_illness_death_y` or `visits_to_illness_death`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.

        Returns
        -------
        self
        """
        self._check_settings(("information", "sandwich"))
        if not isinstance(self.onset_term, bool | np.bool_):
            raise TypeError(f"onset_term must be True or False; received {self.onset_term!r}.")
        if self.noticed is not None:
            check_number("noticed", self.noticed, 0, 1)
        outcome = self._read_outcome(X, y, "illness-death", sample_weight, cluster)
        design, rows, changes = self._read_terms(X, outcome)
        sample = self._make_sample(rows, outcome, sample_weight, cluster)
        solver = StateSolver.of(
            sample, self.df, changes, self.horizon_, None, self.max_iter, self.tol
        )
        self.left_out_ = ~self._read_wanted(design)
        solver = replace(solver, noticed=self.noticed).with_terms(
            sample, ~self.left_out_, bool(self.onset_term)
        )
        self.transitions_ = label_array(TRANSITIONS)
        solution, reviews = self._solve(design, sample, solver, sample_weight, cluster)
        check_nodes(solution := cast(StateSolution, solution))
        unseen = float(sample.share @ (solution.chance_ill() * (sample.outcome.status == 2)))
        check_hidden(sample, solution, unseen)
        self._cases = count_cases(sample, unseen)
        if self.noticed is None:
            check_noticed(sample, unseen)
        self.onset_coef_, self._onset_score = float(self._fit.onset.sum()), None
        self.reference_onset_ = self._fit.onset_center
        if reviews is not None and not self.onset_term:
            self._onset_score = reviews[-1].held[:, 0]
            undated = read_courses(sample.outcome, None, solver.instant).undated.any()
            check_onset(reviews[-1], self._least_df, bool(undated), unseen > 0)
        self.times_ = np.linspace(self._fit.origin, self._fit.last, 101)
        return self

    def _read_wanted(self, design: Design) -> np.ndarray:
        """Mark each transition's terms, (3, p). A change with time goes with its variable."""
        wanted, given = np.ones((3, len(design.names)), dtype=bool), self.only_terms or {}
        if not isinstance(given, Mapping) or not set(given) <= set(TRANSITIONS):
            raise ValueError(
                f'only_terms must look like {{"death": ["age"]}}, with any of '
                f"{preview(TRANSITIONS)}; received {given!r}."
            )
        for name, variables in given.items():
            own = np.isin(
                np.arange(len(design.names)), find_variables(design, variables, feature_names(self))
            )
            kept = {design.variables[j] for j in np.flatnonzero(own)}
            timed = [str(each).removesuffix(" x time") in kept for each in design.variables]
            wanted[TRANSITIONS.index(name)] = own | (
                timed & (np.arange(len(own)) >= design.n_fixed)
            )
        return wanted

    def _index(self) -> pd.Index:
        keys = [(TRANSITIONS[-1], _ONSET)] * len(self._fit.onset) + list(super()._index())
        return labelled_table(keys, ["cause", "term"], None, []).index

    def onset_test(self) -> pd.DataFrame:
        """Test whether death after illness depends on when the illness began.

        It is the score test for adding `onset_term`, or Wald's test of that term.

        Returns
        -------
        DataFrame of shape (1, 3)
            Columns `statistic`, `df` and `p_value`.
        """
        check_is_fitted(self)
        if len(self._fit.onset):
            value, variance = self.onset_coef_, self._require_variance()[0, 0]
        elif self._onset_score is None:
            raise ValueError(
                "The test of the onset needs a fit that has converged, with its variance. Heed any "
                "warning of `fit`, and do not set `variance=None`."
            )
        else:
            value, variance = self._onset_score
        test = _ONSET, np.array([value]), np.array([[variance]])
        return chi_square_table(
            [test], "term", "the onsets do not differ", "Do without the test.", [self._least_df]
        )

    def _log_likelihoods(self, X: TableLike, outcome: Outcome) -> np.ndarray:
        data = read_courses(outcome, None, self._fit.instant, self.noticed)
        values = log_likelihoods(self._fit, self._read_rows(X).X, data)
        # An exact time has a density, which is per unit of time.
        dated = 1.0 * data.dead + (data.seen & ~data.wide & ~data.prevalent)
        return np.fmax(values, _LEAST_LIKELY - dated * np.log(self._fit.last))

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give the mean log-likelihood of some rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            Higher is better. No row counts as less likely than 1e-12.
        """
        check_is_fitted(self)
        outcome = parse_y(y, accept=("illness-death",), user=type(self).__name__)
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        weight = as_weights(sample_weight, len(outcome))
        return float(np.average(self._log_likelihoods(X, outcome), weights=weight))
