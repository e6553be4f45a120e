"""Rows, outcome, weights and units together, as solvers and checks take them."""

from skcr._sample.building import distinct_pieces, make_sample, with_censoring
from skcr._sample.levels import column_levels, term_levels
from skcr._sample.sample import Groups, Sample
from skcr._sample.span import Span
from skcr._sample.times import event_quantiles, interval_ends, only_visit, undated_start
