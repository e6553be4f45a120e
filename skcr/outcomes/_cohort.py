"""Place the subjects of a relative outcome in a life table."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from skcr._input import plain_spelling, preview, refuse_rows
from skcr._numerics.registry import Cohort, MissingRate
from skcr.outcomes._life_table import LifeTable, combine_keys, name_cell
from skcr.outcomes._outcome import Kind, Outcome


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
    position = {tuple(map(plain_spelling, own)): k for k, own in enumerate(table.populations)}
    found = [position.get(tuple(map(plain_spelling, own)), -1) for own in wanted]
    for k, values in enumerate(wanted):
        if found[k] < 0:
            refuse_rows(
                codes == k,
                f"The life table has no cell for {dict(zip(table.keys, values))}, which y holds",
                f"It has {preview(map('/'.join, table.populations), 10)}. Recode y "
                "or the table so that they match.",
            )
    return np.array(found)[codes]


def outcome_kind(life_table: object) -> Kind:
    """Say which kind of outcome goes with having, or not having, a life table."""
    if life_table is not None and not isinstance(life_table, LifeTable):
        raise TypeError(
            f"life_table must be a LifeTable; received a {type(life_table).__name__}. "
            "Build one with LifeTable.from_frame or LifeTable.from_hmd."
        )
    return "exact" if life_table is None else "relative"


@contextmanager
def in_life_table(outcome: Outcome, table: LifeTable) -> Iterator[Cohort]:
    """Place subjects in a life table, and name any cell that turns out to be missing."""
    assert outcome.age is not None and outcome.year is not None
    population = _populations_of(table, outcome)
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
