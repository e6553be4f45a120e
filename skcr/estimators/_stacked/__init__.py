"""The parts of `LandmarkRegressor`: what it fits to the stacked rows, and how well that fits."""

from skcr.estimators._stacked.misfit import find_misfit
from skcr.estimators._stacked.predictions import LandmarkPredictions, plain_frame
from skcr.estimators._stacked.terms import inner_template, name_columns, with_landmark_terms
from skcr.estimators._stacked.units import fit_arguments
