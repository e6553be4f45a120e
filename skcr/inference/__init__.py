"""Tests, pseudo-observations, net survival and the bootstrap.

`__all__` is public. The other names are for the rest of skcr.
"""

from typing import TYPE_CHECKING

from skcr.inference._bootstrap import BootstrapResult, bootstrap
from skcr.inference._gray import gray_table, gray_test
from skcr.inference._interval_values import IntervalValues
from skcr.inference._logrank import logrank_table, logrank_test
from skcr.inference._net_survival import net_survival
from skcr.inference._net_test import net_survival_test
from skcr.inference._provenance import Origin, review_pipeline, trace_columns, transforming_steps
from skcr.inference._pseudo import (
    MEASURES,
    compute_pseudo_values,
    pseudo_kind,
    pseudo_observations,
    pseudo_score,
    scorable,
)
from skcr.inference._standards import Standard
from skcr.inference._sums import coefficient_block, coefficient_sums
from skcr.inference._tables import (
    about,
    chi_square_table,
    coefficient_rows,
    coefficient_table,
    contrasted,
    effect_name,
    labelled_table,
)

if TYPE_CHECKING:
    # At run time `skcr._moved` puts these here.
    from skcr.tables import RegressionTable, regression_table

__all__ = [
    "BootstrapResult",
    "RegressionTable",
    "bootstrap",
    "gray_test",
    "logrank_test",
    "net_survival",
    "net_survival_test",
    "pseudo_observations",
    "regression_table",
]
