import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skcr import AalenJohansenCIF, PseudoObsRegressor, make_y, pseudo_observations
from skcr.datasets import load_mgus2, load_us_life_table, make_competing_risks

LINKS = ["identity", "log", "logit", "cloglog"]
# One of the small cohorts that R has answered has a level with three events.
pytestmark = pytest.mark.filterwarnings("ignore:Of the 36 subjects in 'b'")


@pytest.mark.parametrize("variance", ["sandwich", "jackknife"])
@pytest.mark.parametrize("link", [*LINKS, "clustered"])
def test_matches_geese(r, link, variance):
    clustered = link == "clustered"
    geese = r["pseudo"][link] if clustered else r["pseudo"]["gee"][link]
    model = PseudoObsRegressor(
        times=r.times, link="cloglog" if clustered else link, variance=variance
    )
    model.fit(r.X, r.y, cluster=r.data["cluster"] if clustered else None)
    assert_allclose(np.r_[model.intercept_, model.coef_], geese["coef"], atol=1e-6)
    assert_allclose(model.covariance_, geese[variance], atol=1e-6)
    assert ("ratio" in model.summary()) == (link != "identity")


def test_limits_are_wald_limits_on_the_link_scale(r):
    model = PseudoObsRegressor(times=r.times, link="logit").fit(r.X, r.y)
    design = np.c_[np.eye(4), np.tile(r.X[:1], (4, 1))]
    linear = design @ model.summary()["coef"]
    margin = 1.959963985 * np.sqrt(np.diag(design @ model.covariance_ @ design.T))
    expected = 1 / (1 + np.exp(-np.array([linear - margin, linear + margin])))
    assert_allclose(model.predict_average(r.X[:1])[["lower", "upper"]].T, expected)
    rising = (np.diff(expected) >= 0).all(axis=1)
    assert_allclose(np.vstack(model.predict_interval(r.X[:1]))[rising], expected[rising])


def test_the_average_of_an_identity_model_is_aalen_johansen(r):
    average = PseudoObsRegressor(times=r.times).fit(r.X, r.y).predict_average(r.X)
    expected = AalenJohansenCIF().fit(None, r.y).summary(r.times).query("cause == 1")
    assert_allclose(average["estimate"], expected["estimate"])
    assert_allclose(average["std_error"], expected["std_error"], rtol=0.1)


def test_times_horizon_and_interpolation(r):
    model = PseudoObsRegressor(times=5, horizon=0.8).fit(r.X, r.y)
    assert 0.8 in model.times_
    assert 2 <= len(model.times_) <= 5
    model = PseudoObsRegressor(times=[1.0, 0.5], link="logit").fit(r.X, r.y)
    assert model.horizon_ == 1
    first, second = model.predict_cumulative_incidence(r.X).T
    between = model.predict_cumulative_incidence(r.X, [0, 0.25, 0.75])
    assert_allclose(between.T, [0 * first, first / 2, (first + second) / 2])
    with pytest.warns(UserWarning, match="past the last time of the model"):
        assert_allclose(model.predict_cumulative_incidence(r.X, [5])[:, 0], second)


def test_time_lost(r):
    model = PseudoObsRegressor(measure="time_lost", horizon=1.5).fit(r.X, r.y)
    values = pseudo_observations(r.y, [1.5], measure="time_lost")[:, 0]
    expected = np.clip(LinearRegression().fit(r.X, values).predict(r.X), 0, 1.5)
    assert_allclose(model.predict(r.X), expected, atol=1e-12)
    assert_allclose(model.score(r.X, r.y), -np.mean((values - expected) ** 2))
    assert (model.predict_interval(r.X)[1][:, 0] >= expected).all()
    with pytest.raises(ValueError, match="gives no curves"):
        model.predict_cumulative_incidence(r.X)


def test_censoring_groups_remove_the_bias_of_unequal_censoring():
    rng = np.random.default_rng(0)
    group, time = rng.integers(2, size=40_000), rng.exponential(size=40_000)
    time = time / np.where(group, 3, 0.5)
    end = rng.exponential(np.where(group, 10, 0.3))
    y, truth = make_y(np.minimum(time, end), time <= end), np.exp(-0.5) - np.exp(-3)
    model = PseudoObsRegressor(times=[1])
    with pytest.warns(UserWarning, match="depends on 'x0'"):
        assert abs(model.fit(group[:, None], y).coef_[0] - truth) > 0.1
    assert abs(model.fit(group[:, None], y, censoring_group=group).coef_[0] - truth) < 0.04


def test_any_regressor_gives_proper_curves(r):
    constant = PseudoObsRegressor(times=r.times, estimator=DummyRegressor()).fit(r.X, r.y)
    expected = AalenJohansenCIF().fit(None, r.y).predict_cumulative_incidence(None, r.times)
    assert_allclose(constant.predict_cumulative_incidence(r.X[:1]), expected)
    wild = PseudoObsRegressor(times=r.times, estimator=KNeighborsRegressor(1)).fit(r.X, r.y)
    curves = wild.predict_cumulative_incidence(r.X, np.linspace(0, 1.5, 40))
    assert (curves.min(), curves.max()) == (0, 1)
    assert (np.diff(curves) >= 0).all()
    with pytest.raises(ValueError, match="no coefficients"):
        wild.summary()


def test_missing_values_text_and_weights_reach_the_regressor():
    X, y = load_mgus2(return_X_y=True)
    boosting = HistGradientBoostingRegressor(max_iter=5)
    assert np.isfinite(PseudoObsRegressor(times=2, estimator=boosting).fit(X, y).predict(X)).all()
    text, weight = pd.DataFrame({"sex": X["sex"].map({0: "f", 1: "m"})}), X["age"]
    inner = make_pipeline(make_column_transformer((OneHotEncoder(), ["sex"])), LinearRegression())
    model = PseudoObsRegressor(times=[120], estimator=inner).fit(text, y, weight)
    gee = PseudoObsRegressor(times=[120]).fit(X[["sex"]], y, weight)
    assert_allclose(model.predict(text), gee.predict(X[["sex"]]))


def test_nested_parameters_can_be_searched_and_the_bootstrap_gives_limits():
    X, y = make_competing_risks(300, random_state=0)
    model = PseudoObsRegressor(times=[0.5, 1], estimator=Ridge())
    search = GridSearchCV(model, {"estimator__alpha": [1e6, 1]}, cv=3).fit(X, y)
    assert search.best_params_ == {"estimator__alpha": 1}
    model.set_params(variance="bootstrap", n_bootstrap=60, random_state=0).fit(X, y)
    gee = PseudoObsRegressor(times=[0.5, 1]).fit(X, y)
    assert_allclose(
        model.predict_average(X)["std_error"], gee.predict_average(X)["std_error"], rtol=0.3
    )
    assert_allclose(model.predict_interval(X[:1]), gee.predict_interval(X[:1]), atol=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "probit"}, "link must be"),
        ({"link": "logit", "measure": "time_lost"}, "for time lost"),
        ({"link": "log", "estimator": Ridge()}, "with an estimator"),
        ({"link": "log", "times": [0.01, 1]}, "At time 0.01.*cannot reach"),
        ({"times": 2.5}, "times, unless"),
        ({"times": [-1]}, "negative"),
        ({"estimator": LogisticRegression()}, "must be a scikit-learn regressor"),
        ({"life_table": pd.DataFrame()}, "must be a LifeTable"),
    ],
)
def test_bad_settings(r, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PseudoObsRegressor(**options).fit(r.X, r.y)


@pytest.mark.parametrize("variance", ["sandwich", "jackknife", "bootstrap", "cluster_jackknife"])
@pytest.mark.parametrize("link", [*LINKS, "life table"])
def test_slopes_by_time_equal_separate_fits(link, variance):
    relative = link == "life table"
    X, y = (part[::3] for part in load_mgus2(return_X_y=True, relative=relative))
    X, times = X[["age", "sex"]], np.array([2, 5, 10]) * (1 if relative else 12)
    options = {"variance": variance, "n_bootstrap": 5, "random_state": 0}
    if relative:
        options |= {"life_table": load_us_life_table(), "cause": "population"}
    else:
        options |= {"link": link, "cause": "death"}
    columns = {"sample_weight": 1 + X["sex"], "cluster": np.arange(len(y)) % 25}
    model = PseudoObsRegressor(times=times, slopes="by_time", **options).fit(X, y, **columns)
    assert model.coef_.shape == model.standard_errors_.shape == (3, 2)
    for k, time in enumerate(times):
        alone = PseudoObsRegressor(times=[time], **options).fit(X, y, **columns)
        assert_allclose(model.summary().loc[time], alone.summary(), rtol=1e-7)
        assert_allclose(model.wald_test("age").loc[time], alone.wald_test("age").loc["all"], 1e-7)
        assert_allclose(model.predict_average(X).iloc[k], alone.predict_average(X).iloc[0])
        row = X[X["age"] == 75][:1]
        assert_allclose(model.predict_interval(row, [time]), alone.predict_interval(row))


def test_slopes_by_time_have_the_joint_covariance_of_least_squares(r):
    model = PseudoObsRegressor(times=r.times, slopes="by_time").fit(r.X, r.y)
    values, design = pseudo_observations(r.y, r.times), np.c_[np.ones(120), r.X]
    solve = np.linalg.pinv(design)
    influence = np.einsum("ji,it->itj", solve, values - design @ solve @ values)
    influence = np.c_[influence[:, :, 0], influence[:, :, 1:].reshape(120, -1)]
    assert_allclose(model.covariance_, influence.T @ influence, atol=1e-12)


@pytest.mark.filterwarnings("error")
def test_a_shared_slope_that_misses_the_horizon_warns_and_own_slopes_do_not():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=(20_000, 1))
    times = np.c_[
        rng.uniform(0, 10, len(x)), rng.exponential(np.where(x, 2, 6)), rng.exponential(6, len(x))
    ]
    y, model = make_y(times.min(axis=1), times.argmin(axis=1)), PseudoObsRegressor(horizon=0.5)
    with pytest.warns(UserWarning, match="effect of 'x0' changes.*slopes=.by_time"):
        assert model.fit(x, y).predict([[1]])[0] > 0.24
    lower, upper = model.set_params(slopes="by_time").fit(x, y).predict_interval([[1]], [0.5])
    assert 0.2 < lower < 0.75 * (1 - np.exp(-1 / 3)) < upper < 0.23
    X, y = make_competing_risks(20_000, random_state=0)
    assert PseudoObsRegressor(link="cloglog").fit(X, y).converged_


def test_limits_of_no_width_come_with_a_warning():
    X, y = make_competing_risks(300, 1, random_state=0)
    with pytest.warns(UserWarning, match="By time 1e-06, nobody or everybody"):
        model = PseudoObsRegressor(times=[1e-6, 1], slopes="by_time").fit(X, y)
    with pytest.warns(UserWarning, match="By time 1e-06, nobody or everybody"):
        PseudoObsRegressor(times=[1e-6, 1], estimator=Ridge()).fit(X, y)
    with pytest.warns(UserWarning, match="impossible value.*position 1"):
        model.predict_interval([[0], [-9]], [1])
