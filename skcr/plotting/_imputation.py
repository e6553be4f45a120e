"""Draw imputed values beside observed ones."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._input import (
    Columns,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    any_frame,
    as_numbers,
    as_series,
    check_aligned,
    factorize,
    find_gaps,
    kind_of,
    label_array,
    preview,
    reviewed,
    warn_of_input,
)
from skcr._pipelines import final_step, imputes, transform_rows
from skcr.outcomes import ANY_KIND, name_cause, parse_y
from skcr.plotting import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERCENTILES, _FEW_VALUES = (5, 25, 50, 75, 95), 8


def _describe(name: str, sets: list[pd.Series]) -> pd.DataFrame:
    """Give the shares of levels, or else percentiles, of the observed and each imputed set."""
    joined, number = (
        pd.concat(sets, ignore_index=True),
        np.repeat(np.arange(len(sets)), list(map(len, sets))),
    )
    if kind_of(joined) == "other" or hasattr(joined, "cat") or joined.nunique() <= _FEW_VALUES:
        codes, labels = factorize(joined, name)
        keys = [f"{own:g}" if isinstance(own, float) else str(own) for own in labels]
        values = [
            np.bincount(codes[number == k], minlength=len(keys)) / len(own)
            for k, own in enumerate(sets)
        ]
        kind = "share"
    else:
        numbers, keys, kind = as_numbers(joined, name), list(map(str, _PERCENTILES)), "percentile"
        values = [np.percentile(numbers[number == k], _PERCENTILES) for k in range(len(sets))]
    return pd.DataFrame(
        {
            "variable": name,
            "imputation": np.repeat(np.arange(len(sets)), len(keys)),
            "n": np.repeat(list(map(len, sets)), len(keys)),
            "kind": kind,
            "level": keys * len(sets),
            "value": np.ravel(values),
        }
    )


def _causes(y: OutcomeLike) -> tuple[pd.Series, np.ndarray]:
    outcome = parse_y(y, accept=ANY_KIND, user="ImputationDisplay", pieces=True, unknown=True)
    events = outcome.status > 0
    names = label_array(map(name_cause, outcome.causes))
    return pd.Series(pd.Categorical.from_codes(outcome.status[events] - 1, names)), outcome.unknown[
        events
    ]


class ImputationDisplay:
    """Each imputation's values beside the observed ones, in one panel a column.

    Numbers get boxes, with whiskers to the 5th and 95th percentiles, and levels get their shares.
    The two may rightly differ, where the gaps depend on the outcome or on other columns. Look for
    differences that those cannot explain. Make one with `from_estimator` or `from_predictions`.

    Parameters
    ----------
    table : DataFrame
        Columns `variable`; `imputation`, which is 0 for the observed values; `n`; `kind`, which is
        "share" or "percentile"; `level`, which says of what; and `value`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        The first panel, and the figure.
    axes_ : list of Axes
        All panels.

    Examples
    --------
    >>> from skcr import FineGrayRegressor, MultipleImputationRegressor
    >>> from skcr.datasets import load_colon
    >>> from skcr.plotting import ImputationDisplay
    >>> X, y = load_colon(return_X_y=True)
    >>> model = MultipleImputationRegressor(FineGrayRegressor(formula="nodes + differ"), 3)
    >>> len(ImputationDisplay.from_estimator(model, X, y).axes_)
    2
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        *,
        features: Columns | None = None,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Draw the `completed_data` of a `MultipleImputationRegressor`.

        Parameters
        ----------
        estimator : estimator
            A `MultipleImputationRegressor`, or a fitted pipeline or search that ends in one.
        X, y, sample_weight, cluster
            As they were given to `fit`. The figure counts rows, without their weights.
        features : str, int or list of them, default=None
            The columns to draw. None is all that were imputed, and any unknown causes.
        **options
            Passed to `plot`.

        Returns
        -------
        ImputationDisplay
        """
        if not imputes(model := final_step(estimator)):
            raise ValueError(
                f"{type(model).__name__} imputes nothing. Use MultipleImputationRegressor."
            )
        tables = model.completed_data(X := transform_rows(estimator, X), y, sample_weight, cluster)
        return cls.from_predictions(X, tables, y=y, features=features, **options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        X: TableLike,
        completed: Sequence,
        *,
        y: OutcomeLike = None,
        features: Columns | None = None,
        **options: Any,
    ) -> Self:
        """Draw completed tables from any source.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            The table with its gaps.
        completed : list
            Completed tables of the same shape, or pairs of one and its y.
        y : structured array of shape (n_samples,), default=None
            The outcome, with any unknown causes, if `completed` has pairs.
        features : str, int or list of them, default=None
            As in `from_estimator`.
        **options
            Passed to `plot`.

        Returns
        -------
        ImputationDisplay
        """
        pairs, parts = [own if isinstance(own, tuple) else (own, None) for own in completed], []
        if X is not None:
            table = Table(reader := BaseEstimator(), X, reset=True)
            filled = [
                Table(reader, own, False).data if table.is_frame else any_frame(own)
                for own, _ in pairs
            ]
            check_aligned(X=X, **{f"completed[{k}]": own for k, own in enumerate(filled)})
            for k in table.positions(features, "features") or range(len(table.names)):
                gaps = find_gaps(column := as_series(table.column(k), "X"))
                sets = [as_series(any_frame(own).iloc[gaps, k], "completed") for own in filled]
                if gaps.any() and sets and not find_gaps(sets[0]).any():
                    parts.append(_describe(table.names[k], [column[~gaps], *sets]))
        if y is not None and features is None and (given := _causes(y))[1].any():
            sets = [_causes(own)[0][given[1]] for _, own in pairs if own is not None]
            known = given[0][~given[1]].cat.remove_unused_categories()
            parts.append(_describe("Cause", [known, *(own.astype(known.dtype) for own in sets)]))
        if not parts:
            raise ValueError("Nothing was imputed in these columns. Give `X` with its gaps.")
        return cls(pd.concat(parts, ignore_index=True)).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        labels: Mapping[str, Label] | None = None,
        n_shown: int = 10,
        width_mm: float | None = None,
    ) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The room that the panels share.
        labels : dict, default=None
            New names for the variables.
        n_shown : int, default=10
            The most imputations that get a box. Shares are drawn for all.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.

        Returns
        -------
        self
        """
        variables = dict(list(self.table.groupby("variable", sort=False)))
        if (count := len(variables)) > 36:
            raise ValueError(f"{count} panels are too many to read. Choose `features`.")
        if unknown := [key for key in labels or () if key not in variables]:
            warn_of_input(
                f"{preview(unknown)} in labels matches no panel.",
                f"They are {preview(variables, 10)}.",
            )
        columns = 2 if count == 4 else min(count, 3)
        width = canvas.room(ax, 1 + 3.2 * columns, width_mm)
        columns, size = min(columns, max(int(width / 2.1), 1)), canvas.font_size(width)
        rows, inches = -(-count // columns), (width / columns - 0.7, 0.2 * size)
        self.ax_ = canvas.get_axes(ax, (width, 0.4 + 0.28 * size * rows))
        panels = canvas.split_axes(self.ax_, [1.0] * rows, columns)
        self.figure_, self.axes_ = self.ax_.figure, panels[:count]
        for unused in panels[count:]:
            unused.remove()
        for panel, (name, own) in zip(self.axes_, variables.items()):
            levels, sizes = own["level"].unique().tolist(), own["n"].iloc[[0, -1]].tolist()
            values, title = (
                own["value"].to_numpy().reshape(-1, len(levels)),
                str((labels or {}).get(name, name)),
            )
            if own["kind"].iloc[0] == "share":
                _draw_shares(
                    panel,
                    values,
                    [canvas.wrap(one, inches[0] / len(levels), size) for one in levels],
                    size,
                )
                canvas.name_axes(panel, title, "Share", inches, size)
            else:
                _draw_boxes(panel, values[: n_shown + 1])
                shown = f" ({n_shown} of {len(values) - 1})" * (len(values) > n_shown + 1)
                canvas.name_axes(
                    panel, f"Imputation{shown}\nWhiskers: 5% to 95%", title, inches, size
                )
            panel.set_title("{:,} observed, {:,} imputed".format(*sizes), fontsize=size)
        return self


def _draw_boxes(ax: "Axes", values: np.ndarray) -> None:
    place = np.arange(len(values)) + 1.0 * (np.arange(len(values)) > 0)
    colors = [canvas.COLORS[min(k, 1)] for k in range(len(values))]
    ax.vlines(place, values[:, 0], values[:, 4], colors=colors, linewidth=1)
    ax.bar(
        place,
        values[:, 3] - values[:, 1],
        0.7,
        values[:, 1],
        color=[colors[0]] + ["white"] * (len(colors) - 1),
        edgecolor=colors,
        zorder=2,
    )
    ax.hlines(values[:, 2], place - 0.35, place + 0.35, colors="black", linewidth=1.2, zorder=3)
    ticks = [0, *range(1, len(values), 1 + (len(values) - 2) // 10)]
    ax.set_xticks(place[ticks], ["Obs.", *map(str, ticks[1:])])
    ax.use_sticky_edges = False


def _draw_shares(ax: "Axes", values: np.ndarray, levels: list[str], size: float) -> None:
    place = np.arange(len(levels))
    ax.bar(place - 0.2, values[0], 0.35, color=canvas.COLORS[0], label="Observed")
    spread = place + np.linspace(0.07, 0.35, len(values) - 1)[:, None]
    look: dict = {"markersize": 3, "markerfacecolor": "none", "color": canvas.COLORS[1]}
    ax.plot(spread.ravel(), values[1:].ravel(), "o", label="Each imputation", **look)
    ax.set_xticks(place, levels, rotation=90 * (len(levels) > 6), **canvas.LITERAL)
    ax.set_ylim(0, 1.4 * values.max())
    ax.set_yticks([own for own in ax.get_yticks() if own <= min(1, 1.4 * values.max()) + 1e-9])
    canvas.as_percent(ax)
    canvas.add_legend(
        ax,
        fontsize=0.85 * size,
        loc="upper center",
        ncols=2,
        columnspacing=0.8,
        handletextpad=0.3,
        handlelength=1,
    )
