"""Standard populations, for age-standardised survival."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from skcr._input import AgeStandard, as_finite, check_option, refuse_rows
from skcr._numerics.core import count_through

# The International Cancer Survival Standards (Corazziari et al., 2004), in percent.
_ICSS_AGES = (15, 45, 55, 65, 75)
_ICSS = {"icss1": (7, 12, 23, 29, 29), "icss2": (28, 17, 21, 20, 14), "icss3": (60, 10, 10, 10, 10)}


class Standard:
    """Age groups that start at `ages`, with `weights` that add to 1."""

    def __init__(self, standard: AgeStandard | None) -> None:
        if isinstance(standard, pd.Series):
            standard = standard.to_dict()
        if not isinstance(standard, Mapping) or not standard:
            name = standard.lower() if isinstance(standard, str) else standard
            check_option("standard, unless it maps lower age limits to weights,", name, _ICSS)
            standard = dict(zip(_ICSS_AGES, _ICSS[str(name)]))
        ages = as_finite(list(standard), "An age of standard")
        weights = as_finite(list(standard.values()), "A weight of standard")
        refuse_rows(
            weights <= 0, "A weight of standard is not positive", "Leave that age group out."
        )
        self.ages, self._given = np.sort(ages), weights[np.argsort(ages)]
        self.weights = self._given / weights.sum()

    def group(self, age: np.ndarray) -> np.ndarray:
        """Give each patient's age group."""
        codes = count_through(self.ages, age) - 1
        cure = "Nobody is dropped for you: remove them, or give a standard that starts lower."
        refuse_rows(codes < 0, f"Age is below the standard's first, {self.ages[0]:g},", cure, age)
        return codes

    def name(self, k: int) -> str:
        """Describe the k-th group."""
        end = f"to under {self.ages[k + 1]:g}" if k + 1 < len(self.ages) else "and over"
        return f"aged {self.ages[k]:g} {end}"

    def refuse_empty(self, ages: np.ndarray, group: str) -> None:
        """Refuse a `group` whose patients, by their age groups, leave one of those empty."""
        if not (present := np.bincount(ages, minlength=len(self.ages)) > 0).all():
            raise ValueError(
                f"There is nobody in {group} {self.name(int(present.argmin()))}, so that age group "
                f"has no survival. To go on, {self.merging(present[None])}."
            )

    def merging(self, usable: np.ndarray) -> str | None:
        """Say how to join age groups until each has a `usable` part in all groups, (groups, ages).

        None if no merging can do that.
        """
        starts, found = [0], np.zeros(len(usable), dtype=bool)
        for k, own in enumerate(usable.T):
            if (found := found | own).all():
                starts, found = [*starts, k + 1], found & False
        if len(starts := starts[:-1]) < 2:
            return "leave out `standard`" if starts else None
        weights = np.add.reduceat(self._given, starts)
        pairs = (f"{age:g}: {weight:g}" for age, weight in zip(self.ages[starts], weights))
        return f"merge age groups, by standard={{{', '.join(pairs)}}}"
