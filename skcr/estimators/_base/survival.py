"""Event-free survival and follow-up, read off curves by group."""

from collections.abc import Callable
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import check_reverse_start
from skcr._input import Labels, as_list
from skcr._numerics.core import critical_value, read_step
from skcr._numerics.curves import AalenJohansenFit, Counts, greenwood, median_time
from skcr._printing import LIMITS, EstimateTable
from skcr.estimators._base.nonparametric import GroupFit, Nonparametric
from skcr.inference import logrank_table


class SurvivalTables(Nonparametric):
    """Tables of the survival from all causes. A subclass provides the first two methods."""

    def _survival(self, fit: GroupFit, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a group's survival, and its standard error."""
        raise NotImplementedError

    def _median_survival(self, fit: GroupFit, level: float) -> list[float]:
        """Give the time at which it passes one half, with limits."""
        raise NotImplementedError

    def _read_survival(
        self, fit: GroupFit, times: np.ndarray, level: float
    ) -> dict[str, np.ndarray]:
        columns = self._read_curve(fit, 0, times, level, True)
        survival, error = self._survival(fit, times)
        values = survival, error, *fit.limits(0, times, survival, error, level)
        unknown = np.isnan(columns["estimate"])
        for name, own in zip(("estimate", "std_error", "lower", "upper"), values):
            columns[name] = np.where(unknown, np.nan, own)
        if self._thinned:
            return columns
        events = read_step(fit.times, np.cumsum(self._tally(fit)[1:].sum(axis=0)), times)
        return columns | {"n_events": events.astype(columns["n_events"].dtype)}

    def _by_group(self, part: Callable[[GroupFit], dict[str, np.ndarray]]) -> pd.DataFrame:
        check_is_fitted(self)
        tables = [pd.DataFrame(part(fit)) for fit in self._groups]
        table = pd.concat(tables, ignore_index=True)
        if self.groups_ is not None:
            table.insert(0, "group", self.groups_.repeat(list(map(len, tables))))
        return table

    def _printed(self, table: pd.DataFrame, measure: str, level: float) -> EstimateTable:
        by = [own if isinstance(own, str) else None for own in as_list(self.by)]
        weighted = not self._counts_are_whole
        return EstimateTable._of(
            table, measure=measure, level=level, by=by, weighted=weighted, origin=self.origin_
        )

    @property
    def survival_name_(self) -> str:
        """What the curve is called: "Survival" with one cause, and else "Event-free survival"."""
        return "Survival" if len(self.causes_) == 1 else "Event-free survival"

    def survival_summary(
        self, times: ArrayLike | None = None, level: float = 0.95
    ) -> EstimateTable:
        """Tabulate the chance of having had no event of any cause.

        For overall survival, fit an outcome whose only cause is death.

        Parameters
        ----------
        times : array-like of shape (n_times,), default=None
            None chooses a few round times.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        EstimateTable of shape (n_groups * n_times, 8 to 10)
            The columns of `summary` with its counts, but for `cause`. Limits are on the log(-log)
            scale, and exact at 0 and 1. For exact times it is the Kaplan-Meier estimate, with
            Greenwood's errors, or robust ones with weights.
        """
        at = self._summary_times(times, False, 9)
        table = self._by_group(lambda fit: self._read_survival(fit, at, level))
        return self._printed(table, self.survival_name_, level)

    def survival_curves(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each curve of survival in full, as `curve_table` does the incidence.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            The columns of `survival_summary`. `SurvivalDisplay` draws such a table.
        """
        return self._by_group(lambda fit: self._read_survival(fit, self._all_times(fit), level))

    def _log_variance(
        self, fit: GroupFit, events: np.ndarray, kept: np.ndarray | None
    ) -> np.ndarray:
        """Give Greenwood's variance of a log curve, or with weights the one that was `kept`."""
        if self._counts_are_whole:
            return greenwood(events, fit.at_risk.read(fit.at_risk.weight, fit.times))
        if kept is None:
            raise ValueError(
                "This model was saved by an earlier skcr, without what the limits of weighted "
                "survival need. Refit it."
            )
        return kept

    def _reverse(self, fit: GroupFit) -> tuple[np.ndarray, np.ndarray]:
        """Give the Kaplan-Meier curve in which censoring is the event, and its `_log_variance`."""
        events, size = self._tally(fit)[0], fit.at_risk.read(fit.at_risk.weight, fit.times)
        curve = np.cumprod(np.where(events < size * (1 - 1e-12), 1 - events / size, 0))
        return curve, self._log_variance(fit, events, cast(AalenJohansenFit, fit).reverse_variance)

    def _medians(
        self, median: Callable[[GroupFit, float], list[float]], level: float
    ) -> pd.DataFrame:
        critical_value(level)

        def part(fit: GroupFit) -> dict[str, np.ndarray]:
            tally, found = self._tally(fit), median(fit, level)
            cells = {"n": tally.sum(), "n_events": tally[1:].sum()} | dict(zip(LIMITS, found))
            return {name: np.array([own]) for name, own in cells.items()}

        return self._by_group(part)

    def median_survival(self, level: float = 0.95) -> EstimateTable:
        """Tabulate the time by which half have had an event of any cause.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        EstimateTable of shape (n_groups, 5 or 6)
            Columns `group` (if any), `n`, `n_events`, `estimate`, `lower` and `upper`. The limits
            are where those of the curve pass one half. A time that is not reached is NaN.
        """
        return self._printed(
            self._medians(self._median_survival, level),
            f"Median {self.survival_name_.lower()}",
            level,
        )

    def median_follow_up(self, level: float = 0.95) -> EstimateTable:
        """Tabulate the time for which half would be followed, if nobody had an event.

        It is the median of the reverse Kaplan-Meier curve, in which censoring is the event. With
        delayed entry it is on the clock of `y`, as in R: the age at which follow-up ends, say.
        `survival_table` gives the time since entry instead.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        EstimateTable of shape (n_groups, 5 or 6)
            As from `median_survival`.
        """
        self._require_counts()
        table = self._medians(
            lambda fit, at: median_time(fit.times, *self._reverse(fit), at), level
        )
        fits = self._groups
        for fit in fits:
            heads = fit.at_risk.weight if fit.at_risk.subjects is None else fit.at_risk.subjects
            check_reverse_start(self._reverse(fit)[0], fit.at_risk.read(heads, fit.times))
        late = self.origin_ > 0 or any((np.diff(fit.at_risk.weight[1:]) > 0).any() for fit in fits)
        return self._printed(
            table, "Median end of follow-up" if late else "Median follow-up", level
        )


class KaplanMeier(SurvivalTables):
    """The Kaplan-Meier curve of the first event of any cause, for groups of exact times."""

    def _kaplan_meier(self, fit: AalenJohansenFit) -> tuple[np.ndarray, np.ndarray]:
        """Give the curve, and the variance of its log."""
        kept = None if fit.log_variances is None else fit.log_variances[0]
        return fit.survival, self._log_variance(fit, self._tally(fit)[1:].sum(axis=0), kept)

    def _survival(self, fit: GroupFit, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curve, variance = self._kaplan_meier(cast(AalenJohansenFit, fit))
        survival = read_step(fit.times, curve, times, 1.0)
        return survival, survival * np.sqrt(read_step(fit.times, variance, times))

    def _median_survival(self, fit: GroupFit, level: float) -> list[float]:
        return median_time(fit.times, *self._kaplan_meier(cast(AalenJohansenFit, fit)), level)

    def _compared_fits(self, groups: Labels, test: str) -> list[AalenJohansenFit]:
        return [cast(AalenJohansenFit, self._groups[g]) for g in self._compared(groups, test)]

    def logrank_test(self, groups: Labels = None) -> pd.DataFrame:
        """Test whether the groups share one event-free survival, and one hazard of each cause.

        `skcr.logrank_test` also takes strata. Neither takes weights.

        Parameters
        ----------
        groups : list of labels, default=None
            The groups to compare. None is all.

        Returns
        -------
        DataFrame of shape (1 + n_causes, 3)
            The row "all", and then one a cause, with columns `statistic`, `df` and `p_value`.
        """
        fits = self._compared_fits(groups, "The log-rank test")
        if not self._counts_are_whole:
            raise ValueError(
                "The log-rank test takes no weights. `survival_table` compares weighted groups by "
                "a Cox model; a figure takes its `p_value`."
            )
        counts = [Counts(fit.times, self._tally(fit)[1:], fit.at_risk) for fit in fits]
        known = zip(np.asarray(self.groups_).tolist(), self._groups)
        names = [name for name, fit in known if any(fit is own for own in fits)]
        return logrank_table(counts, self.causes_.tolist(), names)
