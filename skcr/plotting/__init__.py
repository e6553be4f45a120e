"""Figures. matplotlib is imported when the first one is drawn."""

from skcr.plotting._calibration import CalibrationDisplay
from skcr.plotting._coefficients import CoefficientDisplay
from skcr.plotting._incidence import CumulativeIncidenceDisplay
from skcr.plotting._residuals import ResidualDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "CumulativeIncidenceDisplay",
    "ResidualDisplay",
]
