"""Draw Schoenfeld-type residuals against time."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._checks import own_cause
from skcr._input import Columns, Label, Labels, as_finite, check_number, reviewed
from skcr._numerics.core import local_linear
from skcr._pipelines import final_step
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas
from skcr.plotting._curve_data import chosen_causes
from skcr.plotting._terms import chosen_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResidualDisplay:
    """Residuals at each event time, with a smooth, in one panel a term.

    If an effect is constant in time, its smooth stays near zero. Make one with
    `from_estimator` or `from_predictions`.

    Parameters
    ----------
    residuals : DataFrame of shape (n_times, n_terms)
        Indexed by time.
    cause : label, default=None
        The cause to name beside each panel.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        The first panel, and its figure.
    axes_ : list of Axes
        All panels.
    lines_ : list of Line2D
        The smooths.
    """

    # Displays that were saved earlier lack it.
    cause: Label = None

    def __init__(self, residuals: pd.DataFrame, cause: Label = None) -> None:
        self.residuals = residuals
        self.cause = cause

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        features: Columns | None = None,
        cause: Label = None,
        **options: Any,
    ) -> Self:
        """Draw the `schoenfeld_residuals_` of a Fine-Gray or Cox model.

        Parameters
        ----------
        estimator : estimator
            A fitted model of either kind, or a pipeline or search that ends in one.
        features : str, int or list of them, default=None
            The terms to draw. None is all.
        cause : label, default=None
            None is the estimator's.
        **options
            Passed to `plot`, such as `ax` and `span`.

        Returns
        -------
        ResidualDisplay
        """
        model = final_step(estimator)
        check_is_fitted(model)
        if (residuals := getattr(model, "schoenfeld_residuals_", None)) is None:
            raise ValueError(
                f"This {type(model).__name__} has no residuals. Fit a FineGrayRegressor "
                "or a CauseSpecificCoxRegressor with fewer terms than events."
            )
        (cause,) = chosen_causes(model, own_cause(model) if cause is None else cause)
        if "cause" in residuals.index.names:
            residuals = residuals[residuals.index.get_level_values("cause") == cause]
        elif cause != model.cause_:
            raise ValueError(f"This model is of cause {model.cause_!r} only. Fit one of {cause!r}.")
        names, terms = chosen_terms(estimator, features)
        return cls.from_predictions(
            residuals.to_numpy()[:, terms],
            residuals.index.get_level_values("time"),
            names=[names[k] for k in terms],
            cause=cause,
            **options,
        )

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        residuals: ArrayLike,
        times: ArrayLike,
        *,
        names: Labels = None,
        cause: Label = None,
        **options: Any,
    ) -> Self:
        """Draw residuals from any source.

        Parameters
        ----------
        residuals : array-like of shape (n_times, n_terms) or (n_times,)
            The residuals.
        times : array-like of shape (n_times,)
            Their times.
        names : list of str, default=None
            The name of each term.
        cause : label, default=None
            The cause that they are about.
        **options
            Passed to `plot`, such as `ax` and `span`.

        Returns
        -------
        ResidualDisplay
        """
        table = pd.DataFrame(np.asarray(residuals, dtype=float), as_finite(times, "times"))
        table.columns = canvas.as_names(names, table.shape[1], "names", "x")
        return cls(table, cause).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        span: float = 0.66,
        xlabel: str = "Time",
        width_mm: float | None = None,
    ) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. Several panels share its room.
        span : float, default=0.66
            The share of the points that each local line of the smooth uses.
        xlabel : str, default="Time"
            The label of the horizontal axis.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.

        Returns
        -------
        self
        """
        check_number("span", span, 0.01, 1)
        count, time = self.residuals.shape[1], self.residuals.index.to_numpy()
        if count > 36:
            raise ValueError(f"{count} panels are too many to read. Choose `features`.")
        columns = 2 if count == 4 else min(count, 3)
        width = canvas.room(ax, 1.5 + 3 * columns, width_mm)
        columns, size = min(columns, max(int(width / 2.1), 1)), canvas.font_size(width)
        rows, inches = -(-count // columns), (width / columns - 0.75, 0.16 * size)
        self.ax_ = canvas.get_axes(ax, (width, 0.6 + 0.26 * size * rows))
        self.figure_, self.lines_ = self.ax_.figure, []
        panels = canvas.split_axes(self.ax_, [1.0] * rows, columns)
        self.axes_ = panels[:count]
        for unused in panels[count:]:
            unused.remove()
        grid, smooth = local_linear(time, self.residuals.to_numpy(), span)
        for k, panel in enumerate(self.axes_):
            panel.axhline(0, color="0.3", linestyle=":", linewidth=1)
            points = self.residuals.iloc[:, k].to_numpy()
            panel.scatter(time, points, s=9, color=canvas.COLORS[0], alpha=0.45, linewidths=0)
            self.lines_ += panel.plot(grid, smooth[:, k], color=canvas.COLORS[1], linewidth=2)
            title = canvas.wrap(str(self.residuals.columns[k]), inches[0], size)
            panel.set_title(title, fontsize=size, **canvas.LITERAL)
            of = "" if self.cause is None else f"\nfor {name_cause(self.cause)}"
            canvas.name_axes(panel, xlabel, f"Schoenfeld residual{of}", inches, size)
        return self
