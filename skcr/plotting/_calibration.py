"""Draw observed against predicted risk."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._input import Label, OutcomeLike, TableLike, as_horizon, reviewed
from skcr.metrics import calibration_curve, smooth_calibration_curve
from skcr.outcomes import LifeTable
from skcr.plotting import _canvas as canvas
from skcr.plotting._risks import of_cause, predictions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The share of the height that each model's histogram takes, and that all of them may.
_STRIP, _STRIPS = 0.075, 0.3


class CalibrationDisplay:
    """Observed risk with its limits, in bins of predicted risk or as a smooth curve.

    A well calibrated model lies on the diagonal. Make one with `from_estimator` or
    `from_predictions`; several may share one `ax`.

    Parameters
    ----------
    table : DataFrame of shape (n_bins, 6)
        From `skcr.metrics.calibration_curve` or `smooth_calibration_curve`.
    horizon : float
        The time that the risks are for.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    line_ : Line2D
        The points, or the curve.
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
        """Draw the calibration of a fitted model, best on rows that it has not seen.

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
        CalibrationDisplay
        """
        return cls.from_predictions(y, **predictions(estimator, X, y, cause, horizon) | options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        y: OutcomeLike,
        risk: ArrayLike,
        horizon: float,
        n_bins: int = 10,
        *,
        cause: Label = None,
        sample_weight: ArrayLike | None = None,
        level: float = 0.95,
        censoring: TableLike = None,
        smooth: bool = False,
        span: float | None = None,
        cluster: ArrayLike | None = None,
        life_table: LifeTable | None = None,
        **options: Any,
    ) -> Self:
        """Draw the calibration of predicted risks from any source.

        Parameters
        ----------
        y, risk, horizon, n_bins, cause, sample_weight, level, censoring, life_table
            As in `skcr.metrics.calibration_curve`.
        smooth : bool, default=False
            Draw a curve with a band, and a histogram of the risks under it, instead of bins.
        span, cluster
            For that curve, as in `skcr.metrics.smooth_calibration_curve`.
        **options
            Passed to `plot`, such as `ax` and `name`.

        Returns
        -------
        CalibrationDisplay
        """
        shared: dict = {"cause": cause, "sample_weight": sample_weight, "censoring": censoring}
        shared |= {"life_table": life_table}
        if smooth:
            shared |= {"span": span, "cluster": cluster}
            table = smooth_calibration_curve(y, risk, horizon, level=level, **shared)
        elif span is None and cluster is None:
            table = calibration_curve(y, risk, horizon, n_bins, level=level, **shared)
        else:
            raise ValueError("`span` and `cluster` are for the smooth curve. Set `smooth=True`.")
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
        from matplotlib.transforms import Affine2D, blended_transform_factory

        width = canvas.room(ax, 4.8, width_mm)
        size, inches = canvas.font_size(width), (width - 0.9, 0.7 * width)
        self.ax_ = ax = canvas.get_axes(ax, (4.8, 4.8), width_mm)
        self.figure_, table, earlier = ax.figure, self.table, canvas.count_labelled(ax)
        if not earlier:
            ax.axline((0, 0), slope=1, **canvas.GUIDE)
        smooth, x = "share" in table, table["predicted"]
        own = canvas.line_look(earlier) if smooth and len(x) > 1 else canvas.marker_look(earlier)
        look = canvas.merge_looks(own, line_options)
        (self.line_,) = ax.plot(x, table["observed"], **look)
        color, limits = self.line_.get_color(), (table["lower"], table["upper"])
        if smooth:
            ax.fill_between(x, *limits, color=color, alpha=0.18, linewidth=0)
            _draw_spread(ax, table, color)
        else:
            ax.vlines(x, *limits, color=color, alpha=0.5)
        canvas.label(self.line_, look.get("label", name))
        top = min(1.1 * max(ax.dataLim.x1, ax.dataLim.y1, 1e-3), 1.02)
        # The histograms stand in rows of their own, below the observed risk of 0.
        spreads = [artist for artist in ax.patches if artist.get_gid() == "spread"]
        strip = min(_STRIP * len(spreads), _STRIPS)
        for k, artist in enumerate(spreads[::-1]):
            place = Affine2D().translate(0, k).scale(1, strip / len(spreads))
            artist.set_transform(blended_transform_factory(ax.transData, place + ax.transAxes))
        ax.set(xlim=(0, top), ylim=(-top * strip / (1 - strip), top))
        canvas.reset_ticks(ax)
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
        counted = not (smooth or table.attrs.get("pseudo_values"))
        text = f"Predicted risk{of_cause(table)} by time {self.horizon:g}"
        canvas.name_axes(ax, text, "Observed risk" + " (Aalen-Johansen)" * counted, inches, size)
        canvas.add_legend(ax, width - 1.4, fontsize=size, loc="lower left", bbox_to_anchor=(0, 1))
        return self


def _draw_spread(ax: "Axes", table: pd.DataFrame, color: Any) -> None:
    """Draw a histogram of the predicted risks, sharing each point out around itself."""
    from matplotlib.patches import StepPatch

    x, share = table["predicted"].to_numpy(), np.nan_to_num(table["share"].to_numpy())
    edges = np.linspace(x[0], max(x[-1], x[0] + 0.01), 41)
    heights = np.histogram(x, edges, weights=share)[0]
    if len(x) > 50:
        below = np.interp(edges[1:-1], x, np.cumsum(share) - share / 2)
        heights = np.diff(below, prepend=0, append=share.sum())
    look = {"color": color, "alpha": 0.7, "linewidth": 0, "gid": "spread"}
    ax.add_artist(StepPatch(heights / (heights.max() or 1) * 0.85, edges, **look))
