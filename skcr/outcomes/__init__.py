"""Build and read `y`, visit tables and life tables.

`__all__` is public. The other names are for the rest of skcr.
"""

from skcr.outcomes._builders import (
    make_interval_y,
    make_relative_y,
    make_y,
    unit_of,
    warn_of_unit,
    with_unit,
)
from skcr.outcomes._causes import RELATIVE_CAUSES, cause_position, name_cause
from skcr.outcomes._cohort import in_life_table, outcome_kind
from skcr.outcomes._demographics import demographic_columns, read_people, refuse_other_people
from skcr.outcomes._events import events_to_y
from skcr.outcomes._illness import STATES, TRANSITIONS, make_illness_death_y
from skcr.outcomes._illness_visits import visits_to_illness_death
from skcr.outcomes._landmarks import (
    LANDMARK,
    Stack,
    landmark_data,
    read_landmarks,
    read_since,
    read_window,
)
from skcr.outcomes._life_table import LifeTable
from skcr.outcomes._outcome import Kind, Outcome
from skcr.outcomes._parse import ANY_KIND, first_events, has_intervals, parse_y
from skcr.outcomes._periods import observed_within, read_period
from skcr.outcomes._pieces import consecutive, end_pieces, repeat_rows, subjects_of, with_subjects
from skcr.outcomes._splitting import split_follow_up
from skcr.outcomes._unknown import UNKNOWN
from skcr.outcomes._visits import visits_to_intervals

__all__ = [
    "LifeTable",
    "events_to_y",
    "landmark_data",
    "make_illness_death_y",
    "make_interval_y",
    "make_relative_y",
    "make_y",
    "split_follow_up",
    "visits_to_illness_death",
    "visits_to_intervals",
]
