"""Write captions, tables and figures into a Word document."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from os import PathLike, fspath
from typing import Any

import pandas as pd

from skcr._printing.word_table import WordTable, add_run

_EMU = 914_400


class WordFile:
    """Adds to a `document`. One that is its `own` turns the page for a wide table."""

    def __init__(self, document: Any, own: bool) -> None:
        self.document, self._own = document, own
        self._upright = self._room()

    def _room(self) -> float:
        section = self.document.sections[-1]
        edges = section.page_width, section.left_margin, section.right_margin
        return 6.5 if None in edges else (edges[0] - edges[1] - edges[2]) / _EMU

    def _turn(self, wide: bool) -> None:
        from docx.enum.section import WD_ORIENT

        document, section = self.document, self.document.sections[-1]
        if self._own and wide != (section.page_width > section.page_height):
            section = document.add_section() if document.paragraphs else section
            section.orientation = WD_ORIENT.LANDSCAPE if wide else WD_ORIENT.PORTRAIT
            section.page_width, section.page_height = section.page_height, section.page_width

    def _add_text(self, text: str, caption: bool) -> None:
        from docx.shared import Pt

        form = (paragraph := self.document.add_paragraph()).paragraph_format
        add_run(paragraph, text, 10 if caption else 8, caption)
        form.keep_with_next, form.space_before = caption, Pt(10 if caption else 3)
        form.space_after = Pt(4)

    def add_table(self, table: pd.DataFrame, caption: str | None, note: str | None) -> None:
        """Add a table of text."""
        laid_out = WordTable(table)
        self._turn(laid_out.scale(self._upright) < 7 / 9)
        if caption is not None:
            self._add_text(caption, True)
        laid_out.add_to(self.document, self._room())
        # Word joins two tables that have no paragraph between them.
        self._add_text(note or "", False)

    def add_figure(self, figure: Any, caption: str) -> None:
        """Add a figure at its own size, or as large as fits the page."""
        self._turn(False)
        self._add_text(caption, True)
        figure.savefig(picture := BytesIO(), format="png", dpi=300)
        width, height = figure.get_size_inches()
        width = min(width, self._room(), 8.2 * width / height)
        self.document.add_picture(picture, width=int(width * _EMU))


@contextmanager
def opened(target: Any) -> Iterator[WordFile]:
    """Add to an open document. For a path or a file, make one and save it there."""
    try:
        import docx
    except ImportError:
        raise ImportError("Word files need python-docx: `pip install python-docx`.") from None
    if hasattr(target, "add_table"):
        yield WordFile(target, False)
        return
    if not (isinstance(target, str | PathLike) or hasattr(target, "write")):
        raise TypeError(f"Give a path, a binary file or a docx.Document; received {target!r}.")
    document = docx.Document()
    section, style = document.sections[0], document.styles["Normal"]
    # That leaves the 180 mm of a journal's page.
    section.left_margin = section.right_margin = docx.shared.Mm(17.9)
    style.font.name, style.font.size = "Arial", docx.shared.Pt(10)
    document.core_properties.author = document.core_properties.comments = ""
    yield WordFile(document, True)
    document.save(fspath(target) if isinstance(target, PathLike) else target)
