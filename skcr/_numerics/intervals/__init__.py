"""Cumulative incidence from intervals, without a model of the covariates."""

from skcr._numerics.intervals.fits import IntervalFit, Masses, equal_heights, quadratic
from skcr._numerics.intervals.likelihood import Visits
from skcr._numerics.intervals.npmle import fit_npmle
from skcr._numerics.intervals.smooth import Smooth, fit_smooth
from skcr._numerics.intervals.spacing import spacing_groups, spacing_z
