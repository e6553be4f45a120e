"""Draw cumulative incidence curves."""

from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._input import Labels, TableLike, reviewed
from skcr._pipelines import final_step, unwrap
from skcr.plotting._curve_data import chosen_causes, group_curves
from skcr.plotting._curve_styles import CurveStyles
from skcr.plotting._curves import CurveDisplay
from skcr.plotting._fitted import with_fitted


class CumulativeIncidenceDisplay(CurveDisplay):
    """Curves by cause and group, with confidence bands and numbers at risk.

    Make one with `from_estimator` or `from_predictions`, or from your own table.

    Parameters
    ----------
    curves : DataFrame or list
        Step curves, as `AalenJohansenCIF.curve_table` gives them: columns `time` and
        `estimate`, and any of `cause`, `group`, and `lower` with `upper`. Or the `curves` of
        another display.
    numbers_at_risk : DataFrame of shape (n_groups, n_times), default=None
        The table that `at_risk=True` draws: one row a group, with the times as columns.
    subjects_at_risk : DataFrame of shape (n_groups, n_times), default=None
        The counts of people, where `numbers_at_risk` holds sums of weights.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes, Figure
        Where the curves are drawn.
    axes_ : list of Axes
        All panels: the stacked form has one a group, and `panels=True` one a cause.
    table_axes_ : list of Axes
        The tables of counts, if drawn.
    lines_, bands_ : list
        The lines, and the confidence bands or stacked areas.

    Examples
    --------
    >>> from skcr import AalenJohansenCIF
    >>> from skcr.datasets import load_bmt
    >>> from skcr.plotting import CumulativeIncidenceDisplay
    >>> model = AalenJohansenCIF(by="dis").fit(*load_bmt(return_X_y=True))
    >>> display = CumulativeIncidenceDisplay.from_estimator(model, at_risk=True)
    >>> len(display.lines_)
    4
    """

    @classmethod
    @reviewed
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike = None,
        *,
        times: ArrayLike | None = None,
        cause: Labels = None,
        groups: Labels = None,
        level: float | None = 0.95,
        model: BaseEstimator | None = None,
        sample_weight: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Draw a non-parametric fit, or any model's predicted curves for some rows.

        Parameters
        ----------
        estimator : estimator
            A fitted skcr estimator, or a pipeline or search that ends in one.
        X : array-like of shape (n_rows, n_features), default=None
            For a regressor, the rows to draw, named by their index if they have one.
        times : array-like of shape (n_times,), default=None
            The curves end at the last of them. Numbers at risk are shown at them.
        cause : label or list of labels, default=None
            The causes to draw. None is all that the estimator models.
        groups : label or list of labels, default=None
            The groups to draw, for an estimator fitted with `by`. None is all.
        level : float or None, default=0.95
            The level of the bands, where the estimator has limits. None draws none.
        model : estimator, default=None
            A fitted regression, to draw over a non-parametric `estimator` as a check of fit. Its
            predictions are averaged within each group, so X must be all rows.
        sample_weight : array-like of shape (n_rows,), default=None
            For that average: the weights with which the curves were fitted.
        **options
            Passed to `plot`, such as `at_risk`, `p_value`, `ticks`, `labels` and `width_mm`.

        Returns
        -------
        CumulativeIncidenceDisplay
        """
        fit, rows = unwrap(estimator, X)
        check_is_fitted(fit)
        if model is None and sample_weight is not None:
            raise ValueError("`sample_weight` is for averaging a `model`. Leave it out.")
        if model is not None and (options.get("stacked") or not hasattr(fit, "curve_table")):
            raise ValueError(
                "`model` is drawn over curves that are not stacked, of an `estimator` such as "
                "IntervalCIF or AalenJohansenCIF."
            )
        if not hasattr(fit, "curve_table"):
            return (
                cls._of_rows(fit, X, rows, groups, times, cause, level)._of_fit(fit).plot(**options)
            )
        if model is not None and cause is None:
            cause = chosen_causes(final_step(model), None)
        if getattr(fit, "standard", None) is not None:
            options.setdefault("ylabel", "Age-standardised crude probability")
        counts = bool(options.get("events") or options.get("censor_marks"))
        asked = times, cause, groups, level, options.get("ticks"), counts
        curves, numbers, people = group_curves(fit, rows, *asked)
        if model is not None:
            curves = with_fitted(curves, estimator, model, X, sample_weight)
        test = getattr(fit, "gray_test", None) or getattr(fit, "test", None)
        if options.get("p_value") is True and test is not None:
            options["p_value"] = test(groups=dict.fromkeys(c.group for c in curves))
        return cls(curves, numbers, people)._of_fit(fit).plot(**options)

    @classmethod
    @reviewed
    def from_predictions(
        cls,
        incidence: ArrayLike,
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
        incidence : array-like of shape (n_curves, n_times)
            The curves.
        times : array-like of shape (n_times,)
            Their times, in any order.
        lower, upper : array-like of shape (n_curves, n_times), default=None
            Limits to draw as bands.
        steps : bool, default=True
            Whether to join the points by steps or by straight lines.
        **options
            Passed to `plot`. With `stacked`, the curves are taken as causes.

        Returns
        -------
        CumulativeIncidenceDisplay
        """
        return cls._of_arrays("incidence", incidence, times, lower, upper, steps).plot(**options)

    def _name(self, style: CurveStyles) -> tuple[str, bool]:
        named = len(style.causes) == 1 and style.causes[0] not in (None, "curve 0")
        return "Cumulative incidence" + named * f" of {style.name('cause', style.causes[0])}", named
