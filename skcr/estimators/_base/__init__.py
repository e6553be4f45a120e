"""What the estimators share.

`IncidenceEstimator` is the base of all, and `Regressor` and `Nonparametric` each add one
layer to it. The rest is composed: a sample goes into a solver, which gives a fit.
"""

from skcr.estimators._base.estimator import IncidenceEstimator
from skcr.estimators._base.nonparametric import GroupFit, Nonparametric
from skcr.estimators._base.regressor import Regressor
from skcr.estimators._base.smooth_fit import SmoothHazards
from skcr.estimators._base.states import StatePredictions
from skcr.estimators._base.survival import KaplanMeier, SurvivalTables
from skcr.estimators._base.windows import read_spans
