"""Nothing is reported outside the time in which somebody is followed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skcr
from skcr.datasets import load_us_life_table
from skcr.exceptions import FollowUpWarning
from skcr.plotting import CumulativeIncidenceDisplay

RNG, N = np.random.default_rng(0), 1200
X = pd.DataFrame({"x": RNG.normal(size=N), "arm": np.arange(N) % 2, "era": np.arange(N) // 600})
WAITS = np.c_[np.where(X["era"], 2, 10), RNG.exponential(10, N), RNG.exponential(20, N)]
Y = skcr.make_y(WAITS.min(axis=1), WAITS.argmin(axis=1))
BY_ERA = [
    skcr.AalenJohansenCIF(by="era"),
    skcr.FineGrayRegressor(strata="era"),
    skcr.CauseSpecificCoxRegressor(strata="era"),
]


@pytest.mark.parametrize(
    "model",
    [
        skcr.AalenJohansenCIF(),
        skcr.FineGrayRegressor(),
        skcr.FineGrayCV(alphas=[0.1], cv=2),
        skcr.CauseSpecificCoxRegressor(),
        skcr.SieveCIFRegressor(knots=1),
        skcr.HazardBoostingRegressor(max_iter=0),
    ],
)
def test_every_estimator_warns_past_the_last_follow_up(model):
    model.fit(X[["x"]], Y).predict_cumulative_incidence(X[["x"]], [10])
    with pytest.warns(FollowUpWarning, match="Time 60 is past the last follow-up, 10"):
        model.predict_cumulative_incidence(X[["x"]], [60])


@pytest.mark.parametrize("model", BY_ERA)
def test_each_stratum_has_its_own_span(model):
    if "censoring" in model.get_params():
        model = clone(model).set_params(censoring="era")
    model.fit(X, Y).predict_cumulative_incidence(X[:600], [8])
    assert model.follow_up_span(X.iloc[[0, -1]])["end"].tolist() == [10, 2]
    with pytest.warns(FollowUpWarning, match="last follow-up, 2 in (group|stratum) 1"):
        model.predict_cumulative_incidence(X, [8])


def test_no_warning_where_nobody_is_left_event_free():
    y = skcr.make_y(WAITS[:, 1:].min(axis=1), 1 + WAITS[:, 1:].argmin(axis=1), censored=None)
    risk = skcr.AalenJohansenCIF().fit(None, y).predict_cumulative_incidence(None, [1e4])
    assert_allclose(risk, np.mean(y["status"] == 1))


def test_effects_and_pseudo_values_inherit_it():
    with pytest.warns(FollowUpWarning, match="in stratum 1"):
        skcr.treatment_effect(X, Y, "arm", [8], estimator=BY_ERA[2])
    with pytest.warns(FollowUpWarning, match="era = 1"):
        skcr.PseudoObsRegressor(times=[8]).fit(X, Y)
    model = skcr.PseudoObsRegressor(times=[2]).fit(X, Y, censoring_group=X["era"])
    assert (np.abs(model.coef_) < 3 * model.standard_errors_).all()


def test_figures_draw_no_curve_there():
    model = BY_ERA[2].fit(X, Y)
    curves = CumulativeIncidenceDisplay.from_estimator(model, X.iloc[[0, -1]]).curves
    assert {np.ceil(own.time[np.isfinite(own.estimate)].max()) for own in curves} == {10, 2}


def test_before_the_first_entry():
    y = skcr.make_y(Y["time"] + 3, Y["status"], entry=np.full(N, 3.0))
    with pytest.warns(FollowUpWarning, match="before the first entry, at 3"):
        skcr.FineGrayRegressor().fit(X[["x"]], y).predict_cumulative_incidence(X[["x"]], [1])


def registry(time, dead, **options):
    same = np.ones(len(time))
    sex = load_us_life_table().populations[0] * len(time)
    return skcr.make_relative_y(time, dead, age=20 * same, date=2000 * same, sex=sex, **options)


def test_net_survival_has_no_impossible_limit():
    table = load_us_life_table()
    row = skcr.net_survival(registry(np.full(10, 2.0), np.zeros(10)), [1], life_table=table)
    assert 1 < row["upper"].item() <= row["estimate"].item() + 1e-12 < 1.002
    late = registry(np.linspace(3, 5, 40), np.arange(40) % 2, entry=np.full(40, 2.0))
    with pytest.warns(FollowUpWarning):
        row = skcr.net_survival(late, [1], life_table=table)
    assert row[["estimate", "lower", "upper"]].isna().all(axis=None)
    with pytest.warns(FollowUpWarning, match="period analysis"):
        skcr.net_survival(registry(np.linspace(1, 3, 40), np.arange(40) % 2), [5], life_table=table)


def test_the_time_that_the_cure_names_can_be_used():
    model = skcr.AalenJohansenCIF().fit(None, skcr.make_y([1, 2, 4.9681599], [1, 0, 0]))
    with pytest.warns(FollowUpWarning, match="Use times up to 4.96815"):
        model.summary([9])
    assert model.summary([4.96815])["estimate"].notna().all()


def test_pseudo_values_and_a_date_of_diagnosis():
    date = np.linspace(2010, 2020, N)
    waits = np.c_[2020.5 - date, WAITS[:, 1:]]
    with pytest.warns(FollowUpWarning, match="x0 from 2018"):
        skcr.PseudoObsRegressor(times=[8]).fit(
            date[:, None], skcr.make_y(waits.min(axis=1), waits.argmin(axis=1))
        )


def test_a_death_never_raises_the_lower_limit_of_net_survival():
    cohorts = (registry(np.where(np.arange(10) < k, 0.5, 2), np.arange(10) < k) for k in range(4))
    lower = [
        skcr.net_survival(y, [1], life_table=load_us_life_table())["lower"][0] for y in cohorts
    ]
    assert (np.diff(lower) < 0).all()


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    "model", [skcr.FineGrayRegressor(), skcr.SieveCIFRegressor(method="marginal", knots=2)]
)
def test_follow_up_that_depends_on_a_term_is_reported_and_cured(model, late):
    rng, arm = np.random.default_rng(0), np.arange(8000) % 2
    end = rng.uniform(5, 12, 8000) if late else rng.exponential(np.where(arm, 3, 30))
    waits = np.c_[end, rng.exponential(10, 8000), rng.exponential(5, 8000)]
    entry = rng.uniform(0, 4, 8000) * (rng.random(8000) < np.where(arm, 0.8, 0.1)) * late
    seen = waits.min(axis=1) > entry
    y, arm = (
        skcr.make_y(waits.min(axis=1)[seen], waits.argmin(axis=1)[seen], entry=entry[seen]),
        arm[seen],
    )
    with pytest.warns(skcr.exceptions.CensoringWarning, match="depends on 'x0'"):
        model.fit(arm[:, None], y)
    model.fit(arm[:, None], y, censoring_group=arm)
    assert (np.abs(model.coef_) < 2.5 * model.standard_errors_).all()


def test_a_group_that_enters_later_than_the_others():
    entry = 1.5 * X["arm"].to_numpy()
    kept = Y["time"] > entry
    y = skcr.make_y(Y["time"][kept], Y["status"][kept], entry=entry[kept])
    with pytest.warns(FollowUpWarning, match="Nobody in group 1 enters before time 1.5"):
        skcr.AalenJohansenCIF(by="arm").fit(X[kept], y)


def test_period_analysis_reaches_what_recent_patients_cannot():
    rng, entry = np.random.default_rng(0), np.repeat([0.0, 2.5], 2000)
    wait = entry + rng.exponential(5, 4000)
    y = registry(np.minimum(wait, entry + 3), wait < entry + 3, entry=entry)
    row = skcr.net_survival(y, [5], life_table=load_us_life_table())
    assert_allclose(row["estimate"], np.exp(-1), atol=0.025)
