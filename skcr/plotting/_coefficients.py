"""Draw a forest plot."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._input import Columns, Label, Labels, as_list, check_aligned, label_array, reviewed
from skcr._pipelines import extrapolates, final_step, is_penalised, refuse_landmarks
from skcr.inference import coefficient_rows, effect_name, review_pipeline, transforming_steps
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas
from skcr.plotting._forest import draw_forest
from skcr.plotting._terms import chosen_terms
from skcr.tables import DROPPED, Meanings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CoefficientDisplay:
    """A forest plot of coefficients or ratios, with their limits.

    Make one with `from_table`, `from_estimator` or `from_predictions`.

    Parameters
    ----------
    table : DataFrame of shape (n_coefficients, 5)
        Columns `cause`, `term`, `coef`, `lower` and `upper`; or a `regression_table`.
    ratio : bool, default=False
        Whether to draw exp(coef), on a log scale.
    xlabel : str, default="Coefficient"
        The label of the horizontal axis.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    points_ : list of Line2D
        The markers of each cause.
    """

    def __init__(
        self, table: pd.DataFrame, ratio: bool = False, xlabel: str = "Coefficient"
    ) -> None:
        self.table = table
        self.ratio = ratio
        self.xlabel = xlabel

    @classmethod
    @reviewed
    def from_table(cls, table: pd.DataFrame, **options: Any) -> Self:
        """Draw a `regression_table` or a `subgroup_table`, with its figures beside it.

        Parameters
        ----------
        table : RegressionTable
            One table, or some of its rows.
        **options
            Passed to `plot`, such as `ax` and `width_mm`.

        Returns
        -------
        CoefficientDisplay
        """
        if "text" not in table:
            raise ValueError(
                "This is not one whole regression_table. Draw joined tables one by one, and "
                "keep all of the columns."
            )
        return cls(table).plot(**options)

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        features: Columns | None = None,
        level: float = 0.95,
        ratio: bool = True,
        **options: Any,
    ) -> Self:
        """Draw a regressor's coefficients. Without a variance there are no limits.

        The terms that a lasso has dropped are named so, and get no point.

        Parameters
        ----------
        estimator : estimator
            A fitted skcr regressor, or a pipeline or search that ends in one.
        features : str, int or list of them, default=None
            The terms to draw. None is all, without intercepts.
        level : float, default=0.95
            The confidence level.
        ratio : bool, default=True
            Draw exp(coef), where that has a meaning.
        **options
            Passed to `plot`, such as `ax`.

        Returns
        -------
        CoefficientDisplay
        """
        model = final_step(estimator)
        check_is_fitted(model)
        refuse_landmarks(model, cls.__name__, "Pass its `estimator_`.")
        if not np.size(getattr(model, "coef_", ())):
            raise ValueError(f"This {type(model).__name__} has no coefficients to draw.")
        names, terms = chosen_terms(estimator, features)
        if features is None and extrapolates(model):
            # A spline's single terms would be read as ratios.
            terms = np.flatnonzero(~model.terms_["varying"]).tolist()
        meanings = Meanings(estimator, {})
        for j in set(terms):
            remarks = filter(None, [str(meanings.caption(j).text("", {})), meanings.note(j)])
            names[j] += f" ({text})" if (text := ", ".join(remarks)) else ""
        table = pd.DataFrame({"coef": model.coef_.ravel(), "lower": np.nan, "upper": np.nan})
        if not np.isnan(model.standard_errors_).all():
            table = model.summary(level).iloc[-len(table) :][table.columns]
        absent = np.ravel(getattr(model, "left_out_", np.zeros(len(table), dtype=bool)))
        dropped = (model.coef_.ravel() == 0) & model.estimable_.ravel() & is_penalised(model)
        table = table.where(
            (model.estimable_.ravel() & ~dropped & ~absent)[:, None].repeat(3, axis=1)
        )
        table = table.assign(dropped=dropped) if dropped.any() else table
        table = table.assign(left_out=absent) if absent.any() else table
        kind, causes = (
            coefficient_rows(model) if model.coef_.ndim == 2 else ("cause", [model.cause_])
        )
        if kind == "time":
            causes = [f"{name_cause(model.cause_)}, time {time:.4g}" for time in model.times_]
        table = table.reset_index(drop=True).assign(
            cause=label_array(causes).repeat(len(names)), term=names * len(causes)
        )
        table = table.iloc[np.add.outer(range(0, len(table), len(names)), terms).ravel()]
        name, when = effect_name(model)
        if model.ratio_name_ and not ratio:
            name = "Coefficient"
        if steps := transforming_steps(estimator):
            when += f", per unit after {' and '.join(steps)}"
        if table["lower"].notna().any():
            when += f" ({100 * level:g}% limits)"
            review_pipeline(estimator, {})
        return cls(table, bool(ratio and model.ratio_name_), name + when).plot(**options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        coef: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        names: Labels = None,
        ratio: bool = False,
        cause: Label = None,
        **options: Any,
    ) -> Self:
        """Draw estimates from any source, such as `bootstrap`.

        Parameters
        ----------
        coef : array-like of shape (n_terms,)
            The estimates.
        lower, upper : array-like of shape (n_terms,), default=None
            Their limits.
        names : list of str, default=None
            Their names.
        ratio : bool, default=False
            Draw exp(coef), on a log scale.
        cause : label, default=None
            The cause to name above the plot.
        **options
            Passed to `plot`, such as `ax`.

        Returns
        -------
        CoefficientDisplay
        """
        check_aligned(coef=coef, lower=lower, upper=upper)
        if (
            isinstance(coef, pd.Series)
            and set(as_list(names)) == set(coef.index)
            and coef.index.is_unique
        ):
            names = coef.index.tolist()
        table = pd.DataFrame({"coef": np.asarray(coef, dtype=float)})
        table["cause"] = "" if cause is None else cause
        table["term"] = canvas.as_names(names, len(table), "names", "x")
        for name, limit in (("lower", lower), ("upper", upper)):
            table[name] = np.nan if limit is None else np.asarray(limit, dtype=float)
        return cls(table, ratio, "Ratio" if ratio else "Coefficient").plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        xlabel: str | None = None,
        width_mm: float | None = None,
        **marker_options: Any,
    ) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw.
        xlabel : str, default=None
            Another label for the horizontal axis.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **marker_options
            matplotlib properties of the markers.

        Returns
        -------
        self
        """
        width = canvas.room(ax, 6.4, width_mm)
        if "text" in self.table:
            self.ax_, points = draw_forest(ax, self.table, width, xlabel, marker_options)
            self.figure_, self.points_ = self.ax_.figure, [points]
            return self
        causes, size = list(self.table.groupby("cause", sort=False)), canvas.font_size(width)
        terms = [canvas.wrap(str(term), 0.4 * width, size) for term in causes[0][1]["term"]]
        lines = max(term.count("\n") for term in terms) + 1
        height = (
            1.6 + 0.1 * len(causes) + len(terms) * (0.15 + 0.015 * size * max(len(causes), lines))
        )
        self.ax_ = ax = canvas.get_axes(ax, (width, min(height, 40)))
        self.figure_, self.points_ = ax.figure, []
        for k, (cause, own) in enumerate(causes):
            values = own[["coef", "lower", "upper"]].to_numpy().T
            coef, lower, upper = np.exp(np.clip(values, -50, 50)) if self.ratio else values
            y = np.arange(len(terms)) + 0.7 * (k - (len(causes) - 1) / 2) / len(causes)
            look = canvas.marker_look(k) | {"linestyle": "none"}
            (points,) = ax.plot(coef, y, **canvas.merge_looks(look, marker_options))
            ax.hlines(y, lower, upper, color=points.get_color())
            self.points_.append(points)
            dropped = np.asarray(own.get("dropped", np.zeros(len(own), dtype=bool)))
            blank = np.isnan(coef) & ~np.asarray(own.get("left_out", False))
            for row, left_out in zip(y[blank], dropped[blank]):
                where: dict = {"transform": ax.get_yaxis_transform(), "va": "center"}
                where["bbox"] = {"color": "white", "pad": 0}
                text = DROPPED.lower() if left_out else "not estimable"
                ax.text(0.02, row, text, color=points.get_color(), fontsize=0.85 * size, **where)
            if cause != "":
                canvas.label(points, marker_options.get("label", name_cause(cause)))
        ax.axvline(float(self.ratio), **canvas.GUIDE)
        if self.ratio:
            ax.set_xscale("log")
            canvas.log_axis(ax.xaxis, 6 if width > 4 else 4)
        ax.set_yticks(range(len(terms)), terms, **canvas.LITERAL)
        ax.set_ylim(len(terms) - 0.5, -0.5)
        inches = width - 0.3 - max(canvas.text_width(term, size) for term in terms)
        canvas.name_axes(ax, self.xlabel if xlabel is None else xlabel, "", (inches, 1), size)
        canvas.add_legend(
            ax,
            inches - 0.5,
            fontsize=size,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=_legend_columns(ax, inches),
        )
        return self


def _legend_columns(ax: "Axes", inches: float) -> int:
    """Give as many columns as the longest name leaves room for."""
    longest = max(len(str(line.get_label())) for line in ax.lines)
    return int(np.clip(inches / (0.7 + 0.08 * longest), 1, 4))
