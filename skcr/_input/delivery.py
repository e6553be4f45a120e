"""Carry findings to the user: one warning a fault, and only once the work has succeeded."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import wraps
from typing import ParamSpec, TypeVar

from skcr.exceptions import DataWarning

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class Note:
    """What the check `topic` found. It passed if there is no `cure`; a slip has no topic.

    `about` names all that has the fault, beginning with what `finding` speaks of. Of several notes
    on one topic, that of the largest `size` is told.
    """

    topic: str | None
    category: type[Warning]
    finding: str
    cure: str | None
    about: tuple[str, ...] = ()
    size: float = 0.0

    @property
    def failed(self) -> bool:
        return self.cure is not None

    @property
    def full_finding(self) -> str:
        """The finding, and what else has a fault of its kind."""
        others = [own for own in self.about[1:] if own[0] not in "'\"" or own not in self.finding]
        if not others:
            return self.finding
        more = f" and {len(others) - 5} more" * (len(others) > 5)
        return f"{self.finding} This also affects {', '.join(others[:5])}{more}."

    def __str__(self) -> str:
        return f"{self.full_finding} {self.cure or ''}".rstrip()


_held: ContextVar[list[Note] | None] = ContextVar("held", default=None)
_resampling: ContextVar[bool] = ContextVar("resampling", default=False)


def report(notes: Iterable[Note]) -> None:
    """Hand notes to whoever collects them, or else warn at the first caller outside skcr."""
    if (held := _held.get()) is not None:
        held.extend(notes)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("skcr.", "contextlib")):
        frame, level = frame.f_back, level + 1
    for note in merge_notes(note for note in notes if note.failed):
        warnings.warn(str(note), note.category, stacklevel=level)


def merge_notes(notes: Iterable[Note]) -> list[Note]:
    """Keep one note a topic, in order of appearance: the worst, with all that shares its fault."""
    topics: dict[str, list[Note]] = {}
    for note in notes:
        topics.setdefault(note.topic or note.finding, []).append(note)
    merged = []
    for own in topics.values():
        worst = max(own, key=lambda note: (note.failed, note.size))
        others = (name for note in own if note.failed and worst.about for name in note.about)
        merged.append(replace(worst, about=tuple(dict.fromkeys([*worst.about, *others]))))
    return merged


def warn_of_input(fault: str, cure: str, category: type[Warning] = DataWarning) -> None:
    """Warn of what looks like a slip in the input. Results are judged by `skcr._checks` alone."""
    report([Note(None, category, fault, cure)])


@contextmanager
def collect_notes() -> Iterator[list[Note]]:
    """Gather notes instead of warning. Unlike `catch_warnings`, this is thread-safe."""
    held: list[Note] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def reviewed(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function warn once of each fault that it meets, and not at all if it raises."""

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> R:
        with collect_notes() as notes:
            result = function(*arguments, **options)
        if notes:
            report(notes)
        return result

    return call


@contextmanager
def as_replicate(active: bool = True) -> Iterator[None]:
    """Mark the fits inside as replicates, whose repeated rows would mislead some checks."""
    token = _resampling.set(active)
    try:
        yield
    finally:
        _resampling.reset(token)


def in_replicate() -> bool:
    """Tell whether this fit is one of a bootstrap's."""
    return _resampling.get()
