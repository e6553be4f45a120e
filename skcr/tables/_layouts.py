"""How the tables of baseline, of risks by group and of subgroups print."""

import numpy as np
import pandas as pd

from skcr._printing import (
    LIMITS,
    EstimateTable,
    JournalTable,
    decimals,
    format_count,
    format_p,
    format_percent,
    median_column,
    name_limits,
    name_time,
    significant,
    text_table,
)
from skcr.tables._printing import RegressionTable, events_heading, imputed_heading, table_heading

BASELINE_COLUMNS = [
    "n",
    "percent",
    "median",
    "lower_quartile",
    "upper_quartile",
    "mean",
    "std",
    "standardised_difference",
]
SUBGROUP_COLUMNS = [
    "n",
    "n_events",
    "n_reference",
    "n_events_reference",
    "n_treated",
    "n_events_treated",
    "estimate",
    "lower",
    "upper",
    "p_value",
    "interaction_p_value",
    "reference",
    "text",
    "n_imputed",
    "n_missing",
]
SUMMARIES = {"median": "median (Q1, Q3)", "mean": "mean (SD)", "counts": "n (%)"}
MEDIANS = {"median": "Median", "follow_up": "Median follow-up"}


def _percent(share: float) -> str:
    """Never write some as 0, or not all as 100."""
    return (
        "<0.1" if 0 < share < 0.05 else ">99.9" if 99.95 <= share < 100 - 1e-9 else f"{share:.1f}"
    )


class BaselineTable(EstimateTable):
    """Prints one column a group."""

    def _layout(self) -> JournalTable:
        groups, kinds = self.attrs["groups"], self.attrs["summaries"]
        keys, cells, differences = list[tuple](), [], []
        for start in range(0, len(self), len(groups)):
            rows, (variable, level, _) = self.iloc[start : start + len(groups)], self.index[start]
            kind = kinds[variable]
            if level:
                own = [
                    f"{format_count(n)} ({_percent(p)})" if p == p else ""
                    for n, p in zip(rows["n"], rows["percent"])
                ]
            else:
                values = rows[
                    ["mean", "std"] if kind == "mean" else BASELINE_COLUMNS[2:5]
                ].to_numpy()
                # Enough digits for the spread too, as of a year or a pH.
                spread = values[0, 1] if kind == "mean" else values[0, 2] - values[0, 1]
                digits = decimals(values, max(significant(values[0, 0], 3), significant(spread, 2)))
                texts = [[f"{v:z.{digits}f}" if v == v else "NaN" for v in row] for row in values]
                own = [
                    f"{first} ({', '.join(rest)})" if first != "NaN" else ""
                    for first, *rest in texts
                ]
            key, difference = f"{variable}, {SUMMARIES[kind]}", rows[BASELINE_COLUMNS[-1]].iloc[0]
            new = not keys or keys[-1][0] != key
            keys.append((key, level))
            cells.append(own)
            differences.append(f"{difference:.2f}" if new and difference == difference else "")
        size = "Sum of weights" if self.attrs["weighted"] else "N"
        columns = {
            (group, f"{size} = {format_count(n)}"): own
            for group, n, own in zip(groups, self.attrs["sizes"], zip(*cells))
        }
        if len(groups) > 2:
            columns["Largest standardised" if len(groups) > 3 else "Standardised", "difference"] = (
                tuple(differences)
            )
        return text_table(keys, ["variable", "level"], columns, ["difference"])


class GroupTable(EstimateTable):
    """Prints one row a group, and one column a time."""

    def _layout(self) -> JournalTable:
        attrs, times = self.attrs, self["time"].unique()
        rows = self.iloc[:: len(times)]
        summed = " (sum of weights)" * attrs["weighted"]
        columns = {
            ("", f"N{summed}"): list(map(format_count, rows["n"])),
            ("", f"Events{summed}"): list(map(format_count, rows["total_events"])),
        }
        heading, values = f"{attrs['measure']}, % {name_limits(attrs)}", self[LIMITS].to_numpy()
        for k, time in enumerate(times):
            cells = [format_percent(*own) for own in values[k :: len(times)]]
            columns[heading, name_time(time, attrs["unit"])] = cells
        for name, measure in MEDIANS.items() if "median" in self else ():
            medians = rows[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
            since = " since entry" * (name == "follow_up" and attrs["late"])
            title, cells = median_column(medians, measure + since, attrs)
            columns["", title] = cells
        test = f"p ({attrs['test']})"
        if "p_value" in self:
            first = np.arange(len(rows)) % attrs["n_groups"] == 0
            columns["", test] = [
                (format_p(p) or "NaN") * bool(shown) for p, shown in zip(rows["p_value"], first)
            ]
        return self._conditional(
            text_table(list(map(tuple, attrs["rows"])), attrs["levels"], columns, [test])
        )


class SubgroupTable(RegressionTable):
    """Prints each arm's events and subjects, the effect, and the p-value for interaction."""

    @property
    def _constructor(self) -> type:
        return SubgroupTable

    def formatted(self) -> pd.DataFrame:
        """Give the table as it is printed, as a plain DataFrame of text."""
        if not set(SUBGROUP_COLUMNS[:-2]) <= set(self.columns) or "level" not in self.index.names:
            return super().formatted()
        variable = self.index.droplevel("level") if self.index.nlevels > 1 else np.zeros(len(self))
        first, test = ~pd.Index(variable).duplicated(), "p for interaction"
        columns = {
            f"{arm}, {events_heading(self).lower()}/N": [
                f"{d:.0f}/{n:.0f}" for d, n in zip(self[f"n_events_{side}"], self[f"n_{side}"])
            ]
            for side, arm in zip(
                ("treated", "reference"), self.attrs.get("arms", ("Treated", "Reference"))
            )
        }
        if "n_missing" in self:
            columns["Missing"] = list(map(format_count, self["n_missing"].where(first)))
        if "n_imputed" in self:
            columns[imputed_heading(self)] = list(map(format_count, self["n_imputed"].where(first)))
        columns[table_heading(self)] = self["text"].tolist()
        columns[test] = list(map(format_p, self["interaction_p_value"].where(first)))
        table = pd.DataFrame(columns, self.index, dtype=object)
        table.columns.name, table.attrs["by_variable"] = (
            self.columns.name,
            [test, "Missing", imputed_heading(self)],
        )
        return table
