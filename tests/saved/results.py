"""Write one of each kind of result: python -m tests.saved.results VERSION

As with `options.py`, run it with the oldest admitted dependencies, and never rewrite a fixture.
"""

import sys
import warnings
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import skcr
from skcr import metrics, model_selection
from skcr.feature_selection import f_incidence
from tests.saved.options import CLUSTER, RELATIVE, X, Y, as_plain, life_table


def results():
    fine_gray, cox = skcr.FineGrayRegressor(cause="death"), skcr.CauseSpecificCoxRegressor()
    words = X.assign(sex=X["sex"].map({0: "female", 1: "male"}))
    tables = [skcr.regression_table(fine_gray, words, Y, univariable=one) for one in (True, False)]
    risk = fine_gray.fit(X, Y).predict_cumulative_incidence(X, [60])
    few, asked = {"n_bootstrap": 5, "random_state": 0}, {"cause": "death"}
    gaps = X.assign(age=X["age"].mask(CLUSTER % 5 == 0))
    imputing = skcr.MultipleImputationRegressor(fine_gray, 2, 2, random_state=0)
    return {
        "bootstrap": skcr.bootstrap(cox, words, Y, **few),
        "jackknife": skcr.bootstrap(fine_gray, X, Y, cluster=CLUSTER % 6, cluster_jackknife=True),
        "table": tables[1],
        "table by cause": skcr.regression_table(cox, words, Y),
        "joined tables": pd.concat(tables, axis=1, keys=["Alone", "Adjusted"]),
        "crude effect": skcr.treatment_effect(words, Y, "sex", [24, 60], **asked),
        "robust effect": skcr.treatment_effect(
            X, Y, "sex", [60], estimator=cox, propensity=LogisticRegression(), **asked, **few
        ),
        "scores": metrics.evaluate(Y, {"a": risk, "b": risk / 2}, [60], **asked, **few),
        "net survival": skcr.net_survival(RELATIVE, [2, 5], life_table=life_table()),
        "baseline": skcr.baseline_table(words, by="sex"),
        "incidence": skcr.incidence_table(words, Y, [24, 60], by="sex", unit="months"),
        "survival": skcr.survival_table(words, Y, [24], by="sex"),
        "median": skcr.AalenJohansenCIF().fit(None, Y).median_survival(),
        "subgroups": skcr.subgroup_table(
            fine_gray, words.assign(old=X["age"] > 70), Y, "sex", "old"
        ),
        "imputed table": skcr.regression_table(imputing, gaps, Y),
        "imputed effect": skcr.treatment_effect(gaps, Y, "sex", [60], estimator=imputing),
        "any table": skcr.JournalTable({"p_value": [0.03]}),
        "gray": skcr.gray_test(Y, words["sex"]),
        "calibration": metrics.calibration_curve(Y, risk[:, 0], 60, 3, **asked),
        "optimism": model_selection.bootstrap_validate(fine_gray, X, Y, **few),
        "folds": model_selection.StratifiedCauseKFold(3, shuffle=True, random_state=0),
        "group folds": model_selection.StratifiedCauseGroupKFold(3),
        "scorer": metrics.incidence_scorer("net_benefit", horizon=60, threshold=0.2),
        "screen": partial(f_incidence, **asked),
        "tabulator": partial(skcr.regression_table, fine_gray),
    }


def answers(result):
    """Give all that a result holds, and what it is asked for."""
    found = {"class": type(result).__name__}
    if is_dataclass(result):
        found |= {own.name: as_plain(getattr(result, own.name)) for own in fields(result)}
    if isinstance(result, pd.DataFrame):
        found |= {"cells": as_plain(result), "attrs": dict.fromkeys(result.attrs, "kept")}
    if isinstance(result, skcr.BootstrapResult):
        found["summary"] = as_plain(result.summary())
    if hasattr(result, "formatted"):
        found["printed"] = as_plain(result.formatted())
    if hasattr(result, "split") and not isinstance(result, pd.DataFrame):
        found["fold"] = next(result.split(X, Y, CLUSTER))[1]
    if isinstance(result, partial):
        found["called"] = as_plain(np.asarray(result(X, Y))[:, :2].astype(float))
    elif callable(result):
        found["called"] = as_plain(result(skcr.FineGrayRegressor(cause="death").fit(X, Y), X, Y))
    return found


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        stored = {name: (result, answers(result)) for name, result in results().items()}
    with (Path(__file__).parent / f"results_{sys.argv[1]}.joblib").open("xb") as file:
        joblib.dump(stored, file, compress=9)
