"""Draw cumulative incidence curves."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._input import Label, Labels, TableLike, as_query_times, count_rows, preview, reviewed
from skcr._numerics.core import round_times
from skcr._pipelines import unwrap
from skcr.plotting import _canvas as canvas
from skcr.plotting._count_table import CountTable
from skcr.plotting._curve_data import Curve, group_curves, row_curves, table_curves
from skcr.plotting._curve_styles import CurveStyles
from skcr.plotting._panel import Item, Panel, PValues, count_table, event_tables, lay_out, p_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        All panels: the stacked form has one a group, and `panels=True` one a cause.
    table_axes_ : list of Axes
        Each panel's tables of counts, if drawn.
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
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike = None,
        *,
        times: ArrayLike | None = None,
        cause: Labels = None,
        groups: Labels = None,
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
            Passed to `plot`, such as `at_risk`, `p_value`, `ticks`, `labels` and `width_mm`.

        Returns
        -------
        CumulativeIncidenceDisplay
        """
        model, rows = unwrap(estimator, X)
        check_is_fitted(model)
        if hasattr(model, "curve_table"):
            counts = bool(options.get("events") or options.get("censor_marks"))
            asked = times, cause, groups, level, options.get("ticks"), counts
            curves, numbers, people = group_curves(model, rows, *asked)
            if options.get("p_value") is True and hasattr(model, "gray_test"):
                options["p_value"] = model.gray_test(dict.fromkeys(c.group for c in curves))
            return cls(curves, numbers, people).plot(**options)
        if groups is not None:
            raise ValueError("A regressor has no `groups`. Choose its curves with X.")
        names = [None] if X is None else [f"row {k}" for k in range(count_rows(X))]
        if isinstance(X, pd.DataFrame) and X.index.is_unique:
            names = [f"row {k}" if isinstance(k, int) else k for k in X.index.tolist()]
        return cls(row_curves(model, rows, names, times, cause, level)).plot(**options)

    @classmethod
    @reviewed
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
            The axis labels. The vertical one is "Cumulative incidence", with the cause if there
            is just one.
        legend : bool, default=True
            Whether to draw a legend. It is left out for more than 24 curves.
        p_value : bool, float or DataFrame, default=None
            True, in `from_estimator`, shows Gray's test of the groups drawn. Or give a table from
            `gray_test`, or a p-value of your own.
        percent : bool, default=False
            Write the incidence in percent.
        censor_marks : bool, default=False
            Mark the times of censoring on each curve.
        ticks : array-like of shape (n_ticks,), default=None
            The times on the axis. In `from_estimator` the tables follow them, and the curves end
            at the last.
        events : bool, default=False
            Show each cause's cumulative number of events below the curves.
        panels : bool, default=False
            Draw each cause in a panel of its own.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **line_options
            matplotlib properties for all curves.

        Returns
        -------
        self
        """
        if at_risk and self.numbers_at_risk is None:
            raise ValueError("Numbers at risk need an AalenJohansenCIF or a RelativeSurvivalCIF.")
        if (events or censor_marks) and any(curve.n_events is None for curve in self.curves):
            raise ValueError(
                "`events` and `censor_marks` need counts. Pass them to `from_estimator`, with an "
                "AalenJohansenCIF or a RelativeSurvivalCIF."
            )
        if stacked and (panels or censor_marks or p_value is not None):
            raise ValueError("A stacked figure takes no `panels`, `censor_marks` or `p_value`.")
        style, titled = (
            CurveStyles(self.curves, labels),
            "group" if stacked else "cause" if panels else None,
        )
        named = (
            ylabel is None and len(style.causes) == 1 and style.causes[0] not in (None, "curve 0")
        )
        names = style.names(titled or ("cause" if named and len(style.groups) > 1 else None))
        if ylabel is None:
            ylabel = "Cumulative incidence" + named * f" of {style.name('cause', style.causes[0])}"
        at = self._ticks(ticks, bool(at_risk or events))
        # New curves must differ from those on the axes already.
        earlier = 0 if ax is None else len({line.get_linestyle() for line in ax.lines} - {"None"})
        looks = [
            canvas.merge_looks(own, line_options) for own in style.looks(styles, titled, earlier)
        ]
        items, parts = list(zip(self.curves, names, looks)), []
        for key in style.groups if stacked else style.causes if panels else [None]:
            own = [item for item in items if titled is None or getattr(item[0], titled) == key]
            tables = (
                [self._at_risk(style, own, at, at_risk == "subjects", legend)] if at_risk else []
            )
            tables += event_tables(style, own, np.asarray(at), legend) if events else []
            title = "" if titled is None or key is None else style.name(titled, key)
            parts.append(Panel(own, title, p_text(style, own, p_value), tables, legend, stacked))
        self.axes_ = lay_out(parts, ax, width_mm)
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        for part in parts:
            part.draw(at, xlabel, ylabel, percent, censor_marks)
        self.lines_ = [line for part in parts for line in part.lines]
        self.bands_ = [band for part in parts for band in part.bands]
        self.table_axes_ = [own for part in parts for own in part.table_axes]
        return self

    def _ticks(self, ticks: ArrayLike | None, needed: bool) -> np.ndarray | None:
        if ticks is not None:
            return np.unique(as_query_times(ticks, "ticks"))
        if needed and self.numbers_at_risk is not None:
            return self.numbers_at_risk.columns.to_numpy(dtype=float)
        return round_times(0, max(curve.time[-1] for curve in self.curves)) if needed else None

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
