import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from scipy.special import softmax

from skcr import (
    AalenJohansenCIF,
    SieveCIFRegressor,
    make_interval_y,
    make_y,
    visits_to_intervals,
)
from skcr.datasets import load_mgus2, make_interval_censored
from tests import slow

pytestmark = pytest.mark.filterwarnings("ignore:The bound on the total binds")


def read_visits(published, name):
    return visits_to_intervals(
        pd.read_csv(published / "data" / name), id="id", time="t", status="c"
    )


def test_the_papers_example(published):
    X, y = read_visits(published, "visits.csv")
    left = [2.1267579, 0.1809143, 2.9436552, 2.4305333, 0.5731781, 0, 0, 0, 0.1068374, 0.3917861]
    right = [2.4661380, 0.3769367, np.inf, np.inf, 1.2847889, 0.3777047, 1.4617243, 0.4781881]
    assert_allclose(y["time"][:10], left, atol=5e-8)
    assert_allclose(y["upper"][:10], [*right, 0.9656031, 1.0805153], atol=5e-8)
    assert y["status"][:10].tolist() == [2, 1, 0, 0, 2, 1, 1, 2, 2, 1]
    assert X["z1"][:10].tolist() == [0, 1, 1, 1, 0, 0, 1, 1, 0, 0]
    assert np.bincount(y["status"]).tolist() == [29, 76, 95]
    model = SieveCIFRegressor(link="logit").fit(X, y)
    assert_allclose(model.coef_.ravel(), [0.5231, -0.2426, -0.3963, 0.3443], atol=0.003)


@pytest.mark.parametrize("case", range(5))
def test_reaches_the_reference_maxima(published, case):
    expected = json.loads((published / "expected" / "sieve.json").read_text())[case]
    X, y = read_visits(published, expected["data"])
    model = SieveCIFRegressor(link=expected["link"]).fit(X[expected["features"]], y)
    assert model.converged_
    assert_allclose(model.knots_, expected["knots"], atol=1e-7)
    assert model.log_likelihood_ >= expected["maximum_log_likelihood"] - 0.001
    assert_allclose(model.coef_, expected["coef"], atol=1e-4, rtol=0)
    assert_allclose(model.standard_errors_, expected["information_se"], rtol=2e-3)


@pytest.mark.parametrize(("seed", "binds"), [(0, True), (5, False)])
def test_a_general_optimiser_finds_the_same_maximum(seed, binds):
    X, y = make_interval_censored(120, random_state=seed)
    model = SieveCIFRegressor(link=[0, 1], knots=2).fit(X, y)
    upper = np.where(y["status"] > 0, y["upper"], y["time"])
    knots = np.r_[[0] * 4, model.knots_, [upper.max()] * 4]

    def curves(theta, t):
        h = [BSpline(knots, row[:6], 3)(t) + X @ row[6:] for row in theta.reshape(2, 8)]
        return np.array([1 - np.exp(-np.exp(h[0])), 1 / (1 + np.exp(-h[1]))]) * (t > 0)

    def loss(theta):
        low, high = curves(theta, y["time"]), curves(theta, upper)
        chance = np.choose(y["status"], [1 - low.sum(axis=0), *(high - low)])
        return -np.log(np.maximum(chance, 1e-12)).mean()

    def slack(theta):
        return np.r_[
            np.diff(theta.reshape(2, 8)[:, :6]).ravel(), 1 - curves(theta, knots[-1]).sum(0)
        ]

    found = minimize(
        loss,
        np.tile([*np.linspace(-4, -1, 6), 0, 0], 2),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert model.bound_active_ == binds
    assert_allclose(model.log_likelihood_, -120 * found.fun, atol=1e-5)
    assert_allclose(model.coef_, found.x.reshape(2, 8)[:, 6:], atol=1e-4)
    assert_allclose(model.score(X, y), -found.fun, atol=1e-7)


def three_causes(n, seed):
    """Proportional odds for three causes, whose curves stay well below 1 in total."""
    rng = np.random.default_rng(seed)
    X, coef = rng.uniform(-1, 1, (n, 2)), np.array([[0.5, 0], [-0.4, 0.3], [0, -0.5]])
    scale = 0.3 * np.exp(X @ coef.T)
    edges, u = np.cumsum(scale / (1 + scale), axis=1), rng.random(n)
    cause = (u[:, None] > edges).sum(axis=1)
    own = scale[np.arange(n), np.minimum(cause, 2)]
    level = rng.random(n) * own / (1 + own)
    time = np.where(cause < 3, -np.log1p(-level / (1 - level) / own), np.inf)
    end = rng.uniform(1, 4, n)
    return X, np.minimum(time, end), np.where(time <= end, cause + 1, 0), coef


@pytest.mark.parametrize("entry_kind", ["none", "some", "all"])
def test_recovers_three_causes_from_mixed_rows(entry_kind):
    X, time, status, coef = three_causes(20_000, 0)
    rng = np.random.default_rng(1)
    entry = rng.random(len(X)) * (
        rng.random(len(X)) < {"none": 0, "some": 0.6, "all": 1}[entry_kind]
    )
    back, forward = rng.exponential(0.2, (2, len(X))) * np.isin(status, [1, 2])
    seen = (entry < time) & (time + forward < 5)
    left, right = np.maximum(time - back, entry)[seen], (time + forward)[seen]
    y = make_interval_y(left, right, status[seen], entry=entry[seen])
    model = SieveCIFRegressor(link="logit", k=0.5).fit(X[seen], y)
    assert (np.abs(model.coef_ - coef) < 3.5 * model.standard_errors_).all()
    assert model.standard_errors_.max() < 0.06
    odds = 0.3 * (1 - np.exp(-np.array([0.5, 1, 3])))
    for cause in (1, 2, 3):
        curve = model.predict_cumulative_incidence([[0, 0]], [0.5, 1, 3], cause=cause)
        assert_allclose(curve[0], odds / (1 + odds), atol=0.03)


def test_exact_times_are_the_limit_of_shrinking_intervals():
    X, time, status, _ = three_causes(600, 2)
    model = SieveCIFRegressor(knots=[0.5, 1.5], link=[0, 1, 3])
    exact = model.fit(X, make_y(time, status))
    coef, value = exact.coef_, exact.log_likelihood_
    # These widths are fitted as differences of probabilities; the last, below, as densities.
    for width in (1e-2, 1e-3, 1e-4):
        model.fit(X, make_interval_y(time, time + width * (status > 0), status))
        assert 0 < np.abs(model.coef_ - coef).max() < width
        density = model.log_likelihood_ - np.count_nonzero(status) * np.log(width)
        assert_allclose(density, value, atol=len(time) * width, rtol=0)
    model.fit(X, make_interval_y(time, time + 1e-7 * (status > 0), status))
    assert_allclose(model.coef_, coef, atol=1e-5)
    assert_allclose(
        model.log_likelihood_ - np.count_nonzero(status) * np.log(1e-7), value, atol=1e-3
    )


def test_a_short_version_of_the_papers_simulation():
    fits = [
        SieveCIFRegressor(link="logit").fit(*make_interval_censored(200, random_state=seed))
        for seed in range(150)
    ]
    assert all(fit.converged_ for fit in fits)
    error = np.array([fit.coef_.ravel() for fit in fits]) - [0.5, -0.3, -0.5, 0.3]
    covered = np.abs(error) < 1.96 * np.array([fit.standard_errors_.ravel() for fit in fits])
    # Three Monte Carlo standard errors for 150 data sets.
    assert_allclose(error.std(axis=0), [0.282, 0.144, 0.273, 0.139], rtol=0.175)
    assert_allclose(covered.mean(axis=0), 0.95, atol=0.054)


def test_without_covariates_it_follows_aalen_johansen():
    _, time, status, _ = three_causes(3000, 3)
    y = make_y(time, status)
    sieve, steps = SieveCIFRegressor().fit(None, y), AalenJohansenCIF().fit(None, y)
    assert sieve.coef_.shape == (3, 0)
    assert sieve.summary().empty
    assert_allclose(
        sieve.predict_survival(None, [0, 1, 2]), steps.predict_survival(None, [0, 1, 2]), atol=0.01
    )
    assert_allclose(sieve.score(None, y), steps.score(None, y), atol=1e-4)


def test_one_cause_and_dozens_of_covariates():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 40))
    time, status = rng.exponential(np.exp(-0.5 * X[:, 0])), 1 + (rng.random(3000) < 0.5)
    y = make_y(np.minimum(time, 1), status * (time < 1))
    assert SieveCIFRegressor().fit(X, y).converged_
    single = SieveCIFRegressor().fit(X, make_y(time, np.ones(3000), censored=None))
    assert (np.abs(single.coef_ - np.eye(1, 40) / 2) < 4 * single.standard_errors_).all()


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_the_sandwich_matches_nudged_weights_and_respects_clusters():
    X, time, status, _ = three_causes(1500, 4)
    # On this scale of time the true baseline is a line, so no constraint is active.
    time = np.log1p(-np.exp(-time)) + 3
    y = make_interval_y(np.maximum(time, 0), np.maximum(time, 0.1), status)
    cluster, weight = np.arange(1500) % 15, np.linspace(1, 2, 1500)
    model = SieveCIFRegressor(knots=0, tol=1e-12)

    def coefficients(factor):
        return model.fit(X, y, weight * factor[cluster]).coef_.ravel()

    influence = slow.nudged(coefficients, np.ones(15), 1e-3)
    assert_allclose(
        model.fit(X, y, weight, cluster).covariance_, influence.T @ influence, rtol=1e-4
    )
    rows, expected = (
        np.r_[0:1500, 0:1500],
        model.set_params(variance="sandwich").fit(X, y).covariance_,
    )
    model.set_params(variance="information").fit(X[rows], y[rows], cluster=rows)
    assert_allclose(model.covariance_, expected, rtol=1e-6)


def test_curves_add_to_at_most_one_far_from_the_data():
    X, y = make_interval_censored(300, random_state=1)
    model, far = (
        SieveCIFRegressor(link=[0, 2]).fit(X, y),
        np.random.default_rng(0).normal(0, 50, (200, 2)),
    )
    total = sum(model.predict_cumulative_incidence(far, cause=k) for k in (1, 2))
    assert total.max() <= 1 + 1e-15
    assert_allclose(total + model.predict_survival(far), 1)


def test_score_is_finite_beyond_the_training_range():
    X, y = make_interval_censored(300, random_state=1)
    late = make_interval_y(
        [2.9, 5, 7, 9, 0], [8, 6, 7, None, 1e-9], [1, 2, 1, 0, 2], entry=[0, 4, 0, 8, 0]
    )
    assert np.isfinite(SieveCIFRegressor().fit(X, y).score(X[:5], late))


def test_warnings_explain_the_rule_of_thumb_and_scheduled_visits():
    X, y = make_interval_censored(120, random_state=0)
    with pytest.warns(UserWarning, match="one covariate for ten events"):
        SieveCIFRegressor().fit(np.c_[X, softmax(X, axis=1)[:, 0], X[:, 1] ** 2, X.prod(1)], y)
    X, time, status, _ = three_causes(2000, 5)
    yearly = make_interval_y(np.floor(time), np.where(status, np.ceil(time), np.inf), status)
    with pytest.warns(UserWarning, match="identify the curves at those times only"):
        assert SieveCIFRegressor().fit(X, yearly).converged_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": -1}, "link.*0 or more"),
        ({"link": "probit"}, "cloglog"),
        ({"link": [0, 1, 1]}, "one for each cause"),
        ({"knots": [9.0]}, "strictly between"),
        ({"knots": -2}, "number of knots"),
        ({"k": 0}, "k must be"),
        ({"cause": 3}, "no events"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        SieveCIFRegressor(**options).fit(*make_interval_censored(100, random_state=0))


def test_data_that_cannot_support_a_curve():
    for y in (
        make_interval_y([0, 0, 5], [5, 5, None], [1, 2, 0]),
        make_interval_y([0, 0, 0], [1, 2, 3], [1, 2, 1], censored=None),
    ):
        with pytest.raises(ValueError, match="cannot identify a curve"):
            SieveCIFRegressor().fit(None, y)
    y = make_y([1, 2, 3, 4], ["a", "a", "no", "b"], censored="no")
    with pytest.raises(ValueError, match="'b' has no events"):
        SieveCIFRegressor().fit(None, y[:3])


def test_converges_where_one_cause_is_all_but_certain_for_some_rows():
    X, y = load_mgus2(return_X_y=True)
    model = SieveCIFRegressor().fit(X[["age", "sex"]], y)
    assert model.converged_ and model.bound_active_ and model.n_iter_ < 40
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(3000, 2))
        times = rng.exponential(size=(3000, 2)) * np.exp(X @ rng.normal(0, 0.5, (2, 2)))
        time, end = times.min(axis=1), np.quantile(times.min(axis=1), 0.995)
        y = make_y(np.minimum(time, end), (1 + times.argmin(axis=1)) * (time < end))
        assert SieveCIFRegressor().fit(X, y).converged_


def test_an_outlier_that_cannot_fail_changes_nothing():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 1))
    time = rng.exponential(np.exp(-0.5 * x[:, 0]))
    y, fits = make_y(np.minimum(time, 0.5), time < 0.5), []
    for outlier in (-99, -9999, -1e5):
        x[time.argmax()] = outlier
        fits.append(SieveCIFRegressor().fit(x, y).summary()[["coef", "std_error"]])
    assert_allclose(fits[1:], [fits[0]] * 2, rtol=1e-4)


def test_events_at_time_zero_are_a_jump():
    _, time, status, _ = three_causes(2000, 6)
    time[:300], status[:300] = 0, 1
    y = make_interval_y(time, time, status)
    model = SieveCIFRegressor().fit(None, y)
    assert_allclose(model.predict_cumulative_incidence(None, [-1, 0]), [[0, 0.15]], atol=0.003)
    assert_allclose(model.score(None, y) * 2000, model.log_likelihood_)


@pytest.mark.filterwarnings("ignore:No row of status")
def test_a_late_origin_and_an_unseen_cause_warn():
    X, time, status, _ = three_causes(2000, 7)
    rows = (time > 0.5) & (status < 3)
    y = make_interval_y(time[rows], time[rows], status[rows], entry=np.full(rows.sum(), 0.5))
    with pytest.warns(UserWarning, match="Nobody is followed before time 0.5"):
        model = SieveCIFRegressor().fit(X[rows], y)
    assert not model.predict_cumulative_incidence(X, [0.5]).any()
    assert_allclose(model.score(X[rows], y) * len(y), model.log_likelihood_)
    with pytest.warns(UserWarning, match="cause 3, which the training data lacked"):
        assert_allclose(model.score(X[:1], make_interval_y([1], [2], [3])), np.log(1e-12))
