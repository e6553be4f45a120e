"""Place the subjects of a relative outcome in a life table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skcr._input import plain_spelling, preview, refuse_rows, warn
from skcr._numerics.registry import Cohort, MissingRate
from skcr.outcomes._life_table import LifeTable, combine_keys, name_cell
from skcr.outcomes._parse import Kind, Outcome


def _populations_of(table: LifeTable, outcome: Outcome) -> np.ndarray:
    """Find each subject's position in `populations`."""
    given = {plain_spelling(name): v for name, v in outcome.keys.items()}
    if absent := [k for k in table.keys if plain_spelling(k) not in given]:
        raise ValueError(
            f"The life table has the key {preview(absent)}, which y lacks. Pass it "
            f"to make_relative_y, as in `{absent[0]}=...`, or drop it from the table."
        )
    keys = {name: given[plain_spelling(name)] for name in table.keys}
    codes, wanted = combine_keys(keys, len(outcome))
    position = {values: k for k, values in enumerate(table.populations)}
    for k, values in enumerate(wanted):
        if values not in position:
            refuse_rows(
                codes == k,
                f"The life table has no cell for {dict(zip(table.keys, values))}, which y holds",
                f"It has {preview(map('/'.join, table.populations), 10)}. Recode y "
                "or the table so that they match.",
            )
    return np.array([position[values] for values in wanted])[codes]


def _warn_if_too_deadly(table: LifeTable, outcome: Outcome, population: np.ndarray) -> None:
    """Compare the deaths that the rates predict, roughly, with those observed."""
    assert outcome.age is not None and outcome.year is not None
    rows = slice(None, None, 1 + len(outcome) // 10_000)
    time = outcome.time[rows]
    band = np.searchsorted(table.ages[1:], outcome.age[rows] + time / 2, side="right")
    period = np.searchsorted(table.years[1:], outcome.year[rows] + time / 2, side="right")
    expected = np.nansum(table.rates[population[rows], band, period] * time)
    if expected > 3 * len(time) and expected > 30:
        warn(
            "At the life table's rates, these subjects would each have died "
            f"{expected / len(time):.0f} times over during follow-up. Are the rates yearly "
            "hazards, and not percentages or survival probabilities? Is follow-up in years?"
        )


def _warn_outside(table: LifeTable, outcome: Outcome) -> None:
    """Report person-time for which the nearest year or age has to stand in."""
    assert outcome.age is not None and outcome.year is not None
    time, total = outcome.time, outcome.time.sum()
    # The last period is taken to be as long as the one before it.
    end = table.years[-1] + (np.diff(table.years)[-1] if len(table.years) > 1 else 1)
    early = np.clip(table.years[0] - outcome.year, 0, time).sum()
    late = np.clip(outcome.year + time - end, 0, time).sum()
    young = np.clip(table.ages[0] - outcome.age, 0, time).sum()
    if early + late > 1e-9 * total:
        warn(
            f"{100 * (early + late) / total:.3g}% of the person-time lies outside "
            f"the life table's years ({table.years[0]:g} up to {end:g}). The nearest "
            "year's rates are used there."
        )
    if young > 1e-9 * total:
        warn(
            f"{100 * young / total:.3g}% of the person-time lies below the life "
            f"table's first age, {table.ages[0]:g}. That age's rates are used there."
        )


def outcome_kind(life_table: Any) -> Kind:
    """Say which kind of outcome goes with having, or not having, a life table."""
    if life_table is not None and not isinstance(life_table, LifeTable):
        raise TypeError(
            f"life_table must be a LifeTable; received a {type(life_table).__name__}. "
            "Build one with LifeTable.from_frame or LifeTable.from_hmd."
        )
    return "exact" if life_table is None else "relative"


@contextmanager
def follow(outcome: Outcome, table: LifeTable) -> Iterator[Cohort]:
    """Place subjects in a life table, and name any cell that turns out to be missing."""
    assert outcome.age is not None and outcome.year is not None
    population = _populations_of(table, outcome)
    _warn_outside(table, outcome)
    _warn_if_too_deadly(table, outcome, population)
    try:
        yield Cohort(
            outcome.time,
            outcome.age,
            outcome.year,
            population,
            table.ages,
            table.years,
            table.rates,
            outcome.entry,
        )
    except MissingRate as error:
        raise ValueError(
            f"The life table has no finite rate for {name_cell(table, error.args[0])}, which "
            "a subject passes through. Fill that cell, or cut the table at a younger "
            "age, whose rates then hold for all older ones."
        ) from None
