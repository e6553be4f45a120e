"""Designs in which a plain result would mislead, for every estimator that can meet them."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import AalenJohansenCIF, FineGrayRegressor, PseudoObsRegressor, make_y
from skcr.datasets import load_mgus2, make_competing_risks
from skcr.metrics import brier_score, calibration_curve, incidence_scorer
from skcr.model_selection import cross_val_predict_incidence
from skcr.plotting import (
    CalibrationDisplay,
    CoefficientDisplay,
    CumulativeIncidenceDisplay,
    ResidualDisplay,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore:The bound on the total", "ignore:Nobody is followed"
)
X, Y = make_competing_risks(400, 2, random_state=0)
TEXT = make_y(Y["time"], np.array(["alive", "relapse", "death"])[Y["status"]], censored="alive")
ONE_CAUSE = [
    FineGrayRegressor,
    partial(skcr.FineGrayCV, alphas=3),
    partial(PseudoObsRegressor, times=[1]),
]
ALL_CAUSES = [AalenJohansenCIF, skcr.CauseSpecificCoxRegressor, skcr.SieveCIFRegressor]
BOOSTING = partial(skcr.HazardBoostingRegressor, max_iter=0)
REGRESSORS = [FineGrayRegressor, ONE_CAUSE[2], *ALL_CAUSES[1:]]
REGRESSORS.append(partial(skcr.SieveCIFRegressor, method="marginal", link="logit"))


@pytest.mark.parametrize("kind", [*ONE_CAUSE[:2], *ALL_CAUSES, BOOSTING, "metric"])
def test_a_thin_early_risk_set_warns_and_the_start_that_it_names_is_sound(kind):
    X, y = load_mgus2(return_X_y=True)
    entry, time = X["age"].to_numpy(), X["age"].to_numpy() + y["time"] / 12

    def analyse(start):
        kept = time > start
        late = make_y(time[kept], y["status"][kept], entry=np.maximum(entry, start)[kept])
        if kind == "metric":
            return brier_score(late, np.full(len(late), 0.1), [70])
        return kind().fit(X[["sex"]][kept], late)

    with pytest.warns(UserWarning, match="few subjects are at risk early on") as caught:
        analyse(0)
    start = float(re.search(r"at time ([\d.]+):", " ".join(str(w.message) for w in caught))[1])
    assert 40 < start < 60
    analyse(start)


def test_a_thin_start_in_one_group_is_found():
    entry = np.r_[np.zeros(300), 0, 0, np.ones(98)]
    time, group = entry + np.linspace(0.1, 3, 400)[::-1], np.arange(400)[:, None] >= 300
    time[300:302] = 0.5, 2
    y = make_y(time, 1 + np.arange(400) % 2, entry=entry, censored=None)
    AalenJohansenCIF().fit(None, y)
    for fit in (AalenJohansenCIF(by=0).fit, FineGrayRegressor(strata=0).fit):
        with pytest.warns(
            UserWarning, match="in (group|stratum) 1.0 is 0.50 by time 0.5.*at time 1:"
        ):
            fit(np.c_[group, X[:, 0]], y)


def test_limits_at_0_and_1_are_exact_binomial_ones():
    y, bound = (
        make_y(np.arange(1, 21), [2] * 3 + [1] * 17, censored=None),
        stats.beta.ppf(0.975, 1, 20),
    )
    model = AalenJohansenCIF().fit(None, y)
    table = model.summary([0, 0.5, 3.5]).query("cause == 1")
    assert_allclose(table[["lower", "upper"]], [[0, 0], [0, bound], [0, bound]])
    assert_allclose(model.predict_interval(None, [2], level=0.9)[1], stats.beta.ppf(0.95, 1, 20))
    assert_allclose(model.time_lost(2)["upper"][0], 2 * bound)
    assert_allclose(calibration_curve(y, np.full(20, 0.1), 2)["upper"], bound)
    everybody = AalenJohansenCIF().fit(None, make_y(np.arange(1, 21), np.ones(20, dtype=bool)))
    assert_allclose(everybody.summary([20])[["lower", "upper"]], [[1 - bound, 1]])
    assert_allclose(everybody.predict_interval(None, [99]), [[[1 - bound]], [[1]]])


def test_the_bound_counts_those_effectively_watched():
    time, status = np.arange(1, 21), np.arange(20) > 9

    def size(y, at, weight=None):
        upper = AalenJohansenCIF().fit(None, y, weight).predict_interval(None, [at])[1][0, 0]
        return np.log(0.025) / np.log1p(-upper)

    assert_allclose(size(make_y(time, status), 5.5), 15)
    weight = np.r_[np.full(10, 300.0), np.full(10, 100.0)]
    assert_allclose(size(make_y(time, status), 0.5, weight), 40**2 / 100)
    # Two are watched until 0.5, and twenty from then on.
    assert_allclose(size(make_y(time, status, entry=0.5 * (time > 2)), 1), 11)


@pytest.mark.parametrize("kind", [FineGrayRegressor, *ALL_CAUSES[1:]])
def test_resampled_limits_are_not_0_before_the_first_event(kind):
    y = make_y(Y["time"] + 0.5, Y["status"])
    model = kind(variance="bootstrap", n_bootstrap=4, random_state=0).fit(X, y)
    ratio = np.exp(X @ np.atleast_2d(model.coef_)[0])
    upper = model.predict_interval(X[:3], [0, 0.25])[1]
    assert_allclose(upper, np.c_[np.zeros(3), 1 - 0.025 ** (ratio[:3] / ratio.sum())])


@pytest.mark.parametrize("variance", ["sandwich", "bootstrap"])
@pytest.mark.parametrize("kind", REGRESSORS)
def test_fewer_than_twenty_clusters_warn(kind, variance):
    model = kind(variance=variance, n_bootstrap=5, random_state=0)
    with pytest.warns(UserWarning, match="only 19 clusters.*cluster_jackknife"):
        model.fit(X, Y, cluster=np.arange(400) % 19)
    model.fit(X, Y, cluster=np.arange(400) % 20)


def test_the_bootstrap_function_warns_of_few_or_unequal_clusters():
    run = partial(skcr.bootstrap, FineGrayRegressor(), X, Y, n_bootstrap=5, random_state=0)
    with pytest.warns(UserWarning, match="only 8 clusters") as caught:
        run(cluster=np.arange(400) % 8, params={"cluster": np.arange(400) % 8})
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="201 clusters, so unequal in size that they count as 4"):
        run(cluster=np.minimum(np.arange(400), 200))


@pytest.mark.parametrize("kind", [*REGRESSORS, partial(FineGrayRegressor, ties="efron")])
def test_the_cluster_jackknife_equals_refits_with_t_limits(kind):
    cluster = np.arange(400) % 6
    model = kind(variance="cluster_jackknife").fit(X, Y, cluster=cluster)
    fits = [kind().fit(X[cluster != g], Y[cluster != g]) for g in range(6)]
    table = model.summary()
    changes = np.array([fit.summary()["coef"] - table["coef"] for fit in fits])
    assert_allclose(model.covariance_, changes.T @ changes * 5 / 6, atol=1e-8)
    dfs = np.clip(3 * (changes**2).sum(axis=0) ** 2 / (changes**4).sum(axis=0) - 3, 2, 5)
    width = stats.t.ppf(0.975, dfs) * table["std_error"]
    assert_allclose(table["upper"] - table["coef"], width, rtol=1e-4)
    assert_allclose(table["p_value"], 2 * stats.t.sf(table["z"].abs(), dfs), rtol=1e-4)
    assert_allclose(model.wald_test(1)["p_value"].iloc[-1], table["p_value"].iloc[-1])
    statistic, df, p_value = model.wald_test().iloc[-1]
    left = min(dfs[-2:].min() + 1, 5)
    assert_allclose(p_value, stats.f.sf(statistic * (left - 1) / (2 * left), df, left - 1), 1e-4)
    (lower, upper), risk = model.predict_interval(X[:3], [1]), model.predict_cumulative_incidence
    assert ((lower < risk(X[:3], [1])) & (risk(X[:3], [1]) < upper)).all()


def test_the_cluster_jackknife_leaves_no_cluster_out_in_silence():
    model, cluster = FineGrayRegressor(variance="cluster_jackknife"), np.arange(400) % 6
    with pytest.raises(ValueError, match="needs `cluster=`"):
        model.fit(X, Y)
    with pytest.raises(ValueError, match="1 failed.*rests on one cluster"):
        model.fit(np.c_[X, cluster == 2], Y, cluster=cluster)
    weighted = clone(model).fit(X, Y, cluster > 0, cluster)
    model.fit(X[cluster > 0], Y[cluster > 0], cluster=cluster[cluster > 0])
    assert_allclose(weighted.summary(), model.summary(), rtol=1e-6)


def test_people_are_counted_beside_their_weights():
    y = make_y([1, 2, 3, 4], [1, 0, 1, 2], entry=[0, 0, 0, 1.5])
    model = AalenJohansenCIF().fit(None, y, [1, 4.6, 4.6, 4.6])
    table = model.summary([1, 2, 4])
    assert table.columns[2:4].tolist() == ["n_at_risk", "n_subjects_at_risk"]
    assert_allclose(table.iloc[:3, 2:4], [[10.2, 3], [13.8, 3], [4.6, 1]])
    assert "n_subjects_at_risk" not in AalenJohansenCIF().fit(None, y).summary()
    for at_risk, title, numbers in (
        (True, "Number at risk (sum of weights)", ["10", "14", "5"]),
        ("subjects", "Number at risk (people, unweighted)", ["3", "3", "1"]),
    ):
        display = CumulativeIncidenceDisplay.from_estimator(model, times=[1, 2, 4], at_risk=at_risk)
        (ax,) = display.table_axes_
        assert (ax.get_title("left"), [text.get_text() for text in ax.texts]) == (title, numbers)


alphabet = partial(pytest.warns, UserWarning, match="about 'death', the first .* in the alphabet")


@pytest.mark.parametrize("kind", ONE_CAUSE)
def test_a_model_of_one_cause_warns_when_the_alphabet_chose_it(kind):
    with alphabet():
        model = kind().fit(X, TEXT)
    assert_allclose(model.predict(X), kind(cause="death").fit(X, TEXT).predict(X))
    ordered = pd.Categorical.from_codes(Y["status"], ["alive", "relapse", "death"])
    assert kind().fit(X, make_y(Y["time"], ordered, censored="alive")).cause_ == "relapse"


@pytest.mark.parametrize("kind", [*ALL_CAUSES, BOOSTING])
def test_a_model_of_all_causes_warns_only_where_one_is_picked(kind):
    model = kind().fit(X, TEXT)
    model.summary(), model.predict_survival(X), model.predict_cumulative_incidence(X, cause="death")
    for ask in (model.predict, model.predict_cumulative_incidence, partial(model.score, y=TEXT)):
        with alphabet():
            ask(X)


def test_functions_warn_when_the_alphabet_chose():
    for call in (
        partial(brier_score, TEXT, np.full(400, 0.3), [1]),
        partial(skcr.pseudo_observations, TEXT, [1]),
        partial(cross_val_predict_incidence, FineGrayRegressor(), X, TEXT, [1]),
    ):
        with alphabet():
            chosen = call()
        assert_allclose(chosen, call(cause="death"))


def test_every_table_and_figure_names_its_cause():
    model = FineGrayRegressor(cause="relapse").fit(X, TEXT)
    pseudo = PseudoObsRegressor(cause="relapse", times=[0.5, 1], slopes="by_time").fit(X, TEXT)
    for table in (
        model.summary(),
        model.wald_test(),
        model.proportionality_test(),
        pseudo.summary(),
        pseudo.predict_average(X),
        calibration_curve(TEXT, model.predict(X), 1, cause="relapse"),
        skcr.bootstrap(model, X, TEXT, n_bootstrap=3).summary(),
    ):
        assert "relapse" in table.to_string()
        assert "relapse" in table.to_html()
    assert model.schoenfeld_residuals_.attrs == model.baseline_hazard_.attrs == {"cause": "relapse"}
    for display in (
        CoefficientDisplay.from_estimator(model),
        CoefficientDisplay.from_estimator(pseudo),
        ResidualDisplay.from_estimator(model),
        CalibrationDisplay.from_estimator(model, X, TEXT),
        CumulativeIncidenceDisplay.from_estimator(model, X[:2], labels=["a", "b"], legend=False),
    ):
        texts = display.figure_.findobj(lambda artist: hasattr(artist, "get_text"))
        assert any("relapse" in text.get_text() for text in texts)


PIPELINE = make_pipeline(StandardScaler(), FineGrayRegressor())


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(PseudoObsRegressor(slopes="by_time"), {"times": [[0.2, 0.4], [1, 2]]}),
        GridSearchCV(PIPELINE, {"finegrayregressor__horizon": [0.5, 1]}, refit=False, n_jobs=2),
        GridSearchCV(PIPELINE, [{"finegrayregressor__cause": [k]} for k in (1, 2)]),
        GridSearchCV(FineGrayRegressor(), {"horizon": [1, 2]}, scoring=incidence_scorer("auc")),
        GridSearchCV(
            Pipeline([("model", FineGrayRegressor())]),
            {"model": [FineGrayRegressor(horizon=1), PseudoObsRegressor(times=[0.5])]},
        ),
        GridSearchCV(PseudoObsRegressor(times=[1]), {"measure": ["incidence", "time_lost"]}),
        RandomizedSearchCV(FineGrayRegressor(), {"horizon": stats.uniform(0.5, 1)}, n_iter=2),
    ],
)
def test_a_search_over_the_question_warns(search):
    with pytest.warns(UserWarning, match="scores each candidate at its own.*Set one"):
        search.set_params(cv=2).fit(X, Y)


def test_searches_that_ask_one_question_are_quiet():
    pseudo, fixed = PseudoObsRegressor(slopes="by_time"), incidence_scorer("ipa", horizon=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        GridSearchCV(pseudo, {"times": [[0.5, 1], [1, 2]]}, scoring=fixed, cv=2).fit(X, Y)
        GridSearchCV(pseudo, {"times": [[0.5, 1], [0.2, 1]]}, cv=2).fit(X, Y)
        GridSearchCV(pseudo, {"times": [2, 4]}, cv=2).fit(X, Y)
        GridSearchCV(PIPELINE, {"finegrayregressor__horizon": [1]}, cv=2).fit(X, Y)
        cross_val_score(clone(PIPELINE).set_params(finegrayregressor__horizon=1), X, Y)
    assert not caught


def test_a_thin_start_is_found_for_a_rare_cause_without_events_and_in_calendar_years():
    time, status = np.r_[1, np.full(14, 9), np.linspace(3, 9, 2000)], np.r_[1, [0] * 14, [2] * 2000]
    status[15::50] = 1
    y = make_y(2010 + time, status, entry=np.r_[np.full(15, 2010), np.full(2000, 2012)])
    with pytest.warns(UserWarning, match="is 0.07 by time 2011.*at time 2012:"):
        AalenJohansenCIF().fit(None, y)
    y = make_y(np.r_[5, 1 + Y["time"]], np.r_[0, Y["status"]], entry=np.r_[0, np.ones(400)])
    with pytest.warns(UserWarning, match="may be about 0.[4-8]. by time 1,.*at time 1:"):
        AalenJohansenCIF().fit(None, y)


def test_bands_and_interpolated_limits_are_not_0_before_the_first_event():
    y, bound = make_y(np.arange(6, 26), [1, 2] * 9 + [0, 0]), 1 - 0.025 ** (1 / 20)
    curve = CumulativeIncidenceDisplay.from_estimator(AalenJohansenCIF().fit(None, y)).curves[0]
    assert_allclose(curve.limits[1][np.searchsorted(curve.time, [0.01, 5.9]) - 1], bound)
    model = PseudoObsRegressor(times=[15]).fit(X[:20, :1], y)
    assert_allclose(model.predict_interval([[0]], [0, 1]), [[[0, 0]], [[0, bound]]])


def test_clusters_are_counted_by_their_weight_and_by_each_term():
    cluster = np.arange(400) % 30
    with pytest.warns(UserWarning, match="30 clusters, so unequal in size that they count as 7"):
        FineGrayRegressor().fit(X, Y, np.where(cluster < 4, 20, 1), cluster)
    with pytest.warns(UserWarning, match="in effect only 4 clusters for 'x2'"):
        FineGrayRegressor().fit(np.c_[X, cluster < 3], Y, cluster=cluster)
    FineGrayRegressor().fit(np.c_[X, cluster < 10], Y, cluster=cluster)


def test_the_bootstrap_function_has_the_cluster_jackknife_too():
    cluster = np.arange(400) % 6
    result = skcr.bootstrap(FineGrayRegressor(), X, Y, cluster=cluster, cluster_jackknife=True)
    model = FineGrayRegressor(variance="cluster_jackknife").fit(X, Y, cluster=cluster)
    columns = ["std_error", "lower", "upper", "p_value"]
    assert_allclose(result.summary()[columns], model.summary()[columns], rtol=1e-6)
    assert_allclose(result.covariance, model.covariance_, rtol=1e-6)
    with pytest.raises(ValueError, match="needs `cluster=`"):
        skcr.bootstrap(FineGrayRegressor(), X, Y, cluster_jackknife=True)
