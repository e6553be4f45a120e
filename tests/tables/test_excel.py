"""`to_excel` touches the cells that it writes, and only those."""

import pandas as pd
import pytest

from skcr.tables import RegressionTable

openpyxl = pytest.importorskip("openpyxl")
TABLE = RegressionTable({"=head": ["=1+1"]}, index=["=2+2"])


def kinds(sheet):
    return {cell.value: cell.data_type for row in sheet for cell in row if cell.value}


@pytest.mark.parametrize("mode", ["overlay", "new", "replace"])
def test_an_existing_workbook(tmp_path, mode):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.title, book.active["A1"], book.active["B9"] = "Sheet1", "=SUM(1,2)", "=A1"
    book.active.column_dimensions["A"].width = 33
    book.save(path)
    with pd.ExcelWriter(path, engine="openpyxl", mode="a", if_sheet_exists=mode) as writer:
        TABLE.to_excel(writer, startrow=2)
    sheets = openpyxl.load_workbook(path).worksheets
    theirs = {} if mode == "replace" else {"=SUM(1,2)": "f", "=A1": "f"}
    assert kinds(sheets[0]) | kinds(sheets[-1]) == theirs | {"=head": "s", "=1+1": "s", "=2+2": "s"}
    assert (sheets[0].column_dimensions["A"].width == 33) == (mode != "replace")


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_formulas_that_are_written_later_stay_live(tmp_path, engine):
    pytest.importorskip(engine)
    with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine=engine) as writer:
        TABLE.to_excel(writer)
        pd.DataFrame({"total": ["=3+3"]}).to_excel(writer, startrow=5)
    found = kinds(openpyxl.load_workbook(path).active)
    assert (found["=1+1"], found["=3+3"]) == ("s", "f")
