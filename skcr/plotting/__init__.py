"""Figures, drawn from public results only. matplotlib is imported for the first one."""

from skcr.plotting._calibration import CalibrationDisplay
from skcr.plotting._coefficients import CoefficientDisplay
from skcr.plotting._decision import DecisionCurveDisplay
from skcr.plotting._effect import EffectDisplay
from skcr.plotting._hazard import HazardDisplay
from skcr.plotting._imputation import ImputationDisplay
from skcr.plotting._incidence import CumulativeIncidenceDisplay
from skcr.plotting._landmarks import LandmarkDisplay
from skcr.plotting._net_survival import NetSurvivalDisplay
from skcr.plotting._residuals import ResidualDisplay
from skcr.plotting._states import StateDisplay
from skcr.plotting._survival import SurvivalDisplay
from skcr.plotting._treatment import TreatmentEffectDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "CumulativeIncidenceDisplay",
    "DecisionCurveDisplay",
    "EffectDisplay",
    "HazardDisplay",
    "ImputationDisplay",
    "LandmarkDisplay",
    "NetSurvivalDisplay",
    "ResidualDisplay",
    "StateDisplay",
    "SurvivalDisplay",
    "TreatmentEffectDisplay",
]
