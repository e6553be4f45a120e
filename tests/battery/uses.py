"""All that can be asked of an estimator, or of the data alone, as numbers free of any disguise.

A use gives a dict of arrays. Those whose names start with "spread" depend on the number of rows,
and so differ between whole weights and repeated rows.
"""

import pickle
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import skcr
from skcr import metrics, model_selection, plotting
from skcr.feature_selection import f_incidence
from tests.battery.members import TABLE

FEW = {"n_bootstrap": 2, "random_state": 0}


def _final(study):
    """The fitted estimator, and the new rows as it gets them."""
    model, rows = study.fitted, study.X_new
    return (model[-1], model[:-1].transform(rows)) if hasattr(model, "steps") else (model, rows)


def _of_cause(table, study):
    if "cause" in table.index.names:
        return table.xs(study.cause, level="cause")
    return table[table["cause"] == study.cause] if "cause" in table else table


def methods(study):
    """Predict, also one row and one time at once and after saving; and give any table."""
    (model, rows), times = _final(study), study.times
    curves = skcr.predict_cumulative_incidence(study.fitted, study.X_new, times)
    alone = skcr.predict_cumulative_incidence(study.fitted, study.X_new[7:8], times[1])
    assert_allclose(alone, curves[7:8, 1:], atol=1e-13, err_msg="one row against a batch")
    saved = pickle.loads(pickle.dumps(study.fitted))
    assert_allclose(saved.predict(study.X_new), curves[:, 0], atol=1e-13, err_msg="saving")
    assert 0.01 < curves[:, 0].mean() < 0.9
    found = {"curves": curves}
    if hasattr(model, "predict_survival"):
        found["survival"] = model.predict_survival(rows, times)
        found["from then on"] = skcr.predict_conditional_incidence(
            study.fitted, study.X_new, times[1], times[1]
        )
    if hasattr(model, "predict_states"):
        found["states"] = model.predict_states(rows, times)
        found["time ill"] = (
            model.predict_time_in_states(rows, times, given=times[1], state="ill") / study.unit
        )
    if getattr(model, "has_curve_limits_", hasattr(model, "by")):
        found["spread of curves"] = model.predict_interval(rows, times)
    if hasattr(model, "coef_") and np.isfinite(model.standard_errors_).all():
        table = _of_cause(model.summary(), study)
        # A slope in the landmark is per unit of time, and a stratum's own follows its label.
        table = table[
            [not ("centre" in str(own) and "landmark" in str(own)) for own in table.index]
        ]
        per = np.array([study.unit if str(own).endswith("landmark") else 1 for own in table.index])
        found |= {"coef": table["coef"] * per, "spread of coef": table["std_error"] * per}
        found["spread of test"] = model.wald_test().iloc[0]
        if hasattr(model, "proportionality_test"):
            found["spread of trend"] = _of_cause(model.proportionality_test(), study)
    return found


def _score(study, model, X, y, **weight):
    """A log-likelihood has a density for each exact time, which is per unit of time."""
    sieve = isinstance(study.member.model, skcr.SieveCIFRegressor)
    exact = y["upper"] == y["time"] if sieve else np.zeros(len(y))
    exact = y["status"] if study.outcome == "illness" else exact
    share = np.average(exact, weights=weight.get("sample_weight"))
    return model.score(X, y, **weight) + share * np.log(study.unit)


def _scored(study, name):
    """A score of pseudo-values is as close to that of repeated rows as they are."""
    return name if study.outcome == "exact" else f"spread of {name}"


def score(study):
    weight = {} if study.weight is None else {"sample_weight": study.weight}
    name = "score" if "Sieve" in repr(study.member.model) else _scored(study, "score")
    return {name: _score(study, study.fitted, study.X, study.y, **weight)}


def incidence_scorer(study):
    scorer = metrics.incidence_scorer("auc")
    return {_scored(study, "auc"): scorer(study.fitted, study.X, study.y, study.weight)}


def regression_table(study):
    table = skcr.regression_table(study.model, study.X, study.y, params=study.params)
    table = _of_cause(table, study)
    return {"estimate": table["estimate"], "spread": table[["n", "n_events", "lower", "p_value"]]}


def subgroup_table(study):
    X, asked = study.X.assign(high=study.X["a"] > 0), {"overall": False, "params": study.params}
    table = skcr.subgroup_table(study.model, X, study.y, "arm", "high", **asked)
    return {"estimate": table["estimate"], "spread": table[["n", "lower", "interaction_p_value"]]}


def check_assumptions(study):
    asked = {"times": study.times, "params": study.params}
    return {"spread": skcr.check_assumptions(study.model, study.X, study.y, **asked)["passed"]}


def to_json(study):
    read, fitted = skcr.from_json(skcr.to_json(study.fitted)), study.fitted
    with warnings.catch_warnings(action="ignore"):
        expected = fitted.predict(study.X_new)
    assert_allclose(read.predict(study.X_new), expected, atol=0.001, rtol=0)
    return {}


def risk_equation(study):
    assert skcr.risk_equation(study.fitted, study.times[:1]).error <= 0.01
    return {}


def bootstrap(study):
    options = {"cluster": study.cluster, "params": study.params, **FEW}
    result = skcr.bootstrap(
        study.model, study.X, study.y, statistic=lambda own: own.predict(study.X_new), **options
    )
    return {"estimate": result.estimate, "replicates": result.replicates}


def bootstrap_validate(study):
    options = {"cluster": study.cluster, "params": study.params, **FEW}
    options["scoring"] = partial(_score, study)
    return {"scores": model_selection.bootstrap_validate(study.model, study.X, study.y, **options)}


def cross_val_predict_incidence(study):
    options = {"cv": 2, "groups": study.cluster, "params": study.params}
    curves = model_selection.cross_val_predict_incidence(
        study.model, study.X, study.y, study.times, **options
    )
    return {"curves": curves[~study.rows["subject"].duplicated().to_numpy()]}


def _effect(study, **models):
    options = {"cause": study.cause, "sample_weight": study.weight, "cluster": study.cluster}
    result = skcr.treatment_effect(study.X, study.y, "arm", study.times, **models, **options, **FEW)
    return {"risks": result.risks["estimate"], "spread": result.contrasts["std_error"]}


def treatment_effect(study):
    return _effect(study, estimator=study.model)


def _shown(display, study, *arguments, **options):
    """Give what a display would draw. Drawing is slow, and knows nothing of the options."""
    if not study.options and study.unit == 1:
        return display.from_estimator(study.fitted, *arguments, **options)
    with patch.object(display, "plot", lambda self, *_, **__: self):
        return display.from_estimator(study.fitted, *arguments, **options)


def CumulativeIncidenceDisplay(study):
    asked = {"times": study.times, "cause": study.cause}
    curves = _shown(plotting.CumulativeIncidenceDisplay, study, study.X_new[:3], **asked).curves
    return {"ends": sorted(curve.estimate[-1] for curve in curves)}


def SurvivalDisplay(study):
    curves = _shown(plotting.SurvivalDisplay, study, study.X_new[:3], times=study.times).curves
    return {"ends": sorted(curve.estimate[-1] for curve in curves)}


def StateDisplay(study):
    table = _shown(plotting.StateDisplay, study, study.X_new, times=study.times).table
    return {"states": table["estimate"]}


def HazardDisplay(study):
    asked = {"times": study.times, "reference": 0, "level": None}
    return {
        "ratio": _shown(plotting.HazardDisplay, study, study.X_new, "a", **asked).table["estimate"]
    }


def CoefficientDisplay(study):
    table = _shown(plotting.CoefficientDisplay, study).table
    table = _of_cause(table, study) if study.cause in set(table["cause"]) else table
    return {"coef": table["coef"], "spread": table["lower"]}


def ResidualDisplay(study):
    residuals = _shown(plotting.ResidualDisplay, study).residuals
    return {"residuals": np.sort(residuals.to_numpy(), axis=0)}


def EffectDisplay(study):
    table = _shown(plotting.EffectDisplay, study, study.X_new, "arm", kind="risk", level=None).table
    return {"risks": table["estimate"]}


def CalibrationDisplay(study):
    shown = _shown(plotting.CalibrationDisplay, study, study.X, study.y, sample_weight=study.weight)
    return {"spread": shown.table[["predicted", "observed"]]}


def DecisionCurveDisplay(study):
    asked = {"sample_weight": study.weight, "thresholds": [0.21, 0.33]}
    return {
        _scored(study, "benefit"): _shown(
            plotting.DecisionCurveDisplay, study, study.X, study.y, **asked
        ).table
    }


def _given(study, *names):
    """The arguments for the study's weights and clusters, under these names."""
    return {k: v for k, v in zip(names, (study.weight, study.cluster)) if v is not None}


def gray_test(study):
    table = skcr.gray_test(study.y, study.X["arm"], **_given(study, "sample_weight", "cluster"))
    return {"test": table.loc[study.cause]}


def logrank_test(study):
    table = skcr.logrank_test(study.y, study.X["arm"], **_given(study, "sample_weight", "cluster"))
    return {"test": table.loc[["all", study.cause]]}


def _by_arm(function, study, **options):
    options |= _given(study, "sample_weight", "cluster")
    table = function(study.X, study.y, study.times, by="arm", **options)
    return {"estimate": table["estimate"], "spread": table[["n", "lower", "p_value"]]}


def incidence_table(study):
    return _by_arm(skcr.incidence_table, study, cause=study.cause)


def survival_table(study):
    return _by_arm(skcr.survival_table, study)


def pseudo_observations(study):
    table = TABLE if study.outcome == "relative" else None
    options = {"cause": study.cause, "life_table": table} | _given(
        study, "sample_weight", "cluster"
    )
    values = skcr.pseudo_observations(study.y, study.times, **options)
    return {"spread": np.sort(values, axis=0)}


def net_survival(study):
    options = {"life_table": TABLE} | _given(study, "sample_weight", "cluster")
    table = skcr.net_survival(study.y, study.times, group=study.X["arm"], **options)
    return {"estimate": table["estimate"], "spread": table["std_error"]}


def net_survival_test(study):
    options = {"life_table": TABLE} | _given(study, "sample_weight", "cluster")
    return {"spread": skcr.net_survival_test(study.y, study.X["arm"], **options)}


def evaluate(study):
    risk, names = 1 / (1 + np.exp(1 - study.X[["a"]] / 2)), ["brier", "auc", "observed_expected"]
    options = {"cause": study.cause, "metrics": names} | _given(study, "sample_weight", "cluster")
    options |= {"life_table": TABLE} if study.outcome == "relative" else {}
    table = metrics.evaluate(study.y, risk, study.horizon, **options).scores
    return {_scored(study, "estimate"): table["estimate"], "spread": table["std_error"]}


def screen(study):
    options = {"cause": study.cause} | _given(study, "sample_weight", "cluster")
    return {"statistic": f_incidence(study.X, study.y, **options)[0]}


def crude_effect(study):
    return _effect(study)


def weighted_effect(study):
    return _effect(study, propensity=LogisticRegression(tol=1e-10))


def robust_effect(study):
    return _effect(study, estimator=study.model, propensity=LogisticRegression(tol=1e-10), cv=2)


OF_ESTIMATORS = {
    use.__name__: use
    for use in (
        score,
        incidence_scorer,
        check_assumptions,
        regression_table,
        subgroup_table,
        treatment_effect,
        to_json,
        risk_equation,
        bootstrap,
        bootstrap_validate,
        cross_val_predict_incidence,
        CumulativeIncidenceDisplay,
        SurvivalDisplay,
        StateDisplay,
        HazardDisplay,
        CoefficientDisplay,
        ResidualDisplay,
        EffectDisplay,
        CalibrationDisplay,
        DecisionCurveDisplay,
    )
}
OF_DATA = {
    "gray_test": gray_test,
    "logrank_test": logrank_test,
    "incidence_table": incidence_table,
    "survival_table": survival_table,
    "pseudo_observations": pseudo_observations,
    "net_survival": net_survival,
    "net_survival_test": net_survival_test,
    "evaluate": evaluate,
    "f_incidence": screen,
    "treatment_effect, crude": crude_effect,
    "treatment_effect, weighted": weighted_effect,
    "treatment_effect, doubly robust": robust_effect,
}
RESAMPLING = {
    treatment_effect,
    bootstrap,
    bootstrap_validate,
    cross_val_predict_incidence,
    weighted_effect,
    robust_effect,
}
