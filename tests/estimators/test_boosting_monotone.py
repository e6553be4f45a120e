import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcr import CauseSpecificCoxRegressor, HazardBoostingRegressor, make_y
from skcr._numerics.boosting import Tamer, binned_curves, on_one_clock, signed_ridge, signed_step
from skcr._numerics.core import standardize
from skcr._numerics.hazards import HazardProblem, RiskSets
from skcr.datasets import load_mgus2
from skcr.exceptions import ModelWarning

GRID = np.linspace(-3, 3, 13)


def boosted(n_bins=3, **options):
    quick = {"cv": 2, "max_iter": 10, "learning_rate": 0.4, "horizon": 1, "random_state": 0}
    return HazardBoostingRegressor(n_bins, **quick | options)


def outcome(rates, rng):
    waits = np.vstack([np.full(len(rates[0]), 2.0), rng.exponential(1 / np.array(rates))])
    return make_y(waits.min(axis=0), waits.argmin(axis=0))


def along(X, column):
    """Move one column of 30 rows along the grid."""
    return X.iloc[np.repeat(np.arange(30), len(GRID))].assign(**{column: np.tile(GRID, 30)})


def least_rise(values):
    return np.diff(values.reshape(30, len(GRID), -1), axis=1).min()


def log_hazards(model, X, k):
    fit, rows = model._fit, model._read_rows(X).X
    return np.log(fit.hazards[k].factor(fit.tamer.ranks(rows), fit.tamer(rows), len(fit.cuts) + 1))


@pytest.fixture(scope="module")
def awkward():
    """The effect of `a` turns round late, that of `b` at its low end, and both move cause 1."""
    rng, n = np.random.default_rng(0), 3000
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    a, b, c = X.to_numpy().T
    level = 0.5 * np.exp(0.7 * np.abs(b - 1) + (c > 0) * (b < 0) - 1)
    early, late = rng.exponential(1 / (level * np.exp([1.2 * a, -0.4 * a])))
    waits = [
        np.full(n, 2.0),
        rng.exponential(np.where(np.abs(a) > 1.2, 0.3, 3)),
        np.where(early < 0.4, early, 0.4 + late),
    ]
    X.insert(0, "kind", rng.choice(["x", "y", "z"], n))
    X.loc[X.index[-300:], "a"] = np.nan
    time = np.min(waits, axis=0)
    y = make_y(time, np.argmin(waits, axis=0), entry=time * 0.01 * (np.arange(n) % 2))
    return X, y, 1.0 + np.arange(n) % 2


def test_start_drift_and_trees_together_obey_and_so_may_the_risk(awkward):
    X, y, weight = awkward
    signs, times = {"a": 1, 2: -1}, np.r_[np.geomspace(1e-4, 0.1, 40), 0.3, 0.7, 1.9]
    free, hazard, risk = (
        boosted(cause=2, **options).fit(X, y, weight)
        for options in (
            {},
            {"monotonic_cst": signs},
            {"monotonic_cst": signs, "monotonic_risk": True},
        )
    )
    assert hazard._fit.hazards[1].drift is not None
    assert hazard.n_rounds_[1].any()
    for column, sign in (("a", 1), ("b", -1)):
        rows = along(X, column)
        assert least_rise(sign * log_hazards(free, rows, 1)) < -0.05
        assert least_rise(sign * log_hazards(hazard, rows, 1)) > -1e-12
        assert least_rise(-sign * log_hazards(risk, rows, 0)) > -1e-12
        assert least_rise(sign * risk.predict_cumulative_incidence(rows, times)) > -1e-12
    # The competing hazard is left alone, and makes the risk fall.
    assert_array_equal(log_hazards(hazard, X[:50], 0), log_hazards(free, X[:50], 0))
    assert least_rise(hazard.predict_cumulative_incidence(along(X, "a"), times)) < -0.01
    curves = np.array([risk.predict_cumulative_incidence(X[:20], times, cause=k) for k in (1, 2)])
    assert (np.diff(curves) >= -1e-15).all()
    assert_allclose(curves.sum(axis=0) + risk.predict_survival(X[:20], times), 1)
    loaded = pickle.loads(pickle.dumps(risk))
    assert_array_equal(loaded.predict_cumulative_incidence(X[:20], times), curves[1])


def test_a_threshold_is_not_bent_into_the_slope_of_the_start():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 1))
    y = outcome([0.2 * np.exp(1.5 * (x[:, 0] > 0.5))], rng)
    model = boosted(1, monotonic_cst=[1], max_iter=20).fit(x, y)
    truth = -np.expm1(-0.2 * np.exp([0, 0, 1.5, 1.5]))
    assert_allclose(model.predict([[-2], [0.3], [0.8], [2]]), truth, atol=0.04)


def test_one_clock_keeps_the_risk_monotone_where_only_the_other_cause_has_moved():
    def baseline(t):
        return np.array([0.2 * (t >= 1), 0.1 * (t >= 0.5)])

    grid, times = np.array([1.0]), np.array([0.2, 0.5, 1, 3])
    factor = np.array([[[1.0], [1.0]], [[2.0], [1.0]]])
    apart = binned_curves(factor, grid[:0], grid, baseline, times, 0)
    assert apart[1, 1] < apart[0, 1]
    found = binned_curves(
        factor, grid[:0], grid, lambda t: on_one_clock(baseline, grid, t), times, 0
    )
    done = np.array([0, 1 / 3, 1, 1])
    assert_allclose(found, [-np.expm1(-0.4 * done) / 2, -np.expm1(-0.3 * done) * 2 / 3])


def test_a_coefficient_at_its_bound_leaves_the_fit_without_that_column():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(500, 3)) * [1, 5, 0.2] + rng.normal(size=(500, 1))
    time = rng.exponential(np.exp(-Z @ [0.5, -0.1, 0.3]))
    Z, time, event = Z[np.argsort(time)], np.sort(time), np.ones(500, dtype=bool)
    problem = HazardProblem(standardize(Z), RiskSets(time, event))
    found = signed_ridge(problem, 20, np.array([0.5, -0.1, 0.3]), np.array([1, 1, 0]))
    cox = CauseSpecificCoxRegressor(alpha=20 / 500, l1_ratio=0, variance=None, tol=1e-9)
    assert found[1] == 0
    assert_allclose(found[::2], cox.fit(Z[:, ::2], make_y(time, event)).coef_[0], atol=1e-3)


def test_a_step_that_meets_a_bound_moves_the_others_instead():
    information, gradient = np.array([[2.0, 1], [1, 2]]), np.array([-3.0, 3])
    step = signed_step(information, gradient, np.array([1.0, 0]), np.array([1, 0]))
    assert_allclose(step, [-1, 2])


def test_signs_reach_the_terms_that_rise_with_their_column():
    ramp = np.arange(40.0)
    X = np.c_[ramp % 3, np.where(ramp < 5, np.nan, ramp), 0 * ramp, ramp % 2]
    tamer = Tamer.of(X, np.array([3, 0, 0, 0]))
    assert tamer.term_signs(np.array([0, -1, 1, 1])).tolist() == [0, 0, 0, -1, -1, 0, 1]
    assert tamer(X).shape[1] == 7


def test_a_constraint_against_the_data_warns_and_its_cures_work():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"rate": rng.normal(size=800)})
    y = outcome([0.3 * np.exp(0.5 * X["rate"])] * 2, rng)
    with pytest.warns(ModelWarning, match="of 1 clearly rises with 'rate'.*Check its sign"):
        model = boosted(max_iter=0, monotonic_cst={"rate": -1}).fit(X, y)
    assert not model._fit.hazards[0].coef.any()
    with pytest.warns(ModelWarning, match="of 2 clearly rises.*monotonic_risk=False"):
        boosted(max_iter=0, monotonic_cst={"rate": 1}, monotonic_risk=True).fit(X, y)
    boosted(max_iter=0, monotonic_cst={"rate": 1}).fit(X, y)


def test_names_positions_and_lists_are_one_constraint_and_bad_ones_are_refused():
    X, y = (part[:400] for part in load_mgus2(return_X_y=True))
    X = X[["age", "hgb"]].assign(sex=X["sex"].map({0: "f", 1: "m"}), old=X["age"] > 70)

    def risks(signs, **options):
        model = boosted(max_iter=0, cause="death", horizon=60, monotonic_cst=signs, **options)
        return model.fit(X, y).predict(X)

    named = risks({"old": -1, "hgb": -1, "sex": 0})
    assert not np.allclose(named, risks(None))
    for same in ({3: -1, 1: -1}, [0, -1, 0, -1], pd.Series({"old": -1.0, "hgb": -1.0})):
        assert_array_equal(risks(same), named)
    for signs, message in (
        ({"sex": 1}, "'sex', which holds text or categories.*as numbers"),
        ({"Age": 1}, "monotonic_cst must name a column.*'Age'.*'age'"),
        ({4: 1}, "monotonic_cst must name a column"),
        ({"age": 1, 0: -1}, "'age' twice"),
        ({"age": 2}, "Give 1 if"),
        ({"age": False}, "Give 1 if"),
        ({"age": "up"}, "Give 1 if"),
        (["age"], "one for each of the 4 columns"),
        ("age", "directions"),
    ):
        with pytest.raises(ValueError, match=message):
            risks(signs)
    for signs, risk, message in (
        (None, True, "needs directions"),
        ({0: 1}, {0: 1}, "True or False"),
    ):
        with pytest.raises(ValueError, match=message):
            risks(signs, monotonic_risk=risk)
