"""Competing-risks analysis as scikit-learn estimators."""

__version__ = "0.1.0"

from skcr import _moved, datasets, exceptions, feature_selection, metrics, model_selection, plotting
from skcr._pipelines import predict_cumulative_incidence
from skcr.effects import TreatmentEffect, treatment_effect
from skcr.estimators import (
    AalenJohansenCIF,
    CauseSpecificCoxRegressor,
    FineGrayCV,
    FineGrayRegressor,
    HazardBoostingRegressor,
    PseudoObsRegressor,
    RelativeSurvivalCIF,
    SieveCIFRegressor,
)
from skcr.inference import BootstrapResult, bootstrap, gray_test, net_survival, pseudo_observations
from skcr.outcomes import LifeTable, make_interval_y, make_relative_y, make_y, visits_to_intervals
from skcr.tables import RegressionTable, check_assumptions, regression_table

__all__ = [
    "AalenJohansenCIF",
    "BootstrapResult",
    "CauseSpecificCoxRegressor",
    "FineGrayCV",
    "FineGrayRegressor",
    "HazardBoostingRegressor",
    "LifeTable",
    "PseudoObsRegressor",
    "RegressionTable",
    "RelativeSurvivalCIF",
    "SieveCIFRegressor",
    "TreatmentEffect",
    "bootstrap",
    "check_assumptions",
    "datasets",
    "exceptions",
    "feature_selection",
    "gray_test",
    "make_interval_y",
    "make_relative_y",
    "make_y",
    "metrics",
    "model_selection",
    "net_survival",
    "plotting",
    "predict_cumulative_incidence",
    "pseudo_observations",
    "regression_table",
    "treatment_effect",
    "visits_to_intervals",
]
