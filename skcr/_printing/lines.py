"""Turn a table's index into one column of headings and indented rows."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from skcr._input import Label
from skcr._printing.numbers import name_time


class Line(NamedTuple):
    """A line's `label` and `depth`, and the table's `row` that it shows or comes before."""

    label: str
    depth: int
    row: int
    is_heading: bool


def _name(level: Label, value: Label) -> str:
    if isinstance(value, str):
        return value
    if level == "time" and isinstance(value, int | float):
        return name_time(value)
    return f"cause {value}" if level == "cause" else str(value)


def outline(index: pd.Index) -> Iterator[Line]:
    """Yield the lines. A row stands on the line of its last label that is not empty."""
    before: list[str] = []
    for row, key in enumerate(index.tolist()):
        names = map(_name, index.names, key if index.nlevels > 1 else [key])
        labels = [name for name in names if name] or [""]
        for depth, label in enumerate(labels):
            last = depth == len(labels) - 1
            if last or labels[: depth + 1] != before[: depth + 1]:
                yield Line(label, depth, row, not last)
        before = labels
