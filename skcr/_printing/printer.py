"""The one printer: whatever has `formatted` is written as text, HTML, LaTeX, Excel and Word."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from skcr._input import Target
from skcr._printing.excel import write_text_cells
from skcr._printing.latex import escape, write_latex
from skcr._printing.numbers import format_cell
from skcr._printing.word import opened


class Printer:
    """Writes what a subclass's `formatted` gives."""

    def formatted(self) -> pd.DataFrame:
        """Give the table as it is printed."""
        raise NotImplementedError

    def _shown(self, options: dict[str, Any]) -> pd.DataFrame:
        table, columns = self.formatted(), options.pop("columns", None)
        plain = pd.DataFrame(table if columns is None else table[list(columns)])
        plain.attrs = table.attrs
        return plain

    def __repr__(self) -> str:
        return Printer.to_string(self)

    def _repr_html_(self) -> str:
        return Printer.to_html(self)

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
            table = table.map(escape).rename(index=escape, columns=escape)
            table.columns.names = [name and escape(name) for name in table.columns.names]
            return table.to_latex(buf, caption=caption, label=label, escape=False, **options)
        text = write_latex(table, caption, label)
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
                return Printer.to_excel(self, writer, sheet_name=sheet_name, **options)
        return write_text_cells(self._shown(options), excel_writer, sheet_name, options)

    def to_docx(self, path: Any, *, caption: str | None = None, note: str | None = None) -> None:
        """Write the table for Word, with every label as it is typed. It needs python-docx.

        Parameters
        ----------
        path : path, binary file or docx.Document
            Where to write. The table is added to the end of an open document.
        caption, note : str, default=None
            Text above and below the table.
        """
        with opened(path) as file:
            file.add_table(self._shown({}), caption, note)


class JournalTable(Printer, pd.DataFrame):
    """Any DataFrame, with the writers of skcr's tables.

    Numbers print with four digits, and a `p_value` as in a journal. It is made as any DataFrame is,
    from `data`, `index`, `columns`, `dtype` and `copy`; and selecting and joining keep it one.

    Examples
    --------
    >>> from skcr import JournalTable
    >>> JournalTable({"statistic": [14.23456], "p_value": [0.00016]}, index=["relapse"])
            statistic p_value
    relapse     14.23  <0.001
    """

    @property
    def _constructor(self) -> type:
        return JournalTable

    def formatted(self) -> pd.DataFrame:
        """Give the table as it is printed.

        Returns
        -------
        DataFrame
            A plain one, of text.
        """
        names = self.columns.get_level_values(-1)
        cells = {k: [format_cell(v, name) for v in self.iloc[:, k]] for k, name in enumerate(names)}
        table = pd.DataFrame(cells, self.index, dtype=object).set_axis(self.columns, axis=1)
        table.attrs = self.attrs
        return table


def write_docx(path: Any, parts: Mapping[str, Any]) -> None:
    """Write tables and figures into one Word document. It needs python-docx.

    Parameters
    ----------
    path : path, binary file or docx.Document
        Where to write. The parts are added to the end of an open document.
    parts : dict
        By its caption, each of skcr's tables or results, any DataFrame, a Display, or a
        matplotlib Figure. A pair of a table and a text puts that below it as a note.
    """
    if not isinstance(parts, Mapping):
        raise TypeError('parts must give each its caption, as in {"Table 1. Patients": table}.')
    with opened(path) as file:
        for caption, given in parts.items():
            part, note = given if isinstance(given, tuple) else (given, None)
            if isinstance(part, Printer | pd.DataFrame):
                table = part if isinstance(part, Printer) else JournalTable(part)
                file.add_table(table._shown({}), caption, note)
            elif hasattr(figure := getattr(part, "figure_", part), "savefig"):
                file.add_figure(figure, caption)
            else:
                raise TypeError(
                    f"{caption!r} is a {type(part).__name__}. Give a table, a Display or a Figure."
                )
