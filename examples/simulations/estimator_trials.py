"""Trials of the core estimators' curves, coefficients and risks, for interval_coverage.py."""

from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from designs import COEF, LIFE_TABLE
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr.datasets import make_interval_censored
from skcr.metrics import calibration_curve
from skcr.plotting import EffectDisplay

TIMES, PATIENTS = [0.5, 1, 2], np.array([[0, 0.5], [1, -0.5]])
FINE_GRAY, COX, PSEUDO = (
    skcr.FineGrayRegressor,
    skcr.CauseSpecificCoxRegressor,
    skcr.PseudoObsRegressor,
)
SIEVE = partial(skcr.SieveCIFRegressor, link="logit")
CLOGLOG = partial(PSEUDO, link="cloglog", times=TIMES)
BY_TIME = partial(PSEUDO, slopes="by_time", times=TIMES)


def inside(truth, limits):
    lower, upper = limits if isinstance(limits, tuple) else (limits["lower"], limits["upper"])
    return (np.ravel(lower) <= np.ravel(truth)) & (np.ravel(truth) <= np.ravel(upper))


def fit(model, study, seed, columns=slice(None)):
    X, y, arguments = study.draw(seed)
    return model.fit(X[:, columns], y, **arguments)


def curves(study, seed, times=TIMES, **options):
    table = fit(skcr.AalenJohansenCIF(by=0, **options), study, seed).summary(times)
    return inside(study.group_risk(times), table[table["cause"] == 1])


def time_lost(study, seed):
    table = fit(skcr.AalenJohansenCIF(by=0), study, seed).time_lost(2)
    return inside(study.group_time_lost(2), table[table["cause"] == 1])


def calibration(study, seed):
    X, y, arguments = study.draw(seed)
    censoring = X if study.drop_out else None
    table = calibration_curve(y, study.risk(X, [1])[:, 0], 1, 4, censoring=censoring, **arguments)
    return inside(table["predicted"], table)


def coefficients(study, seed, kind, **options):
    table = fit(kind(cause=1, **options), replace(study, cox=kind is COX), seed).summary()
    return inside(COEF, table[:2] if kind is COX else table[-2:])


def predictions(study, seed, kind, **options):
    study = replace(study, cox=kind is COX)
    model = fit(kind(cause=1, **options), study, seed)
    return inside(study.risk(PATIENTS, TIMES), model.predict_interval(PATIENTS, TIMES))


def differences(study, seed, **options):
    table = fit(BY_TIME(**options), study, seed, [0]).summary()
    return inside(np.diff(study.group_risk(TIMES), axis=0), table[-len(TIMES) :])


def group_predictions(study, seed, times=TIMES, **options):
    model = fit(PSEUDO(times=times, **options), study, seed, [0])
    return inside(study.group_risk(times), model.predict_interval([[0], [1]]))


def lost_difference(study, seed):
    table = fit(PSEUDO(measure="time_lost", horizon=2), study, seed, [0]).summary()
    return inside(np.diff(study.group_time_lost(2)), table[-1:])


def effect_band(study, seed):
    X, y, _ = study.draw(seed)
    model = FINE_GRAY(formula="x0 + rcs(x1, 4)").fit(X, y)
    table = EffectDisplay.from_estimator(model, X, 1, values=[-1.5, 1], reference=0).table
    plt.close()
    return inside(np.exp(COEF[1] * table["value"]), table)


def average(study, seed):
    X, y, _ = study.draw(seed)
    return inside(study.risk(X, TIMES).mean(axis=0), CLOGLOG().fit(X, y).predict_average(X))


def whole_pipeline(study, seed, **options):
    X, y, arguments = study.draw(seed)
    model = make_pipeline(StandardScaler(with_std=False), FINE_GRAY())
    return inside(
        COEF, skcr.bootstrap(model, X, y, random_state=0, **arguments, **options).summary()
    )


def visits(n, seed, weights=False, curves=False, **options):
    X, y, truth = make_interval_censored(n, random_state=seed, return_truth=True)
    weight = np.random.default_rng([seed, 1]).uniform(1, 4, n) if weights else None
    model = SIEVE(**options).fit(X, y, weight)
    if curves or model.variance == "bootstrap":
        limits = model.predict_interval(PATIENTS, TIMES)
        return inside(truth.cumulative_incidence(PATIENTS, TIMES), limits)
    return inside(truth.coef, model.summary())


def sieve(study, seed, **options):
    model = fit(SIEVE(link=study.link, **options), study, seed)
    if model.variance == "bootstrap":
        return inside(study.risk(PATIENTS, TIMES), model.predict_interval(PATIENTS, TIMES))
    return inside(COEF, model.summary()[:2])


def crude(study, seed, cause, area=False):
    model = fit(skcr.RelativeSurvivalCIF(life_table=LIFE_TABLE), study, seed)
    covered = []
    for time in (1, 5, 10):
        table = model.time_lost(time) if area else model.summary([time])
        covered.append(inside(study.risk(time, area), table)[cause])
    return covered


def crude_difference(study, seed):
    table = fit(BY_TIME(times=[2, 5], life_table=LIFE_TABLE), study, seed).summary()
    young, old = ([study.risk(t, ages=ages)[0] for t in (2, 5)] for ages in ((50, 70), (70, 90)))
    return inside(np.subtract(old, young), table[-2:])
