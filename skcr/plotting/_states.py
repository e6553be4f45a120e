"""Stack the chances of being well, ill and dead against time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._input import (
    Label,
    TableLike,
    as_query_times,
    count_rows,
    label_array,
    preview,
    refuse_rows,
    reviewed,
)
from skcr._pipelines import unwrap
from skcr.outcomes import STATES
from skcr.plotting import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 9
# They differ in lightness, so that they can be told apart in grey.
_FILLS = dict(zip(STATES, ("#CFE6F5", "#E69F00", "#4D4D4D")))


class StateDisplay:
    """The chances of being well, ill and dead, stacked to 100%, with one panel a group.

    Make one with `from_estimator` or `from_predictions`.

    Parameters
    ----------
    table : DataFrame of shape (n_groups * n_times * 3, 3 or 4)
        Columns `time`, `state` and `estimate`; and `group`, if there are several.
    ylabel : str, default="Probability"
        The label of the vertical axis.
    followed : float, default=inf
        Where the data end. Later times are paler.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        The first panel, and its figure.
    axes_ : list of Axes
        All panels.
    bands_ : list
        The stacked areas.

    Examples
    --------
    >>> from skcr import IllnessDeathRegressor
    >>> from skcr.datasets import load_cav
    >>> from skcr.plotting import StateDisplay
    >>> X, y = load_cav(return_X_y=True)
    >>> model = IllnessDeathRegressor(formula="donor_age").fit(X, y)
    >>> StateDisplay.from_estimator(model, X, times=[10]).table.tail(3).round(2)
         time state  estimate
    357  10.0  well      0.21
    358  10.0   ill      0.30
    359  10.0  dead      0.49
    """

    def __init__(
        self, table: pd.DataFrame, ylabel: str = "Probability", followed: float = np.inf
    ) -> None:
        self.table = table
        self.ylabel = ylabel
        self.followed = followed

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike = None,
        *,
        times: ArrayLike | None = None,
        group: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        given: float | None = None,
        state: str = "well",
        onset: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Draw the states of one row, or their mean over many.

        Parameters
        ----------
        estimator : estimator
            A fitted `IllnessDeathRegressor`, or a pipeline or search that ends in one.
        X : array-like of shape (n_samples, n_features), default=None
            The rows whose predictions are averaged.
        times : float or array-like of shape (n_times,), default=None
            The figure ends at the last of them. None is the last follow-up.
        group : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            Groups that each get a panel. `X.index` gives each row its own.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.
        given, state, onset
            A later start, as in `IllnessDeathRegressor.predict_states`.
        **options
            Passed to `plot`, such as `ax`, `xlabel`, `labels` and `width_mm`.

        Returns
        -------
        StateDisplay
        """
        model, rows = unwrap(estimator, X)
        check_is_fitted(model)
        if not hasattr(model, "predict_states"):
            raise ValueError(
                f"{type(model).__name__} does not follow the ill. Fit an IllnessDeathRegressor, or "
                "stack first events with CumulativeIncidenceDisplay and `stacked=True`."
            )
        start = model.times_[0] if given is None else as_query_times(given, "given")[0]
        asked = model.times_[-1:] if times is None else as_query_times(times, "times")
        if not start < asked.max() < np.inf:
            raise ValueError(f"`times` must end at a finite time after the start, {start:g}.")
        grid = start + (asked.max() - start) * np.linspace(0, 1, 120) ** 1.5
        grid = np.union1d(grid[:-1], asked[asked > start])
        averaged = {"group": group, "sample_weight": sample_weight, "level": None}
        begun = {"given": given, "state": state, "onset": onset}
        table = model.predict_average(rows, grid, measure="states", **averaged, **begun)
        many = X is not None and count_rows(X) > len(table) // (len(STATES) * len(grid))
        ylabel = "Mean probability" if many else "Probability"
        ylabel += f", if {state} at {start:g}" * bool(given is not None or start > 0)
        if onset is not None and np.size(onset) == 1:
            ylabel += f" since {as_query_times(onset, 'onset')[0]:g}"
        return cls(table, ylabel, float(model.times_[-1])).plot(**options)

    @classmethod
    @reviewed
    def from_predictions(cls, states: ArrayLike, times: ArrayLike, **options: Any) -> Self:
        """Draw chances from any source.

        Parameters
        ----------
        states : array-like of shape (n_times, 3) or (n_panels, n_times, 3)
            The chances of being well, ill and dead, which add to 1.
        times : array-like of shape (n_times,)
            Their times.
        **options
            Passed to `plot`.

        Returns
        -------
        StateDisplay
        """
        at, values = as_query_times(times, "times"), np.array(states, dtype=float, ndmin=3)
        if values.shape[1:] != (len(at), len(STATES)):
            raise ValueError(
                f"states has the shape {np.shape(states)}. Give three chances for each of the "
                f"{len(at)} times, as `predict_states` does."
            )
        refuse_rows(np.isinf(at), "times is infinite", "Give finite times.")
        sound = (values > -1e-6).all(axis=2) & (np.abs(values.sum(axis=2) - 1) < 0.02)
        refuse_rows(~sound.all(axis=0), "states are not chances that add to 1", "Correct them.")
        keys = [f"row {k}" for k in range(len(values))], at, label_array(STATES)
        table = pd.MultiIndex.from_product(keys, names=["group", "time", "state"]).to_frame(False)
        table = table.assign(estimate=values.ravel())
        return cls(table if len(values) > 1 else table.drop(columns="group")).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        labels: Mapping[Label, Label] | None = None,
        xlabel: str = "Time",
        ylabel: str | None = None,
        width_mm: float | None = None,
        **fill_options: Any,
    ) -> Self:
        """Draw the plot. The upper edge of the ill is the overall survival.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. Several panels share its room.
        labels : dict, default=None
            New names of states and groups, such as ``{"ill": "Alive with dementia"}``.
        xlabel, ylabel : str
            The axis labels.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **fill_options
            matplotlib properties for all areas.

        Returns
        -------
        self
        """
        table, labels = self.table, dict(labels or {})
        panels = list(table.groupby(table.get("group", np.zeros(len(table))), sort=False))
        if len(panels) > _MOST_PANELS:
            raise ValueError(
                f"There are {len(panels):,} groups, and each gets a panel. Give fewer."
            )
        names = [*STATES, *(key for key, _ in panels if "group" in table)]
        if unknown := [key for key in labels if key not in names]:
            raise ValueError(f"labels has {preview(unknown)}. Name any of {preview(names, 12)}.")
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        count, usual = -(-len(panels) // columns), 6.4 if columns == 1 else 7.2
        width = canvas.room(ax, usual, width_mm)
        ax = canvas.get_axes(ax, (usual, 4.4 if columns == 1 else 1 + 2.5 * count), width_mm)
        size, axes = canvas.font_size(width), canvas.split_axes(ax, [1.0] * count, columns)
        inches = 0.8 * width / columns, 0.9 * canvas.size_in_inches(ax)[1]
        self.bands_: list = []
        for k, (own, (key, rows)) in enumerate(zip(axes, panels)):
            self._stack(own, rows, labels, fill_options)
            text = (self.ylabel if ylabel is None else ylabel) * (k % columns == 0)
            canvas.name_axes(own, xlabel * (k >= len(panels) - columns), text, inches, size)
            own.tick_params(labelleft=k % columns == 0)
            if "group" in table:
                name = labels.get(key, ", ".join(map(str, key)) if isinstance(key, tuple) else key)
                own.set_title(canvas.wrap(str(name), inches[0], size), size=size, **canvas.LITERAL)
        for own in axes[len(panels) :]:
            own.set_visible(False)
        self.axes_, self.ax_, self.figure_ = axes[: len(panels)], axes[0], axes[0].figure
        self._add_legend(len(panels) > 1, width, size)
        return self

    def _stack(self, ax: "Axes", rows: pd.DataFrame, labels: dict, options: dict) -> None:
        chances = rows.groupby(["time", "state"])["estimate"].first().unstack()[list(STATES)]
        times, edges = (
            chances.index.to_numpy(),
            np.cumsum([0 * chances.index, *chances.T.to_numpy()], 0),
        )
        for state, low, high in zip(STATES, edges, edges[1:]):
            look: dict = {"facecolor": _FILLS[state], "linewidth": 0} | options
            self.bands_.append(band := ax.fill_between(times, low, high, **look))
            if (high - low).any():
                canvas.label(band, labels.get(state, state.capitalize()))
        if self.followed < times[-1] * (1 - 1e-9):
            start = max(self.followed, times[0])
            veil = ax.axvspan(
                start, times[-1], facecolor=(1, 1, 1, 0.45), edgecolor="0.6", hatch="//", lw=0
            )
            canvas.label(veil, "Beyond follow-up")
        ax.set(xlim=times[[0, -1]], ylim=(0, 1))
        canvas.as_percent(ax)

    def _add_legend(self, titled: bool, width: float, size: float) -> None:
        """Put it above the panels, in as few rows as fit."""
        names = canvas.labels_on(self.ax_)
        each = np.array([canvas.text_width(name, size) for name in names]) + 3.2 * size / 72
        fit = len(names) if each.sum() < 0.88 * width else max(int(0.88 * width / each.max()), 1)
        columns = -(-len(names) // -(-len(names) // fit))
        look: dict = {"fontsize": size, "ncols": columns, "handlelength": 1.2, "columnspacing": 1.2}
        if titled:
            outside = "outside " * (self.figure_.get_layout_engine() is not None)
            canvas.add_legend(self.ax_, host=self.figure_, loc=f"{outside}upper center", **look)
        else:
            canvas.add_legend(self.ax_, loc="lower left", bbox_to_anchor=(0, 1), **look)
