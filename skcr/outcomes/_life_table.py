"""Population death rates by age, calendar year and any other keys."""

import os
from typing import Any, Self

import numpy as np
import pandas as pd

from skcr.outcomes._columns import as_durations, as_frame, as_numbers, kind_of
from skcr.outcomes._dates import as_calendar_years
from skcr.outcomes._fields import OLDEST_AGE
from skcr.outcomes._hmd import band_start, read_hmd
from skcr.outcomes._labels import factorize, plain_spelling
from skcr.outcomes._messages import preview, refuse_rows, warn
from skcr.outcomes._parse import Outcome


def _cut_points(column: pd.Series, name: str) -> np.ndarray:
    if kind_of(column) == "date":
        return as_calendar_years(column, name)
    if kind_of(column) == "other":
        starts = column.astype(str).map(band_start, na_action="ignore").astype(float)
        column = column.astype(object).where(starts.isna(), starts)
    return as_durations(column, name)


def _combine(columns: dict[str, Any], n_rows: int) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """Code the combinations of key values, without regard to letter case."""
    codes = np.zeros(n_rows, dtype=np.intp)
    combinations: list[tuple[str, ...]] = [()]
    for name, values in columns.items():
        own, labels = factorize(values, name)
        spellings, merged = np.unique(
            [plain_spelling(label) for label in labels], return_inverse=True
        )
        codes, used = pd.factorize(codes * len(spellings) + merged[own], sort=True)
        combinations = [
            (*combinations[k // len(spellings)], str(spellings[k % len(spellings)])) for k in used
        ]
    return codes, combinations


def _hazards(frame: pd.DataFrame, rate: Any, probability: Any) -> np.ndarray:
    name = rate if probability is None else probability
    values = as_numbers(frame[name], repr(name))
    refuse_rows(values < 0, f"{name!r} is negative", "Mark missing rates NaN.", values)
    if probability is None:
        return np.where(np.isinf(values), np.nan, values)
    refuse_rows(values > 1, f"{name!r} is above 1", "Give probabilities, not percent.", values)
    return -np.log1p(-np.where(values == 1, np.nan, values))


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
        frame: Any,
        *,
        age: str = "age",
        year: str = "year",
        rate: str = "rate",
        probability: str | None = None,
    ) -> Self:
        """Build a life table from one row a cell.

        Parameters
        ----------
        frame : DataFrame of shape (n_cells, n_columns)
            Every column not named below is a key, such as sex or region.
        age, year : str
            Columns with the lower ends of the bands, which need not be consecutive.
        rate : str, default="rate"
            Column of yearly hazards.
        probability : str, default=None
            Column of probabilities of dying within one year, used instead of `rate`.

        Returns
        -------
        LifeTable
        """
        frame = as_frame(frame, "frame")
        needed = [age, year, rate if probability is None else probability]
        if absent := [name for name in needed if name not in frame]:
            raise ValueError(
                f"The life table has no column {preview(absent)}; it has "
                f"{preview(frame, 20)}. Name its columns with `age=`, `year=` and "
                "`rate=` or `probability=`, or check `sep=` of `pd.read_csv`."
            )
        if frame.empty:
            raise ValueError("The life table has no rows.")
        ages, at_age = np.unique(_cut_points(frame[age], age), return_inverse=True)
        years, at_year = np.unique(_cut_points(frame[year], year), return_inverse=True)
        if ages[-1] > OLDEST_AGE:
            raise ValueError(
                f"The life table's ages reach {ages[-1]:g}, which can only be days or "
                "months. Give ages in years, and yearly hazards."
            )
        keys = {str(k): frame[k] for k in frame if k not in (*needed, rate)}
        population, populations = _combine(keys, len(frame))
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
                f"The life table has a duplicate cell, {table._name(cells[repeated][0])}"
                f" ({repeated.sum()} in all). Keep one rate a cell, or add the column "
                "that tells them apart."
            )
        table.rates.flat[cells] = _hazards(frame, rate, probability)
        table._warn_of_units(from_probability=probability is not None)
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

    def _name(self, cell: int) -> str:
        population, age, year = np.unravel_index(cell, self.rates.shape)
        keys = zip(self.keys, self.populations[population])
        return ", ".join(
            [f"age {self.ages[age]:g}", f"year {self.years[year]:g}"]
            + [f"{name} {value!r}" for name, value in keys]
        )

    def _warn_of_units(self, from_probability: bool) -> None:
        old = self.rates[:, self.ages >= 80]
        if (old > 0).any() and not (old > 0.003).any():
            warn(
                "The life table's rates past age 80 are all below 0.003. If they are "
                "daily hazards, as in R's rate tables, multiply them by 365.241."
            )
        if (self.rates > 1).mean() > 0.5:
            warn(
                "Most of the life table's yearly hazards are above 1. If they are per "
                "1,000 or 100,000 people, divide them by that."
            )
        if from_probability and (np.diff(self.ages) > 1).any():
            warn(
                "The probabilities are read as those of dying within one year, though "
                "the age bands are wider. If they span the band, pass "
                "`-log(1 - q) / width` as `rate` instead."
            )

    def _populations_of(self, outcome: Outcome) -> np.ndarray:
        """Find each subject's position in `populations`."""
        given = {plain_spelling(name): v for name, v in outcome.keys.items()}
        if absent := [k for k in self.keys if plain_spelling(k) not in given]:
            raise ValueError(
                f"The life table has the key {preview(absent)}, which y lacks. Pass it "
                f"to make_relative_y, as in `{absent[0]}=...`, or drop it from the table."
            )
        keys = {name: given[plain_spelling(name)] for name in self.keys}
        codes, wanted = _combine(keys, len(outcome))
        position = {values: k for k, values in enumerate(self.populations)}
        for k, values in enumerate(wanted):
            if values not in position:
                refuse_rows(
                    codes == k,
                    f"The life table has no cell for {dict(zip(self.keys, values))}, which y holds",
                    f"It has {preview(map('/'.join, self.populations), 10)}. Recode y "
                    "or the table so that they match.",
                )
        return np.array([position[values] for values in wanted])[codes]

    def _warn_if_too_deadly(self, outcome: Outcome, population: np.ndarray) -> None:
        """Compare the deaths that the rates predict, roughly, with those observed."""
        assert outcome.age is not None and outcome.year is not None
        rows = slice(None, None, 1 + len(outcome) // 10_000)
        time = outcome.time[rows]
        band = np.searchsorted(self.ages[1:], outcome.age[rows] + time / 2, side="right")
        period = np.searchsorted(self.years[1:], outcome.year[rows] + time / 2, side="right")
        expected = np.nansum(self.rates[population[rows], band, period] * time)
        if expected > 3 * len(time) and expected > 30:
            warn(
                "At the life table's rates, these subjects would each have died "
                f"{expected / len(time):.0f} times over during follow-up. Are the rates yearly "
                "hazards, and not percentages or survival probabilities? Is follow-up in years?"
            )

    def _warn_outside(self, outcome: Outcome) -> None:
        """Report person-time for which the nearest year or age has to stand in."""
        assert outcome.age is not None and outcome.year is not None
        time, total = outcome.time, outcome.time.sum()
        # The last period is taken to be as long as the one before it.
        end = self.years[-1] + (np.diff(self.years)[-1] if len(self.years) > 1 else 1)
        early = np.clip(self.years[0] - outcome.year, 0, time).sum()
        late = np.clip(outcome.year + time - end, 0, time).sum()
        young = np.clip(self.ages[0] - outcome.age, 0, time).sum()
        if early + late > 1e-9 * total:
            warn(
                f"{100 * (early + late) / total:.3g}% of the person-time lies outside "
                f"the life table's years ({self.years[0]:g} up to {end:g}). The nearest "
                "year's rates are used there."
            )
        if young > 1e-9 * total:
            warn(
                f"{100 * young / total:.3g}% of the person-time lies below the life "
                f"table's first age, {self.ages[0]:g}. That age's rates are used there."
            )
