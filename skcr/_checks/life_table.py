"""The life table suits the patients, and its weights leave no few of them in charge."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import within
from skcr._numerics.registry import Cohort, NetSurvival
from skcr.exceptions import DataWarning, FollowUpWarning
from skcr.outcomes import LifeTable, Outcome, in_life_table


@contextmanager
def follow(outcome: Outcome, table: LifeTable) -> Iterator[Cohort]:
    """Place subjects in a life table, and judge how well it covers them."""
    with in_life_table(outcome, table) as cohort:
        check_table_years(cohort)
        check_table_ages(cohort)
        check_table_rates(cohort)
        yield cohort


@check("Years of the life table", DataWarning)
def check_table_years(cohort: Cohort) -> Finding:
    """The nearest year stands in for those that the table lacks."""
    years, time = cohort.year_cuts, cohort.time
    # The last period is taken to be as long as the one before it.
    end = years[-1] + (np.diff(years)[-1] if len(years) > 1 else 1)
    early, late = years[0] - cohort.year, cohort.year + time - end
    outside = np.clip(early, 0, time).sum() + np.clip(late, 0, time).sum()
    if outside <= 1e-9 * time.sum():
        return Finding("The life table covers every year of follow-up.")
    return Finding(
        f"{100 * outside / time.sum():.3g}% of the person-time lies outside the life table's years "
        f"({years[0]:g} up to {end:g}). The nearest year's rates are used there.",
        "Add those years to the table, or end follow-up where it ends.",
    )


@check("Ages of the life table", DataWarning)
def check_table_ages(cohort: Cohort) -> Finding:
    """So does its first age, for younger ones."""
    first, total = cohort.age_cuts[0], cohort.time.sum()
    if (young := np.clip(first - cohort.age, 0, cohort.time).sum()) <= 1e-9 * total:
        return Finding("The life table covers every age.")
    return Finding(
        f"{100 * young / total:.3g}% of the person-time lies below the life table's first age, "
        f"{first:g}. That age's rates are used there.",
        "Add those ages to the table, or leave out the younger patients.",
    )


@check("Rates of the life table", DataWarning)
def check_table_rates(cohort: Cohort) -> Finding:
    """Compare the deaths that the rates predict, roughly, with those that are possible."""
    some = cohort.take(slice(None, None, 1 + len(cohort.time) // 10_000))
    band = np.searchsorted(some.age_cuts[1:], some.age + some.time / 2, side="right")
    period = np.searchsorted(some.year_cuts[1:], some.year + some.time / 2, side="right")
    expected = np.nansum(some.rates[some.population, band, period] * some.time)
    if expected <= max(3 * len(some.time), 30):
        return Finding("The life table's rates are plausible for this length of follow-up.")
    return Finding(
        "At the life table's rates, these subjects would each have died "
        f"{expected / len(some.time):.0f} times over during follow-up.",
        "Are the rates yearly hazards, and not percentages or survival probabilities? Is "
        "follow-up in years?",
    )


@check("Weights of the oldest patients", FollowUpWarning)
def check_net_weights(net: NetSurvival, part: float, name: str | None) -> Finding | None:
    """Judge a curve of net survival that is `part` of the estimate."""
    dominated = np.flatnonzero((net.heaviest > 10) & (net.share * part > 0.05))
    if not len(dominated):
        return None
    k = dominated[0]
    last = net.reviewed[k - 1] if k else 0.0
    return Finding(
        f"A few very old patients' weights dominate late follow-up{within(name)}: at "
        f"{net.reviewed[k]:g} years one of them stands for {net.heaviest[k]:.0f} patients, and is "
        f"{net.share[k]:.0%} of those at risk. The estimate is unstable from there, and its error "
        "too small.",
        f"The last reliable time is {last:g} years; for later ones, leave out the oldest patients.",
        name,
        -last,
    )


@check("Weights of the oldest patients", FollowUpWarning)
def check_net_test_weights(share: float, time: float, outcome: Outcome) -> Finding | None:
    """One death, at `time`, must not carry a large `share` of the variance of a test of many."""
    if share < max(0.1, 5 / max(int(np.count_nonzero(outcome.status)), 1)):
        return None
    return Finding(
        f"One death, at {time:.3g} years, has {share:.0%} of the variance of the test: a very old "
        "patient late in follow-up stands for many. The p-value is unreliable.",
        "Set an earlier `horizon=`, such as 5 or 10, or leave out the oldest patients.",
    )
