"""Impute covariates and causes so that a model of the hazards can hold.

Each column has a `Scale`. A `Chain` alternates between the `Course` of follow-up and each `Gap`.
A `Filler` serves new rows, which have no outcome.
"""

from skcr._numerics.imputation.chain import Chain, Gap, Setting, slowness
from skcr._numerics.imputation.conditional import screen
from skcr._numerics.imputation.course import Course, evenly, spread_causes, untied
from skcr._numerics.imputation.filler import Filler
from skcr._numerics.imputation.illness import IllnessCourse
from skcr._numerics.imputation.scale import Scale, beyond_range
from skcr._numerics.imputation.terms import Atom, Terms
