"""Competing-risks analysis as scikit-learn estimators."""

__version__ = "0.1.0"

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from skcr import _moved, datasets, exceptions, metrics, model_selection, plotting
from skcr._pipelines import predict_conditional_incidence, predict_cumulative_incidence
from skcr.effects import TreatmentEffect, treatment_effect
from skcr.estimators import (
    AalenJohansenCIF,
    CauseSpecificCoxRegressor,
    FineGrayCV,
    FineGrayRegressor,
    HazardBoostingRegressor,
    IllnessDeathRegressor,
    IntervalCIF,
    LandmarkRegressor,
    MultipleImputationRegressor,
    PseudoObsRegressor,
    RecalibratedRegressor,
    RelativeSurvivalCIF,
    SieveCIFRegressor,
    SplineHazardRegressor,
    from_json,
    to_json,
)
from skcr.inference import (
    BootstrapResult,
    bootstrap,
    gray_test,
    logrank_test,
    net_survival,
    net_survival_test,
    pseudo_observations,
)
from skcr.outcomes import (
    LifeTable,
    events_to_y,
    landmark_data,
    make_illness_death_y,
    make_interval_y,
    make_relative_y,
    make_y,
    split_follow_up,
    visits_to_illness_death,
    visits_to_intervals,
)
from skcr.tables import (
    EstimateTable,
    JournalTable,
    RegressionTable,
    RiskEquation,
    baseline_table,
    check_assumptions,
    incidence_table,
    regression_table,
    risk_equation,
    subgroup_table,
    survival_table,
    write_docx,
)

__all__ = [
    "AalenJohansenCIF",
    "BootstrapResult",
    "CauseSpecificCoxRegressor",
    "EstimateTable",
    "FineGrayCV",
    "FineGrayRegressor",
    "HazardBoostingRegressor",
    "IllnessDeathRegressor",
    "IntervalCIF",
    "JournalTable",
    "LandmarkRegressor",
    "LifeTable",
    "MultipleImputationRegressor",
    "PseudoObsRegressor",
    "RecalibratedRegressor",
    "RegressionTable",
    "RelativeSurvivalCIF",
    "RiskEquation",
    "SieveCIFRegressor",
    "SplineHazardRegressor",
    "TreatmentEffect",
    "baseline_table",
    "bootstrap",
    "check_assumptions",
    "datasets",
    "events_to_y",
    "exceptions",
    "feature_selection",
    "from_json",
    "gray_test",
    "incidence_table",
    "landmark_data",
    "logrank_test",
    "make_illness_death_y",
    "make_interval_y",
    "make_relative_y",
    "make_y",
    "metrics",
    "model_selection",
    "net_survival",
    "net_survival_test",
    "plotting",
    "predict_conditional_incidence",
    "predict_cumulative_incidence",
    "pseudo_observations",
    "regression_table",
    "risk_equation",
    "split_follow_up",
    "subgroup_table",
    "survival_table",
    "to_json",
    "treatment_effect",
    "visits_to_illness_death",
    "visits_to_intervals",
    "write_docx",
]


def __getattr__(name: str) -> _ModuleType:
    # It brings in the linear models and much else of scikit-learn, which most programs never use.
    if name == "feature_selection":
        return _import_module("skcr.feature_selection")
    raise AttributeError(f"module 'skcr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
