"""Draw observed against predicted risk."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import as_horizon, check_aligned, count_rows
from skcr.metrics import RiskModel, calibration_curve
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CalibrationDisplay:
    """Observed risk with its limits, in bins of predicted risk.

    A well calibrated model lies on the diagonal. Make one with `from_estimator` or
    `from_predictions`; several may share one `ax`.

    Parameters
    ----------
    table : DataFrame of shape (n_bins, 6)
        From `skcr.metrics.calibration_curve`.
    horizon : float
        The time that the risks are for.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    line_ : Line2D
        The points.
    """

    def __init__(self, table: pd.DataFrame, horizon: float) -> None:
        self.table = table
        self.horizon = horizon

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        horizon: float | None = None,
        cause: Any = None,
        **options: Any,
    ) -> Self:
        """Draw the calibration of a fitted model, best on rows that it has not seen.

        Parameters
        ----------
        estimator : estimator
            A fitted skcr estimator, or any model whose `predict` is the risk by `horizon`.
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_y`.
        horizon, cause : default=None
            None means the estimator's.
        **options
            Passed to `from_predictions`.

        Returns
        -------
        CalibrationDisplay
        """
        check_aligned(X=X, y=y)
        risks, n = RiskModel(estimator, X, cause, horizon), count_rows(y)
        risk = risks.predict(np.array([risks.horizon]), np.arange(n), n)[:, 0]
        options.setdefault("name", type(risks.model).__name__)
        return cls.from_predictions(y, risk, risks.horizon, cause=risks.cause, **options)

    @classmethod
    def from_predictions(
        cls,
        y: Any,
        risk: ArrayLike,
        horizon: float,
        n_bins: int = 10,
        *,
        cause: Any = None,
        sample_weight: ArrayLike | None = None,
        level: float = 0.95,
        **options: Any,
    ) -> Self:
        """Draw the calibration of predicted risks from any source.

        Parameters
        ----------
        y, risk, horizon, n_bins, cause, sample_weight, level
            As in `skcr.metrics.calibration_curve`.
        **options
            Passed to `plot`, such as `ax` and `name`.

        Returns
        -------
        CalibrationDisplay
        """
        table = calibration_curve(
            y, risk, horizon, n_bins, cause=cause, sample_weight=sample_weight, level=level
        )
        return cls(table, as_horizon(horizon)).plot(**options)

    def plot(self, ax: "Axes | None" = None, *, name: str = "Model", **line_options: Any) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw.
        name : str, default="Model"
            The entry in the legend.
        **line_options
            matplotlib properties of the line.

        Returns
        -------
        self
        """
        self.ax_ = ax = canvas.get_axes(ax, (4.8, 4.8))
        self.figure_, table, earlier = ax.figure, self.table, canvas.count_labelled(ax)
        if not earlier:
            ax.axline((0, 0), slope=1, color="0.5", linestyle=":", zorder=0)
        look = canvas.merge_looks(canvas.marker_look(earlier), line_options)
        (self.line_,) = ax.plot(table["predicted"], table["observed"], **look)
        color = self.line_.get_color()
        ax.vlines(table["predicted"], table["lower"], table["upper"], color=color, alpha=0.5)
        canvas.label(self.line_, look.get("label", name))
        top = min(1.1 * max(ax.dataLim.x1, ax.dataLim.y1, 1e-3), 1.02)
        ax.set(xlim=(0, top), ylim=(0, top))
        of = f" of {name_cause(table.attrs['cause'])}" if "cause" in table.attrs else ""
        ax.set_xlabel(f"Predicted risk{of} by time {self.horizon:g}", **canvas.LITERAL)
        ax.set_ylabel("Observed risk (Aalen-Johansen)")
        canvas.add_legend(ax, loc="best")
        return self
