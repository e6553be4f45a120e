"""The effect of a treatment on risk: crude, standardised, weighted or doubly robust."""

from skcr.effects._result import TreatmentEffect
from skcr.effects._treatment_effect import treatment_effect

__all__ = ["TreatmentEffect", "treatment_effect"]
