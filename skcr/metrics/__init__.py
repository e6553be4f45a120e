"""Judge predicted risks against censored outcomes.

`__all__` is public. The other names are for the rest of skcr.
"""

from skcr.metrics._at_landmarks import landmark_risks, stack_for
from skcr.metrics._benefit import net_benefit
from skcr.metrics._brier import brier_score, integrated_brier_score, ipa_score
from skcr.metrics._calibration import calibration_curve
from skcr.metrics._censoring import censoring_columns
from skcr.metrics._evaluate import EvaluationResult, evaluate
from skcr.metrics._landmarks import LandmarkEvaluation, evaluate_landmarks
from skcr.metrics._ranking import concordance_index, time_dependent_auc
from skcr.metrics._reading import read_truth
from skcr.metrics._risk_model import RiskModel
from skcr.metrics._scorecard import METRIC_NAMES, METRIC_SCALES
from skcr.metrics._scorer import incidence_scorer, score_model
from skcr.metrics._slope import calibration_slope
from skcr.metrics._smooth import calibration_error, smooth_calibration_curve
from skcr.metrics._snapshot import Snapshot
from skcr.metrics._truth import Truth

__all__ = [
    "EvaluationResult",
    "LandmarkEvaluation",
    "brier_score",
    "calibration_curve",
    "calibration_error",
    "calibration_slope",
    "concordance_index",
    "evaluate",
    "evaluate_landmarks",
    "incidence_scorer",
    "integrated_brier_score",
    "ipa_score",
    "net_benefit",
    "smooth_calibration_curve",
    "time_dependent_auc",
]
