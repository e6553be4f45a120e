"""The kinds of warning, so that one can be silenced or made an error.

``warnings.simplefilter("error", SkcrWarning)`` covers all of them but `ConvergenceWarning`, which
is scikit-learn's.
"""

from sklearn.exceptions import ConvergenceWarning

__all__ = [
    "CensoringWarning",
    "ConvergenceWarning",
    "DataWarning",
    "FollowUpWarning",
    "InferenceWarning",
    "ModelWarning",
    "SkcrWarning",
    "SmallSampleWarning",
]


class SkcrWarning(UserWarning):
    """The base of skcr's own warnings."""


class DataWarning(SkcrWarning):
    """The input looks like a slip."""


class FollowUpWarning(SkcrWarning):
    """Too few subjects, or none, are followed at the time in question."""


class CensoringWarning(SkcrWarning):
    """The end of follow-up, or the visits, are not as the method assumes."""


class SmallSampleWarning(SkcrWarning):
    """There are too few events, subjects or clusters for the result or its limits."""


class ModelWarning(SkcrWarning):
    """The model fits badly, or cannot answer the question."""


class InferenceWarning(SkcrWarning):
    """Limits, p-values or a choice of model ignore a selection, a penalty or an imputation."""
