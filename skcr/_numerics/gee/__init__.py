"""Estimating equations on pseudo-values. `solve_gee` leads to a `GeeFit`, which predicts."""

from skcr._numerics.gee.fits import GeeFit, as_curves
from skcr._numerics.gee.links import LINKS
from skcr._numerics.gee.misfit import shared_slope_misfit
from skcr._numerics.gee.problem import GeeSolution, gee_covariance, solve_gee
from skcr._numerics.gee.recalibration import cloglog, recalibrate
from skcr._numerics.gee.updating import (
    LEAST_HAZARD,
    Knot,
    Recalibration,
    hazard_since,
    solve_update,
)
