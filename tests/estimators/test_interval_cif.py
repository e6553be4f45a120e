from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.interpolate import BSpline
from scipy.optimize import minimize

import skcr
from skcr import AalenJohansenCIF, IntervalCIF, PseudoObsRegressor, make_interval_y, make_y
from skcr._numerics.intervals import Visits, fit_npmle, fit_smooth
from skcr.exceptions import CensoringWarning, InferenceWarning, ModelWarning
from skcr.plotting import CumulativeIncidenceDisplay, SurvivalDisplay
from tests.conftest import read_answers


def risk(times, x):
    return (0.3 + 0.4 * x) * -np.expm1(-np.asarray(times) / 2)


@cache
def study(n=1000, gaps=(1, 1), fixed=False, deaths=False, entry=False, seed=0):
    """Cause 1 has the given `risk`. Visits are `gaps` apart, for x of 0 and 1."""
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=n)
    first = np.arange(n) * 0.618034 % 1 < 0.3 + 0.4 * x
    time, start = rng.exponential(np.where(first, 2, 5)), rng.uniform(-1, 2, n).clip(0) * entry
    steps = np.where(fixed, 1, rng.uniform(0.3, 1.7, (n, 30))) * np.array(gaps)[x, None]
    visits = start[:, None] + np.cumsum(np.column_stack([0 * x, steps]), axis=1)
    last = np.where(visits <= start[:, None] + 7, visits, 0).max(axis=1)
    status = np.where(time <= last, 2 - first, 0)
    left = np.where(visits < np.minimum(time, last + 1e-9)[:, None], visits, 0).max(axis=1)
    right = np.where(status, np.where(visits >= time[:, None], visits, np.inf).min(axis=1), np.inf)
    left, right = (np.where(deaths & (status == 2), time, own) for own in (left, right))
    kept = time > start
    y = make_interval_y(left[kept], right[kept], status[kept], entry=start[kept] if entry else None)
    return pd.DataFrame({"x": x[kept]}), y


def as_visits(y):
    entry = y["entry"] if "entry" in y.dtype.names else None
    return Visits(y["time"], y["upper"], y["status"].astype(int), np.ones(len(y)), entry)


@pytest.mark.parametrize("options", [{}, {"deaths": True}, {"deaths": True, "entry": True}])
def test_no_mass_anywhere_would_raise_the_nonparametric_likelihood(options):
    visits = as_visits(study(150, **options)[1])
    basis, mass, converged = fit_npmle(visits)
    entry = np.zeros(len(visits.left)) if visits.entry is None else visits.entry
    ends = np.unique(np.concatenate([visits.left, visits.right[visits.status > 0], entry, [99]]))

    def rows(time, code):
        left, right, status = (own[:, None] for own in visits[:3])
        inside = ((left < time) & (time <= right)) | ((left == right) & (time == left))
        return np.where(status == 0, time > left, inside & (status == code)), time > entry[:, None]

    time = np.concatenate([*(own.stop for own in basis.blocks), [99]])
    code = np.concatenate([*(np.full(own.size, own.cause + 1) for own in basis.blocks), [0]])
    seen, entered = (own @ mass for own in rows(time, code))
    anywhere = np.append(ends[1:], (ends[1:] + ends[:-1]) / 2)
    assert converged
    for cause in (1, 2):
        up, down = rows(anywhere, cause)
        assert (1 / seen @ up - 1 / entered @ down).max() < 1e-5
    up, down = rows(time[mass > 0], code[mass > 0])
    assert_allclose(1 / seen @ up, 1 / entered @ down, rtol=1e-6)


@pytest.mark.parametrize("late", [False, True])
def test_with_exact_times_it_is_aalen_johansen(late):
    rng = np.random.default_rng(0)
    time, weight = rng.exponential(size=400).round(2) + 0.01, rng.uniform(1, 3, 400)
    entry = (time * rng.uniform(-1, 0.9, 400)).clip(0).round(3) if late else None
    y = make_y(time, rng.integers(3, size=400), entry=entry)
    ours, theirs = (
        own.fit(None, y, weight).summary([0.01, 0.3, 1, 2], counts=True)
        for own in (IntervalCIF(method="npmle"), AalenJohansenCIF())
    )
    for name in ("estimate", "n_at_risk", "n_events", "n_censored"):
        assert_allclose(ours[name], theirs[name], atol=1e-7)
    smooth = IntervalCIF().fit(None, y, weight).summary([0.01, 0.3, 1, 2])
    later = smooth["time"] > 0.01
    assert ((smooth["lower"] < theirs["estimate"]) & (theirs["estimate"] < smooth["upper"]))[
        later
    ].all()
    assert_allclose(smooth["std_error"][later], theirs["std_error"][later], rtol=0.15)


def test_with_one_cause_it_is_turnbulls_estimate():
    r = read_answers("turnbull.json")
    right = np.array(r["right"], dtype=float)
    model = IntervalCIF(method="npmle").fit(None, make_interval_y(r["left"], right, right > 0))
    # R stops iterating once no value moves by 5e-5.
    assert_allclose(model.predict_survival(None, r["times"])[0], r["survival"], atol=5e-4)


def test_the_nonparametric_curve_shows_where_it_is_open_and_has_no_limits():
    y = make_interval_y([0, 0, 1, 2], [1, 1, 2, None], [1, 2, 1, 0])
    model = IntervalCIF(method="npmle").fit(None, y)
    table = model.summary([1, 1.5, 2]).query("cause == 1")
    assert_allclose(table[["least", "estimate", "most"]].T * 8, [[2, 2, 4], [2, 3, 4], [2, 4, 4]])
    assert table[["std_error", "lower", "upper"]].isna().all(axis=None)
    assert_allclose(model.survival_summary([1.5])[["least", "most"]], [[0.25, 0.5]])
    curve = CumulativeIncidenceDisplay.from_estimator(model, cause=1).curves[0]
    assert_allclose([np.interp(1.5, curve.time, own) for own in curve.limits], [0.25, 0.5])
    with pytest.raises(ValueError, match='no valid limits or test. Use method="spline"'):
        model.predict_interval(None)
    with pytest.warns(InferenceWarning, match="bootstrap gives no valid limits"):
        skcr.treatment_effect(
            *study(100), "x", [3], estimator=model.set_params(by="x"), n_bootstrap=20
        )


def test_the_smooth_fit_and_its_pseudo_values_are_those_of_a_plain_implementation():
    y = study(3000, deaths=True)[1]
    fit, (left, right, status, *_) = fit_smooth(as_visits(y), None), as_visits(y)

    def rises(block, times, slope=0):
        columns = BSpline(block.knots, np.eye(block.size + 1), 3)
        values = columns(np.clip(times, *block.knots[[0, -1]]), slope)
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1][:, 1:]

    A, c = [], [rises(fit.basis.blocks[0], np.array([3.0]))[0]]
    for code, block in enumerate(fit.basis.blocks, 1):
        seen = rises(block, left, 1) if code == 2 else rises(block, right) - rises(block, left)
        A.append(
            np.where(status[:, None] == 0, 1 - rises(block, left), seen * (status == code)[:, None])
        )
    A = np.column_stack([*A, status == 0])
    c = np.append(c[0], np.zeros(A.shape[1] - len(c[0])))
    found = minimize(
        lambda p: (p.sum() - np.log(A @ p).mean(), 1 - (A.T / (A @ p)).mean(axis=1)),
        np.full(len(c), 1 / len(c)),
        jac=True,
        bounds=[(1e-9, 1)] * len(c),
        options={"ftol": 1e-15, "gtol": 1e-10},
    )
    U = A / (A @ found.x)[:, None]
    plain = U @ np.linalg.solve(U.T @ U / len(U), c)
    values, row = skcr.pseudo_observations(y, [3])[:, 0], IntervalCIF().fit(None, y).summary([3])
    assert_allclose([values.mean(), row["estimate"][0]], c @ found.x, atol=1e-6)
    # Ours are steadied a little, where the visits say next to nothing.
    assert np.std(values - plain) < 0.05 * plain.std()
    assert row["std_error"][0] == pytest.approx(plain.std() / np.sqrt(len(y)), rel=0.01)


@pytest.mark.parametrize("options", [{"deaths": True}, {"fixed": True}, {"entry": True}])
def test_the_curves_find_the_truth(options):
    model = IntervalCIF(by="x").fit(*study(20_000, **options))
    table = model.summary([2, 3, 5]).query("cause == 1")
    assert (
        abs(table["estimate"] - risk(table["time"], table["group"])) < 3 * table["std_error"]
    ).all()
    assert table["std_error"].max() < 0.01 and model.test()["p_value"].max() < 1e-10
    grid = np.linspace(0, 5, 2001)
    curves = model.curve_table().query("cause == 1 and group == 1")
    area = trapezoid(np.interp(grid, curves["time"], curves["estimate"]), grid)
    assert model.time_lost(5)["estimate"][2] == pytest.approx(area, rel=1e-4)


def test_a_curve_jumps_at_time_0_and_where_many_events_tie():
    time = np.concatenate([np.zeros(50), np.full(200, 12.0), np.linspace(0.1, 30, 750)])
    model = IntervalCIF().fit(None, make_y(time, np.ones(1000, dtype=int), censored=None))
    at = np.array([0, 11.99, 12, 20])
    assert_allclose(
        model.predict_cumulative_incidence(None, at)[0], (time <= at[:, None]).mean(1), atol=2e-3
    )


def test_knots_are_added_for_two_waves_and_too_few_give_a_warning():
    rng = np.random.default_rng(0)
    time = np.where(rng.random(5000) < 0.5, rng.uniform(0, 1, 5000), rng.uniform(6, 7, 5000))
    y = make_interval_y(
        (time - 0.1 * rng.random(5000)).clip(0), time + 0.1 * rng.random(5000), time > 0
    )
    found = IntervalCIF().fit(None, y).predict_cumulative_incidence(None, [1.5, 5.5])
    assert_allclose(found, np.mean(time < 3), atol=0.004)
    with pytest.warns(ModelWarning, match="Twice the `knots` fit the intervals clearly better"):
        IntervalCIF(knots=1).fit(None, y)


def test_between_fixed_days_it_warns_and_its_limits_widen():
    X, y = study(5000, (2, 2), fixed=True)
    model, cure = IntervalCIF().fit(X, y), "risk by time 3,.* such as 2 or 4"
    with pytest.warns(CensoringWarning, match=cure):
        errors = model.summary([2, 3, 4])["std_error"]
    assert errors[1] > 1.5 * max(errors[0], errors[2])
    with pytest.warns(CensoringWarning, match=cure):
        skcr.pseudo_observations(y, [3])
    assert model.horizon_ in (2, 4, 6) and model.predict(X[:1]) > 0
    assert set(PseudoObsRegressor(slopes="by_time").fit(X, y).times_) <= {2, 4, 6}


def test_copies_within_clusters_add_nothing():
    X, y = study()
    once = IntervalCIF(by="x", knots=3).fit(X, y)
    rows = np.arange(len(y)).repeat(2)
    twice = IntervalCIF(by="x", knots=3).fit(X.iloc[rows], y[rows], cluster=rows)
    assert_allclose(twice.summary([3])["std_error"], once.summary([3])["std_error"], rtol=0.03)
    assert_allclose(twice.test(4)["statistic"], once.test(4)["statistic"], rtol=0.05)


def test_the_test_allows_for_clusters_that_span_the_groups():
    y = study(400)[1]
    # The second group is the first, but for 30 censored rows that become events.
    other, changed = y.copy(), np.flatnonzero(y["status"] == 0)[:30]
    other[changed] = y[y["status"] == 1][:30]
    X, both = np.repeat([[0], [1]], len(y), axis=0), np.concatenate([y, other])
    paired, apart = (
        IntervalCIF(by=0).fit(X, both, cluster=own).test(5)["statistic"][1]
        for own in (np.tile(np.arange(len(y)), 2), None)
    )
    # McNemar's statistic for 30 changes that all go one way is 30.
    assert apart < 6 and 18 < paired < 35


def test_pseudo_values_give_the_risk_difference_and_briers_score():
    X, y = study(20_000, deaths=True)
    model, (low, high) = PseudoObsRegressor(times=[3]).fit(X, y), risk(3, np.arange(2))
    assert abs(model.coef_[0] - (high - low)) < 3 * model.standard_errors_[-1] < 0.025
    curves = risk(np.linspace(0, 3, 300), np.arange(2)[:, None])
    score = IntervalCIF(by="x", horizon=3).fit(X, y).score(X, y)
    assert -score == pytest.approx((curves * (1 - curves)).mean(), abs=0.004)


def test_visits_that_depend_on_a_term_give_a_warning_whose_cure_works():
    X, y = study(6000, (0.5, 3), fixed=True)
    with pytest.warns(CensoringWarning, match=r"between visits depends on 'x'.*such as 3.*\['x'\]"):
        PseudoObsRegressor(times=[1.5]).fit(X, y)
    cured = PseudoObsRegressor(times=[3], censoring="x").fit(X, y)
    assert abs(cured.coef_[0] - (risk(3, 1) - risk(3, 0))) < 3 * cured.standard_errors_[-1]
    groups = skcr.pseudo_observations(y, [3], groups=X["x"])[:, 0]
    assert cured.coef_[0] == pytest.approx(groups[X["x"] == 1].mean() - groups[X["x"] == 0].mean())
    # Visits that differ, but date the events of both groups well, do no harm.
    PseudoObsRegressor(times=[2]).fit(*study(6000, (0.25, 2)))


def test_intervals_that_are_all_exact_keep_the_jackknife():
    y = skcr.datasets.make_competing_risks(200, random_state=0)[1]
    same = make_interval_y(y["time"], np.where(y["status"], y["time"], np.inf), y["status"])
    assert_allclose(*(skcr.pseudo_observations(own, [1]) for own in (y, same)), rtol=0)


def test_the_table_and_the_figures_show_the_models_numbers():
    X, y = study()
    model, table = (
        IntervalCIF(by="x").fit(X, y),
        skcr.incidence_table(X, y, [2, 4], by="x", cause=1),
    )
    assert_allclose(table["estimate"], model.summary([2, 4]).query("cause == 1")["estimate"])
    assert table["n"].tolist() == np.bincount(X["x"]).repeat(2).tolist()
    assert table["p_value"][0] == model.test(4)["p_value"][1] and "Wald test up to 4" in repr(table)
    shown = CumulativeIncidenceDisplay.from_estimator(
        model, cause=1, times=[4], p_value=True, at_risk=True
    )
    assert_allclose([own.estimate[-1] for own in shown.curves], table["estimate"][1::2])
    assert any(
        "Test up to time" in own.get_text()
        for own in shown.ax_.texts + shown.ax_.artists
        if hasattr(own, "get_text")
    )
    ends = [own.estimate[-1] for own in SurvivalDisplay.from_estimator(model, times=[4]).curves]
    assert_allclose(ends, 1 - model.summary([4]).groupby("group")["estimate"].sum())


def test_unknown_causes_are_imputed():
    X, y = study()
    status = np.where((y["status"] > 0) & (np.arange(len(y)) % 10 == 0), 9, y["status"])
    vague = make_interval_y(y["time"], y["upper"], status, unknown=9)
    model = skcr.MultipleImputationRegressor(IntervalCIF(by="x"), 10, 2, random_state=0).fit(
        X, vague
    )
    whole = IntervalCIF(by="x").fit(X, y).summary([3])
    assert (abs(model.summary([3])["estimate"] - whole["estimate"]) < whole["std_error"]).all()
    assert model.test()["p_value"][1] < 1e-6 and -0.25 < model.score(X, y) < -0.15


def test_a_group_without_events_has_exact_limits():
    y = make_interval_y([0, 1, *[3] * 10], [1, 2, *[None] * 10], [1, 1, *[0] * 10])
    table = IntervalCIF(by=0).fit(np.repeat([[0], [1]], [2, 10], axis=0), y).summary([2])
    assert_allclose(table[["estimate", "lower", "upper"]].iloc[1], [0, 0, 1 - 0.025**0.1])


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"method": "turnbull"}, {}, "method must be"),
        ({"knots": 2.5}, {}, "knots must be"),
        ({"method": "npmle", "knots": 3}, {}, "has no knots"),
        ({"by": "x"}, {"cluster": study()[0]["x"]}, "All rows in group 0 are in one cluster"),
    ],
)
def test_bad_settings_are_named(settings, arguments, message):
    with pytest.raises(ValueError, match=message):
        IntervalCIF(**settings).fit(*study(), **arguments)


def test_first_visits_long_after_0_give_a_warning_whose_cure_works():
    rng = np.random.default_rng(0)
    onset, first = 65 + rng.exponential(20, 6000), rng.choice([65, 65, 67, 70], 6000)
    age = (first[:, None] + np.arange(0, 16, 1.0))[onset > first]
    onset = onset[onset > first, None]
    visits = pd.DataFrame({"id": np.indices(age.shape)[0].ravel(), "age": age.ravel()})
    visits = visits.assign(ill=(age >= onset).ravel())[(age < onset + 1).ravel()]
    columns = {"id": "id", "time": "age", "status": "ill"}
    with pytest.warns(UserWarning, match='well after time 0.*entry="first"'):
        skcr.visits_to_intervals(visits, **columns)
    y = skcr.visits_to_intervals(visits, entry="first", **columns)[1]
    assert IntervalCIF(horizon=75).fit(None, y).predict(None) == pytest.approx(0.393, abs=0.02)


def test_first_visits_that_never_find_an_event_give_that_warning():
    rng = np.random.default_rng(0)
    onset, time = rng.exponential(6, (600, 1)), rng.uniform(2, 6, (600, 1)) + np.arange(0, 8, 2)
    visits = pd.DataFrame({"id": np.arange(600).repeat(4), "t": time.ravel()})
    visits, seen = (
        visits.assign(ill=(time >= onset).ravel()),
        time < np.maximum(onset + 2, time[:, :1] + 1),
    )
    columns = {"id": "id", "time": "t", "status": "ill"}
    assert len(skcr.visits_to_intervals(visits[seen.ravel()], **columns)[1]) == 600
    with pytest.warns(UserWarning, match="well after time 0"):
        skcr.visits_to_intervals(visits[(seen & (onset > time[:, :1])).ravel()], **columns)


def test_the_test_leaves_out_times_at_which_one_group_is_not_seen():
    rng, gap, p = np.random.default_rng(0), np.repeat([1 / 12, 1], 500), []
    for _ in range(20):
        right = np.ceil(5 * rng.weibull(0.3, 1000) / gap).clip(1) * gap
        y = make_interval_y(
            np.minimum(right - gap, 4), np.where(right < 4.01, right, np.inf), right < 4.01
        )
        p.append(IntervalCIF(by=0).fit(gap[:, None], y).test(3.9)["p_value"].iloc[0])
    assert min(p) > 0.005 and 0.3 < np.mean(p) < 0.7


def test_once_all_have_had_an_event_the_curve_is_complete():
    y = study(300)[1]
    model = IntervalCIF().fit(None, y[y["status"] == 1])
    assert model.predict_cumulative_incidence(None, [50]) == pytest.approx(1)


def test_medians_and_the_survival_table():
    X, y = study(4000)
    model, grid = IntervalCIF(by="x").fit(X, y), np.linspace(0, 7, 7001)
    table = skcr.survival_table(X, y, [4], by="x")
    for x, median in enumerate(model.median_survival().itertuples()):
        ended = risk(grid, x) + (0.7 - 0.4 * x) * -np.expm1(-grid / 5)
        assert median.lower < grid[np.argmax(ended > 0.5)] < median.upper < median.lower + 0.5
        assert model.predict_survival(X[:1].assign(x=x), [median.estimate]) == pytest.approx(0.5)
        assert table["median"][x] == median.estimate
    dated = make_y(np.where(y["status"], y["upper"], y["time"]), y["status"])
    weight = 1 + X.index % 3
    ours, theirs = (
        own(by="x").fit(X, outcome, weight).median_follow_up()
        for own, outcome in ((IntervalCIF, y), (AalenJohansenCIF, dated))
    )
    pd.testing.assert_frame_equal(ours, theirs)
    assert table["p_value"][0] == model.survival_test(4)["p_value"]["all"] < 1e-6
    assert (
        IntervalCIF(by=0).fit(X.index.to_numpy()[:, None] % 2, y).survival_test().iloc[0, 2] > 0.01
    )


def test_a_model_is_drawn_over_the_curves_as_its_mean_in_each_group():
    X, y = study()
    X, weight = X.assign(x=X["x"].map({0: "b", 1: "a"}), z=X.index % 5), 1.0 + X.index % 3
    model = skcr.SieveCIFRegressor(method="marginal").fit(X, y, weight)
    curves, options = IntervalCIF(by="x").fit(X, y, weight), {"model": model, "times": [4]}
    shown = CumulativeIncidenceDisplay.from_estimator(curves, X, sample_weight=weight, **options)
    for curve in shown.curves:
        rows = (X["x"] == curve.group).to_numpy()
        own = model.predict_cumulative_incidence(X[rows], [4], cause=curve.cause)[:, 0]
        assert curve.fitted[1][-1] == pytest.approx(np.average(own, weights=weight[rows]))
    assert "Model" in [text.get_text() for text in shown.ax_.get_legend().get_texts()]
    with pytest.raises(ValueError, match="same `sample_weight`"):
        CumulativeIncidenceDisplay.from_estimator(curves, X, **options)
    X, y = study(entry=True)
    with pytest.raises(ValueError, match="delayed entry the rows are a selection"):
        CumulativeIncidenceDisplay.from_estimator(IntervalCIF().fit(X, y), X, **options)


@pytest.mark.parametrize("yearly", [False, True])
def test_with_one_visit_each_only_times_far_from_the_visits_give_a_warning(yearly):
    times, leaning, covered = np.array([2.0, 3, 5]), [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        cause, time = rng.integers(1, 3, 150), rng.exponential(3, 150)
        visit = rng.integers(2, 7, 150) if yearly else rng.uniform(1, 6, 150)
        found = time <= visit
        y = make_interval_y(visit * ~found, np.where(found, visit, np.inf), cause * found)
        table = (model := IntervalCIF().fit(None, y)).summary(times)
        truth = -np.expm1(-table["time"] / 3) / 2
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
        leaning += [model._fits[0].masses.guessed(k, times).max() for k in (0, 1)]
    assert max(leaning) > 0.25 and np.mean(covered) > 0.9
    with pytest.warns(CensoringWarning, match="do not determine the risk by time 0.5"):
        model.summary([0.5])
