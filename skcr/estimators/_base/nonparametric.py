"""What the non-parametric estimators share: groups, tables and limits."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_entered, check_followed, note_times
from skcr._design import Rows, group_labels
from skcr._input import (
    Columns,
    Label,
    Labels,
    OutcomeLike,
    Table,
    TableLike,
    as_horizon,
    as_list,
    as_query_times,
    check_result_size,
    count_rows,
    encode_groups,
    forget_features,
    label_array,
    match_labels,
)
from skcr._numerics.core import (
    Index,
    Spans,
    count_before,
    count_through,
    distinct,
    divide,
    is_after,
    read_step,
    round_times,
    split_rows,
)
from skcr._numerics.curves import AalenJohansenFit, RiskTable
from skcr._numerics.intervals import IntervalFit
from skcr._numerics.registry import CrudeFit, StandardisedCrude
from skcr._sample import Groups, Sample, Span
from skcr._storage import refuse_left_out
from skcr.estimators._base.estimator import IncidenceEstimator
from skcr.outcomes import Kind

GroupFit = AalenJohansenFit | CrudeFit | StandardisedCrude | IntervalFit
_COLUMNS = ("estimate", "std_error", "lower", "upper")


class Nonparametric(IncidenceEstimator):
    """A subclass's `fit` calls `_read_training`, and then `_fit_groups`."""

    by: Columns | None
    _groups: list[GroupFit]
    # Each group's censorings and events at its times, unless its fit has them.
    _tallies: list[np.ndarray | None] | None = None

    def _read_training(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None,
        kind: Kind,
        cluster: ArrayLike | None = None,
    ) -> Sample:
        outcome = self._read_outcome(X, y, kind, sample_weight, cluster)
        forget_features(self)
        self._by: list[int] = []
        self.groups_ = codes = None
        if self.by is not None:
            table = Table(self, X, reset=True)
            self._by = table.positions(self.by, "by")
            codes, labels = encode_groups(group_labels(table, self._by), f"by={self.by!r}")
            self.groups_ = label_array(labels)
        elif len(shape := getattr(X, "shape", None) or np.asarray(X, object).shape) == 2:
            self.n_features_in_ = shape[1]
        sample = self._make_sample(
            Rows(None, codes), outcome, sample_weight, cluster, groups=Groups("group", self.groups_)
        )
        if self.groups_ is not None and len(sample.row) < len(outcome):
            used, codes = np.unique(np.asarray(sample.rows.group), return_inverse=True)
            self.groups_ = self.groups_[used]
            sample = replace(sample, rows=Rows(None, codes), groups=Groups("group", self.groups_))
        return sample

    def _fit_groups(
        self, sample: Sample, fit_group: Callable[[RiskTable, Index], GroupFit]
    ) -> Self:
        """Tabulate each group, and let `fit_group(table, rows)` estimate its curves."""
        outcome, self._groups, steps = sample.outcome, [], []
        self._tallies, last_seen = [], outcome.last_seen
        for rows in split_rows(sample.rows.group):
            time = last_seen[rows]
            weight = None if sample.weight is None else sample.weight[rows]
            entry = None if outcome.entry is None else outcome.entry[rows]
            table = RiskTable(time, outcome.status[rows], len(self.causes_), weight, entry)
            self._groups.append(fit_group(table, rows))
            has_counts = getattr(self._groups[-1], "counts", None) is not None
            kind = np.int32 if weight is None else float
            self._tallies.append(None if has_counts else table.counts.astype(kind))
            # With a life table the curves also move where nobody dies.
            steps.append(table.times[(table.failures > 0) | (outcome.kind != "exact")])
        self.origin_ = 0.0 if outcome.entry is None else float(outcome.entry.min())
        self._counts_are_whole, self._grace = sample.weight is None, outcome.grace
        self._span = Span.of(sample) if outcome.delayed else self._read_span()
        self.times_ = distinct(np.concatenate(steps))
        return self

    def _read_span(self) -> Span:
        curves = [(own.times, own.survival, own.at_risk) for own in self._groups]
        return Span.of_curves(curves, self._grace)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        if self._span is None and hasattr(self, "times_"):
            self._span = self._read_span()

    @property
    def _group_names(self) -> Groups | None:
        return None if self.groups_ is None else Groups("group", self.groups_)

    def _read_rows(self, X: TableLike) -> Rows:
        if self.groups_ is None:
            return Rows(np.empty((1 if X is None else count_rows(X), 0)))
        labels = group_labels(Table(self, X, reset=False), self._by)
        codes = match_labels(labels, self.groups_.tolist(), "group")
        return Rows(np.empty((len(codes), 0)), codes)

    def _by_row(self, rows: Rows, curve: Callable[[GroupFit], ArrayLike]) -> np.ndarray:
        """Give every row the result of its group, on a new first axis."""
        group = np.zeros(len(rows.X), dtype=np.intp) if rows.group is None else rows.group
        used = np.flatnonzero(np.bincount(group))
        results = np.array([curve(self._groups[g]) for g in used])
        return results.take(np.searchsorted(used, group), axis=0)

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        if cause is None:
            return self._by_row(rows, lambda fit: read_step(fit.times, fit.survival, times, 1.0))
        return self._by_row(rows, lambda fit: fit.predict(cause, times))

    def _by_span(
        self, rows: Rows, spans: Spans, depth: int, ask: Callable[[GroupFit, Spans], np.ndarray]
    ) -> np.ndarray:
        """Ask each group about its rows' spans, (`depth`, n, W)."""
        result = np.empty((depth, *spans.stop.shape))
        for fit, own in zip(self._groups, split_rows(rows.group)):
            if len((part := spans.take(own)).start):
                result[:, own] = ask(fit, part)
        return result

    def _conditional(self, X: TableLike, rows: Rows, spans: Spans, cause: int | None) -> np.ndarray:
        return self._by_span(rows, spans, 1, lambda fit, own: fit.conditional(cause, own))[0]

    def _conditional_limits(
        self, X: TableLike, rows: Rows, spans: Spans, cause: int, level: float
    ) -> np.ndarray:
        return self._by_span(
            rows, spans, 2, lambda fit, own: fit.conditional_limits(cause, own, level)
        )

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of each row's curve, as in `summary`.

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
        rows, at = self._read_query(X, times, 3)
        position = self._asked(cause)

        def limits(curves: GroupFit) -> tuple[np.ndarray, np.ndarray]:
            (estimate, variance), risk = curves.estimate(position, at), curves.predict(position, at)
            # A negative excess is predicted as 0, but its limits are those of the estimate.
            center = np.where(risk > 0, risk, estimate)
            lower, upper = curves.limits(position, at, center, np.sqrt(variance), level)
            return np.clip(lower, 0, 1), np.clip(upper, 0, 1)

        both = self._by_row(rows, limits)
        return both[:, 0], both[:, 1]

    def _tabulate(self, part: Callable[[GroupFit, int], dict[str, np.ndarray]]) -> pd.DataFrame:
        """Stack `part(curves, cause)` for every group and cause."""
        K = len(self.causes_)
        parts = [part(curves, k) for curves in self._groups for k in range(K)]
        lengths, labels = [len(own["time"]) for own in parts], {}
        if self.groups_ is not None:
            labels["group"] = self.groups_.repeat(K).repeat(lengths)
        labels["cause"] = np.tile(self.causes_, len(self._groups)).repeat(lengths)
        columns = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
        return pd.DataFrame(labels | columns)

    def summary(
        self, times: ArrayLike | None = None, level: float = 0.95, *, counts: bool = False
    ) -> pd.DataFrame:
        """Tabulate every curve.

        Parameters
        ----------
        times : array-like of shape (n_times,), default=None
            None chooses a few round times.
        level : float, default=0.95
            The confidence level.
        counts : bool, default=False
            Add `n_events` of the cause and `n_censored`, up to and including each time; with
            weights, their sums. With a life table the events are all deaths.

        Returns
        -------
        DataFrame of shape (n_groups * n_causes * n_times, 7 to 11)
            Columns `group` (if any), `cause`, `time`, `n_at_risk`, `estimate`, `std_error`,
            `lower` and `upper`. With weights `n_at_risk` is their sum, and `n_subjects_at_risk`
            counts the people. Estimates are NaN outside a group's follow-up. Where an
            estimate is 0 or 1, its limits are exact binomial ones.
        """
        if counts:
            self._require_counts()
        at = self._summary_times(times, True, 8 + 2 * counts)
        return self._tabulate(partial(self._read_curve, times=at, level=level, tally=counts))

    def _summary_times(self, times: ArrayLike | None, by_cause: bool, columns: int) -> np.ndarray:
        """Read and judge the times of a table with one curve a group, or one a group and cause."""
        check_is_fitted(self)
        if times is None:
            at = round_times(self.origin_, max(own.times[-1] for own in self._groups) + self._grace)
        else:
            at, span = as_query_times(times, "times", self._days_per_unit), cast(Span, self._span)
            check_followed(span, at.max(), self._group_names, result="The table has NaN there.")
            check_entered(span, at, self._group_names)
        count = len(self._groups) * (len(self.causes_) if by_cause else 1)
        check_result_size(count, len(at), 3.5, "curves", columns)
        note_times(at)
        return at

    def _require_counts(self) -> None:
        if self._thinned:
            refuse_left_out("the exact counts of events and censorings, and the tests of groups")

    def _compared(self, groups: Labels, test: str) -> np.ndarray:
        """Find the positions of the groups that a test is about."""
        check_is_fitted(self)
        self._require_counts()
        known = [] if self.groups_ is None else self.groups_.tolist()
        wanted = pd.Series(known if groups is None else as_list(groups), dtype=object)
        if wanted.nunique() < 2:
            raise ValueError(f"{test} needs two or more groups. Fit with `by=`.")
        return np.unique(match_labels(wanted, known, "group"))

    def _tally(self, curves: GroupFit) -> np.ndarray:
        """Give a group's censorings and then its events of each cause, (K + 1, m)."""
        if (counts := getattr(curves, "counts", None)) is not None:
            return counts
        if self._tallies is None:
            raise ValueError("This model was saved without its counts of events. Refit it.")
        return np.asarray(self._tallies[[own is curves for own in self._groups].index(True)])

    def _read_curve(
        self, curves: GroupFit, cause: int, times: np.ndarray, level: float, tally: bool
    ) -> dict[str, np.ndarray]:
        early = (times > 0) & is_after(curves.at_risk.start, times + self._grace)
        followed = np.where(early | is_after(times, curves.times[-1] + self._grace), np.nan, 1.0)
        (risk, variance), at_risk = curves.estimate(cause, times), curves.at_risk
        counts = {"n_at_risk": at_risk.read(at_risk.weight, times)}
        if self._counts_are_whole:
            counts["n_at_risk"] = counts["n_at_risk"].astype(np.int64)
        elif at_risk.subjects is not None:
            counts["n_subjects_at_risk"] = at_risk.read(at_risk.subjects, times).astype(np.int64)
        if tally:
            own = self._tally(curves)[[1 if self._grace else cause + 1, 0]]
            sums = read_step(curves.times, np.cumsum(own.T, axis=0), times).T
            sums = sums.astype(np.int64) if self._counts_are_whole else sums
            counts |= {"n_events": sums[0], "n_censored": sums[1]}
        if self._thinned:
            kept = count_through(at_risk.times, times) > count_before(at_risk.times, times)
            kept |= (times < at_risk.times[0]) | (times > at_risk.times[-1])
            counts = {k: np.where(kept & ("risk" in k), v, np.nan) for k, v in counts.items()}
        values = (
            risk,
            np.sqrt(variance),
            *curves.limits(cause, times, risk, np.sqrt(variance), level),
        )
        return {"time": times} | counts | {k: v * followed for k, v in zip(_COLUMNS, values)}

    def curve_table(self, level: float = 0.95, *, counts: bool = False) -> pd.DataFrame:
        """Tabulate each curve in full, from its group's first entry to its last follow-up.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        counts : bool, default=False
            As in `summary`.

        Returns
        -------
        DataFrame
            The columns of `summary`, at all times at which a subject of the group leaves.
            `CumulativeIncidenceDisplay` draws such a table.
        """
        check_is_fitted(self)
        if counts:
            self._require_counts()
        return self._tabulate(
            lambda curves, cause: self._read_curve(
                curves, cause, self._all_times(curves), level, counts
            )
        )

    def _all_times(self, curves: GroupFit) -> np.ndarray:
        # Curves from a life table also move between the deaths.
        start = curves.at_risk.start
        more = np.linspace(start, curves.times[-1], 500 if self._grace else 1)
        # Limits are 0 at the start only, so a step of them begins just after it.
        return np.union1d(curves.times, np.append(more, start + 1e-6 * (curves.times[-1] - start)))

    def predict_group(self, X: TableLike) -> np.ndarray:
        """Give the position in `groups_` of each row's group.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.

        Returns
        -------
        ndarray of shape (n_samples,)
            All 0 where there are no groups.
        """
        check_is_fitted(self)
        rows = self._read_rows(X)
        return np.zeros(len(rows.X), dtype=np.intp) if rows.group is None else rows.group

    def time_lost(self, horizon: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the mean time lost to each cause: the area under its curve.

        Parameters
        ----------
        horizon : float, default=None
            The end of the area. None means `horizon_`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame of shape (n_groups * n_causes, 6 or 7)
            Columns `group` (if any), `cause`, `time` (the horizon), `estimate`,
            `std_error`, `lower` and `upper`, in the unit of time.
        """
        check_is_fitted(self)
        end = self.horizon_ if horizon is None else as_horizon(horizon, self._days_per_unit)
        flat = "The curves are taken to be flat there, which understates the time lost."
        check_followed(cast(Span, self._span), end, self._group_names, result=flat)
        check_entered(cast(Span, self._span), np.array([end]), self._group_names)

        def part(curves: GroupFit, cause: int) -> dict[str, np.ndarray]:
            area, variance = curves.area(cause, end)
            at = np.array([end])
            risk, error = divide(area, at), divide(np.sqrt(max(variance, 0)), at)
            shares = risk, error, *curves.limits(cause, at, risk, error, level)
            return {"time": at} | {name: share * end for name, share in zip(_COLUMNS, shares)}

        return self._tabulate(part)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = tags.input_tags.allow_nan = self.by is None
        return tags
