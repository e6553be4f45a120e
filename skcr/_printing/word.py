"""Write tables of text, and figures, into a Word document."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import groupby
from os import PathLike, fspath
from typing import Any

import numpy as np
import pandas as pd

from skcr._printing.outline import outline

_POINTS, _INDENT, _PADDING = 9.0, 0.14, 0.17
# XML cannot hold these.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def opened(target: Any) -> Iterator[Any]:
    """Give an open document as it is. For a path or a file, make one and save it there."""
    try:
        import docx
    except ImportError:
        raise ImportError("Word files need python-docx: `pip install python-docx`.") from None
    if hasattr(target, "add_table"):
        yield target
        return
    if not (isinstance(target, str | PathLike) or hasattr(target, "write")):
        raise TypeError(f"Give a path, a binary file or a docx.Document; received {target!r}.")
    document = docx.Document()
    section, style = document.sections[0], document.styles["Normal"]
    section.left_margin = section.right_margin = docx.shared.Mm(17.5)
    style.font.name, style.font.size = "Arial", docx.shared.Pt(10)
    document.core_properties.author = document.core_properties.comments = ""
    yield document
    document.save(fspath(target) if isinstance(target, PathLike) else target)


def add_text(document: Any, text: str, caption: bool) -> None:
    """Add a caption, which stays with what follows it, or a note."""
    from docx.shared import Pt

    paragraph = document.add_paragraph()
    run, form = paragraph.add_run(_CONTROLS.sub(" ", str(text))), paragraph.paragraph_format
    run.bold = form.keep_with_next = caption
    run.font.size = Pt(10 if caption else 8)
    form.space_before, form.space_after = Pt(10 if caption else 3), Pt(4)


def _room(document: Any) -> float:
    section = document.sections[-1]
    edges = section.page_width, section.left_margin, section.right_margin
    return 6.5 if None in edges else (edges[0] - edges[1] - edges[2]) / 914400


def add_figure(document: Any, figure: Any) -> None:
    """Add a figure at its own size, or the page's width."""
    from docx.shared import Inches

    figure.savefig(picture := BytesIO(), format="png", dpi=300)
    document.add_picture(picture, width=Inches(min(figure.get_figwidth(), _room(document))))


def _inches(text: str) -> float:
    """Guess the width of a line in Arial."""
    thin, wide = (
        sum(c in " .,()-/:;fijlrtI" for c in text),
        sum(c in "%mwMW" or c > "\u2e7f" for c in text),
    )
    return (0.6 * len(text) - 0.28 * thin + 0.35 * wide) * _POINTS / 72


def _grid(table: pd.DataFrame) -> tuple[list[list[str]], list[int], list[bool]]:
    """Give the body's cells, with the labels first; each line's depth; and the headings."""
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


def _widths(
    head: list[list[str]], body: list[list[str]], depths: list[int], room: float
) -> tuple[np.ndarray, float]:
    """Share out the `room`, so that numbers keep to one line. Also gives the scale of the text."""
    sizes = np.array([[_inches(text) for text in row] for row in body]).reshape(-1, len(head[0]))
    sizes[:, 0] += _INDENT * np.array(depths)
    words = [max(map(_inches, text.split()), default=0) for text in head[-1]]
    wanted = np.maximum(sizes.max(axis=0, initial=0), words)
    least = np.minimum(wanted, np.append(1.3, np.full(len(wanted) - 1, 1.6)))
    room -= _PADDING * len(wanted)
    scale = float(np.clip(np.floor(room / least.sum() * 18) / 18, 2 / 3, 1))
    widths = least * min(scale, max(room, 1) / least.sum())
    for most in (wanted, np.clip(list(map(_inches, head[-1])), wanted, np.maximum(wanted, 1.3))):
        more = np.maximum(most * scale - widths, 0)
        widths = widths + more * min(max(room - widths.sum(), 0) / (more.sum() or 1), 1)
    return widths + _PADDING, scale


def _rule(cell: Any, edges: list[str]) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for edge in edges:
        borders.append(OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)


def add_table(document: Any, table: pd.DataFrame) -> None:
    """Add a table with three rules, whose heading repeats on each page."""
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Inches, Pt

    columns = table.columns.to_frame().map(str).to_numpy().T.tolist()
    head = [[str(name or ""), *own] for name, own in zip(table.columns.names, columns)]
    body, depths, bold = _grid(table)
    widths, scale = _widths(head, body, depths, _room(document))
    # Rows that are only numbered need no labels.
    first = int(isinstance(table.index, pd.RangeIndex) and not head[0][0] and bool(table.shape[1]))
    rows, widths = [row[first:] for row in head + body], widths[first:]
    made = document.add_table(len(rows), len(widths))
    made.autofit = False
    for column, width in zip(made.columns, widths):
        column.width = Inches(width)
    for k, (row, texts) in enumerate(zip(made.rows, rows)):
        cells, line = row.cells, k - len(head)
        for mark in ["w:cantSplit", *["w:tblHeader"] * (line < 0)]:
            row._tr.get_or_add_trPr().append(OxmlElement(mark))
        for cell, width in zip(cells, widths):
            cell.width = Inches(width)
        keys = list(zip(*rows[: k + 1])) if line < -1 else list(range(len(texts)))
        for _, run in groupby(range(len(texts)), keys.__getitem__):
            j, *others = run
            cell = cells[j].merge(cells[others[-1]]) if others else cells[j]
            below = line == -1 or k == len(rows) - 1 or (line < 0 and j and texts[j])
            _rule(cell, ["top"] * (k == 0) + ["bottom"] * bool(below))
            if line < 0:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
            text, form = (
                cell.paragraphs[0].add_run(_CONTROLS.sub(" ", texts[j])),
                cell.paragraphs[0].paragraph_format,
            )
            text.font.size, text.bold = Pt(_POINTS * scale), line < 0 or (bold[line] and not j)
            form.space_before, form.space_after, form.line_spacing = Pt(1), Pt(1), 1
            form.keep_with_next = k < len(rows) - 1 and (len(rows) < 45 or line < 0)
            if j or first:
                form.alignment = (
                    WD_ALIGN_PARAGRAPH.LEFT
                    if widths[j] > 1.8 and line >= 0
                    else WD_ALIGN_PARAGRAPH.CENTER
                )
            elif line >= 0:
                form.left_indent = Inches(_INDENT * scale * depths[line])
