"""Draw net benefit against the threshold of risk."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._input import Label, OutcomeLike, TableLike, as_horizon, reviewed
from skcr.metrics import net_benefit
from skcr.outcomes import LifeTable
from skcr.plotting import _canvas as canvas
from skcr.plotting._risks import of_cause, predictions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DecisionCurveDisplay:
    """The net benefit of treating by a model, beside that of treating all or none.

    A model is useful at the thresholds where its curve is the highest. Make one with
    `from_estimator` or `from_predictions`; several may share one `ax`.

    Parameters
    ----------
    table : DataFrame of shape (n_thresholds, 3)
        From `skcr.metrics.net_benefit`.
    horizon : float
        The time that the risks are for.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    line_ : Line2D
        The model's curve.
    """

    def __init__(self, table: pd.DataFrame, horizon: float) -> None:
        self.table = table
        self.horizon = horizon

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        *,
        horizon: float | None = None,
        cause: Label = None,
        **options: Any,
    ) -> Self:
        """Draw the decision curve of a fitted model, best on rows that it has not seen.

        Parameters
        ----------
        estimator : estimator
            A fitted skcr estimator, or any model whose `predict` is the risk by `horizon`.
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome.
        horizon, cause : default=None
            None means the estimator's.
        **options
            Passed to `from_predictions`.

        Returns
        -------
        DecisionCurveDisplay
        """
        return cls.from_predictions(y, **predictions(estimator, X, y, cause, horizon) | options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        y: OutcomeLike,
        risk: ArrayLike,
        horizon: float,
        thresholds: ArrayLike | None = None,
        *,
        cause: Label = None,
        sample_weight: ArrayLike | None = None,
        censoring: TableLike = None,
        life_table: LifeTable | None = None,
        **options: Any,
    ) -> Self:
        """Draw the decision curve of predicted risks from any source.

        Parameters
        ----------
        y, risk, horizon, thresholds, cause, sample_weight, censoring, life_table
            As in `skcr.metrics.net_benefit`. The default thresholds stop at the highest risk.
        **options
            Passed to `plot`, such as `ax` and `name`.

        Returns
        -------
        DecisionCurveDisplay
        """
        shared: dict = {"cause": cause, "sample_weight": sample_weight, "censoring": censoring}
        shared |= {"life_table": life_table}
        table = net_benefit(y, risk, horizon, thresholds, **shared)
        if thresholds is None:
            table = table[: 2 + np.flatnonzero(table["model"]).max(initial=8)]
        return cls(table, as_horizon(horizon)).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        name: str = "Model",
        width_mm: float | None = None,
        **line_options: Any,
    ) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw.
        name : str, default="Model"
            The entry in the legend.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **line_options
            matplotlib properties of the line.

        Returns
        -------
        self
        """
        width = canvas.room(ax, 6.4, width_mm)
        size, inches = canvas.font_size(width), (width - 0.9, 0.5 * width)
        self.ax_ = ax = canvas.get_axes(ax, width_mm=width_mm)
        self.figure_, table = ax.figure, self.table.sort_values("threshold")
        if not canvas.count_labelled(ax):
            (every,) = ax.plot(table["threshold"], table["treat_all"], color="0.6", linewidth=1)
            canvas.label(every, "Treat all")
            canvas.label(ax.axhline(0, color="0", linewidth=0.7), "Treat none")
        look = canvas.merge_looks(canvas.line_look(canvas.count_labelled(ax) - 2), line_options)
        (self.line_,) = ax.plot(table["threshold"], table["model"], **look)
        canvas.label(self.line_, look.get("label", name))
        # Treating all plunges at high thresholds, where nobody would do it.
        top = 1.1 * max(ax.dataLim.y1, 1e-3)
        ax.set(xlim=(0, max(ax.dataLim.x1, 0.01)), ylim=(-0.2 * top, top))
        text = f"Threshold risk{of_cause(table)} by time {self.horizon:g}"
        canvas.name_axes(ax, text, "Net benefit", inches, size)
        canvas.add_legend(ax, 0.4 * width, fontsize=size, loc="upper right")
        return self
