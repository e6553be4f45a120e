"""Cox and Fine-Gray models, which differ only in their risk sets.

`RiskSets` go into a `HazardProblem`. Its `HazardSolution` gives variances, and becomes a
`FineGrayFit` or part of a `CoxFit`, which predict.
"""

from skcr._numerics.hazards.baseline import Baseline
from skcr._numerics.hazards.censoring import ObservationCurve
from skcr._numerics.hazards.censoring_model import CensoringModel
from skcr._numerics.hazards.curve_variance import CurveVariance
from skcr._numerics.hazards.fits import CoxFit, FineGrayFit
from skcr._numerics.hazards.follow_up import Observation, rank_bands
from skcr._numerics.hazards.partial_likelihood import Evaluation, PartialLikelihood
from skcr._numerics.hazards.problem import HazardProblem, HazardSolution, joint_sandwich
from skcr._numerics.hazards.residuals import residual_squares
from skcr._numerics.hazards.risk_sets import RiskSets
from skcr._numerics.hazards.screening import clear_z, residual_z, score_z
from skcr._numerics.hazards.shifts import baseline_shift, coefficient_shift, curve_shift, shrinkage
from skcr._numerics.hazards.standardized import standardized_influence, subdistribution_influence
