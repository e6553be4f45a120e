"""Draw Schoenfeld-type residuals against time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._checks import own_cause
from skcr._input import (
    Columns,
    Label,
    Labels,
    as_finite,
    check_number,
    preview,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import critical_value, local_linear
from skcr._pipelines import final_step, imputes
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas
from skcr.plotting._curve_data import chosen_causes
from skcr.plotting._terms import chosen_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResidualDisplay:
    """Residuals at each event time, with a smooth and its band, in one panel a term.

    If an effect is constant in time, the band holds zero at most times. Tied events are one point
    at their mean, which is larger the more they are. Make one with `from_estimator` or
    `from_predictions`.

    Parameters
    ----------
    residuals : DataFrame of shape (n_times, n_terms)
        Indexed by time.
    cause : label, default=None
        The cause to name beside each panel.
    n_events : ndarray of shape (n_times,), default=None
        The number of events that each residual is the mean of. None is one.
    squares : ndarray of shape (n_times, n_terms), default=None
        The sum of the squares of those events' residuals.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        The first panel, and its figure.
    axes_ : list of Axes
        All panels.
    lines_, bands_ : list
        The smooths, and their bands, which err on the wide side.
    """

    # Displays that were saved earlier lack these.
    cause: Label = None
    n_events: np.ndarray | None = None
    squares: np.ndarray | None = None

    def __init__(
        self,
        residuals: pd.DataFrame,
        cause: Label = None,
        n_events: np.ndarray | None = None,
        squares: np.ndarray | None = None,
    ) -> None:
        self.residuals = residuals
        self.cause = cause
        self.n_events = n_events
        self.squares = squares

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
        """Draw the `residual_table` of a Fine-Gray or Cox model.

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
        if imputes(model):
            raise ValueError(
                "Residuals are not pooled. Draw those of any one imputation, `estimators_[0]`, or "
                "use the `proportionality_test` of all."
            )
        if getattr(model, "schoenfeld_residuals_", None) is None:
            raise ValueError(
                f"This {type(model).__name__} has no residuals. Fit a FineGrayRegressor "
                "or a CauseSpecificCoxRegressor with fewer terms than events."
            )
        (cause,) = chosen_causes(model, own_cause(model) if cause is None else cause)
        if hasattr(model, "predict_survival"):
            table = model.residual_table(cause)
        elif cause == model.cause_:
            table = model.residual_table()
        else:
            raise ValueError(f"This model is of cause {model.cause_!r} only. Fit one of {cause!r}.")
        names, terms = chosen_terms(estimator, features)
        time, events = table[["time", "n_events"]].to_numpy()[:: len(names)].T
        sums, squares = (
            table[name].to_numpy().reshape(len(time), -1)[:, terms]
            for name in ("sum", "sum_of_squares")
        )
        means = pd.DataFrame(
            sums / np.nan_to_num(events, nan=1)[:, None], time, [names[k] for k in terms]
        )
        return cls(means, cause, events, squares).plot(**options)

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
        level: float | None = 0.95,
        labels: Mapping[str, Label] | None = None,
        xlabel: str = "Time",
        width_mm: float | None = None,
    ) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. Several panels share its room.
        span : float, default=0.66
            The share of the events that each local line of the smooth uses.
        level : float or None, default=0.95
            The level of the pointwise band. None draws none.
        labels : dict, default=None
            New names for the terms.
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
        if unknown := [key for key in labels or () if key not in self.residuals]:
            warn_of_input(
                f"{preview(unknown)} in labels matches no term.",
                f"The terms are {preview(self.residuals, 10)}.",
            )
        titles = [(labels or {}).get(name, name) for name in self.residuals]
        columns = 2 if count == 4 else min(count, 3)
        width = canvas.room(ax, 1.5 + 3 * columns, width_mm)
        columns, size = min(columns, max(int(width / 2.1), 1)), canvas.font_size(width)
        rows, inches = -(-count // columns), (width / columns - 0.75, 0.16 * size)
        self.ax_ = canvas.get_axes(ax, (width, 0.6 + 0.26 * size * rows))
        self.figure_, self.lines_, self.bands_ = self.ax_.figure, [], []
        panels = canvas.split_axes(self.ax_, [1.0] * rows, columns)
        self.axes_ = panels[:count]
        for unused in panels[count:]:
            unused.remove()
        means = self.residuals.to_numpy()
        counts = np.ones(len(time)) if self.n_events is None else self.n_events
        # A model that was saved earlier has only each time's sum.
        summed, counts = bool(np.isnan(counts).any()), np.nan_to_num(counts, nan=1)
        sums = means * counts[:, None]
        grid, smooth, error = local_linear(
            time, sums, span, counts, sums**2 if self.squares is None else self.squares
        )
        areas = 0.09 * size**2 * np.minimum(counts / counts.min(), 1 + 8 * counts / counts.max())
        what = "Schoenfeld residual" + ", summed over any ties" * summed
        for k, panel in enumerate(self.axes_):
            panel.axhline(0, color="0.3", linestyle=":", linewidth=1)
            panel.scatter(
                time, means[:, k], s=areas, color=canvas.COLORS[0], alpha=0.35, linewidths=0
            )
            if level is not None and not summed:
                margin = critical_value(level) * error[:, k]
                look: dict = {"alpha": 0.3, "linewidth": 0, "zorder": 2}
                limits = smooth[:, k] - margin, smooth[:, k] + margin
                self.bands_.append(
                    panel.fill_between(grid, *limits, color=canvas.COLORS[1], **look)
                )
            self.lines_ += panel.plot(grid, smooth[:, k], color=canvas.COLORS[1], linewidth=1.5)
            title = canvas.wrap(str(titles[k]), inches[0], size)
            panel.set_title(title, fontsize=size, **canvas.LITERAL)
            of = "" if self.cause is None else f"\nfor {name_cause(self.cause)}"
            canvas.name_axes(panel, xlabel, what + of, inches, size)
        return self
