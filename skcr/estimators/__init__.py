"""The estimators, one a file. What they share is in `_base`."""

from skcr.estimators._aalen_johansen import AalenJohansenCIF
from skcr.estimators._cox import CauseSpecificCoxRegressor
from skcr.estimators._fine_gray import FineGrayRegressor
from skcr.estimators._fine_gray_cv import FineGrayCV
from skcr.estimators._hazard_boosting import HazardBoostingRegressor
from skcr.estimators._illness_death import IllnessDeathRegressor
from skcr.estimators._imputed import Draw, Plan, run_each
from skcr.estimators._interval_cif import IntervalCIF
from skcr.estimators._json import from_json, to_json
from skcr.estimators._landmark import LandmarkRegressor
from skcr.estimators._multiple_imputation import MultipleImputationRegressor, fit_in_turn
from skcr.estimators._pseudo_obs import PseudoObsRegressor
from skcr.estimators._recalibrated import RecalibratedRegressor
from skcr.estimators._relative_survival import RelativeSurvivalCIF
from skcr.estimators._sieve import SieveCIFRegressor
from skcr.estimators._spline_hazard import SplineHazardRegressor

__all__ = [
    "AalenJohansenCIF",
    "CauseSpecificCoxRegressor",
    "FineGrayCV",
    "FineGrayRegressor",
    "HazardBoostingRegressor",
    "IllnessDeathRegressor",
    "IntervalCIF",
    "LandmarkRegressor",
    "MultipleImputationRegressor",
    "PseudoObsRegressor",
    "RecalibratedRegressor",
    "RelativeSurvivalCIF",
    "SieveCIFRegressor",
    "SplineHazardRegressor",
]
