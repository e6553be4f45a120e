"""Net survival, overall or standardised for age."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import check_net_followed, check_net_weights, follow, review_sample
from skcr._design import read_groups
from skcr._input import (
    DAYS_PER_YEAR,
    AgeStandard,
    OutcomeLike,
    as_durations,
    as_query_times,
    as_weights,
    check_aligned,
    check_result_size,
    label_array,
    refuse_rows,
    reviewed,
    take_rows,
)
from skcr._numerics.core import (
    count_through,
    critical_value,
    divide,
    few_events_critical,
    is_after,
    split_rows,
    zero_event_bound,
)
from skcr._numerics.curves import AtRisk, RiskTable
from skcr._numerics.registry import Cohort, NetSurvival
from skcr._printing import NetSurvivalTable
from skcr._sample import Groups, Sample, Span
from skcr.inference._standards import Standard
from skcr.outcomes import LifeTable, Outcome, observed_within, outcome_kind, parse_y, read_period


def _name(group: str | None, standard: Standard | None, k: int) -> str | None:
    """Name the k-th age group of a group."""
    return group if standard is None else f"{group or 'the group'} {standard.name(k)}"


def _one_curve(
    outcome: Outcome, cohort: Cohort, weight: np.ndarray | None, times: np.ndarray
) -> tuple[NetSurvival, np.ndarray, np.ndarray]:
    """Give a curve, its numbers at risk (2, T), and the size for exact limits."""
    table = RiskTable(outcome.time, outcome.status, 1, weight, outcome.entry)
    counted = AtRisk.of(table)
    heads = counted.weight if counted.subjects is None else counted.subjects
    numbers = np.array([counted.read(counted.weight, times), counted.read(heads, times)])
    size = counted.read(counted.size, np.clip(times, counted.start, table.times[-1]))
    # Once all have died, every one of them speaks for the bound.
    size = (
        np.where(times >= table.times[-1], counted.size.max(), size)
        if table.survival[-1] == 0
        else size
    )
    return NetSurvival.of(table, cohort, times), numbers, size


def _one_group(
    outcome: Outcome,
    cohort: Cohort,
    weight: np.ndarray | None,
    times: np.ndarray,
    standard: Standard | None,
    level: float,
    group: str | None,
    unknown: np.ndarray,
) -> dict[str, np.ndarray]:
    """Give a group's columns, as the weighted sum over its age groups; NaN where `unknown`."""
    ages = np.zeros(len(outcome), dtype=np.intp) if standard is None else standard.group(cohort.age)
    if standard is not None:
        standard.refuse_empty(ages, group or "the group")
    estimate, variance, most, down, up = np.zeros((5, len(times)))
    numbers = np.zeros((2, len(times)))
    for k, part in enumerate([1.0] if standard is None else standard.weights):
        rows, name = np.flatnonzero(ages == k), _name(group, standard, k)
        # In order of time, neighbours share their cells of the grid.
        rows = rows[np.argsort(outcome.time[rows])]
        own = outcome.take(rows), cohort.take(rows), take_rows(weight, rows)
        net, own_numbers, size = _one_curve(*own, times)
        check_net_weights(net, part, name)
        estimate += part * np.where(unknown, np.nan, net.estimate)
        variance += part**2 * np.where(unknown, np.nan, net.variance)
        # Without deaths, or survivors, the variance is 0 and an exact bound stands in.
        bound = zero_event_bound(size, level) * (net.variance == 0) * (times > 0)
        down += (part * net.estimate * np.log1p(-np.minimum(bound, 1 - 1e-12))) ** 2
        deaths = count_through(np.sort(own[0].time[own[0].status > 0]), times)
        down += (
            part**2
            * net.variance
            * (few_events_critical(deaths, level) ** 2 - critical_value(level) ** 2)
        )
        up += (part * bound * net.most * (net.estimate == 0)) ** 2
        most += part * net.most
        numbers += own_numbers

    error = np.sqrt(variance)
    margins = np.sqrt((critical_value(level) * error) ** 2 + [down, up])
    factors = np.exp(np.minimum(divide(margins, estimate), 700))
    upper = np.minimum(np.where(estimate == 0, margins[1], estimate * factors[1]), most)
    counts = {"n_at_risk": numbers[0]} if weight is not None else {}
    counts["n_subjects_at_risk" if counts else "n_at_risk"] = numbers[1].round().astype(np.int64)
    limits = {"lower": estimate / factors[0], "upper": np.maximum(upper, estimate)}
    return {"time": times, **counts, "estimate": estimate, "std_error": error, **limits}


def read_registry(
    user: str,
    y: OutcomeLike,
    life_table: LifeTable,
    sample_weight: ArrayLike | None,
    period: Sequence | None,
    given: float = 0.0,
) -> tuple[Outcome, np.ndarray, np.ndarray | None]:
    """Give the follow-up that counts, the rows of y that it is of, and their weights."""
    if outcome_kind(life_table) != "relative":
        raise ValueError(f"{user} needs `life_table=`. Build one with LifeTable.from_frame.")
    outcome = parse_y(y, accept=("relative",), user=user)
    check_aligned(y=y, sample_weight=sample_weight)
    weight, rows = as_weights(sample_weight, len(outcome)), np.arange(len(outcome))
    if weight is not None:
        outcome = outcome.take(rows := np.flatnonzero(weight))
    if period is not None or given:
        outcome, kept = observed_within(outcome, period, given)
        rows = rows[kept]
    return outcome, rows, take_rows(weight, rows)


@reviewed
def net_survival(
    y: OutcomeLike,
    times: ArrayLike,
    *,
    life_table: LifeTable,
    group: ArrayLike | None = None,
    standard: AgeStandard | None = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    given: float | None = None,
    period: Sequence | None = None,
) -> pd.DataFrame:
    """Estimate the survival that patients would have if only their disease could kill them.

    This is the Pohar Perme estimator, in continuous time. It can rise, and be above 1, where
    patients die more slowly than the population.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_relative_y`.
    times : array-like of shape (n_times,)
        Years since diagnosis, in any order.
    life_table : LifeTable
        Death rates of the general population.
    group : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Groups that each get their own estimate. Several columns give their combinations.
    standard : {"icss1", "icss2", "icss3"} or dict, default=None
        Standardise for age at diagnosis: by an International Cancer Survival Standard, or by
        weights for lower age limits, as in ``{15: 0.4, 65: 0.6}``. They are scaled to add to 1.
    level : float, default=0.95
        The confidence level. Limits are on the log scale, and no higher than if nobody had died.
        With under five deaths, the lower one is Poisson's.
    sample_weight : array-like of shape (n_samples,), default=None
        Sampling weights.
    given : float, default=None
        For conditional survival: only for those who are alive so many years after diagnosis.
        `times` still count from diagnosis.
    period : pair of dates or years, default=None
        For the period estimate: use only the follow-up from the first until the second. Years are
        New Year's Days, so (2008, 2013) is the five years 2008 to 2012.

    Returns
    -------
    DataFrame of shape (n_groups * n_times, 6 to 8)
        Columns `group` (if any), `time`, `n_at_risk`, `estimate`, `std_error`, `lower` and
        `upper`. With weights `n_at_risk` is their sum, and `n_subjects_at_risk` counts the people.
        It prints, and `to_docx` writes it, as a journal's table; `formatted()` gives that to the
        other writers. `differences()` compares its groups.

    Examples
    --------
    >>> from skcr import net_survival
    >>> from skcr.datasets import load_mgus2, load_us_life_table
    >>> y = load_mgus2(relative=True).target
    >>> net_survival(y, [5], life_table=load_us_life_table())["estimate"].round(2).tolist()
    [0.86]
    """
    critical_value(level)
    start = 0.0 if given is None else float(as_durations([given], "given", DAYS_PER_YEAR)[0])
    outcome, kept, weight = read_registry(
        "net_survival", y, life_table, sample_weight, period, start
    )
    check_aligned(y=y, group=group)
    at = as_query_times(times, "times", outcome.days_per_unit)
    refuse_rows(
        (at < 0) | (at > 130), "times is not from 0 to 130", "Give years since diagnosis.", at
    )
    refuse_rows(at < start, f"times is before given={start:g}", "Count them from diagnosis.", at)
    ages = None if standard is None else Standard(standard)
    codes, labels = (None, [None]) if group is None else read_groups(group)
    codes = take_rows(codes, kept)
    check_result_size(
        len(labels) * (1 if ages is None else len(ages.ages)), len(at), 4, "curves", 8
    )
    parts = []
    names = [None if group is None else f"group {label!r}" for label in labels]
    with follow(outcome, life_table) as cohort:
        cell, count = codes, 1 if ages is None else len(ages.ages)
        if ages is not None:
            cell = ages.group(cohort.age) + (0 if codes is None else codes * count)
        cells = [_name(name, ages, k) for name in names for k in range(count)]
        sample = replace(Sample.of(outcome, weight, cell, Groups(None, cells)), n_strata=len(cells))
        since = (
            replace(outcome, time=outcome.time - start, entry=np.asarray(outcome.entry) - start)
            if start
            else outcome
        )
        review_sample(replace(sample, outcome=since))
        span = Span.of(sample)
        reached = ~is_after(at.max(), span.last + span.grace).reshape(-1, count)
        merging = None if ages is None else ages.merging(reached)
        check_net_followed(span, at, sample.groups, merging)
        # A start within days of diagnosis misses nothing. A later one has had its warning.
        outside = span.late(at[:, None]) | (span.early(at[:, None]) & (span.first > 0.01))
        unknown = outside.reshape(len(at), -1, count).any(axis=2).T
        for label, name, rows, gaps in zip(labels, names, split_rows(codes), unknown):
            if not len(own := outcome.take(rows)):
                continue
            own_weight = None if weight is None else weight[rows]
            columns = _one_group(own, cohort.take(rows), own_weight, at, ages, level, name, gaps)
            named = {} if group is None else {"group": label_array([label] * len(at))}
            parts.append(pd.DataFrame(named | columns))
    measure = "Net survival" if standard is None else "Age-standardised net survival"
    if period is not None:
        measure += ", from {:.6g} until {:.6g}".format(*read_period(period))
    more: dict = {"origin": start} if start else {}
    more |= {"by": list(group.columns)} if isinstance(group, pd.DataFrame) else {}
    return NetSurvivalTable._of(
        pd.concat(parts, ignore_index=True),
        standardised=standard is not None,
        measure=measure,
        level=level,
        unit="years",
        weighted=weight is not None,
        **more,
    )
