"""A shift and a slope can mend these risks, and are asked only about what they know."""

from collections.abc import Mapping

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._checks.selection import _caller
from skcr._numerics.core import is_after
from skcr._numerics.gee import Recalibration
from skcr.exceptions import FollowUpWarning, InferenceWarning, ModelWarning

_SLOPE = "Slope of a recalibration"


@check(_SLOPE, ModelWarning)
def check_slope_positive(slope: float) -> Finding | None:
    """A slope below 0 turns the model's ranking upside down."""
    if slope > 0:
        return None
    return Finding(
        f"The slope is {slope:.2f}: in these data, those whom the model gives higher risks do not "
        "have more events. The recalibrated risks reverse its ranking.",
        "Check that X and the causes are coded as they were for the model. Then use `slope=False`, "
        "or fit a new model.",
        size=np.inf,
    )


@check(_SLOPE, ModelWarning, replicates=False)
def check_one_slope(fit: Recalibration, times: np.ndarray) -> Finding | None:
    """The slope comes from the horizon, and must also suit the `times` that are asked for."""
    if len(fit.knots) < 2 or not fit.covariance[-1, -1]:
        return None
    sizes = np.interp(times, np.append(fit.origin, fit.knots), np.append(0, fit.misfit))
    if sizes.max() <= 0.01:
        return Finding(f"The horizon's slope, {fit.slope:.2f}, suits the times asked for.")
    time = times[sizes.argmax()]
    return Finding(
        f"The horizon's slope, {fit.slope:.2f}, does not suit time {time:g}, where it is about "
        f"{np.interp(time, fit.knots, fit.own_slope):.2f}. Single rows' risks there are off by "
        f"about {sizes.max():.3f}, with limits that ignore it.",
        "Recalibrate for each time that you report, with that time as `horizon`.",
        size=sizes.max(),
    )


@check("Risks of 0", ModelWarning)
def check_risks_movable(stuck: int, cases: int, time: float) -> Finding | None:
    """Those whom the model gives no risk keep none, so hardly any of them may be cases."""
    if stuck < max(3, 0.05 * cases):
        return None
    return Finding(
        f"The model gives a risk of 0 by time {time:g} to {stuck} of the {cases} subjects who had "
        "the event by then. No shift can move that, so the risks of their like stay too low.",
        "Recalibrate a model that never predicts 0, such as one with a cloglog link, or choose "
        "later `knots`.",
        size=stuck / cases,
    )


@check("Start of a recalibration", FollowUpWarning, replicates=False)
def check_same_start(origin: float, before: float, after: float) -> Finding | None:
    """The model's mean risk `before` anybody has entered must be small beside that `after`."""
    if origin <= 0 or before <= 0.05 * after:
        return None
    return Finding(
        f"Nobody enters before time {origin:g}, by which the model's mean risk is {before:.2g}. "
        "The recalibrated risks are for those who are event-free then, and the model's are not.",
        "Recalibrate a model that starts at that time, or add subjects who entered earlier.",
    )


@check("Times of the model", ModelWarning)
def check_last_knot(last: float, times: np.ndarray) -> Finding:
    """Nothing is known of the calibration after the `last` knot."""
    if not is_after(times.max(), last):
        return Finding(f"The model is recalibrated up to time {last:g}, and not asked beyond it.")
    return Finding(
        f"Time {times.max():g} is past the last knot of the recalibration, {last:g}. The shift "
        "there is carried on unchecked, with limits that take it to be right.",
        "Use earlier times, or if the new data and the model both reach that time, make it one of "
        "the `knots`.",
        size=times.max(),
    )


@check("Model taken as fixed", InferenceWarning)
def check_model_fixed(refitted: bool) -> Finding | None:
    """The limits of a recalibration leave out the noise of a model that came from the same rows."""
    if not refitted:
        return None
    return Finding(
        "These limits take the model as fixed, but it was fitted to the same rows as its "
        "recalibration. They leave out its own uncertainty, and so are too narrow.",
        "Freeze the model, and recalibrate it on rows that it has not seen. Or, for the risks, use "
        "`skcr.bootstrap`, which refits both.",
    )


@check("Spread of the risks", ModelWarning)
def check_slope_defined(time: float) -> Finding:
    """Say why there is no calibration slope."""
    return Finding(
        f"The calibration slope is undefined (NaN) at time {time:g}: the risks are all alike, or "
        "they part the cases from the others.",
        "Judge such risks by the Brier score.",
        f"time {time:g}",
    )


@check("Score of a search", InferenceWarning)
def check_slope_not_maximised() -> Finding | None:
    """A search or a selector takes the highest score for the best, which a slope is not."""
    for package in ("sklearn.model_selection", "sklearn.feature_selection"):
        search, call = _caller(package)
        scorer, refit = getattr(search, "scoring", None), getattr(search, "refit", True)
        if isinstance(scorer, Mapping):
            scorer = scorer.get(refit) if isinstance(refit, str) else None
        by_slope = getattr(scorer, "metric", None) == "calibration_slope" and not callable(refit)
        if by_slope and call == ("fit", "clone"):
            return Finding(
                f"This {type(search).__name__} takes the highest calibration slope for the best, "
                "so it picks the model whose risks are most timid. The best slope is 1.",
                'Choose by "neg_brier" or "ipa". A search can report the slope beside that, in a '
                "dict of scorers with `refit=` naming the other.",
            )
    return None
