"""Read death rates in the layout of the Human Mortality Database."""

import codecs
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from skcr.outcomes._bands import band_start

_COLUMNS = ("year", "age", "female", "male")


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw[1::2].count(0) > len(raw) // 4:
        encoding = "utf-16-le"
    elif raw[::2].count(0) > len(raw) // 4:
        encoding = "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Only the title can hold other than ASCII, so its code page does not matter.
    return raw.decode(encoding, errors="replace").replace("\x1a", "")


def _split(line: str, separator: str | None) -> list[str]:
    if separator == ",":
        cells = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _find_header(lines: list[str]) -> tuple[int, str | None, list[str]]:
    for number, line in enumerate(lines):
        for separator in ("\t", ";", ",", "|", None):
            names = _split(line[:1000].lower(), separator)
            if set(_COLUMNS) <= set(names):
                return number, separator, names
    raise ValueError(
        "Found no header line with Year, Age, Female and Male. from_hmd reads files "
        "laid out like Mx_1x1.txt; read other tables with LifeTable.from_frame."
    )


def _read_row(cells: list[str], names: list[str]) -> list[float]:
    if len(cells) < len(names) or any(cells[len(names) :]):
        raise ValueError(f"expected {len(names)} cells and found {len(cells)}")
    year, age, *rates = (cells[names.index(name)] for name in _COLUMNS)
    row = [band_start(year), band_start(age)]
    if np.isnan(row).any():
        raise ValueError(f"{year!r} and {age!r} are not a year and an age")
    return row + [np.nan if r in (".", "") else float(r.replace(",", ".")) for r in rates]


def read_hmd(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read an Mx file into columns `age`, `year`, `sex` and `rate`."""
    lines = _decode(Path(path).read_bytes()).splitlines()
    header, separator, names = _find_header(lines)
    while not names[-1]:
        names.pop()
    rows = []
    for number, line in enumerate(lines[header + 1 :], start=header + 2):
        cells = _split(line[:1000], separator)
        if any(cells):
            try:
                rows.append(_read_row(cells, names))
            except ValueError as error:
                raise ValueError(
                    f"Cannot read line {number}, {line[:80]!r}: {error}. Correct or "
                    "remove it; a missing rate is written as a dot."
                ) from None
    if not rows:
        raise ValueError("The file has a header but no rates. Download it again.")
    wide = pd.DataFrame(rows, columns=list(_COLUMNS))
    table = wide.melt(["age", "year"], var_name="sex", value_name="rate")
    if (table["rate"] > 5).mean() > 0.5:
        raise ValueError("These look like counts of deaths or people, not rates. Use Mx_1x1.txt.")
    return table
