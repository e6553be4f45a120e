"""Axes, colours and literal text, shared by the displays."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from skcr._input import Label, Labels, as_list, check_number

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.gridspec import GridSpecBase


# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", ":", "-.")
DASHES = (*LINE_STYLES, (0, (7, 2)), (0, (4, 1.2, 1, 1.2, 1, 1.2)))
MARKERS = ("o", "s", "^", "D", "v", "P")
# A line of no effect, or a diagonal. It is thinner and paler than any curve, and has no dashes.
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 0}
# Without this, matplotlib reads text between dollar signs as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False}

_labelled: WeakSet = WeakSet()


def get_axes(
    ax: "Axes | None", size: tuple[float, float] = (6.4, 4.4), width_mm: float | None = None
) -> "Axes":
    """Give `ax`, or the axes of a new figure, which `width_mm` scales from its usual `size`."""
    if ax is None:
        import matplotlib.pyplot as plt

        width = room(None, size[0], width_mm)
        height = size[1] * max(min(width / size[0], 1), 0.65)
        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def room(ax: "Axes | None", usual: float, width_mm: float | None) -> float:
    """Give the inches of width that a display has, with its labels."""
    if ax is not None:
        if width_mm is not None:
            raise ValueError("`width_mm` sizes a new figure. Leave it or `ax` out.")
        return min(size_in_inches(ax)[0] / 0.775, ax.figure.bbox.width / ax.figure.dpi)
    if width_mm is not None:
        check_number("width_mm", width_mm, 50, 1000)
    return usual if width_mm is None else width_mm / 25.4


def font_size(width: float) -> float:
    """Give the size of text in points: the usual one, or at most 7 in a journal's column."""
    from matplotlib import rcParams

    return rcParams["font.size"] if width > 4 else min(rcParams["font.size"], 7)


def text_width(text: str, size: float) -> float:
    """Measure the longest line of a text, in inches."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    measure, font = text_to_path.get_text_width_height_descent, FontProperties(size=size)
    return 1.04 * max(measure(line or " ", font, False)[0] for line in text.split("\n")) / 72


def wrap(text: str, inches: float, size: float) -> str:
    """Break a text into lines, if it is too long for its room."""
    wrapped, count = text, len(text)
    while (width := text_width(wrapped, size)) > inches and count > 6:
        count = max(min(count - 1, int(max(map(len, wrapped.split("\n"))) * inches / width) + 2), 6)
        lines = (textwrap.fill(own, count) for own in text.replace("% CI", "%\xa0CI").split("\n"))
        wrapped = "\n".join(lines).replace("%\xa0CI", "% CI")
    return wrapped


def name_axes(ax: "Axes", x: str, y: str, inches: tuple[float, float], size: float) -> None:
    """Label axes that are about `inches` wide and high, and size all of their text."""
    ax.set_xlabel(wrap(x, inches[0], size), fontsize=size, **LITERAL)
    ax.set_ylabel(wrap(y, inches[1], size), fontsize=size, **LITERAL)
    ax.tick_params(labelsize=size)


def log_axis(axis: "Axis", most: int = 6) -> None:
    """Label an axis that has a log scale with at `most` so many plain numbers."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    ticks: Any = ticker.MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high)
    if high / low > 5:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        choices = [np.outer(powers, steps).ravel() for steps in ([1, 2, 5], [1, 3], [1])]
        choices.append(powers[np.log10(powers).round() % np.ceil(len(powers) / most) == 0])
        ticks = next(
            (own for own in choices if np.sum((own >= low) & (own <= high)) <= most), choices[-1]
        )
    axis.set_major_locator(ticker.FixedLocator([t for t in ticks if low <= t <= high]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def as_percent(ax: "Axes") -> None:
    """Write the vertical ticks as percentages."""
    from matplotlib.ticker import FuncFormatter

    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.6g}%"))


def split_axes(ax: "Axes", heights: list[float], n_columns: int = 1) -> "list[Axes]":
    """Share out the room of `ax` as a grid. `ax` itself becomes the first cell."""
    if len(heights) * n_columns == 1:
        return [ax]
    figure, spec = ax.figure, ax.get_subplotspec()
    layout: dict[str, Any] = {"height_ratios": heights}
    if figure.get_layout_engine() is None:
        layout |= {"hspace": 0.5, "wspace": 0.35}
    grid: GridSpecBase
    if spec is None:
        box = ax.get_position()
        edges = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
        grid = figure.add_gridspec(len(heights), n_columns, **layout, **edges)
    else:
        grid = spec.subgridspec(len(heights), n_columns, **layout)
    ax.set_subplotspec(grid[0])
    others = range(1, len(heights) * n_columns)
    return [ax, *(get_axes(figure.add_subplot(grid[k])) for k in others)]


def size_in_inches(ax: "Axes") -> tuple[float, float]:
    """Give the width and height of the axes."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def reset_ticks(ax: "Axes", count: int = 7) -> None:
    """Place up to `count` round ticks on the vertical axis afresh."""
    from matplotlib.ticker import MaxNLocator

    ax.yaxis.set_major_locator(MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]))


def merge_looks(*looks: Mapping[str, Any]) -> dict[str, Any]:
    """Let later properties override earlier ones, also under short names like `ls`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return {k: v for look in looks for k, v in normalize_kwargs(dict(look), Line2D).items()}


def marker_look(k: int) -> dict[str, Any]:
    """Give the colour and marker of the k-th series."""
    return {"color": COLORS[k % len(COLORS)], "marker": MARKERS[k % len(MARKERS)]}


def line_look(k: int) -> dict[str, Any]:
    """Give the colour and dashes of the k-th series, which also tell it apart in grey."""
    return {"color": COLORS[k % len(COLORS)], "linestyle": DASHES[k % len(DASHES)]}


def label(artist: "Artist", text: Label) -> None:
    """Name an artist for `add_legend`, even if the name starts with an underscore."""
    artist.set_label(str(text))
    _labelled.add(artist)


def mark_follow_up(ax: "Axes", end: float) -> None:
    """Shade what is drawn after the `end` of the data, once."""
    text = "Beyond follow-up"
    if end < ax.dataLim.x1 * (1 - 1e-9) and text not in labels_on(ax):
        from matplotlib.patches import Rectangle

        look: dict = {
            "color": "0.92",
            "linewidth": 0,
            "zorder": -1,
            "transform": ax.get_xaxis_transform(),
        }
        label(ax.add_artist(Rectangle((end, 0), ax.dataLim.x1 - end, 1, **look)), text)


def labels_on(ax: "Axes") -> list[str]:
    """List what displays have named on these axes."""
    return [str(artist.get_label()) for artist in ax.get_children() if artist in _labelled]


def count_labelled(ax: "Axes") -> int:
    """Count what earlier displays have named on these axes."""
    return len(labels_on(ax))


def add_legend(ax: "Axes", inches: float = np.inf, host: Any = None, **options: Any) -> None:
    """Draw a legend of all that is named on the axes, with the names as typed.

    Names wider than `inches` are broken into lines. A figure may be its `host`.
    """
    handles = [artist for artist in ax.get_children() if artist in _labelled]
    handles += [h for h in ax.get_legend_handles_labels()[0] if h not in handles]
    if handles:
        legend = (host or ax).legend(handles, ["x"] * len(handles), frameon=False, **options)
        for text, handle in zip(legend.get_texts(), handles):
            text.set(
                text=wrap(str(handle.get_label()), inches, float(text.get_fontsize())), **LITERAL
            )


def as_names(names: Labels, count: int, argument: str, prefix: str) -> list[str]:
    """Read one name for each of `count` things; None numbers them."""
    if names is None:
        return [f"{prefix}{k}" for k in range(count)]
    names = as_list(names)
    if len(names) != count:
        raise ValueError(f"{argument} has {len(names)} names, but {count} are needed.")
    return list(map(str, names))
