import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skcr import AalenJohansenCIF, FineGrayRegressor, make_y
from skcr._numerics.core import blocks
from skcr._numerics.hazards import varying_risks
from skcr.datasets import load_mgus2, make_competing_risks
from tests import slow
from tests.conftest import read_answers

TERMS = {"a log t": ("a", np.log), "b t": ("b", np.positive)}


def close(actual, expected, tol=1e-8):
    assert_allclose(actual, expected, rtol=tol, atol=tol)


@pytest.mark.parametrize("case", range(9))
def test_matches_crr(r, case):
    crr = r["crr"][case]
    options = crr["options"]
    model = FineGrayRegressor(
        cause=options["cause"],
        fixed=None if options["fixed"] else [],
        time_terms=TERMS if options["terms"] else None,
        init=options["init"],
        max_iter=0 if options["init"] else 100,
    )
    y = make_y(r.data["time"], r.data["status"], censored=options["censored"])
    model.fit(r.X, y, censoring_group=r.data["group"] if options["groups"] else None)
    for actual, name in (
        (model.coef_, "coef"),
        (model.log_likelihood_, "loglik"),
        (model.null_log_likelihood_, "loglik.null"),
        (model.gradient_, "score"),
        (model.information_, "inf"),
        (model.schoenfeld_residuals_, "res"),
        (model.baseline_hazard_, "bfitj"),
        (model.times_, "uftime"),
        (model.predict_cumulative_incidence(r.new[["a", "b", "c"]]), "predicted"),
    ):
        close(actual, crr[name], 1e-6)
    close(model.baseline_cumulative_hazard_, np.cumsum(crr["bfitj"]), 1e-6)
    close(model.likelihood_ratio_, 2 * (crr["loglik"] - crr["loglik.null"]), 1e-6)
    if not options["groups"]:
        close(model.covariance_, crr["var"], 1e-6)


@pytest.mark.parametrize("case", [5, 7, 8])
def test_with_censoring_groups_crr_differs_only_in_which_events_it_counts(r, case):
    crr, d = r["crr"][case], r.data
    options, time, group = crr["options"], d["time"].to_numpy(), d["group"].to_numpy()
    status = np.select([d["status"] == options["cause"], d["status"] > 0], [1, 2])
    terms = [(0, np.log), (1, np.positive)] * options["terms"]
    model = slow.HazardModel(
        r.X.to_numpy(), time, status, np.ones(120), None, 0 * group, group, terms
    )
    influence = model.at(np.array(crr["coef"]), psi="crr")["influence"] @ np.linalg.inv(crr["inf"])
    close(influence.T @ influence, crr["var"], 1e-6)


@pytest.mark.parametrize("case", ["plain", "groups", "groups_and_terms"])
def test_matches_crr_on_mgus2(case):
    (X, y), crr = load_mgus2(return_X_y=True), read_answers("mgus2.json")[case]
    model = FineGrayRegressor(
        fixed=["age", "sex"], time_terms={"t": ("age", np.log)} if "terms" in case else None
    ).fit(X, y, censoring_group=None if case == "plain" else X["sex"])
    close(model.coef_, crr["coef"], 1e-6)
    assert_allclose(model.standard_errors_, crr["se"], rtol=1e-6 if case == "plain" else 2e-3)


def test_matches_finegray_and_coxph(r_untied):
    r, expected = r_untied, r_untied["finegray"]
    X, model = r.data[["a", "b", "c", "stratum"]], FineGrayRegressor(strata="stratum")
    close(model.fit(X, r.y).coef_, expected["pooled_strata"])
    close(model.fit(X, r.y, censoring_group=X["stratum"]).coef_, expected["strata"])
    close(FineGrayRegressor().fit(r.X, r.y_entry).coef_, expected["entry"])
    close(FineGrayRegressor().fit(r.X, r.y, np.ceil(r.data["weight"])).coef_, expected["weight"])


def test_case_solved_on_paper():
    # G falls to 2/3 at time 3, so the risk sets are {u, 1, u, 1, u} and {2/3, 1, u}.
    X, y = np.array([[1], [0], [1], [0], [1]]), make_y([1, 2, 3, 4, 5], [1, 2, 0, 1, 0])
    model = FineGrayRegressor(init=[np.log(2)], max_iter=0).fit(X, y)
    close(model.log_likelihood_, np.log(2 / 8) + np.log(3 / 11))
    close(model.gradient_, [(1 - 6 / 8) + (0 - 6 / 11)])
    close(model.baseline_hazard_, [1 / 8, 3 / 11])
    # The score 2 / (3u + 2) - 3u / (3u + 5) is zero at u = sqrt(10) / 3.
    close(FineGrayRegressor().fit(X, y).coef_, [np.log(np.sqrt(10) / 3)])


@pytest.mark.filterwarnings(
    "ignore:.*obody is at risk",
    "ignore:.*only 1. clusters",
    "ignore:.*Breslow",
    "ignore:.*followed depends on",
)
@pytest.mark.parametrize(("seed", "on"), list(enumerate(itertools.product([0, 1], repeat=8))))
def test_equals_the_slow_implementation_for_every_mix(seed, on, monkeypatch):
    tied, weighted, delayed, stratified, grouped, clustered, varying, efron = on
    monkeypatch.setattr(varying_risks, "blocks", lambda m, n, cells: blocks(m, 1, 7))
    d, zeros = slow.random_cohort(seed, 70, tied), np.zeros(70, dtype=int)
    entry = d["entry"].to_numpy() if delayed else None
    weight = d["weight"].to_numpy() if weighted else zeros + 1.0
    model = FineGrayRegressor(
        ties="efron" if efron else "breslow",
        strata="stratum" if stratified else None,
        fixed=list("abc"),
        time_terms=TERMS if varying else None,
    ).fit(
        d,
        make_y(d["time"], d["status"], entry=entry),
        sample_weight=weight if weighted else None,
        cluster=d["cluster"] if clustered else None,
        censoring_group=d["group"] if grouped else None,
    )
    columns = [d[c].to_numpy() for c in (list("abc"), "time", "status")]
    labels = d["stratum"].to_numpy() * stratified, d["group"].to_numpy() * grouped
    terms = [(0, np.log), (1, np.positive)] * varying
    reference = slow.HazardModel(
        *columns, weight, entry, *labels, [*terms, (2, np.positive)], efron
    )
    full, p = reference.at(np.append(model.coef_, 0)), len(model.coef_)

    close(full["residuals"].sum(axis=0)[:p], 0, 1e-7)
    close(model.log_likelihood_, full["value"])
    close(model.information_, full["information"][:p, :p])
    close(model.schoenfeld_residuals_, full["residuals"][:, :p])
    close(model.baseline_hazard_, full["hazard"])
    scores = pd.DataFrame(full["influence"] * weight[:, None])
    scores = scores.groupby(d["cluster"] if clustered else d.index).sum().to_numpy()
    influence = scores[:, :p] @ np.linalg.inv(full["information"][:p, :p])
    close(model.covariance_, influence.T @ influence)
    stratum, times = np.transpose(reference.slots)
    own, steps = stratum == labels[0][0], reference.step_of.argmax(axis=1)
    hazard = np.exp(reference.Z[0, steps, :p] @ model.coef_) * full["hazard"]
    predicted = model.predict_cumulative_incidence(d[:1], times[own])
    close(predicted[0], 1 - np.exp(-np.cumsum(hazard[own])))
    if not varying:
        efficient = scores[:, p] - influence @ full["information"][:p, p]
        statistic = full["residuals"][:, p].sum() ** 2 / (efficient @ efficient)
        close(model.proportionality_test().loc["c", "statistic"], statistic, 1e-6)


@pytest.mark.filterwarnings("ignore:.*Breslow")
@pytest.mark.parametrize("terms", [None, TERMS])
@pytest.mark.parametrize("censoring", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_influence_matches_nudged_weights(terms, censoring, tied):
    d = slow.random_cohort(3, 80, tied)
    status = d["status"] if censoring else d["status"].replace(0, 2)
    y = make_y(d["time"], status, entry=d["entry"], censored=0 if censoring else None)
    weight = d["weight"].to_numpy()
    model = FineGrayRegressor(fixed=["a", "b"], time_terms=terms)
    covariance = model.fit(d, y, weight).covariance_
    model.set_params(variance=None, init=model.coef_, tol=1e-12)
    influence = slow.nudged(lambda w: model.fit(d, y, w).coef_, weight, 1e-4) * weight[:, None]
    assert_allclose(covariance, influence.T @ influence, rtol=1e-6)


def test_a_subject_copied_within_its_cluster_leaves_the_errors_unchanged(r):
    rows = np.r_[0:120, 0:40]
    weight = np.bincount(rows)
    once = FineGrayRegressor().fit(r.X, r.y_entry, weight)
    copied = FineGrayRegressor().fit(r.X.iloc[rows], r.y_entry[rows], cluster=rows)
    close(copied.covariance_, once.covariance_)
    rows = np.r_[0:120, 0:120]
    doubled = FineGrayRegressor().fit(r.X.iloc[rows], r.y[rows], cluster=rows)
    close(doubled.covariance_, FineGrayRegressor().fit(r.X, r.y).covariance_)


def test_thousands_of_strata_add_up_like_separate_fits():
    X, y = make_competing_risks(6000, 2, random_state=0)
    stratum, options = np.arange(6000) // 3, {"init": [0.3, -0.2], "max_iter": 0, "cause": 1}

    def fit(rows):
        model = FineGrayRegressor(strata=2, **options)
        return model.fit(np.c_[X, stratum][rows], y[rows], censoring_group=stratum[rows])

    close(fit(slice(None)).gradient_, fit(slice(24)).gradient_ + fit(slice(24, None)).gradient_)


def test_recovers_the_truth_and_the_null_curve():
    X, y, truth = make_competing_risks(20_000, n_causes=3, random_state=1, return_truth=True)
    model, times = FineGrayRegressor().fit(X, y), [0.5, 1, 2]
    assert (np.abs(model.coef_ - truth.coef) < 3 * model.standard_errors_).all()
    expected = truth.cumulative_incidence(X[:20], times)
    assert_allclose(model.predict_cumulative_incidence(X[:20], times), expected, atol=0.025)
    null = FineGrayRegressor(max_iter=0).fit(X, y).predict_cumulative_incidence(X[:1], times)
    expected = AalenJohansenCIF().fit(None, y).predict_cumulative_incidence(None, times)
    assert_allclose(null, expected, atol=1e-4)


def test_summary_and_wald_test(r):
    model, crr = FineGrayRegressor().fit(r.X, r.y), r["crr"][0]
    coef, V = np.array(crr["coef"]), np.array(crr["var"])
    table = model.summary(level=0.9)
    assert table.index.tolist() == ["a", "b", "c"]
    close(table["ratio_upper"], np.exp(coef + 1.644853627 * np.sqrt(np.diag(V))), 1e-6)
    close(model.wald_test().loc["all", "statistic"], coef @ np.linalg.solve(V, coef), 1e-6)
    close(model.wald_test("b").loc["all", "p_value"], table.loc["b", "p_value"])
    close(model.wald_test(["a", 2]), model.wald_test([0, "c"]))
    with pytest.raises(ValueError, match="Unknown feature 'z'"):
        model.wald_test("z")


def test_proportionality_test_detects_a_fading_effect():
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(2, size=1500), rng.normal(size=1500)]
    time = rng.exponential(size=1500)
    early = rng.exponential(size=1500)
    time = np.where((X[:, 0] == 1) & (early < 0.4), np.minimum(early, time), time)
    model = FineGrayRegressor().fit(X, make_y(time, rng.choice(3, 1500, p=[0.1, 0.7, 0.2])))
    table = model.proportionality_test()
    assert table["df"].tolist() == [1, 1, 2]
    assert (table["p_value"] < 0.01).tolist() == [True, False, True]


def test_proportionality_test_names_a_term_already_in_the_model(r):
    model = FineGrayRegressor(time_terms=TERMS).fit(r.X, r.y)
    with pytest.warns(UserWarning, match="already has its product with time"):
        table = model.proportionality_test()
    assert table["df"].tolist() == [1, 0, 1, 2]


def test_skipping_the_variance_says_what_to_set(r):
    model = FineGrayRegressor(variance=None).fit(r.X, r.y)
    assert np.isnan(model.standard_errors_).all()
    for method in (model.summary, model.wald_test, model.proportionality_test):
        with pytest.raises(ValueError, match="variance"):
            method()
    with pytest.raises(ValueError, match='variance="bootstrap"'):
        model.predict_interval(r.X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_terms": {"bad": ("a", np.log)}}, "'bad' is not finite at event time 0"),
        ({"time_terms": {"bad": ("a", lambda t: t[1:])}}, "'bad' returned shape"),
        ({"time_terms": {"bad": np.log}}, "time_terms must look like"),
        ({"time_terms": {"a": ("a", np.sqrt)}}, "repeat a name"),
        ({"init": [1.0]}, "1 values for 3 terms"),
        ({"fixed": []}, "no terms"),
        ({"strata": "ward"}, "strata must name a column"),
        ({"cause": 7}, "Unknown cause 7"),
        ({"alpha": -1}, "alpha must be"),
        ({"variance": "robust"}, "variance must be one of"),
    ],
)
def test_bad_settings(r, options, message):
    time = r.y["time"] - r.y["time"][r.y["status"] == 1].min()
    with pytest.raises(ValueError, match=message):
        FineGrayRegressor(**options).fit(r.X, make_y(np.maximum(time, 0), r.y["status"]))


def test_an_unseen_stratum_and_another_cause_are_named(r):
    X = r.X.assign(ward=np.where(r.data["stratum"] == 1, "east", "west"))
    model = FineGrayRegressor(strata="ward").fit(X, r.y)
    with pytest.raises(ValueError, match="Unseen stratum: 'north'"):
        model.predict(X.assign(ward="north"))
    with pytest.raises(ValueError, match="models only cause 1"):
        model.predict_cumulative_incidence(X, cause=2)


def test_too_few_iterations_warn_and_a_far_start_still_arrives(r):
    with pytest.warns(ConvergenceWarning, match="Raise `max_iter`"):
        assert not FineGrayRegressor(max_iter=1).fit(r.X, r.y).converged_
    close(FineGrayRegressor(init=[5, -8, 9]).fit(r.X, r.y).coef_, r["crr"][0]["coef"], 1e-6)


def test_time_terms_build_no_rows_by_times_array():
    X, y = make_competing_risks(5000, 2, random_state=0)
    tracemalloc.start()
    model = FineGrayRegressor(time_terms={"t": (0, np.log)}, max_iter=0).fit(X, y)
    model.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(X) * len(model.times_) / 2


def test_a_sandwich_known_to_be_too_small_warns():
    X, y = make_competing_risks(200, 1, random_state=0)
    pair, single = np.arange(200) // 2, np.arange(200) == np.flatnonzero(y["status"] == 1)[5]
    with pytest.warns(UserWarning, match="pass the strata as `cluster=`"):
        FineGrayRegressor(strata=1).fit(np.c_[X, pair], y)
    assert FineGrayRegressor(strata=1).fit(np.c_[X, pair], y, cluster=pair).converged_
    with pytest.warns(UserWarning, match="'x1' is far below the model-based one"):
        FineGrayRegressor().fit(np.c_[X, single], y)


@pytest.mark.filterwarnings("ignore:.*only 8 clusters")
def test_a_stratum_that_a_fit_has_not_seen_has_no_risk_of_zero():
    X, y = make_competing_risks(200, 1, random_state=0)
    centre = np.arange(200) % 8
    X, model = np.c_[X, centre], FineGrayRegressor(strata=1, n_bootstrap=30, random_state=0)
    with pytest.raises(ValueError, match="Unseen stratum: 0.0 had no weight"):
        model.fit(X, y, sample_weight=centre).predict(X)
    model.set_params(variance="bootstrap").fit(X, y, cluster=centre)
    with pytest.warns(UserWarning, match="never varies its baseline"):
        assert model.predict_interval(X[:8], [2])[0].min() > 0.05


def test_columns_are_never_guessed(r):
    with pytest.raises(ValueError, match="fixed must name a column"):
        FineGrayRegressor(fixed=[True, False, True]).fit(r.X, r.y)
    with pytest.raises(ValueError, match="both the label of one column"):
        FineGrayRegressor(fixed=[1]).fit(r.X.set_axis([1, 2, 3], axis=1), r.y)
    with pytest.raises(ValueError, match="'scalar' failed on an array"):
        FineGrayRegressor(time_terms={"scalar": ("a", lambda t: 1 if t > 1 else 0)}).fit(r.X, r.y)
