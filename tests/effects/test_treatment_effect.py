import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import CauseSpecificCoxRegressor, make_y, treatment_effect
from skcr.datasets import load_mgus2, load_rotterdam, load_us_life_table, make_interval_censored
from skcr.plotting import TreatmentEffectDisplay
from tests.conftest import read_answers

TIMES = [0.5, 1.5]
COX, LOGISTIC = CauseSpecificCoxRegressor(), LogisticRegression()


def true_risk(arm, x):
    rate = 0.5 * np.exp(0.8 * np.asarray(x) - 0.5 * arm)[:, None]
    return rate / (rate + 0.3) * -np.expm1(-(rate + 0.3) * TIMES)


def confounded(n, strength=0.8, seed=0):
    """The sick get the treatment, which helps."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    arm = rng.random(n) < 1 / (1 + np.exp(-strength * x))
    times = np.c_[
        rng.uniform(0, 6, n),
        rng.exponential(2 * np.exp(0.5 * arm - 0.8 * x)),
        rng.exponential(1 / 0.3, n),
    ]
    return pd.DataFrame({"arm": 1 * arm, "x": x}), make_y(times.min(axis=1), times.argmin(axis=1))


X, Y = confounded(500)
effect = partial(treatment_effect, treatment="arm", times=TIMES, random_state=0, n_bootstrap=4)


@pytest.mark.parametrize(
    ("name", "options", "treatment", "cause"),
    [
        (
            "plain",
            {"formula": "hormon + age + nodes + size + grade + chemo"},
            "hormon",
            "recurrence",
        ),
        ("three", {"formula": "hormon + age + nodes + size + grade + chemo"}, "size", "death"),
        ("strata", {"formula": "age + nodes", "strata": "hormon"}, "hormon", "recurrence"),
    ],
)
@pytest.mark.parametrize("times", ["tied", "untied"])
def test_standardised_risks_equal_ate(name, options, treatment, cause, times):
    model, expected = CauseSpecificCoxRegressor(**options), read_answers("effects.json")[name]
    X, y = load_rotterdam(return_X_y=True)
    y["time"] -= (times == "untied") * np.arange(1, len(y) + 1) / 1e4
    result = treatment_effect(X, y, treatment, [730, 1826, 3652], estimator=model, cause=cause)
    differences, ratios = (own for _, own in result.contrasts.groupby("contrast"))
    for ours, key in ((result.risks, "meanRisk"), (differences, "diffRisk"), (ratios, "ratioRisk")):
        theirs = pd.DataFrame(expected[times][key])[: len(ours)]
        assert_allclose(ours["time"], theirs["time"])
        assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-7)
        # ate's own errors are too small with ties; see docs/validation.rst.
        assert_allclose(ours["std_error"], expected["untied"][key]["se"][: len(ours)], rtol=0.01)


@pytest.mark.parametrize("measure", ["incidence", "time_lost"])
def test_crude_and_weighted_risks_are_aalen_johansens(measure):
    for propensity in (None, LOGISTIC):
        result = effect(X, Y, times=[1], measure=measure, propensity=propensity, cause=2)
        chance = LOGISTIC.fit(X[["x"]], X["arm"]).predict_proba(X[["x"]])[np.arange(500), X["arm"]]
        curves = skcr.AalenJohansenCIF(by="arm", variance="delta").fit(
            X, Y, propensity and 1 / chance
        )
        table = (curves.summary([1]) if measure == "incidence" else curves.time_lost(1)).query(
            "cause == 2"
        )
        columns = ["estimate"] if propensity else ["estimate", "std_error", "lower", "upper"]
        assert_allclose(result.risks[columns], table[columns])


@pytest.mark.parametrize("measure", ["incidence", "time_lost"])
@pytest.mark.parametrize("design", ["crude", "cox", "coarse", "efron", "entry"])
@pytest.mark.filterwarnings("ignore:Many events")
def test_errors_equal_those_from_nudging_each_clusters_weight(design, measure):
    y, cluster, weight = Y, np.arange(500) % 10, 1 + np.arange(500) % 3
    if design in ("coarse", "efron"):
        y = make_y(np.ceil(Y["time"] * 6) / 6, Y["status"])
    if design == "entry":
        y = make_y(Y["time"], Y["status"], entry=Y["time"] * (cluster % 2) / 3)
    model = (
        None
        if design == "crude"
        else CauseSpecificCoxRegressor(ties="efron" if design == "efron" else "breslow")
    )
    run = partial(effect, X, y, estimator=model, measure=measure, cluster=cluster)
    main = run(sample_weight=weight).contrasts
    nudged = [
        run(sample_weight=weight * (1 + 1e-5 * (cluster == g))).contrasts["estimate"]
        for g in range(10)
    ]
    slopes = (np.array(nudged) - main["estimate"].to_numpy()) / 1e-5
    tolerance = 1e-4 if design == "crude" else 0.02
    assert_allclose(main["std_error"], np.sqrt((slopes**2).sum(axis=0) * 10 / 9), rtol=tolerance)


@pytest.mark.filterwarnings("ignore:After weighting")
def test_each_estimator_removes_confounding_when_a_model_is_right():
    X, y = confounded(30_000)
    truth = np.ravel([true_risk(arm, X["x"]).mean(axis=0) for arm in (0, 1)])
    wrong, blind = CauseSpecificCoxRegressor(formula="arm"), DummyClassifier()

    def error(estimator, propensity):
        result = effect(X, y, estimator=estimator, propensity=propensity, n_bootstrap=2)
        return np.abs(result.risks["estimate"] - truth).max()

    for models in ((COX, None), (None, LOGISTIC), (COX, LOGISTIC), (wrong, LOGISTIC), (COX, blind)):
        assert error(*models) < 0.012
    assert min(error(None, None), error(wrong, blind)) > 0.05


def test_both_models_are_cross_fitted():
    class Spy(LogisticRegression):
        def fit(self, X, y):
            self.seen_ = set(X["x"])
            return super().fit(X, y)

        def predict_proba(self, X):
            assert self.seen_.isdisjoint(X["x"])
            return super().predict_proba(X)

    boosting = skcr.HazardBoostingRegressor(max_iter=0)
    result = effect(X, Y, estimator=boosting, propensity=Spy(), variance="bootstrap")
    assert_allclose(
        result.risks["estimate"], effect(X, Y, estimator=COX).risks["estimate"], atol=0.04
    )


@pytest.mark.parametrize(
    "models", [{}, {"estimator": COX}, {"estimator": COX, "propensity": LOGISTIC}]
)
def test_the_bootstrap_agrees_with_the_influence_functions(models):
    analytic, drawn = (
        effect(X, Y, variance=v, n_bootstrap=60, cv=2, **models) for v in ("influence", "bootstrap")
    )
    assert_allclose(drawn.contrasts["estimate"], analytic.contrasts["estimate"])
    assert_allclose(drawn.contrasts["std_error"], analytic.contrasts["std_error"], rtol=0.3)


def test_any_model_container_and_workers():
    model = make_pipeline(StandardScaler(), skcr.FineGrayRegressor())
    result = effect(X, Y, estimator=model)
    model.fit(X, Y, finegrayregressor__censoring_group=X["arm"])
    expected = [
        skcr.predict_cumulative_incidence(model, X.assign(arm=a), TIMES).mean(axis=0)
        for a in (0, 1)
    ]
    assert (result.method, result.variance) == ("standardised", "bootstrap")
    assert_allclose(result.risks["estimate"], np.ravel(expected))
    for rows, options in ((pl.from_pandas(X), {}), (X.to_numpy(), {"treatment": 0, "n_jobs": 2})):
        assert_allclose(
            effect(rows, Y, estimator=model, **options).contrasts.iloc[:, 3:],
            result.contrasts.iloc[:, 3:],
        )
    named = X.assign(arm=np.where(X["arm"], "drug", "placebo"))
    by_name = pickle.loads(pickle.dumps(effect(named, Y, estimator=COX, reference="placebo")))
    assert_allclose(
        by_name.contrasts.iloc[:, 3:], effect(X, Y, estimator=COX).contrasts.iloc[:, 3:], 1e-6
    )
    assert set(by_name.formatted().xs("placebo", level="treatment").iloc[:, -1]) == {"Reference"}


@pytest.mark.filterwarnings("ignore:The bound on the total")
def test_intervals_life_tables_and_a_model_of_time_lost():
    X, y, truth = make_interval_censored(3000, random_state=0, return_truth=True)
    result = effect(
        X, y, treatment=0, estimator=skcr.SieveCIFRegressor(link="logit"), n_bootstrap=2
    )
    expected = [
        truth.cumulative_incidence(np.c_[0 * X[:, 0] + a, X[:, 1]], TIMES).mean(axis=0)
        for a in (0, 1)
    ]
    assert_allclose(result.risks["estimate"], np.ravel(expected), atol=0.03)
    (X, y), options = (
        load_mgus2(return_X_y=True, relative=True),
        {"life_table": load_us_life_table()},
    )
    model = skcr.PseudoObsRegressor(measure="time_lost", horizon=10, formula="sex", **options)
    crude = skcr.RelativeSurvivalCIF(by="sex", **options).fit(X, y).time_lost(10)["estimate"][::2]
    for propensity in (None, LOGISTIC):
        asked = {
            "treatment": "sex",
            "times": [10],
            "measure": "time_lost",
            "propensity": propensity,
        }
        assert_allclose(
            effect(X[["sex", "age"]], y, estimator=model, **asked).risks["estimate"],
            crude,
            atol=0.1,
        )


def test_a_band_lies_between_pointwise_and_bonferroni_limits():
    times = np.linspace(0.3, 2, 12)
    point, band, wide = (
        effect(X, Y, times=times, **options).contrasts
        for options in ({}, {"simultaneous": True}, {"level": 1 - 0.05 / 12})
    )
    assert (point["upper"] < band["upper"]).all() and (band["upper"] < wide["upper"]).all()
    null = 1.0 * (band["contrast"] == "ratio")
    assert ((band["p_value"] > 0.05) == null.between(band["lower"], band["upper"])).all()


def test_diagnostics():
    result, x = effect(X, Y, propensity=LOGISTIC), X.groupby("arm")["x"]
    weight = 1 / result.propensities[np.arange(500), X["arm"]]
    by_arm = (
        pd.DataFrame({"w": weight, "w2": weight**2, "wx": weight * X["x"]}).groupby(X["arm"]).sum()
    )
    assert_allclose(result.arms["effective_size"], by_arm["w"] ** 2 / by_arm["w2"])
    gaps = np.diff([x.mean(), by_arm["wx"] / by_arm["w"]]).T / np.sqrt(x.var(ddof=0).mean())
    assert_allclose(result.balance[["before", "after"]], gaps)
    for models in ({"estimator": COX}, {"propensity": LOGISTIC}):
        rows, y = confounded(1000, 5)
        with pytest.warns(UserWarning, match="barely overlap.*Nothing is trimmed"):
            effect(rows, y, **models)
        middle = (rows["x"].abs() < 0.4).to_numpy()
        effect(rows[middle], y[middle], **models)
    with pytest.warns(UserWarning, match="still differ by .* in 'x'"):
        effect(X, Y, propensity=DummyClassifier())
    with pytest.warns(UserWarning, match="only 0 event"):
        assert effect(X, Y, times=[1e-6]).risks["upper"].min() > 0.01


def test_bad_requests_name_their_cure():
    blind = make_pipeline(make_column_transformer(("passthrough", ["x"])), COX)
    early = make_y(
        np.where(X["arm"], np.minimum(Y["time"], 1), Y["time"]), Y["status"] * (Y["time"] < 1)
    )
    for rows, y, options, message in (
        (X.assign(arm=1), Y, {}, "the one value 1"),
        (X.assign(arm=X["arm"].shift()), Y, {}, "treatment 'arm' is missing"),
        (X, Y, {"treatment": "x"}, "continuous"),
        (X, Y, {"treatment": "drug"}, "must name a column"),
        (X, early, {}, "Nobody in arm 1 is at risk at time 1.5"),
        (X, Y, {"reference": 2}, "Unseen reference"),
        (X, Y, {"estimator": blind}, "never sees the treatment"),
        (X, Y, {"estimator": CauseSpecificCoxRegressor(formula="x")}, "never sees the treatment"),
        (X, Y, {"estimator": skcr.AalenJohansenCIF()}, "never sees the treatment"),
        (X, Y, {"propensity": LOGISTIC, "variance": "influence"}, "bootstraps this one"),
        (X.assign(ward="a"), Y, {"propensity": LOGISTIC}, "need an encoder"),
        (X, skcr.datasets.load_mgus2(relative=True).target[:500], {}, "life_table="),
    ):
        with pytest.raises(ValueError, match=message):
            effect(rows, y, **options)


@pytest.mark.parametrize("kind", ["risk", "difference", "ratio"])
def test_the_display_draws_the_result(kind):
    result = effect(X, Y, times=[2, 0.5, 1, 1.5])
    display = TreatmentEffectDisplay.from_result(result, kind=kind, labels={1: "$a$"})
    table = result.risks if kind == "risk" else result.contrasts.query("contrast == @kind")
    assert_allclose(
        display.lines_[-1].get_xydata(), table[-4:].sort_values("time")[["time", "estimate"]]
    )
    assert display.ax_.get_legend().get_texts()[-1].get_text().startswith("$a$")


def test_the_arm_with_the_fewest_clusters_decides():
    X, y = confounded(1000, strength=0)
    rows = np.arange(1000)
    with pytest.raises(ValueError, match="Arm 1 lies within one cluster"):
        treatment_effect(X, y, "arm", [1], cluster=np.where(X["arm"], 99, rows % 30))
    with pytest.warns(UserWarning, match="only 3 clusters"):
        few = treatment_effect(
            X, y, "arm", [1], cluster=np.where(X["arm"], rows % 3, 3 + rows % 30)
        )
    row = few.contrasts.iloc[0]
    assert row["upper"] - row["estimate"] > 4.3 * row["std_error"]


def test_one_last_event_does_not_stand_for_a_censored_arm():
    X, y = confounded(1000)
    cut = (X["arm"] == 1) & (y["time"] > 0.5)
    time, status = np.where(cut, 0.5, y["time"]), y["status"] * ~cut.to_numpy()
    time[cut.argmax()], status[cut.argmax()] = 0.6, 1
    with pytest.raises(ValueError, match="Nobody in arm 1 is at risk"):
        treatment_effect(X, make_y(time, status), "arm", [1])


@pytest.mark.parametrize(
    ("time", "measure", "message"), [(0.5, "incidence", "a guess"), (1.5, "time_lost", "too few")]
)
def test_a_pseudo_value_model_must_know_the_times(time, measure, message):
    model, options = skcr.PseudoObsRegressor(times=[1.5]), {"measure": measure, "n_bootstrap": 5}
    with pytest.warns(UserWarning, match=message):
        treatment_effect(*confounded(500), "arm", [time], estimator=model, **options)
    model.set_params(times=np.linspace(0, time, 11)[1:], slopes="by_time")
    treatment_effect(*confounded(1500), "arm", [time], estimator=model, **options)
