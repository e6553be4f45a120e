"""Cause-specific hazards as a Cox start times a learned factor: all of it but the trees."""

from skcr._numerics.boosting.curves import binned_curves, on_one_clock
from skcr._numerics.boosting.drift import Exposed, fit_drift, log_drift
from skcr._numerics.boosting.levels import ManyLevels, Tally
from skcr._numerics.boosting.monotone import signed_ridge, signed_step, trend_z
from skcr._numerics.boosting.records import Records, poisson_gain
from skcr._numerics.boosting.start import Tamer, rank_edges, ranks, ridge_starts
from skcr._numerics.boosting.ties import grouped_baselines
