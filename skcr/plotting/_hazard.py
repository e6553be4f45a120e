"""Draw hazards, or a ratio of hazards, against time."""

from collections.abc import Mapping, Sequence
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
    Table,
    TableLike,
    as_query_times,
    check_option,
    feature_names,
    preview,
    refuse_rows,
    reviewed,
)
from skcr._pipelines import extrapolates, final_feature_names, final_step, transform_rows, unwrap
from skcr._printing import LIMITS
from skcr.inference import coefficient_block, coefficient_sums, review_pipeline, trace_columns
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas
from skcr.plotting._curve_data import chosen_causes, read_times, row_names
from skcr.plotting._effect import EffectDisplay, estimates_at
from skcr.plotting._panel import MOST_IN_LEGEND
from skcr.plotting._profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _varying_column(estimator: BaseEstimator, X: TableLike) -> int:
    model, given = final_step(estimator), Table(BaseEstimator(), X, reset=True).names
    names, terms = final_feature_names(estimator) or feature_names(model), model.terms_
    found = {names[k] for own in terms["columns"][terms["varying"]] for k in own}
    if len(found) != 1 or min(found) not in given:
        raise ValueError(
            f"The model has time terms of {preview(sorted(found)) or 'no column'}. Name the column "
            "of X to draw as `feature`." + ' For hazards, set kind="hazard".' * extrapolates(model)
        )
    return given.index(min(found))


def _grid(
    model: BaseEstimator, rows: TableLike, times: ArrayLike | None
) -> tuple[np.ndarray, float]:
    """Give the times to draw, and the end of the follow-up."""
    start, end = (span := model.follow_up_span(rows))["start"].min(), float(span["end"].max())
    given = None if times is None else read_times(model, times)
    if not extrapolates(model):
        ends = np.quantile(model.times_, [0.01, 0.99])
        grid = np.linspace(ends[0], ends[1], 400) if given is None else given
        outside = (grid < 0) | (grid > end)
        refuse_rows(outside, "times is outside the follow-up", "Give times within it.", grid)
        return np.unique(grid), end
    if given is None or len(given) == 1:
        # Towards time 0 a hazard may rise without bound, on next to no data.
        given = (
            start + ((end if given is None else given[0]) - start) * np.linspace(0.1, 1, 300) ** 2
        )
    refuse_rows(
        ~((given > 0) & (given < np.inf)), "times is 0 or infinite", "Give times between.", given
    )
    return given, end


def _hazards(
    estimator: BaseEstimator, X: TableLike, times: np.ndarray, cause: Label, level: float | None
) -> tuple[pd.DataFrame, str]:
    """Tabulate the hazards of the rows of X, and name them."""
    (model, rows), names = unwrap(estimator, X), row_names(X)
    if len(names) > MOST_IN_LEGEND:
        raise ValueError(
            f"X has {len(names):,} rows, and each gets a curve. Give a few chosen ones."
        )
    found = [own := model.predict_hazard(rows, times, cause=cause), own * np.nan, own * np.nan]
    if level is not None and model.has_curve_limits_:
        found[1:] = model.predict_interval(rows, times, cause=cause, level=level, measure="hazard")
    columns = {
        "comparison": np.repeat([str(own) for own in names], len(times)),
        "time": np.tile(times, len(names)),
    }
    name = (
        "Excess hazard, per year"
        if model.life_table is not None
        else f"Hazard of {name_cause(cause)}"
    )
    return pd.DataFrame(columns | dict(zip(LIMITS, map(np.ravel, found)))), name


class HazardDisplay:
    """Hazards, or a covariate's ratio of hazards, against time, with pointwise bands.

    Make one with `from_estimator` or `from_predictions`; several may share one `ax`.

    Parameters
    ----------
    table : DataFrame of shape (n_curves * n_times, 4 or 5)
        Columns `time`, `estimate`, `lower` and `upper`; and `comparison`, if there are several.
    ylabel : str, default="Hazard ratio"
        The label of the vertical axis.
    ratio : bool, default=True
        Whether they are ratios, which get a log scale and a line at 1.
    followed : float, default=inf
        Where the data end. Later times are shaded.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    lines_ : list of Line2D
        The curves.

    Examples
    --------
    >>> import numpy as np
    >>> from skcr import CauseSpecificCoxRegressor
    >>> from skcr.datasets import load_rotterdam
    >>> from skcr.plotting import HazardDisplay
    >>> X, y = load_rotterdam(return_X_y=True)
    >>> terms = {"time_terms": {"chemo x log t": ("chemo", np.log)}}
    >>> model = CauseSpecificCoxRegressor(formula="chemo + nodes", cause="recurrence", **terms)
    >>> HazardDisplay.from_estimator(model.fit(X, y), X, times=[365, 1826]).table.round(2)
               comparison    time  estimate  lower  upper
    0  chemo: 1 against 0   365.0      0.85   0.72   1.02
    1  chemo: 1 against 0  1826.0      1.12   0.95   1.32
    """

    # Displays that were saved without these have the defaults.
    ratio, followed = True, np.inf

    def __init__(
        self,
        table: pd.DataFrame,
        ylabel: str = "Hazard ratio",
        ratio: bool = True,
        followed: float = np.inf,
    ) -> None:
        self.table = table
        self.ylabel = ylabel
        self.ratio = ratio
        self.followed = followed

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike,
        feature: Column | None = None,
        *,
        values: ArrayLike | None = None,
        reference: Label = None,
        at: Mapping[Label, Label] | None = None,
        times: ArrayLike | None = None,
        cause: Label = None,
        level: float | None = 0.95,
        kind: str = "ratio",
        **options: Any,
    ) -> Self:
        """Draw the whole effect of one column at each time, or some rows' hazards.

        Parameters
        ----------
        estimator : estimator
            A fitted Cox, Fine-Gray or spline hazard model, or a pipeline or search that ends in
            one.
        X : array-like of shape (n_samples, n_features)
            The training rows. For hazards, the rows to draw, named by their index.
        feature : str or int, default=None
            The column. None is the one that has time terms.
        values : array-like of shape (n_curves,), default=None
            What to set against `reference`. None is each other level, or one unit more.
        reference, at, cause, level
            As in `EffectDisplay.from_estimator`.
        times : array-like of shape (n_times,), default=None
            None runs from the 1st to the 99th percentile of the event times, or for a
            `SplineHazardRegressor` over the follow-up. There a single time is where to stop.
        kind : {"ratio", "hazard"}, default="ratio"
            The hazards themselves need a `SplineHazardRegressor`.
        **options
            Passed to `plot`, such as `ax`, `xlabel` and `width_mm`.

        Returns
        -------
        HazardDisplay
        """
        model = final_step(estimator)
        check_is_fitted(model)
        check_option("kind", kind, ("ratio", "hazard"))
        smooth = extrapolates(model)
        if not (smooth or (hasattr(model, "time_terms") and kind == "ratio")):
            raise ValueError(
                f"{type(model).__name__} has no "
                f"{'ratio of hazards' if kind == 'ratio' else 'hazard'} "
                "that changes smoothly with time. Fit a SplineHazardRegressor, or for ratios a "
                "Cox or Fine-Gray model with `time_terms=`."
            )
        (cause,) = chosen_causes(model, own_cause(model) if cause is None else cause)
        grid, end = _grid(model, transform_rows(estimator, X), times)
        if kind == "hazard":
            if not (feature is None and values is None and reference is None and at is None):
                raise ValueError(
                    'kind="hazard" draws the rows of X. Leave out `feature` and its options.'
                )
            return cls(*_hazards(estimator, X, grid, cause, level), False, end).plot(**options)
        feature = _varying_column(estimator, X) if feature is None else feature
        profile = Profile(model, X, feature, values, reference, at or {})
        if values is None:
            others = [own for own in profile.values if own != profile.reference]
            values = others if profile.has_levels else [profile.reference + 1]
            profile = Profile(model, X, feature, values, reference, at or {})
        terms = model.terms_
        factors = np.ones((len(grid), len(terms)))
        varying = terms["varying"].to_numpy()
        factors[:, varying] = model._time_functions(grid)
        block, parts = coefficient_block(model, cause, model.horizon_), []
        for value, change in zip(profile.values, profile.changes(estimator)):
            found = coefficient_sums(model, factors * change, block, level)
            pair = (
                f"{own:g}" if isinstance(own, float) else own for own in (value, profile.reference)
            )
            name = "{}: {} against {}".format(profile.name, *pair)
            parts.append(
                pd.DataFrame({"comparison": name, "time": grid} | dict(zip(LIMITS, found)))
            )
        if level is not None:
            review_pipeline(estimator, trace_columns(estimator, X))
        whose = "" if cause == "excess" else f" of {name_cause(cause)}"
        ylabel = f"{model.ratio_name_}{whose}" + f", {name}" * (len(parts) == 1)
        table = pd.concat(parts, ignore_index=True)
        return cls(table, ylabel + profile.conditions(estimator), True, end).plot(**options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        times: ArrayLike,
        ratio: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Draw a ratio from any source.

        Parameters
        ----------
        times, ratio : array-like of shape (n_times,)
            The times, and the ratio at each.
        lower, upper : array-like of shape (n_times,), default=None
            Its limits.
        **options
            Passed to `plot`.

        Returns
        -------
        HazardDisplay
        """
        table = estimates_at("times", as_query_times(times, "times"), ratio, lower, upper)
        return cls(table.rename(columns={"value": "time"})).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        name: str | Sequence[str] | None = None,
        xlabel: str = "Time",
        ylabel: str | None = None,
        width_mm: float | None = None,
        **line_options: Any,
    ) -> Self:
        """Draw the plot. Ratios are on a log scale.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw.
        name : str or list of them, default=None
            Each curve's entry in the legend.
        xlabel, ylabel : str
            The axis labels.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **line_options
            matplotlib properties for all lines.

        Returns
        -------
        self
        """
        table = self.table.rename(columns={"time": "value"})
        curves = list(table.groupby(table.get("comparison", np.zeros(len(table))), sort=False))
        names: list = [key if len(curves) > 1 else None for key, _ in curves]
        names = names if name is None else canvas.as_names(name, len(curves), "name", "")
        self.lines_ = []
        for (_, own), title in zip(curves, names):
            text = self.ylabel if ylabel is None else ylabel
            display = EffectDisplay(own, xlabel, text, 1.0 if self.ratio else None)
            ax = display.plot(ax, name=title, width_mm=width_mm, **line_options).ax_
            self.ax_, self.figure_, width_mm = ax, ax.figure, None
            self.lines_.append(display.line_)
        if not self.ratio:
            # A band that the data leave wide open must not flatten the curves.
            top = max(np.max(line.get_ydata()) for line in self.ax_.lines)
            self.ax_.set_ylim(0, min(1.05 * self.ax_.dataLim.y1, 2 * top))
        if self.followed < table["value"].max():
            canvas.mark_follow_up(self.ax_, self.followed)
            size = self.ax_.xaxis.label.get_fontsize()
            canvas.add_legend(self.ax_, fontsize=size, loc="lower left", bbox_to_anchor=(0, 1))
        return self
