"""Draw a ratio or a risk against one covariate."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._checks import own_cause
from skcr._input import (
    Column,
    Label,
    OutcomeLike,
    TableLike,
    as_horizon,
    as_numbers,
    check_aligned,
    check_option,
    reviewed,
)
from skcr._pipelines import final_step
from skcr.inference import effect_name, review_pipeline, trace_columns
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas
from skcr.plotting._curve_data import chosen_causes
from skcr.plotting._profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EffectDisplay:
    """A model's ratio or risk against one covariate, with a pointwise band.

    Make one with `from_estimator` or `from_predictions`; several may share one `ax`.

    Parameters
    ----------
    table : DataFrame of shape (n_values, 4)
        Columns `value`, `estimate`, `lower` and `upper`. Values that are text get points and bars.
    xlabel, ylabel : str, default="Value" and "Estimate"
        The labels of the axes.
    null : float, default=None
        Where to draw the line of no effect. 1 also gives a log scale.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    line_ : Line2D
        The curve, or the points.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        xlabel: str = "Value",
        ylabel: str = "Estimate",
        null: float | None = None,
    ) -> None:
        self.table = table
        self.xlabel = xlabel
        self.ylabel = ylabel
        self.null = null

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike,
        feature: Column,
        *,
        kind: str = "ratio",
        values: ArrayLike | None = None,
        reference: Label = None,
        at: Mapping[Label, Label] | None = None,
        cause: Label = None,
        horizon: float | None = None,
        level: float | None = 0.95,
        y: OutcomeLike = None,
        resampling: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Self:
        """Vary one column of a typical row, and draw what a fitted model makes of it.

        Parameters
        ----------
        estimator : estimator
            A fitted skcr regressor, or a pipeline or search that ends in one.
        X : array-like of shape (n_samples, n_features)
            The training rows. The typical one has each column's median or commonest level.
        feature : str or int
            The column to vary.
        kind : {"ratio", "risk"}, default="ratio"
            The ratio to `reference`, or the difference for a model without ratios; or the risk.
        values : array-like of shape (n_values,), default=None
            None is the column's levels, or its range from the 1st to the 99th percentile.
        reference : number or label, default=None
            Where the ratio is 1. None is the median, or a factor's reference level.
        at : dict, default=None
            Other values for the typical row, such as ``{"sex": "male"}``.
        cause, horizon : default=None
            None means the estimator's.
        level : float or None, default=0.95
            The level of the band. None draws none.
        y : structured array or DataFrame of shape (n_samples,), default=None
            The training outcome. A risk's band then comes from `skcr.bootstrap`, and otherwise
            from the model's `predict_interval`.
        resampling : dict, default=None
            Arguments of that bootstrap, such as `n_bootstrap`, `cluster` and `params`. Its
            `random_state` is 0 unless given.
        **options
            Passed to `plot`, such as `ax`, `name` and `width_mm`.

        Returns
        -------
        EffectDisplay
        """
        check_option("kind", kind, ("ratio", "risk"))
        model = final_step(estimator)
        check_is_fitted(model)
        profile = Profile(model, X, feature, values, reference, at or {})
        (cause,) = chosen_causes(model, own_cause(model) if cause is None else cause)
        horizon = model.horizon_ if horizon is None else as_horizon(horizon)
        if kind == "risk":
            found = profile.risks(estimator, cause, horizon, level, y, resampling or {})
            ylabel, null = f"Risk of {name_cause(cause)} by time {horizon:g}", None
        else:
            found, null = (
                profile.ratios(estimator, cause, horizon, level),
                float(bool(model.ratio_name_)),
            )
            shown = (
                f"{profile.reference:g}"
                if isinstance(profile.reference, float)
                else profile.reference
            )
            name, when = effect_name(model, horizon)
            ylabel = f"{name} of {name_cause(cause)}{when}, against {shown}"
            ylabel += profile.conditions(estimator)
            if level is not None:
                review_pipeline(estimator, trace_columns(estimator, X))
        table = pd.DataFrame(
            dict(zip(("value", "estimate", "lower", "upper"), (profile.values, *found)))
        )
        return cls(table, profile.name, ylabel, null).plot(**options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        values: ArrayLike,
        estimate: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        ratio: bool = False,
        **options: Any,
    ) -> Self:
        """Draw estimates from any source.

        Parameters
        ----------
        values, estimate : array-like of shape (n_values,)
            The covariate's values, and the estimates at them.
        lower, upper : array-like of shape (n_values,), default=None
            Their limits.
        ratio : bool, default=False
            Use a log scale, with a line at 1.
        **options
            Passed to `plot`.

        Returns
        -------
        EffectDisplay
        """
        table = estimates_at("values", values, estimate, lower, upper)
        return cls(table, null=1.0 if ratio else None).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        name: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        percent: bool = False,
        width_mm: float | None = None,
        **line_options: Any,
    ) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw.
        name : str, default=None
            The entry in the legend.
        xlabel, ylabel : str, default=None
            Other labels for the axes.
        percent : bool, default=False
            Write a risk in percent.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **line_options
            matplotlib properties of the line.

        Returns
        -------
        self
        """
        width = canvas.room(ax, 6.4, width_mm)
        table, size = self.table, canvas.font_size(width)
        numeric = pd.api.types.is_numeric_dtype(table["value"])
        self.ax_ = ax = canvas.get_axes(ax, (6.4, 4.4 if numeric else 5.4), width_mm)
        self.figure_ = ax.figure
        earlier = sum(line.get_gid() == "effect" for line in ax.lines)
        band: Callable
        if numeric:
            table, look = table.sort_values("value"), canvas.line_look(earlier)
            x, band = table["value"], partial(ax.fill_between, alpha=0.18, linewidth=0)
            ax.margins(x=0)
        else:
            x, band = np.arange(len(table)) + 0.08 * earlier, ax.vlines
            look = canvas.marker_look(earlier) | {"linestyle": "none"}
            _name_levels(ax, list(map(str, table["value"])), (width - 1) / len(x) * 0.9, size)
            ax.set_xlim(-0.5, len(x) - 0.5)
        (self.line_,) = ax.plot(
            x, table["estimate"], gid="effect", **canvas.merge_looks(look, line_options)
        )
        band(x, table["lower"], table["upper"], color=self.line_.get_color())
        if self.null is not None and not earlier:
            ax.axhline(self.null, **canvas.GUIDE)
        if self.null == 1:
            ax.set_yscale("log")
            canvas.log_axis(ax.yaxis, 7)
        elif percent:
            canvas.as_percent(ax)
        if name is not None:
            canvas.label(self.line_, name)
            canvas.add_legend(
                ax, width - 1.5, fontsize=size, loc="lower left", bbox_to_anchor=(0, 1)
            )
        texts = self.xlabel if xlabel is None else xlabel, self.ylabel if ylabel is None else ylabel
        canvas.name_axes(
            ax,
            *texts,
            (width - 0.9, canvas.size_in_inches(ax)[1] * (0.9 if numeric else 0.7)),
            size,
        )
        return self


def _name_levels(ax: "Axes", levels: list[str], inches: float, size: float) -> None:
    """Write each level in its `inches` of the axis, upright if a word would not fit."""
    upright = any(canvas.text_width(word, size) > inches for word in " ".join(levels).split())
    names = [canvas.wrap(level, 0.15 * size if upright else inches, size) for level in levels]
    ax.set_xticks(range(len(names)), names, rotation=90 * upright, **canvas.LITERAL)


def estimates_at(name: str, values: ArrayLike, *columns: ArrayLike | None) -> pd.DataFrame:
    """Tabulate an estimate and any limits at the `values` of the argument `name`."""
    given = dict(zip(("estimate", "lower", "upper"), columns))
    check_aligned(**{name: values}, **given)
    table = pd.DataFrame({"value": np.asarray(values)})
    for title, own in given.items():
        table[title] = np.nan if own is None else as_numbers(own, title)
    return table
