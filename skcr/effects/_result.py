"""What `treatment_effect` returns, and how that prints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from skcr._input import Label, preview
from skcr._printing import (
    LIMITS,
    JournalTable,
    Printer,
    format_count,
    format_interval,
    format_p,
    format_percent,
    name_group,
    name_imputed,
    name_limits,
    name_time,
    text_table,
)


@dataclass(frozen=True, eq=False, repr=False)
class TreatmentEffect(Printer):
    """What `treatment_effect` returns. It prints as a journal's table, and has its writers.

    `TreatmentEffectDisplay` draws it.

    Attributes
    ----------
    risks : DataFrame of shape (n_arms * n_times, 6)
        Columns `treatment`, `time`, `estimate`, `std_error`, `lower` and `upper`.
    contrasts : DataFrame of shape (2 * (n_arms - 1) * n_times, 8)
        The same for each arm against `reference`, with `contrast` ("difference" or "ratio") and
        `p_value`. A ratio is NaN where either risk is 0.
    arms : DataFrame of shape (n_arms, 4)
        Columns `treatment`, `n`, `n_events` by the last time, and `effective_size` after weighting.
    balance : DataFrame of shape ((n_arms - 1) * n_covariates, 4)
        Columns `treatment`, `covariate`, and the standardised mean differences from `reference`
        `before` and `after` weighting. Without `propensity`, `after` is NaN.
    propensities : ndarray of shape (n_samples, n_arms) or None
        The chances of each arm, for the rows that have weight.
    reference, cause : label
        The arm that the others are set against, and the cause.
    measure, method, variance : str
        "incidence" or "time_lost"; "crude", "standardised", "weighted" or "doubly robust"; and
        "influence" or "bootstrap".
    population : label
        "all", or the arm whose members the risks are about.
    n_imputations, n_imputed, n_unknown : int, dict or None, int
        With multiple imputation, how often it was done, to how many subjects' values of each
        column, and to how many causes. `arms`, `balance` and `propensities` are then means.
    """

    risks: pd.DataFrame
    contrasts: pd.DataFrame
    arms: pd.DataFrame
    balance: pd.DataFrame
    propensities: np.ndarray | None
    reference: Label
    cause: Label
    measure: str
    method: str
    variance: str
    population: Label = "all"
    n_imputations: int = 1
    n_imputed: Mapping[str, int] | None = None
    n_unknown: int = 0

    def formatted(
        self, labels: Mapping[Label, Label] | None = None, unit: str | None = None
    ) -> JournalTable:
        """Give the table as it is printed: each arm's risk, and its difference and ratio.

        Parameters
        ----------
        labels : dict, default=None
            New names for the arms.
        unit : str, default=None
            What the unit of time is called, such as "years".

        Returns
        -------
        JournalTable of shape (n_times * n_arms, 5)
            Of text. The p-value is that of the difference.
        """
        attrs, area = self.risks.attrs, self.measure == "time_lost"
        write = partial(format_interval, ratio=False) if area else format_percent
        risks = self.risks.sort_values("time", kind="stable").drop_duplicates(["time", "treatment"])
        keys, limits = list(zip(risks["time"], risks["treatment"])), name_limits(attrs)
        found = {
            (own.contrast, own.time, own.treatment): own for own in self.contrasts.itertuples()
        }

        def cells(kind: str, text: Callable, reference: str = "Reference") -> list[str]:
            rows = (found.get((kind, *key)) for key in keys)
            return [reference if own is None else text(own) for own in rows]

        what, sizes = (
            "time lost" if area else "risk, %",
            dict(zip(self.arms["treatment"], self.arms["n"])),
        )
        columns = {
            "N": [format_count(sizes[arm]) for _, arm in keys],
            f"{self.method.capitalize()} {what} {limits}": [
                write(*own) for own in risks[LIMITS].to_numpy()
            ],
            f"Difference{', % points' * (not area)} {limits}": cells(
                "difference", lambda own: write(own.estimate, own.lower, own.upper)
            ),
            "p": cells("difference", lambda own: format_p(own.p_value), ""),
            f"Ratio {limits}": cells(
                "ratio", lambda own: format_interval(own.estimate, own.lower, own.upper, True)
            ),
        }
        named = {arm: arm for arm in sizes} | dict(labels or {})
        if len(named) > len(sizes):
            raise ValueError(f"labels must be of the arms, which are {preview(sizes, 10)}.")
        names: list[tuple] = [(name_time(time, unit), name_group(named[arm])) for time, arm in keys]
        table = text_table(names, ["time", "treatment"], columns)
        table.columns.name = f"cause: {self.cause}"
        if self.population != "all":
            table.columns.name += f", among those who had treatment {named[self.population]!r}"
        if self.n_imputations > 1:
            counts = name_imputed(self.n_imputed or {}, self.n_unknown)
            table.columns.name += f"; imputed {self.n_imputations} times: {counts}"
        return table
