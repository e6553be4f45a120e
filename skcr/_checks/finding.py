"""What a check is, and what it gives."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, ParamSpec

from skcr._input import Note, collect_notes, in_replicate, report

P = ParamSpec("P")


class Finding(NamedTuple):
    """What was found, in a sentence or two, and the `cure` if it is a fault.

    A check may be run for many groups or refits. The fault of the largest `size` is then told,
    with what the others are `about`.
    """

    text: str
    cure: str | None = None
    about: str | tuple[str, ...] | None = None
    size: float = 0.0


class Check(Generic[P]):
    """A judgement with a `name`. Calling it reports the finding, and tells whether it failed."""

    def __init__(
        self,
        name: str,
        category: type[Warning],
        judge: Callable[P, Finding | None],
        replicates: bool,
    ) -> None:
        self.name, self.category, self._judge, self._replicates = name, category, judge, replicates
        self.__doc__ = judge.__doc__

    def __call__(self, *arguments: P.args, **options: P.kwargs) -> bool:
        if in_replicate() and not self._replicates:
            return False
        if (found := self._judge(*arguments, **options)) is None:
            return False
        about = (found.about,) if isinstance(found.about, str) else found.about or ()
        report([Note(self.name, self.category, found.text, found.cure, about, found.size)])
        return found.cure is not None


CHECKS: list[Check] = []


def check(
    name: str, category: type[Warning], *, replicates: bool = True
) -> Callable[[Callable[P, Finding | None]], Check[P]]:
    """Make a check of a function that gives a `Finding`, or None where it does not apply.

    Checks that see one fault in different ways share a `name`, and so give one warning. Without
    `replicates`, it is skipped in a bootstrap's samples, whose repeated rows would mislead it.
    """

    def register(judge: Callable[P, Finding | None]) -> Check[P]:
        CHECKS.append(made := Check(name, category, judge, replicates))
        return made

    return register


@contextmanager
def without(*checks: Check) -> Iterator[None]:
    """Drop what some checks find in the block, where they judge a result that is not used."""
    with collect_notes() as notes:
        yield
    report(note for note in notes if all(note.topic != one.name for one in checks))
