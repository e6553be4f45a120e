"""The columns that take part in an imputation: their values, their gaps and a first filling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._design import read_levels
from skcr._input import (
    Label,
    Table,
    as_series,
    as_stored_numbers,
    collect_notes,
    factorize,
    find_gaps,
    is_unnamed,
    label_array,
    match_labels,
)
from skcr._numerics.core import Stored
from skcr._numerics.imputation import Filler, Gap, Scale, evenly
from skcr.outcomes import Outcome, end_pieces

MOST_LEVELS = 50


@dataclass(frozen=True)
class Subjects:
    """Each row's `subject`, each subject's `first` row, and whether its weight `counts`."""

    subject: np.ndarray
    first: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome, weight: np.ndarray | None) -> Self:
        """Read them off an outcome, which may be in pieces."""
        subject = first = np.arange(len(outcome))
        if outcome.subject is not None:
            subject, first = outcome.subject, end_pieces(outcome.subject, outcome.time)[0]
        return cls(
            subject, first, np.ones(len(first), bool) if weight is None else weight[first] > 0
        )


@dataclass(frozen=True)
class Column:
    """The `values` of a column, with NaN for gaps: numbers, or positions among its `levels`.

    `start` has for each row one that has a value. `drawn` are the rows of the subjects that have
    none, in order of subject, and `donors` are a row of each subject that can lend its own.
    """

    name: str
    values: np.ndarray
    levels: list[Label] | None
    nominal: bool
    start: np.ndarray
    drawn: np.ndarray
    donors: np.ndarray

    @classmethod
    def of(cls, column: pd.Series, as_levels: bool, subjects: Subjects) -> Self:
        """Read a column. With `as_levels`, numbers are the codes of a factor."""
        name, column = str(column.name), as_series(column, "X")
        known, title = ~find_gaps(column), f"Column {name!r} of X"
        if not known[subjects.counts[subjects.subject]].any():
            cure = "It comes from a separator at the end of each line. " * is_unnamed(name)
            raise ValueError(
                f"{title} is missing in every row, so there is nothing to impute it from. {cure}"
                "Drop it from X, and from any `formula=` or `auxiliary=`."
            )
        values, levels = np.full(len(known), np.nan), None
        # A known value stands in for each gap, so that messages give the caller's positions.
        column = column.take(np.where(known, np.arange(len(known)), known.argmax()))
        table = Table(BaseEstimator(), column.to_frame(name), reset=True)
        # The model will have its say on them.
        with collect_notes():
            if as_levels or read_levels(table, 0, any_category=True):
                values[:], levels = factorize(column, title)
            else:
                values[:] = table.numbers(gaps=True)[:, 0]
        values[~known] = np.nan

        nominal = levels is not None and not getattr(column.dtype, "ordered", False)
        return cls(name, values, levels, nominal, *_lenders(name, values, subjects, levels))

    @property
    def missing(self) -> np.ndarray:
        """The rows that have no value."""
        return np.flatnonzero(np.isnan(self.values))

    @property
    def is_wide(self) -> bool:
        """Whether it has too many levels for a term each."""
        return len(self.levels or ()) > MOST_LEVELS

    @cached_property
    def _binned(self) -> tuple[Scale, np.ndarray]:
        return Scale.of(self.values[self.donors], self.levels is not None, self.nominal)

    @property
    def scale(self) -> Scale:
        """Its bins."""
        return self._binned[0]

    @cached_property
    def bins(self) -> np.ndarray:
        """The bin of each row's first filling."""
        return np.searchsorted(self._binned[1][1:], self.values[self.start], side="right")

    @cached_property
    def features(self) -> np.ndarray:
        """The features (f, n) of each row's first filling."""
        return self.scale.read(self.values[self.start])

    def gap(self, position: int, stride: int) -> Gap:
        """Describe it to a chain."""
        donors = self.donors[np.argsort(self.bins[self.donors], kind="stable")]
        return Gap(position, self.scale, self.bins, donors, self.drawn, stride)


def _lenders(
    name: str, values: np.ndarray, subjects: Subjects, levels: list[Label] | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give `start`, `drawn` and `donors`. The first filling has the observed values' quantiles."""
    subject, known = subjects.subject, ~np.isnan(values)
    own = np.full(len(subjects.first), -1)
    own[subject[known]] = np.flatnonzero(known)
    lacking, lends = own < 0, subjects.counts | bool(levels)
    if (known & (values != values[own[subject]])).any():
        if known.all():
            return np.arange(len(known)), own[:0], np.flatnonzero(lends[subject])
        raise ValueError(
            f"Column {name!r} of X has gaps, and changes between a subject's pieces. Only a column "
            "with one value a subject is imputed. Carry the last value forward, as "
            "`split_follow_up(measurements=)` does, and start each follow-up at its first value."
        )
    donors = own[~lacking & lends]
    own[lacking] = donors[np.argsort(values[donors], kind="stable")][
        evenly(lacking.sum(), len(donors))
    ]
    drawn = np.flatnonzero(lacking[subject])
    start = np.where(known, np.arange(len(known)), own[subject])
    return start, drawn[np.argsort(subject[drawn], kind="stable")], donors


@dataclass(frozen=True)
class NewRows(Stored, stored_as="new rows"):
    """How to fill the columns `names`, with their `levels`, in rows that have no outcome."""

    names: list[str]
    levels: list[list[Label] | None]
    filler: Filler

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Read those columns as (p, n), with NaN for gaps."""
        result = np.full((len(self.names), len(frame)), np.nan)
        for values, name, levels in zip(result, self.names, self.levels):
            column = as_series(frame[name], "X")
            if not (known := ~find_gaps(column)).any():
                continue
            if levels is None:
                values[known] = as_stored_numbers(column[known], f"Column {name!r} of X")
            else:
                values[known] = match_labels(
                    column[known], levels, f"level in column {name!r} of X"
                )
        return result

    def written(self, frame: pd.DataFrame, values: np.ndarray, which: np.ndarray) -> pd.DataFrame:
        """Put the completed `values` of the columns `which` into a frame."""
        result = frame.copy(deep=False)
        for k in which:
            levels = self.levels[k]
            own = values[k] if levels is None else label_array(levels)[values[k].astype(np.intp)]
            result[self.names[k]] = own
        return result
