"""Refuse an argument that only other estimators take, and say what to use."""

from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from inspect import signature
from typing import Any

_BOOTSTRAP = "`skcr.bootstrap(..., cluster=...)` gives limits for any estimator"
# For an argument: what does its job in an estimator that has the second one, or None for any.
_INSTEAD = (
    ("strata", "by", "`by=` gives each group its own curves"),
    ("strata", "formula", "`formula=` can adjust for that column"),
    ("alpha", "alphas", "its penalties are `alphas=`"),
    ("alpha", "estimator", "`estimator=Ridge()` penalises it"),
    ("formula", "by", "`by=` names the columns that form groups"),
    ("formula", "learning_rate", "its trees find curves and interactions by themselves"),
    ("censoring", "by", "`by=` gives each group its own censoring"),
    ("censoring", None, "it lets follow-up depend on any columns that it has as terms"),
    ("cluster", None, _BOOTSTRAP),
)


def _family(root: type) -> Iterator[type]:
    members: list[type] = root.__subclasses__()
    for member in members:
        yield member
        yield from _family(member)


def _wraps(cls: type) -> bool:
    """Tell an estimator that cannot do without another inside it."""
    inner = signature(cls).parameters.get("estimator")
    return inner is not None and inner.default is inner.empty


def advice(root: type, cls: type, method: str, names: Iterable[str]) -> str | None:
    """Explain the first of `names` that `cls` lacks, and that another subclass of `root` takes."""
    for name in names:
        if name in signature(getattr(cls, method)).parameters:
            continue
        if method == "fit" and name in signature(cls).parameters:
            return f"`{name}` goes to the estimator, as in {cls.__name__}({name}=...), not to fit."
        if _wraps(cls) and method == "__init__" and "__" not in name:
            return f"{cls.__name__} takes no `{name}`. Give `{name}=` to the estimator inside it."
        takers = sorted(
            one.__name__
            for one in _family(root)
            if one.__module__.startswith("skcr.")
            and hasattr(one, method)
            and not _wraps(one)
            and name in signature(getattr(one, method)).parameters
        )
        if takers:
            own = signature(cls).parameters
            hints = [f", but {text}" for a, b, text in _INSTEAD if a == name and b in (None, *own)]
            return (
                f"{cls.__name__} takes no `{name}`{''.join(hints[:1])}. For `{name}=`, use "
                f"{' or '.join(takers)}."
            )
    return None


def advising(root: type, method: Callable) -> Callable:
    """Make `__init__` or `fit` give that advice, in place of Python's bare TypeError."""
    known = signature(method).parameters
    if any(argument.kind is argument.VAR_KEYWORD for argument in known.values()):
        return method

    @wraps(method)
    def call(self: object, /, *arguments: Any, **options: Any) -> Any:
        unknown = [name for name in options if name not in known]
        if unknown and (text := advice(root, type(self), method.__name__, unknown)):
            raise TypeError(text)
        return method(self, *arguments, **options)

    return call
