"""Draw Kaplan-Meier curves."""

from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._input import Labels, TableLike, reviewed
from skcr._pipelines import unwrap
from skcr.plotting._curve_data import EVENT_FREE, group_curves
from skcr.plotting._curve_styles import CurveStyles
from skcr.plotting._curves import CurveDisplay


class SurvivalDisplay(CurveDisplay):
    """Overall or event-free survival by group, with confidence bands and numbers at risk.

    Make one with `from_estimator` or `from_predictions`, or from your own table. `plot` has the
    options of `CumulativeIncidenceDisplay`.

    Parameters
    ----------
    curves : DataFrame or list
        Step curves, as `AalenJohansenCIF.survival_curves` gives them, or the `curves` of another
        display.
    numbers_at_risk, subjects_at_risk : DataFrame of shape (n_groups, n_times), default=None
        As in `CumulativeIncidenceDisplay`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the curves are drawn.
    axes_, table_axes_ : list of Axes
        All panels, and the tables of counts.
    lines_, bands_ : list
        The lines, and the confidence bands or stacked areas.

    Examples
    --------
    >>> from skcr import AalenJohansenCIF
    >>> from skcr.datasets import load_bmt
    >>> from skcr.plotting import SurvivalDisplay
    >>> model = AalenJohansenCIF(by="dis").fit(*load_bmt(return_X_y=True))
    >>> SurvivalDisplay.from_estimator(model, at_risk=True, p_value=True).ax_.get_ylabel()
    'Event-free survival'
    """

    _survival = True
    _quantity = "Survival"

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike = None,
        *,
        times: ArrayLike | None = None,
        groups: Labels = None,
        level: float | None = 0.95,
        **options: Any,
    ) -> Self:
        """Draw the chance of having had none of the events that a model was fitted to.

        Parameters
        ----------
        estimator : estimator
            A fitted `AalenJohansenCIF` or a regressor with `predict_survival`, or a pipeline or
            search that ends in one.
        X : array-like of shape (n_rows, n_features), default=None
            For a regressor, the rows to draw, named by their index if they have one.
        times : array-like of shape (n_times,), default=None
            The curves end at the last of them. Numbers at risk are shown at them.
        groups : label or list of labels, default=None
            The groups to draw, for an estimator fitted with `by`. None is all.
        level : float or None, default=0.95
            The level of the Kaplan-Meier bands. None draws none. A regressor's curves have none.
        **options
            Passed to `plot`, such as `at_risk`, `p_value`, `ticks`, `labels` and `width_mm`. With
            `stacked`, the causes fill the room above survival.

        Returns
        -------
        SurvivalDisplay
        """
        model, rows = unwrap(estimator, X)
        check_is_fitted(model)
        if hasattr(model, "life_table") and hasattr(model, "curve_table"):
            raise ValueError(
                "For net survival, use NetSurvivalDisplay. For survival from all causes, fit "
                "AalenJohansenCIF to `make_y(time, dead)`."
            )
        if not hasattr(model, "predict_survival"):
            raise ValueError(
                f"{type(model).__name__} models one cause, and so no survival. Use "
                "AalenJohansenCIF or CauseSpecificCoxRegressor."
            )
        deaths = len(model.causes_) == 1 or getattr(model, "life_table", None) is not None
        name = "Survival" if deaths else "Event-free survival"
        if hasattr(model, "survival_curves"):
            asked = times, None, groups, level, options.get("ticks"), True
            display = cls(*group_curves(model, rows, *asked, survival=True))
            test = getattr(model, "logrank_test", None) or getattr(model, "survival_test", None)
            if options.get("p_value") is True and test is not None:
                options["p_value"] = test(groups=dict.fromkeys(c.group for c in display.curves))
            causes = group_curves(model, rows, *asked)[0] if options.get("stacked") else []
        else:
            display = cls._of_rows(model, X, rows, groups, times, None, level)
            whole = (
                CurveDisplay._of_rows(model, X, rows, None, times, None, level)
                if options.get("stacked")
                else None
            )
            causes = [] if whole is None else whole.curves
        if causes:
            free = [replace(own, cause=EVENT_FREE) for own in display.curves]
            display.curves, name = free + causes, "Probability"
        display._quantity = name
        return display._of_fit(model).plot(**options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        survival: ArrayLike,
        times: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        steps: bool = True,
        **options: Any,
    ) -> Self:
        """Draw curves from any source.

        Parameters
        ----------
        survival : array-like of shape (n_curves, n_times)
            The curves.
        times, lower, upper, steps
            As in `CumulativeIncidenceDisplay.from_predictions`.
        **options
            Passed to `plot`.

        Returns
        -------
        SurvivalDisplay
        """
        return cls._of_arrays("survival", survival, times, lower, upper, steps).plot(**options)

    def _name(self, style: CurveStyles) -> tuple[str, bool]:
        return self._quantity, False
