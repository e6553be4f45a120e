"""Version 1 of the JSON format: the fitted attributes of each estimator, by the name of its class.

A wrapper lists the estimators inside it as `fitted`, and they are thinned and checked as any other.
"""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcr._storage.parts import COLUMN, FLAG, TEXT, TIME, part
from skcr._storage.specs import (
    Layout,
    Maybe,
    Sizes,
    array,
    each,
    flags,
    label,
    labels,
    mapping,
    number,
    require,
    row,
    whole,
)
from skcr._storage.thin_curves import CURVE_SHARE
from skcr._storage.thin_hazards import HAZARD_SHARE, restored


def fitted(value: Any, sizes: Sizes) -> None:
    """A fitted estimator, which was checked when it was read."""
    is_fitted = isinstance(value, BaseEstimator) and hasattr(value, "times_")
    require(is_fitted, "must be a fitted estimator")


_STATISTIC, _TIMES = Maybe(number("anything")), Layout({"times_": array("*", "sorted")})
_TESTS = "the residuals, and the tests of the model that need them"

ESTIMATOR = Layout(
    {
        "n_features_in_": Maybe(whole(sets="F")),
        "feature_names_in_": Maybe(array("F", "anything", "label")),
        "_column_labels": Maybe(each(TEXT)),
        "causes_": labels("C"),
        "cause_": label,
        "horizon_": number("not negative"),
        "_days_per_unit": Maybe(number("positive")),
        "_changing": Maybe(FLAG),
    },
    {"its cause is known": lambda m, n: m.cause_ in m._known_causes},
)


def _regressor(fit: str, variance: str | None) -> Layout:
    def suits(model: Any, sizes: Sizes) -> bool:
        main, own = model._fit, model._uncertainty
        if isinstance(own.replicates, list):
            alike = all(type(one) is type(main) for one in own.replicates)
        else:
            alike = own.replicates.coef.shape[1:] == main.coef.shape
        return alike and (own.curves is None or own.curves.stored_as == variance)

    return ESTIMATOR | Layout(
        {
            "_design": part("design"),
            "_fit": part(fit),
            "_uncertainty": part("uncertainty"),
            "_span": Maybe(part("span")),
            "estimable_": flags("p | * p"),
            "converged_": FLAG,
            "n_iter_": whole(),
            "n_bootstrap_failed_": whole(),
        },
        {
            "the variance suits the fit": suits,
            "the covariance has every parameter": lambda m, n: (
                n.get("P", len(m._fit.parameters)) == len(m._fit.parameters)
            ),
            "each coefficient is marked": lambda m, n: m.estimable_.shape == m._fit.coef.shape,
        },
        {
            "coef_": lambda m: m._fit.coef,
            "term_names_": lambda m: np.array(m._design.names, dtype=object),
        },
    )


_EVERY_CAUSE = Layout({}, {"each cause has coefficients": lambda m, n: n["K"] == n["C"]})
_HAZARDS = Layout(
    {"log_likelihood_": _STATISTIC},
    {"it has no time terms": lambda m, n: not m.time_terms and m._design.repeated is None},
    {
        "_uncertainty": lambda m: restored(m._fit, m._uncertainty),
        "_thinned": lambda m: HAZARD_SHARE,
        "strata_": lambda m: m._design.strata,
        "times_": lambda m: np.unique(m._fit.baseline.times),
    },
)
_FINE_GRAY = (
    _regressor("fine-gray", "curve variance")
    | _HAZARDS
    | Layout(
        {"null_log_likelihood_": _STATISTIC, "likelihood_ratio_": _STATISTIC},
        left_out={
            "_diagnostics": _TESTS,
            **dict.fromkeys(["gradient_", "information_"], "the derivatives of the likelihood"),
        },
    )
)
_RATES = _TIMES | Layout(
    {"log_likelihood_": _STATISTIC, "aic_": _STATISTIC, "_only_visit": Maybe(TIME)},
    {
        "the variance has every parameter": lambda m, n: (
            "Q" not in n or n["Q"] == sum(map(len, m._fit.theta))
        ),
        "an excess has a life table": lambda m, n: m._fit.excess == (m.life_table is not None),
    },
    {
        "knots_": lambda m: {k: np.exp(c.knots) for k, c in zip(m._known_causes, m._fit.clocks)},
        "reference_time_": lambda m: float(np.exp(m._fit.clocks[0].reference)),
    },
    left_out={"_checks": _TESTS},
)


def _curves(*fits: str) -> Layout:
    return (ESTIMATOR | _TIMES) | Layout(
        {
            "_by": each(COLUMN),
            "groups_": Maybe(labels("S")),
            "_groups": each(part(*fits), "S"),
            "_tallies": Maybe(each(Maybe(array("* *", "finite and not negative")), "S")),
            "_span": part("span"),
            "origin_": TIME,
            "_counts_are_whole": FLAG,
            "_grace": number(),
        },
        {
            "groups have columns": lambda m, n: (m.groups_ is None) != bool(m._by),
            "no groups is one": lambda m, n: m.groups_ is not None or n["S"] == 1,
            "the counts suit the curves": lambda m, n: [
                own is None or own.shape == (n["C"] + 1, len(fit.times))
                for own, fit in zip(m._tallies or (), m._groups)
            ],
        },
        {"_thinned": lambda m: CURVE_SHARE},
    )


MODELS = {
    "FineGrayRegressor": _FINE_GRAY,
    "FineGrayCV": _FINE_GRAY
    | Layout(
        {"alpha_": number(), "l1_ratio_": number(), "alphas_": array("*")},
        left_out=dict.fromkeys(["coef_path_", "cv_scores_"], "the path of the penalty"),
    ),
    "CauseSpecificCoxRegressor": _regressor("cox", "curve variance")
    | _HAZARDS
    | _EVERY_CAUSE
    | Layout({"log_likelihoods_": Maybe(array("C", "anything"))}, left_out={"_checks": _TESTS}),
    "SieveCIFRegressor": _regressor("sieve", "sieve variance")
    | _TIMES
    | _EVERY_CAUSE
    | Layout(
        {"log_likelihood_": _STATISTIC, "bound_active_": Maybe(FLAG)},
        derived={"links_": lambda m: m._fit.links, "knots_": lambda m: m._fit.spline.knots[4:-4]},
        left_out={"_checks": _TESTS},
    ),
    "PseudoObsRegressor": _regressor("gee", None)
    | Layout(
        {"_quiet": Maybe(row(number("not negative"), number("not negative")))},
        {"the measure is the fit's": lambda m, n: m._fit.area == (m.measure == "time_lost")},
        {
            "times_": lambda m: m._fit.times,
            "intercept_": lambda m: m._fit.parameters[: len(m._fit.times)],
        },
    ),
    "SplineHazardRegressor": _regressor("smooth hazards", "rate variance")
    | _RATES
    | Layout(
        {"_people": Maybe(mapping(TEXT, COLUMN))},
        {"each cause has a hazard": lambda m, n: n["K"] == n["C"] - m._fit.excess},
    ),
    "IllnessDeathRegressor": _regressor("illness and death", "rate variance")
    | _RATES
    | Layout(
        {
            "transitions_": labels("3"),
            "left_out_": flags("3 p"),
            "_cases": row(number("positive"), number("not negative")),
            "_onset_score": Maybe(array("2", "anything")),
        },
        derived={
            "onset_coef_": lambda m: float(m._fit.onset.sum()),
            "reference_onset_": lambda m: m._fit.onset_center,
        },
    ),
    "AalenJohansenCIF": _curves("aalen-johansen"),
    "RelativeSurvivalCIF": _curves("crude table", "standardised crude"),
    "IntervalCIF": _curves("interval curves")
    | Layout(
        {"_marks": array("C *"), "converged_": FLAG},
        left_out={"_shared": "what the tests of groups need"},
    ),
    "LandmarkRegressor": ESTIMATOR
    | Layout(
        {
            "estimator_": fitted,
            "landmarks_": array("L", "sorted"),
            "n_at_risk_": array("L", "not negative", "integer"),
            "window_": number("positive"),
            "_end": TIME,
            "_misfit": Maybe(array("C * 3", "anything")),
        },
        derived={"times_": lambda m: m.estimator_.times_},
    ),
    "RecalibratedRegressor": ESTIMATOR
    | Layout(
        {"estimator_": fitted, "_fit": part("recalibration"), "_span": part("span")},
        derived={
            "knots_": lambda m: m._fit.knots.copy(),
            "shift_": lambda m: m._fit.shift.copy(),
            "slope_": lambda m: m._fit.slope,
            "typical_risk_": lambda m: m._fit.typical_risk,
            "times_": lambda m: m._fit.times_among(m.estimator_.times_),
        },
    ),
    "MultipleImputationRegressor": ESTIMATOR
    | Layout(
        {
            "estimators_": each(fitted),
            "_kept": each(COLUMN),
            "_used": each(COLUMN),
            "_new_rows": part("new rows"),
            "_residual_df": number("positive"),
            "_seed": whole(),
            "n_imputed_": mapping(TEXT, whole()),
            "n_unknown_": whole(),
        },
        {
            "the imputations have one model": lambda m, n: (
                {
                    (type(own), *own.causes_, *getattr(own, "term_names_", ()))
                    for own in m.estimators_
                }
                == {(type(m.estimator), *m.causes_, *getattr(m.estimators_[0], "term_names_", ()))}
            )
        },
        {"times_": lambda m: np.unique(np.concatenate([own.times_ for own in m.estimators_]))},
    ),
}
