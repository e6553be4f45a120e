"""Draw a regression or subgroup table as a forest plot, with its labels and figures beside it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skcr._printing import Line, format_p, outline
from skcr.plotting import _canvas as canvas
from skcr.plotting._panel_notes import written
from skcr.tables import DROPPED, events_heading, imputed_heading, left_out, table_heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Each column's heading, and its text on each line.
Columns = dict[str, list[str]]
_INDENT = 0.1


def _columns(
    table: pd.DataFrame, lines: list[Line]
) -> tuple[Columns, Columns, dict[str, np.ndarray]]:
    """Give the counts, the estimates, and the p-values of each line; NaN where it has none."""
    rows, heading = (
        np.array([own.row for own in lines]),
        np.array([own.is_heading for own in lines]),
    )
    # What holds for a whole variable stands on the line of its name.
    named = np.array([own.depth == table.index.nlevels - 2 for own in lines])

    def cells(texts: Any, shown: np.ndarray) -> list[str]:
        return np.where(shown, np.array(list(texts), dtype=object)[rows], "").tolist()

    subgroups, events = "interaction_p_value" in table, events_heading(table)
    sides = {"": f"{events}/N"}
    if subgroups:
        arms = table.attrs.get("arms", ("Treated", "Reference"))
        sides = {
            f"_{side}": f"{arm}, {events.lower()}/N"
            for side, arm in zip(("treated", "reference"), arms)
        }
    counts = {
        name: cells(
            map("{:.0f}/{:.0f}".format, table[f"n_events{side}"], table[f"n{side}"]), ~heading
        )
        for side, name in sides.items()
    }
    if "n_missing" in table and table["n_missing"].nunique() == 1:
        last, texts = counts.popitem()
        counts[last + left_out(table["n_missing"])] = texts
    elif "n_missing" in table:
        counts["Missing"] = cells(map("{:.0f}".format, table["n_missing"]), named)
    if "n_imputed" in table:
        counts["Imputed"] = cells(map("{:.0f}".format, table["n_imputed"]), named)
    own = np.where(heading, np.nan, table["p_value"].to_numpy(float)[rows])
    joint = table.get(
        "interaction_p_value" if subgroups else "global_p_value", table["p_value"] * np.nan
    )
    joint = np.where(named, joint.to_numpy(float)[rows], np.nan)
    tests = {"p for interaction": joint}
    if not subgroups:
        # A lone row's own p-value is the overall one, unless interactions add to that.
        tests = {"p": own, "Overall p": np.where(np.isclose(joint, own, 1e-6, 0), np.nan, joint)}
    texts = table["text"].replace(DROPPED, "Dropped")
    tests = {name: p for name, p in tests.items() if not np.isnan(p).all()}
    return counts, {table_heading(table): cells(texts, ~heading)}, tests


def _widths(columns: Columns, size: float) -> list[float]:
    """A heading may break into lines, but no word or figure does."""
    texts = ([*name.split(), *cells] for name, cells in columns.items())
    return [max(canvas.text_width(text, size) for text in own) + 0.016 * size for own in texts]


def _folded(
    counts: Columns, estimates: Columns, tests: dict[str, np.ndarray]
) -> tuple[str, list[str], Columns]:
    """For a narrow figure, put counts under the labels, and p-values under the estimates."""
    word = "Imputed" if "Imputed" in counts else "Missing"
    missing = [f"{own} {word.lower()}" * (own not in ("", "0")) for own in counts.get(word, ())]
    pairs = {name: cells for name, cells in counts.items() if name != word}
    under = [" v ".join(filter(None, own)) for own in zip(*pairs.values())]
    under = [", ".join(filter(None, own)) for own in zip(under, missing)] if missing else under
    ((heading, cells),) = estimates.items()
    for name, p_values in tests.items():
        word = {"p": "", "Overall p": "overall "}.get(name, "interaction ")
        texts = ("" if np.isnan(p) else word + written(p) for p in p_values)
        cells = ["\n".join(filter(None, own)) for own in zip(cells, texts)]
    first, *others = pairs
    title = f"{first.rpartition(', ')[0]} v {others[0]}" if others else first
    return title, under, {heading: cells}


def _draw_points(
    ax: "Axes", table: pd.DataFrame, at: np.ndarray, ratio: bool, look: dict
) -> "Line2D":
    values = table[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    estimate, lower, upper = np.where(
        (table["text"] == DROPPED).to_numpy()[:, None], np.nan, values
    ).T
    reference = table["reference"].to_numpy(dtype=bool)
    (points,) = ax.plot(estimate[~reference], at[~reference], **look)
    ax.plot(estimate[reference], at[reference], **canvas.merge_looks(look, {"mfc": "white"}))
    if ratio:
        # One limit far out would leave no room for the rest, so it ends in an arrow.
        ends = np.nanmin([1, *estimate]) / 20, np.nanmax([1, *estimate]) * 20
        for beyond, end, marker in zip((lower < ends[0], upper > ends[1]), ends, "<>"):
            if beyond.any():
                ax.plot(
                    [end] * beyond.sum(), at[beyond], **canvas.merge_looks(look, {"marker": marker})
                )
        lower, upper = lower.clip(*ends), upper.clip(*ends)
    ax.hlines(at, lower, upper, color=points.get_color())
    ax.axvline(float(ratio), **canvas.GUIDE)
    return points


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
    size, lines = min(canvas.font_size(width), 9), list(outline(table.index))
    ratio = table.attrs.get("ratio", bool((table["estimate"][table["reference"]] == 1).any()))
    counts, estimates, tests = _columns(table, lines)
    columns = counts | estimates | {name: list(map(format_p, p)) for name, p in tests.items()}
    corner, under = "", [""] * len(lines)
    if width - sum(_widths(columns, size)) < 0.25 * size:
        corner, under, columns = _folded(counts, estimates, tests)
    widths, notes = _widths(columns, size), list(table.get("note", [""] * len(table)))
    steps = [max(own.depth - table.index.nlevels + 2, 0) for own in lines]
    bold = [own.depth < table.index.nlevels - 2 for own in lines]
    most, halves = (width - sum(widths)) * 0.5, []
    for own, step, below, strong in zip(lines, steps, under, bold):
        note = notes[own.row] and f" ({notes[own.row]})" * (not own.is_heading)
        inches = (most - _INDENT * step) / 1.12**strong
        halves.append([canvas.wrap(text, inches, size) for text in (own.label + note, below)])
    labels = ["\n".join(filter(None, own)) for own in halves]
    left = max(
        canvas.text_width(t, size) * 1.12**b + _INDENT * k for t, k, b in zip(labels, steps, bold)
    )
    breaks = np.max(
        [[text.count("\n") for text in own] for own in (labels, *columns.values())], axis=0
    )
    heights = 1.45 + 1.2 * breaks + 0.5 * np.array(bold)
    y = np.cumsum(heights) - heights / 2
    headings = [canvas.wrap(name, own - 0.008 * size, size) for name, own in zip(columns, widths)]
    corner = canvas.wrap(corner, width - sum(widths) - 0.3, size)
    top = 1.2 * max(text.count("\n") for text in [corner, *headings])
    ax = canvas.get_axes(ax, (width, min(0.9 + (heights.sum() + top) * size / 72, 60)))

    def write(text: str, inches: float, edge: int, height: float, **style: Any) -> None:
        place: dict = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
        usual = {"va": "center", "fontsize": size, "annotation_clip": False, **canvas.LITERAL}
        if text:
            ax.annotate(text, (edge, height), (72 * inches, 0), **place | usual | style)

    write(corner, -left - 0.05, 0, -0.2, va="bottom", style="italic")
    for (label, counted), height, step, strong in zip(halves, y, steps, bold):
        # The counts under a label are paler, and each keeps to its own lines.
        inches, above, beneath = (
            _INDENT * step - left - 0.05,
            *(bool(t) * (t.count("\n") + 1) for t in (label, counted)),
        )
        write(label, inches, 0, height - 0.6 * beneath, weight="bold" if strong else "normal")
        write(counted, inches, 0, height + 0.6 * above, color="0.4", fontsize=0.9 * size)
    for heading, cells, end in zip(headings, columns.values(), np.cumsum(widths)):
        write(heading, end, 1, -0.2, ha="right", va="bottom", style="italic")
        for text, height in zip(cells, y):
            write(text, end, 1, height, ha="right")
    look = canvas.merge_looks(canvas.marker_look(0), {"ls": "none", "ms": 0.55 * size}, look)
    points = _draw_points(ax, table, y[[not own.is_heading for own in lines]], ratio, look)
    inches = width - left - sum(widths)
    ax.locator_params(axis="x", nbins=max(int(inches / 0.6), 2))
    if ratio:
        ax.set_xscale("log")
        canvas.log_axis(ax.xaxis, int(np.clip(inches * 22 / size, 3, 7)))
    ax.set(ylim=(heights.sum(), 0), yticks=[])
    ax.spines["left"].set_visible(False)
    text = table_heading(table, with_cause=True)
    if table.index.nlevels == 2 and "arms" in table.attrs:
        text += ", {} against {}".format(*table.attrs["arms"])
    if "imputed" in table.attrs:
        text += f"\n{imputed_heading(table)}"
    room = inches + 2 * min(left, sum(widths)) - 0.3
    canvas.name_axes(ax, text if xlabel is None else xlabel, "", (room, 1), size)
    return ax, points
