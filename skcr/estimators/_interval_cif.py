"""Cumulative incidence by group, for events that are found at visits."""

from typing import Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtrc
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_dated, check_entered, check_followed
from skcr._design import Rows
from skcr._input import (
    Columns,
    Label,
    Labels,
    OutcomeLike,
    TableLike,
    as_horizon,
    check_number,
    check_option,
)
from skcr._numerics.core import Spans, is_after
from skcr._numerics.curves import crossing
from skcr._numerics.intervals import IntervalFit, equal_heights
from skcr._sample import Span
from skcr._solvers import IntervalSolver, ever_at_risk
from skcr.estimators._base import GroupFit, SurvivalTables


class IntervalCIF(SurvivalTables):
    """Cumulative incidence of every cause by group, from intervals and exact times.

    It has the tables and figures of `AalenJohansenCIF`. In their counts, an event is dated when
    it was found, and a subject is at risk until then.

    Parameters
    ----------
    by : str, int or list of them, default=None
        The columns of X that form groups. None ignores X, which may be None.
    method : {"spline", "npmle"}, default="spline"
        Smooth curves, with limits and a test; or the non-parametric maximum of the likelihood, as
        a check on them. That has no valid limits. It is known only outside some short intervals, so
        its tables give the `least` and the `most` that it can be, and figures shade between those.
    knots : int, default=None
        The number of inner knots of each cause's spline, in each group. None starts with the fourth
        root of its number of events, and doubles them for as long as the fit clearly improves.
    cause : label, default=None
        The cause that `predict` and `score` are about. None is the first.
    horizon : float, default=None
        The time that they and `test` are about. None is the visit by which three quarters of the
        events had been found.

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
        Up to 100 of the times at which the events' intervals begin or end, for each cause.
    converged_ : bool
        Whether every group's fit converged.

    Examples
    --------
    >>> from skcr import IntervalCIF, make_interval_y
    >>> y = make_interval_y([0, 0, 1, 2], [1, 1, 2, None], [1, 2, 1, 0])
    >>> IntervalCIF().fit(None, y).predict_cumulative_incidence(None, [1, 2]).round(3).tolist()
    [[0.25, 0.5]]
    """

    def __init__(
        self,
        *,
        by: Columns | None = None,
        method: str = "spline",
        knots: int | None = None,
        cause: Label = None,
        horizon: float | None = None,
    ) -> None:
        self.by = by
        self.method = method
        self.knots = knots
        self.cause = cause
        self.horizon = horizon

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Estimate the curves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_interval_y`, `visits_to_intervals` or `make_y`. Those who are
            last seen when they enter say nothing, and are in no count.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.
        cluster : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as patients of one centre.

        Returns
        -------
        self
        """
        check_option("method", self.method, ("spline", "npmle"))
        if self.knots is not None:
            check_number("knots", self.knots, 0, 200, whole=True)
            if self.method == "npmle":
                raise ValueError('method="npmle" has no knots. Leave `knots` None.')
        sample = ever_at_risk(self._read_training(X, y, sample_weight, "interval", cluster))
        solver, visits = IntervalSolver(sample, self.method, self.knots), sample.visits()
        self._fit_groups(sample, solver)
        self._shared, self.converged_ = solver.shared(), solver.converged
        self._marks = np.array([visits.marks(rows) for _, rows in visits.causes()])
        self.times_ = np.unique(self._marks)
        return self

    @property
    def _fits(self) -> list[IntervalFit]:
        return cast(list[IntervalFit], self._groups)

    @property
    def has_curve_limits_(self) -> bool:
        """Whether the curves have limits, as only the smooth ones do."""
        check_is_fitted(self)
        return self._fits[0].masses.covariance is not None

    def _require_limits(self) -> None:
        if not self.has_curve_limits_:
            raise ValueError(
                'The non-parametric maximum has no valid limits or test. Use method="spline".'
            )

    def _review_dates(self, group: np.ndarray | None, times: np.ndarray, cause: int | None) -> None:
        """Judge the times that were asked for, in some groups or all."""
        if np.array_equal(times, self.times_):
            return
        fits = self._fits if group is None else [self._fits[g] for g in np.unique(group)]
        marks = self.times_ if cause is None else np.unique(self._marks[cause])
        if any(
            fit.masses.guessed(cause, times[:: 1 + len(times) // 1000]).max() > 0.15 for fit in fits
        ):
            # A time that is offered instead should suit every curve.
            causes = range(len(self.causes_))
            suit = np.all([fit.masses.determined(k, marks) for fit in fits for k in causes], axis=0)
            marks = marks[suit] if suit.any() else marks
        for fit in fits:
            if len(followed := times[~is_after(times, fit.times[-1])]):
                check_dated(fit.masses, cause, followed, marks)

    def _summary_times(self, times: ArrayLike | None, by_cause: bool, columns: int) -> np.ndarray:
        at = super()._summary_times(times, by_cause, columns)
        if times is not None:
            for cause in range(len(self.causes_)) if by_cause else [None]:
                self._review_dates(None, at, cause)
        return at

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        self._review_dates(rows.group, times, cause)
        risk = self._by_row(rows, lambda fit: cast(IntervalFit, fit).predict(cause, times))
        return 1 - risk if cause is None else risk

    def _review_thinning(self, X: TableLike, rows: Rows, spans: Spans, risk: np.ndarray) -> None:
        if self.method == "npmle":
            super()._review_thinning(X, rows, spans, risk)

    def _conditional(self, X: TableLike, rows: Rows, spans: Spans, cause: int | None) -> np.ndarray:
        self._review_ends(rows, spans, cause)
        return super()._conditional(X, rows, spans, cause)

    def _conditional_limits(
        self, X: TableLike, rows: Rows, spans: Spans, cause: int, level: float
    ) -> np.ndarray:
        self._require_limits()
        self._review_ends(rows, spans, cause)
        return super()._conditional_limits(X, rows, spans, cause, level)

    def _review_ends(self, rows: Rows, spans: Spans, cause: int | None) -> None:
        times = np.unique(spans.ends)
        self._review_dates(rows.group, times[:: 1 + len(times) // 1000], cause)

    def _survival(self, fit: GroupFit, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        risk, variance = cast(IntervalFit, fit).estimate(None, times)
        return 1 - risk, np.sqrt(variance)

    def _median_survival(self, fit: GroupFit, level: float) -> list[float]:
        grid = self._all_times(fit)
        table = self._read_survival(fit, grid, level)
        curves = (table[name] for name in ("estimate", "lower", "upper"))
        found = [crossing(grid, own, self.has_curve_limits_) for own in curves]
        if not np.isnan(found[0]):
            check_dated(cast(IntervalFit, fit).masses, None, np.array(found[:1]), self.times_)
        return found

    def _with_span(self, columns: dict[str, np.ndarray], span: np.ndarray) -> dict[str, np.ndarray]:
        if self.has_curve_limits_:
            return columns
        least, most = np.where(np.isnan(columns["estimate"]), np.nan, span)
        return columns | {"least": least, "most": most}

    def _read_curve(
        self, curves: GroupFit, cause: int, times: np.ndarray, level: float, tally: bool
    ) -> dict[str, np.ndarray]:
        span = cast(IntervalFit, curves).masses.span(cause, times)
        return self._with_span(super()._read_curve(curves, cause, times, level, tally), span)

    def _read_survival(
        self, fit: GroupFit, times: np.ndarray, level: float
    ) -> dict[str, np.ndarray]:
        span = 1 - cast(IntervalFit, fit).masses.span(None, times)[::-1]
        return self._with_span(super()._read_survival(fit, times, level), span)

    def _all_times(self, curves: GroupFit) -> np.ndarray:
        start, end = curves.at_risk.start, curves.times[-1]
        times = [super()._all_times(curves), np.linspace(start, end, 500)]
        if not self.has_curve_limits_:
            # A step of `most` begins just after the start of its interval.
            breaks = [block.breaks for block in cast(IntervalFit, curves).masses.basis.blocks]
            times += [*breaks, *(np.minimum(own + 1e-6 * (end - start), end) for own in breaks)]
        return np.unique(np.concatenate(times))

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of each row's smooth curve, as in `summary`.

        Where the visits do not determine the curve they are wider, and there is a warning.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used. None gives one row.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
        """
        self._require_limits()
        rows, at = self._read_query(X, times)
        self._review_dates(rows.group, at, self._position(cause))
        return super().predict_interval(X, times, cause=cause, level=level)

    def test(self, horizon: float | None = None, *, groups: Labels = None) -> pd.DataFrame:
        """Test, for each cause, whether the groups share one curve up to a horizon.

        It is Wald's test of the curves' mean heights, at those visits around that cause's events at
        which every group's curve is determined. So the groups may differ in their visits. Curves
        that cross can have the same mean height.

        Parameters
        ----------
        horizon : float, default=None
            The last time that counts. None means `horizon_`.
        groups : list of labels, default=None
            The groups to compare. None is all.

        Returns
        -------
        DataFrame of shape (n_causes, 4)
            Indexed by cause, with columns `statistic`, `df`, `p_value` and `horizon`. They are NaN
            for a cause with no event by then. With few clusters, the p-value is from F.
        """
        check_is_fitted(self)
        return self._test(horizon, groups, dict(enumerate(self.causes_.tolist())))

    def survival_test(self, horizon: float | None = None, *, groups: Labels = None) -> pd.DataFrame:
        """Test whether the groups share one event-free survival up to a horizon, as `test` does.

        Parameters
        ----------
        horizon, groups
            As in `test`.

        Returns
        -------
        DataFrame of shape (1, 4)
            The row "all", with the columns of `test`.
        """
        return self._test(horizon, groups, {None: "all"})

    def _test(self, horizon: float | None, groups: Labels, causes: dict) -> pd.DataFrame:
        chosen = self._compared(groups, "The test")
        self._require_limits()
        end = self.horizon_ if horizon is None else as_horizon(horizon, self._days_per_unit)
        span, fits = cast(Span, self._span), [self._fits[g] for g in chosen]
        check_followed(span, end, self._group_names, chosen)
        check_entered(span, np.array([end]), self._group_names, chosen)
        shared, df = None, min(fit.df for fit in fits)
        if self._shared is not None:
            group = np.repeat(np.arange(len(self._fits)), [len(f.masses.mass) for f in self._fits])
            kept = np.flatnonzero(np.isin(group, chosen))
            shared = self._shared[kept][:, kept]
        rows = []
        for cause in causes:
            marks = self._marks.ravel() if cause is None else self._marks[cause]
            at = marks[~is_after(marks, end)]
            # Where one group is not seen, its spline's guess would be set against the others' data.
            at = at[np.all([fit.masses.determined(cause, at) for fit in fits], axis=0)]
            if not len(at):
                self._review_dates(chosen, at := np.array([end]), cause)
            value, k = equal_heights([fit.masses for fit in fits], cause, at, shared)
            p = chdtrc(k, value) if np.isinf(df) else fdtrc(k, df, value / max(k, 1))
            rows.append((value, k, p, end))
        index = pd.Index(list(causes.values()), name="cause")
        return pd.DataFrame(rows, index, ["statistic", "df", "p_value", "horizon"])
