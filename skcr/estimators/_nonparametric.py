"""What the non-parametric estimators share: groups, tables and limits."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcr._numerics.aalen_johansen import log_log_limits
from skcr._numerics.arrays import count_before, count_through, divide, is_after, prepend, split_rows
from skcr._numerics.risk_table import RiskTable, number_at_risk
from skcr.estimators._base import AllCausesMixin, BaseIncidenceEstimator
from skcr.estimators._features import Table, as_list, forget_features
from skcr.estimators._sample import Rows, Sample
from skcr.outcomes._columns import as_horizon, as_query_times
from skcr.outcomes._labels import check_group_count, encode_groups, label_array, match_labels
from skcr.outcomes._messages import preview, warn
from skcr.outcomes._parse import Kind
from skcr.outcomes._rows import count_rows

# One group's fitted curves, as arrays under string keys.
Curves = dict[str, Any]


def round_times(first: float, last: float) -> np.ndarray:
    """Give about half a dozen round times from `first` up to `last`."""
    if last <= first:
        return np.array([first])
    power = int(np.floor(np.log10((last - first) / 6)))
    step = (1, 2, 5, 10)[np.searchsorted([1.4, 2.8, 7.0], (last - first) / 6 / 10.0**power)]
    low, high = np.array([first, last]) / (step * 10.0**power)
    multiples = range(int(np.ceil(low - 0.05)), int(high + 1e-9) + 1)
    return np.array([float(f"{k * step}e{power}") for k in multiples])


def read_step(
    curves: Curves, values: np.ndarray, times: np.ndarray, start: float = 0.0
) -> np.ndarray:
    """Read a step function that is given at the group's times."""
    return prepend(start, values)[count_through(curves["times"], times)]


class BaseNonparametric(AllCausesMixin, BaseIncidenceEstimator):
    """A subclass provides `fit`, `_estimate` and `_area`."""

    by: Any
    _groups: list[Curves]

    def _estimate(
        self, curves: Curves, cause: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give a cause's curve and its variance."""
        raise NotImplementedError

    def _area(self, curves: Curves, cause: int, horizon: float) -> tuple[float, float]:
        """Give the area under a cause's curve, and its variance."""
        raise NotImplementedError

    def _prediction(self, curves: Curves, cause: int, times: np.ndarray) -> np.ndarray:
        """Give a cause's curve as a proper cumulative probability."""
        raise NotImplementedError

    def _read_training(self, X: Any, y: Any, sample_weight: Any, kind: Kind) -> Sample:
        outcome = self._read_outcome(X, y, kind, sample_weight=sample_weight)
        forget_features(self)
        self._by: list[int] = []
        self.groups_ = codes = None
        if self.by is not None:
            table = Table(self, X, reset=True)
            self._by = [table.position(column, "by") for column in as_list(self.by)]
            if not self._by:
                raise ValueError("by is empty. Name a column of X, or pass None.")
            codes, labels = encode_groups(self._labels(table), f"by={self.by!r}")
            self.groups_ = label_array(labels)
        elif len(shape := X.shape if hasattr(X, "shape") else np.asarray(X, object).shape) == 2:
            self.n_features_in_ = shape[1]
        sample = self._make_sample(Rows(None, codes), outcome, sample_weight)
        if self.groups_ is not None and len(sample.row) < len(outcome):
            used, codes = np.unique(np.asarray(sample.rows.group), return_inverse=True)
            self.groups_ = self.groups_[used]
            sample = Sample(Rows(None, codes), sample.outcome, sample.row, sample.weight)
        return sample

    def _labels(self, table: Table) -> Any:
        """Give each row's group: a value, or a tuple where `by` has several columns."""
        if len(self._by) == 1:
            return table.column(self._by[0])
        combined = np.zeros(len(table.data), dtype=np.intp)
        tuples: list[tuple] = [()]
        for position in self._by:
            name = f"by={table.names[position]!r}"
            codes, labels = encode_groups(table.column(position), name)
            combined, used = pd.factorize(combined * len(labels) + codes, sort=True)
            check_group_count(len(used), f"by={self.by!r}")
            tuples = [(*tuples[k // len(labels)], labels[k % len(labels)]) for k in used]
        categories = pd.Index(label_array(tuples), tupleize_cols=False)
        return pd.Categorical.from_codes(combined, categories)

    def _fit_groups(self, sample: Sample, fit_group: Callable[[RiskTable, Any], Curves]) -> Self:
        """Tabulate each group, and let `fit_group(table, rows)` add its own curves."""
        outcome, self._groups, gaps = sample.outcome, [], []
        for g, rows in enumerate(split_rows(sample.rows.group)):
            time = outcome.time[rows]
            weight = None if sample.weight is None else sample.weight[rows]
            entry = None if outcome.entry is None else outcome.entry[rows]
            table = RiskTable(time, outcome.status[rows], len(self.causes_), weight, entry)
            changes = table.times, table.at_risk
            if entry is not None:
                changes = number_at_risk(time, weight, entry)
            if (gap := table.first_gap()) is not None:
                gaps.append(
                    f"{gap:g}" + ("" if self.groups_ is None else f" in group {self.groups_[g]!r}")
                )
            shared = {"times": table.times, "survival": table.survival, "at_risk": changes}
            self._groups.append(shared | fit_group(table, rows))
        if gaps:
            warn(
                f"Nobody is at risk just after time {', '.join(gaps[:5])}, although more "
                "subjects enter later. The curves are unreliable from there on. Start "
                "the analysis at a later time, when enough subjects have entered."
            )
        self._origin = 0.0 if outcome.entry is None else float(outcome.entry.min())
        self._counts_are_whole, self._grace = sample.weight is None, outcome.grace
        known_causes = outcome.kind == "exact"
        self.times_ = np.unique(outcome.time[outcome.status > 0] if known_causes else outcome.time)
        return self

    def _read_rows(self, X: Any) -> Rows:
        if self.groups_ is None:
            return Rows(np.empty((1 if X is None else count_rows(X), 0)))
        labels = self._labels(Table(self, X, reset=False))
        codes = match_labels(labels, self.groups_.tolist(), "group")
        return Rows(np.empty((len(codes), 0)), codes)

    def _by_row(self, rows: Rows, curve: Callable[[Curves], Any]) -> np.ndarray:
        """Give every row the result of its group, on a new first axis."""
        group = np.zeros(len(rows.X), dtype=np.intp) if rows.group is None else rows.group
        used = np.flatnonzero(np.bincount(group))
        results = np.array([curve(self._groups[g]) for g in used])
        return results.take(np.searchsorted(used, group), axis=0)

    def _incidence(self, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        return self._by_row(rows, lambda curves: self._prediction(curves, cause, times))

    def _survival(self, rows: Rows, times: np.ndarray) -> np.ndarray:
        return self._by_row(rows, lambda c: read_step(c, c["survival"], times, 1.0))

    def predict_interval(
        self, X: Any, times: ArrayLike | None = None, *, cause: Any = None, level: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise log(-log) limits of each row's curve.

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
        rows, at = self._read_query(X, times)
        position = self._position(cause)

        def limits(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
            std_error = np.sqrt(self._estimate(curves, position, at)[1])
            return log_log_limits(self._prediction(curves, position, at), std_error, level)

        both = self._by_row(rows, limits)
        return both[:, 0], both[:, 1]

    def _number_at_risk(self, curves: Curves, times: np.ndarray) -> np.ndarray:
        changes, counts = curves["at_risk"]
        at = count_before(changes, times)
        # Nobody is at risk at the moment of entering, but the start should show the cohort.
        at[(at == 0) & (times == changes[0]) & (counts[0] == 0)] = 1
        numbers = np.append(counts, 0.0)[at]
        return numbers.astype(np.int64) if self._counts_are_whole else numbers

    def _tabulate(self, part: Callable[[Curves, int], dict[str, np.ndarray]]) -> pd.DataFrame:
        """Stack `part(curves, cause)` for every group and cause."""
        K = len(self.causes_)
        parts = [part(curves, k) for curves in self._groups for k in range(K)]
        length, labels = len(parts[0]["time"]), {}
        if self.groups_ is not None:
            labels["group"] = np.repeat(self.groups_, K * length)
        labels["cause"] = np.tile(np.repeat(self.causes_, length), len(self._groups))
        columns = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
        return pd.DataFrame(labels | columns)

    def summary(self, times: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every curve.

        Parameters
        ----------
        times : array-like of shape (n_times,), default=None
            None chooses a few round times.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame of shape (n_groups * n_causes * n_times, 7 or 8)
            Columns `group` (if any), `cause`, `time`, `n_at_risk` (a sum of weights,
            if any), `estimate`, `std_error`, `lower` and `upper`. Estimates are NaN
            past a group's last follow-up.
        """
        check_is_fitted(self)
        if times is None:
            at = round_times(
                self._origin, max(curves["times"][-1] for curves in self._groups) + self._grace
            )
        else:
            at = as_query_times(times, "times", self._days_per_unit)

        return self._tabulate(partial(self._curve_table, times=at, level=level))

    def _curve_table(
        self, curves: Curves, cause: int, times: np.ndarray, level: float
    ) -> dict[str, np.ndarray]:
        followed = np.where(is_after(times, curves["times"][-1] + self._grace), np.nan, 1.0)
        estimate, variance = self._estimate(curves, cause, times)
        return {
            "time": times,
            "n_at_risk": self._number_at_risk(curves, times),
            **_with_limits(estimate * followed, variance * followed, level),
        }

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
        last = [c["times"][-1] for c in self._groups if c["survival"][-1] > 0]
        if short := [time for time in last if is_after(end, time + self._grace)]:
            warn(
                f"The horizon {end:g} is past the last follow-up ({preview(short)}). The "
                "curves are taken to be flat there, which understates the time lost."
            )

        def part(curves: Curves, cause: int) -> dict[str, np.ndarray]:
            area, variance = self._area(curves, cause, end)
            per_time = divide(1.0, np.array([end]))
            shares = _with_limits(area * per_time, max(variance, 0) * per_time**2, level)
            return {"time": np.array([end])} | {k: v * end for k, v in shares.items()}

        return self._tabulate(part)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = tags.input_tags.allow_nan = self.by is None
        return tags


def _with_limits(estimate: np.ndarray, variance: np.ndarray, level: float) -> dict[str, np.ndarray]:
    std_error = np.sqrt(variance)
    lower, upper = log_log_limits(estimate, std_error, level)
    return {"estimate": estimate, "std_error": std_error, "lower": lower, "upper": upper}
