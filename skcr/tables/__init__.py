"""Tables for a paper, and their export.

`__all__` is public. The other names are for the rest of skcr.
"""

from skcr.tables._assumptions import check_assumptions
from skcr.tables._meaning import Meanings
from skcr.tables._printing import RegressionTable, events_heading, table_heading
from skcr.tables._regression_table import regression_table

__all__ = ["RegressionTable", "check_assumptions", "regression_table"]
