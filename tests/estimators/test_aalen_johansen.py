import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcr import AalenJohansenCIF, gray_test, make_y
from skcr.datasets import load_bmt
from tests import slow

# Scrucca et al. (2007), at 0, 3, 6, 9, 12, 24, 36 and 48 months.
SCRUCCA = {
    (0, 1, "estimate"): "0.05882 0.11765 0.11765 0.1176 0.1765 0.1765 0.1765 0.1765",
    (1, 1, "estimate"): "0.00000 0.17708 0.29514 0.3682 0.3682 0.3682 0.3682 0.3682",
    (0, 2, "estimate"): "0.05882 0.17647 0.29412 0.4706 0.4706 0.6471 0.7059 0.7059",
    (1, 2, "estimate"): "0.00000 0.05556 0.05556 0.1205 0.2057 0.2057 0.2057 0.2057",
    (0, 1, "std_error"): "0.05882 0.08056 0.08056 0.08056 0.09667 0.09667 0.09667 0.09667",
    (1, 1, "std_error"): "0.00000 0.09575 0.11478 0.12653 0.12653 0.12653 0.12653 0.12653",
    (0, 2, "std_error"): "0.05882 0.09534 0.11429 0.12631 0.12631 0.12450 0.12077 0.12077",
    (1, 2, "std_error"): "0.00000 0.05556 0.05556 0.08379 0.11558 0.11558 0.11558 0.11558",
    (0, 1, "lower"): "0.003487 0.01819 0.01819 0.01819 0.03991 0.03991 0.03991 0.03991",
    (0, 1, "upper"): "0.242066 0.31884 0.31884 0.31884 0.39293 0.39293 0.39293 0.39293",
    (0, 2, "lower"): "0.003487 0.04101 0.1023 0.2199 0.2199 0.3552 0.4017 0.4017",
    (0, 2, "upper"): "0.242066 0.38982 0.5185 0.6872 0.6872 0.8327 0.8755 0.8755",
    (1, 1, "lower"): "0.0000 0.04105 0.1024 0.1408 0.1408 0.1408 0.1408 0.1408",
    (1, 1, "upper"): "0.0000 0.39118 0.5203 0.6010 0.6010 0.6010 0.6010 0.6010",
    (1, 2, "lower"): "0.0000 0.003365 0.003365 0.01778 0.04188 0.04188 0.04188 0.04188",
    (1, 2, "upper"): "0.0000 0.230594 0.230594 0.32913 0.45472 0.45472 0.45472 0.45472",
}


@pytest.mark.parametrize(("group", "cause", "column"), SCRUCCA)
def test_scrucca_tables_to_the_printed_digits(group, cause, column):
    model = AalenJohansenCIF(by="dis").fit(*load_bmt(return_X_y=True))
    table = model.summary([0, 3, 6, 9, 12, 24, 36, 48])
    values = table.query("group == @group and cause == @cause")[column]
    printed = SCRUCCA[group, cause, column].split()
    assert [f"{v:.{len(p) - 2}f}" for v, p in zip(values, printed)] == printed


def test_default_times_are_round_and_estimates_stop_with_follow_up():
    model = AalenJohansenCIF(by="dis").fit(*load_bmt(return_X_y=True))
    assert model.summary()["time"].unique().tolist() == list(range(0, 80, 10))
    with pytest.warns(UserWarning, match="Time 71 is past the last follow-up, 70 in group 1"):
        late = model.summary([71]).set_index("group")
    assert late.loc[0, "estimate"].notna().all()
    assert late.loc[1, ["estimate", "std_error", "lower", "upper"]].isna().all(axis=None)
    assert late["n_at_risk"].tolist() == [1, 1, 0, 0]


def test_matches_cuminc(r):
    table = AalenJohansenCIF(by="group").fit(r.data, r.y).summary(r.times)
    table = table.sort_values(["cause", "group", "time"])
    assert_allclose(table["estimate"], np.ravel(r["cuminc"]["est"]), atol=1e-11, rtol=0)
    assert_allclose(table["std_error"] ** 2, np.ravel(r["cuminc"]["var"]), atol=1e-11, rtol=0)


@pytest.mark.parametrize("case", ["plain", "weight", "entry", "weight_entry"])
def test_matches_survfit(r, case):
    model = AalenJohansenCIF(variance="delta" if case == "plain" else "aalen")
    weight = r.data["weight"] if "weight" in case else None
    table = model.fit(None, r.y_entry if "entry" in case else r.y, weight).summary(r.times)
    for column, expected in r["survfit"][case].items():
        assert_allclose(table[column], np.ravel(expected, "F"), atol=1e-11, rtol=0)


def test_case_solved_on_paper():
    # At time 2 both causes and a censoring tie; the last subject fails.
    y = make_y([0, 2, 2, 2, 3, 5], [1, 1, 2, 0, 0, 2])
    model = AalenJohansenCIF(variance="delta").fit(None, y)
    times = [0, 1, 2, 4, 5]
    assert_allclose(
        model.predict_cumulative_incidence(None, times), [np.array([1, 1, 2, 2, 2]) / 6]
    )
    assert_allclose(
        model.predict_cumulative_incidence(None, times, cause=2), [np.array([0, 0, 1, 1, 4]) / 6]
    )
    assert_allclose(model.predict_survival(None, times), [np.array([5, 5, 3, 3, 0]) / 6])
    # Before any censoring the delta variance is binomial.
    assert_allclose(model.summary([2])["std_error"] ** 2, [2 / 54, 5 / 216])
    assert model.summary(times)["n_at_risk"][:5].tolist() == [6, 5, 5, 1, 1]
    assert_allclose(model.time_lost(4)["estimate"], [4 / 6 + 2 / 6, 2 / 6])


def test_a_subject_entering_at_an_event_time_is_not_at_risk_then():
    model = AalenJohansenCIF().fit(None, make_y([1, 3, 2], [1, 0, 2], entry=[0, 0, 1]))
    table = model.summary([0, 1, 1.5, 2])
    assert table["n_at_risk"][:4].tolist() == [2, 2, 2, 2]
    assert_allclose(table["estimate"], [0, 0.5, 0.5, 0.5, 0, 0, 0, 0.25])


@pytest.mark.parametrize("tied", [False, True])
def test_time_lost_and_its_error_match_nudged_weights(tied):
    d = slow.random_cohort(1, 40, tied)
    time, status, entry, weight = (d[c].to_numpy() for c in ("time", "status", "entry", "weight"))
    table = AalenJohansenCIF().fit(None, make_y(time, status, entry=entry), weight).time_lost(1.1)

    def area(w):
        return slow.aalen_johansen(time, status, 2, 1.1, w, entry, area=True)

    assert_allclose(table["estimate"][1], area(weight))
    expected = np.linalg.norm(weight * slow.nudged(area, weight))
    assert_allclose(table["std_error"][1], expected, rtol=1e-7)


def test_both_variances_of_time_lost_agree_in_a_large_sample():
    d = slow.random_cohort(2, 5000)
    y = make_y(d["time"], d["status"])
    aalen, delta = (
        AalenJohansenCIF(variance=v).fit(None, y).time_lost(1.2) for v in ("aalen", "delta")
    )
    assert_allclose(aalen["std_error"], delta["std_error"], rtol=2e-3)


def test_several_by_columns_form_tuples(r):
    X = r.data.assign(arm=np.where(r.data["b"], "new", "old"))
    model = AalenJohansenCIF(by=["arm", "stratum"]).fit(X, r.y)
    assert model.groups_.tolist() == [("new", 1), ("new", 2), ("old", 1), ("old", 2)]
    rows = ((X["arm"] == "old") & (X["stratum"] == 1)).to_numpy()
    alone = AalenJohansenCIF(horizon=model.horizon_).fit(None, r.y[rows])
    assert_allclose(model.predict(X[rows]), alone.predict(None)[0])
    assert model.summary([1])["group"].iloc[-1] == ("old", 2)


def test_intervals_are_those_of_the_table(r):
    model = AalenJohansenCIF().fit(None, r.y)
    table = model.summary(r.times, level=0.8).query("cause == 2")
    limits = model.predict_interval(None, r.times, cause=2, level=0.8)
    assert_allclose(np.vstack(limits), table[["lower", "upper"]].T)


def test_a_group_of_one_is_finite_and_an_unseen_group_is_named():
    X = pd.DataFrame({"arm": ["a", "a", "a", "b"]})
    model = AalenJohansenCIF(by="arm").fit(X, make_y([1, 2, 3, 3], [1, 2, 0, 1]))
    assert np.isfinite(model.summary([1, 3]).iloc[:, 2:].to_numpy(float)).all()
    with pytest.raises(ValueError, match="Unseen group: 'c'"):
        model.predict(pd.DataFrame({"arm": ["c"]}))


def test_an_empty_risk_set_and_a_late_horizon_warn():
    with pytest.warns(UserWarning, match="Nobody is at risk just after time 1"):
        model = AalenJohansenCIF().fit(None, make_y([1, 3, 4], [0, 1, 0], entry=[0, 2, 2]))
    with pytest.warns(UserWarning, match="past the last follow-up"):
        model.time_lost(10)


def test_a_continuous_column_is_refused_as_groups():
    X = np.arange(1001.0)[:, None]
    with pytest.raises(ValueError, match="1,001 groups.*continuous"):
        AalenJohansenCIF(by=0).fit(X, make_y(X[:, 0], np.ones(1001), censored=None))


@pytest.mark.parametrize("options", [{}, {"variance": "delta"}])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.filterwarnings("ignore:Time 99 is past")
def test_counts_add_up_and_give_grays_test(r, options, weighted):
    weight = r.data["weight"] if weighted else None
    model = AalenJohansenCIF(by="group", **options).fit(r.data, r.y, weight)
    table, size = model.summary([0.61, 99], counts=True), r.data["weight"] ** weighted
    totals = table.groupby(["group", "time"]).agg(
        {"n_at_risk": "first", "n_events": "sum", "n_censored": "first"}
    )
    assert_allclose(totals.sum(axis=1), size.groupby(r.data["group"]).sum().repeat(2))
    own = (r.data["group"] == 1) & (r.data["status"] == 1) & (r.data["time"] <= 0.61)
    assert_allclose(table["n_events"][0], size[own].sum())
    if weighted:
        with pytest.raises(ValueError, match="no weights or delayed entry"):
            model.gray_test()
        return
    two = (r.data["group"] < 3).to_numpy()
    assert_allclose(model.gray_test([1, 2]), gray_test(r.y[two], r.data["group"][two]))
    with warnings.catch_warnings(action="ignore"):
        model.fit(r.data, r.y_entry)
    with pytest.raises(ValueError, match="no weights or delayed entry"):
        model.gray_test()
