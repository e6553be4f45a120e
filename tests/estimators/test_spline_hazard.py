from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

import skcr
from skcr import SplineHazardRegressor, make_interval_y, make_relative_y, make_y
from skcr._input import collect_notes
from skcr.datasets import load_mgus2, make_competing_risks
from skcr.exceptions import ConvergenceWarning, FollowUpWarning, ModelWarning, SmallSampleWarning
from skcr.plotting import CumulativeIncidenceDisplay, HazardDisplay
from tests import slow
from tests.conftest import read_answers

R = read_answers("hazards.json")
DATA = pd.DataFrame(R["data"])
AGES = np.arange(101.0)
RATES = 0.01 * np.exp(0.08 * (AGES - 50))
TABLE = skcr.LifeTable.from_frame(
    pd.DataFrame(
        {"age": np.tile(AGES, 2), "year": np.repeat([1990, 2030], 101), "rate": np.tile(RATES, 2)}
    )
)
PEOPLE = {"life_table": TABLE, "demographics": {"age": "age", "date": "date"}}


@cache
def registry(n=3000, excess=0.15):
    """The excess hazard is constant, and twice as high where x is 1."""
    rng = np.random.default_rng(0)
    x, age, passed = rng.integers(2, size=n), rng.uniform(50, 75, n), np.cumsum(RATES) - RATES
    natural = np.interp(np.interp(age, AGES, passed) + rng.exponential(size=n), passed, AGES) - age
    time, end = np.minimum(natural, rng.exponential(1 / (excess * (1 + x)))), rng.uniform(2, 10, n)
    X = pd.DataFrame({"x": x, "age": age, "date": rng.uniform(2000, 2005, n)})
    return X, make_relative_y(np.minimum(time, end), time < end, age=age, date=X["date"])


@pytest.mark.parametrize("kind", ["exact", "intervals", "poisson"])
def test_one_and_no_degrees_of_freedom_are_weibulls_and_poissons_models(kind):
    y = make_y(DATA["time"], DATA["status"])
    if kind == "intervals":
        y = make_interval_y(DATA["left"], DATA["right"], DATA["status"])
    model = SplineHazardRegressor(df=int(kind != "poisson"), variance="information")
    with collect_notes():
        model.fit(DATA[["a", "b"]], y)
    assert_allclose(model.coef_[0], R[kind]["coef"], atol=1e-6, rtol=0)
    assert_allclose(model.standard_errors_[0], R[kind]["error"], atol=1e-6, rtol=0)
    if kind != "poisson":
        assert model.log_likelihood_ == pytest.approx(R[kind]["log_likelihood"], abs=1e-6)
        assert model.aic_ == pytest.approx(8 - 2 * model.log_likelihood_)


def test_with_enough_knots_the_coefficients_are_coxs():
    X, y = load_mgus2(return_X_y=True)
    options = {"formula": "age + sex", "cause": "death"}
    cox = skcr.CauseSpecificCoxRegressor(ties="efron", variance="information", **options).fit(X, y)
    model = SplineHazardRegressor(df=7, **options).fit(X, y)
    assert (abs(model.coef_ - cox.coef_) < 0.1 * cox.standard_errors_).all()
    assert_allclose(model.standard_errors_, cox.standard_errors_, rtol=0.03)


@pytest.mark.parametrize("varying", [None, {0: 2}])
def test_predictions_are_the_integrals_of_the_hazards(varying):
    X, y = make_competing_risks(800, 2, random_state=0)
    model, u = (
        SplineHazardRegressor(varying=varying).fit(X, y),
        np.linspace(-25, np.log(20), 20_001),
    )
    rates = np.array([model.predict_hazard(X[:3], np.exp(u), cause=k) for k in (1, 2)]) * np.exp(u)
    free = np.exp(-cumulative_trapezoid(rates.sum(axis=0), u, initial=0))
    risk, at = cumulative_trapezoid(free * rates[0], u, initial=0), [17_000, 18_000, 20_000]
    times, lost = np.exp(u[at]), cumulative_trapezoid(risk * np.exp(u), u, initial=0)
    assert times[-1] > y["time"].max()
    assert_allclose(model.predict_survival(X[:3], times), free[:, at], atol=1e-6)
    assert_allclose(model.predict_cumulative_incidence(X[:3], times), risk[:, at], atol=5e-5)
    assert_allclose(model.predict_time_lost(X[:3], times), lost[:, at], rtol=5e-4)
    every = [model.predict_cumulative_incidence(X[:3], [0, np.inf], cause=k) for k in (1, 2)]
    assert_allclose(sum(every) + model.predict_survival(X[:3], [0, np.inf]), 1)


def test_constant_hazards_have_the_limits_worked_out_on_paper():
    y = make_y(DATA["time"], DATA["status"])
    with collect_notes():
        model = SplineHazardRegressor(df=0).fit(None, y)
    events = DATA["status"].sum()
    rates = events / DATA["time"].sum() * np.exp(np.array([-1, 1]) * 1.959963985 / np.sqrt(events))
    for measure, wanted in (
        ("hazard", rates),
        ("incidence", 1 - np.exp(-2 * rates)),
        ("survival", np.exp(-2 * rates[::-1])),
    ):
        assert_allclose(
            np.ravel(model.predict_interval(None, [2], measure=measure)), wanted, rtol=1e-5
        )


def test_the_sandwich_is_what_nudging_each_clusters_weight_gives():
    X, y = skcr.datasets.make_interval_censored(200, random_state=0)
    cluster, model = np.arange(200) % 50, SplineHazardRegressor(df=1)
    with collect_notes():
        model.fit(X, y, cluster=cluster)
        errors = [*model.standard_errors_.ravel(), model.predict_average(X, [1])["std_error"][0]]

        def answers(weight):
            model.set_params(variance=None).fit(X, y, weight)
            return np.append(model.coef_, model.predict_cumulative_incidence(X, [1]).mean())

        plain = answers(np.ones(200))
        slopes = [(answers(1 + 1e-3 * (cluster == k)) - plain) / 1e-3 for k in range(50)]
    assert_allclose(np.linalg.norm(slopes, axis=0), errors, rtol=2e-3)


def test_a_life_table_gives_the_excess_ratio_and_what_follows_from_it():
    X, y = registry()
    model = SplineHazardRegressor(formula="x", df=0, **PEOPLE).fit(X, y)
    assert model.coef_.shape == (1, 1) and model.ratio_name_ == "Excess hazard ratio"
    assert abs(model.coef_[0, 0] - np.log(2)) < 2.5 * model.standard_errors_[0, 0] < 0.2
    row, t = pd.DataFrame({"x": [1], "age": [60.0], "date": [2000.0]}), np.linspace(0, 70, 70_001)
    rate, passed = (
        model.predict_hazard(row, [1])[0, 0],
        np.append(0, np.cumsum(RATES[np.minimum(60 + t[:-1], 100).astype(int)]) / 1000),
    )
    alive = np.exp(-passed - rate * t)
    assert model.predict_net_survival(row, [5])[0, 0] == pytest.approx(np.exp(-5 * rate))
    assert model.predict_survival(row, [5])[0, 0] == pytest.approx(alive[5000], abs=1e-5)
    crude = cumulative_trapezoid(alive * rate, t)[[4999, -1]]
    assert_allclose(model.predict_cumulative_incidence(row, [5, np.inf])[0], crude, atol=1e-4)
    lost = cumulative_trapezoid(np.exp(-passed) - alive, t)[-1]
    assert model.predict_life_lost(row)[0, 0] == pytest.approx(lost, abs=0.005)
    average = model.predict_average(X, [5], measure="net_survival", group=X[["x"]])
    assert_allclose(
        average["estimate"],
        skcr.net_survival(y, [5], life_table=TABLE, group=X["x"])["estimate"],
        atol=0.02,
    )


def test_demographics_must_be_there_and_agree_with_y():
    X, y = registry()
    with pytest.raises(ValueError, match="age that `demographics` names is not that of y"):
        SplineHazardRegressor(**PEOPLE).fit(X.assign(age=X["age"] / 10), y)
    with pytest.raises(ValueError, match="X lacks 'date'"):
        SplineHazardRegressor(formula="x + age", **PEOPLE).fit(X, y).predict(X[["x", "age"]])
    model = SplineHazardRegressor(formula="x", life_table=TABLE).fit(X, y)
    assert 0.2 < model.predict_net_survival(X[["x"]], [5]).mean() < 0.5
    with pytest.raises(ValueError, match="Refit with `demographics=`"):
        model.predict(X)
    assert skcr.check_assumptions(model, X, y)["passed"].all()
    assert SplineHazardRegressor(**PEOPLE).fit(X, y).term_names_.tolist() == ["x", "age"]


def test_no_excess_is_reported():
    with pytest.warns(UserWarning) as caught:
        SplineHazardRegressor(formula="x", life_table=TABLE).fit(*registry(1500, 1e-9))
    assert any("no clear excess" in str(own.message) for own in caught)


def test_a_ratio_that_changes_is_found_tested_tabulated_and_drawn():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": rng.choice(["a", "b"], 3000), "z": rng.normal(size=3000)})
    # The ratio is 2 t.
    time = rng.weibull(1 + (X["arm"] == "b"))
    y = make_y(time.clip(0, 2), 1 * (time < 2))
    test = SplineHazardRegressor().fit(X, y).proportionality_test()["p_value"][1]
    assert test["arm"] < 1e-20 and test["z"] > 0.01
    model = SplineHazardRegressor(varying={"arm": 2}, horizon=1).fit(X, y)
    assert model.proportionality_test().loc[1].index.tolist() == ["z", "all"]
    assert model.wald_test("arm x time")["df"].tolist() == [2]
    shown = HazardDisplay.from_estimator(model, X, times=[0.25, 1, 1.5]).table
    assert ((shown["lower"] < 2 * shown["time"]) & (2 * shown["time"] < shown["upper"])).all()
    table = skcr.regression_table(model, X, y).loc[1]
    assert table.loc[("arm", "b, at time 1"), "estimate"] == pytest.approx(shown["estimate"][1])
    assert table.loc["arm x time", "text"].tolist() == ["Changes with time"]
    assert skcr.plotting.CoefficientDisplay.from_estimator(model).table["coef"].size == 2
    line = model.set_params(df=1, varying={"arm": 1}).fit(X, y).summary().loc[(1, "arm[b] x time")]
    assert line["lower"] < 1 < line["upper"] < 1.2


def test_covariates_that_change_give_coxs_ratio():
    rng, n = np.random.default_rng(0), 1500
    switch, wait = rng.exponential(1, n), rng.exponential(1, n)
    time = np.where(wait < switch, wait, switch + (wait - switch) / 2)
    late = np.flatnonzero(time > switch)
    y = make_y(
        np.append(np.minimum(time, switch), time[late]),
        np.append(1 * (time <= switch), np.ones(len(late), int)),
        entry=np.append(np.zeros(n), switch[late]),
        subject=np.append(np.arange(n), late),
    )
    X = pd.DataFrame({"treated": np.repeat([0, 1], [n, len(late)])})
    ours, cox = (own().fit(X, y) for own in (SplineHazardRegressor, skcr.CauseSpecificCoxRegressor))
    assert abs(ours.coef_ - cox.coef_) < 0.1 * cox.standard_errors_


def test_coarse_times_give_a_warning_whose_cures_work():
    rng = np.random.default_rng(0)
    years = np.ceil(rng.exponential(4, 3000))
    time, status, truth = years.clip(0, 6), 1 * (years <= 6), 1 - np.exp(-np.array([[1, 3]]) / 4)
    with pytest.warns(ModelWarning, match="times are coarse.*make_interval_y"):
        plain = SplineHazardRegressor().fit(None, make_y(time, status))
    assert abs(plain.predict_cumulative_incidence(None, [1, 3]) - truth).max() > 0.05
    for y in (
        make_interval_y(time - status, np.where(status, time, np.inf), status),
        make_y(time - status * rng.random(3000), status),
    ):
        found = SplineHazardRegressor().fit(None, y).predict_cumulative_incidence(None, [1, 3])
        assert_allclose(found, truth, atol=0.02)


def test_events_at_time_0_and_a_rare_cause():
    X, y = make_competing_risks(600, 1, random_state=0)
    time, status = y["time"] * (np.arange(600) >= 8), y["status"].copy()
    status[np.flatnonzero(status)[10:17]] = 3
    with pytest.warns(SmallSampleWarning, match=r"Cause 3 has 7 .*df=\{1: 4, 2: 4, 3: 1\}"):
        SplineHazardRegressor().fit(X, y := make_y(time, status))
    model = SplineHazardRegressor(df={1: 4, 2: 4, 3: 1}, horizon=1).fit(X, y)
    observed = skcr.AalenJohansenCIF(horizon=1).fit(X, y).predict(X[:1])
    assert model.converged_ and model.predict(X).mean() == pytest.approx(observed[0], abs=0.02)


def test_too_few_degrees_of_freedom_give_a_warning_whose_cure_works():
    time = np.random.default_rng(0).lognormal(0, 0.8, 2000)
    y = make_y(time.clip(0, 5), 1 * (time < 5))
    with pytest.warns(ModelWarning, match="too few degrees of freedom.*df=4"):
        weibull = SplineHazardRegressor(df=1).fit(None, y)
    model = SplineHazardRegressor(df=4, horizon=1).fit(None, y)
    assert model.aic_ < weibull.aic_ - 50 and model.predict(None) == pytest.approx(0.5, abs=0.02)


def test_what_runs_away_is_named():
    X, y = make_competing_risks(300, 1, random_state=0)
    X = pd.DataFrame({"x": X[:, 0], "rare": (y["status"] != 1) & (np.arange(300) < 60)})
    with pytest.warns(ConvergenceWarning, match="'rare' is running away"):
        assert not SplineHazardRegressor().fit(X, y).estimable_[0, 1]
    last = np.sort(y["time"][y["status"] == 1])[50]
    X["rare"] = (X["rare"] & (y["time"] < last)) | (y["time"] == last)
    with pytest.warns(ConvergenceWarning, match="'rare x time'.*`varying`"):
        SplineHazardRegressor(df=1, varying={"rare": 1}, max_iter=50).fit(X, y)
    assert SplineHazardRegressor().fit(X, y).converged_


def test_beyond_follow_up_figures_say_so_and_other_models_name_this_one():
    X, y = make_competing_risks(500, 1, random_state=0)
    y = make_y(y["time"].clip(0, 1), y["status"] * (y["time"] < 1))
    model, late = SplineHazardRegressor().fit(X, y), 2.0
    for shown in (
        CumulativeIncidenceDisplay.from_estimator(model, X[:2], times=[late]),
        HazardDisplay.from_estimator(model, X[:2], kind="hazard", times=[late]),
    ):
        assert "Beyond follow-up" in [own.get_text() for own in shown.ax_.get_legend().get_texts()]
        assert shown.lines_[0].get_xdata()[-1] == pytest.approx(late)
    with pytest.warns(FollowUpWarning, match="SplineHazardRegressor continues"):
        skcr.CauseSpecificCoxRegressor().fit(X, y).predict_cumulative_incidence(X, [late])
    X = pd.DataFrame({"arm": 1 * (X[:, 0] > 0)})
    effect = skcr.treatment_effect(X, y, "arm", [late], estimator=model, n_bootstrap=3)
    wanted = model.fit(X, y).predict_cumulative_incidence(X[:2].assign(arm=[0, 1]), [late])
    assert_allclose(effect.risks["estimate"], wanted[:, 0])


def test_resampled_limits_are_near_the_analytic_ones():
    X, y = make_competing_risks(400, 1, random_state=0)
    plain, drawn = (
        np.diff(
            SplineHazardRegressor(df=2, variance=own, n_bootstrap=60, random_state=0)
            .fit(X, y)
            .predict_interval(X[:2], [1], measure="time_lost"),
            axis=0,
        )
        for own in ("information", "bootstrap")
    )
    assert_allclose(drawn, plain, rtol=0.25)


def test_imputation_pools_every_prediction():
    X, y = registry()
    own = SplineHazardRegressor(formula="x", df=1, varying={"x": 1}, **PEOPLE)
    gappy = X.assign(x=X["x"].where(X.index % 10 > 0))
    with collect_notes():
        pooled = skcr.MultipleImputationRegressor(own, 3, 2, random_state=0).fit(gappy, y)
    own.fit(X, y)
    for name in ("hazard", "time_lost", "net_survival", "life_lost"):
        ours, whole = (getattr(m, f"predict_{name}")(X[:3], [5]) for m in (pooled, own))
        assert_allclose(ours, whole, rtol=0.05)
        lower, upper = pooled.predict_interval(X[:3], [5], measure=name)
        assert ((lower < whole) & (whole < upper) & (upper < 1.4 * lower)).all()
    average = pooled.predict_average(gappy, [5])
    assert average["lower"][0] < own.predict_average(X, [5])["estimate"][0] < average["upper"][0]


def test_far_beyond_the_data_limits_follow_the_tails_slope():
    X, y = registry(1500, 0.02)
    with collect_notes():
        model = SplineHazardRegressor(formula="x", **PEOPLE).fit(X, y)
    fit, row = model._fit, X[:1].assign(age=50.0)
    (lower,), (upper,) = model.predict_interval(row, measure="life_lost")
    drawn, rng = [], np.random.default_rng(0)
    for step in rng.multivariate_normal(
        0 * fit.theta[0], model._uncertainty.curves.covariance, 100
    ):
        model._fit = slow.moved(fit, step)
        drawn.append(model.predict_life_lost(row)[0, 0])
    assert np.mean((lower < drawn) & (drawn < upper)) >= 0.9 and upper < 1.5 * max(drawn)


def test_the_limits_of_an_excess_that_has_ended_reach_zero():
    X, y = registry(1500, 1e-9)
    early = np.random.default_rng(1).exponential(size=len(y))
    dies = (early < y["time"]) & (np.arange(len(y)) % 2 == 0)
    y["time"], y["status"] = np.where(dies, early, y["time"]), y["status"] | dies
    model = SplineHazardRegressor(formula="x", **PEOPLE).fit(X, y)
    (lower,), _ = model.predict_interval(X[:1], [0.5, 8], measure="hazard")
    assert 0.3 < lower[0] < 0.38 and lower[1] == 0


def test_within_the_data_limits_are_the_delta_methods_even_between_sparse_visits():
    rng = np.random.default_rng(0)
    time, visits = (
        rng.exponential(25, 1000),
        rng.uniform(-0.7, 0.7, (1000, 3)) + np.array([3, 6, 9]),
    )
    passed = visits < time[:, None]
    ends = np.where(passed, visits, 0).max(axis=1), np.where(passed, np.inf, visits).min(axis=1)
    model = SplineHazardRegressor().fit(None, skcr.make_interval_y(*ends, ~passed.all(axis=1)))
    table = model.predict_average(None, [3, 9])
    assert_allclose(table["upper"] - table["lower"], 3.92 * table["std_error"], rtol=0.02)


@pytest.mark.filterwarnings("ignore:.*too few")
def test_imputation_takes_changing_effects_on_intervals():
    X, y = skcr.datasets.make_interval_censored(300, random_state=0)
    model = SplineHazardRegressor(df=1, varying={0: 1})
    whole = model.fit(X, y).coef_
    X[::9, 1] = np.nan
    pooled = skcr.MultipleImputationRegressor(model, 2, 2, random_state=0).fit(X, y)
    assert (np.abs(pooled.coef_ - whole) < pooled.standard_errors_).all()
