"""A regression table as text, HTML, LaTeX and Excel."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcr._input import Target
from skcr.inference import format_p
from skcr.outcomes import name_cause
from skcr.tables._excel import write_text_cells

_HEADINGS = {
    "n": "N",
    "n_events": "Events",
    "text": "",
    "note": "Note",
    "p_value": "p",
    "global_p_value": "Overall p",
}
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},
    **{mark: f"${mark}$" for mark in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\u00d7": r"$\times$",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\n": " ",
}


def _latex(text: object) -> str:
    return str(text).translate(str.maketrans(_LATEX))


def table_heading(table: pd.DataFrame, with_cause: bool = False) -> str:
    """Say what the estimates are, as far as a table's `attrs` know."""
    level = f"{100 * table.attrs['level']:g}% " if "level" in table.attrs else ""
    cause = (
        f" of {name_cause(table.attrs['cause'])}" if with_cause and "cause" in table.attrs else ""
    )
    measure = table.attrs.get("measure", "Estimate").replace(" hazard ratio", " HR")
    return f"{measure}{cause}{table.attrs.get('when', '')} ({level}CI)"


def events_heading(table: pd.DataFrame) -> str:
    """Say which events are counted."""
    return table.attrs.get("events", "Events")


class RegressionTable(pd.DataFrame):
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
        names, cells = [], []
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
            write = (
                format_p
                if str(name).endswith("p_value")
                else "{:.0f}".format
                if name in places[:2]
                else str
            )
            cells.append(["" if pd.isna(value) else write(value) for value in column])
            heading = dict(self.attrs.get("headings", ())).get(keys[k][:-1], table_heading(self))
            if name == "n_events":
                name = dict(self.attrs.get("counted", ())).get(keys[k][:-1], events_heading(self))
            names.append((*keys[k][:-1], _HEADINGS.get(name, name) or heading))
        columns = pd.MultiIndex.from_tuples(names) if len(names[0]) > 1 else [n[0] for n in names]
        result = pd.DataFrame(np.array(cells, dtype=object).T, plain.index, columns)
        if "cause" in self.attrs:
            result.columns.names = [f"cause: {self.attrs['cause']}", *[None] * (len(names[0]) - 1)]
        return result

    def _shown(self, options: dict[str, Any]) -> pd.DataFrame:
        columns = options.pop("columns", None)
        return (self if columns is None else self[list(columns)]).formatted()

    def __repr__(self) -> str:
        return self.to_string()

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_string(self, buf: Target = None, **options: Any) -> Any:
        """Write the table as text. `buf` and the `options` are those of pandas."""
        return self._shown(options).to_string(buf, **options)

    def to_html(self, buf: Target = None, **options: Any) -> Any:
        """Write the table as HTML. `buf` and the `options` are those of pandas."""
        return self._shown(options).to_html(buf, **options)

    def to_latex(
        self,
        buf: Target = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        **options: Any,
    ) -> str | None:
        """Write the table for LaTeX's booktabs, with every label escaped.

        Parameters
        ----------
        buf : path or file, default=None
            Where to write. None returns the text.
        caption, label : str, default=None
            With either, it is wrapped in a `table`. The caption is LaTeX.
        **options
            `columns` to select. Any other is left to pandas, which needs jinja2.

        Returns
        -------
        str or None
        """
        table, _ = self._shown(options), options.pop("escape", None)
        if options:
            table = table.map(_latex).rename(index=_latex, columns=_latex)
            table.columns.names = [name and _latex(name) for name in table.columns.names]
            return table.to_latex(buf, caption=caption, label=label, escape=False, **options)
        depth, lines = table.index.nlevels, []
        for k in range(table.columns.nlevels):
            runs = groupby(table.columns.to_frame().iloc[:, : k + 1].to_numpy().tolist())
            heads = [
                rf"\multicolumn{{{len(list(own))}}}{{c}}{{{_latex(key[-1])}}}" for key, own in runs
            ]
            corner = rf"\multicolumn{{{depth}}}{{l}}{{{_latex(table.columns.names[k] or '')}}}"
            lines.append(" & ".join([corner, *heads]) + r" \\")
        lines.append(r"\midrule")
        keys = list(table.index.to_frame().itertuples(index=False, name=None))
        for before, key, row in zip([(), *keys], keys, table.to_numpy()):
            stub = ["" if key[: k + 1] == before[: k + 1] else key[k] for k in range(depth)]
            lines.append(" & ".join(map(_latex, [*stub, *row])) + r" \\")
        begin = rf"\begin{{tabular}}{{{'l' * depth}{'r' * table.shape[1]}}}"
        lines = [begin, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"]
        if extras := [rf"\{k}{{{v}}}" for k, v in (("caption", caption), ("label", label)) if v]:
            lines = [r"\begin{table}", *extras, *lines, r"\end{table}"]
        text = "\n".join(lines) + "\n"
        if buf is None:
            return text
        buf.write(text) if hasattr(buf, "write") else Path(buf).write_text(text, encoding="utf-8")
        return None

    def to_excel(
        self, excel_writer: Target | pd.ExcelWriter, *, sheet_name: str = "Sheet1", **options: Any
    ) -> None:
        """Write the table for Excel, where a label such as "=1" stays text. It needs openpyxl.

        Parameters
        ----------
        excel_writer : path, file or ExcelWriter
            Where to write.
        sheet_name : str, default="Sheet1"
            The name of the sheet.
        **options
            Those of pandas.
        """
        if not isinstance(excel_writer, pd.ExcelWriter):
            with pd.ExcelWriter(excel_writer, engine=options.pop("engine", "openpyxl")) as writer:
                return self.to_excel(writer, sheet_name=sheet_name, **options)
        return write_text_cells(self._shown(options), excel_writer, sheet_name, options)
