"""The parts of `MultipleImputationRegressor`.

A `Plan` reads the data and gives `Draws`. `PooledCoefficients` and `PooledCurves` are what the
estimator has of a regressor, and of curves by group.
"""

from skcr.estimators._imputed.coefficients import PooledCoefficients
from skcr.estimators._imputed.curves import PooledCurves
from skcr.estimators._imputed.plan import Draw, Draws, Plan, by_name, run_each
from skcr.estimators._imputed.states import PooledStates
