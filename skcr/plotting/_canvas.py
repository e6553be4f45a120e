"""Axes, colours and literal text, shared by the displays."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from skcr._input import Label

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.gridspec import GridSpecBase


# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", ":", "-.")
DASHES = (*LINE_STYLES, (0, (7, 2)), (0, (4, 1.2, 1, 1.2, 1, 1.2)))
MARKERS = ("o", "s", "^", "D", "v", "P")
# Without this, matplotlib reads text between dollar signs as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False}

_labelled: WeakSet = WeakSet()


def get_axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.4)) -> "Axes":
    """Give `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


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


def reset_ticks(ax: "Axes") -> None:
    """Go back to matplotlib's default placing of the vertical ticks."""
    from matplotlib.ticker import AutoLocator

    ax.yaxis.set_major_locator(AutoLocator())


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


def count_labelled(ax: "Axes") -> int:
    """Count what earlier displays have named on these axes."""
    return sum(artist in _labelled for artist in ax.get_children())


def add_legend(ax: "Axes", **options: Any) -> None:
    """Draw a legend of all that is named on the axes, with the names as typed."""
    handles = [artist for artist in ax.get_children() if artist in _labelled]
    handles += [h for h in ax.get_legend_handles_labels()[0] if h not in handles]
    if handles:
        legend = ax.legend(handles, ["x"] * len(handles), frameon=False, **options)
        for text, handle in zip(legend.get_texts(), handles):
            text.set(text=handle.get_label(), **LITERAL)


def as_names(names: Any, count: int, argument: str, prefix: str) -> list[str]:
    """Read one name for each of `count` things; None numbers them."""
    if names is None:
        return [f"{prefix}{k}" for k in range(count)]
    names = [names] if np.ndim(names) == 0 else list(names)
    if len(names) != count:
        raise ValueError(f"{argument} has {len(names)} names, but {count} are needed.")
    return list(map(str, names))
