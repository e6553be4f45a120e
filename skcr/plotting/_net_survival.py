"""Draw net survival, with numbers at risk."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import (
    DAYS_PER_YEAR,
    AgeStandard,
    OutcomeLike,
    as_horizon,
    as_query_times,
    label_array,
    reviewed,
)
from skcr._printing import name_time
from skcr.inference import net_survival
from skcr.outcomes import LifeTable
from skcr.plotting._curve_data import landmark_ticks, table_curves
from skcr.plotting._incidence import CumulativeIncidenceDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NetSurvivalDisplay:
    """Net survival by group, with bands and numbers at risk. A curve above 1 is shown as it is.

    Make one with `from_outcome` or `from_predictions`.

    Parameters
    ----------
    table : DataFrame
        From `skcr.net_survival`, at enough times to show a curve.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the curves are drawn.
    table_axes_ : list of Axes
        The numbers at risk, if drawn.
    lines_, bands_ : list
        The lines, and the confidence bands.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    @reviewed
    def from_outcome(
        cls,
        y: OutcomeLike,
        horizon: float,
        *,
        life_table: LifeTable,
        group: ArrayLike | None = None,
        standard: AgeStandard | None = None,
        level: float = 0.95,
        sample_weight: ArrayLike | None = None,
        given: float | None = None,
        period: Sequence | None = None,
        **options: Any,
    ) -> Self:
        """Estimate net survival from diagnosis to `horizon` years, and draw it.

        Parameters
        ----------
        y, life_table, group, standard, level, sample_weight, given, period
            As in `skcr.net_survival`.
        horizon : float
            Where the curves end.
        **options
            Passed to `plot`, such as `ticks` and `labels`.

        Returns
        -------
        NetSurvivalDisplay
        """
        end, ticks = as_horizon(horizon, DAYS_PER_YEAR), options.get("ticks")
        start = 0.0 if given is None else as_horizon(given, DAYS_PER_YEAR)
        ticks = landmark_ticks(start, end) if ticks is None else as_query_times(ticks, "ticks")
        shared: dict = {"group": group, "standard": standard, "sample_weight": sample_weight}
        shared |= {"given": given, "period": period}
        times = np.union1d(np.linspace(start, end, 241), ticks)
        return cls(net_survival(y, times, life_table=life_table, level=level, **shared)).plot(
            **options
        )

    @classmethod
    @reviewed
    def from_predictions(cls, table: pd.DataFrame, **options: Any) -> Self:
        """Draw a table of estimates.

        Parameters
        ----------
        table : DataFrame
            From `skcr.net_survival`, or with its columns.
        **options
            Passed to `plot`.

        Returns
        -------
        NetSurvivalDisplay
        """
        return cls(table).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        at_risk: bool | str = True,
        ticks: ArrayLike | None = None,
        xlabel: str = "Years since diagnosis",
        ylabel: str | None = None,
        **options: Any,
    ) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw.
        at_risk : bool or "subjects", default=True
            Show the numbers at risk, as in `CumulativeIncidenceDisplay.plot`.
        ticks : array-like of shape (n_ticks,), default=None
            The times on the axis, from those of the table. None chooses a few.
        xlabel, ylabel : str
            The axis labels.
        **options
            As in `CumulativeIncidenceDisplay.plot`: `labels`, `styles`, `percent`, `width_mm` and
            matplotlib properties.

        Returns
        -------
        self
        """
        table = self.table.assign(time=self.table["time"].round(9))
        table = table.drop_duplicates(table.columns.intersection(["group", "time"]))
        curves, times = table_curves(table, steps=False), np.unique(table["time"])
        origin, by = table.attrs.get("origin", 0), tuple(table.attrs.get("by", ()))
        curves = [replace(curve, by=by) for curve in curves]
        if ticks is None:
            ticks = np.intersect1d(landmark_ticks(origin, times[-1]), times)
            ticks = ticks if len(ticks) > 2 else times[:: 1 + len(times) // 8]
        numbers = [
            pd.DataFrame(
                [curve.estimate for curve in table_curves(table.assign(estimate=table[name]))],
                index=pd.Index(label_array(curve.group for curve in curves), tupleize_cols=False),
                columns=times,
            )
            if name in table
            else None
            for name in ("n_at_risk", "n_subjects_at_risk")
        ]
        if ylabel is None:
            ylabel = (
                "Age-standardised net survival"
                if table.attrs.get("standardised")
                else "Net survival"
            ) + f", if alive at {name_time(origin, 'years')}" * bool(origin)
        shared: dict = {"at_risk": at_risk, "ticks": ticks, "xlabel": xlabel, "ylabel": ylabel}
        drawn = CumulativeIncidenceDisplay(curves, *numbers).plot(ax, **shared, **options)
        self.ax_, self.figure_, self.table_axes_ = drawn.ax_, drawn.figure_, drawn.table_axes_
        self.lines_, self.bands_ = drawn.lines_, drawn.bands_
        return self
