"""The stored form of a model: arrays, built-ins and public classes.

A pickle names each class by its module. So the private classes of a fit are stored as
dicts, under the names below, and are free to move.
"""

from dataclasses import is_dataclass
from typing import Any

from skcr._design import Coding, Design, FrozenFormula, RawColumns
from skcr._numerics.boosting import Tamer
from skcr._numerics.core import Spline
from skcr._numerics.curves import AalenJohansenFit, AtRisk
from skcr._numerics.gee import GeeFit
from skcr._numerics.hazards import Baseline, CoxFit, FineGrayFit
from skcr._numerics.registry import CrudeFit, CrudeInfluence, DelayedInfluence
from skcr._numerics.sieve import SieveFit
from skcr.estimators._shared.boosting_solver import BoostedFit, BoostedHazard
from skcr.estimators._shared.clones import CloneFit
from skcr.estimators._shared.event_free import EventFree
from skcr.estimators._shared.format_1 import upgrade_format_1
from skcr.estimators._shared.hazard_tables import Diagnostics
from skcr.estimators._shared.uncertainty import Uncertainty

# Raise this when fitted state changes, and upgrade older states in `from_stored`.
FORMAT_VERSION = 2

_CLASSES: dict[str, type] = {
    "aalen-johansen": AalenJohansenFit,
    "at risk": AtRisk,
    "baseline": Baseline,
    "boosted": BoostedFit,
    "boosted hazard": BoostedHazard,
    "clones": CloneFit,
    "coding": Coding,
    "cox": CoxFit,
    "crude": CrudeFit,
    "crude influence": CrudeInfluence,
    "delayed influence": DelayedInfluence,
    "design": Design,
    "diagnostics": Diagnostics,
    "event-free": EventFree,
    "fine-gray": FineGrayFit,
    "formula": FrozenFormula,
    "gee": GeeFit,
    "raw columns": RawColumns,
    "sieve": SieveFit,
    "spline": Spline,
    "tamer": Tamer,
    "uncertainty": Uncertainty,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def _pack(value: object) -> object:
    if type(value) in _NAMES:
        return {k: _pack(v) for k, v in vars(value).items()} | {"_class": _NAMES[type(value)]}
    if is_dataclass(value) and type(value).__module__.startswith("skcr."):
        raise TypeError(f"{type(value).__name__} must be listed in {__name__}.")
    return [_pack(item) for item in value] if type(value) is list else value


def _unpack(value: object) -> object:
    if type(value) is dict and "_class" in value:
        fields = {k: _unpack(v) for k, v in value.items() if k != "_class"}
        return _CLASSES[value["_class"]](**fields)
    return [_unpack(item) for item in value] if type(value) is list else value


def to_stored(state: dict[str, object]) -> dict[str, object]:
    """Give the stored form of an estimator's attributes."""
    packed = {k: _pack(v) if k.startswith("_") else v for k, v in state.items()}
    return packed | {"_skcr_format": FORMAT_VERSION}


def from_stored(stored: dict[str, Any]) -> dict[str, object]:
    """Give the attributes back, from any format up to the present one."""
    state = dict(stored)
    if (version := state.pop("_skcr_format")) > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format {version} by a later skcr, and this "
            f"one reads up to format {FORMAT_VERSION}. Upgrade skcr."
        )
    if version == 1:
        return upgrade_format_1(state)
    return {k: _unpack(v) if k.startswith("_") else v for k, v in state.items()}
