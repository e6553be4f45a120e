from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr import FineGrayRegressor, SieveCIFRegressor, bootstrap, make_interval_y, make_y
from skcr._numerics.sieve import Intervals
from skcr._numerics.sieve.marginal import date_rows
from skcr.datasets import load_mgus2, make_competing_risks, make_interval_censored
from skcr.plotting import CoefficientDisplay, CumulativeIncidenceDisplay
from tests import slow
from tests.estimators.test_sieve import three_causes

pytestmark = pytest.mark.filterwarnings("ignore:Nobody is followed before")
X, Y = load_mgus2(return_X_y=True)


def marginal(**options):
    return SieveCIFRegressor(method="marginal", **options)


def by_age(start):
    entry, age = X["age"].to_numpy(), X["age"].to_numpy() + Y["time"] / 12
    kept = age > start
    return X[["sex"]][kept], make_y(age[kept], Y["status"][kept], entry=entry[kept].clip(start))


@pytest.mark.parametrize("case", ["plain", "entry", "weights and clusters", "groups"])
def test_with_exact_times_it_is_fine_gray(case):
    data, columns = by_age(50) if case == "entry" else (X[["age", "sex"]], Y), {}
    if case == "weights and clusters":
        columns = {"sample_weight": 1 + X["sex"] * 3, "cluster": np.arange(len(Y)) // 7}
    if case == "groups":
        columns = {"censoring_group": X["age"] > 70}
    model = marginal().fit(*data, **columns)
    assert model.converged_ and not model.bound_active_
    for k, cause in enumerate(model.causes_):
        peer = FineGrayRegressor(cause=cause, ties="efron").fit(*data, **columns)
        assert (np.abs(model.coef_[k] - peer.coef_) < 0.1 * peer.standard_errors_).all()
        assert_allclose(model.standard_errors_[k], peer.standard_errors_, rtol=0.02)
        times = model.horizon_ * np.array([0.8, 1])
        curves = (
            m.predict_cumulative_incidence(data[0][:1], times, cause=cause) for m in (model, peer)
        )
        assert_allclose(*curves, atol=0.02)


@pytest.mark.parametrize("late", [0, 0.6, 1])
def test_recovers_three_causes_from_mixed_rows(late):
    X, time, status, coef = three_causes(20_000, 0)
    rng = np.random.default_rng(1)
    entry = 0.5 * rng.random(len(X)) * (rng.random(len(X)) < late)
    back, forward = rng.exponential(0.1, (2, len(X))) * np.isin(status, [1, 2])
    seen = entry < time
    left, right = np.maximum(time - back, entry)[seen], (time + forward)[seen]
    y = make_interval_y(left, right, status[seen], entry=entry[seen])
    model = marginal(link="logit", k=0.5).fit(X[seen], y)
    assert (np.abs(model.coef_ - coef) < 3.5 * model.standard_errors_).all()
    assert model.standard_errors_.max() < 0.06
    odds = 0.3 * (1 - np.exp(-np.array([0.5, 1, 3])))
    assert_allclose(
        model.predict_cumulative_incidence([[0, 0]], [0.5, 1, 3])[0], odds / (1 + odds), atol=0.03
    )


@pytest.mark.parametrize("delayed", [False, True])
def test_the_joint_covariance_of_the_causes_matches_nudged_weights(delayed):
    d = slow.random_cohort(2, 400, tied=True)
    # With both intervals and entry the weights would also move the dates, which is left out.
    left = d["time"] - 0.25 * (d["status"] == 1) * (not delayed)
    y = make_interval_y(left, d["time"], d["status"], entry=d["entry"] * delayed)
    cluster, weight = np.arange(400) % 20, d["weight"].to_numpy()
    model = marginal(link=[0, 1], knots=[0.8], tol=1e-12)

    def coefficients(factor):
        return model.fit(d[["a"]], y, weight * factor[cluster]).coef_.ravel()

    influence = slow.nudged(coefficients, np.ones(20), 1e-5)
    covariance = model.fit(d[["a"]], y, weight, cluster).covariance_
    assert_allclose(covariance, influence.T @ influence, rtol=1e-4)
    assert covariance[0, 1] < 0


def test_the_bootstrap_tests_limits_and_figures():
    X, y, truth = make_interval_censored(500, random_state=0, return_truth=True)
    seeded = {"n_bootstrap": 60, "random_state": 0}
    model = marginal(link="logit", variance="bootstrap", **seeded).fit(X, y)
    sandwich = marginal(link="logit").fit(X, y)
    assert_allclose(model.standard_errors_, sandwich.standard_errors_, rtol=0.3)
    assert_allclose(
        bootstrap(sandwich, X, y, **seeded).standard_errors, model.standard_errors_, 1e-4
    )
    assert sandwich.wald_test(1)["df"].tolist() == [2, 1, 1]
    (lower, upper), risk = (
        model.predict_interval(X[:3], [1, 2]),
        truth.cumulative_incidence(X[:3], [1, 2]),
    )
    assert ((lower < risk) & (risk < upper)).all()
    assert len(CumulativeIncidenceDisplay.from_estimator(model, X[:1], times=[2]).bands_) == 2
    assert len(CoefficientDisplay.from_estimator(model).points_) == 2


def test_with_entry_an_event_is_dated_at_its_mean_time_in_the_interval():
    rng = np.random.default_rng(0)
    Z, entry = rng.choice([-1.0, 1.0], (40_000, 1)), rng.choice([0, 0.25], 40_000)
    time = entry + rng.exponential(np.exp(-Z[:, 0]))
    left, every = np.floor(time * 4) / 4, np.ones(40_000, dtype=int)
    dates = date_rows(Z, Intervals(left, left + 0.25, every, entry, 1.0 * every))
    for rows in (Z[:, 0] < 0, Z[:, 0] > 0):
        assert abs(np.mean((dates - time)[rows])) < 0.002
    assert np.mean((left + 0.125 - time)[rows]) > 0.012


def test_with_one_cause_the_methods_agree():
    X, y = make_competing_risks(500, 2, random_state=0)
    y = make_y(y["time"], y["status"] == 1)
    joint = SieveCIFRegressor(variance="sandwich").fit(X, y)
    assert_allclose(marginal().fit(X, y).coef_, joint.coef_, atol=1e-7)
    late = make_interval_y(
        y["time"],
        1.2 * np.where(y["status"], y["time"], np.inf),
        y["status"],
        entry=y["time"] / 2 * (X[:, 0] > 1),
    )
    assert marginal().fit(None, late).summary().empty


def test_the_joint_fit_warns_only_where_its_bound_matters():
    with pytest.warns(UserWarning, match='coefficients.*biased.*method="marginal"'):
        SieveCIFRegressor().fit(X[["age"]], Y)
    assert (
        SieveCIFRegressor(link="logit")
        .fit(*make_interval_censored(200, random_state=3))
        .bound_active_
    )


@pytest.mark.filterwarnings("ignore:The bound on the total", "ignore:With delayed entry")
@pytest.mark.parametrize("start", [0, 50, 60, 70])
@pytest.mark.parametrize("link", [0, 1])
def test_the_joint_fit_has_errors_with_delayed_entry(start, link):
    model = SieveCIFRegressor(link=link).fit(*by_age(start))
    assert model.converged_
    assert ((model.standard_errors_ > 0.01) & (model.standard_errors_ < 0.5)).all()


def test_curves_that_add_to_more_than_one_are_said_to():
    model = marginal(cause="death").fit(X[["age"]], Y)
    rows = X[["age"]][:2].assign(age=[50, 95])
    with pytest.warns(UserWarning, match=r"add to as much as 1.0.., in 1 row \(position 1\)"):
        assert model.predict_cumulative_incidence(rows, [300])[1, 0] > 0.99
        assert model.predict_survival(rows, [300])[1, 0] == 0
    assert_allclose(
        sum(model.predict_cumulative_incidence(rows, [60], cause=k) for k in model.causes_),
        1 - model.predict_survival(rows, [60]),
    )


@pytest.mark.parametrize("method", ["joint", "marginal"])
def test_a_stretch_that_the_intervals_say_nothing_about(method):
    rng, model = np.random.default_rng(0), SieveCIFRegressor(method=method)
    left, right, status = rng.uniform(0, 2, 60), rng.uniform(8, 10, 60), np.arange(60) % 3
    y = make_interval_y(np.where(status, left, right), right, status)
    with pytest.warns(UserWarning, match="next to nothing about the time from 1.9. to 8"):
        model.fit(None, y)
    # One visit each, at any time, leaves no such stretch.
    visit, time = rng.uniform(0, 10, 60), rng.exponential(8, 60)
    status = (time < visit) * (1 + np.arange(60) % 2)
    assert model.fit(None, make_interval_y(visit * (status == 0), visit, status)).converged_


def test_bad_settings():
    with pytest.raises(ValueError, match="method must be one of"):
        SieveCIFRegressor(method="both").fit(None, Y)
    with pytest.raises(ValueError, match="takes no `censoring_group`"):
        SieveCIFRegressor().fit(None, Y, censoring_group=X["sex"])


@pytest.mark.parametrize("method", ["joint", "marginal"])
def test_exact_deaths_do_not_date_the_other_cause(method):
    rng, status = np.random.default_rng(0), np.arange(180) % 3
    left, right = rng.uniform(0, 2, 180), rng.uniform(8, 10, 180)
    right = np.where(status == 2, rng.uniform(0.1, 10, 180), right)
    y = make_interval_y(np.where(status == 1, left, right), right, status)
    with pytest.warns(UserWarning, match="of cause 1 say next to nothing .* from 1.9. to 8"):
        SieveCIFRegressor(method=method).fit(None, y)


def chance(model, x, left, right, status, entry=0):
    y = make_interval_y([left, 2], [right, np.inf], [status, 0], entry=[entry, 0])
    return np.exp(model.score(x, y[:1]))


@pytest.mark.parametrize("method", ["marginal", "joint"])
def test_a_row_whose_risks_overshoot_is_scored_by_chances_that_add_to_one(method):
    model = SieveCIFRegressor(method=method).fit(*make_interval_censored(600, random_state=0))
    x, end = np.linalg.solve(model.coef_, [1.5, 1.5])[None], model.times_[-1]
    total = sum(model._fit.curves(x, None, np.array([end]), k)[0, 0] for k in (0, 1))
    assert total > 1 - 1e-12
    free = chance(model, x, end, np.inf, 0)
    assert_allclose(free, 0.01**2 / (0.02 + total - 1))
    for visits in (np.array([0, end]), np.linspace(0, end, 8)):
        events = [[chance(model, x, *ends, k) for k in (1, 2)] for ends in pairwise(visits)]
        assert_allclose(np.sum(events) + free, 1)
    late = 0.9 * end
    density = chance(model, x, late, late, 1)
    assert_allclose(chance(model, x, late, late + 1e-6, 1), 1e-6 * density, rtol=1e-4)
    entered = chance(model, x, late, np.inf, 0)
    assert_allclose(chance(model, x, end, np.inf, 0, entry=late), free / entered)


def test_a_row_whose_risks_stay_just_below_one_keeps_its_exact_likelihood():
    model = marginal().fit(*make_interval_censored(600, random_state=0))
    rows = np.outer(np.linspace(0, 1.5, 1000), np.linalg.solve(model.coef_, [1, 1]))
    end = model.times_[-1]
    x = rows[[np.abs(model._fit.curves(rows, None, np.array([end]), None) - 0.005).argmin()]]
    free = model.predict_survival(x, [end])[0, 0]
    assert 0 < free < 0.01
    assert_allclose(chance(model, x, end, np.inf, 0), free)
    assert_allclose(
        chance(model, x, 1, end, 1), np.ptp(model.predict_cumulative_incidence(x, [1, end]))
    )
