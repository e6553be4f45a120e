"""Tidy tables of estimates that print as a journal's."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from skcr._input import Label, preview
from skcr._numerics.core import critical_value, two_sided_p
from skcr._printing.numbers import (
    decimals,
    format_count,
    format_median,
    format_percent,
    name_group,
    name_imputed,
    name_limits,
    name_time,
    significant,
)
from skcr._printing.printer import JournalTable, Printer

LIMITS = ["estimate", "lower", "upper"]
_COUNTS = {
    "n": "N",
    "n_at_risk": "At risk",
    "n_subjects_at_risk": "People at risk",
    "n_events": "Events",
}


def text_table(
    keys: list[tuple],
    levels: list[str],
    columns: Mapping[Any, Iterable[str]],
    by_variable: Iterable[str] = (),
) -> JournalTable:
    """Label cells of text. The columns `by_variable` are filled in a variable's first row only."""
    index = pd.MultiIndex.from_tuples(keys, names=levels)
    index = index if len(levels) > 1 else index.get_level_values(0)
    table = JournalTable({name: list(own) for name, own in columns.items()}, index, dtype=object)
    table.attrs["by_variable"] = list(by_variable)
    return table


def median_column(rows: np.ndarray, measure: str, attrs: dict) -> tuple[str, list[str]]:
    """Head and write medians with their limits, (n, 3)."""
    known = rows[rows > 0]
    typical, spread = np.median(known) if len(known) else 0, np.ptp(known) if len(known) else 0
    digits = decimals(
        rows,
        max(
            significant(typical, 3),
            significant(known.min(initial=np.inf), 1),
            significant(spread, 2),
        ),
    )
    heading = f"{measure}{', ' + attrs['unit'] if attrs.get('unit') else ''} {name_limits(attrs)}"
    heading += "; NR, not reached" * bool(np.isnan(rows).any())
    return heading, [format_median(a, b, c, digits) for a, b, c in rows]


class EstimateTable(Printer, pd.DataFrame):
    """A tidy DataFrame of numbers, which prints as a journal's table.

    `to_csv`, and whatever is selected or computed from it, give the plain numbers. To select or
    join what is printed, start from `formatted`. It is made as any DataFrame is, from `data`,
    `index`, `columns`, `dtype` and `copy`.
    """

    @classmethod
    def _of(cls, numbers: pd.DataFrame, **attrs: Any) -> Self:
        table = cls(numbers)
        table.attrs = attrs | {"fingerprint": table._fingerprint()}
        return table

    def _fingerprint(self) -> str:
        """Headings hold only for the numbers that they were made for, so edits must be noticed."""
        total = np.nansum(self.select_dtypes("number").to_numpy(dtype=float))
        return f"{self.columns.tolist()} {self.index.names} {len(self)} {total:.10g}"

    def formatted(self) -> JournalTable:
        """Give the table as it is printed: rounded, and with the estimate and limits in one cell.

        Returns
        -------
        JournalTable
            Of text. Once the numbers have been edited, it has their own columns.
        """
        if self.attrs.get("fingerprint") != self._fingerprint():
            return JournalTable(JournalTable(self).formatted())
        return self._layout()

    def _layout(self) -> JournalTable:
        """One row a group and time, or one a group for medians."""
        attrs, values = self.attrs, self[LIMITS].to_numpy()
        keys: dict[Label, list[str]] = {}
        if "group" in self:
            keys["group"] = [name_group(own, attrs.get("by", ())) for own in self["group"]]
        if "time" in self:
            keys["time"] = [name_time(own, attrs.get("unit")) for own in self["time"]]
        summed = " (sum of weights)" * attrs.get("weighted", False)
        columns = {
            heading + summed * (name != "n_subjects_at_risk"): list(map(format_count, self[name]))
            for name, heading in _COUNTS.items()
            if name in self
        }
        if "time" in self:
            heading = f"{attrs['measure']}, % {name_limits(attrs)}"
            columns[heading] = [format_percent(*own) for own in values]
        else:
            columns.update([median_column(values, attrs["measure"], attrs)])
        if "imputed" in attrs:
            m, *counts = attrs["imputed"]
            last = columns.popitem()
            columns[f"{last[0]}; imputed {m} times: {name_imputed(*counts)}"] = last[1]
        keys = keys or {"group": ["All"]}
        return self._conditional(
            text_table(list(zip(*keys.values())), list(map(str, keys)), columns)
        )

    def _conditional(self, table: JournalTable) -> JournalTable:
        """Say whom the estimates are about, if follow-up starts late."""
        if origin := self.attrs.get("origin"):
            when = name_time(float(f"{origin:.4g}"), self.attrs.get("unit")).lower()
            table.columns.names = [f"If event-free at {when}", *table.columns.names[1:]]
        return table


class NetSurvivalTable(EstimateTable):
    """Programs rely on pandas' own writers for its numbers; `formatted` has a journal's."""

    to_string = pd.DataFrame.to_string
    to_html = pd.DataFrame.to_html
    to_latex = pd.DataFrame.to_latex
    to_excel = pd.DataFrame.to_excel

    def differences(self, reference: Label = None) -> pd.DataFrame:
        """Give each group's net survival less that of one group, at each time.

        Parameters
        ----------
        reference : label, default=None
            That group. None is the first.

        Returns
        -------
        DataFrame of shape ((n_groups - 1) * n_times, 8)
            Columns `group`, `reference`, `time`, `estimate`, `std_error`, `lower`, `upper` and
            `p_value`. The limits have the table's level.
        """
        groups = list(dict.fromkeys(self["group"])) if "group" in self else []
        reference = groups[0] if reference is None and groups else reference
        if len(groups) < 2 or reference not in groups:
            raise ValueError(
                "Differences need two or more groups from `net_survival(group=)`, and a "
                f"`reference` among them. The table has {preview(groups, 10) or 'none'}."
            )
        numbers = pd.DataFrame(self[["group", "time", "estimate", "std_error"]])
        first = np.array([own == reference for own in numbers["group"]])
        base = numbers[first].drop_duplicates("time")
        both = numbers[~first].merge(base, "left", "time", suffixes=("", "_0"))
        gap, error = (
            both["estimate"] - both["estimate_0"],
            np.hypot(both["std_error"], both["std_error_0"]),
        )
        margin = critical_value(self.attrs.get("level", 0.95)) * error
        columns = {
            "estimate": gap,
            "std_error": error,
            "lower": gap - margin,
            "upper": gap + margin,
        }
        table = both[["group", "group_0", "time"]].rename(columns={"group_0": "reference"})
        return table.assign(**columns, p_value=two_sided_p((gap / error).to_numpy(), np.inf))
