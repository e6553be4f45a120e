"""Upgrade models saved in format 1, whose fits were dicts of arrays."""

from typing import Any

import numpy as np

from skcr._design import Design
from skcr._numerics.core import Fit, Spline
from skcr._numerics.curves import AalenJohansenFit, AtRisk
from skcr._numerics.gee import GeeFit
from skcr._numerics.hazards import Baseline, CoxFit, FineGrayFit
from skcr._numerics.registry import CrudeFit
from skcr._numerics.sieve import SieveFit
from skcr._solvers import CloneFit, Diagnostics, Uncertainty

State = dict[str, Any]

_DROPPED = (
    "_state _estimable _runaway _replicates _covariance _columns _n_fixed _strata_column "
    "_weighted_strata _strata_within_clusters _event_times _functions _residuals _trend _times "
    "_origin"
)


def _group(old: State) -> AalenJohansenFit | CrudeFit:
    # A saved model answers as it did. A vast effective size leaves out the bound at a risk of 0.
    times, weight = old["at_risk"]
    at_risk = AtRisk(times, weight, None, np.full(len(times), 1e300))
    shared = old["times"], old["survival"], at_risk
    if "knots" in old:
        return CrudeFit(*shared, old["noise"], old["knots"], old["curve"], old["area"])
    names = ("incidence", "variance", "counts", "moments")
    arrays: State = {name: np.array(old[name]) for name in names if name in old}
    return AalenJohansenFit(*shared, **arrays)


def _fit(old: State, model: State) -> Fit:
    area = model.get("measure") == "time_lost"
    if "estimators" in old:
        return CloneFit(old["estimators"], model["times_"], area)
    both = old["coef"], old["center"]
    if "level" in old:
        link, covariance = model["link"], old.get("covariance")
        return GeeFit(old["level"], *both, link, model["times_"], area, covariance)
    if "gamma" in old:
        spline = Spline(old["knots"], old["anchored"], old["instant"])
        return SieveFit(*both, old["gamma"], model["links_"], spline)
    baseline = Baseline(old["strata"], old["times"], np.atleast_2d(old["log_hazard"]))
    if "_functions" not in model:
        return CoxFit(*both, baseline)
    functions, times = model["_functions"], model["times_"]
    functions = np.empty((len(times), 0)) if functions is None else functions
    return FineGrayFit(*both, baseline, functions[np.searchsorted(times, old["times"])])


def upgrade_format_1(old: State) -> dict[str, object]:
    """Give an estimator's attributes as they are now."""
    new = {name: value for name, value in old.items() if name not in _DROPPED.split()}
    if "life_table" in old and "by" in old and "times_" in old:
        new["variance"] = "relsurv"
    if "times_" not in old:
        return new
    if "_groups" in old:
        return new | {"_groups": list(map(_group, old["_groups"])), "origin_": old["_origin"]}
    new["_fit"] = fit = _fit(old["_state"], old)
    new["_uncertainty"] = Uncertainty(
        old["_covariance"],
        [_fit(own, old) for own in old["_replicates"]],
        [own["drawn"] for own in old["_replicates"] if "drawn" in own],
        old.get("_strata_within_clusters", False),
    )
    if "coef_" in old:
        names = old["term_names_"].tolist()
        columns = old.get("_columns", list(range(len(names))))
        strata = old.get("_strata_column"), old.get("strata_"), old.get("_weighted_strata")
        new["_design"] = Design(names, columns, old.get("_n_fixed", len(names)), *strata)
        new["estimable_"] = old["_estimable"] & ~old["_runaway"]
    if isinstance(fit, FineGrayFit):
        new["_diagnostics"] = Diagnostics(old["_residuals"], *old["_trend"] or ())
    return new
