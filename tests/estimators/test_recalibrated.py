import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import fsolve
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import FineGrayRegressor, RecalibratedRegressor
from skcr._numerics.gee import Recalibration
from skcr.datasets import load_cav, load_mgus2, load_us_life_table, make_competing_risks
from skcr.exceptions import (
    CensoringWarning,
    DataWarning,
    FollowUpWarning,
    InferenceWarning,
    ModelWarning,
)
from skcr.model_selection import cross_val_predict_incidence

TIMES = np.array([0.05, 0.2, 0.5, 1, 1.7])


def cloglog(risk):
    return np.log(-np.log1p(-risk))


def true_risk(X, times, effect=0.6, share=0.5, shape=1.0):
    ratio = np.exp(effect * X[:, :1])
    return 1 - (1 + share * np.expm1(-(np.asarray(times) ** shape))) ** ratio


def draw(n, seed, effect=0.6, share=0.5, shape=1.0, haste=0.0):
    """Cause 1 has that risk. `haste` is the effect of x on drop-out."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 1))
    level = -np.expm1(np.log(rng.random(n)) / np.exp(effect * X[:, 0])) / share
    time, first = rng.exponential(size=n), level < 1
    time[first] = (-np.log1p(-level[first])) ** (1 / shape)
    end = rng.exponential(4 * np.exp(-haste * X[:, 0].clip(-1.5, 1.5)))
    return X, skcr.make_y(np.minimum(time, end), np.where(time <= end, 2 - first, 0))


def errors(model, X, **truth):
    """Give the mean distance from the true risks, at each time."""
    found = skcr.predict_cumulative_incidence(model, X, TIMES)
    return np.abs(found - true_risk(X, TIMES, **truth)).mean(axis=0)


OLD = FineGrayRegressor(horizon=1, variance=None).fit(*draw(20_000, 0))
FROZEN = FrozenEstimator(OLD)
X, Y = draw(500, 1, effect=0.4, share=0.7)


@pytest.mark.parametrize(
    ("truth", "slope"),
    [
        ({"share": 0.25}, False),
        ({"share": 0.7, "shape": 1.5}, False),
        ({"effect": 0.3}, True),
        ({"effect": 1.0, "share": 0.3, "shape": 0.7}, True),
    ],
)
def test_it_mends_the_baseline_and_the_slope(truth, slope):
    X, y = draw(12_000, 2, **truth)
    model = RecalibratedRegressor(FROZEN, slope).fit(X, y)
    assert errors(OLD, X, **truth).max() > 0.06
    assert errors(model, X, **truth).max() < 0.012
    assert model.slope_ == pytest.approx(truth.get("effect", 0.6) / 0.6, rel=0.07)
    assert ("slope" in model.summary().index) == slope


def test_it_agrees_with_a_plain_solution_and_its_sandwich():
    knots, n = [0.4, 1.0], len(Y)
    order = np.argsort(Y["time"])
    time, status, rows = Y["time"][order], Y["status"][order], X[order]

    def incidence(time, status):
        at_risk = np.arange(len(time), 0, -1)
        free = np.r_[1, np.cumprod(1 - (status > 0) / at_risk)[:-1]]
        return (free * (status == 1) / at_risk) @ (time[:, None] <= knots)

    left_out = np.array([incidence(np.delete(time, i), np.delete(status, i)) for i in range(n)])
    values = n * incidence(time, status) - (n - 1) * left_out
    linear = cloglog(OLD.predict_cumulative_incidence(rows, knots))
    z = linear - linear.mean(axis=0)

    def log_hazard(coef):
        return linear + coef[:2] + (coef[2] - 1) * z

    def terms(coef):
        residual = values + np.expm1(-np.exp(log_hazard(coef)))
        return np.c_[residual, residual[:, 1] * z[:, 1]]

    coef, steps = fsolve(lambda c: terms(c).sum(axis=0), [0, 0, 1], xtol=1e-12), 1e-6 * np.eye(3)
    slopes = np.transpose([(terms(coef + h) - terms(coef - h)).sum(axis=0) / 2e-6 for h in steps])
    influence = np.linalg.solve(slopes, terms(coef).T) * np.sqrt(n / (n - 1))
    model = RecalibratedRegressor(FROZEN, knots=knots).fit(X, Y)
    table = model.summary()
    assert table.index.tolist() == ["shift (t=0.4)", "shift (t=1)", "slope"]
    assert_allclose(table["estimate"], coef, atol=1e-8)
    assert_allclose(table["std_error"], np.linalg.norm(influence, axis=1), rtol=1e-6)
    assert_allclose(cloglog(model.typical_risk_), linear.mean(axis=0))

    margin = 1.959964 * np.linalg.norm(influence[0] + z[:, :1] * influence[2], axis=1)
    limits = cloglog(np.array(model.predict_interval(rows, [0.4])))[:, :, 0]
    assert_allclose(limits, log_hazard(coef)[:, 0] + [-margin, margin], atol=1e-6)


@pytest.mark.parametrize("slope", [True, False])
def test_the_mean_risk_is_the_observed_one_at_every_knot(slope):
    model = RecalibratedRegressor(FROZEN, slope).fit(X, Y)
    observed = skcr.AalenJohansenCIF().fit(None, Y).predict_cumulative_incidence(None, model.knots_)
    found = model.predict_cumulative_incidence(X, model.knots_).mean(axis=0)
    assert_allclose(found, observed[0], atol=2e-4)


def crossing(n, seed):
    """Three groups, whose hazards fall, stay level and rise."""
    rng = np.random.default_rng(seed)
    group = rng.integers(3, size=n)
    time = (rng.exponential(size=n) / np.array([0.25, 0.5, 0.9])[group]) ** (2.0 ** (1 - group))
    other = rng.exponential(3, (2, n))
    status = np.array([1, 2, 0])[np.argmin([time, *other], axis=0)]
    return group[:, None], skcr.make_y(np.minimum(time, other.min(axis=0)), status)


def test_a_calibrated_model_whose_curves_cross_stays_as_it_is():
    old = skcr.AalenJohansenCIF(by=0, horizon=1).fit(*crossing(30_000, 0))
    model = RecalibratedRegressor(FrozenEstimator(old)).fit(*crossing(20_000, 1))
    rows, times = [[0], [1], [2]], np.linspace(0, model.knots_[-1], 200)
    before = old.predict_cumulative_incidence(rows, times)
    assert {-1, 1} <= set(np.sign(before[0] - before[2]))
    assert_allclose(model.predict_cumulative_incidence(rows, times), before, atol=0.015)

    # On its own rows it is calibrated exactly.
    same = RecalibratedRegressor(FrozenEstimator(old), False).fit(*crossing(30_000, 0))
    early = times < 2
    assert_allclose(
        same.predict_cumulative_incidence(rows, times[early]), before[:, early], atol=0.002
    )


@pytest.mark.parametrize(("shift", "slope"), [([0, 0, 0], 1), ([2, -3, 1], 0.2), ([0, 1, 0], -2)])
def test_any_curves_stay_proper_and_no_change_gives_them_back(shift, slope):
    rng, knots = np.random.default_rng(0), np.array([1.0, 2, 3])
    times = np.arange(17) / 4
    curves = np.minimum(np.cumsum(rng.random((300, 17)) ** 3 * (rng.random((300, 17)) < 0.3), 1), 1)
    nothing = np.zeros(3)
    fit = Recalibration(0, knots, nothing, np.array(shift), slope, np.eye(4) / 50, np.inf, 0, 0)
    risk = curves[:, (4 * fit.needs(times)).astype(int)]
    found, (lower, upper) = fit.curves(risk, times), fit.limits(risk, times, 2)
    assert (np.diff(found) >= 0).all()
    assert (np.diff([0 * found, lower, found, upper, 1 + 0 * found], axis=0) >= 0).all()
    assert np.allclose(found, curves, atol=1e-11) == (slope == 1)


def test_an_unfitted_model_is_shrunk_by_its_out_of_fold_slope():
    X, y = make_competing_risks(300, 25, random_state=0)
    new, _, truth = make_competing_risks(3000, 25, random_state=1, return_truth=True)
    inner = FineGrayRegressor(horizon=1)
    model = RecalibratedRegressor(inner).fit(X, y)
    assert not hasattr(inner, "coef_")
    held_out = cross_val_predict_incidence(inner, X, y, [1])
    assert_allclose(
        model.typical_risk_[model.knots_ == 1], -np.expm1(-np.exp(cloglog(held_out).mean()))
    )
    true = truth.cumulative_incidence(new, [1])[:, 0]
    before, after = (np.abs(own.predict(new) - true).mean() for own in (model.estimator_, model))
    assert model.slope_ < 0.8
    assert after < 0.9 * before

    with pytest.warns(InferenceWarning, match="take the model as fixed"):
        model.summary()
    with pytest.warns(InferenceWarning, match="skcr.bootstrap"):
        lower, upper = model.predict_interval(new[:50], [1])
    options = {"n_bootstrap": 5, "random_state": 0, "statistic": lambda own: own.predict(new[:50])}
    drawn = skcr.bootstrap(RecalibratedRegressor(inner, cv=2), X, y, **options).replicates
    assert 3.92 * drawn.std(axis=0).mean() > (upper - lower).mean()


def test_a_resample_keeps_its_knots_and_its_copies_together():
    class Spy(FineGrayRegressor):
        def fit(self, X, y):
            self.seen_ = set(X[:, 0])
            return super().fit(X, y)

        def predict_cumulative_incidence(self, X, times, cause):
            assert len(self.seen_ & set(X[:, 0])) in (0, len(self.seen_))
            return super().predict_cumulative_incidence(X, times, cause=cause)

    model = RecalibratedRegressor(Spy(), cv=2)
    result = skcr.bootstrap(
        model, X, Y, statistic=lambda m: m.knots_, n_bootstrap=2, random_state=0
    )
    assert_array_equal(result.replicates, [result.estimate] * 2)


@pytest.mark.parametrize(
    "inner",
    [
        skcr.HazardBoostingRegressor(4, max_iter=3, cv=2, random_state=0),
        skcr.SplineHazardRegressor(df=1),
        skcr.PseudoObsRegressor(link="cloglog"),
        GridSearchCV(
            make_pipeline(StandardScaler(), skcr.CauseSpecificCoxRegressor()),
            {"standardscaler__with_mean": [True]},
            cv=2,
        ),
    ],
    ids=["boosting", "splines", "pseudo-values", "search"],
)
def test_any_model_is_updated_and_saved(inner):
    frozen = FrozenEstimator(clone(inner).fit(*draw(1200, 3, share=0.3)))
    X, y = draw(3000, 4, share=0.7)
    model = RecalibratedRegressor(frozen, horizon=1).fit(X, y)
    true = true_risk(X, [1], share=0.7)[:, 0]
    before = skcr.predict_cumulative_incidence(frozen, X, [1])[:, 0]
    assert np.abs(model.predict(X) - true).mean() < np.abs(before - true).mean() / 4
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_weights_and_clusters_reach_the_model_and_its_folds():
    weight, twice = 1 + (X[:, 0] > 0), np.repeat(np.arange(500), 2)
    inner = make_pipeline(StandardScaler(), FineGrayRegressor())
    search = GridSearchCV(inner, {"finegrayregressor__alpha": [0]}, cv=2)
    model = RecalibratedRegressor(search, cv=2).fit(X, Y, weight, np.arange(500) // 2)
    direct = FineGrayRegressor().fit(X, Y, weight)
    assert_allclose(model.estimator_.predict(X), direct.predict(X), atol=1e-8)

    frozen = RecalibratedRegressor(FROZEN, knots=[0.5, 1])
    once, copies = frozen.fit(X, Y).summary(), frozen.fit(X[twice], Y[twice], None, twice).summary()
    assert_allclose(copies.iloc[:, :2], once.iloc[:, :2], rtol=0.01)


def test_weights_undo_a_sampling_of_cases():
    X, y = draw(20_000, 5, effect=0.3)
    chance = np.where(y["status"] == 1, 1, np.where(X[:, 0] > 0, 0.2, 0.5))
    kept = np.random.default_rng(0).random(len(y)) < chance
    model = RecalibratedRegressor(FROZEN).fit(X[kept], y[kept], 1 / chance[kept])
    assert errors(model, X, effect=0.3).max() < 0.012


def test_delayed_entry():
    (X, y), rng = draw(20_000, 6, effect=0.3, share=0.7), np.random.default_rng(0)
    entry = rng.random(len(y)) * (rng.random(len(y)) < 0.6)
    kept = entry < y["time"]
    late = skcr.make_y(y["time"][kept], y["status"][kept], entry=entry[kept])
    model = RecalibratedRegressor(FROZEN).fit(X[kept], late)
    assert errors(model, X, effect=0.3, share=0.7).max() < 0.015

    kept = y["time"] > 0.5
    late = skcr.make_y(y["time"][kept], y["status"][kept], entry=np.full(kept.sum(), 0.5))
    with pytest.warns(FollowUpWarning, match="Nobody enters before time 0.5"):
        model.fit(X[kept], late)
    assert not model.predict_cumulative_incidence(X, [0.5]).any()
    RecalibratedRegressor(FrozenEstimator(FineGrayRegressor().fit(X[kept], late))).fit(
        X[kept], late
    )


def test_drop_out_that_follows_the_risk_warns_and_is_cured():
    X, y = draw(10_000, 7, effect=1.0, haste=1.0)
    with pytest.warns(CensoringWarning, match="`censoring=`"):
        plain = RecalibratedRegressor(FROZEN, knots=[0.3, 1, 1.7]).fit(X, y)
    cured = clone(plain).set_params(censoring=0).fit(X, y)
    assert errors(cured, X, effect=1.0).max() < min(0.012, errors(plain, X, effect=1.0).max())


def test_intervals_update_a_model_of_exact_times():
    X, y = draw(4000, 8, effect=0.3, share=0.7)
    right = np.ceil(y["time"] * 10) / 10
    # Follow-up ends at a visit.
    ends = np.where(y["status"] > 0, right - 0.1, right)
    model = RecalibratedRegressor(FROZEN).fit(X, skcr.make_interval_y(ends, right, y["status"]))
    assert errors(model, X, effect=0.3, share=0.7).max() < 0.02


def test_excess_deaths_take_the_model_s_life_table():
    (X, y), table = load_mgus2(return_X_y=True, relative=True), load_us_life_table()
    old = skcr.PseudoObsRegressor(formula="age", link="cloglog", life_table=table, horizon=5)
    model = RecalibratedRegressor(FrozenEstimator(old.fit(X[::2], y[::2])), False)
    curves = skcr.RelativeSurvivalCIF(life_table=table).fit(None, y[1::2])
    observed = curves.summary([5])["estimate"][0]
    assert model.fit(X[1::2], y[1::2]).predict(X[1::2]).mean() == pytest.approx(observed, abs=1e-3)
    assert -0.25 < model.score(X, y) < 0


def test_a_model_of_all_causes_gives_one_and_says_how_to_get_all():
    X, y = load_mgus2(return_X_y=True)
    old = skcr.CauseSpecificCoxRegressor(formula="age + sex", cause="death", horizon=120)
    old.fit(X[::2], y[::2])
    X, y = X[1::2], y[1::2]
    model = RecalibratedRegressor(FrozenEstimator(old)).fit(X, y)
    assert (model.cause_, model.horizon_) == ("death", 120)
    assert not hasattr(model, "predict_survival")
    with pytest.raises(ValueError, match="may add to more than 1.*CauseSpecificCoxRegressor"):
        model.predict_cumulative_incidence(X, [120], cause="progression")
    assert clone(model).set_params(cause="progression").fit(X, y).predict(X).mean() < 0.1

    scores = np.hstack(
        [cloglog(old.predict_cumulative_incidence(X, [120], cause=k)) for k in old.causes_]
    )
    whole = skcr.CauseSpecificCoxRegressor(cause="death", horizon=120).fit(scores, y)
    assert np.abs(whole.predict(scores) - model.predict(X)).mean() < 0.03

    # Whatever settles a cause of None must take the estimator's, which is not the first.
    for own in (model, RecalibratedRegressor(clone(old), False, 2)):
        assert cross_val_predict_incidence(own, X, y, [120], cv=2).mean() > 0.4


def test_a_slope_that_suits_only_the_horizon_warns_at_other_times():
    X, y = crossing(6000, 2)
    old = FrozenEstimator(FineGrayRegressor(horizon=1.5).fit(*crossing(3000, 3)))
    model = RecalibratedRegressor(old).fit(X, y)
    model.predict(X)
    with pytest.warns(ModelWarning, match="does not suit time 0.7"):
        before = model.predict_cumulative_incidence([[0], [1], [2]], [0.7])
    after = (
        model.set_params(horizon=0.7).fit(X, y).predict_cumulative_incidence([[0], [1], [2]], [0.7])
    )
    true = (
        skcr.AalenJohansenCIF(by=0).fit(X, y).predict_cumulative_incidence([[0], [1], [2]], [0.7])
    )
    assert np.abs(after - true).max() < np.abs(before - true).max() / 2


def test_short_follow_up_carries_its_last_shift_on_and_says_so():
    X, y = draw(5000, 9, share=0.3)
    recent = skcr.make_y(np.minimum(y["time"], 0.5), y["status"] * (y["time"] <= 0.5))
    model = RecalibratedRegressor(FROZEN, False).fit(X, recent)
    assert model.knots_[-1] == 0.5
    with pytest.warns(ModelWarning, match="past the last knot"):
        found = model.predict(X)
    assert_allclose(cloglog(found) - cloglog(OLD.predict(X)), model.shift_[-1])


def test_a_reversed_ranking_and_risks_of_zero_warn():
    with pytest.warns(ModelWarning, match="reverse its ranking"):
        RecalibratedRegressor(FROZEN).fit(-X, Y)
    rows, y = draw(2000, 10, effect=1.5, share=0.1)
    old = skcr.PseudoObsRegressor(times=[1]).fit(rows, y)
    with pytest.warns(ModelWarning, match="a risk of 0 by time"):
        RecalibratedRegressor(FrozenEstimator(old)).fit(X, Y)
    RecalibratedRegressor(FrozenEstimator(old.set_params(link="cloglog").fit(rows, y))).fit(X, Y)


def test_the_caller_s_model_and_the_update_leave_each_other_alone():
    old = FineGrayRegressor(horizon=1).fit(*draw(500, 11))
    before, model = old.predict(X), RecalibratedRegressor(FrozenEstimator(old)).fit(X, Y)
    after = model.predict(X)
    assert_array_equal(old.predict(X), before)
    old.fit(-X, Y)
    assert_array_equal(model.predict(X), after)
    with pytest.warns(DataWarning, match="fitted already.*FrozenEstimator"):
        RecalibratedRegressor(old, cv=2).fit(X, Y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RecalibratedRegressor(FROZEN, cv=3), "has no folds"),
        (RecalibratedRegressor(FROZEN, slope=0.8), "True or False"),
        (RecalibratedRegressor(FROZEN, knots=3), "list of times"),
        (RecalibratedRegressor(FROZEN, knots=[0, 1]), "at time 0"),
        (RecalibratedRegressor(FROZEN, cause=2), "models only cause 1"),
        (RecalibratedRegressor(make_pipeline(StandardScaler(), FROZEN)), "Freeze the whole"),
        (RecalibratedRegressor(StandardScaler()), "does not predict cumulative incidence"),
        (RecalibratedRegressor(skcr.PseudoObsRegressor(measure="time_lost")), "Only risks"),
        (RecalibratedRegressor(FrozenEstimator(skcr.AalenJohansenCIF().fit(X, Y))), "slope=False"),
        (skcr.MultipleImputationRegressor(RecalibratedRegressor(FROZEN)), "inside the Recal"),
    ],
)
def test_bad_settings_are_refused(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, Y)


def test_bad_data_are_refused():
    model = RecalibratedRegressor(FROZEN)
    with pytest.raises(ValueError, match="no events of cause 1"):
        model.fit(X, skcr.make_y(Y["time"], 2 * (Y["status"] > 0)))
    short = skcr.make_y(np.minimum(Y["time"], 2), Y["status"] * (Y["time"] < 2))
    with pytest.raises(ValueError, match="at time 99.*unit of time"):
        RecalibratedRegressor(FROZEN, knots=[1, 99]).fit(X, short)
    with pytest.raises(ValueError, match="no finite solution"):
        model.fit(X, skcr.make_y(np.where(X[:, 0] > 0, 0.5, 2), 1 * (X[:, 0] > 0)))
    with pytest.raises(ValueError, match="hide an illness.*Fit IllnessDeathRegressor"):
        model.fit(*load_cav(return_X_y=True))
    with pytest.raises(TypeError, match="FrozenEstimator ignores `fit`"):
        skcr.treatment_effect(pd.DataFrame({"arm": X[:, 0] > 0}), Y, "arm", [1], estimator=model)
