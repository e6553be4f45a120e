"""From the plain values of JSON to an estimator, by a fixed list of types."""

import datetime
from collections.abc import Callable, Mapping
from inspect import signature
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skcr._numerics.core import STORED_CLASSES
from skcr._storage.left_out import LeftOut
from skcr._storage.models import MODELS
from skcr._storage.parts import PARTS, TEXT
from skcr._storage.specs import Fault, Layout, Maybe, Spec, array, each, inside, of_type, require
from skcr.outcomes import LifeTable

_DEEPEST, _LONGEST_AXIS = 40, 10**7
_NOT_FINITE = {"Infinity": np.inf, "-Infinity": -np.inf, "NaN": np.nan}
_FROM_TEXT: dict[str, Callable[[str], Any]] = {
    "integer": int,
    "float": _NOT_FINITE.__getitem__,
    "timestamp": lambda text: pd.Timestamp(datetime.datetime.fromisoformat(text)),
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
}
_FROM_ITEMS: dict[str, Callable[[list], Any]] = {
    "tuple": tuple,
    "dict": dict,
    "interval": lambda items: pd.Interval(*items),
}
_LIFE_TABLE = Layout(
    {
        "ages": array("ages", "sorted"),
        "years": array("years", "sorted"),
        "keys": each(TEXT, "keys"),
        "populations": each(each(TEXT, "keys"), "populations"),
        "rates": array("populations ages years", "not negative"),
    }
)
# The other arguments matter only to `fit`, which checks them.
_ARGUMENTS: dict[str, Spec] = {
    "life_table": Maybe(of_type(LifeTable)),
    "formula": Maybe(TEXT),
    "alpha": of_type(int, float),
}


def take(node: Any, **types: type) -> list:
    """Give the values of an object, which must have just these keys beside its type."""
    require(isinstance(node, dict), "must be an object")
    require(node.keys() - {"type"} == types.keys(), f"must have the keys {', '.join(types)}")
    for key, kind in types.items():
        require(type(node[key]) is kind, f"needs the type {kind.__name__} for its {key!r}")
    return [node[key] for key in types]


def _numbers(values: list, kind: str) -> np.ndarray:
    """Read numbers strictly: NumPy would take text, None or true for one, and cut 1.5 to 1."""
    allowed: dict[str, set] = {"float": {float, int}, "integer": {int}, "boolean": {bool}}
    if kind == "float":
        values = [_NOT_FINITE.get(own, own) if type(own) is str else own for own in values]
    require(set(map(type, values)) <= allowed[kind], f"must hold only {kind}s")
    return np.array(values, {"float": float, "integer": np.int64, "boolean": bool}[kind])


class Reader:
    """Reads estimators of some `classes`, by name, which may refer to the file's `life_tables`."""

    def __init__(self, classes: Mapping[str, type], life_tables: list) -> None:
        self.classes = classes
        self.life_tables: list[LifeTable] = []
        with inside("life_tables"):
            for node in life_tables:
                _LIFE_TABLE.check_names(fields := self._fields(node, 0))
                _LIFE_TABLE.check(table := LifeTable(**fields), {})
                self.life_tables.append(table)

    def __call__(self, node: Any, depth: int = 0) -> Any:
        """Read any value."""
        require(depth < _DEEPEST, "is nested too deeply")
        if isinstance(node, list):
            return [self(own, depth + 1) for own in node]
        if not isinstance(node, dict):
            return node
        require(isinstance(kind := node.get("type"), str), "has no type")
        try:
            return self._typed(str(kind), node, depth + 1)
        except Fault:
            raise
        except (LookupError, OverflowError, TypeError, ValueError):
            raise Fault(f"is no valid {kind}") from None

    def _fields(self, node: Any, depth: int) -> dict[str, Any]:
        require(isinstance(node, dict), "must be an object")
        fields = {}
        for name in (own for own in node if own != "type"):
            with inside(name):
                fields[name] = self(node[name], depth)
        return fields

    def _typed(self, kind: str, node: dict, depth: int) -> Any:
        if kind in PARTS:
            PARTS[kind].check_names(fields := self._fields(node, depth))
            return STORED_CLASSES[kind](**fields)
        if kind in _FROM_TEXT:
            return _FROM_TEXT[kind](*take(node, text=str))
        if kind in _FROM_ITEMS:
            return _FROM_ITEMS[kind](self(take(node, items=list)[0], depth))
        match kind:
            case "array":
                of, shape, values = take(node, of=str, shape=list, values=list)
                return self._array(of, shape, values, depth)
            case "symmetric":
                size, values = take(node, size=int, values=list)
                require(len(values) == size * (size + 1) // 2, "has the wrong number of values")
                matrix, upper = np.empty((size, size)), np.triu_indices(size)
                matrix[upper] = matrix.T[upper] = _numbers(values, "float")
                return matrix
            case "series":
                index, items = self(take(node, index=list, items=list), depth)
                return pd.Series(items, index)
            case "life table":
                return dict(enumerate(self.life_tables))[take(node, position=int)[0]]
            case "frozen":
                from sklearn.frozen import FrozenEstimator

                return FrozenEstimator(self._estimator(take(node, estimator=dict)[0], depth))
            case "estimator":
                return self._estimator(node, depth)
        raise Fault(f"has the unknown type {kind[:40]!r}; a later skcr may know it")

    def _array(self, kind: str, shape: list, values: list, depth: int) -> np.ndarray:
        sound = len(shape) <= 4 and all(type(n) is int and 0 <= n <= _LONGEST_AXIS for n in shape)
        require(
            sound and prod(shape) == len(values), "has the wrong number of values for its shape"
        )
        if kind == "label":
            hash(items := tuple(self(values, depth)))
            return np.fromiter(items, object, len(items)).reshape(shape)
        return _numbers(self(values, depth) if kind == "integer" else values, kind).reshape(shape)

    def _estimator(self, node: dict, depth: int) -> Any:
        keys: dict[str, type] = {"class": str, "arguments": dict}
        name, *_ = take(node, **keys | ({"state": dict} if "state" in node else {}))
        require(name in self.classes, f"is a {name[:40]!r}, which is not on the list of classes")
        with inside("arguments"):
            arguments = self._fields(node["arguments"], depth)
            for key, value in arguments.items():
                with inside(key):
                    require(key in signature(self.classes[name]).parameters, "is unknown")
                    if key in _ARGUMENTS:
                        _ARGUMENTS[key](value, {})
        model = self.classes[name](**arguments)
        if "state" in node:
            with inside("state"):
                layout, state = MODELS[name], self._fields(node["state"], depth)
                layout.check_names(state)
                vars(model).update(state)
                layout.check(model, {})
                vars(model).update({key: own(model) for key, own in layout.derived.items()})
                vars(model).update({key: LeftOut(own) for key, own in layout.left_out.items()})
        return model
