"""Turn a life table's column into yearly hazards, and judge whether people could die so."""

import numpy as np
import pandas as pd

from skcr._input import DAYS_PER_YEAR, as_numbers, refuse_rows, warn_of_input

PER_YEAR = {"year": 1.0, "month": 12.0, "day": DAYS_PER_YEAR}


def as_hazards(column: pd.Series, kind: str, per: str) -> np.ndarray:
    """Read a column of the `kind` "rate", "probability" or "survival"; NaN where unknown."""
    name = repr(column.name)
    values = as_numbers(column, name)
    refuse_rows(values < 0, f"{name} is negative", "Mark missing rates NaN.", values)
    if kind == "rate":
        return np.where(np.isinf(values), np.nan, values * PER_YEAR[per])
    refuse_rows(values > 1, f"{name} is above 1", "Give probabilities, not percent.", values)
    dying = values if kind == "probability" else 1 - values
    return -np.log1p(-np.where(dying == 1, np.nan, dying))


def _median(rates: np.ndarray) -> float:
    return float(np.nanmedian(rates)) if np.isfinite(rates).any() else np.nan


def warn_of_units(ages: np.ndarray, rates: np.ndarray, kind: str, per: str) -> None:
    """Warn of `rates` (populations, ages, years) that no human population has.

    National tables, from the deadliest to the safest, lie within a factor of about 4 of
    0.00005 exp(0.09 age) past age 75. They spread further at younger ages.
    """
    if kind != "rate" and (np.diff(ages) > 1).any():
        warn_of_input(
            "The probabilities are read as those of dying, or surviving, within one year, though "
            "the age bands are wider.",
            "If they span the band, pass `-log(1 - q) / width` as `rate` instead, where q is the "
            "probability of dying.",
        )
    old = (ages >= 75) & (ages <= 95)
    judged, least = (old, 0.2) if old.any() else ((ages >= 40) & (ages < 75), 0.13)
    ratio = _median(rates[:, judged] / (5e-5 * np.exp(0.09 * ages[judged, None])))
    adult = np.searchsorted(ages[:-1], 20)
    first, last, young = _median(rates[:, adult]), _median(rates[:, -1]), ages[adult] < 95
    # A table that does not rise with age is made up, and may have any level.
    human = last > 1.5 * first or 0 < _median(rates[:, ages >= 80]) < 0.003
    if young and kind != "rate" and first > 1:
        other = "survival" if kind == "probability" else "probability"
        cure = f"Most would die within a year. Pass that column as `{other}=`, not `{kind}=`."
    elif young and 0.7 < first <= 1 and last <= first:
        cure = "They look like probabilities of surviving a year. Pass that column as `survival=`."
    elif human and per != "year" and ratio > 5 and least < ratio / PER_YEAR[per] < 5:
        cure = f'If they are yearly hazards already, pass `per="year"`, not `per="{per}"`.'
    elif (rates > 1).mean() > 0.5 or (human and ratio > 40):
        cure = "If they are in percent, or per 1,000 or 100,000 people, divide them by that."
    elif human and 0 < ratio < 0.015:
        cure = 'If they are daily hazards, as in R\'s rate tables, pass `per="day"`.'
    elif human and 0 < ratio < least:
        cure = 'If they are monthly hazards, pass `per="month"`.'
    else:
        return
    at = int(np.searchsorted(ages[:-1], 80))
    warn_of_input(
        f"The life table's yearly hazard at age {ages[at]:g} is {_median(rates[:, at]):.2g}, where "
        f"people's is near {5e-5 * np.exp(0.09 * ages[at]):.1g}.",
        cure,
    )
