"""What the displays of incidence and of survival share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._input import Label, Labels, TableLike, as_query_times, preview
from skcr._pipelines import imputes
from skcr._printing import name_imputed
from skcr.plotting import _canvas as canvas
from skcr.plotting._count_table import CountTable
from skcr.plotting._curve_data import Curve, landmark_ticks, row_curves, row_names, table_curves
from skcr.plotting._curve_styles import CurveStyles
from skcr.plotting._panel import MOST_IN_LEGEND, Item, Panel, count_columns, lay_out
from skcr.plotting._panel_notes import PValues, count_table, event_tables, p_text
from skcr.plotting._placement import frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CurveDisplay:
    """Step or smooth curves in panels, with bands, tests and tables of counts."""

    # Whether the curves fall from 1, and are of no one cause.
    _survival: ClassVar[bool] = False
    # Displays that were saved earlier lack it.
    subjects_at_risk: pd.DataFrame | None = None
    # What the first panel says of imputed values.
    _imputed = ""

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
    def _of_rows(
        cls,
        model: BaseEstimator,
        X: TableLike,
        rows: TableLike,
        groups: Labels,
        times: ArrayLike | None,
        cause: Labels,
        level: float | None,
    ) -> Self:
        """Collect a regressor's curves for X, which it sees as `rows`."""
        if groups is not None:
            raise ValueError("A regressor has no `groups`. Choose its curves with X.")
        return cls(row_curves(model, rows, row_names(X), times, cause, level, cls._survival))

    @classmethod
    def _of_arrays(
        cls,
        name: str,
        values: ArrayLike,
        times: ArrayLike,
        lower: ArrayLike | None,
        upper: ArrayLike | None,
        steps: bool,
    ) -> Self:
        at = as_query_times(times, "times")
        given = [values] if lower is None and upper is None else [values, lower, upper]
        arrays = [np.atleast_2d(np.asarray(own, dtype=float)) for own in given]
        if any(a.shape != (len(arrays[0]), len(at)) for a in arrays):
            raise ValueError(
                f"{name}, and lower and upper if given, must each have one column for "
                f"each of the {len(at)} times; received {[a.shape for a in arrays]}."
            )
        order = np.argsort(at)
        curves = [
            Curve(
                f"curve {k}", None, at[order], own[0], (own[1], own[2]) if own[1:] else None, steps
            )
            for k, own in enumerate(zip(*(a[:, order] for a in arrays)))
        ]
        return cls(curves)

    def _of_fit(self, model: BaseEstimator) -> Self:
        """Note what a `model` has imputed."""
        if imputes(model) and (counts := name_imputed(model.n_imputed_, model.n_unknown_)):
            self._imputed = f"Imputed {len(model.estimators_)} times: {counts}"
        return self

    def _name(self, style: CurveStyles) -> tuple[str, bool]:
        """Label the vertical axis, and say whether that names the cause."""
        raise NotImplementedError

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        at_risk: bool | str = False,
        stacked: bool = False,
        labels: Sequence[Label] | Mapping[Label, Label] | None = None,
        styles: Sequence[Mapping] | Mapping[Label, Mapping] | None = None,
        xlabel: str = "Time",
        ylabel: str | None = None,
        legend: bool = True,
        p_value: PValues = None,
        percent: bool = False,
        censor_marks: bool = False,
        ticks: ArrayLike | None = None,
        events: bool = False,
        panels: bool = False,
        shared: bool = True,
        width_mm: float | None = None,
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
            The axis labels. The vertical one names the curves, and the cause if there is just one.
        legend : bool, default=True
            Whether to draw a legend, where the curves leave room or else above them. It is left out
            for more than 24 curves.
        p_value : bool, float or DataFrame, default=None
            True, in `from_estimator`, tests the groups drawn: by Gray's test, for survival the
            log-rank test, or those of `IntervalCIF`. Or give a table from one of those tests, or a
            p-value.
        percent : bool, default=False
            Write the curves in percent.
        censor_marks : bool, default=False
            Mark the times of censoring on each curve.
        ticks : array-like of shape (n_ticks,), default=None
            The times on the axis. In `from_estimator` the tables follow them, and the curves end
            at the last.
        events : bool, default=False
            Show each cause's cumulative number of events below the curves.
        panels : bool, default=False
            Draw each cause in a panel of its own; for survival, each group.
        shared : bool, default=True
            Give the panels one scale, one legend, and one table of the same numbers at risk.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **line_options
            matplotlib properties for all curves.

        Returns
        -------
        self
        """
        if (
            at_risk
            and self.numbers_at_risk is not None
            and self.numbers_at_risk.isna().any(axis=None)
        ):
            raise ValueError(
                "A model from `from_json` has numbers at risk only at the times of its default "
                "`summary`. Leave out `times`, or `at_risk`."
            )
        if at_risk and self.numbers_at_risk is None:
            raise ValueError(
                "Numbers at risk need an AalenJohansenCIF, IntervalCIF or RelativeSurvivalCIF."
            )
        if (events or censor_marks) and any(curve.n_events is None for curve in self.curves):
            raise ValueError(
                "`events` and `censor_marks` need counts. Pass them to `from_estimator`, with an "
                "AalenJohansenCIF, IntervalCIF or RelativeSurvivalCIF."
            )
        if stacked and (panels or censor_marks or p_value is not None):
            raise ValueError("A stacked figure takes no `panels`, `censor_marks` or `p_value`.")
        style, by_group = CurveStyles(self.curves, labels), stacked or self._survival
        titled = ("group" if by_group else "cause") if stacked or panels else None
        usual, named = self._name(style)
        named = named and ylabel is None and len(style.groups) > 1
        names, ylabel = (
            style.names(titled or ("cause" if named else None)),
            usual if ylabel is None else ylabel,
        )
        at = self._ticks(ticks, bool(at_risk or events))
        # New curves must differ from those on the axes already.
        earlier = 0 if ax is None else len({line.get_linestyle() for line in ax.lines} - {"None"})
        looks = [
            canvas.merge_looks(own, line_options) for own in style.looks(styles, titled, earlier)
        ]
        items, parts = list(zip(self.curves, names, looks)), list[Panel]()
        keys = [None] if titled is None else style.groups if by_group else style.causes
        columns = count_columns(len(keys), ax, width_mm)[0]
        for k, key in enumerate(keys):
            own = [item for item in items if titled is None or getattr(item[0], titled) == key]
            listed = legend and len(own) <= MOST_IN_LEGEND
            tables = event_tables(style, own, np.asarray(at), listed) if events else []
            if at_risk:
                table = self._at_risk(style, own, at, at_risk == "subjects", listed)
                # The causes have the same numbers at risk, which go under the last row of panels.
                if not shared or titled != "cause" or len(keys) == 1:
                    tables.insert(0, table)
                elif k == (len(keys) - 1) // columns * columns:
                    tables.append(table)
            title = "" if titled is None or key is None else style.name(titled, key)
            note = "" if k and by_group else p_text(style, own, p_value, self._survival)
            note = note if k else f"{note}\n{self._imputed}".strip()
            parts.append(
                Panel(own, title, note, tables, listed and not (shared and k), stacked, percent)
            )
        self.axes_ = lay_out(parts, ax, width_mm)
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        for part in parts:
            part.draw(at, xlabel, ylabel, censor_marks, bool(at_risk or events))
        frame(parts, shared, may_grow=ax is None)
        self.lines_ = [line for part in parts for line in part.lines]
        self.bands_ = [band for part in parts for band in part.bands]
        self.table_axes_ = [own for part in parts for own in part.table_axes]
        return self

    def _ticks(self, ticks: ArrayLike | None, needed: bool) -> np.ndarray | None:
        if ticks is not None:
            return np.unique(as_query_times(ticks, "ticks"))
        if needed and self.numbers_at_risk is not None:
            return self.numbers_at_risk.columns.to_numpy(dtype=float)
        starts, end = {curve.time[0] for curve in self.curves}, max(c.time[-1] for c in self.curves)
        start = starts.pop() if len(starts) == 1 else 0
        if self.numbers_at_risk is not None:
            start *= start == self.numbers_at_risk.columns[0]
        # A regressor does not tell a landmark from a first entry, but a round time is one.
        elif start != float(f"{start:.3g}"):
            start = 0
        return landmark_ticks(start, end) if needed or start else None

    def _at_risk(
        self,
        style: CurveStyles,
        items: list[Item],
        ticks: ArrayLike | None,
        subjects: bool,
        legend: bool,
    ) -> CountTable:
        numbers, title = self.numbers_at_risk, "Number at risk"
        assert numbers is not None
        if subjects and self.subjects_at_risk is not None:
            numbers, title = self.subjects_at_risk, f"{title} (people, unweighted)"
        elif self.subjects_at_risk is not None or (numbers.to_numpy() % 1).any():
            title += " (sum of weights)"
        at = pd.Index(numbers.columns.to_numpy(dtype=float)).get_indexer(ticks)
        if (at < 0).any():
            raise ValueError(
                "Numbers at risk are not known at these ticks. Give them to `from_estimator`."
            )
        counts = dict(zip(style.groups, numbers.to_numpy()[_rows_of(numbers, style.groups)][:, at]))
        return count_table(title, style, items, counts, legend)


def _rows_of(numbers: pd.DataFrame, groups: list[Label]) -> list[int]:
    """Find each group's row by its label. Only a table without labels goes by position."""
    labels = numbers.index.tolist()
    if len(set(labels)) == len(labels) and set(groups) <= set(labels):
        return [labels.index(group) for group in groups]
    unlabelled = isinstance(numbers.index, pd.RangeIndex) and numbers.index.start == 0
    if len(labels) == len(groups) and (unlabelled or groups == [None]):
        return list(range(len(groups)))
    raise ValueError(
        f"The numbers at risk are for {preview(labels, 10)}, but the groups drawn are "
        f"{preview(groups, 10)}. Index them by group, with one row each."
    )
