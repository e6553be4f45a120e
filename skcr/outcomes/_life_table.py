"""Population death rates by age, calendar year and any other keys."""

import os
from typing import Any, Self

import numpy as np
import pandas as pd

from skcr._input import (
    Frame,
    Label,
    as_calendar_years,
    as_durations,
    as_frame,
    as_series,
    check_option,
    cure_for_text,
    distinct_values,
    factorize,
    is_unnamed,
    kind_of,
    parse_numbers,
    plain_spelling,
    preview,
    refuse_rows,
)
from skcr.outcomes._bands import band_starts
from skcr.outcomes._fields import OLDEST_AGE
from skcr.outcomes._hmd import read_hmd
from skcr.outcomes._rates import PER_YEAR, as_hazards, warn_of_units


def _cut_points(column: pd.Series, name: str) -> np.ndarray:
    column = as_series(column, name)
    if kind_of(column) == "date":
        return as_calendar_years(column, name)
    if kind_of(column) != "other":
        return as_durations(column, name)
    codes, labels = distinct_values(column, name)
    starts = np.append(band_starts(list(map(str, labels))), np.nan)[codes]
    numbers, unreadable = parse_numbers(column.astype(str).where(codes >= 0), name)
    unreadable &= np.isnan(starts)
    cure = next(filter(None, map(cure_for_text, column[unreadable][:100])), None)
    cure = cure or 'Write its lower end in years, as in "85" or "1-4 years", and remove totals.'
    refuse_rows(unreadable, f"{name} is neither a number nor a band", cure, column)
    return as_durations(np.where(np.isnan(starts), numbers, starts), name)


def _without_empty_columns(frame: pd.DataFrame, needed: list[Any]) -> pd.DataFrame:
    """Undo what a separator at the end of each line does: it adds a column with no name."""
    empty = [name for name in frame if frame[name].isna().all()]
    unnamed = [name for name in empty if is_unnamed(name) and name not in needed]
    last = frame.columns[-1]
    if last in empty and not unnamed and not frame.index.equals(pd.RangeIndex(len(frame))):
        raise ValueError(
            f"The life table's last column, {last!r}, is empty. If the lines of its file end with "
            "a separator, pandas has shifted every column: read it with "
            "`pd.read_csv(..., index_col=False)`. Otherwise fill or drop that column."
        )
    return frame.drop(columns=unnamed)


def _key_text(label: Label) -> str:
    """Write a key in lower case. It keeps its punctuation, which only matching disregards."""
    text = " ".join(str(label).split()).casefold()
    return plain if (plain := plain_spelling(label)).lstrip("-").isdecimal() else text


def combine_keys(columns: dict[str, Any], n_rows: int) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """Code the combinations of key values, without regard to their spelling."""
    codes = np.zeros(n_rows, dtype=np.intp)
    combinations: list[tuple[str, ...]] = [()]
    for name, values in columns.items():
        own, labels = factorize(values, name)
        _, first, merged = np.unique(
            [plain_spelling(label) for label in labels], return_index=True, return_inverse=True
        )
        spellings = [_key_text(labels[k]) for k in first]
        codes, used = pd.factorize(codes * len(spellings) + merged[own], sort=True)
        combinations = [
            (*combinations[k // len(spellings)], spellings[k % len(spellings)]) for k in used
        ]
    return codes, combinations


class LifeTable:
    """Yearly death hazards of a general population.

    Build one with `from_frame` or `from_hmd`. A hazard holds from its age and year
    up to the next ones in the table. Ages past the last band use that band.

    Parameters
    ----------
    ages : ndarray of shape (n_ages,)
        Increasing lower ends of the age bands, in years.
    years : ndarray of shape (n_years,)
        Increasing lower ends of the calendar periods.
    keys : tuple of str
        Names of the other dimensions, such as ``("sex",)``.
    populations : list of tuple
        The combinations of key values, as lower-case text.
    rates : ndarray of shape (n_populations, n_ages, n_years)
        Yearly hazards, NaN where unknown.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcr import LifeTable
    >>> frame = pd.DataFrame({"age": [0, 65], "year": 2000, "rate": [0.002, 0.04]})
    >>> LifeTable.from_frame(frame)
    LifeTable(ages 0 to 65, years 2000 to 2000, keys [])
    """

    def __init__(
        self,
        ages: np.ndarray,
        years: np.ndarray,
        keys: tuple[str, ...],
        populations: list[tuple[str, ...]],
        rates: np.ndarray,
    ) -> None:
        self.ages = ages
        self.years = years
        self.keys = keys
        self.populations = populations
        self.rates = rates

    def __repr__(self) -> str:
        return (
            f"LifeTable(ages {self.ages[0]:g} to {self.ages[-1]:g}, years "
            f"{self.years[0]:g} to {self.years[-1]:g}, keys {list(self.keys)})"
        )

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame | Frame,
        *,
        age: str = "age",
        year: str = "year",
        rate: str = "rate",
        probability: str | None = None,
        survival: str | None = None,
        per: str = "year",
    ) -> Self:
        """Build a life table from one row a cell.

        Parameters
        ----------
        frame : DataFrame of shape (n_cells, n_columns)
            Every column not named below is a key, such as sex or region.
        age, year : str
            Columns with the lower ends of the bands, which need not be consecutive, or with
            bands such as "<1 year", "1-4 years" and "85+ years".
        rate : str, default="rate"
            Column of hazards.
        probability : str, default=None
            Column of probabilities of dying within one year, used instead of `rate`.
        survival : str, default=None
            Column of probabilities of surviving one year, as in a `popmort` file, used
            instead of `rate`.
        per : {"year", "month", "day"}, default="year"
            The unit of time of `rate`.

        Returns
        -------
        LifeTable
        """
        frame = as_frame(frame, "frame")
        check_option("per", per, PER_YEAR)
        given = {"probability": probability, "survival": survival}
        (kind, column), *others = [item for item in given.items() if item[1] is not None] or [
            ("rate", rate)
        ]
        if others or (kind != "rate" and per != "year"):
            raise ValueError(
                "Give one of `rate` with its unit `per`, `probability` and `survival`. The last "
                "two are for one year."
            )
        needed = [age, year, column]
        if absent := [name for name in needed if name not in frame]:
            raise ValueError(
                f"The life table has no column {preview(absent)}; it has "
                f"{preview(frame, 20)}. Name its columns with `age=`, `year=` and "
                "`rate=`, `probability=` or `survival=`, or check `sep=` of `pd.read_csv`."
            )
        if frame.empty:
            raise ValueError("The life table has no rows.")
        frame = _without_empty_columns(frame, needed)
        ages, at_age = np.unique(_cut_points(frame[age], age), return_inverse=True)
        years, at_year = np.unique(_cut_points(frame[year], year), return_inverse=True)
        if ages[-1] > OLDEST_AGE:
            raise ValueError(
                f"The life table's ages reach {ages[-1]:g}, which can only be days or "
                "months. Give ages in years, and yearly hazards."
            )
        keys = {str(k): frame[k] for k in frame if k not in (*needed, rate)}
        population, populations = combine_keys(keys, len(frame))
        shape = (len(populations), len(ages), len(years))
        if np.prod(shape, dtype=float) > max(100 * len(frame), 1e6):
            raise ValueError(
                f"The columns {list(keys)} are taken as keys, and split the table into "
                f"{len(populations):,} populations. Drop the columns that are not keys."
            )
        table = cls(ages, years, tuple(keys), populations, np.full(shape, np.nan))
        cells = np.ravel_multi_index((population, at_age, at_year), shape)
        if (repeated := pd.Index(cells).duplicated()).any():
            raise ValueError(
                f"The life table has a duplicate cell, {name_cell(table, cells[repeated][0])}"
                f" ({repeated.sum()} in all). Keep one rate a cell, or add the column "
                "that tells them apart."
            )
        table.rates.flat[cells] = as_hazards(frame[column], kind, per)
        warn_of_units(ages, table.rates, kind, per)
        return table

    @classmethod
    def from_hmd(cls, path: str | os.PathLike[str]) -> Self:
        """Read a Human Mortality Database file of death rates, such as Mx_1x1.txt.

        Parameters
        ----------
        path : str or path-like
            The file, as downloaded or as saved again by an editor or a spreadsheet.

        Returns
        -------
        LifeTable
            With the key `sex`, whose values are "female" and "male".
        """
        return cls.from_frame(read_hmd(path))

    def to_frame(self) -> pd.DataFrame:
        """Give the table in the form that `from_frame` reads.

        Returns
        -------
        DataFrame of shape (n_cells, n_keys + 3)
            Columns `age`, `year`, the keys, and `rate`.
        """
        population, age, year = np.indices(self.rates.shape).reshape(3, -1)
        keys = pd.DataFrame(self.populations, columns=list(self.keys))
        return pd.DataFrame(
            {"age": self.ages[age], "year": self.years[year]}
            | {name: keys[name].to_numpy()[population] for name in self.keys}
            | {"rate": self.rates.ravel()}
        )


def name_cell(table: LifeTable, cell: int) -> str:
    """Describe the cell at a flat position of the rates."""
    population, age, year = np.unravel_index(cell, table.rates.shape)
    keys = zip(table.keys, table.populations[population])
    return ", ".join(
        [f"age {table.ages[age]:g}", f"year {table.years[year]:g}"]
        + [f"{name} {value!r}" for name, value in keys]
    )
