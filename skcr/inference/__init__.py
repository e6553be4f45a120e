"""Tests, pseudo-observations, the bootstrap and coefficient tables.

`__all__` is public. The other names are for the rest of skcr.
"""

from skcr.inference._bootstrap import (
    BootstrapResult,
    bootstrap,
    fixed_template,
    refuse_frozen,
    seeded_clone,
    weight_among,
)
from skcr.inference._gray import gray_table, gray_test
from skcr.inference._jobs import run_jobs
from skcr.inference._net_survival import net_survival
from skcr.inference._printing import RegressionTable, format_p, table_heading
from skcr.inference._pseudo import (
    MEASURES,
    compute_pseudo_values,
    pseudo_observations,
    pseudo_score,
)
from skcr.inference._regression_table import regression_table
from skcr.inference._resampling import LOST_COLUMN, Resampling, draw_entropy
from skcr.inference._reviews import warn_of_few_clusters, warn_of_thin_start
from skcr.inference._tables import (
    about,
    chi_square_table,
    coefficient_rows,
    coefficient_table,
    labelled_table,
)
from skcr.inference._units import ESTIMATE_COLUMNS, Units

__all__ = [
    "BootstrapResult",
    "RegressionTable",
    "bootstrap",
    "gray_test",
    "net_survival",
    "pseudo_observations",
    "regression_table",
]
