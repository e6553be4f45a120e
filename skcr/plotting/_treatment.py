"""Draw adjusted curves, or their difference or ratio."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from skcr._input import Label, check_option, preview, reviewed, warn_of_input
from skcr.effects import TreatmentEffect
from skcr.outcomes import name_cause
from skcr.plotting import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TreatmentEffectDisplay:
    """Each arm's curve, or its contrast with the reference, with the result's limits as bands.

    Parameters
    ----------
    result : TreatmentEffect
        From `skcr.treatment_effect`, at enough times to show a curve.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the plot is drawn.
    lines_, bands_ : list
        One line and one band an arm.
    """

    def __init__(self, result: TreatmentEffect) -> None:
        self.result = result

    @classmethod
    @reviewed
    def from_result(cls, result: TreatmentEffect, **options: Any) -> Self:
        """Draw a result.

        Parameters
        ----------
        result : TreatmentEffect
            From `skcr.treatment_effect`.
        **options
            Passed to `plot`, such as `kind`.

        Returns
        -------
        TreatmentEffectDisplay
        """
        return cls(result).plot(**options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "risk",
        labels: Mapping[Label, Label] | None = None,
        xlabel: str = "Time",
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
        kind : {"risk", "difference", "ratio"}, default="risk"
            What to draw.
        labels : dict, default=None
            New names for the arms.
        xlabel, ylabel : str
            The axis labels.
        percent : bool, default=False
            Write risks and their differences in percent.
        width_mm : float, default=None
            The width of a new figure, such as 85 for one column of a journal.
        **line_options
            matplotlib properties for all lines.

        Returns
        -------
        self
        """
        check_option("kind", kind, ("risk", "difference", "ratio"))
        result, labels, width = self.result, labels or {}, canvas.room(ax, 6.4, width_mm)
        arms = result.arms["treatment"].tolist()
        if unknown := [key for key in labels if key not in arms]:
            warn_of_input(
                f"{preview(unknown)} in labels matches no arm.",
                f"The arms are {preview(arms, 10)}.",
            )
        names = {
            arm: str(labels.get(arm, arm if isinstance(arm, str) else f"treatment {arm}"))
            for arm in arms
        }
        table = (
            result.risks
            if kind == "risk"
            else result.contrasts[result.contrasts["contrast"] == kind]
        )
        size = canvas.font_size(width)
        self.ax_ = ax = canvas.get_axes(ax, (6.4, 4.2 + 0.4 * len(arms)), width_mm)
        self.figure_, self.lines_, self.bands_ = ax.figure, [], []
        for arm, own in table.groupby("treatment", sort=False):
            own, look = own.sort_values("time"), canvas.line_look(arms.index(arm))
            few = len(own) < 4
            look |= canvas.marker_look(arms.index(arm)) if few else {}
            (line,) = ax.plot(
                own["time"], own["estimate"], **canvas.merge_looks(look, line_options)
            )
            band: Any = ax.vlines if few else partial(ax.fill_between, alpha=0.18, linewidth=0)
            self.bands_.append(
                band(own["time"], own["lower"], own["upper"], color=line.get_color())
            )
            self.lines_.append(line)
            canvas.label(
                line, names[arm] + f" against {names[result.reference]}" * (kind != "risk")
            )
        if kind == "risk":
            ax.set_ylim(bottom=min(0, ax.dataLim.y0))
        else:
            ax.axhline(float(kind == "ratio"), **canvas.GUIDE)
        if kind == "ratio":
            ax.set_yscale("log")
            canvas.log_axis(ax.yaxis, 7)
        elif percent and result.measure == "incidence":
            canvas.as_percent(ax)
        what = "risk of " if result.measure == "incidence" else "time lost to "
        what += name_cause(result.cause)
        what = {"risk": "", "difference": "difference in ", "ratio": "ratio of the "}[kind] + what
        if result.population != "all":
            what += f" among those with {names[result.population]}"
        ylabel = f"{result.method.capitalize()} {what}" if ylabel is None else ylabel
        canvas.add_legend(
            ax,
            width - 1.5,
            fontsize=size,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            handlelength=2.8,
        )
        canvas.name_axes(
            ax, xlabel, ylabel, (width - 0.9, 0.65 * canvas.size_in_inches(ax)[1]), size
        )
        return self
