"""Bundled data, and simulations whose truth is known."""

from skcr.datasets._loaders import (
    load_bmt,
    load_cav,
    load_colon,
    load_mgus2,
    load_pbc_pieces,
    load_pbc_visits,
    load_rotterdam,
    load_us_life_table,
)
from skcr.datasets._simulators import TrueCurves, make_competing_risks, make_interval_censored

__all__ = [
    "TrueCurves",
    "load_bmt",
    "load_cav",
    "load_colon",
    "load_mgus2",
    "load_pbc_pieces",
    "load_pbc_visits",
    "load_rotterdam",
    "load_us_life_table",
    "make_competing_risks",
    "make_interval_censored",
]
