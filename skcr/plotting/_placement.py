"""Scale the panels, and put each legend and p-value where no curve is; or else above."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from skcr.plotting import _canvas as canvas
from skcr.plotting._panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

# A width and a height, or the place of an upper left corner, as shares of the axes.
Pair = tuple[float, float]


def _is_free(ax: "Axes", corner: Pair, size: Pair, limits: Pair) -> bool:
    """Tell whether a box would miss all curves and bands, if the vertical axis had `limits`."""
    from matplotlib.transforms import Bbox

    x = np.interp([corner[0], corner[0] + size[0]], [0, 1], ax.get_xlim())
    y = np.interp([corner[1] - size[1], corner[1]], [0, 1], limits)
    box = Bbox(np.column_stack([x, y]))
    lines = (line.get_path() for line in ax.lines if line.get_transform() == ax.transData)
    bands = (path for band in ax.collections for path in band.get_paths())
    return not (
        any(path.intersects_bbox(box, filled=False) for path in lines)
        or any(path.intersects_bbox(box, filled=True) for path in bands)
    )


def _spots(ax: "Axes", sizes: list[Pair], limits: Pair) -> list[Pair] | None:
    """Find a corner for each box, where it may join the one before; None if one has no room."""
    # The height that is taken in each corner, by whether it is on the right and at the bottom.
    used, spots = np.zeros((2, 2)), []
    for width, height in sizes:
        for right, low in ((0, 0), (0, 1), (1, 0), (1, 1)):
            beside = width + max(own[0] for own in sizes) > 1
            taken = used.max(axis=0) if beside else used[right]
            corner = right * (1 - width), taken[1] + height if low else 1 - taken[0]
            fits = width <= 1 and taken.sum() + height <= 1
            if fits and _is_free(ax, corner, (width, height), limits):
                used[right, low] = taken[low] + height
                spots.append(corner)
                break
        else:
            return None
    return spots


def _boxes(panel: Panel) -> list[Any]:
    """Make the legend and the note, out of the way of the layout."""
    ax, boxes = panel.ax, list[Any]()
    if panel.legend and (names := canvas.labels_on(ax)):
        room = panel.text_room - 0.45
        longest = max(
            canvas.text_width(canvas.wrap(name, room, panel.size), panel.size) for name in names
        )
        columns = 1 + (len(names) > 3 and 2 * (longest + 0.07 * panel.size) < panel.text_room)
        look: dict = {"loc": "upper left", "fontsize": panel.size, "handlelength": 2.8}
        canvas.add_legend(ax, room, ncols=columns, borderaxespad=0, labelspacing=0.3, **look)
        boxes.append(ax.get_legend())
    if panel.note:
        text = canvas.wrap(panel.note, panel.text_room - 0.2, panel.size)
        look = {"va": "top", "fontsize": panel.size, **canvas.LITERAL}
        boxes.append(ax.text(0, 1, text, transform=ax.transAxes, **look))
    for box in boxes:
        box.set_in_layout(False)
    return boxes


def _inches(box: Any, size: float) -> np.ndarray:
    """Measure a box with its margin. A legend has one of its own."""
    margin = 0.3 if hasattr(box, "get_frame") else 1.1
    return box.get_window_extent().size / box.figure.dpi + margin * size / 72


def _move(panel: Panel, box: Any, corner: Pair, lift: float = 0.0) -> None:
    """Put a box's upper left corner at a place, `lift` inches higher."""
    from matplotlib.transforms import ScaledTranslation

    ax, is_legend = panel.ax, hasattr(box, "get_frame")
    margin = (0.15 if is_legend else 0.55) * panel.size / 72
    place = ax.transAxes + ScaledTranslation(margin, lift - margin, ax.figure.dpi_scale_trans)
    if is_legend:
        cast("Legend", box).set_bbox_to_anchor(corner, place)
    else:
        box.set(position=corner, transform=place)
    box.set_in_layout(lift > 0)


def _stack_above(panel: Panel, boxes: list[Any]) -> float:
    """Put the note, the title and the legend above the axes. Gives the inches that it takes."""
    lift, title = 0.0, panel.ax.title
    height = title.get_window_extent().height / title.figure.dpi + 0.1 if panel.title else 0.0
    for box in boxes[::-1]:
        lift += _inches(box, panel.size)[1]
        _move(panel, box, (0, 1), lift + height * hasattr(box, "get_frame"))
        if panel.title and not hasattr(box, "get_frame"):
            panel.set_title(pad=72 * lift)
    return lift


def _set_scale(panels: list[Panel], limits: Pair) -> None:
    for panel in panels:
        ax = panel.ax
        ax.set_ylim(limits)
        canvas.reset_ticks(ax, int(np.clip(canvas.size_in_inches(ax)[1] * 30 / panel.size, 3, 8)))
        if panel.percent:
            canvas.as_percent(ax)


def _tops(panels: list[Panel]) -> tuple[float, list[float]]:
    """Give the lower end of the axis, and upper ends to try. None passes 1 unless a curve does."""
    ax = panels[0].ax
    siblings = ax.get_shared_y_axes().get_siblings(ax)
    low = min(0, *(own.dataLim.y0 for own in siblings))
    high = max(1.0 if panels[0].stacked else 1e-3, *(own.dataLim.y1 for own in siblings))
    most = 1.0 if high < 1 + 1e-9 else 1.02 * high
    # Another display may have made room on this scale already.
    least = ax.get_ylim()[1] if len(siblings) > len(panels) and not ax.get_autoscaley_on() else 0
    tops = np.clip(low + (high - low) * np.array([1.04, 1.15, 1.3, 1.45, 1.6]), least, most)
    return low, np.unique(np.where((tops > 0.9) & (most == 1), 1, tops)).tolist()


def frame(panels: list[Panel], shared: bool, may_grow: bool) -> None:
    """Settle the scales, and then the legends and notes. A figure that `may_grow` makes room."""
    figure, scales = panels[0].ax.figure, [panels] if shared else [[own] for own in panels]
    for panel in panels[1:] if shared else ():
        panel.ax.sharey(panels[0].ax)
    choices = [_tops(own) for own in scales]
    for own, (low, tops) in zip(scales, choices):
        _set_scale(own, (low, tops[0]))
    boxes = {id(panel): _boxes(panel) for panel in panels}
    if any(boxes.values()) and (engine := figure.get_layout_engine()) is not None:
        engine.execute(panels[0].ax.get_figure().figure)  # type: ignore[union-attr]
    extra: dict[int, float] = {}
    for own, (low, tops) in zip(scales, choices):

        def fit(panel: Panel, top: float, low: float = low) -> list[Pair]:
            """Give the places of as many of a panel's last boxes as have room."""
            room = canvas.size_in_inches(panel.ax)
            sizes = [tuple(_inches(box, panel.size) / room) for box in boxes[id(panel)]]
            found = (_spots(panel.ax, sizes[k:], (low, top)) for k in range(len(sizes) + 1))
            return next(spots for spots in found if spots is not None)

        places = [[fit(panel, top) for panel in own] for top in tops]
        best = int(np.argmax([sum(map(len, spots)) for spots in places]))
        _set_scale(own, (low, tops[best]))
        for panel, spots in zip(own, places[best]):
            outside = len(boxes[id(panel)]) - len(spots)
            for box, corner in zip(boxes[id(panel)][outside:], spots):
                _move(panel, box, corner)
            lift = _stack_above(panel, boxes[id(panel)][:outside])
            extra[panel.row] = max(extra.get(panel.row, 0), lift)
    if may_grow:
        whole = cast("Any", figure)
        whole.set_figheight(whole.get_figheight() + sum(extra.values()))
