"""Draw a regression table as a forest plot, with its labels and figures on either side."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skcr._printing import format_p
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas
from skcr.tables import events_heading, table_heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


def _lines(table: pd.DataFrame) -> Iterator[tuple[str, int, int | None]]:
    """Yield each line's label, its depth (0 for a cause or a time), and its row if it has one."""
    before: tuple = (None, None)
    notes = [f" ({note})" if note else "" for note in table.get("note", [""] * len(table))]
    for row, (*block, variable, level) in enumerate(table.index):
        if block and block != before[0]:
            time = table.index.names[0] == "time"
            yield f"Time {block[0]:.4g}" if time else name_cause(block[0]), 0, None
        if (block, variable) != before:
            yield f"{variable}{notes[row] * (level == '')}", 1, row if level == "" else None
        if level != "":
            yield f"{level}{notes[row]}", 2, row
        before = block, variable


def draw_forest(
    ax: "Axes | None", table: pd.DataFrame, width: float, xlabel: str | None, look: dict[str, Any]
) -> "tuple[Axes, Line2D]":
    """Draw on `ax`, or on a new figure that is `width` inches wide."""
    if table.index.names[-2:] != ["variable", "level"]:
        raise ValueError(
            'The table has lost its variables. Select rows with a list: `.loc[["age"]]`.'
        )
    if table.attrs.get("mixed"):
        raise ValueError("Ratios and differences cannot share an axis. Draw each table by itself.")
    size, lines = min(canvas.font_size(width), 9), list(_lines(table))
    ratio = table.attrs.get("ratio", bool((table["estimate"][table["reference"]] == 1).any()))
    columns = {"Estimate (CI)": table["text"].tolist(), "p": list(map(format_p, table["p_value"]))}
    if width > 5:
        counts = [f"{events:.0f}/{n:.0f}" for events, n in zip(table["n_events"], table["n"])]
        columns = {f"{events_heading(table)}/N": counts} | columns
    widths = [
        max(canvas.text_width(t, size) for t in [k, *v]) + 0.016 * size for k, v in columns.items()
    ]
    most = (width - sum(widths)) * 0.5
    labels = [canvas.wrap(text, most - 0.1 * (depth == 2), size) for text, depth, _ in lines]
    left = max(
        canvas.text_width(t, size) * 1.1 ** (d == 0) + 0.1 * (d == 2)
        for t, (_, d, _) in zip(labels, lines)
    )
    heights = np.array(
        [1.45 + 1.2 * text.count("\n") + 0.5 * (own[1] == 0) for text, own in zip(labels, lines)]
    )
    y = np.cumsum(heights) - heights / 2
    ax = canvas.get_axes(ax, (width, min(0.9 + heights.sum() * size / 72, 60)))

    def write(text: str, inches: float, edge: int, height: float, **style: Any) -> None:
        place: dict = {
            "xycoords": ax.get_yaxis_transform(),
            "textcoords": "offset points",
            "va": "center",
        }
        style = place | canvas.LITERAL | {"fontsize": size, "annotation_clip": False} | style
        ax.annotate(text, (edge, height), (72 * inches, 0), **style)

    at = np.array([height for height, (*_, row) in zip(y, lines) if row is not None])
    for text, height, (_, depth, _) in zip(labels, y, lines):
        write(
            text, 0.1 * (depth == 2) - left - 0.05, 0, height, weight="normal" if depth else "bold"
        )
    for (name, cells), end in zip(columns.items(), np.cumsum(widths)):
        write(name, end, 1, -0.8, ha="right", style="italic")
        for text, height in zip(cells, at):
            write(text, end, 1, height, ha="right")
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy(dtype=float).T
    reference = table["reference"].to_numpy(dtype=bool)
    look = canvas.merge_looks(canvas.marker_look(0), {"ls": "none", "ms": 0.55 * size}, look)
    (points,) = ax.plot(estimate[~reference], at[~reference], **look)
    ax.plot(estimate[reference], at[reference], **canvas.merge_looks(look, {"mfc": "white"}))
    ax.hlines(at, lower, upper, color=points.get_color())
    ax.axvline(float(ratio), color="0.5", linestyle=":", zorder=0)
    inches = width - left - sum(widths)
    ax.locator_params(axis="x", nbins=max(int(inches / 0.6), 2))
    if ratio:
        ax.set_xscale("log")
        canvas.log_axis(ax.xaxis, int(np.clip(inches * 22 / size, 3, 7)))
    ax.set(ylim=(heights.sum(), 0), yticks=[])
    ax.spines["left"].set_visible(False)
    text = table_heading(table, with_cause=True) if xlabel is None else xlabel
    canvas.name_axes(ax, text, "", (inches + 2 * min(left, sum(widths)) - 0.3, 1), size)
    return ax, points
