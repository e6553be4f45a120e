"""The state of an estimator as it is written: without what follows the number of subjects."""

from dataclasses import replace
from typing import Any

import numpy as np

from skcr._numerics.core import round_times
from skcr._numerics.hazards import CoxFit, FineGrayFit
from skcr._storage.left_out import LeftOut
from skcr._storage.thin_curves import joined_counts, thin_group
from skcr._storage.thin_hazards import thin_hazards

State = dict[str, Any]
_MOST_CLUSTERS = 100


def _regression(state: State) -> State:
    design, fit, uncertainty = state["_design"], state["_fit"], state["_uncertainty"]
    if uncertainty.jackknife and len(uncertainty.replicates) > _MOST_CLUSTERS:
        raise ValueError(
            f"The jackknife keeps a fit for each of {len(uncertainty.replicates):,} clusters, "
            f"which tells of each of them. With over {_MOST_CLUSTERS} it is not needed: refit with "
            "the default `variance`."
        )
    if design.covariance is not None:
        # With a rare level, it gives the other covariates of those who have it.
        design = replace(design, covariance=LeftOut("the covariance of the terms"))
    if isinstance(fit, CoxFit | FineGrayFit):
        again = any(isinstance(own, LeftOut) for own in state.values())
        scale = 0 * fit.center if design.scale is None else design.scale
        fit, uncertainty = thin_hazards(
            fit, uncertainty, scale, np.array([state["horizon_"]]), again
        )
    elif not uncertainty.jackknife and (fit.has_limits or uncertainty.curves is not None):
        # The limits come from a covariance, which has all that the replicates tell.
        uncertainty = replace(uncertainty, replicates=[], drawn=[])
    return {"_design": design, "_fit": fit, "_uncertainty": uncertainty}


def _curves(state: State) -> State:
    groups, tallies = state["_groups"], state.get("_tallies")
    end = max(own.times[-1] for own in groups) + state["_grace"]
    # Those of the default table, and of `predict`.
    marks = np.append(round_times(state["origin_"], end), state["horizon_"])
    thinned, times = [thin_group(own, marks) for own in groups], state["times_"]
    if tallies is not None:
        tallies = [
            None if own is None else joined_counts(own, old.times, new.times)
            for own, old, new in zip(tallies, groups, thinned)
        ]
    if "_marks" not in state:
        times = np.intersect1d(times, np.concatenate([own.times for own in thinned]))
    return {"_groups": thinned, "_tallies": tallies, "times_": times}


def slimmed(state: State) -> State:
    """Thin an estimator's own fit. Those of estimators within it get their turn."""
    if "_design" in state and "_uncertainty" in state:
        return state | _regression(state)
    if "_groups" in state and not state.get("_thinned"):
        return state | _curves(state)
    return state
