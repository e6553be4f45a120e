"""One panel of curves, with its legend, p-value and tables, and how panels share a figure."""

from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import pandas as pd

from skcr._input import Label, check_number
from skcr._numerics.core import read_step
from skcr._printing import format_p
from skcr.outcomes import RELATIVE_CAUSES, cause_position
from skcr.plotting import _canvas as canvas
from skcr.plotting._count_table import CountTable
from skcr.plotting._curve_data import Curve
from skcr.plotting._curve_styles import CurveStyles

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

# A curve, with its name and its look.
Item = tuple[Curve, str, dict]
_MOST_IN_LEGEND = 24


def count_table(
    title: str, style: CurveStyles, items: list[Item], counts: dict[Label, np.ndarray], legend: bool
) -> CountTable:
    """Tabulate the `counts` of the groups that `items` are of."""
    groups = list(dict.fromkeys(curve.group for curve, *_ in items))
    names = ["" if group is None else style.name("group", group) for group in groups]
    keys = [{k: v for k, v in look.items() if k in ("color", "linestyle")} for *_, look in items]
    keyed = legend and 1 < len(groups) == len(items) <= _MOST_IN_LEGEND
    return CountTable(title, names, [counts[group] for group in groups], keys if keyed else None)


def event_tables(
    style: CurveStyles, items: list[Item], ticks: np.ndarray, legend: bool
) -> list[CountTable]:
    """Tabulate the cumulative events of each cause among `items`."""
    tables, causes = [], dict.fromkeys(curve.cause for curve, *_ in items)
    for cause in causes:
        own = [item for item in items if item[0].cause == cause]
        counts = {c.group: read_step(c.time, np.asarray(c.n_events), ticks) for c, *_ in own}
        title = "Cumulative events" + f": {style.name('cause', cause)}" * (len(causes) > 1)
        if cause in RELATIVE_CAUSES:
            return [count_table("Cumulative deaths of any cause", style, own, counts, False)]
        title += " (sum of weights)" * (np.asarray(own[0][0].n_events).dtype.kind == "f")
        tables.append(count_table(title, style, own, counts, legend))
    return tables


# What a panel prints as its test: `True`, a p-value, or a table by cause.
PValues: TypeAlias = bool | float | pd.DataFrame | None


def p_text(style: CurveStyles, items: list[Item], p_value: PValues) -> str:
    """Write the p-value of each cause among `items`."""
    if p_value is None or p_value is False:
        return ""
    if p_value is True:
        raise ValueError(
            "Gray's test needs `from_estimator` with an AalenJohansenCIF that has groups. "
            "Otherwise pass the p-value itself."
        )

    def written(p: float) -> str:
        text = format_p(p) or "NaN"
        return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"

    if not isinstance(p_value, pd.DataFrame):
        check_number("p_value", p_value, 0, 1)
        return written(p_value)
    causes, p = list(dict.fromkeys(curve.cause for curve, *_ in items)), p_value["p_value"]
    names = [f", {style.name('cause', cause)}" * (len(causes) > 1) for cause in causes]
    found = (p.iloc[cause_position(cause, p.index.tolist())] for cause in causes)
    return "\n".join(f"Gray's test{name}: {written(own)}" for name, own in zip(names, found))


@dataclass
class Panel:
    """What one panel shows. `lay_out` gives it its `ax`, `width` in inches and text `size`."""

    items: list[Item]
    title: str
    note: str
    tables: list[CountTable]
    legend: bool
    stacked: bool
    width: float = 0.0
    size: float = 0.0
    ax: "Axes" = field(init=False)
    lines: "list[Line2D]" = field(default_factory=list)
    bands: "list[Artist]" = field(default_factory=list)
    table_axes: "list[Axes]" = field(default_factory=list)

    def legend_shape(self, names: list[str]) -> tuple[int, float]:
        """Give the legend's number of columns, and the inches that it and the note take."""
        names = names * (self.legend and len(self.items) <= _MOST_IN_LEGEND)
        wrapped = [canvas.wrap(name, self._text_room - 0.4, self.size) for name in names if name]
        longest = max((canvas.text_width(name, self.size) for name in wrapped), default=0)
        columns = 1 + (len(wrapped) > 3 and 2 * (longest + 0.06 * self.size) < self._text_room)
        lines = sum(1.6 + 1.25 * name.count("\n") for name in wrapped)
        lines = lines if columns == 1 else 1.6 * -(-len(wrapped) // 2)
        return columns, (lines + 0.6 * bool(wrapped)) * self.size / 72

    @property
    def _text_room(self) -> float:
        return 0.8 * self.width - 0.3

    @property
    def _note(self) -> str:
        return canvas.wrap(self.note, self._text_room, self.size)

    def heights(self) -> list[float]:
        """Give the inches that the curves and each table would like."""
        above = self.legend_shape([name for _, name, _ in self.items])[1] + self._note_height
        curves = max(min(0.55 * self.width, 3.6), min(0.45 * self.width, 2.6) + above)
        return [curves, *(table.height(self.width, self.size) for table in self.tables)]

    @property
    def _note_height(self) -> float:
        return (self._note.count("\n") + 1.3) * 1.25 * self.size / 72 if self.note else 0.0

    def draw(
        self, ticks: np.ndarray | None, xlabel: str, ylabel: str, percent: bool, marks: bool
    ) -> None:
        """Draw everything."""
        ax = self.ax
        self._draw_stack() if self.stacked else self._draw_lines(marks)
        if self.title:
            title = canvas.wrap(self.title, self._text_room, 1.15 * self.size)
            ax.set_title(title, fontsize=1.15 * self.size, **canvas.LITERAL)
        first, last = ax.dataLim.intervalx
        if ticks is not None:
            first, last = min(ticks[0], first), max(ticks[-1], last)
            ax.set_xticks(ticks)
        margin = (0.05 * (last - first) or 0.5) * bool(self.tables)
        if first < last + margin:
            ax.set_xlim(first - margin, last + margin)
        height = min(self.heights()[0], canvas.size_in_inches(ax)[1] * 1.1)
        canvas.name_axes(ax, xlabel, ylabel, (self._text_room, height), self.size)
        self._frame(height)
        if percent:
            canvas.as_percent(ax)
        for table, own in zip(self.tables, self.table_axes):
            own.sharex(ax)
            table.draw(own, np.asarray(ticks), self.width, self.size)

    def _draw_lines(self, marks: bool) -> None:
        for curve, name, look in self.items:
            shape: dict = {"drawstyle": "steps-post" if curve.steps else "default"}
            (line,) = self.ax.plot(curve.time, curve.estimate, **(shape | look))
            if name or "label" in look:
                canvas.label(line, look.get("label", name))
            self.lines.append(line)
            if curve.limits is not None:
                self._fill(curve, *curve.limits, color=line.get_color(), alpha=0.15)
            if marks:
                at = np.diff(np.asarray(curve.n_censored), prepend=0) > 0
                mark: dict = {"color": line.get_color(), "ms": 0.6 * self.size, "mew": 0.7}
                self.ax.plot(curve.time[at], curve.estimate[at], "|", **mark)

    def _draw_stack(self) -> None:
        floor = np.zeros(len(self.items[0][0].time))
        for k, (curve, name, line_look) in enumerate(self.items):
            look = {
                k: v for k, v in line_look.items() if k in ("color", "alpha", "hatch", "zorder")
            }
            area = self._fill(
                curve, floor, floor + curve.estimate, **{"alpha": (0.9, 0.45)[k % 2]} | look
            )
            canvas.label(area, name)
            floor = floor + curve.estimate

    def _fill(self, curve: Curve, low: np.ndarray, high: np.ndarray, **look: Any) -> "Artist":
        look = {"linewidth": 0, "step": "post" if curve.steps else None} | look
        self.bands.append(self.ax.fill_between(curve.time, low, high, **look))
        return self.bands[-1]

    def _frame(self, height: float) -> None:
        """Set the limits, with room above the curves for the legend and the note."""
        ax = self.ax
        siblings = [other.dataLim for other in ax.get_shared_y_axes().get_siblings(ax)]
        low = min(0, *(box.y0 for box in siblings))
        high = max(1.0 if self.stacked else 1e-3, *(box.y1 for box in siblings))
        columns, inches = self.legend_shape(canvas.labels_on(ax))
        if inches:
            look = {
                "loc": "upper left",
                "ncols": columns,
                "fontsize": self.size,
                "handlelength": 2.8,
            }
            canvas.add_legend(ax, self._text_room - 0.4, borderaxespad=0.2, **look)
            legend = cast("Legend", ax.get_legend())
            inches = legend.get_window_extent().height / ax.figure.dpi + 0.2 * self.size / 72
        if self.note:
            place: dict = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top"}
            offset = 0.7 * self.size, -72 * inches - 0.3 * self.size
            ax.annotate(self._note, (0, 1), offset, fontsize=self.size, **place, **canvas.LITERAL)
        share = min(0.03 + (inches + self._note_height) / height, 0.7)
        ax.set_ylim(
            low, max(low + (high - low) / (1 - share), ax.get_ylim()[1] * (len(siblings) > 1))
        )
        canvas.reset_ticks(ax, int(np.clip(height * 36 / self.size, 3, 12)))
        ax.set_yticks(
            [y for y in ax.get_yticks() if low <= y <= min(ax.get_ylim()[1], max(high, 1 + 1e-9))]
        )


def lay_out(panels: list[Panel], ax: "Axes | None", width_mm: float | None) -> "list[Axes]":
    """Share out `ax`, or a new figure that is high enough, in as many columns as stay legible."""
    width = canvas.room(ax, 3.2 + 3.2 * min(len(panels), 3), width_mm)
    columns = min(len(panels), max(int(width / 2.9), 1))
    rows, size = -(-len(panels) // columns), canvas.font_size(width / columns)
    for panel in panels:
        panel.width, panel.size = width / columns, size
    heights = np.max([panel.heights() for panel in panels], axis=0)
    # Titles, ticks and labels take the rest.
    trim = (0.06 + 0.03 * len(heights[1:]) + 0.03 * bool(panels[0].title)) * size + 0.1
    given = ax is not None
    ax = canvas.get_axes(ax, (width, rows * (heights.sum() + trim)))
    if given:
        left = canvas.size_in_inches(ax)[1] * 1.2 / rows - trim - heights[1:].sum()
        heights[0] = max(left, heights[1:].sum() / 2, 0.5)
    cells = canvas.split_axes(ax, heights.tolist() * rows, columns)
    grid = np.array(cells, dtype=object).reshape(rows, len(heights), columns).swapaxes(1, 2)
    for panel, own in zip_longest(panels, grid.reshape(-1, len(heights))):
        if panel is not None:
            panel.ax, *panel.table_axes = own
        for unused in own if panel is None else ():
            unused.remove()
    return [panel.ax for panel in panels]
