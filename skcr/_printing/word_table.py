"""Lay out a table of text for Word, so that no number or word is broken."""

import re
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from skcr._printing.lines import outline

_POINTS, _INDENT, _PADDING = 9.0, 0.14, 0.04
# XML cannot hold these.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def add_run(paragraph: Any, text: object, points: float, bold: bool) -> None:
    """Write text as it is typed."""
    from docx.shared import Pt

    run = paragraph.add_run(_CONTROLS.sub(" ", str(text)))
    run.bold, run.font.size = bold, Pt(points)


def _inches(text: str, bold: bool = False) -> float:
    """Guess the width of a line, in the wider fonts that may stand in for Arial."""
    thin = sum(c in " .,()-/:;fijlrtI" for c in text)
    wide = sum(c in "%<>+=mwMW" or c > "\u2e7f" for c in text)
    return (0.66 * len(text) - 0.29 * thin + 0.3 * wide + 0.2) * 1.12**bold * _POINTS / 72


def _body(table: pd.DataFrame) -> tuple[list[list[str]], list[int], list[bool]]:
    """Give the cells, with the labels first; each line's depth; and which labels are bold."""
    cells = table.map(str).to_numpy().tolist()
    # What is about a whole variable moves up to its heading.
    whole = table.columns.get_level_values(-1).isin(table.attrs.get("by_variable", ()))
    lines, body = list(outline(table.index)), []
    for line, after in zip(lines, [*lines[1:], None]):
        own = cells[line.row]
        if line.is_heading:
            moves = whole & (after is not None and not after.is_heading)
            cells[line.row] = np.where(moves, "", own).tolist()
            own = np.where(moves, own, "").tolist()
        body.append([line.label, *own])
    depths = [line.depth for line in lines]
    top = table.index.nlevels > 2 and max(depths, default=0) > 1
    return body, depths, [top and line.is_heading and not line.depth for line in lines]


def _rule(cell: Any, edges: list[str]) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for edge in edges:
        borders.append(OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)


class WordTable:
    """A table with three rules, whose heading repeats on each page."""

    def __init__(self, table: pd.DataFrame) -> None:
        columns = table.columns.to_frame().map(str).to_numpy().T.tolist()
        head = [[str(name or ""), *own] for name, own in zip(table.columns.names, columns)]
        body, self._depths, self._bold = _body(table)
        # Rows that are only numbered need no labels.
        first = int(isinstance(table.index, pd.RangeIndex) and bool(table.shape[1]))
        self._head, self._labelled = [row[first:] for row in head], not first
        self._rows = self._head + [row[first:] for row in body]
        sizes = np.reshape([[_inches(text) for text in row] for row in body], (-1, len(head[0])))
        sizes[:, 0] = sizes[:, 0] * 1.12 ** np.array(self._bold) + _INDENT * np.array(self._depths)
        # A heading over several columns has the room of them all.
        own = [
            " ".join(texts[-1:] if head[0].count(texts[0]) > 1 else texts) for texts in zip(*head)
        ]
        words = [max(_inches(word, True) for word in text.split() or [""]) for text in own]
        self._wanted = np.maximum(sizes.max(axis=0, initial=0), words)[first:]
        self._least = np.minimum(self._wanted, np.append(1.3, np.full(table.shape[1], 1.7))[first:])

    def scale(self, room: float) -> float:
        """Give the share of the usual size at which the text fits in so many inches."""
        return min((room - 2 * _PADDING * len(self._least)) / (self._least.sum() or 1), 1.0)

    def _widths(self, room: float) -> np.ndarray:
        """Give each column what it needs, then what its cells would like, and then its heading."""
        widths, room = self._least * self.scale(room), room - 2 * _PADDING * len(self._least)
        headings = np.minimum([_inches(own, True) for own in self._head[-1]], 1.4)
        for most in (self._wanted, np.maximum(self._wanted, headings) + 0.1):
            more = np.maximum(most - widths, 0)
            widths = widths + more * np.clip((room - widths.sum()) / (more.sum() or 1), 0, 1)
        return np.maximum(widths, 0.1) + 2 * _PADDING

    def add_to(self, document: Any, room: float) -> None:
        """Add it to the end of a document whose lines are `room` inches long."""
        from docx.oxml import OxmlElement
        from docx.oxml.ns import qn
        from docx.shared import Inches

        rows, widths, count = self._rows, self._widths(room), len(self._head)
        points = max(np.floor(2 * _POINTS * self.scale(room)) / 2, 6)
        made = document.add_table(len(rows), len(widths))
        made.autofit, margins = False, OxmlElement("w:tblCellMar")
        for side in ("left", "right"):
            size = {qn("w:w"): f"{1440 * _PADDING:.0f}", qn("w:type"): "dxa"}
            margins.append(OxmlElement(f"w:{side}", size))
        made._tbl.tblPr.insert_element_before(margins, "w:tblLook")
        for column, width in zip(made.columns, widths):
            column.width = Inches(width)
        for k, (row, texts) in enumerate(zip(made.rows, rows)):
            cells, line = row.cells, k - count
            for mark in ["w:cantSplit", *["w:tblHeader"] * (line < 0)]:
                row._tr.get_or_add_trPr().append(OxmlElement(mark))
            for cell, width in zip(cells, widths):
                cell.width = Inches(width)
            keys = list(zip(*rows[: k + 1])) if line < -1 else list(range(len(texts)))
            for _, run in groupby(range(len(texts)), keys.__getitem__):
                j, *others = run
                cell = cells[j].merge(cells[others[-1]]) if others else cells[j]
                below = line == -1 or k == len(rows) - 1 or bool(others and texts[j])
                _rule(cell, ["top"] * (k == 0) + ["bottom"] * below)
                self._write(cell, texts[j], line, j, points)

    def _write(self, cell: Any, text: str, line: int, column: int, points: float) -> None:
        """Fill a cell. The lines of the heading are negative."""
        from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.shared import Inches, Pt

        label, form = self._labelled and not column, cell.paragraphs[0].paragraph_format
        add_run(cell.paragraphs[0], text, points, line < 0 or (label and self._bold[line]))
        form.space_before, form.space_after, form.line_spacing = Pt(1), Pt(1), 1
        # A table that fits on a page stays on one.
        form.keep_with_next = line < 0 or line + 1 < len(self._depths) < 40
        if line < 0:
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
        if label and line >= 0:
            form.left_indent = Inches(_INDENT * points / _POINTS * self._depths[line])
        elif not label and self._wanted[column] < 2:
            form.alignment = WD_ALIGN_PARAGRAPH.CENTER
