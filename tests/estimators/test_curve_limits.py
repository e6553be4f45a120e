"""Analytic limits of predicted risks."""

import pickle
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, SieveCIFRegressor, make_y
from skcr.datasets import load_mgus2, load_rotterdam, make_interval_censored
from skcr.exceptions import ConvergenceWarning
from skcr.plotting import CumulativeIncidenceDisplay
from tests.conftest import read_answers
from tests.saved import options

TIMES = np.array([0.3, 1, 2])
NEW = pd.DataFrame({"a": [0, 1.5], "b": [0, 1], "centre": [0, 1]})


def cohort(n=400, years=False, late=False):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.integers(2, size=n)})
    rates = np.c_[0.4 * np.exp(0.5 * X["a"]), 0.3 * np.exp(0.4 * X["b"])]
    waits = np.c_[rng.uniform(0.5, 5, n), rng.exponential(1 / rates)]
    time = np.ceil(4 * waits.min(axis=1)) / 4 if years else waits.min(axis=1)
    entry = time * rng.uniform(0, 0.5, n) * (rng.random(n) < 0.4) if late else None
    return X.assign(centre=np.arange(n) // 4 % 2), make_y(time, waits.argmin(axis=1), entry=entry)


def cloglog(risk):
    return np.log(-np.log1p(-np.asarray(risk)))


def errors(model, rows=NEW, times=TIMES, df=np.inf):
    lower, upper = map(cloglog, model.predict_interval(rows, times))
    return (upper - lower) / (2 * stats.t.ppf(0.975, df))


def nudged(model, X, y, weight, cluster, ask):
    """The sandwich from its definition: the changes as each cluster's weight is nudged."""
    model = clone(model).set_params(variance=None)
    own = ask(model.fit(X, y, weight))
    moves = [ask(model.fit(X, y, weight * (1 + 1e-5 * (cluster == k)))) for k in set(cluster)]
    return np.linalg.norm(np.array(moves) - own, axis=0) / 1e-5


@pytest.mark.parametrize("name", ["rotterdam", "strata", "mgus2"])
def test_cox_limits_are_those_of_riskregression(name):
    theirs = read_answers("limits.json")[name]
    X, y = (load_mgus2 if name == "mgus2" else load_rotterdam)(return_X_y=True)
    X = X[["sex", "age"] if name == "mgus2" else ["hormon", "age", "nodes"]]
    y = make_y(y["time"] - np.arange(1, len(y) + 1) / 1e4, y["status"])
    model = CauseSpecificCoxRegressor(strata="hormon" if name == "strata" else None).fit(X, y)
    for cause, (lower, upper) in enumerate(np.array(theirs["limits"]), start=1):
        ours = model.predict_interval(X.iloc[theirs["rows"]], theirs["times"], cause=cause)
        assert (np.abs(np.array(ours) - [lower, upper]) < 0.05 * (upper - lower)).all()


@pytest.mark.parametrize("kind", [FineGrayRegressor, CauseSpecificCoxRegressor])
@pytest.mark.parametrize(
    ("settings", "data"),
    [({"strata": "centre"}, {"late": True}), ({"ties": "efron"}, {"years": True})],
)
def test_errors_are_near_those_of_nudging_each_cluster(kind, settings, data):
    (X, y), cluster = cohort(1200, **data), np.arange(1200) % 101
    cluster = np.where(X["centre"] == 1, (cluster + 7) % 101, cluster)
    # Cases are sampled more often, which a variance from the events' weights alone would miss.
    weight, model = np.where(y["status"] == 1, 1.0, 4.0), kind(**settings)
    model.fit(X, y, weight, cluster)
    # Within a cell of time the variance is smoothed, so ask at the ends of the first stratum's.
    baseline, cell = model._fit.baseline, model._uncertainty.curves.cell
    times, rows = baseline.times[np.flatnonzero(np.diff(cell))[:3]], NEW.assign(centre=0)
    ask = lambda own: cloglog(own.predict_cumulative_incidence(rows, times))  # noqa: E731
    assert_allclose(
        errors(model, rows, times, model._uncertainty.curves.df[0]),
        nudged(model, X, y, weight, cluster, ask),
        rtol=0.03,
    )


@pytest.mark.parametrize("method", ["joint", "marginal"])
def test_sieve_errors_are_near_those_of_nudging_each_cluster(method):
    X, y = make_interval_censored(600, random_state=0)
    weight, cluster, rows = 1.0 + np.arange(600) % 3, np.arange(600) % 100, [[0, 0], [1, -1.5]]
    model = SieveCIFRegressor(method=method, knots=[0.8, 1.6])
    ask = lambda own: cloglog(own.predict_cumulative_incidence(rows, TIMES))  # noqa: E731
    expected = nudged(model, X, y, weight, cluster, ask)
    assert_allclose(errors(model.fit(X, y, weight, cluster), rows), expected, rtol=0.02)


def test_sieve_limits_stay_flat_where_the_curve_does():
    X, y = cohort()
    y = make_y(y["time"], np.where((y["status"] == 1) & (y["time"] > 1), 2, y["status"]))
    with warnings.catch_warnings(action="ignore"):
        limits = SieveCIFRegressor().fit(X[["b"]], y).predict_interval(NEW[["b"]], [2, 4])
    assert np.ptp(limits, axis=2).max() < 1e-4


def test_without_an_effect_or_a_competitor_the_error_is_greenwoods():
    _, y = cohort(1000)
    y = make_y(np.tile(y["time"], 2), np.tile(y["status"] > 0, 2))
    X, curve = np.repeat([[-1], [1]], 1000, axis=0), skcr.AalenJohansenCIF().fit(None, y)
    table = curve.summary(TIMES)
    expected = table["std_error"] / (1 - table["estimate"]) / -np.log1p(-table["estimate"])
    for model in (FineGrayRegressor(), CauseSpecificCoxRegressor(variance="information")):
        assert_allclose(errors(model.fit(X, y), [[0]])[0], expected, rtol=0.01)


def test_a_stratum_within_one_cluster_keeps_its_own_variance():
    X, y = cohort(2000)
    X["centre"] = np.arange(2000) % 40
    model = FineGrayRegressor(strata="centre")
    plain = errors(model.fit(X, y), times=[1, 2])
    assert_allclose(errors(model.fit(X, y, cluster=X["centre"]), times=[1, 2]), plain, rtol=0.1)


@pytest.mark.parametrize("kind", [FineGrayRegressor, CauseSpecificCoxRegressor])
def test_before_the_first_event_and_for_a_level_without_events(kind):
    X, y = cohort()
    first = y["time"][y["status"] == 1].min()
    lower, upper = kind().fit(X, y).predict_interval(NEW, [0, 0.99 * first])
    assert not lower.any()
    assert_allclose(upper[0], [0, 1 - 0.025 ** (1 / 400)], rtol=0.3)
    X["b"] = (y["status"] != 1) & (np.arange(400) % 9 == 0)
    with warnings.catch_warnings(action="ignore"), pytest.warns(ConvergenceWarning):
        model = kind().fit(X, y)
    lower, upper = model.predict_interval(NEW, [1])
    assert upper[0] - lower[0] < 0.15
    assert upper[1] - lower[1] > 0.99


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_what_has_no_analytic_limits_says_what_to_do():
    X, y = cohort()
    for settings, reason in (
        ({"alpha": 0.1}, "penalised"),
        ({"time_terms": {"t": ("a", np.log)}}, "time terms"),
        ({"variance": None}, "skipped"),
    ):
        model = FineGrayRegressor(**settings).fit(X, y)
        assert not model.has_curve_limits_
        with pytest.raises(ValueError, match=f'{reason}.*variance="bootstrap"'):
            model.predict_interval(NEW)
    saved = joblib.load(Path(options.__file__).parent / "options_2.joblib")["models"]
    for name in ("fine-gray", "cox", "sieve"):
        with pytest.raises(ValueError, match=r"saved by an earlier.*Refit"):
            saved[name][0].predict_interval(options.X[:2])


def test_a_saved_model_does_not_grow_with_rows_that_have_no_event():
    X, y = cohort()
    size = lambda *data: len(pickle.dumps(CauseSpecificCoxRegressor().fit(*data)))  # noqa: E731
    rows = np.r_[:400, np.tile(np.flatnonzero(y["status"] == 0), 30)]
    assert size(X.iloc[rows], y[rows]) < 1.01 * size(X, y)


def test_figures_have_bands():
    model = CauseSpecificCoxRegressor().fit(*cohort())
    show = partial(CumulativeIncidenceDisplay.from_estimator, model, NEW[:1], cause=1)
    (curve,) = show().curves
    assert_allclose(curve.limits, np.array(model.predict_interval(NEW[:1], curve.time))[:, 0])


def test_before_visits_can_date_an_event_the_sieves_limits_start_at_zero():
    rng = np.random.default_rng(0)
    time, visits = rng.exponential(2, (600, 1)), np.cumsum(rng.uniform(0.2, 0.6, (600, 6)), axis=1)
    left, right = (
        np.where(visits < time, visits, 0).max(axis=1),
        np.where(visits < time, np.inf, visits).min(axis=1),
    )
    model = skcr.SieveCIFRegressor().fit(None, skcr.make_interval_y(left, right, right < np.inf))
    lower, upper = np.squeeze(model.predict_interval(None, [0, 0.05, 0.2, 0.6]))
    assert lower[:3].tolist() == [0, 0, 0]
    assert upper[0] == 0 < -np.expm1(-0.1) < upper[1] == upper[2] < upper[3]
    assert lower[3] > 0.15
