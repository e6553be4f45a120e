import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import AalenJohansenCIF, make_y
from skcr import CauseSpecificCoxRegressor as Cox
from skcr._input import collect_notes
from skcr._numerics.hazards import spans
from skcr.exceptions import FollowUpWarning
from tests import slow
from tests.battery.members import MEMBERS
from tests.battery.study import Study

# A landmark model's risks from a later start are its own, and do not follow from its curves.
OF_CURVES = [name for name in MEMBERS if "landmarks" not in name]
ALL_CAUSES = [name for name in OF_CURVES if hasattr(MEMBERS[name].model, "predict_survival")]
WINDOWS = np.array([0.4, 0, 0.9])


def study(name, *options):
    own = Study.of(MEMBERS[name], MEMBERS[name].outcome, options)
    with collect_notes():
        return own.fitted, own.X_new, own.cause


def by_formula(model, X, given, windows, cause):
    ends = given[:, None] + np.append(0, windows)
    times, at = np.unique(ends, return_inverse=True)
    F, S = (
        np.take_along_axis(own, at.reshape(ends.shape), 1)
        for own in (
            model.predict_cumulative_incidence(X, times, cause=cause),
            model.predict_survival(X, times),
        )
    )
    return (F[:, 1:] - F[:, :1]) / S[:, :1]


@pytest.mark.parametrize("name", ALL_CAUSES)
def test_each_row_has_its_own_start(name):
    model, X, cause = study(name, "weights")
    # The curve that is predicted of an excess is kept from falling, and this one is not.
    cause = "population" if name == "Relative survival" else cause
    given = np.r_[0, 0.5, 0.5, np.linspace(0.1, 1, 9)]
    with collect_notes():
        risk = model.predict_conditional_incidence(X, given, WINDOWS, cause=cause)
        assert_allclose(risk, by_formula(model, X, given, WINDOWS, cause), atol=1e-10)
        alone = model.predict_conditional_incidence(X[5:6], given[5], WINDOWS[2], cause=cause)
        assert_allclose(alone, risk[5:6, 2:], atol=1e-12)
        if getattr(model, "has_curve_limits_", hasattr(model, "by")):
            risk = model.predict_conditional_incidence(X, given, WINDOWS)
            lower, upper = pickle.loads(pickle.dumps(model)).predict_conditional_interval(
                X, given, WINDOWS
            )
            assert (
                (lower >= 0) & (lower <= risk + 1e-12) & (risk <= upper + 1e-12) & (upper <= 1)
            ).all()
            assert_allclose(upper[:, 1], 0, atol=1e-12)
            assert (upper > lower)[:, [0, 2]].all()
            if name != "Relative survival":
                plain = np.array(model.predict_interval(X[:1], WINDOWS))[:, 0, [0, 2]]
                assert_allclose([lower[0, [0, 2]], upper[0, [0, 2]]], plain, rtol=0.03)


@pytest.mark.parametrize("name", [name for name in OF_CURVES if name not in ALL_CAUSES][::4])
def test_models_of_one_cause_say_why_not(name):
    model, X, _ = study(name)
    with pytest.raises(ValueError, match="models one cause.*still event-free.*CauseSpecificCox"):
        model.predict_conditional_incidence(X, 0.5, [1])


@pytest.mark.parametrize("weighted", [False, True])
def test_curves_equal_those_of_the_subjects_left_at_that_time(weighted):
    d = slow.random_cohort(0, 400, tied=True)
    weight, late = d["weight"] if weighted else None, d[d["time"] > 0.5]
    model = AalenJohansenCIF(variance="delta").fit(None, make_y(d["time"], d["status"]), weight)
    alone = AalenJohansenCIF(variance="delta")
    alone.fit(None, make_y(late["time"], late["status"]), late["weight"] if weighted else None)
    found = model.predict_conditional_incidence(None, [0.5, 1], [0.5, 1.25])
    assert_allclose(found[:1], alone.predict_cumulative_incidence(None, [1, 1.75]))
    limits = model.predict_conditional_interval(None, 0.5, [0.5, 1.25])
    # With weights, a subject's parts at different times are taken to be uncorrelated.
    assert_allclose(
        limits, alone.predict_interval(None, [1, 1.75]), rtol=0.01 if weighted else 1e-9
    )


@pytest.mark.parametrize("options", [{}, {"ties": "efron"}, {"strata": "group"}])
def test_coxs_errors_are_those_of_nudging_each_weight(options):
    d = slow.random_cohort(1, 90, tied="ties" in options)
    X, y, given = d[["a", "group"]], make_y(d["time"], d["status"]), np.array([0.3, 0.6])

    def estimate(weight, variance=None):
        with collect_notes():
            model = Cox(variance=variance, **options).fit(X, y, weight)
        return model if variance else model.predict_conditional_incidence(X[:2], given, [0.8])[:, 0]

    risk, steps = estimate(np.ones(90)), 1 + 1e-5 * np.eye(90)
    errors = np.linalg.norm([estimate(own) - risk for own in steps], axis=0) / 1e-5
    lower, upper = estimate(None, "sandwich").predict_conditional_interval(X[:2], given, [0.8])
    width = np.log(np.log1p(-upper) / np.log1p(-lower))[:, 0]
    assert_allclose(width * (1 - risk) * -np.log1p(-risk) / 3.92, errors, rtol=0.12)


@pytest.mark.parametrize("options", [{}, {"ties": "efron"}, {"time_terms": {"t": (0, np.log)}}])
def test_many_rows_take_cells_of_jumps(options, monkeypatch):
    X, y = skcr.datasets.make_competing_risks(5000, 2, random_state=0)
    y["time"] = np.ceil(y["time"] * 2000) / 2000
    model, given = Cox(**options).fit(X, y), np.random.default_rng(0).uniform(0, 1, 100)
    asked = X[:100], given, [0.02, 1]

    def answers():
        limits = model.predict_conditional_interval(*asked) if model.has_curve_limits_ else ()
        return [model.predict_conditional_incidence(*asked), *limits]

    exact = answers()
    assert_allclose(exact[0], by_formula(model, X[:100], given, asked[2], None), atol=1e-10)
    monkeypatch.setattr(spans, "_EXACT", 0)
    assert 0 < np.abs(np.subtract(answers(), exact)).max() < 2e-4


def test_a_window_without_events_has_the_exact_upper_limit():
    time, status = (
        np.r_[np.linspace(0.1, 1, 50), np.full(100, 3)],
        np.r_[[1, 2] * 25, [1], [0] * 99],
    )
    X, y = np.arange(150)[:, None] % 3, make_y(time, status)
    for model in (AalenJohansenCIF(), Cox()):
        lower, upper = model.fit(X, y).predict_conditional_interval(X[1:2], 1.5, [1])
        assert lower == 0 and upper == pytest.approx(1 - 0.025**0.01, rel=0.03)


def test_an_extreme_row_keeps_its_precision():
    X, y = skcr.datasets.make_competing_risks(3000, 1, random_state=0)
    model, row = Cox().fit(X, y), [[15.0]]
    assert model.predict_survival(row, [1]) < 1e-12
    both = [model.predict_conditional_incidence(row, 1, [0.005], cause=k) for k in (1, 2)]
    assert 0.1 < sum(both) < 1
    with pytest.warns(FollowUpWarning, match="next to nobody like them.*NaN"):
        smooth = skcr.SplineHazardRegressor().fit(X, y)
        assert np.isnan(smooth.predict_conditional_incidence(row, 1, [0.02]))


def test_lasting_so_far_tells_of_a_gap():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=3000).astype(float)
    y = make_y(np.minimum(time := rng.exponential(1 / (0.1 + 0.9 * x)), 6), 1 * (time < 6))
    x[:100] = np.nan
    model = skcr.MultipleImputationRegressor(Cox(), 2, 2, random_state=0)
    with collect_notes():
        model.fit(x[:, None], y)
    rows, given = np.full((2, 1), np.nan), np.array([0, 4])
    risk = model.predict_conditional_incidence(rows, given, [1])
    assert_allclose(risk, by_formula(model, rows, given, [1], None), atol=1e-9)
    assert_allclose(risk[:, 0], [0.364, 0.109], atol=0.03)
    lower, upper = model.predict_conditional_interval(rows, given, [1])
    assert ((lower <= risk) & (risk < upper)).all()


def test_pipelines_bootstraps_and_bad_input():
    X, y = skcr.datasets.load_mgus2(return_X_y=True)
    X, given = X[["age", "sex"]], pd.Series(np.linspace(0, 100, 1384))
    plain, pipe = (
        Cox(cause="death").fit(X, y),
        make_pipeline(StandardScaler(), Cox(cause="death")).fit(X, y),
    )
    risk = plain.predict_conditional_incidence(X, given, [24])
    assert_allclose(skcr.predict_conditional_incidence(pipe, X, given, [24]), risk)
    drawn = Cox(cause="death", variance="bootstrap", n_bootstrap=100, random_state=0).fit(X, y)
    limits = [own.predict_conditional_interval(X[:3], 60, [24]) for own in (plain, drawn)]
    assert_allclose(*limits, rtol=0.1)
    with pytest.warns(FollowUpWarning, match=r"past the last follow-up.*1 row \(position 1"):
        plain.predict_conditional_incidence(X[:2], [12, 420], [24])
    for wrong, windows, message in (
        (given[::-1], [1], "indexes of X and given disagree"),
        ([1, 2], [1], "given has 2"),
        (-1, [1], "given is negative"),
        (np.nan, [1], "given is missing"),
        (1, [-1], "windows is negative"),
    ):
        with pytest.raises(ValueError, match=message):
            skcr.predict_conditional_incidence(pipe, X, wrong, windows)
    late = AalenJohansenCIF(cause=1).fit(None, make_y([3, 4, 5], [1, 2, 0], entry=2))
    with pytest.warns(FollowUpWarning, match="before the first entry"):
        late.predict_conditional_incidence(None, 1, [3])
    old = AalenJohansenCIF(cause="death").fit(None, y, X["age"])
    old._groups = [replace(old._groups[0], squares=None)]
    with pytest.raises(ValueError, match="Refit it"):
        old.predict_conditional_interval(None, 12, [12])
