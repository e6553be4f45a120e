"""From settings and a sample to a fit, with one file a family; and the variance of any fit."""

from skcr._solvers.boosting import BoostingSolver
from skcr._solvers.clones import NO_COEFFICIENTS, CloneFit
from skcr._solvers.event_free import EventFree
from skcr._solvers.hazard_tables import (
    Diagnostics,
    baseline_series,
    cox_diagnostics,
    event_index,
    proportionality_by_cause,
)
from skcr._solvers.hazards import CoxSolver, FineGraySolver, Optimizer, curve_variance
from skcr._solvers.held_out import HeldOut
from skcr._solvers.intervals import IntervalSolver, ever_at_risk
from skcr._solvers.pseudo import CloneSolver, GeeSolver, PseudoValues, choose_times, quiet_start
from skcr._solvers.pseudo_censoring import review_pseudo_censoring
from skcr._solvers.rates import RateSolver
from skcr._solvers.recalibration import fit_recalibration
from skcr._solvers.sieve import SieveSolver, read_links, refuse_absent_causes
from skcr._solvers.solver import Solver
from skcr._solvers.states import StateSolver, read_courses
from skcr._solvers.uncertainty import Uncertainty, mask_covariance, refit
