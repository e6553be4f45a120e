"""What the estimators of smooth hazards share of their fits."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_rate_knots, check_rates_settled, check_unrounded
from skcr._design import Design, Rows, read_varying
from skcr._input import Column, Table, TableLike, count_rows, forget_features, in_replicate
from skcr._numerics.rates import RateFit, RateSolution, RateVariance, Review, review_rates
from skcr._pipelines import settings
from skcr._sample import Sample, only_visit
from skcr._solvers import Diagnostics, RateSolver, proportionality_by_cause
from skcr.estimators._base.smooth import SmoothPredictions
from skcr.outcomes import Outcome


class SmoothHazards(SmoothPredictions):
    """A subclass's `fit` makes a sample and a solver, calls `_solve`, and then sets `times_`."""

    varying: Mapping[Column, int] | None

    def _read_terms(self, X: TableLike, outcome: Outcome) -> tuple[Design, Rows, list]:
        """Read the terms, and those that vary with time."""
        if (
            self.formula is None
            and not self.varying
            and (X is None or getattr(X, "shape", ())[1:] == (0,))
        ):
            forget_features(self)
            return Design([], [], 0), Rows(np.empty((len(outcome), 0))), []
        table = Table(self, X, reset=True)
        design, rows = self._read_design(X, outcome, fixed=settings(self, table)[1])
        changes = read_varying(design, table, self.varying)
        design = design.with_changes(changes)
        return design, Rows(design.terms(table)) if changes else rows, changes

    def _solve(
        self,
        design: Design,
        sample: Sample,
        solver: RateSolver,
        sample_weight: ArrayLike | None,
        cluster: ArrayLike | None,
    ) -> tuple[RateSolution, list[Review] | None]:
        """Fit, keep the fit with its variance, and judge it. Also gives any score tests."""
        estimate = solver(sample)
        fit, solution = estimate.fit, estimate.solution
        robust = self.variance == "sandwich" or not (sample_weight is None and cluster is None)
        if self.variance in ("information", "sandwich"):
            whole = solution.covariance(robust, sample.cluster)
            variances = fit.coef_covariance(whole), RateVariance(whole)
            self._record(design, sample, solver, estimate, *variances)
        else:
            self._record(design, sample, solver, estimate, None)
        if replicates := self._uncertainty.replicates:
            draws = [np.concatenate(own.theta) for own in replicates if isinstance(own, RateFit)]
            whole = self._uncertainty.covariance_of(draws, np.concatenate(fit.theta))
            self._uncertainty = replace(self._uncertainty, curves=RateVariance(whole))
        causes = self._known_causes[: len(fit.coef)]
        self.knots_ = {own: np.exp(clock.knots) for own, clock in zip(causes, fit.clocks)}
        self.log_likelihood_ = solution.log_likelihood
        self.aic_ = 2 * (solution.size - self.log_likelihood_ / solution.unit)
        self.reference_time_ = float(np.exp(fit.clocks[0].reference))
        self._only_visit = only_visit(sample)
        check_rates_settled(causes, design.names, solution, self.max_iter)
        rounded, self._checks = check_unrounded(sample), None
        if self.variance is None or not self.converged_ or in_replicate():
            return solution, None
        reviews, count = (
            review_rates(solution, solver.spans, robust, sample.cluster),
            design.n_fixed,
        )
        # The terms come last, after any column that only one hazard has.
        own = [slice(len(review.score) - count, None) for review in reviews]
        self._checks = [
            Diagnostics(None, r.score[k], r.covariance[k, k]) for r, k in zip(reviews, own)
        ]
        if not rounded:
            check_rate_knots(causes, solution, reviews, solver.most)
        return solution, reviews

    def _read_rows(self, X: TableLike) -> Rows:
        if not len(self.term_names_):
            return Rows(np.empty((1 if X is None else count_rows(X), 0)))
        return super()._read_rows(X)

    def _time_functions(self, times: np.ndarray) -> np.ndarray:
        return self._fit.changes(times)

    def proportionality_test(self) -> pd.DataFrame:
        """Test whether each effect that the model holds constant changes with log time.

        It is the score test for adding that variable to `varying` with one degree of freedom. For
        a variable that is there, use `wald_test` with a name such as "stage x time".

        Returns
        -------
        DataFrame of shape (n_causes * (n_constant + 1), 3)
            Columns `statistic`, `df` and `p_value`. For each cause, one row a variable, such as a
            whole factor, and then the global test, "all".
        """
        check_is_fitted(self)
        if self._checks is None:
            raise ValueError(
                "The proportionality test needs a fit that has converged, with its variance. Refit "
                'with `variance="information"`, and heed any warning.'
            )
        causes = self._known_causes[: len(self.coef_)]
        return proportionality_by_cause(self._checks, self._design, causes)
