"""Estimates without a model: risk tables, Aalen-Johansen, Gray, the jackknife, ranking."""

from skcr._numerics.curves.at_risk import AtRisk, ThinStart, thin_start
from skcr._numerics.curves.bands import FEW_AT_RISK, band_risks
from skcr._numerics.curves.fits import AalenJohansenFit
from skcr._numerics.curves.gaps import after_gaps
from skcr._numerics.curves.gray import gray_score, pooled_positions
from skcr._numerics.curves.influence import incidence_influence, weight_influence
from skcr._numerics.curves.jackknife import Jackknife, pseudo_values
from skcr._numerics.curves.kaplan_meier import crossing, greenwood, median_time, weighted_greenwood
from skcr._numerics.curves.logrank import Counts, group_counts, logrank_score
from skcr._numerics.curves.ranking import (
    growing_weight_below,
    placements,
    stepwise_concordance,
    weight_below,
    weighted_auc,
)
from skcr._numerics.curves.risk_table import RiskTable
from skcr._numerics.curves.source import source_weights
