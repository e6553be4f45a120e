"""Estimating equations on pseudo-values. `solve_gee` leads to a `GeeFit`, which predicts."""

from skcr._numerics.gee.fits import GeeFit, as_curves
from skcr._numerics.gee.links import LINKS
from skcr._numerics.gee.problem import GeeSolution, solve_gee
