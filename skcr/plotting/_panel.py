"""One panel of curves, with its legend, p-value and tables, and how panels share a figure."""

from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from skcr.plotting import _canvas as canvas
from skcr.plotting._count_table import CountTable
from skcr.plotting._curve_data import Curve

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# A curve, with its name and its look.
Item = tuple[Curve, str, dict]
MOST_IN_LEGEND = 24
_FITTED: dict = {"linewidth": 0.7, "marker": "o", "markevery": 2, "ms": 3.5, "mfc": "white"}


@dataclass
class Panel:
    """What one panel shows. `lay_out` gives its `ax`, `row`, `width` in inches and text `size`."""

    items: list[Item]
    title: str
    note: str
    tables: list[CountTable]
    legend: bool
    stacked: bool
    percent: bool
    row: int = 0
    width: float = 0.0
    size: float = 0.0
    ax: "Axes" = field(init=False)
    lines: "list[Line2D]" = field(default_factory=list)
    bands: "list[Artist]" = field(default_factory=list)
    table_axes: "list[Axes]" = field(default_factory=list)

    @property
    def text_room(self) -> float:
        """The inches of width that the axes have."""
        return 0.8 * self.width - 0.3

    def heights(self) -> list[float]:
        """Give the inches that the curves and each table would like."""
        tables = (table.height(self.width, self.size) for table in self.tables)
        return [min(0.6 * self.width, 3.6), *tables]

    def set_title(self, pad: float | None = None) -> None:
        """Write the title, `pad` points above the axes."""
        title = canvas.wrap(self.title, self.text_room, 1.15 * self.size)
        self.ax.set_title(title, fontsize=1.15 * self.size, pad=pad, **canvas.LITERAL)

    def draw(
        self, ticks: np.ndarray | None, xlabel: str, ylabel: str, marks: bool, tabled: bool
    ) -> None:
        """Draw all but the legend and the note. A `tabled` figure needs room at its ends."""
        from matplotlib.transforms import Bbox, TransformedBbox

        ax = self.ax
        self._draw_stack() if self.stacked else self._draw_lines(marks)
        canvas.mark_follow_up(ax, min(curve.followed for curve, *_ in self.items))
        if self.title:
            self.set_title()
        # A curve at 100% is not cut in half.
        for line in ax.lines:
            line.set_clip_box(TransformedBbox(Bbox([[0, -0.02], [1, 1.03]]), ax.transAxes))
        first, last = ax.dataLim.intervalx
        if ticks is not None:
            first, last = min(ticks[0], first), max(ticks[-1], last)
            ax.set_xticks(
                ticks,
                [
                    f"{tick:.{3 if 0 < tick < 100 else 10}g}"
                    if tick != round(tick, 2)
                    else f"{tick:.10g}"
                    for tick in ticks
                ],
            )
        tabled |= any(own.get_gid() == "counts" for own in ax.get_shared_x_axes().get_siblings(ax))
        margin = (0.05 * (last - first) or 0.5) * tabled
        if first < last + margin:
            ax.set_xlim(first - margin, last + margin)
        height = min(self.heights()[0], canvas.size_in_inches(ax)[1] * 1.1)
        canvas.name_axes(ax, xlabel, ylabel, (self.text_room, height), self.size)

        for table, own in zip(self.tables, self.table_axes):
            own.sharex(ax)
            own.set_gid("counts")
            table.draw(own, np.asarray(ticks), self.width, self.size)

    def _draw_lines(self, marks: bool) -> None:
        taken = canvas.labels_on(self.ax)
        for curve, name, look in self.items:
            name += " (second fit)" * (name in taken)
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
            if curve.fitted is not None:
                like = {name: look[name] for name in ("color", "linestyle") if name in look}
                self.ax.plot(*curve.fitted, **like, **_FITTED)
        if any(curve.fitted is not None for curve, *_ in self.items):
            canvas.label(self.ax.plot([], [], color="0.3", **_FITTED)[0], "Model")

    def _draw_stack(self) -> None:
        floor = np.zeros(len(self.items[0][0].time))
        for k, (curve, name, line_look) in enumerate(self.items):
            look = {
                k: v for k, v in line_look.items() if k in ("color", "alpha", "hatch", "zorder")
            }
            area = self._fill(
                curve,
                floor,
                floor + curve.estimate,
                **{"alpha": (1.0, 0.6, 0.25, 0.8, 0.4)[k % 5]} | look,
            )
            canvas.label(area, name)
            floor = floor + curve.estimate

    def _fill(self, curve: Curve, low: np.ndarray, high: np.ndarray, **look: Any) -> "Artist":
        look = {"linewidth": 0, "step": "post" if curve.steps else None} | look
        self.bands.append(self.ax.fill_between(curve.time, low, high, **look))
        return self.bands[-1]


def count_columns(count: int, ax: "Axes | None", width_mm: float | None) -> tuple[int, float]:
    """Give as many columns of panels as stay legible, and the inches that they share."""
    width = canvas.room(ax, 3.2 + 3.2 * min(count, 3), width_mm)
    columns = min(count, max(int(width / 2.9), 1))
    return (2 if (count, columns) == (4, 3) else columns), width


def lay_out(panels: list[Panel], ax: "Axes | None", width_mm: float | None) -> "list[Axes]":
    """Share out `ax`, or a new figure that is high enough."""
    columns, width = count_columns(len(panels), ax, width_mm)
    size = canvas.font_size(width / columns)
    for k, panel in enumerate(panels):
        panel.row, panel.width, panel.size = k // columns, width / columns, size
    rows = [
        [
            max(own)
            for own in zip_longest(*(p.heights() for p in panels[k : k + columns]), fillvalue=0.0)
        ]
        for k in range(0, len(panels), columns)
    ]
    # Titles, ticks and labels take the rest.
    trim = sum((0.03 + 0.03 * len(row) + 0.03 * bool(panels[0].title)) * size + 0.1 for row in rows)
    given, tables = ax is not None, sum(sum(row[1:]) for row in rows)
    ax = canvas.get_axes(ax, (width, sum(map(sum, rows)) + trim))
    for row in rows if given else ():
        left = (canvas.size_in_inches(ax)[1] * 1.2 - trim - tables) / len(rows)
        row[0] = max(left, sum(row[1:]) / 2, 0.5)
    cells = canvas.split_axes(ax, [height for row in rows for height in row], columns)
    starts, used = np.cumsum([0, *map(len, rows)]) * columns, []
    for k, panel in enumerate(panels):
        own = cells[starts[panel.row] + k % columns :: columns][: 1 + len(panel.tables)]
        panel.ax, *panel.table_axes = own
        used += own
    for unused in (cell for cell in cells if cell not in used):
        unused.remove()
    return [panel.ax for panel in panels]
