"""When each stratum or group of a sample is under observation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._input import take_rows
from skcr._numerics.core import Stored, divide, is_after, sort_key
from skcr._numerics.curves import AtRisk
from skcr._numerics.hazards import RiskSets
from skcr._sample.sample import Sample


def _stands_for_many(left: np.ndarray, share: np.ndarray) -> np.ndarray:
    """After censoring, one last event takes a curve to its end, however many are event-free.

    `left` is the survival before the last events, and `share` their part of the subjects.
    """
    return (left > 0.05) & (left >= 5 * share)


@dataclass(frozen=True)
class Span(Stored, stored_as="span"):
    """Each group's `first` entry and `last` follow-up, and whether some are event-free `beyond` it.

    A time within `grace` of the last counts as followed. Stragglers after a gap do not count.
    """

    first: np.ndarray
    last: np.ndarray
    beyond: np.ndarray
    grace: float

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """Look through a sample, which is quickest if it is sorted."""
        sample = sample.unbroken()
        outcome, group, n = sample.outcome, sample.rows.group, len(sample.row)
        code = np.zeros(n, dtype=np.intp) if group is None else group
        count, time, failed = (
            max(sample.n_strata, code.max() + 1),
            outcome.last_seen,
            outcome.status > 0,
        )
        first, last = np.full(count, 0.0 if outcome.entry is None else np.inf), np.zeros(count)
        np.maximum.at(last, code, time)
        if outcome.entry is not None:
            np.minimum.at(first, code, outcome.entry)
        ending = np.flatnonzero(time == last[code])
        beyond = np.bincount(code[ending], ~failed[ending], count) > 0
        if not beyond.all() and not failed.all():
            order = np.argsort(sort_key(group, time), kind="stable")
            weight, entry, group = (
                take_rows(a, order) for a in (sample.weight, outcome.entry, group)
            )
            sets = RiskSets(time[order], failed[order], weight, entry=entry, stratum=group)
            hazard = divide(sets.events, sets.windows.total(sets.weight))
            earlier = np.log1p(-np.minimum(hazard, 1 - 1e-12)) * (sets.times < last[sets.strata])
            size = sample.share * (1 if sample.final is None else sample.final)
            share = divide(
                np.bincount(code[ending], size[ending], count), np.bincount(code, size, count)
            )
            beyond |= _stands_for_many(np.exp(np.bincount(sets.strata, earlier, count)), share)
        return cls(first, last, beyond, outcome.grace)

    @classmethod
    def of_curves(cls, curves: list[tuple[np.ndarray, np.ndarray, AtRisk]], grace: float) -> Self:
        """Read it off each group's times, all-cause survival and numbers at risk."""
        first = [own.start for *_, own in curves]
        last = [times[-1] for times, *_ in curves]
        left, end = np.transpose([np.append(1.0, survival[-2:])[-2:] for _, survival, _ in curves])
        share = np.array([own.weight[-1] / own.weight.max() for *_, own in curves])
        return cls(
            np.array(first), np.array(last), (end > 0) | _stands_for_many(left, share), grace
        )

    def late(self, time: np.ndarray | float) -> np.ndarray:
        """Mark the groups whose curves are unknown at a time, since follow-up ends before it."""
        return self.beyond & is_after(time, self.last + self.grace)

    def early(self, time: np.ndarray | float) -> np.ndarray:
        """Mark the groups that nobody has entered by a time after 0."""
        return (time > 0) & is_after(self.first, time + self.grace)
