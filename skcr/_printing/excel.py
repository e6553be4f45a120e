"""Write a table into a workbook as text, and leave all else in it as it was."""

from io import BytesIO
from typing import Any

import pandas as pd


def write_text_cells(
    table: pd.DataFrame, writer: pd.ExcelWriter, name: str, options: dict[str, Any]
) -> None:
    """As `DataFrame.to_excel`, but no label of the table becomes a formula."""
    if writer.engine == "openpyxl":
        _with_openpyxl(table, writer, name, options)
    elif writer.engine == "xlsxwriter":
        _with_xlsxwriter(table, writer, name, options)
    else:
        table.to_excel(writer, sheet_name=name, **options)


def _with_xlsxwriter(
    table: pd.DataFrame, writer: pd.ExcelWriter, name: str, options: dict[str, Any]
) -> None:
    sheet = writer.book.get_worksheet_by_name(name) or writer.book.add_worksheet(name)
    handlers = dict(sheet.write_handlers)
    sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell))
    try:
        table.to_excel(writer, sheet_name=name, **options)
    finally:
        # The user may go on to write formulas in this sheet.
        sheet.write_handlers = handlers


def _with_openpyxl(
    table: pd.DataFrame, writer: pd.ExcelWriter, name: str, options: dict[str, Any]
) -> None:
    from openpyxl.utils import get_column_letter

    # pandas does not tell which cells it writes, but a blank workbook shows them.
    with pd.ExcelWriter(BytesIO(), engine="openpyxl") as blank:
        table.to_excel(blank, sheet_name="blank", **options)
        columns = [
            [cell for cell in column if isinstance(cell.value, str)]
            for column in blank.sheets["blank"].columns
        ]
    before = {sheet: sheet.max_column for sheet in writer.book.worksheets}
    table.to_excel(writer, sheet_name=name, **options)
    # If the name is taken, pandas may make a sheet with another.
    made = [sheet for sheet in writer.book.worksheets if sheet not in before]
    sheet = made[0] if made else writer.sheets[name]
    for k, texts in enumerate(columns, 1):
        for cell in texts:
            if (own := sheet.cell(cell.row, k)).data_type in ("f", "e"):
                own.data_type = "s"
        letter = get_column_letter(k)
        if texts and k > before.get(sheet, 0) and letter not in sheet.column_dimensions:
            longest = max(len(cell.value) for cell in texts)
            sheet.column_dimensions[letter].width = min(longest + 2, 60)
