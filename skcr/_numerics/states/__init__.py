"""Smooth hazards between the states well, ill and dead."""

from skcr._numerics.states.fits import StateFit, StateQuestion
from skcr._numerics.states.paths import Courses, Onset
from skcr._numerics.states.problem import StateSolution, log_likelihoods, solve_states
