"""Read, from columns of X, who each row is in a life table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skcr._input import Table, plain_spelling, preview, refuse_rows
from skcr.outcomes._builders import make_relative_y
from skcr.outcomes._cohort import in_life_table
from skcr.outcomes._life_table import LifeTable
from skcr.outcomes._outcome import Outcome
from skcr.outcomes._parse import parse_y


def demographic_columns(demographics: Any, table: Table, life_table: LifeTable) -> dict[str, int]:
    """Find the column of X for `age`, `date` and each key of the life table."""
    needed = ["age", "date", *life_table.keys]
    given = demographics if isinstance(demographics, Mapping) else {}
    given = {plain_spelling(str(name)): column for name, column in given.items()}
    if set(given) != set(map(plain_spelling, needed)):
        raise ValueError(
            f"demographics must map each of {preview(needed, 10)} to a column of X, as in "
            f"{ {name: name for name in needed} }; received {demographics!r}."
        )
    return {name: table.position(given[plain_spelling(name)], "demographics") for name in needed}


def read_people(columns: Mapping[str, Any]) -> Outcome:
    """Give people at their diagnosis, from their `age`, `date` and keys."""
    none = np.zeros(len(columns["age"]))
    try:
        y = make_relative_y(none, np.arange(len(none)) == 0, **columns)
    except ValueError as error:
        raise ValueError(f"The columns of `demographics` are read as y's are. {error}") from None
    return parse_y(y, accept=("relative",), user="demographics")


def refuse_other_people(people: Outcome, outcome: Outcome, life_table: LifeTable) -> None:
    """Refuse columns of X that do not say what y does. Completed years are close enough."""
    with in_life_table(people, life_table) as ours, in_life_table(outcome, life_table) as theirs:
        for name, differs in (
            ("age", np.abs(ours.age - theirs.age) > 1),
            ("date", np.abs(ours.year - theirs.year) > 1),
            (" or ".join(life_table.keys), ours.population != theirs.population),
        ):
            refuse_rows(
                differs,
                f"The {name} that `demographics` names is not that of y",
                "Name the columns that y was made from, and let no step of a pipeline scale them.",
            )
