"""The stored form of a model: arrays, built-ins and public classes.

A pickle names each class by its module. So the private classes of a fit are stored as
dicts, under their names `stored_as`, and are free to move.
"""

from dataclasses import is_dataclass
from typing import Any

from skcr._numerics.core import STORED_CLASSES, Stored
from skcr._storage.format_1 import upgrade_format_1
from skcr._storage.left_out import LeftOut

# Raise this when fitted state changes, and upgrade older states in `from_stored`.
FORMAT_VERSION = 2


def _pack(value: object) -> object:
    if isinstance(value, Stored) and value.stored_as is not None:
        return {k: _pack(v) for k, v in vars(value).items()} | {"_class": value.stored_as}
    if is_dataclass(value) and type(value).__module__.startswith("skcr."):
        raise TypeError(f"{type(value).__name__} must subclass Stored or Fit, with `stored_as=`.")
    return [_pack(item) for item in value] if type(value) is list else value


def _unpack(value: object) -> object:
    if type(value) is dict and "_class" in value:
        fields = {k: _unpack(v) for k, v in value.items() if k != "_class"}
        return STORED_CLASSES[value["_class"]](**fields)
    return [_unpack(item) for item in value] if type(value) is list else value


def _is_left_out(value: object) -> bool:
    return type(value) is dict and value.get("_class") == LeftOut.stored_as


def to_stored(state: dict[str, object]) -> dict[str, object]:
    """Give the stored form of an estimator's attributes."""
    packed = {
        k: _pack(v) if k.startswith("_") or isinstance(v, LeftOut) else v for k, v in state.items()
    }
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
    return {k: _unpack(v) if k.startswith("_") or _is_left_out(v) else v for k, v in state.items()}
