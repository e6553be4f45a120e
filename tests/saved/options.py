"""Write one of everything that users can store: python -m tests.saved.options VERSION [PLAN ...]

Run it with the release that defines the format, with the oldest admitted dependencies,
whose pickles the newer ones can read. A fixture is never rewritten.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr.datasets import load_mgus2, load_us_life_table, make_competing_risks
from skcr.metrics import incidence_scorer

X, Y = (part[::8] for part in load_mgus2(return_X_y=True))
X = X[["age", "sex"]].reset_index(drop=True)
RELATIVE = load_mgus2(relative=True).target[::8]
WEIGHT, CLUSTER = 1.0 + np.arange(len(X)) % 3, np.arange(len(X)) // 4
ROW = np.arange(len(X))
PEOPLE = pd.DataFrame({"age": RELATIVE["age"], "date": RELATIVE["year"], "sex": RELATIVE["sex"]})
RESAMPLED = {"variance": "bootstrap", "n_bootstrap": 4, "random_state": 0, "cause": "death"}


def outcomes():
    time, status = Y["time"], Y["status"]
    labels = np.array(["alive", "progression", "death"])[status]
    right = np.where(status > 0, time, np.inf)
    return {
        "categories": Y,
        "all rows": load_mgus2().target,
        "text": skcr.make_y(time, labels, censored="alive"),
        "codes": skcr.make_y(time, status * 5),
        "codes from one": skcr.make_y(time, status + 1, censored=1),
        "negative codes": skcr.make_y(time, -status),
        "unknown": skcr.make_y(time, np.where((status > 0) & (ROW % 9 == 0), 9, status), unknown=9),
        "bools": skcr.make_y(time, status > 0),
        "entry": skcr.make_y(time, labels, censored="alive", entry=time / 2 * (CLUSTER % 3 == 0)),
        "intervals": skcr.make_interval_y(time * 0.8, right, status + 1, censored=1),
        "illness": skcr.make_illness_death_y(
            time * 0.6,
            np.where(ROW % 3, np.nan, time * 0.8),
            time,
            status > 0,
            entry=time / 2 * (ROW % 4 == 0),
        ),
        "relative": RELATIVE,
        "period": skcr.make_relative_y(
            *(RELATIVE[name] for name in ("time", "status")),
            **{name: RELATIVE[name] for name in ("age", "sex")},
            date=RELATIVE["year"],
            entry=RELATIVE["time"] / 2 * (CLUSTER % 3 == 0),
        ),
        "pieces": skcr.make_y(
            np.where(ROW == 1, time[0] + time[1], time),
            status * (ROW > 0),
            entry=time[0] * (ROW == 1),
            subject=np.maximum(ROW, 1),
        ),
    }


def life_table():
    cells = load_us_life_table().to_frame()
    return skcr.LifeTable.from_frame(cells[(cells["age"] % 10 == 0) & (cells["year"] % 20 == 0)])


def plans():
    """Name each model, and give it with its X, the name of its y, and other arguments of fit."""
    curves, fine_gray, cox = (
        skcr.AalenJohansenCIF,
        skcr.FineGrayRegressor,
        skcr.CauseSpecificCoxRegressor,
    )
    sieve, pseudo, table = skcr.SieveCIFRegressor, skcr.PseudoObsRegressor, life_table()
    death, terms = {"cause": "death"}, {"time_terms": {"age x log t": ("age", np.log)}}
    weights, clusters = {"sample_weight": WEIGHT}, {"sample_weight": WEIGHT, "cluster": CLUSTER}
    relative = {"life_table": table}
    gaps = X.mask(np.transpose([ROW % 7 == 0, ROW % 3 == 0]))
    imputing = partial(skcr.MultipleImputationRegressor, n_imputations=2, n_iter=2, random_state=0)
    later = {
        "cox, efron": (cox(ties="efron", variance="cluster_jackknife"), X, "codes", clusters),
        "fine-gray, efron": (fine_gray(ties="efron", **terms, **death), X, "entry", weights),
        "sieve, marginal": (sieve(method="marginal", knots=2), X, "intervals", clusters),
        "pseudo, by time": (pseudo(slopes="by_time", link="logit", **death), X, "text", {}),
    }
    # scikit-learn's trees need not open under another version of it, so this one has none.
    raw = X.assign(sex=X["sex"].map({0: "female", 1: "male"}), age=X["age"].where(X.index > 3))
    later["boosting"] = skcr.HazardBoostingRegressor(max_iter=0, **death), raw, "entry", clusters
    # Many levels need more rows. These differ, since they follow the times.
    every, y = load_mgus2(return_X_y=True)
    dealers = every[["age"]].assign(dealer=[f"d{k:.0f}" for k in y["time"] // 4])
    monotone = {"monotonic_cst": {"age": 1}, "monotonic_risk": True, "random_state": 0}
    boosting = skcr.HazardBoostingRegressor(max_iter=0, **monotone, **death)
    later["boosting, monotone and many levels"] = boosting, dealers, "all rows", {}
    words = raw.assign(age=X["age"])
    formula = "rcs(age, 3) + C(sex, contr.treatment('male'))"
    landmarks = skcr.LandmarkRegressor(cox(**death), [0, 12, 24, 36], 60)
    later["landmarks"] = landmarks, words, "text", clusters
    later |= {
        "relative, period": (skcr.RelativeSurvivalCIF(**relative), None, "period", weights),
        "curves, counted": (curves(by="sex", **death), X, "entry", weights),
        "cox, pieces": (cox(), X, "pieces", {}),
        "factors": (fine_gray(**death), words, "text", weights),
        "formula": (
            pseudo(formula="cr(age, df=3) + scale(age):sex", times=[60], **death),
            words,
            "text",
            {},
        ),
        "formula, statistics": (
            fine_gray(
                formula="np.minimum(age, quantile(age, 0.9)) * C(sex, contr.sum) + bs(age, df=3)",
                **death,
            ),
            words,
            "text",
            {},
        ),
        "fine-gray, limits": (
            fine_gray(strata=["sex", "old"], censoring="age", **death),
            X.assign(old=X["age"] > 70),
            "entry",
            clusters,
        ),
        "curves, survival": (curves(by="sex", **death), X, "entry", weights),
        "cox, limits": (cox(ties="efron"), X, "categories", {}),
        "sieve, limits": (sieve(method="marginal", censoring="auto", knots=1), X, "intervals", {}),
        "cox, formula": (cox(formula=formula, **terms), words, "entry", {}),
        "sieve, formula": (
            sieve(formula="bs(age, df=3) + poly(age, 1):sex", knots=1),
            words,
            "intervals",
            {},
        ),
    }
    two_groups = X.assign(old=X["age"] > 70)
    return {
        "curves": (curves(), None, "codes", {}),
        "curves by two": (curves(by=["sex", "old"], **death), two_groups, "categories", {}),
        "curves, delta": (curves(by=1, variance="delta"), X.to_numpy(), "codes from one", {}),
        "curves, weights and entry": (curves(by="sex", **death), X, "entry", weights),
        "relative": (skcr.RelativeSurvivalCIF(by="sex", **relative), X, "relative", {}),
        "relative, weights": (skcr.RelativeSurvivalCIF(**relative), None, "relative", weights),
        "fine-gray": (fine_gray(**death), X, "text", {}),
        "fine-gray, unnamed": (fine_gray(cause=10), X.set_axis([0, 1], axis=1), "codes", {}),
        "fine-gray, everything": (
            fine_gray(strata="sex", **terms, **death),
            X,
            "entry",
            clusters | {"censoring_group": X["sex"]},
        ),
        "fine-gray, fixed": (fine_gray(fixed=["sex"], **terms, **RESAMPLED), X, "text", {}),
        "fine-gray, strata resampled": (fine_gray(strata="sex", **RESAMPLED), X, "text", {}),
        "fine-gray, no variance": (fine_gray(variance=None, **death), X, "text", {}),
        "fine-gray, constant column": (fine_gray(**death), X.assign(none=0), "text", {}),
        "fine-gray, penalised": (fine_gray(alpha=0.05, l1_ratio=0.5, **death), X, "text", {}),
        "lasso": (skcr.FineGrayCV(alphas=5, **terms, **RESAMPLED), X, "text", {}),
        "cox": (cox(variance="information"), X, "categories", {}),
        "cox, everything": (cox(strata="sex", **death), X, "entry", clusters),
        "cox, penalised": (cox(alpha=0.01, strata="sex", **RESAMPLED), X, "text", {}),
        "sieve": (sieve(knots=2, link=["logit", 0]), X, "intervals", {}),
        "sieve, no covariates": (sieve(knots=1), None, "intervals", {}),
        "sieve, everything": (sieve(knots=2, **RESAMPLED), X, "entry", clusters),
        "pseudo": (pseudo(link="cloglog", variance="jackknife", **death), X, "text", clusters),
        "pseudo, resampled": (pseudo(times=[24, 60], **RESAMPLED), X, "text", {}),
        "pseudo, time lost": (pseudo(measure="time_lost", horizon=60, **death), X, "text", {}),
        "pseudo, life table": (pseudo(times=[2, 5], **relative), X, "relative", {}),
        "pseudo, estimator": (pseudo(estimator=DummyRegressor(), **death), X, "text", {}),
        "pseudo, estimator resampled": (
            pseudo(times=[24, 60], estimator=Ridge(), **RESAMPLED),
            X,
            "text",
            {},
        ),
        **later,
        "imputation": (
            imputing(cox(formula="rcs(age, 3) + sex"), cause=2),
            gaps,
            "unknown",
            clusters,
        ),
        "imputation, curves": (imputing(curves(by="sex"), auxiliary="age"), gaps, "unknown", {}),
        "interval curves": (skcr.IntervalCIF(by="sex"), X, "intervals", clusters),
        "interval curves, npmle": (skcr.IntervalCIF(method="npmle"), X, "intervals", {}),
        "pseudo, intervals": (pseudo(times=2), X, "intervals", {}),
        "sieve, with its test": (sieve(knots=1), X, "intervals", {}),
        "spline hazards": (
            skcr.SplineHazardRegressor(df=2, varying={"age": 1}, **death),
            X,
            "text",
            clusters,
        ),
        "spline hazards, intervals": (
            skcr.SplineHazardRegressor(df=1, formula="age"),
            X,
            "intervals",
            {},
        ),
        "spline hazards, excess": (
            skcr.SplineHazardRegressor(
                df=1,
                formula="age",
                demographics={name: name for name in ("age", "date", "sex")},
                **relative,
            ),
            PEOPLE,
            "relative",
            {},
        ),
        "illness and death": (
            skcr.IllnessDeathRegressor(df=1, onset_term=True),
            X,
            "illness",
            clusters,
        ),
        "crude, standardised": (
            skcr.RelativeSurvivalCIF(standard={0: 1, 70: 1}, period=(1960, 1995), **relative),
            X,
            "relative",
            {},
        ),
        "recalibrated": (
            skcr.RecalibratedRegressor(
                FrozenEstimator(cox(**death).fit(X[::2], outcomes()["text"][::2]))
            ),
            X,
            "text",
            clusters,
        ),
        "recalibrated, out of fold": (
            skcr.RecalibratedRegressor(fine_gray(**death), cv=2),
            X,
            "entry",
            weights,
        ),
        "pipeline": (make_pipeline(StandardScaler(), fine_gray(**death)), X, "text", {}),
    }


def as_plain(value):
    """Keep numbers as arrays and all else as text, which any version of pandas can read."""
    if isinstance(value, pd.Series):
        value = value.to_frame("value")
    if isinstance(value, pd.DataFrame):
        columns = {str(name): as_plain(column.to_numpy()) for name, column in value.items()}
        return columns | {"index": repr(value.index.tolist())}
    array = np.asarray(value)
    return array.astype(float) if array.dtype.kind in "biuf" else repr(array.tolist())


def answers(model, X, y):
    """Give every fitted attribute and every answer that the model has."""
    final = model[-1] if hasattr(model, "steps") else model
    rows = None if X is None else X[:4]
    times = np.multiply([2.0, 5.0], 1 if "excess" in list(final.causes_) else 12)
    questions = {
        "predict": lambda: model.predict(rows),
        # With unknown causes, a score rests on fresh imputations.
        "score": lambda: np.nan if "unknown_cause" in y.dtype.names else model.score(X, y),
        "curves": lambda: skcr.predict_cumulative_incidence(model, rows, times),
        "survival": lambda: final.predict_survival(rows, times),
        "limits": lambda: final.predict_interval(rows, times, cause=final.causes_.tolist()[-1]),
        "own limits": lambda: final.predict_interval(rows),
        "table": lambda: final.summary(times) if hasattr(final, "by") else final.summary(),
        "average": lambda: final.predict_average(rows),
        "time lost": lambda: final.time_lost(times[1]),
        "survival table": lambda: final.survival_summary(times),
        "follow-up": lambda: final.median_follow_up(),
        "residual table": lambda: final.residual_table(),
        "states": lambda: final.predict_states(rows, times),
        "limits of the ill": lambda: final.predict_interval(
            rows, times, measure="states", given=12, state="ill"
        ),
        "from then on": lambda: final.predict_conditional_interval(rows, [0, 6, 12, 30], times),
        "wald": lambda: final.wald_test(0),
        "proportionality": lambda: final.proportionality_test(),
    }
    for name in dir(final):
        if name.endswith("_") and not name.startswith("_") and not name.startswith("estimator"):
            questions[name] = lambda name=name: getattr(final, name)
    found = {}
    for name, ask in questions.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                found[name] = as_plain(ask())
        except (AttributeError, TypeError, ValueError):
            continue
    return found


def describe(y):
    """Say what an outcome means, by the causes and coefficients that a model finds in it."""
    if "unknown_cause" in y.dtype.names:
        return describe(y[~y["unknown_cause"]][["time", "status"]].repeat(2)[: len(X)].copy())
    model = skcr.SieveCIFRegressor(knots=1) if "upper" in y.dtype.names else None
    if "first_ill" in y.dtype.names:
        model = skcr.IllnessDeathRegressor(df=0)
    if {"year", "entry"} <= set(y.dtype.names):
        with warnings.catch_warnings(action="ignore"):
            return as_plain(skcr.net_survival(y, [5], life_table=life_table()))
    if "year" in y.dtype.names:
        model = skcr.PseudoObsRegressor(times=[5], life_table=life_table())
    with warnings.catch_warnings(action="ignore"):
        model = (model or skcr.CauseSpecificCoxRegressor()).fit(X.iloc[np.resize(ROW, len(y))], y)
    return {"causes": as_plain(model.causes_), "coef": model.coef_}


def collect(names):
    ys, models = outcomes(), {}
    for name, (model, rows, y, arguments) in plans().items():
        if names and name not in names:
            continue
        with warnings.catch_warnings(action="ignore"):
            model.fit(rows, ys[y], **arguments)
        models[name] = model, answers(model, rows, ys[y])
    result = skcr.bootstrap(skcr.FineGrayRegressor(cause="death"), X, Y, n_bootstrap=5)
    truth = make_competing_risks(5, 2, return_truth=True)[2]
    return {
        "outcomes": {name: (y, describe(y)) for name, y in ys.items()},
        "models": models,
        "life table": (life_table(), as_plain(life_table().to_frame())),
        "bootstrap": (result, [result.standard_errors, *result.confidence_interval()]),
        "scorer": incidence_scorer("auc", horizon=60),
        "truth": (truth, truth.cumulative_incidence(np.eye(2), [1])),
    }


if __name__ == "__main__":
    with (Path(__file__).parent / f"options_{sys.argv[1]}.joblib").open("xb") as file:
        joblib.dump(collect(sys.argv[2:]), file, compress=9)
