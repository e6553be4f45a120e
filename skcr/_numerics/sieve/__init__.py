"""The sieve model for intervals. `solve_sieve` gives a `SieveFit`, which predicts."""

from skcr._numerics.sieve.fits import SieveCurves, SieveFit
from skcr._numerics.sieve.likelihood import Intervals
from skcr._numerics.sieve.problem import SieveSolution, solve_sieve
