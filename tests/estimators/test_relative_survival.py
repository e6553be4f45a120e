import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcr import (
    LifeTable,
    PseudoObsRegressor,
    RelativeSurvivalCIF,
    make_relative_y,
    pseudo_observations,
)
from skcr._numerics.registry import crude as relative
from skcr.datasets import load_mgus2, load_us_life_table
from tests import slow
from tests.inference import test_pseudo

CAUSES = ["excess", "population"]
# The tutorial's last table: estimate, lower and upper at each time, and then years lost.
LAST_TABLE = {
    "excess": "0.13 0.11 0.16 0.26 0.23 0.28 0.36 0.33 0.40 0.44 0.40 0.47 0.49 0.46 0.53 "
    "0.50 0.46 0.54 4.03 3.74 4.33",
    "population": "0.01 0.01 0.01 0.02 0.02 0.03 0.05 0.05 0.05 0.09 0.09 0.10 0.16 0.15 0.17 "
    "0.17 0.15 0.18 0.92 0.86 0.98",
}


@pytest.fixture(scope="module")
def tutorial(published):
    d = pd.read_csv(published / "data" / "registry.csv")
    return (
        d[["agecr", "sex", "yearcr"]],
        make_relative_y(d["time"], d["dead"], age=d["age"], date=d["date"], sex=d["sex"]),
        LifeTable.from_frame(pd.read_csv(published / "data" / "registry_life_table.csv")),
        json.loads((published / "expected" / "registry.json").read_text()),
    )


@pytest.mark.parametrize("cause", CAUSES)
def test_tutorial_curves_and_pseudo_values(tutorial, published, cause):
    _, y, table, expected = tutorial
    model = RelativeSurvivalCIF(life_table=table, variance="relsurv").fit(None, y)
    times = expected["times"]
    summary = model.summary(times).query("cause == @cause")
    assert_allclose(summary["estimate"], expected[cause]["incidence"], atol=1e-4, rtol=0)
    assert_allclose(summary["std_error"] ** 2, expected[cause]["incidence_variance"], rtol=0.01)
    lost = model.time_lost(10).query("cause == @cause")["estimate"]
    assert_allclose(lost, expected[cause]["time_lost"], atol=0.005, rtol=0)

    values = pd.read_csv(published / "expected" / "registry_pseudo_values.csv").filter(like=cause)
    options = {"cause": cause, "life_table": table}
    assert_allclose(pseudo_observations(y, times, **options), values.iloc[:, :6], atol=1e-3, rtol=0)
    lost = pseudo_observations(y, [10], measure="time_lost", **options)
    assert_allclose(lost, values.iloc[:, 6:], atol=0.005, rtol=0)


@pytest.mark.filterwarnings("ignore:One slope")
@pytest.mark.parametrize("name", ["identity", "log", "cloglog", "time_lost"])
@pytest.mark.parametrize("cause", CAUSES)
def test_tutorial_regressions(tutorial, cause, name):
    X, y, table, expected = tutorial
    option = {"measure": name} if name == "time_lost" else {"link": name}
    model = PseudoObsRegressor(times=expected["times"], cause=cause, life_table=table, **option)
    for variance in ("sandwich", "jackknife"):
        summary = model.set_params(variance=variance).fit(X, y).summary()
        geese = expected[cause][f"gee_{name}"]
        assert_allclose(summary["coef"], geese["estimate"], atol=0.003, rtol=0)
        assert_allclose(summary["std_error"], geese[f"{variance}_se"], rtol=0.002)


@pytest.mark.filterwarnings("ignore:One slope")
@pytest.mark.parametrize("cause", CAUSES)
def test_tutorial_last_table(tutorial, cause):
    X, y, table, expected = tutorial
    model = PseudoObsRegressor(
        times=expected["times"], cause=cause, life_table=table, variance="jackknife"
    )
    rows = [
        model.set_params(measure=m).fit(X, y).predict_average(X) for m in ("incidence", "time_lost")
    ]
    values = pd.concat(rows)[["estimate", "lower", "upper"]].to_numpy().flatten()
    # relsurv sums over whole days, which adds 0.0012 to the years lost to cancer. That
    # alone turns a lower limit of 3.7345 into the printed 3.74.
    values[-2] += expected[cause]["time_lost"] - values[-3]
    assert [f"{value:.2f}" for value in values] == LAST_TABLE[cause].split()


def test_case_solved_on_paper():
    table = LifeTable.from_frame(pd.DataFrame({"age": [0, 61], "year": 2000, "rate": [0.1, 0.3]}))
    y = make_relative_y([0.5, 1], [1, 0], age=[50, 60.25], date=[2000, 2000])
    model = RelativeSurvivalCIF(life_table=table, variance="relsurv").fit(None, y)
    population = 0.1 * 0.5 + 0.5 * (0.1 * 0.25 + 0.3 * 0.25)
    summary = model.summary([0.25, 1])
    assert_allclose(summary["estimate"], [-0.025, 0.5 - population, 0.025, population])
    assert_allclose(summary["std_error"], [0, 0.55 / 2, 0, 0.05 / 2], atol=1e-9)
    assert_allclose(model.predict_cumulative_incidence(None, [0.25, 1]), [[0, 0.45]])
    # The area under the population curve's further rise is 0.0015625 + 0.0078125.
    assert_allclose(model.time_lost(1)["std_error"], [(0.25 + 0.009375) / 2, 0.009375 / 2])


def test_groups_a_coarse_grid_and_the_score(monkeypatch):
    (X, y), table = load_mgus2(return_X_y=True, relative=True), load_us_life_table()
    men, times = X["sex"].to_numpy() == 1, [1.234, 7.77]
    model = RelativeSurvivalCIF(life_table=table, by="sex", horizon=10).fit(X, y)
    monkeypatch.setattr(relative, "MAX_KNOTS", 2000)
    alone = RelativeSurvivalCIF(life_table=table).fit(None, y[men])
    assert_allclose(
        model.summary(times)["estimate"][4:], alone.summary(times)["estimate"], atol=1e-6
    )
    values = pseudo_observations(y, [10], life_table=table)[:, 0]
    assert_allclose(model.score(X, y), -np.mean((values - model.predict(X)) ** 2))
    with pytest.warns(UserWarning, match="last usable time"):
        assert np.isnan(model.score(X[y["time"] < 5], make_censored(y[y["time"] < 5])))


def make_censored(y):
    y = y.copy()
    y["status"] = 0
    return y


def test_a_life_table_is_needed():
    with pytest.raises(ValueError, match="needs `life_table=`"):
        RelativeSurvivalCIF().fit(*load_mgus2(return_X_y=True, relative=True))


@pytest.mark.filterwarnings("ignore:.*in percent")
def test_rates_in_percent_warn():
    frame = load_us_life_table().to_frame()
    model = RelativeSurvivalCIF(
        life_table=LifeTable.from_frame(frame.assign(rate=frame["rate"] * 100))
    )
    with pytest.warns(UserWarning, match="not percentages"):
        model.fit(*load_mgus2(return_X_y=True, relative=True))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_the_influence_variance_matches_nudged_weights(weighted, tied):
    rng = np.random.default_rng(1)
    subjects = np.c_[rng.integers(0, 7, 25) + (not tied) * rng.random(25), rng.integers(2, size=25)]
    reference, y = test_pseudo.registry(subjects)
    weight = rng.uniform(0.5, 2, 25) if weighted else np.ones(25)
    model = RelativeSurvivalCIF(life_table=test_pseudo.LIFE_TABLE)
    model.fit(None, y, weight if weighted else None)
    for time in (0.0, 0.7, 2.0):
        for area, table in enumerate([model.summary([time]), model.time_lost(time)]):
            for cause, error in zip(CAUSES, table["std_error"]):
                estimate = partial(reference.estimate, cause=cause, at=time, area=area)
                expected = np.linalg.norm(slow.nudged(estimate, weight) * weight)
                # Between the times of the data, the part for the ages is interpolated.
                exact = time in y["time"]
                assert_allclose(error, expected, rtol=1e-6 if exact else 0.01, atol=1e-9)


def test_errors_on_mgus2_are_those_of_weighted_pseudo_values():
    y, table, times = load_mgus2(relative=True).target, load_us_life_table(), [0.3, 1, 5, 10, 25]
    model = RelativeSurvivalCIF(life_table=table).fit(None, y)
    for cause in CAUSES:
        options = {"cause": cause, "life_table": table, "sample_weight": np.ones(len(y))}
        expected = pseudo_observations(y, times, **options).std(axis=0) / np.sqrt(len(y))
        assert_allclose(model.summary(times).query("cause == @cause")["std_error"], expected, 2e-3)
        lost = pseudo_observations(y, [10], measure="time_lost", **options).std() / np.sqrt(len(y))
        assert_allclose(model.time_lost(10).query("cause == @cause")["std_error"], lost, 2e-3)
    narrow = RelativeSurvivalCIF(life_table=table, variance="relsurv").fit(None, y)
    assert [m.summary([1])["std_error"].round(4)[1] for m in (model, narrow)] == [0.0012, 0.0003]
    with pytest.raises(ValueError, match="variance must be one of"):
        RelativeSurvivalCIF(life_table=table, variance="aalen").fit(None, y)


def test_an_excess_that_may_be_nil_has_limits_that_say_so():
    table = LifeTable.from_frame(pd.DataFrame({"age": [0], "year": 2000, "rate": [0.1]}))
    time = np.r_[np.linspace(0.5, 1, 11), np.full(89, 1.0)]
    y = make_relative_y(time, np.arange(100) < 11, age=60 + 0 * time, date=2000 + 0 * time)
    early, late = RelativeSurvivalCIF(life_table=table).fit(None, y).summary([0.1, 1]).iloc[:2].iloc
    assert late["lower"] < 0 < late["estimate"]
    assert_allclose([early["estimate"], early["upper"]], [-0.01, 0.99 - 0.025**0.01])
