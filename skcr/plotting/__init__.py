"""Figures, drawn from public results only. matplotlib is imported for the first one."""

from skcr.plotting._calibration import CalibrationDisplay
from skcr.plotting._coefficients import CoefficientDisplay
from skcr.plotting._decision import DecisionCurveDisplay
from skcr.plotting._effect import EffectDisplay
from skcr.plotting._incidence import CumulativeIncidenceDisplay
from skcr.plotting._residuals import ResidualDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "CumulativeIncidenceDisplay",
    "DecisionCurveDisplay",
    "EffectDisplay",
    "ResidualDisplay",
]
