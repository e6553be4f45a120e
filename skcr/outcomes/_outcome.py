"""The checked outcome, as the rest of skcr takes it."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from skcr._input import DAYS_PER_YEAR, Label, collect_notes, differ, refuse_rows
from skcr._numerics.core import Index
from skcr.outcomes._builders import FIELD_ORDER, pack
from skcr.outcomes._pieces import consecutive, end_pieces
from skcr.outcomes._status import Status
from skcr.outcomes._unknown import UNKNOWN

Kind = Literal["exact", "interval", "relative", "illness-death"]


@dataclass(frozen=True)
class Outcome:
    """A checked outcome. `status` is 0 for censored and k for ``causes[k - 1]``.

    `causes` may name causes without events, as in a fold of a larger data set. For
    relative survival `status` is 1 for any death. `subject` is None unless some have pieces.

    With illness and death, `time`, `upper` and `status` tell of leaving the state of being well, as
    it was seen: by illness, or else by a death. Follow-up goes on to `end`, where some are `dead`.
    """

    time: np.ndarray
    status: np.ndarray
    causes: tuple[Label, ...]
    labelled: bool = False
    entry: np.ndarray | None = None
    upper: np.ndarray | None = None
    age: np.ndarray | None = None
    year: np.ndarray | None = None
    keys: dict[str, np.ndarray] = field(default_factory=dict)
    subject: np.ndarray | None = None
    end: np.ndarray | None = None
    dead: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def kind(self) -> Kind:
        if self.age is not None:
            return "relative"
        if self.end is not None:
            return "illness-death"
        return "exact" if self.upper is None else "interval"

    @property
    def days_per_unit(self) -> float:
        """Days in the unit of time, for reading timedeltas."""
        return DAYS_PER_YEAR if self.kind == "relative" else 1.0

    @property
    def grace(self) -> float:
        """How far past the last follow-up a time still counts as followed.

        Registries count whole days, so that ten years of follow-up are 9.999.
        """
        return 1 / DAYS_PER_YEAR if self.kind == "relative" else 0.0

    @property
    def delayed(self) -> bool:
        """Whether anybody enters after time 0."""
        return self.entry is not None and bool(self.entry.any())

    @property
    def staggered(self) -> bool:
        """Whether entry selects among the subjects. One time for all only moves the origin.

        With a life table it always matters, since the population's hazard runs from diagnosis.
        """
        if self.entry is None or self.kind == "relative":
            return self.delayed
        return bool(self.entry.min() < self.entry.max())

    @property
    def last_seen(self) -> np.ndarray:
        """When each row's follow-up ended: for an event in an interval, at its right end."""
        return self._first_seen if self.end is None else self.end

    @property
    def _first_seen(self) -> np.ndarray:
        return self.time if self.upper is None else np.where(self.status > 0, self.upper, self.time)

    @property
    def midpoint(self) -> np.ndarray:
        """The times, with each event in the middle of its interval."""
        return self.time if self.upper is None else (self.time + self._first_seen) / 2

    @property
    def prevalent(self) -> np.ndarray:
        """Mark those who are ill already when they enter."""
        if self.entry is None or self.upper is None:
            return np.zeros(len(self), dtype=bool)
        return self.upper <= self.entry

    def first_events(self) -> "Outcome":
        """Forget what followed an illness, and that a death may have hidden one."""
        if self.end is None:
            return self
        return replace(
            self, time=np.where(self.status == 2, self.end, self.time), end=None, dead=None
        )

    def take(self, rows: Index) -> "Outcome":
        """Select rows."""
        arrays = {name: getattr(self, name) for name in (*FIELD_ORDER, "subject", "end", "dead")}
        return replace(
            self,
            keys={name: values[rows] for name, values in self.keys.items()},
            **{name: a[rows] for name, a in arrays.items() if a is not None},
        )

    def as_y(self, subject: np.ndarray | None = None) -> np.ndarray:
        """Write times or intervals as a builder would, with any labels of the `subject`."""
        status = (
            Status(self.status, self.causes, False)
            if self.labelled
            else Status.of(self.status, self.causes)
        )
        subject = self.subject if subject is None else subject
        fields = {"time": self.time, "upper": self.upper, "entry": self.entry, "subject": subject}
        with collect_notes():
            return pack({name: own for name, own in fields.items() if own is not None}, status)

    @property
    def unknown(self) -> np.ndarray:
        """Mark the events whose cause is not known."""
        return self.status == (len(self.causes) if UNKNOWN in self.causes else -1)

    def alone(self, codes: list[int], cause: Label) -> "Outcome":
        """Make some status `codes` the one `cause`, and censor the other events."""
        status = np.isin(self.status, codes).astype(np.intp)
        return replace(self, status=status, causes=(cause,), labelled=isinstance(cause, str))

    def after_gap(self) -> np.ndarray:
        """Mark the pieces that begin later than the subject's previous one ends."""
        if self.subject is None or self.entry is None:
            return np.zeros(len(self), dtype=bool)
        earlier, later = consecutive(self.subject, self.time)
        return np.isin(np.arange(len(self)), later[self.entry[later] > self.time[earlier]])

    def whole(self, user: str) -> tuple["Outcome", np.ndarray]:
        """Join each subject's pieces. Also gives the row of each one's first piece."""
        if self.subject is None or self.entry is None:
            return self, np.arange(len(self))
        refuse_rows(
            self.after_gap(),
            f"{user} cannot use a gap between a subject's pieces, as there is",
            "End follow-up at the gap, or close it. CauseSpecificCoxRegressor takes gaps.",
        )
        first, last = end_pieces(self.subject, self.time)
        entry = self.entry[first] if self.entry[first].any() else None
        return replace(self.take(last), entry=entry, subject=None), first

    def changes(self, values: Any) -> np.ndarray:
        """Mark the columns of `values` (n, ...) that differ between some subject's pieces."""
        if self.subject is None or values is None:
            return np.zeros(1, dtype=bool)
        return differ(values, *consecutive(self.subject, self.time), axis=0)

    def looks_cut(self) -> bool:
        """Tell rows that have no `subject`, but whose late entries continue other rows."""
        if self.subject is not None or self.entry is None:
            return False
        late, ended = self.entry[self.entry > 0], self.time[self.status == 0]
        following = (self.entry[1:] == self.time[:-1]) & (self.status[:-1] == 0)
        if len(late) < 10 or 2 * following.sum() > len(late):
            return len(late) >= 10
        values, at = np.unique(np.r_[late, ended], return_inverse=True)
        starts, stops = (
            np.bincount(own, minlength=len(values)) for own in np.split(at, [len(late)])
        )
        matched = np.minimum(starts, stops).sum()
        # On a coarse clock a few entrants match by chance, but then use up few of the censorings.
        fine = 2 * np.count_nonzero(stops) > len(ended)
        return bool(matched > 0.95 * len(late) and (fine or matched > 0.6 * len(ended)))

    def stretches(self, *columns: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give the first and last piece of each stretch with no gap, and no change in `columns`."""
        if self.subject is None or self.entry is None:
            return (np.arange(len(self)),) * 2
        order = np.lexsort((self.time, self.subject))
        a, b = order[:-1], order[1:]
        new = (self.subject[a] != self.subject[b]) | (self.entry[b] > self.time[a])
        for values in columns:
            new |= values is not None and differ(values, a, b, axis=1)
        first, last = order[np.append(True, new)], order[np.append(new, True)]
        return np.sort(first), last[np.argsort(first)]

    def observed(self) -> "Outcome":
        """Forget the causes that have no events."""
        seen = np.bincount(self.status, minlength=len(self.causes) + 1)[1:] > 0
        if not seen.any():
            raise ValueError(
                f"y has no events: all {len(self)} rows are censored. Check `status` "
                "and `censored=`, or use more rows."
            )
        if seen.all() or self.kind in ("relative", "illness-death"):
            return self
        return replace(
            self,
            status=np.concatenate([[0], np.cumsum(seen)])[self.status],
            causes=tuple(cause for cause, kept in zip(self.causes, seen) if kept),
        )
