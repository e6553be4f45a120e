"""Risks from a later start, for two rows with a start each."""

import numpy as np
from designs import LIFE_TABLE
from rate_trials import ROWS, Rates
from scipy.integrate import cumulative_trapezoid

import skcr

GIVEN, WINDOWS = np.array([1.0, 2.5]), np.array([1.0, 3.0])


def truth(study, given, windows):
    times = np.concatenate([given, (given[:, None] + windows).ravel()])
    risk = study.truth("incidence", times)
    free = study.truth("net_survival", times) * np.exp(
        -study.other(ROWS[["age"]].to_numpy(), times)
    )
    rows, later = np.arange(2)[:, None], 2 + np.arange(2 * len(windows)).reshape(2, -1)
    return (risk[rows, later] - risk[rows, rows]) / free[rows, rows]


def regression(study, seed, model):
    X, y = study.draw(seed)
    model = model.fit(X[["x", "z"]], y)
    return _judge(model, ROWS[["x", "z"]], truth(study, GIVEN, WINDOWS))


def _judge(model, rows, true):
    lower, upper = model.predict_conditional_interval(rows, GIVEN, WINDOWS)
    error = model.predict_conditional_incidence(rows, GIVEN, WINDOWS) - true
    return {"covered": (lower <= true) & (true <= upper), "error": error.ravel()}


def curves(study, seed, model, weights=False):
    """The truth is the mean over both values of x, and over z by Gauss's rule."""
    y = study.draw(seed)[1]
    weight = np.random.default_rng([seed, 1]).uniform(0.3, 3, len(y)) if weights else None
    z, share = np.polynomial.hermite_e.hermegauss(15)
    ratio, share = np.exp(np.add.outer([0, 0.5], -0.4 * z)).ravel(), np.tile(share, 2)
    t = np.linspace(0, 6, 1201)
    own = ratio[:, None] * study.cumulative(t)
    free = np.exp(-own - 0.1 * t)
    risk = np.append(0, np.cumsum(share @ ((free[:, 1:] + free[:, :-1]) / 2 * np.diff(own))))
    rise = np.interp(GIVEN[:, None] + WINDOWS, t, risk) - np.interp(GIVEN, t, risk)[:, None]
    return _judge(
        model.fit(None, y, weight), None, rise / np.interp(GIVEN, t, share @ free)[:, None]
    )


def excess(seed):
    """The excess hazard is 0.1 for all, who are 70 years old."""
    rng, study, n = np.random.default_rng(seed), Rates("relative"), 1000
    t = np.linspace(0, 60, 6001)
    total = study.other(70.0, t) + 0.1 * t
    time, end = np.interp(rng.exponential(size=n), total, t), rng.uniform(3, 10, n)
    people = {"age": np.full(n, 70.0), "date": np.full(n, 2000.0)}
    y = skcr.make_relative_y(np.minimum(time, end), time < end, **people)
    risk = cumulative_trapezoid(0.1 * np.exp(-total), t, initial=0)
    rise = np.interp(GIVEN[:, None] + WINDOWS, t, risk) - np.interp(GIVEN, t, risk)[:, None]
    model = skcr.RelativeSurvivalCIF(life_table=LIFE_TABLE).fit(None, y)
    return _judge(model, None, rise * np.exp(np.interp(GIVEN, t, total))[:, None])


def sieve(seed):
    """The paper's design, in which the model holds for both causes."""
    X, y, true = skcr.datasets.make_interval_censored(1000, random_state=seed, return_truth=True)
    rows, given = np.array([[0.0, 0.5], [1.0, -0.5]]), np.array([0.5, 1.0])
    first, second = (true.cumulative_incidence(rows, [0.5, 1, 1.5], cause=k) for k in (1, 2))
    expected = (np.diff(first) / (1 - first - second)[:, :2]).diagonal()[:, None]
    model = skcr.SieveCIFRegressor(link="logit").fit(X, y)
    lower, upper = model.predict_conditional_interval(rows, given, [0.5])
    error = model.predict_conditional_incidence(rows, given, [0.5]) - expected
    return {"covered": (lower <= expected) & (expected <= upper), "error": error.ravel()}
