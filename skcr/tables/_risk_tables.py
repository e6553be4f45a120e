"""Risks and survival at fixed times, by group, as journals print them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import (
    Columns,
    Label,
    Labels,
    OutcomeLike,
    TableLike,
    as_list,
    as_query_times,
    collect_notes,
    reviewed,
)
from skcr._printing import (
    LIMITS,
    EstimateTable,
)
from skcr.estimators import CauseSpecificCoxRegressor, FineGrayRegressor
from skcr.inference import gray_test, logrank_test
from skcr.outcomes import cause_position, has_intervals
from skcr.tables._group_curves import GroupCurves
from skcr.tables._layouts import MEDIANS


def _distinct_times(times: ArrayLike) -> np.ndarray:
    return pd.unique(as_query_times(times, "times"))


@reviewed
def incidence_table(
    X: TableLike,
    y: OutcomeLike,
    times: ArrayLike,
    *,
    by: Columns | None = None,
    cause: Labels = None,
    strata: Columns | None = None,
    level: float = 0.95,
    labels: Mapping[Label, Label] | None = None,
    unit: str | None = None,
    sample_weight: ArrayLike | None = None,
) -> EstimateTable:
    """Tabulate the cumulative incidence at fixed times by group, with events, limits and a test.

    The estimates are those of `AalenJohansenCIF`. The test, over all of follow-up, is Gray's. That
    takes no weights or delayed entry, so with those it is the Wald test of a Fine-Gray model of the
    groups. For intervals they are those of `IntervalCIF`, with its test up to the last of `times`.
    The heading says which.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or None
        Only the columns `by` and `strata` are used.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`, `events_to_y` or `make_interval_y`.
    times : array-like of shape (n_times,)
        The times, in the order of the columns.
    by : str, int or list of them, default=None
        The columns of X that form groups.
    cause : label or list of labels, default=None
        None is all.
    strata : str, int or list of them, default=None
        The test compares groups only within the strata that these columns form.
    level : float, default=0.95
        The confidence level.
    labels : dict, default=None
        New names for print: ``{"relapse": "Relapse", ("sex", 0): "Women"}``.
    unit : str, default=None
        What the unit of y is called in the headings, such as "years". It converts nothing.
    sample_weight : array-like of shape (n_samples,), default=None
        Sampling weights. Counts are then their sums.

    Returns
    -------
    EstimateTable of shape (n_causes * n_groups * n_times, 11 to 14)
        The columns of `AalenJohansenCIF.summary` with its counts; `n` and `total_events`, of all
        follow-up; and with groups, `p_value`.

    Examples
    --------
    >>> from skcr import incidence_table
    >>> from skcr.datasets import load_bmt
    >>> X, y = load_bmt(return_X_y=True)
    >>> incidence_table(X, y, [12], by="dis", cause=2, unit="months")
                             Cumulative incidence, % (95% CI)
                    N Events                        12 months p (Gray's test)
    cause   group
    cause 2 dis 0  17     12                47.1 (22.0, 68.7)           0.008
            dis 1  18      3                 20.6 (4.2, 45.5)
    """
    intervals, at = has_intervals(y), _distinct_times(times)
    curves = GroupCurves(X, y, by, strata, sample_weight, intervals)
    model, known = curves.model, curves.model.causes_.tolist()
    chosen = (
        range(len(known)) if cause is None else [cause_position(c, known) for c in as_list(cause)]
    )
    if not (causes := [known[k] for k in dict.fromkeys(chosen)]):
        raise ValueError("cause is empty. Name one, or pass None for all.")
    numbers = model.summary(at, level, counts=True)
    with collect_notes():
        ends = model.summary([np.inf], counts=True)
    totals = ends["n_events"].to_numpy()
    size = totals.reshape(-1, len(known)).sum(axis=1) + ends["n_censored"].to_numpy()[:: len(known)]
    numbers["n"] = size.repeat(len(known) * len(at))
    numbers["total_events"] = totals.repeat(len(at))
    order = np.arange(len(numbers)).reshape(-1, len(known), len(at)).swapaxes(0, 1)
    numbers = numbers.iloc[order[[known.index(own) for own in causes]].ravel()]
    plain = curves.weight is None and not curves.outcome.whole("incidence_table")[0].staggered
    if curves.tested and (plain or intervals):
        found = (
            model.test(at.max()) if intervals else gray_test(y, curves.group, strata=curves.strata)
        )
        tests = found["p_value"]
        p_values = [tests.iloc[known.index(own)] for own in causes]
    elif curves.tested:
        status = curves.outcome.status
        p_values = [
            curves.wald(
                FineGrayRegressor(cause=own), y, status == curves.outcome.causes.index(own) + 1
            )
            for own in causes
        ]
    if curves.tested:
        numbers = numbers.assign(p_value=np.repeat(p_values, len(numbers) // len(causes)))
    test = "Gray's test" if plain else "Fine-Gray Wald test"
    test = f"Wald test up to {at.max():g}" if intervals else test
    return curves.table(
        numbers, labels, causes, test, measure="Cumulative incidence", level=level, unit=unit
    )


@reviewed
def survival_table(
    X: TableLike,
    y: OutcomeLike,
    times: ArrayLike,
    *,
    by: Columns | None = None,
    strata: Columns | None = None,
    level: float = 0.95,
    labels: Mapping[Label, Label] | None = None,
    unit: str | None = None,
    sample_weight: ArrayLike | None = None,
) -> EstimateTable:
    """Tabulate Kaplan-Meier survival by group, with median survival and follow-up, and a test.

    It is survival free of any of the events in `y`; for overall survival, give an outcome whose
    only cause is death. Follow-up counts from each subject's entry.

    The test is the log-rank test. That takes no weights, so with those it is
    the robust Wald test of a Cox model of the groups. The heading says which. For intervals, the
    curves and the test are those of `IntervalCIF`.

    Parameters
    ----------
    X, y, times, by, strata, level, labels, unit, sample_weight
        As in `incidence_table`.

    Returns
    -------
    EstimateTable of shape (n_groups * n_times, 16 to 19)
        The columns of `AalenJohansenCIF.survival_summary`; `n` and `total_events`; `median` and
        `follow_up`, each also with `_lower` and `_upper`; and with groups, `p_value`.

    Examples
    --------
    >>> from skcr import survival_table
    >>> from skcr.datasets import load_bmt
    >>> X, y = load_bmt(return_X_y=True)
    >>> survival_table(X, y, [12], by="dis")[["group", "estimate", "median", "p_value"]].round(2)
       group  estimate  median  p_value
    0      0      0.35     8.0     0.16
    1      1      0.43    10.0     0.16
    """
    intervals, at = has_intervals(y), _distinct_times(times)
    curves = GroupCurves(X, y, by, strata, sample_weight, intervals)
    model, outcome = curves.model, curves.outcome
    numbers = pd.DataFrame(model.survival_summary(at, level))
    medians = model.median_survival(level), curves.since_entry().median_follow_up(level)
    numbers[["n", "total_events"]] = (
        medians[0][["n", "n_events"]].to_numpy().repeat(len(at), axis=0)
    )
    for name, own in zip(MEDIANS, medians):
        numbers[[name, f"{name}_lower", f"{name}_upper"]] = (
            own[LIMITS].to_numpy().repeat(len(at), axis=0)
        )
    if curves.tested and intervals:
        numbers["p_value"] = model.survival_test(at.max())["p_value"].iloc[0]
    elif curves.tested:
        first = outcome.alone(list(range(1, len(outcome.causes) + 1)), "any event").as_y()
        numbers["p_value"] = (
            logrank_test(first, curves.group, strata=curves.strata)["p_value"].iloc[0]
            if curves.weight is None
            else curves.wald(CauseSpecificCoxRegressor(), first, outcome.status > 0)
        )
    test = "log-rank test" if curves.weight is None else "Cox Wald test"
    test = f"Wald test up to {at.max():g}" if intervals else test
    return curves.table(
        numbers, labels, None, test, measure=model.survival_name_, level=level, unit=unit
    )
