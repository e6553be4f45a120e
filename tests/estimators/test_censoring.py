"""`censoring=`, the warning that asks for it, and strata of several columns."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest

import skcr
from skcr import FineGrayCV, FineGrayRegressor, PseudoObsRegressor, SieveCIFRegressor, make_y
from skcr._numerics.hazards import rank_bands
from skcr.exceptions import CensoringWarning, FollowUpWarning
from skcr.feature_selection import f_incidence

MODELS = [FineGrayRegressor(), SieveCIFRegressor(method="marginal", knots=2)]


def study(design, n=5000, effect=0.0):
    """Only `effect` ties the outcome to the year, but follow-up depends on it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"year": rng.uniform(0, 1, n), "x": rng.normal(size=n)})
    ends = {
        "closing": 10.5 - 10 * X["year"],
        "drop-out": rng.exponential(30 * np.exp(-2.5 * X["year"])),
        "entry": rng.uniform(5, 12, n),
    }
    waits = np.c_[
        ends[design], rng.exponential(10 * np.exp(-effect * X["year"])), rng.exponential(5, n)
    ]
    entry = rng.uniform(0, 5, n) * (rng.random(n) < 0.9 * X["year"]) * (design == "entry")
    seen = waits.min(axis=1) > entry
    y = make_y(waits.min(axis=1), waits.argmin(axis=1), entry=entry * seen)
    return X[seen], y[seen]


def z_of_year(model):
    return (model.coef_ / model.standard_errors_).flat[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("design", ["closing", "drop-out", "entry"])
def test_the_fault_is_named_and_the_cure_works(model, design):
    X, y = study(design, 12_000 if design == "entry" else 5000)
    with pytest.warns(CensoringWarning, match=r"depends on 'year'.*censoring=\['year'\]") as told:
        plain = clone(model).fit(X, y)
    assert len(told) == 1
    for censoring in ("year", "auto"):
        mended = clone(model).set_params(censoring=censoring).fit(X, y)
        assert abs(z_of_year(mended)) < 2 < abs(z_of_year(plain) - z_of_year(mended))


def test_naming_another_column_still_warns():
    with pytest.warns(CensoringWarning, match=r"censoring=\['x', 'year'\]"):
        FineGrayRegressor(censoring="x").fit(*study("closing"))


@pytest.mark.parametrize(
    "model", [*MODELS, FineGrayCV(alphas=2, cv=2), PseudoObsRegressor(times=[2], link="cloglog")]
)
def test_a_factor_of_few_levels_gives_its_own_groups(model):
    X, y = study("drop-out", 1500)
    X["year"] = np.array(["old", "recent", "new"])[(3 * X["year"]).astype(int)]
    named = clone(model).set_params(censoring=["year"]).fit(X, y)
    assert_allclose(named.coef_, clone(model).fit(X, y, censoring_group=X["year"]).coef_, atol=1e-7)


def test_groups_are_crossed_with_the_users_and_weights_are_repeats():
    (X, y), count = study("drop-out", 600), 1 + np.arange(600) % 3
    model, rows = FineGrayRegressor(censoring="auto"), np.repeat(np.arange(600), count)
    weighted = clone(model).fit(X, y, count).coef_
    assert_allclose(weighted, model.fit(X.iloc[rows], y[rows]).coef_, atol=1e-8)
    X, side = X.assign(year=X["year"] > 0.5), X["x"] > 0
    crossed = FineGrayRegressor().fit(X, y, censoring_group=2 * side + X["year"]).coef_
    model.set_params(censoring="year")
    assert_allclose(model.fit(X, y, censoring_group=side).coef_, crossed)


def test_bands_keep_equal_values_together_within_groups():
    index, group = np.array([5, 1, 1, 1, 2, 3, 9, 8, 8.0]), np.repeat([0, 1], [6, 3])
    bands = rank_bands(index, None, group, np.array([2, 2]))
    assert bands.tolist() == [1, 0, 0, 0, 1, 1, 3, 2, 2]


def test_strata_that_differ_in_follow_up():
    X, y = study("drop-out")
    X["year"] = X["year"] > 0.5
    rows, truth = pd.DataFrame({"year": [False, True], "x": 0}), -np.expm1(-0.3 * 8) / 3
    with pytest.warns(CensoringWarning, match="the risks in stratum"):
        plain = FineGrayRegressor(strata="year").fit(X, y)
    mended = FineGrayRegressor(strata="year", censoring="auto").fit(X, y)
    gaps = [
        np.abs(m.predict_cumulative_incidence(rows, [8]) - truth).max() for m in (plain, mended)
    ]
    assert gaps[1] < 0.02 < gaps[0]


def test_a_named_column_that_predicts_events_must_be_a_term():
    model = FineGrayRegressor(formula="x", censoring="year")
    model.fit(*study("drop-out"))
    X, y = study("drop-out", effect=2)
    with pytest.warns(CensoringWarning, match="'year', which predicts the events too"):
        model.fit(X, y)
    model.set_params(formula="x + year").fit(X, y)


def test_many_sparse_columns_do_not_learn_the_censoring_times():
    X, y = study("closing", 1500)
    wide = sparse.hstack([X.to_numpy(), sparse.random(1500, 600, 0.01, random_state=0)], "csr")
    model = FineGrayRegressor(alpha=0.002, l1_ratio=1)
    with pytest.warns(CensoringWarning, match=r"censoring=\[0\]"):
        plain = model.fit(wide, y).coef_[0]
    named = model.set_params(censoring=0).fit(wide, y).coef_[0]
    assert abs(model.set_params(censoring="auto").fit(wide, y).coef_[0] - named) < 0.03
    assert plain < named - 0.2


def test_pseudo_values():
    X, y = study("drop-out", 20_000, effect=2)
    rate = 0.1 * np.exp(2 * X["year"])
    truth = np.polyfit(X["year"], rate / (rate + 0.2) * -np.expm1(-4 * (rate + 0.2)), 1)[0]
    with pytest.warns(CensoringWarning, match=r"censoring=\['year'\]"):
        plain = PseudoObsRegressor(times=[4]).fit(X, y)
    mended = PseudoObsRegressor(times=[4], censoring="year").fit(X, y)
    assert abs(mended.coef_[0] - truth) < 2 * mended.standard_errors_[0]
    assert abs(mended.coef_[0] - plain.coef_[0]) > 0.5 * mended.standard_errors_[0]
    with pytest.warns(FollowUpWarning, match="No weighting can stand in.*Use times"):
        PseudoObsRegressor(times=[4], censoring="year").fit(*study("closing"))


def test_screening_also_in_a_selector_which_hides_the_names():
    X, y = study("closing")
    with pytest.warns(CensoringWarning, match=r"censoring=\['year'\]"):
        assert SelectKBest(f_incidence, k=1).fit(X, y).pvalues_[0] < 1e-3
    selector = SelectKBest(partial(f_incidence, censoring=["year"]), k=1).fit(X, y)
    assert selector.pvalues_[0] > 0.1
    assert_allclose(selector.scores_, f_incidence(X.to_numpy(), y, censoring=0)[0])


@pytest.mark.parametrize("model", [FineGrayRegressor(), PseudoObsRegressor(times=[2], link="log")])
def test_a_univariable_table_keeps_the_named_columns(model):
    X, y = study("drop-out", 1500)
    model = clone(model).set_params(censoring="year")
    table = skcr.regression_table(model, X, y, univariable=True)
    alone = model.set_params(formula="x").fit(X, y)
    assert_allclose(table["estimate"].iloc[-1], np.exp(alone.coef_[0]))


def test_slips_are_refused():
    X, y = study("drop-out", 300)
    gaps = X.assign(left=X["x"].where(X["x"] > 0))
    for model, rows, message in (
        (FineGrayRegressor(censoring="era"), X, "censoring must name a column.*'era'"),
        (FineGrayRegressor(censoring=X["year"]), X, "whole column or table"),
        (FineGrayRegressor(formula="x", censoring="left"), gaps, "`censoring`.*missing"),
        (SieveCIFRegressor(censoring="year"), X, 'takes no `censoring`.*method="marginal"'),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(rows, y)
    with pytest.raises(TypeError, match="takes no `censoring`.*as terms"):
        skcr.CauseSpecificCoxRegressor(censoring="year")


@pytest.mark.parametrize("kind", [FineGrayRegressor, skcr.CauseSpecificCoxRegressor])
def test_strata_of_several_columns_are_their_combinations(kind):
    X, y = study("entry", 600)
    X = X[["x"]].assign(site=np.resize(["a", "b"], len(X)), stage=np.resize([1, 2, 3], len(X)))
    joined = X[["x"]].assign(both=X["site"] + X["stage"].astype(str))
    several, one = kind(strata=["site", "stage"]).fit(X, y), kind(strata="both").fit(joined, y)
    assert several.strata_.tolist()[:2] == [("a", 1), ("a", 2)]
    assert_allclose(several.predict_interval(X[:7], [3]), one.predict_interval(joined[:7], [3]))
    assert_allclose(several.baseline_cumulative_hazard_, one.baseline_cumulative_hazard_)
    with pytest.raises(ValueError, match=r"Unseen stratum: \('a', 4\)"):
        several.predict(X[:1].assign(stage=4))


def test_a_frame_of_several_columns_forms_groups():
    X, y = study("drop-out", 400)
    sides, joined = X > 0.5, 2 * (X["year"] > 0.5) + (X["x"] > 0.5)
    pd.testing.assert_frame_equal(skcr.gray_test(y, sides), skcr.gray_test(y, joined))
    arm = np.arange(400) % 2
    assert_allclose(skcr.gray_test(y, arm, strata=sides), skcr.gray_test(y, arm, strata=joined))


def test_a_group_whose_last_subject_stands_for_many():
    X, y = study("drop-out", 2000)
    X["year"] = late = (X["year"] > 0.8).to_numpy()
    end = np.where(late, np.linspace(1, 2, 2000), np.inf)
    time, status = np.minimum(y["time"], end), y["status"] * (y["time"] <= end)
    time[late.argmax()], status[late.argmax()] = 3, 1
    model, y = PseudoObsRegressor(times=[3], censoring="year"), make_y(time, status)
    with pytest.warns(FollowUpWarning, match="nearly all") as told:
        assert model.fit(X, y).coef_[0] > 0.3
    last = float(re.search(r"up to ([\d.]+\d)", str(told[0].message))[1])
    assert abs(model.set_params(times=[last]).fit(X, y).coef_[0]) < 0.05


def test_values_in_place_of_names():
    X, y = study("drop-out", 300)
    with pytest.raises(ValueError, match="by must name a column"):
        skcr.AalenJohansenCIF(by=1 * (X["x"] > 0)).fit(X, y)
    with pytest.raises(TypeError, match=r"as in FineGrayRegressor\(censoring="):
        FineGrayRegressor().fit(X, y, censoring="year")
    with pytest.raises(ValueError, match=r"as in X\[\['year'\]\]"):
        skcr.metrics.brier_score(y, X["year"], [1], censoring=["year"])


def test_a_figure_names_the_columns_of_numbered_groups():
    X, y = study("drop-out", 300)
    curves = skcr.AalenJohansenCIF(by=["year", "x"]).fit(1 * (X > 0.5), y)
    shown = skcr.plotting.CumulativeIncidenceDisplay.from_estimator(curves, cause=1)
    assert "year 0, x 1" in shown.lines_[1].get_label()


@pytest.mark.parametrize(
    "haste",
    [
        lambda arm, x, z: x * (2 * arm - 1),
        lambda arm, x, z: np.where(arm, x, -z),
        lambda arm, x, z: x**2 - 1,
    ],
)
def test_drop_out_that_bends_or_differs_by_arm_is_noticed_and_cured(haste):
    rng, n = np.random.default_rng(0), 12_000
    arm, (x, z) = rng.integers(0, 2, n), rng.uniform(-1.5, 1.5, (2, n))
    time, end = rng.exponential(np.exp(-x - z)), rng.exponential(1.5 * np.exp(-haste(arm, x, z)))
    X, y = (
        pd.DataFrame({"arm": arm, "x": x, "z": z}),
        skcr.make_y(np.minimum(time, end), time <= end),
    )
    model, ideal = (
        skcr.PseudoObsRegressor(formula="arm + x + z", times=[0.6]),
        skcr.make_y(np.minimum(time, 1), time < 1),
    )
    with pytest.warns(CensoringWarning, match="depends on .*'x'"):
        model.fit(X, y)
    truth, mended = (
        model.fit(X, ideal).coef_,
        model.set_params(censoring=["arm", "x", "z"]).fit(X, y),
    )
    assert (np.abs(mended.coef_ - truth) < 1.5 * mended.standard_errors_).all()
    effect = skcr.treatment_effect(X, y, "arm", [0.6], censoring=["x", "z"]).risks
    assert_allclose(effect["estimate"], [np.mean(time[arm == k] <= 0.6) for k in (0, 1)], atol=0.01)
