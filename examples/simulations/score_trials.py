"""Trials of `evaluate` and the smooth calibration curve, for the other scripts here."""

from dataclasses import replace
from functools import cache

import numpy as np

from skcr import make_y
from skcr.metrics import evaluate, smooth_calibration_curve

ANALYTIC = [
    "brier",
    "ipa",
    "auc",
    "observed_expected",
    "calibration_intercept",
    "calibration_slope",
]


def draw(study, seed):
    """Give y, the true risks at time 1 and a distortion of them, and the other arguments."""
    X, y, arguments = study.draw(seed)
    risks = {"true": study.risk(X, [1])[:, 0], "off": 0.7 * study.risk(X * [0, 1], [1])[:, 0]}
    return y, risks, arguments | ({"censoring": X} if study.drop_out else {})


def population(study, metrics):
    """Score a million subjects who are all followed: both models and their contrast, by metric."""
    whole = replace(study, n=10**6, late=0, weights=False, drop_out=0, followed=True, clusters=0)
    y, risks, _ = draw(whole, 10**6)
    scores = evaluate(y, risks, [1], metrics=metrics, n_bootstrap=2).scores["estimate"]
    true, off = scores.to_numpy().reshape(2, -1)
    true = np.where(np.array(metrics) == "ici", 0, true)
    return np.c_[true, off, off - true]


def scores(study, seed, metrics, truth, part=slice(2)):
    y, risks, arguments = draw(study, seed)
    result = evaluate(y, risks, [1], metrics=metrics, n_bootstrap=100, random_state=0, **arguments)
    tables = [result.scores.loc["true"], result.scores.loc["off"], result.contrasts]
    return [
        (table["lower"].to_numpy() <= own) & (own <= table["upper"].to_numpy())
        for table, own in list(zip(tables, np.transpose(truth)))[part]
    ]


def smooth_band(study, seed):
    y, risks, arguments = draw(study, seed)
    table = smooth_calibration_curve(y, risks["true"], 1, **arguments)
    return table["predicted"].between(table["lower"], table["upper"])


def equally_good(study, metric, seed):
    """Two models each see the normal covariate with noise of their own. Does the test reject?"""
    X, y, arguments = study.draw(seed)
    noise = np.random.default_rng([seed, 1]).normal(size=(2, len(X), 1)) * [0, 0.7]
    risks = dict(enumerate(study.risk(X + own, [1]) for own in noise))
    result = evaluate(y, risks, [1], metrics=metric, n_bootstrap=100, random_state=0, **arguments)
    return result.contrasts["p_value"] < 0.05


def _sharp(n, seed, last):
    """The normal covariate multiplies the hazard by e^5, so that the AUC is about 0.98."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    times = [rng.uniform(*last, n), rng.exponential(np.exp(-5 * x) / 0.3), rng.exponential(5, n)]
    y = make_y(np.min(times, axis=0), np.argmin(times, axis=0))
    return evaluate(y, 1 / (1 + np.exp(-x)), [1], metrics="auc").scores.iloc[0]


@cache
def _sharp_truth():
    return _sharp(10**6, 10**6, (5, 6))["estimate"]


def high_auc(seed):
    row = _sharp(100, seed, (0, 5))
    return row["lower"] <= _sharp_truth() <= row["upper"]
