"""Match a long table of measurements with its subjects, and carry its values forward."""

import numpy as np
import pandas as pd

from skcr._input import (
    Label,
    as_series,
    preview,
    refuse_rows,
    warn_of_input,
)


def find_subjects(table: pd.DataFrame, subject: Label, time: Label, known: pd.Index) -> np.ndarray:
    """Find each measurement's subject among the `known`."""
    if absent := [name for name in (subject, time) if name not in table]:
        raise ValueError(
            f"measurements has no column {preview(absent)}; it has {preview(table.columns, 10)}. "
            "Name its columns with `subject=` and `time=`."
        )
    if table.shape[1] < 3:
        raise ValueError("measurements has no values beside subject and time. Add their columns.")
    who = known.get_indexer(as_series(table[subject], "subject").astype(object))
    refuse_rows(
        who < 0,
        "measurements has a subject that X lacks",
        f"Subjects are X's column {subject!r}, or else y's `subject`, or else X's index; here "
        f"{preview(known, 3)}. Spell them alike, or remove those measurements.",
        table[subject],
    )
    return who


def warn_of_ids(frame: pd.DataFrame, subjects: pd.Series, name: Label) -> None:
    """Ids that merely look like row numbers would give the values to the wrong subjects."""
    for title, own in frame.items() if isinstance(frame.index, pd.RangeIndex) else ():
        ids = own.dtype.kind in "iu" and own.is_unique and len(own) > 2
        if ids and subjects.isin(own).all() and (own != frame.index).any():
            warn_of_input(
                f"measurements are matched with the row numbers of X, but column {title!r} looks "
                "like their subjects.",
                f"If it is, rename it {name!r}. If not, number the rows in a column of that name.",
            )


def last_measured(
    column: pd.Series, keys: np.ndarray, order: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Give the row of the last value that was measured up to each key `at`; -1 if none.

    `order` sorts the measurements by their `keys`.
    """
    rows = order[column.notna().to_numpy()[order]]
    return np.append(rows, -1)[np.searchsorted(keys[rows], at, side="right") - 1]


def refuse_conflicts(
    column: pd.Series, order: np.ndarray, who: np.ndarray, when: np.ndarray
) -> None:
    rows = order[column.notna().to_numpy()[order]]
    a, b, codes = rows[:-1], rows[1:], pd.factorize(column)[0]
    twice = (who[a] == who[b]) & (when[a] == when[b]) & (codes[a] != codes[b])
    refuse_rows(
        np.isin(np.arange(len(column)), b[twice]),
        f"measurements has a second value of {column.name!r} for one subject and time",
        "Keep one of them, or their mean.",
    )
