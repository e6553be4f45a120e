"""Draw a table of counts under the curves."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skcr.plotting import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CountTable(NamedTuple):
    """A `title`, and each row's name and `counts` at the ticks.

    `keys` has the look of each row's line, which stands in for names that are too long.
    """

    title: str
    names: list[str]
    counts: list[np.ndarray]
    keys: list[dict] | None

    def _long(self, width: float, size: float) -> bool:
        return max(canvas.text_width(name, size) for name in self.names) > max(0.2 * width, 0.6)

    def _captions(self, width: float, size: float) -> list[str]:
        """Give the names that need a line of their own above the counts."""
        if self.keys or not self._long(width, size):
            return []
        return [canvas.wrap(name, width - 1, size) for name in self.names]

    def height(self, width: float, size: float) -> float:
        """Give the inches that its rows need, in a panel of this `width` with text of `size`."""
        lines = len(self.names) + sum(text.count("\n") + 1 for text in self._captions(width, size))
        return lines * size / 50

    def draw(self, ax: "Axes", ticks: np.ndarray, width: float, size: float) -> None:
        """Write the counts on `ax`, which shares its time axis with the curves."""
        captions, y, rows = self._captions(width, size), 0, []
        edge: dict = {"transform": ax.get_yaxis_transform()}
        digits = max(canvas.text_width(f"{own.max():.0f} ", size) for own in self.counts)
        gap = np.diff(ticks).min(initial=np.inf) / np.ptp(ax.get_xlim()) * (width * 0.8 - 0.3)
        for k, counts in enumerate(self.counts):
            if captions:
                look = {"va": "top", "style": "italic", "fontsize": size, **edge, **canvas.LITERAL}
                ax.text(0, y - 0.4, captions[k], **look)
                y += captions[k].count("\n") + 1
            for time, count in zip(ticks, counts):
                fitted = size * float(np.clip(gap / digits, 0.7, 1))
                ax.text(time, y, f"{count:.0f}", ha="center", va="center_baseline", fontsize=fitted)
            rows.append(y)
            y += 1
        long = self._long(width, size)
        ax.set_yticks(rows, [""] * len(rows) if long else self.names, **canvas.LITERAL)
        for row, key in zip(rows, self.keys or ()) if long else ():
            span = np.array([-0.45, -0.1]) / (0.8 * width)
            (line,) = ax.plot(span, [row, row], clip_on=False, scalex=False, **edge, **key)
            line.set_in_layout(False)
        ax.set_ylim(y - 0.5, -0.5)
        title = canvas.wrap(self.title, width - 1, size)
        ax.set_title(title, loc="left", fontsize=size, pad=3, **canvas.LITERAL)
        ax.tick_params(length=0, labelbottom=False, labelsize=size, pad=0.8 * size)
        ax.spines[:].set_visible(False)
