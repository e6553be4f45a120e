"""Draw cumulative incidence curves."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._input import Label, as_query_times, count_rows, preview, warn
from skcr._pipelines import unwrap
from skcr.plotting import _canvas as canvas
from skcr.plotting._curve_data import Curve, group_curves, row_curves, table_curves

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


_MOST_IN_LEGEND = 24


class CumulativeIncidenceDisplay:
    """Curves by cause and group, with confidence bands and numbers at risk.

    Make one with `from_estimator` or `from_predictions`, or from your own table.

    Parameters
    ----------
    curves : DataFrame or list
        Step curves, as `AalenJohansenCIF.curve_table` gives them: columns `time` and
        `estimate`, and any of `cause`, `group`, and `lower` with `upper`. Or the `curves` of
        another display.
    numbers_at_risk : DataFrame of shape (n_groups, n_times), default=None
        The table that `at_risk=True` draws: one row a group, with the times as columns.
    subjects_at_risk : DataFrame of shape (n_groups, n_times), default=None
        The counts of people, where `numbers_at_risk` holds sums of weights.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the curves are drawn.
    axes_ : list of Axes
        All panels: the stacked form has one a group.
    table_axes_ : list of Axes
        Each panel's table of numbers at risk, if drawn.
    lines_, bands_ : list
        The lines, and the confidence bands or stacked areas.

    Examples
    --------
    >>> from skcr import AalenJohansenCIF
    >>> from skcr.datasets import load_bmt
    >>> from skcr.plotting import CumulativeIncidenceDisplay
    >>> model = AalenJohansenCIF(by="dis").fit(*load_bmt(return_X_y=True))
    >>> display = CumulativeIncidenceDisplay.from_estimator(model, at_risk=True)
    >>> len(display.lines_)
    4
    """

    # Displays that were saved earlier lack it.
    subjects_at_risk: pd.DataFrame | None = None

    def __init__(
        self,
        curves: pd.DataFrame | list[Curve],
        numbers_at_risk: pd.DataFrame | None = None,
        subjects_at_risk: pd.DataFrame | None = None,
    ) -> None:
        self.curves = table_curves(curves) if isinstance(curves, pd.DataFrame) else curves
        self.numbers_at_risk = numbers_at_risk
        self.subjects_at_risk = subjects_at_risk

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        *,
        times: ArrayLike | None = None,
        cause: Any = None,
        groups: Any = None,
        level: float | None = 0.95,
        **options: Any,
    ) -> Self:
        """Draw a non-parametric fit, or any model's predicted curves for some rows.

        Parameters
        ----------
        estimator : estimator
            A fitted skcr estimator, or a pipeline or search that ends in one.
        X : array-like of shape (n_rows, n_features), default=None
            For a regressor, the rows to draw, named by their index if they have one.
        times : array-like of shape (n_times,), default=None
            The curves end at the last of them. Numbers at risk are shown at them.
        cause : label or list of labels, default=None
            The causes to draw. None is all that the estimator models.
        groups : label or list of labels, default=None
            The groups to draw, for an estimator fitted with `by`. None is all.
        level : float or None, default=0.95
            The level of the bands, where the estimator has limits. None draws none.
        **options
            Passed to `plot`, such as `ax`, `at_risk`, `stacked`, `labels` and `styles`.

        Returns
        -------
        CumulativeIncidenceDisplay
        """
        model, rows = unwrap(estimator, X)
        check_is_fitted(model)
        if hasattr(model, "curve_table"):
            return cls(*group_curves(model, rows, times, cause, groups, level)).plot(**options)
        if groups is not None:
            raise ValueError("A regressor has no `groups`. Choose its curves with X.")
        names = [None] if X is None else [f"row {k}" for k in range(count_rows(X))]
        if isinstance(X, pd.DataFrame) and X.index.is_unique:
            names = [f"row {k}" if isinstance(k, int) else k for k in X.index.tolist()]
        return cls(row_curves(model, rows, names, times, cause, level)).plot(**options)

    @classmethod
    def from_predictions(
        cls,
        incidence: ArrayLike,
        times: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        steps: bool = True,
        **options: Any,
    ) -> Self:
        """Draw curves from any source.

        Parameters
        ----------
        incidence : array-like of shape (n_curves, n_times)
            The curves.
        times : array-like of shape (n_times,)
            Their times, in any order.
        lower, upper : array-like of shape (n_curves, n_times), default=None
            Limits to draw as bands.
        steps : bool, default=True
            Whether to join the points by steps or by straight lines.
        **options
            Passed to `plot`. With `stacked`, the curves are taken as causes.

        Returns
        -------
        CumulativeIncidenceDisplay
        """
        at = as_query_times(times, "times")
        given = [incidence] if lower is None and upper is None else [incidence, lower, upper]
        arrays = [np.atleast_2d(np.asarray(values, dtype=float)) for values in given]
        if any(a.shape != (len(arrays[0]), len(at)) for a in arrays):
            raise ValueError(
                f"incidence, and lower and upper if given, must each have one column for "
                f"each of the {len(at)} times; received {[a.shape for a in arrays]}."
            )
        order = np.argsort(at)
        curves = [
            Curve(
                f"curve {k}", None, at[order], own[0], (own[1], own[2]) if own[1:] else None, steps
            )
            for k, own in enumerate(zip(*(a[:, order] for a in arrays)))
        ]
        return cls(curves).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        at_risk: bool | str = False,
        stacked: bool = False,
        labels: Sequence[Any] | Mapping[Any, Any] | None = None,
        styles: Sequence[Mapping] | Mapping[Any, Mapping] | None = None,
        xlabel: str = "Time",
        ylabel: str | None = None,
        legend: bool = True,
        **line_options: Any,
    ) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. Tables and further panels share its room.
        at_risk : bool or "subjects", default=False
            Show the numbers at risk below the curves. With weights, True shows their sums and
            "subjects" counts the people; the title says which.
        stacked : bool, default=False
            Stack the causes as areas, in one panel a group.
        labels : list or dict, default=None
            A name for each curve, or new names for causes and groups. A key
            ``("cause", c)`` or ``("group", g)`` says which, where their values overlap.
        styles : list of dict, or dict of dict, default=None
            matplotlib properties for each curve, or keyed as `labels` is.
        xlabel, ylabel : str
            The axis labels. The vertical one is "Cumulative incidence", with the cause if there
            is just one.
        legend : bool, default=True
            Whether to draw a legend. It is left out for more than 24 curves.
        **line_options
            matplotlib properties for all curves.

        Returns
        -------
        self
        """
        if at_risk and self.numbers_at_risk is None:
            raise ValueError("Numbers at risk need an AalenJohansenCIF or a RelativeSurvivalCIF.")
        self._causes = list(dict.fromkeys(curve.cause for curve in self.curves))
        self._groups = list(dict.fromkeys(curve.group for curve in self.curves))
        self._renamed = self._by_key(labels, "labels")
        if ylabel is None:
            named = len(self._causes) == 1 and self._causes[0] not in (None, "curve 0")
            ylabel = "Cumulative incidence" + named * f" of {self._name('cause', self._causes[0])}"
        panels = [[g] for g in self._groups] if stacked else [self._groups]
        rows = len(panels[0]) if at_risk else 0
        self.ax_ = canvas.get_axes(ax, (3.2 + 3.2 * len(panels), 4.4 + 0.25 * rows))
        self.figure_ = self.ax_.figure
        self.axes_ = canvas.split_axes(self.ax_, [1.0], len(panels))
        self.lines_: list[Line2D] = []
        self.bands_: list[Artist] = []
        self.table_axes_: list[Axes] = []

        names, looks = self._names(labels, stacked), self._looks(styles, stacked, self._next_dash())
        for axes, groups in zip(self.axes_, panels):
            own = [
                (curve, name, canvas.merge_looks(look, line_options))
                for curve, name, look in zip(self.curves, names, looks)
                if curve.group in groups
            ]
            self._draw_stack(axes, own) if stacked else self._draw_lines(axes, own)
            if stacked and groups[0] is not None:
                axes.set_title(self._name("group", groups[0]), **canvas.LITERAL)
            axes.set_xlabel(xlabel, **canvas.LITERAL)
            axes.set_ylabel(ylabel, **canvas.LITERAL)
            if at_risk:
                self._draw_table(axes, groups, at_risk == "subjects")
            self._frame(axes, stacked, legend and len(own) <= _MOST_IN_LEGEND)
        return self

    def _next_dash(self) -> int:
        """Count the line styles on the axes already, so that new curves differ from the old."""
        return len({line.get_linestyle() for line in self.ax_.lines} - {"None"})

    def _by_key(self, given: Any, argument: str) -> dict[tuple[str, Label], Any]:
        """Resolve the keys of a dict to ("cause", c) or ("group", g)."""
        if not isinstance(given, Mapping):
            return {}
        known = [("cause", c) for c in self._causes] + [("group", g) for g in self._groups]
        resolved: dict[tuple[str, Label], Any] = {}
        for key, value in given.items():
            matches = [full for full in known if key in (full, full[1])]
            if not matches:
                warn(
                    f"{key!r} in {argument} matches no curve. The causes and groups drawn are "
                    f"{preview((value for _, value in known if value is not None), 10)}."
                )
            if len(matches) > 1:
                raise ValueError(
                    f"{key!r} in {argument} is both a cause and a group. Write "
                    f"{preview(matches)} instead, as you mean."
                )
            resolved |= dict.fromkeys(matches, value)
        return resolved

    def _name(self, kind: str, value: Label) -> str:
        if (kind, value) in self._renamed:
            return str(self._renamed[kind, value])
        if isinstance(value, tuple):
            return ", ".join(map(str, value))
        return value if isinstance(value, str) else f"{kind} {value}"

    def _names(self, labels: Any, stacked: bool) -> list[str]:
        if labels is not None and not isinstance(labels, Mapping):
            return canvas.as_names(labels, len(self.curves), "labels", "")
        return [
            ", ".join(
                self._name(*key)
                for key in [("cause", c.cause), ("group", None if stacked else c.group)]
                if key[1] is not None
            )
            for c in self.curves
        ]

    def _looks(self, styles: Any, stacked: bool, earlier: int) -> list[dict[str, Any]]:
        """Colour whichever of causes and groups is more numerous, and dash the other."""
        keyed, looks = self._by_key(styles, "styles"), []
        listed = [{}] * len(self.curves) if isinstance(styles, Mapping | None) else styles
        if len(listed) != len(self.curves):
            raise ValueError(f"styles has {len(listed)} items for {len(self.curves)} curves.")
        for curve, own in zip(self.curves, listed):
            color, dash = (self._causes.index(curve.cause), self._groups.index(curve.group))
            if not stacked and len(self._groups) > len(self._causes):
                color, dash = dash, color
            lap, color = divmod(color, len(canvas.COLORS))
            look = {"color": canvas.COLORS[color]}
            if not stacked:
                look["linestyle"] = canvas.LINE_STYLES[
                    (earlier + dash + lap) % len(canvas.LINE_STYLES)
                ]
            by_key = (
                keyed.get(key, {}) for key in (("cause", curve.cause), ("group", curve.group))
            )
            looks.append(canvas.merge_looks(look, *by_key, own))
        return looks

    def _draw_lines(self, ax: "Axes", items: list[tuple[Curve, str, dict]]) -> None:
        for curve, name, look in items:
            shape: dict = {"drawstyle": "steps-post" if curve.steps else "default"}
            (line,) = ax.plot(curve.time, curve.estimate, **(shape | look))
            canvas.label(line, look.get("label", name))
            self.lines_.append(line)
            if curve.limits is not None:
                self._fill(ax, curve, *curve.limits, color=line.get_color(), alpha=0.15)

    def _draw_stack(self, ax: "Axes", items: list[tuple[Curve, str, dict]]) -> None:
        floor = np.zeros(len(items[0][0].time))
        for curve, name, line_look in items:
            look = {
                k: v for k, v in line_look.items() if k in ("color", "alpha", "hatch", "zorder")
            }
            area = self._fill(ax, curve, floor, floor + curve.estimate, **{"alpha": 0.85} | look)
            canvas.label(area, name)
            floor = floor + curve.estimate

    def _fill(
        self, ax: "Axes", curve: Curve, low: np.ndarray, high: np.ndarray, **look: Any
    ) -> "Artist":
        look = {"linewidth": 0, "step": "post" if curve.steps else None} | look
        band = ax.fill_between(curve.time, low, high, **look)
        self.bands_.append(band)
        return band

    def _frame(self, ax: "Axes", stacked: bool, legend: bool) -> None:
        """Set the limits, with room above the curves for the legend."""
        siblings = [other.dataLim for other in ax.get_shared_y_axes().get_siblings(ax)]
        low = min(0, *(box.y0 for box in siblings))
        high = max(1.0 if stacked else 1e-3, *(box.y1 for box in siblings))
        width, height = canvas.size_in_inches(ax)
        entries = canvas.count_labelled(ax) * legend
        columns = 1 + (entries > 3 and width > 4.5)
        if legend:
            canvas.add_legend(ax, loc="upper left", ncols=columns)
        share = min(0.03 + 0.24 * -(-entries // columns) / height, 0.5)
        ax.set_ylim(
            low, max(low + (high - low) / (1 - share), ax.get_ylim()[1] * (len(siblings) > 1))
        )
        top = min(ax.get_ylim()[1], 1 + 1e-9)
        canvas.reset_ticks(ax)
        ax.set_yticks([y for y in ax.get_yticks() if low <= y <= top])
        if not self.table_axes_ and ax.dataLim.x0 < ax.dataLim.x1:
            ax.set_xlim(ax.dataLim.x0, ax.dataLim.x1)

    def _draw_table(self, ax: "Axes", groups: list[Label], subjects: bool) -> None:
        numbers, title = self.numbers_at_risk, "Number at risk"
        assert numbers is not None
        if subjects and self.subjects_at_risk is not None:
            numbers, title = self.subjects_at_risk, f"{title} (people, unweighted)"
        elif self.subjects_at_risk is not None or (numbers.to_numpy() % 1).any():
            title += " (sum of weights)"
        ticks = numbers.columns.to_numpy(dtype=float)
        first, last = min(ticks[0], ax.dataLim.x0), max(ticks[-1], ax.dataLim.x1)
        margin = 0.05 * (last - first) or 0.5
        ax.set(xticks=ticks, xlim=(first - margin, last + margin))
        # Each row gets a fifth of an inch; labels and gaps take about an inch in all.
        rows = 0.2 * len(groups)
        table = canvas.split_axes(ax, [max(canvas.size_in_inches(ax)[1] - 0.7 - rows, rows), rows])[
            1
        ]
        table.sharex(ax)
        for row, group in enumerate(groups):
            counts = numbers.iloc[self._groups.index(group)]
            for time, count in zip(ticks, counts):
                table.text(time, row, f"{count:.0f}", ha="center", va="center")
        names = ["" if group is None else self._name("group", group) for group in groups]
        table.set_yticks(range(len(groups)), names, **canvas.LITERAL)
        table.set_ylim(len(groups) - 0.5, -0.5)
        table.set_title(title, loc="left", fontsize="medium")
        table.tick_params(length=0, labelbottom=False)
        table.spines[:].set_visible(False)
        self.table_axes_.append(table)
