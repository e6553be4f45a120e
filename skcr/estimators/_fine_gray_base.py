"""The Fine-Gray model, apart from how its penalty is chosen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skcr._numerics.arrays import distinct
from skcr._numerics.hazard_curves import proportional_incidence, time_varying_incidence
from skcr._numerics.hazard_model import HazardFit, HazardModel
from skcr._numerics.linalg import standardize
from skcr._numerics.risk_sets import RiskSets
from skcr.estimators._features import Table, as_list
from skcr.estimators._hazards import BaseHazardRegressor
from skcr.estimators._regressor import State
from skcr.estimators._sample import Rows, Sample
from skcr.inference._tables import chi_square_table
from skcr.outcomes._labels import MAX_GROUPS, encode_groups
from skcr.outcomes._messages import preview, warn


def _evaluate(name: str, function: Any, times: np.ndarray) -> np.ndarray:
    """Call a user's function of time, and check what it returns."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(times.copy()), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The function of time term {name!r} failed on an array of times: {error}. Write it "
            "with NumPy, as in np.log or `lambda t: t > 12`."
        ) from error
    if values.shape != times.shape:
        raise ValueError(
            f"The function of time term {name!r} returned shape {values.shape} for times "
            f"of shape {times.shape}. It must return one value a time; give each further "
            "function a term of its own."
        )
    if not (finite := np.isfinite(values)).all():
        raise ValueError(
            f"The function of time term {name!r} is not finite at event time "
            f"{preview(times[~finite])}. For events at time 0, use np.log1p, not np.log."
        )
    return values


class BaseFineGray(BaseHazardRegressor):
    """Terms are the fixed columns and then the time terms."""

    time_terms: Any
    fixed: Any
    _models_all_causes = False

    def _read_terms(self, table: Table, others: list[int]) -> None:
        terms = {} if self.time_terms is None else self.time_terms
        if not isinstance(terms, Mapping) or not all(
            isinstance(term, tuple | list) and len(term) == 2 and callable(term[1])
            for term in terms.values()
        ):
            raise ValueError(
                'time_terms must look like {"age x log t": ("age", np.log)}; received '
                f"{self.time_terms!r}."
            )
        if self.fixed is not None:
            others = [table.position(c, "fixed") for c in as_list(self.fixed)]
        names = [table.names[k] for k in others] + list(map(str, terms))
        if len(set(names)) < len(names):
            raise ValueError(
                f"The terms {preview(names, 20)} repeat a name. List each fixed column "
                "once, and give time terms names of their own."
            )
        self._n_fixed = len(others)
        self._columns = others + [table.position(t[0], "time_terms") for t in terms.values()]
        self._set_terms(names)

    def _read_training(
        self, X: Any, y: Any, sample_weight: Any, cluster: Any, censoring_group: Any
    ) -> Sample:
        outcome = self._read_outcome(
            X,
            y,
            "exact",
            sample_weight=sample_weight,
            cluster=cluster,
            censoring_group=censoring_group,
        )
        table = Table(self, X, reset=True)
        stratum, others = self._read_strata(table)
        self._read_terms(table, others)
        if censoring_group is not None:
            limit = MAX_GROUPS if stratum is None else None
            censoring_group = encode_groups(censoring_group, "censoring_group", limit)[0]
        rows = self._design(table, stratum)
        sample = self._make_sample(rows, outcome, sample_weight, cluster, censoring_group)
        sample = sample.by_time()

        event = sample.outcome.status == self._position() + 1
        self._event_times = times = distinct(sample.outcome.time[event])
        terms = (self.time_terms or {}).items()
        values = [_evaluate(name, term[1], times) for name, term in terms]
        self._functions = np.column_stack(values) if values else None
        return sample

    def _functions_at(self, times: np.ndarray) -> np.ndarray | None:
        if self._functions is None:
            return None
        return self._functions[np.searchsorted(self._event_times, times)]

    def _model(self, sample: Sample) -> HazardModel:
        status, code = sample.outcome.status, self._position() + 1
        sets = RiskSets(
            sample.outcome.time,
            status == code,
            sample.weight,
            competing=(status > 0) & (status != code),
            entry=sample.outcome.entry,
            stratum=sample.rows.group,
            censoring_group=sample.censoring_group,
        )
        return HazardModel(standardize(sample.rows.X), sets, self._functions_at(sets.times))

    def _refit(self, sample: Sample) -> tuple[State, np.ndarray, bool]:
        fit = self._maximize(self._model(sample), self.coef_)
        return fit.state(), fit.free, fit.solution.converged

    def _store(self, sample: Sample, fit: HazardFit) -> None:
        """Record the fit, its diagnostics and its variance."""
        solution, scale, tail = fit.solution, fit.model.scale, fit.model.sets.tail
        if tail is not None and tail.curve.has_gap:
            warn(
                "At some time nobody is at risk (in a censoring group), although more "
                "subjects enter later. Weights across that gap are a guess. Start the "
                "analysis at a later time, or merge censoring groups."
            )
        self._store_fit(
            fit.state(),
            fit.free,
            solution.moving,
            n_iter=solution.n_iter,
            converged=solution.converged,
            diverged=solution.diverged,
        )
        point, penalised = solution.point, self._penalty()[0] > 0
        self.log_likelihood_ = point.value
        self.null_log_likelihood_ = fit.model.null_value
        self.likelihood_ratio_ = 2 * (point.value - self.null_log_likelihood_)
        self.gradient_ = point.gradient * scale
        self.information_ = self._residuals = self._trend = None
        # For wide data these two would outweigh the training data.
        if not penalised or len(scale) <= len(fit.model.sets.failed):
            self.information_ = point.information * scale * scale[:, None]
            self._residuals = point.residuals.T * scale
        sandwich = None
        if self.variance is not None and not penalised:
            sandwich, *self._trend = fit.sandwich_and_trend(sample.cluster)
        self._store_variance(sample, None if sandwich is None else lambda: sandwich)
        self._review(sample, [fit])
        self.times_ = self._event_times

    def _slopes(self, state: State) -> np.ndarray:
        """The coefficient of each time term's column at each event time, (m, q)."""
        return self._functions_at(state["times"]) * state["coef"][self._n_fixed :]

    def _curves(self, state: State, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        centered, k = rows.X - state["center"], self._n_fixed
        design = centered[:, :k] @ state["coef"][:k]
        if self._functions is not None:
            design = np.column_stack([design, centered[:, k:]])
            slopes = np.column_stack([np.ones(len(state["times"])), self._slopes(state)])
        incidence = np.empty((len(design), len(times)))
        for own, part in self._by_stratum(rows, state["strata"]):
            baseline = state["times"][part], state["log_hazard"][part], times
            if self._functions is None:
                incidence[own] = proportional_incidence(design[own], *baseline)
            else:
                incidence[own] = time_varying_incidence(design[own], slopes[part], *baseline)
        return incidence

    def _ratio_name(self) -> str:
        return "Subdistribution hazard ratio"

    def _baseline_series(self, cumulative: bool) -> pd.Series:
        state, k = self._state, self._n_fixed
        shift = state["center"][:k] @ state["coef"][:k]
        if self._functions is not None:
            shift = shift + self._slopes(state) @ state["center"][k:]
        return pd.Series(self._baseline(shift, cumulative), index=self._event_index())

    @property
    def baseline_hazard_(self) -> pd.Series:
        """The jumps of the subdistribution hazard at covariates 0, by event time."""
        return self._baseline_series(cumulative=False)

    @property
    def baseline_cumulative_hazard_(self) -> pd.Series:
        """The cumulative subdistribution hazard at covariates 0, by event time."""
        return self._baseline_series(cumulative=True)

    @property
    def schoenfeld_residuals_(self) -> pd.DataFrame | None:
        """Each event time's contribution to the gradient, one column a term."""
        if self._residuals is None:
            return None
        return pd.DataFrame(self._residuals, self._event_index(), self._index(), copy=True)

    def proportionality_test(self) -> pd.DataFrame:
        """Test whether each fixed effect changes linearly with time.

        This is the robust score test for adding covariate x time to the model, with
        the sandwich variance of the fit. A small p-value speaks against proportional
        subdistribution hazards.

        Returns
        -------
        DataFrame of shape (n_fixed + 1, 3)
            Columns `statistic`, `df` and `p_value`. One row a fixed term, and then
            the global test, "all".
        """
        check_is_fitted(self)
        if self._trend is None:
            raise ValueError(
                "The proportionality test needs an unpenalised fit with its variance. "
                'Refit a FineGrayRegressor with `alpha=0` and `variance="sandwich"`.'
            )
        if not self._n_fixed:
            raise ValueError("The model has no fixed terms whose effect could be tested.")
        (score, covariance), k = self._trend, self._n_fixed
        parts = [(self.term_names_[j], slice(j, j + 1)) for j in range(k)]
        return chi_square_table(
            ((name, score[s], covariance[s, s]) for name, s in [*parts, ("all", slice(k))]),
            "term",
            "a column is constant, or the model already has its product with time",
        )
