"""Judge predicted risks against censored outcomes.

`__all__` is public. The other names are for the rest of skcr.
"""

from skcr.metrics._brier import brier_score, integrated_brier_score
from skcr.metrics._calibration import calibration_curve
from skcr.metrics._ranking import concordance_index, time_dependent_auc
from skcr.metrics._risk_model import RiskModel
from skcr.metrics._scorer import IncidenceScorer, incidence_scorer, score_model

__all__ = [
    "brier_score",
    "calibration_curve",
    "concordance_index",
    "incidence_scorer",
    "integrated_brier_score",
    "time_dependent_auc",
]
