"""Hazards whose logs are natural splines in log time."""

from skcr._numerics.rates.clock import Clock, log_time, place_knots
from skcr._numerics.rates.curves import Cells, Question
from skcr._numerics.rates.fits import Part, RateFit, RateVariance
from skcr._numerics.rates.integrals import Cumulative, Grid, Rate
from skcr._numerics.rates.likelihood import Histories
from skcr._numerics.rates.limits import answer_limits, conditional_answers
from skcr._numerics.rates.objective import Likelihood, RatePoint, Sums
from skcr._numerics.rates.problem import RateSolution, ascend, free_terms, solve_rates
from skcr._numerics.rates.reviews import Review, review_rates
