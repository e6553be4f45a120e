"""What the estimators are made of.

`IncidenceEstimator` is the base of all, and `Regressor` and `Nonparametric` each add one
layer to it. The rest is composed: a `Sample` goes into a solver, which gives a fit.
"""

from skcr.estimators._shared.base import IncidenceEstimator
from skcr.estimators._shared.boosting_solver import BoostingSolver
from skcr.estimators._shared.clones import CloneFit
from skcr.estimators._shared.hazard_reviews import review_sandwich, review_ties
from skcr.estimators._shared.hazard_solver import CoxSolver, FineGraySolver, Optimizer
from skcr.estimators._shared.hazard_tables import (
    Diagnostics,
    baseline_series,
    cox_diagnostics,
    event_index,
)
from skcr.estimators._shared.nonparametric import Nonparametric
from skcr.estimators._shared.pseudo_solver import (
    CloneSolver,
    GeeSolver,
    PseudoValues,
    choose_times,
    quiet_start,
    review_slopes,
)
from skcr.estimators._shared.regressor import Regressor
from skcr.estimators._shared.sample import Sample
from skcr.estimators._shared.sieve_reviews import review_sieve, review_total
from skcr.estimators._shared.sieve_solver import SieveSolver, check_causes, read_links
from skcr.estimators._shared.uncertainty import review_clusters
