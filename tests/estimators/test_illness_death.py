import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.linalg import expm

import skcr
from skcr import IllnessDeathRegressor, SplineHazardRegressor, make_illness_death_y
from skcr.datasets import load_cav, load_colon
from skcr.exceptions import CensoringWarning, FollowUpWarning, ModelWarning, SmallSampleWarning
from skcr.plotting import StateDisplay
from tests import slow

pytestmark = pytest.mark.filterwarnings("ignore:.*too few degrees of freedom")
CAV, CAV_Y = load_cav(return_X_y=True)
DONOR = CAV[["donor_age"]]
TRUE = np.array([[0], [0], [np.log(3)]])


def lives(n, seed=0, slope=0.0):
    """Illness at 0.04 and death at 0.05; after illness 0.15, which x triples."""
    rng = np.random.default_rng(seed)
    x, onset, death = rng.integers(2, size=n), rng.exponential(25, n), rng.exponential(20, n)
    onset = np.where(onset < death, onset, np.inf)
    rate = 0.15 * 3.0**x * np.exp(slope * (np.minimum(onset, 9) - 4))
    death = np.where(onset < death, onset + rng.exponential(1 / rate), death)
    return pd.DataFrame({"x": x}), onset, death


def exact(n, **options):
    X, onset, death = lives(n, **options)
    end = np.minimum(death, 9)
    seen = np.where(onset < 9, onset, np.nan)
    return X, make_illness_death_y(np.minimum(onset, end), seen, end, death < 9)


def visit_table(n):
    X, onset, death = lives(n)
    t = np.random.default_rng(1).uniform(-1, 1, (n, 4)) * [0, 1, 1, 0] + [0, 3, 6, 9]
    who, k = np.nonzero(t < death[:, None])
    seen = pd.DataFrame({"id": who, "t": t[who, k], "s": 1 * (t[who, k] > onset[who])})
    died = pd.DataFrame({"id": np.arange(n), "t": death, "s": 2})[death < 9]
    return pd.concat([seen, died]).join(X, on="id")


def from_visits(visits):
    return skcr.visits_to_illness_death(visits, id="id", time="t", status="s", ill=1, dead=2)


def colon():
    d = load_colon().frame
    d = d[d["recurrence"] != d["last_seen"]]
    first = d["recurrence"].fillna(d["last_seen"])
    return d, make_illness_death_y(first, d["recurrence"], d["last_seen"], d["death"].notna())


@pytest.fixture(scope="module")
def cav():
    return IllnessDeathRegressor().fit(DONOR, CAV_Y)


def test_constant_hazards_equal_msm():
    model = IllnessDeathRegressor(df=0).fit(DONOR, CAV_Y)
    assert -2 * model.log_likelihood_ == pytest.approx(3026.764, abs=5e-4)
    assert_allclose(model.coef_.ravel(), [0.0186, 0.0363, -0.0167], atol=5e-5)
    assert_allclose(model.standard_errors_.ravel(), [0.0056, 0.0102, 0.0081], atol=5e-5)
    assert model.score(DONOR, CAV_Y) * 622 == pytest.approx(model.log_likelihood_)
    a, d, e = (model.predict_hazard(DONOR[:1], [1], cause=k)[0, 0] for k in model.transitions_)
    rates = np.array([[-a - d, a, d], [0, -e, e], [0, 0, 0]])
    for k, state in enumerate(["well", "ill"]):
        found = model.predict_states(DONOR[:1], [2, 9, 40], given=2, state=state)[0]
        assert_allclose(found, [expm(rates * t)[k] for t in (0, 7, 38)], atol=1e-7)


@pytest.mark.parametrize("onset_term", [False, True])
@pytest.mark.filterwarnings("ignore:Death after illness depends")
def test_exact_onsets_give_three_separate_fits(onset_term):
    d, y = colon()
    weight, formula = 1 + d["id"] % 3, "rx + age"
    model = IllnessDeathRegressor(formula=formula, onset_term=onset_term).fit(d, y, weight)
    ill = d["recurrence"].notna().to_numpy()
    first = skcr.make_y(y["last_well"], np.where(ill, 1, 2 * y["status"]))
    before = SplineHazardRegressor(formula=formula, df=3).fit(d, first, weight)
    later = skcr.make_y(y["time"][ill], y["status"][ill], entry=y["first_ill"][ill])
    after = SplineHazardRegressor(formula=formula + " + recurrence" * onset_term, df=3)
    with warnings.catch_warnings(action="ignore"):
        after.fit(d[ill], later, weight[ill])
    assert_allclose(model.coef_, [*before.coef_, after.coef_[0, :3]], atol=1e-6)
    errors = [*before.standard_errors_, after.standard_errors_[0, :3]]
    assert_allclose(model.standard_errors_, errors, rtol=1e-5)
    assert model.log_likelihood_ == pytest.approx(before.log_likelihood_ + after.log_likelihood_)
    assert_allclose(
        model.predict(d[:3]),
        before.predict_cumulative_incidence(d[:3], model.horizon_)[:, 0],
        atol=1e-5,
    )
    if onset_term:
        assert_allclose(model.summary().iloc[0], after.summary().iloc[-1], rtol=1e-4)
        assert model.onset_test()["p_value"].item() == pytest.approx(
            model.summary()["p_value"].iloc[0]
        )


def test_illness_that_death_hides_is_recovered_and_the_old_recipe_warns():
    visits = visit_table(6000)
    X, y = from_visits(visits)
    model = IllnessDeathRegressor().fit(X, y)
    assert (np.abs(model.coef_ - TRUE) < 2 * model.standard_errors_).all()
    lower, upper = model.predict_interval(pd.DataFrame({"x": [0, 1]}), [9])
    assert ((lower < 0.247) & (upper > 0.247) & (upper - lower < 0.07)).all()
    first = visits[(visits["s"] > 0).groupby(visits["id"]).cumsum() <= 1]
    names = {"id": "id", "time": "t", "status": "s", "exact": [2]}
    with pytest.warns(CensoringWarning, match="may hide about.*IllnessDeathRegressor"):
        skcr.visits_to_intervals(first, **names)
    skcr.visits_to_intervals(pd.concat([first, first[first["s"] == 2].assign(s=0)]), **names)


@pytest.mark.parametrize("options", [{}, {"onset_term": True, "varying": {"x": 1}}])
@pytest.mark.parametrize("given", [None, 2.5])
@pytest.mark.filterwarnings("ignore:Death after illness depends")
def test_predictions_are_those_of_plain_integration(options, given):
    model = IllnessDeathRegressor(**options).fit(*exact(1500, slope=0.3))
    row, start = pd.DataFrame({"x": [1]}), given or 0
    t = start + np.linspace(0, 1, 1501)[1:] ** 2 * (12 - start)
    a, d, e = (model.predict_hazard(row, t, cause=k)[0] for k in model.transitions_)
    H, E = (cumulative_trapezoid(own, t, initial=0) for own in (a + d, e))
    ratio = np.exp(model.onset_coef_ * (np.minimum(t, 9) - model.reference_onset_))
    paths = np.exp(-H) * a * np.exp(-ratio * np.maximum(E[:, None] - E, 0))
    ill = np.array([trapezoid(paths[k, : k + 1], t[: k + 1]) for k in range(len(t))])
    states, at = np.array([np.exp(-H), ill, 1 - np.exp(-H) - ill]), [700, 1100, 1499]
    assert_allclose(model.predict_states(row, t[at], given=given)[0], states[:, at].T, atol=1e-4)
    areas = cumulative_trapezoid(states, t, initial=0)[:, at].T
    assert_allclose(model.predict_time_in_states(row, t[at], given=given)[0], areas, atol=1e-3)
    ever = cumulative_trapezoid(np.exp(-H) * a, t, initial=0)
    for cause, risk in (("illness", ever), ("death after illness", ever - ill)):
        found = model.predict_cumulative_incidence(row, t[at], cause=cause, given=given)
        assert_allclose(found[0], risk[at], atol=1e-4)
    if given:
        begun = {"given": given, "state": "ill", "onset": [1, 2]}
        alive = np.exp(
            -np.outer(np.exp(model.onset_coef_ * ([1, 2] - np.array(model.reference_onset_))), E)
        )
        found = model.predict_states(pd.concat([row, row]), t[at], **begun)
        assert_allclose(found, np.dstack([0 * alive, alive, 1 - alive])[:, at], atol=1e-4)
        spent = model.predict_time_in_states(pd.concat([row, row]), t[at], **begun)
        assert_allclose(spent[..., 1], cumulative_trapezoid(alive, t, initial=0)[:, at], atol=2e-3)
        assert not spent[..., 0].any()


@pytest.mark.parametrize("start", [{}, {"given": 3, "state": "ill", "onset": 1}])
@pytest.mark.parametrize("measure", ["states", "time_in_states"])
def test_errors_of_states_are_those_of_nudging_the_parameters(measure, start):
    model = IllnessDeathRegressor(df=1, onset_term=True).fit(DONOR, CAV_Y)
    table = model.predict_average(DONOR[:5], [4, 10], measure=measure, **start)
    covariance, fit, slopes = model._uncertainty.curves.covariance, model._fit, []
    for step in 1e-4 * np.eye(len(covariance)):
        model._fit = slow.moved(fit, step)
        moved = getattr(model, f"predict_{measure}")(DONOR[:5], [4, 10], **start).mean(axis=0)
        slopes.append((moved.ravel() - table["estimate"]) / 1e-4)
    errors = np.sqrt(np.einsum("jt,jk,kt->t", slopes, covariance, slopes))
    assert_allclose(table["std_error"], errors, rtol=2e-3, atol=1e-6)
    assert_allclose(table["upper"] - table["lower"], 3.92 * errors, rtol=0.1, atol=1e-6)


def test_limits_of_one_row_agree_between_measures(cav):
    states = np.array(cav.predict_interval(DONOR[:2], [1, 8], measure="states"))
    assert_allclose(states[..., 0], cav.predict_interval(DONOR[:2], [1, 8], measure="survival"))
    assert_allclose(cav.predict_states(DONOR[:2], [0, 1, np.inf]).sum(axis=2), 1)
    assert cav.predict_states(DONOR[:2], given=4).shape == (2, 101, 3)


def test_the_onset_is_checked_and_its_term_cures():
    X, y = exact(4000, slope=0.2)
    with pytest.warns(ModelWarning, match="fell ill later die faster.*onset_term=True"):
        plain = IllnessDeathRegressor().fit(X, y)
    model = IllnessDeathRegressor(onset_term=True).fit(X, y)
    row = model.summary().loc[("death after illness", "time of onset")]
    assert row["lower"] < 0.2 < row["upper"]
    gain = 2 * (model.log_likelihood_ - plain.log_likelihood_)
    assert plain.onset_test()["statistic"].item() == pytest.approx(gain, rel=0.15)
    table = skcr.regression_table(model, X, y)
    assert table["estimate"].iloc[-1] == pytest.approx(np.exp(model.onset_coef_))
    assert skcr.check_assumptions(plain, *exact(1000)).loc["Time of falling ill", "passed"]


def test_those_ill_on_entering_tell_only_of_death_after_illness():
    X, onset, death = lives(12_000)
    entry = np.random.default_rng(2).uniform(-2, 6, len(X)).clip(0)
    X, onset, death, entry = (own[death > entry] for own in (X, onset, death, entry))
    end, seen = np.minimum(death, 9), np.where(onset < 9, onset, np.nan)
    y = make_illness_death_y(np.minimum(onset, end), seen, end, death < 9, entry=entry)
    well = onset > entry
    every, incident = (IllnessDeathRegressor(df=0).fit(X[k], y[k]) for k in (slice(None), well))
    assert_allclose(every.coef_[:2], incident.coef_[:2], atol=1e-8)
    assert every.standard_errors_[2] < 0.95 * incident.standard_errors_[2]
    assert (np.abs(every.coef_ - TRUE) < 2.5 * every.standard_errors_).all()
    counts = skcr.regression_table(every, X, y)[["n", "n_events"]].to_numpy()
    assert counts[:, 0].tolist() == [well.sum(), well.sum(), np.sum(onset < 9)]
    assert counts[1:, 1].sum() == np.sum(death < 9)


def test_the_table_has_the_three_transitions():
    table = skcr.regression_table(IllnessDeathRegressor(df=0), DONOR, CAV_Y)
    assert table.index.get_level_values("cause").tolist() == [
        "illness",
        "death",
        "death after illness",
    ]
    assert table[["n", "n_events"]].to_numpy().tolist() == [[622, 225], [622, 139], [225, 112]]
    assert_allclose(np.log(table["estimate"]), [0.0186, 0.0363, -0.0167], atol=5e-5)


def test_a_hazard_after_illness_that_falls_steeply_keeps_its_precision():
    X, onset, _ = lives(3000)
    onset, rng = onset + 0.5, np.random.default_rng(3)
    # Its cumulative hazard from 0 is infinite.
    rest = onset**-2.0 - rng.exponential(size=len(X)) / 20
    death = np.where(onset < 9, np.maximum(rest, 1e-9) ** -0.5, rng.uniform(5, 30, len(X)))
    end, seen = np.minimum(death, 9), np.where(onset < 9, onset, np.nan)
    y = make_illness_death_y(np.minimum(onset, end), seen, end, death < 9)
    model = IllnessDeathRegressor(df=1).fit(None, y)
    assert_allclose(
        model.predict_hazard(None, [2, 5], cause="death after illness"), [[5, 0.32]], rtol=0.2
    )
    with pytest.warns(FollowUpWarning, match="Nobody is known to be ill before time 0.5"):
        model.predict_states(None, [3], given=0.1, state="ill")


def test_scores_take_first_events_only_where_none_is_hidden(cav):
    X, y = exact(600)
    risk, ill = X["x"] * 0.1 + 0.1, np.isfinite(y["first_ill"])
    first = skcr.make_y(y["last_well"], np.where(ill, 1, 2 * y["status"]))
    assert skcr.metrics.brier_score(y, risk, 5) == skcr.metrics.brier_score(first, risk, 5)
    with pytest.raises(ValueError, match="death may hide an illness.*`score`"):
        skcr.metrics.incidence_scorer("auc")(cav, DONOR, CAV_Y)


@pytest.mark.filterwarnings("ignore:.*imputations are too few", "ignore:.*too few to tell")
def test_gaps_that_depend_on_the_course_are_imputed():
    X, y = from_visits(visit_table(4000))
    whole = IllnessDeathRegressor(df=0).fit(X, y)
    lost = np.random.default_rng(0).random(len(X)) < np.where(y["status"] == 0, 0.6, 0.1)
    model = skcr.MultipleImputationRegressor(whole, 4, 4, random_state=0).fit(
        X.mask(lost[:, None]), y
    )
    assert (np.abs(model.coef_ - whole.coef_) < model.standard_errors_).all()
    assert (model.standard_errors_ > whole.standard_errors_).all()
    rows, start = pd.DataFrame({"x": [1, np.nan]}), {"given": 3, "state": "ill", "onset": [1, 2]}
    found = pickle.loads(pickle.dumps(model)).predict_states(rows, [6], **start)
    lower, upper = model.predict_interval(rows, [6], measure="states", **start)
    assert ((lower <= found) & (found <= upper)).all()
    assert found[0, 0, 1] == pytest.approx(np.exp(-3 * 0.45), abs=0.06)


def test_the_figure_stacks_what_is_predicted(cav):
    shown = StateDisplay.from_estimator(cav, DONOR, times=[5, 25], group=CAV["sex"])
    at_five = shown.table.query("time == 5 and group == 'male'")["estimate"]
    assert_allclose(at_five, cav.predict_states(DONOR[CAV["sex"] == "male"], [5]).mean(axis=0)[0])
    assert [ax.get_title() for ax in shown.axes_] == ["female", "male"]
    texts = [own.get_text() for own in shown.figure_.legends[0].get_texts()]
    assert texts == ["Well", "Ill", "Dead", "Beyond follow-up"]
    own = StateDisplay.from_predictions([[1, 0, 0], [0.5, 0.2, 0.3]], [0, 1], labels={"ill": "$x$"})
    assert own.bands_[1].get_paths()[0].vertices[:, 1].min() == 0.5
    with pytest.raises(ValueError, match="add to 1"):
        StateDisplay.from_predictions([[1, 0, 0], [0.5, 0.2, 0.1]], [0, 1])


def test_onsets_that_are_noticed_at_once_cannot_be_hidden():
    X, onset, death = lives(8000)
    felt, end = np.arange(8000) % 2 == 0, np.minimum(death, 9)
    due = np.where(felt, onset, np.ceil(onset / 3) * 3)
    seen = due <= end
    left = np.where(seen, due - 3 * ~felt, np.floor(end / 3) * 3)
    y = make_illness_death_y(left, np.where(seen, due, np.nan), end, death < 9)
    with pytest.warns(CensoringWarning, match=r"noticed at once.*`noticed=0\.(49|5[01])`"):
        plain = IllnessDeathRegressor(df=0).fit(X, y)
    rows = pd.DataFrame({"x": [0, 1]})
    assert plain.predict_interval(rows, [9])[0][1] > 0.247
    lower, upper = IllnessDeathRegressor(df=0, noticed=0.5).fit(X, y).predict_interval(rows, [9])
    assert ((lower < 0.247) & (upper > 0.247)).all()
    # With half of the subjects watched throughout, there is nothing to warn of.
    y["last_well"] = np.where(felt & ~seen, end, left)
    IllnessDeathRegressor(df=0).fit(X, y)


def test_a_hazard_can_have_fewer_terms():
    d, y = colon()
    only = {"death": [], "death after illness": "age"}
    model = IllnessDeathRegressor(formula="rx + age", only_terms=only, df=1, varying={"rx": 1})
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        table, model = skcr.regression_table(model, d, y), model.fit(d, y)
        alone = IllnessDeathRegressor(formula="age", df=1).fit(d, y)
    assert model.left_out_.sum(axis=1).tolist() == [0, 5, 4]
    assert not model.coef_[model.left_out_].any()
    assert_allclose(
        model.summary().loc[("death after illness", "age")], alone.summary().iloc[2], rtol=1e-5
    )
    assert model.wald_test("rx")["df"].tolist() == [2, 2, 0, 0]
    assert (table.loc["death", "text"] == "Not in the model").all()
    assert skcr.plotting.CoefficientDisplay.from_estimator(model).table["coef"].count() == 4


def test_few_deaths_without_illness_are_warned_of_and_need_fewer_terms():
    X, onset, death = lives(1500)
    kept = np.isfinite(onset) | (death > 9) | (np.arange(1500) % 20 == 0)
    X, onset, end = (
        X[kept].assign(z=np.arange(kept.sum()) % 3),
        onset[kept],
        np.minimum(death[kept], 9),
    )
    seen = (due := np.ceil(onset)) <= end
    y = make_illness_death_y(
        np.where(seen, due - 1, np.floor(end)), np.where(seen, due, np.nan), end, end < 9
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        IllnessDeathRegressor(df=0).fit(X, y)
    assert any("too few for the 2 term(s)" in str(own.message) for own in caught)
    IllnessDeathRegressor(df=0, only_terms={"death": []}).fit(X, y)


def test_what_the_data_cannot_tell_is_warned_of():
    X, onset, death = lives(1500)
    end, seen = np.minimum(death, 9), (onset < 3) & (death > 3)
    y = make_illness_death_y(3.0 * ((death > 3) & ~seen), np.where(seen, 3, np.nan), end, death < 9)
    with warnings.catch_warnings(action="ignore"):
        model = IllnessDeathRegressor(df=0).fit(X, y)
    model.predict_cumulative_incidence(X[:1], [3])
    with pytest.warns(CensoringWarning, match="were found at time 3. At other times"):
        model.predict_cumulative_incidence(X[:1], [1, 3])
    model = IllnessDeathRegressor(df=0, onset_term=True).fit(*exact(500))
    with pytest.warns(FollowUpWarning, match="onset at time 12 is after the follow-up"):
        model.predict_states(X[:1], [14], given=12)
    with pytest.raises(ValueError, match="Nobody is followed after the illness"):
        first = np.minimum(onset, end)
        model.fit(
            X, make_illness_death_y(first, np.where(onset < 9, onset, np.nan), first, death < 9)
        )


def test_misuse_is_refused(cav):
    for options, message in (
        ({"state": "ill"}, "needs `given=`"),
        ({"given": 6}, "times is before `given`"),
        ({"given": [1, 2]}, "one finite time"),
        ({"given": 2, "onset": 1}, "for those who start ill"),
        ({"given": 2, "state": "ill", "onset": 3}, "after `given`"),
    ):
        with pytest.raises(ValueError, match=message):
            cav.predict_states(DONOR[:2], [5], **options)
    ill = np.isfinite(CAV_Y["first_ill"])
    for rows, message in (
        (~ill, "Nobody falls ill"),
        (ill, "Nobody dies who was not seen ill"),
        (~ill | (CAV_Y["status"] == 0), "Nobody dies after being seen ill"),
    ):
        with pytest.raises(ValueError, match=message):
            IllnessDeathRegressor().fit(DONOR[rows], CAV_Y[rows])
    with pytest.raises(ValueError, match="make_illness_death_y"):
        IllnessDeathRegressor().fit(*skcr.datasets.load_bmt(return_X_y=True))
    with pytest.raises(ValueError, match="IllnessDeathRegressor fits it"):
        skcr.AalenJohansenCIF().fit(None, pd.DataFrame(CAV_Y))


def test_limits_warn_if_few_illnesses_are_found_and_many_hidden():
    rng = np.random.default_rng(0)
    onset, death = rng.exponential([[25], [20]], (2, 500))
    death = np.where(onset < death, onset + rng.exponential(4, 500), death)
    end, due = np.minimum(death, 9), 3 * np.ceil(onset / 3)
    seen = np.where(due <= end, due, np.nan)
    y = make_illness_death_y(np.fmin(seen - 3, end // 3 * 3), seen, end, death < 9)
    model = IllnessDeathRegressor(df=0).fit(None, y)
    with pytest.warns(SmallSampleWarning, match=f"Only {np.isfinite(seen).sum()} ill.*level=0.98"):
        narrow = model.predict_interval(None, [6])
    assert model.predict_interval(None, [6], level=0.98)[1] > narrow[1]
    model.predict_interval(None, [6], measure="states", given=3, state="ill")
