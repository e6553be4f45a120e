import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr import AalenJohansenCIF, CauseSpecificCoxRegressor, FineGrayRegressor, make_y
from skcr.datasets import load_rotterdam
from tests import slow
from tests.conftest import read_answers


def assert_matches(model, fits):
    assert_allclose(model.coef_, [fit["coef"] for fit in fits], atol=1e-8)
    assert_allclose(model.log_likelihood_, sum(fit["loglik"] for fit in fits), rtol=1e-10)
    for k, fit in enumerate(fits):
        own = slice(3 * k, 3 * k + 3)
        assert_allclose(model.covariance_[own, own], fit["var"], atol=1e-8)


def test_matches_coxph(r):
    assert_matches(
        CauseSpecificCoxRegressor(variance="information").fit(r.X, r.y), r["cox"]["plain"]
    )
    model = CauseSpecificCoxRegressor(strata="stratum")
    model.fit(r.data[list(r.new)], r.y_entry, r.data["weight"], r.data["cluster"])
    assert_matches(model, r["cox"]["full"])


@pytest.mark.parametrize("strata", [None, "stratum"])
def test_curves_match_riskregression(r, strata):
    columns = list(r.new if strata else r.X)
    model = CauseSpecificCoxRegressor(strata=strata).fit(r.data[columns], r.y)
    for k, expected in enumerate(r["cox"]["stratified_curves" if strata else "curves"]):
        actual = model.predict_cumulative_incidence(r.new[columns], r.times, cause=k + 1)
        assert_allclose(actual, expected, atol=1e-8)


def test_curves_add_to_one_even_where_hazards_exceed_one(r):
    model = CauseSpecificCoxRegressor().fit(r.X, r.y)
    X = r.X * np.geomspace(1, 1e4, len(r.X))[:, None]
    total = sum(model.predict_cumulative_incidence(X, cause=k) for k in model.causes_)
    assert_allclose(total + model.predict_survival(X), 1, atol=1e-12)


def test_zero_coefficients_give_aalen_johansen(r):
    model = CauseSpecificCoxRegressor(max_iter=0).fit(r.X, r.y_entry)
    expected = AalenJohansenCIF().fit(None, r.y_entry).predict_cumulative_incidence(None, cause=2)
    assert_allclose(model.predict_cumulative_incidence(r.X[:1], cause=2), expected, atol=1e-12)


def test_the_joint_covariance_matches_nudged_weights():
    d = slow.random_cohort(4, 50, tied=True)
    X, y = d[["a", "stratum"]], make_y(d["time"], d["status"], entry=d["entry"])
    model, weight = CauseSpecificCoxRegressor(strata=1, tol=1e-13), d["weight"].to_numpy()
    influence = slow.nudged(lambda w: model.fit(X, y, w).coef_.ravel(), weight, 1e-4)
    influence *= weight[:, None]
    assert_allclose(model.fit(X, y, weight).covariance_, influence.T @ influence, rtol=1e-6)


def test_tables_run_cause_by_cause(r):
    model = CauseSpecificCoxRegressor().fit(r.X, r.y)
    table, tests = model.summary(), model.wald_test("b")
    assert_allclose(table.loc[2, "coef"], model.coef_[1])
    assert tests.index.tolist() == ["all", *model.causes_]
    assert_allclose(tests.loc[2, "p_value"], table.loc[(2, "b"), "p_value"])


def test_baseline_is_breslows(r):
    model = CauseSpecificCoxRegressor().fit(r.X, r.y)
    risk, time = np.exp(r.X.to_numpy() @ model.coef_[1]), r.y["time"]
    expected = sum(1 / risk[time >= t].sum() for t in time[r.y["status"] == 2])
    assert_allclose(model.baseline_cumulative_hazard_[2].iloc[-1], expected)


def test_the_information_is_refused_with_weights(r):
    with pytest.raises(ValueError, match="not valid with weights"):
        CauseSpecificCoxRegressor(variance="information").fit(r.X, r.y, r.data["weight"])


def test_time_terms_equal_coxph():
    X, y = (part[::6] for part in load_rotterdam(return_X_y=True))
    options = {"ties": "efron", "variance": "information", "fixed": ["age", "nodes"]}
    model = CauseSpecificCoxRegressor(time_terms={"t": ("nodes", np.log)}, **options).fit(X, y)
    expected = read_answers("terms.json")["varying"]
    assert_allclose(model.coef_, [own["coef"] for own in expected], atol=1e-8)
    assert_allclose(model.standard_errors_, [own["se"] for own in expected], atol=1e-8)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.filterwarnings("ignore:.*fixed for ever")
def test_a_step_in_time_equals_pieces_with_a_covariate_that_changes(ties):
    X, y = (part[::6] for part in load_rotterdam(return_X_y=True))
    X, time, status = X[["nodes", "meno"]], np.ceil(y["time"] / 30), y["status"]
    options = {"ties": ties, "strata": "meno"}
    model = CauseSpecificCoxRegressor(time_terms={"late": ("nodes", lambda t: t > 30)}, **options)
    model.fit(X, make_y(time, status))
    who = np.r_[np.arange(len(y)), np.flatnonzero(time > 30)]
    late = np.arange(len(who)) >= len(y)
    cut, rows = ~late & (time[who] > 30), X.iloc[who]
    pieces = make_y(np.where(cut, 30, time[who]), status[who] * ~cut, entry=30 * late, subject=who)
    split = CauseSpecificCoxRegressor(**options).fit(rows.assign(late=rows["nodes"] * late), pieces)
    assert_allclose(model.summary(), split.summary(), atol=1e-8)
    assert_allclose(model.baseline_cumulative_hazard_, split.baseline_cumulative_hazard_)
    before, after = (X[:9].assign(late=X["nodes"] * k) for k in (0, 1))
    (F0, F1), (S0, S1) = (
        [ask(own, [30, 80]) for own in (before, after)]
        for ask in (split.predict_cumulative_incidence, split.predict_survival)
    )
    expected = F0[:, 0] + S0[:, 0] / S1[:, 0] * (F1[:, 1] - F1[:, 0])
    assert_allclose(model.predict_cumulative_incidence(X[:9], [30, 80]).T, [F0[:, 0], expected])


def test_with_weights_the_proportionality_test_is_the_robust_one():
    X, y = (part[::6] for part in load_rotterdam(return_X_y=True))
    X, y, weight = X[["age", "size"]], make_y(y["time"], y["status"] > 0), 1 + np.arange(len(y)) % 3
    expected = FineGrayRegressor().fit(X, y, weight).proportionality_test()
    assert_allclose(
        CauseSpecificCoxRegressor().fit(X, y, 7 * weight).proportionality_test(), expected
    )
    with pytest.raises(ValueError, match="needs an unpenalised fit"):
        CauseSpecificCoxRegressor(alpha=0.1).fit(X, y).proportionality_test()
