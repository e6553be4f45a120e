"""Draw a score at each landmark."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import own_cause
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_weights,
    check_aligned,
    check_option,
    reviewed,
    take_rows,
)
from skcr._pipelines import final_step, require_landmarks
from skcr._printing import name_time
from skcr.metrics import (
    METRIC_NAMES,
    METRIC_SCALES,
    LandmarkEvaluation,
    evaluate_landmarks,
    landmark_risks,
    stack_for,
)
from skcr.plotting import _canvas as canvas
from skcr.plotting._risks import of_cause

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BY_ROW = ("sample_weight", "cluster", "censoring")
# More landmarks than this leave no room for a tick and its counts at each.
_MOST_TICKS = 9


class LandmarkDisplay:
    """A score with its limits at each landmark, for one model or several.

    Make one with `from_estimator` or `from_predictions`, or from a result that you have, as
    ``LandmarkDisplay(result).plot(metric="auc")``.

    Parameters
    ----------
    result : LandmarkEvaluation
        From `skcr.metrics.evaluate_landmarks`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    lines_ : list of Line2D
        One for each model.
    """

    def __init__(self, result: LandmarkEvaluation) -> None:
        self.result = result

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        *,
        window: float | None = None,
        cause: Label = None,
        name: str = "Model",
        **options: Any,
    ) -> Self:
        """Draw the scores of a fitted model, best on subjects that it has not seen.

        Parameters
        ----------
        estimator : estimator
            A fitted `LandmarkRegressor`, or a pipeline or search that ends in one.
        X : array-like of shape (n_pieces, n_features)
            Covariates, as `fit` takes them.
        y : structured array or DataFrame of shape (n_pieces,)
            The outcome, likewise.
        window, cause : default=None
            None means the estimator's `horizon_` and `cause_`.
        name : str, default="Model"
            The model's name in `result`, and in a legend.
        **options
            Passed to `from_predictions`. Weights, clusters and `censoring` have a row a piece.

        Returns
        -------
        LandmarkDisplay
        """
        require_landmarks(final := final_step(estimator), cls.__name__)
        stack = stack_for(estimator, X, y, cls.__name__)
        columns = {own: options[own] for own in _BY_ROW if options.get(own) is not None}
        check_aligned(X=X, y=y, **columns)
        as_weights(columns.get("sample_weight"), len(y))
        options |= {own: take_rows(values, stack.row) for own, values in columns.items()}
        window = final.horizon_ if window is None else window
        cause = own_cause(final) if cause is None else cause
        given = stack.landmarks[stack.at]
        risk = landmark_risks(estimator, take_rows(X, stack.row), given, window, cause)
        stacked = stack.outcome.as_y()
        return cls.from_predictions(stacked, {name: risk}, given, window, cause=cause, **options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        y: OutcomeLike,
        incidence: ArrayLike | Mapping[Label, ArrayLike],
        landmark: ArrayLike,
        window: float,
        *,
        metric: str = "auc",
        cause: Label = None,
        level: float = 0.95,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        censoring: TableLike = None,
        **options: Any,
    ) -> Self:
        """Draw the scores of risks from any source, such as `cross_val_predict_landmarks`.

        Parameters
        ----------
        y, incidence, landmark, window, cause, level, sample_weight, cluster, censoring
            As in `skcr.metrics.evaluate_landmarks`.
        metric : str, default="auc"
            Any of its metrics. Those that need the bootstrap use a fixed seed.
        **options
            Passed to `plot`, such as `ax` and `xlabel`.

        Returns
        -------
        LandmarkDisplay
        """
        check_option("metric", metric, METRIC_SCALES)
        asked: dict = {"cause": cause, "metrics": metric, "level": level, "random_state": 0}
        asked |= dict(zip(_BY_ROW, (sample_weight, cluster, censoring)))
        return cls(evaluate_landmarks(y, incidence, landmark, window, **asked)).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        metric: str | None = None,
        unit: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        counts: bool = True,
        width_mm: float | None = None,
        **line_options: Any,
    ) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw.
        metric : str, default=None
            One of those in `result`. None is the first.
        unit : str, default=None
            The unit of time, such as "years", for the labels.
        xlabel, ylabel : str, default=None
            The labels of the axes. By default the second names the score, cause and window.
        counts : bool, default=True
            Write under each landmark how many were at risk, and had the event within the window.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **line_options
            matplotlib properties of the lines.

        Returns
        -------
        self
        """
        scores, known = self.result.scores, list(self.result.scores.index.unique("metric"))
        check_option("metric", metric := known[0] if metric is None else metric, known)
        width = canvas.room(ax, 6.4, width_mm)
        size, inches = canvas.font_size(width), (width - 0.9, 0.5 * width)
        self.ax_ = ax = canvas.get_axes(ax, width_mm=width_mm)
        self.figure_, self.lines_ = ax.figure, []
        names, at = scores.index.unique("model"), self.result.counts.index.to_numpy()
        # Models stand a little apart, so that their limits do not hide each other.
        step = (np.diff(at).min() if len(at) > 1 else 1.0) * min(0.1, 0.4 / len(names))
        for k, name in enumerate(names):
            own = scores.xs((name, metric), level=["model", "metric"])
            x = at + step * (k - (len(names) - 1) / 2)
            count = canvas.count_labelled(ax)
            looks = canvas.line_look(count), canvas.marker_look(count), {"markersize": 0.5 * size}
            look = canvas.merge_looks(*looks, line_options)
            # The limits are one broken line, which the legend then keeps clear of.
            ends = np.linspace(own["lower"], own["upper"], 12, axis=1)
            bars = np.column_stack([ends, np.nan * x]).ravel()
            ax.plot(x.repeat(13), bars, color=look["color"], linewidth=1)
            self.lines_ += ax.plot(x, own["estimate"], **look)
            canvas.label(self.lines_[-1], look.get("label", name))
        if np.isfinite(guide := METRIC_SCALES[metric][0]):
            ax.axhline(guide, **canvas.GUIDE)
        else:
            ax.set_ylim(bottom=0, auto=None)
        text = (
            f"{METRIC_NAMES[metric]} ({100 * scores.attrs['level']:g}% CI) for the risk"
            f"{of_cause(scores)} within {name_time(self.result.window, unit).removeprefix('Time ')}"
        )
        xlabel = "Landmark time" + f" ({unit})" * bool(unit) if xlabel is None else xlabel
        canvas.name_axes(ax, xlabel, text if ylabel is None else ylabel, inches, size)
        self._write_ticks(counts, size, width)
        if canvas.count_labelled(ax) > 1:
            canvas.add_legend(ax, 0.5 * width, fontsize=size, loc="best")
        return self

    def _write_ticks(self, counts: bool, size: float, width: float) -> None:
        """Put a tick at each landmark that has room, with its counts as further lines."""
        table, ax = self.result.counts, self.ax_
        at = table.index.to_numpy()
        lines = [
            [f"{time:.4g}", *(f"{n:,}" for n in row if counts)] for time, *row in table.itertuples()
        ]
        texts = ["\n".join(own) for own in lines]
        need = max(canvas.text_width(own, size) for own in texts) + 0.1
        apart, kept = np.ptp(at) * max(need / (width - 1.3), 1 / (2 * _MOST_TICKS)), [0]
        for k in range(1, len(at)):
            kept += [k] * bool(at[k] - at[kept[-1]] >= apart)
        ax.set_xticks(at[kept], [texts[k] for k in kept])
        heading = " \nAt risk\nEvents"
        if counts and all(own.get_text() != heading for own in ax.texts):
            # A label of the same lines, beside the first tick, keeps its rows level with theirs.
            first = ax.get_xticklabels()[0]
            place: dict = {"xycoords": (ax.transAxes, first), "textcoords": "offset points"}
            look: dict = {"ha": "right", "va": "top", "fontsize": size}
            ax.annotate(heading, (0, 1), (-size, 0), **place, **look)
