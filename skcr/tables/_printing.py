"""How a regression table prints."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._printing import Printer, format_p, name_imputed, name_limits
from skcr.outcomes import name_cause

DROPPED = "Dropped by the penalty"
LEFT_OUT = "Not in the model"
_HEADINGS = {
    "n": "N",
    "n_missing": "Missing",
    "n_imputed": "Imputed",
    "n_events": "Events",
    "text": "",
    "note": "Note",
    "p_value": "p",
    "global_p_value": "Overall p",
}


def table_heading(table: pd.DataFrame, with_cause: bool = False) -> str:
    """Say what the estimates are, as far as a table's `attrs` know."""
    cause = (
        f" of {name_cause(table.attrs['cause'])}" if with_cause and "cause" in table.attrs else ""
    )
    measure = table.attrs.get("measure", "Estimate").replace(" hazard ratio", " HR")
    return f"{measure}{cause}{table.attrs.get('when', '')} {name_limits(table.attrs)}"


def events_heading(table: pd.DataFrame) -> str:
    """Say which events are counted."""
    return table.attrs.get("events", "Events")


def imputed_heading(table: pd.DataFrame) -> str:
    """Say how often values were imputed, and how many that no row counts."""
    if "imputed" not in table.attrs:
        return "Imputed"
    m, others, causes = table.attrs["imputed"]
    more = name_imputed(others, causes)
    return f"Imputed {m} times" + f" (also {more})" * bool(more)


def left_out(n_missing: pd.Series) -> str:
    """Say how many subjects all rows of a table lack."""
    return f" ({n_missing.max():.0f} left out)" * bool(n_missing.max())


class RegressionTable(Printer, pd.DataFrame):
    """The DataFrame that `regression_table` returns, which prints as a journal's table.

    So do selections from it, and tables joined by ``pd.concat([a, b], axis=1, keys=[...])``.
    `to_csv` and ``pd.DataFrame(table)`` give the bare numbers. It is made as any DataFrame is,
    from `data`, `index`, `columns`, `dtype` and `copy`.
    """

    @property
    def _constructor(self) -> type:
        return RegressionTable

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Any:
        """pandas drops `attrs` that differ in a join, so each part's heading is kept instead."""
        super().__finalize__(other, method, **options)
        parts = getattr(other, "objs", ()) if method == "concat" else ()
        keys = (
            list(dict.fromkeys(key[:-1] for key in self.columns))
            if self.columns.nlevels > 1
            else []
        )
        if len(keys) == len(parts) > 1 and "measure" not in self.attrs:
            self.attrs["headings"] = [
                (key, table_heading(part, with_cause=True)) for key, part in zip(keys, parts)
            ]
            self.attrs["counted"] = [(key, events_heading(part)) for key, part in zip(keys, parts)]
        if len({part.attrs.get("ratio") for part in parts} - {None}) > 1:
            self.attrs["mixed"] = True
        return self

    def xs(self, key: Any, *arguments: Any, **options: Any) -> Any:
        """Select as pandas does, also for `.loc`. One cause or time goes into the heading."""
        part = super().xs(key, *arguments, **options)
        if isinstance(part, RegressionTable) and not isinstance(key, tuple):
            lost = set(self.index.names) - set(part.index.names)
            if "cause" in lost:
                part.attrs["cause"] = key
            elif "comparison" in lost:
                arms = part.attrs["arms"]
                part.attrs["arms"] = key.removesuffix(f" against {arms[1]}"), arms[1]
            elif "time" in lost:
                part.attrs |= {
                    "when": f" by time {key:g}",
                    "events": f"{events_heading(self)} by {key:g}",
                }
        return part

    def formatted(self) -> pd.DataFrame:
        """Give the table as it is printed: rounded, and with the estimate and limits in one cell.

        Returns
        -------
        DataFrame
            A plain one, of text. Without the column `text`, it has the cells as they are.
        """
        plain = pd.DataFrame(self)
        keys = [key if plain.columns.nlevels > 1 else (key,) for key in plain.columns]
        if not any(key[-1] == "text" for key in keys) or "level" not in plain.index.names:
            return plain
        # An outer join puts the rows of one variable apart.
        variable = pd.factorize(
            plain.index.droplevel("level") if plain.index.nlevels > 1 else plain.index
        )[0]
        plain, variable = plain.iloc[np.argsort(variable, kind="stable")], np.sort(variable)
        several, places = np.bincount(variable)[variable] > 1, list(_HEADINGS)
        tables = list(dict.fromkeys(key[:-1] for key in keys))
        order = sorted(
            (
                k
                for k, key in enumerate(keys)
                if key[-1] not in ("estimate", "lower", "upper", "reference")
            ),
            key=lambda k: (tables.index(keys[k][:-1]), [*places, keys[k][-1]].index(keys[k][-1])),
        )
        names, cells = list[tuple](), []
        for k in order:
            column, name = plain.iloc[:, k], keys[k][-1]
            if name == "global_p_value":
                # A lone row's own p-value is the overall one, unless interactions add to that.
                lone = (
                    plain.iloc[:, keys.index(own)]
                    if (own := (*keys[k][:-1], "p_value")) in keys
                    else column
                )
                first = column.notna() & (column.notna().groupby(variable).cumsum() == 1)
                shown = first & (several | ~np.isclose(column, lone, rtol=1e-6, atol=0))
                if not shown.any():
                    continue
                column = column.where(shown)
            elif name == "n_missing":
                if column.nunique() == 1:
                    # All rows are of the same subjects, so no one variable is to blame.
                    if names and names[-1][-1] == "N":
                        names[-1] = (*names[-1][:-1], "N" + left_out(column))
                    continue
                column = column.where(column.notna().groupby(variable).cumsum() == 1)
            elif name == "n_imputed":
                column = column.where(column.notna().groupby(variable).cumsum() == 1)
            write = (
                format_p
                if str(name).endswith("p_value")
                else "{:.0f}".format
                if name in places[:4]
                else str
            )
            cells.append(["" if pd.isna(value) else write(value) for value in column])
            heading = dict(self.attrs.get("headings", ())).get(keys[k][:-1], table_heading(self))
            if name == "n_events":
                name = dict(self.attrs.get("counted", ())).get(keys[k][:-1], events_heading(self))
            elif name == "n_imputed":
                name = imputed_heading(self)
            names.append((*keys[k][:-1], _HEADINGS.get(name, name) or heading))
        columns = pd.MultiIndex.from_tuples(names) if len(names[0]) > 1 else [n[0] for n in names]
        result = pd.DataFrame(np.array(cells, dtype=object).T, plain.index, columns)
        result.attrs["by_variable"] = ["Overall p", "Missing", imputed_heading(self)]
        if "cause" in self.attrs:
            result.columns.names = [f"cause: {self.attrs['cause']}", *[None] * (len(names[0]) - 1)]
        return result

    def _shown(self, options: dict[str, Any]) -> pd.DataFrame:
        columns = options.pop("columns", None)
        return (self if columns is None else self[list(columns)]).formatted()
