"""From X to what a model sees: the terms of a regression, or the groups of a set of curves.

Both are settled in `fit` and frozen, so that new rows are read in the same way.
"""

from skcr._design.expansion import Part
from skcr._design.factors import read_levels
from skcr._design.follow_up import (
    Censoring,
    Covariates,
    censoring_positions,
    filled,
    is_auto,
    loose_covariates,
    named_covariates,
    read_censoring,
    stratum_marks,
)
from skcr._design.formula import factor_term, formula_parts, formula_terms
from skcr._design.groups import group_labels, read_groups
from skcr._design.leaks import find_outcome, warn_of_outcome, warn_of_outcome_groups
from skcr._design.raw import RawColumns
from skcr._design.signs import read_signs
from skcr._design.slips import review_columns, review_design
from skcr._design.spelling import Spelt, spell_terms
from skcr._design.terms import (
    Design,
    Rows,
    as_typed_term,
    find_terms,
    find_variables,
    read_design,
    read_varying,
    time_functions,
)
