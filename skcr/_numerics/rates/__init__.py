"""Hazards whose logs are natural splines in log time."""

from skcr._numerics.rates.clock import Clock, place_knots
from skcr._numerics.rates.curves import Question
from skcr._numerics.rates.fits import RateFit, RateVariance
from skcr._numerics.rates.likelihood import Histories
from skcr._numerics.rates.limits import answer_limits
from skcr._numerics.rates.problem import RateSolution, solve_rates
from skcr._numerics.rates.reviews import Review, review_rates
