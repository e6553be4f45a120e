"""Build and check outcomes, visit tables and life tables."""

from skcr.outcomes._builders import make_interval_y, make_relative_y, make_y
from skcr.outcomes._life_table import LifeTable
from skcr.outcomes._visits import visits_to_intervals

__all__ = ["LifeTable", "make_interval_y", "make_relative_y", "make_y", "visits_to_intervals"]
