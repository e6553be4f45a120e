"""Cross-validation and the bootstrap, for judging models of competing risks.

`__all__` is public. The other names are for the rest of skcr.
"""

from skcr.model_selection._landmarks import cross_val_predict_landmarks
from skcr.model_selection._optimism import bootstrap_validate
from skcr.model_selection._predict import cross_val_predict_incidence
from skcr.model_selection._split import StratifiedCauseGroupKFold, StratifiedCauseKFold, make_splits

__all__ = [
    "StratifiedCauseGroupKFold",
    "StratifiedCauseKFold",
    "bootstrap_validate",
    "cross_val_predict_incidence",
    "cross_val_predict_landmarks",
]
