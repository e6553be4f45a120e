"""Relative survival: population hazards, crude probabilities and their pseudo-values."""

from skcr._numerics.registry.crude import CrudeFit
from skcr._numerics.registry.delayed import DelayedInfluence
from skcr._numerics.registry.influence import CrudeInfluence
from skcr._numerics.registry.net import NetSurvival, net_score
from skcr._numerics.registry.population import Cohort, MissingRate
from skcr._numerics.registry.pseudo_values import relative_pseudo_values
from skcr._numerics.registry.standardised import StandardisedCrude
