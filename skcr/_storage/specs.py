"""Small checks, from which the layout of a JSON file is composed.

A spec takes a value and the sizes met so far, by name. The first array to name a size sets it, and
all later ones of the same estimator must agree.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Sizes = dict[str, int]
Spec = Callable[[Any, Sizes], None]
KINDS = {"float": "f", "integer": "i", "boolean": "b", "label": "Oifb"}

_VALUES: dict[str, Callable[[Any], Any]] = {
    "anything": lambda a: True,
    "finite": lambda a: np.isfinite(a).all(),
    "positive": lambda a: (a > 0).all(),
    "not negative": lambda a: not (a < 0).any(),
    "finite and not negative": lambda a: ((a >= 0) & (a < np.inf)).all(),
    "below infinity": lambda a: (a < np.inf).all(),
    "between 0 and 1": lambda a: ((a >= -1e-9) & (a <= 1 + 1e-9)).all(),
    "sorted": lambda a: a.size and np.isfinite(a).all() and (np.diff(a) >= 0).all(),
    "distinct": lambda a: len(set(a.tolist())) == len(a),
}


class Fault(ValueError):
    """What is wrong with a value, and the `path` of names that leads to it."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.path: list[str] = []


@contextmanager
def inside(name: object) -> Iterator[None]:
    """Add a name to the path of any fault."""
    try:
        yield
    except Fault as fault:
        fault.path.insert(0, str(name)[:40])
        raise


def require(holds: Any, text: str) -> None:
    """Raise a fault unless something holds."""
    if not holds:
        raise Fault(text)


def _bind(name: str, size: int, sizes: Sizes) -> None:
    wanted = int(name) if name.isdigit() else size if name == "*" else sizes.setdefault(name, size)
    require(size == wanted, f"has a length of {size}, where the rest of the model needs {wanted}")


def array(shape: str, values: str = "finite", kind: str = "float") -> Spec:
    """An array whose `shape` is names or numbers; * is any size, and | parts two shapes."""

    def check(value: Any, sizes: Sizes) -> None:
        fits = isinstance(value, np.ndarray) and value.dtype.kind in KINDS[kind]
        require(fits, f"must be an array of {kind}s")
        ways = [own.split() for own in shape.split("|") if len(own.split()) == value.ndim]
        require(ways, f"must have the shape ({shape})")
        for name, size in zip(ways[0], value.shape):
            _bind(name, size, sizes)
        require(_VALUES[values](value), f"must be {values}")

    return check


def labels(size: str) -> Spec:
    """An array of different labels."""
    return array(size, "distinct", "label")


def flags(shape: str) -> Spec:
    """An array of booleans."""
    return array(shape, "anything", "boolean")


def number(values: str = "finite") -> Spec:
    """One number, whole or not."""

    def check(value: Any, sizes: Sizes) -> None:
        require(type(value) in (int, float), "must be a number")
        require(_VALUES[values](np.float64(value)), f"must be {values}")

    return check


def whole(sets: str | None = None, below: str | None = None) -> Spec:
    """A count, which `sets` a size; or a position `below` one."""

    def check(value: Any, sizes: Sizes) -> None:
        require(type(value) is int and value >= 0, "must be a whole number")
        if sets is not None:
            require(value <= 10**7, "is too large")
            _bind(sets, value, sizes)
        if below is not None:
            require(value < sizes.get(below, 0), f"must be below {sizes.get(below, 0)}")

    return check


def of_type(*types: type) -> Spec:
    """A plain value."""
    names = " or ".join(own.__name__ for own in types)
    return lambda value, sizes: require(isinstance(value, types), f"must be a {names}")


def one_of(*options: str) -> Spec:
    """One of some texts."""
    return lambda value, sizes: require(
        isinstance(value, str) and value in options, f"must be one of {options}"
    )


def label(value: Any, sizes: Sizes) -> None:
    """A cause, a level or a group."""
    require(type(value).__hash__ is not None and value is not None, "must be a label")


def each(spec: Spec, size: str = "*", own: str = "") -> Spec:
    """A list or a tuple. Each item sets the sizes that are its `own` afresh."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, list | tuple), "must be a list")
        _bind(size, len(value), sizes)
        for k, item in enumerate(value):
            with inside(k):
                spec(item, {name: n for name, n in sizes.items() if name not in own.split()})

    return check


def row(*specs: Spec) -> Spec:
    """A tuple with one spec an item."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, tuple) and len(value) == len(specs), f"needs {len(specs)} items")
        for spec, item in zip(specs, value):
            spec(item, sizes)

    return check


def mapping(keys: Spec, values: Spec) -> Spec:
    """A dict."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, dict), "must be a dict")
        each(row(keys, values))(list(value.items()), sizes)

    return check


def either(types: type | tuple[type, ...], spec: Spec, otherwise: Spec) -> Spec:
    """One spec for values of some types, and one for all others."""
    return lambda value, sizes: (spec if isinstance(value, types) else otherwise)(value, sizes)


@dataclass(frozen=True)
class Maybe:
    """A field that may be None, or be absent and so take its default."""

    spec: Spec

    def __call__(self, value: Any, sizes: Sizes) -> None:
        if value is not None:
            self.spec(value, sizes)


@dataclass(frozen=True)
class Layout:
    """All that a file holds of one class. Nothing else is written, and nothing else is read.

    `rules` are what must hold between the `fields`, as functions of the object and the sizes. An
    estimator's `derived` attributes are worked out on reading. Its `left_out` ones, each with what
    it is, give an error when they are used.
    """

    fields: Mapping[str, Spec]
    rules: Mapping[str, Callable[[Any, Sizes], Any]] = field(default_factory=dict)
    derived: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)

    def __or__(self, other: "Layout") -> "Layout":
        return Layout(*({**a, **b} for a, b in zip(vars(self).values(), vars(other).values())))

    def check_names(self, given: Mapping[str, Any]) -> None:
        """Refuse a field that is unknown, or missing."""
        for name in given:
            require(name in self.fields, f"has the unknown field {name[:40]!r}")
        for name, spec in self.fields.items():
            require(name in given or isinstance(spec, Maybe), f"lacks the field {name!r}")

    def check(self, value: Any, sizes: Sizes) -> None:
        """Check each field in order, and then the rules."""
        for name, spec in self.fields.items():
            with inside(name):
                spec(vars(value).get(name), sizes)
        for text, rule in self.rules.items():
            try:
                holds = bool(np.all(rule(value, sizes)))
            except Fault:
                raise
            except (AttributeError, LookupError, TypeError, ValueError):
                holds = False
            require(holds, f"breaks the rule that {text}")
