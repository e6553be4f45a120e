"""Tables for a paper.

`__all__` is public. The other names are for the rest of skcr.
"""

from skcr._printing import EstimateTable, JournalTable, write_docx
from skcr.tables._assumptions import check_assumptions
from skcr.tables._baseline import baseline_table
from skcr.tables._equation import risk_equation
from skcr.tables._equation_text import RiskEquation
from skcr.tables._meaning import Meanings
from skcr.tables._printing import (
    DROPPED,
    RegressionTable,
    events_heading,
    imputed_heading,
    left_out,
    table_heading,
)
from skcr.tables._regression_table import regression_table
from skcr.tables._risk_tables import incidence_table, survival_table
from skcr.tables._subgroups import subgroup_table

__all__ = [
    "EstimateTable",
    "JournalTable",
    "RegressionTable",
    "RiskEquation",
    "baseline_table",
    "check_assumptions",
    "incidence_table",
    "regression_table",
    "risk_equation",
    "subgroup_table",
    "survival_table",
    "write_docx",
]
