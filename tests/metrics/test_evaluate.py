import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcr import FineGrayRegressor, make_y, metrics
from skcr.datasets import load_mgus2, make_competing_risks
from skcr.metrics import evaluate
from tests import slow
from tests.conftest import read_answers

X, Y, TRUTH = make_competing_risks(600, random_state=0, return_truth=True)
RISK = TRUTH.cumulative_incidence(X, [0.5, 1])
ANALYTIC = ["brier", "ipa", "auc", "observed_expected"]


def on_mgus2(**options):
    X, y = load_mgus2(return_X_y=True)
    linear = {"age": (X["age"] - 70) / 25, "both": (X["age"] - 72) / 18 + 0.4 * X["sex"]}
    times = np.array([24, 60, 120])
    risks = {name: -np.expm1(-np.outer(np.exp(v), times / 170)) for name, v in linear.items()}
    options = {name: X[columns] for name, columns in options.items()}
    return evaluate(y, risks, times, cause="death", metrics=["brier", "auc"], **options)


@pytest.mark.parametrize(("metric", "name"), [("brier", "Brier"), ("auc", "AUC")])
def test_scores_errors_and_contrasts_equal_riskregression(metric, name):
    result, answers = on_mgus2(), read_answers("scores.json")
    scores, expected = result.scores.xs(metric, level="metric"), answers["plain"][metric]
    assert_allclose(scores["estimate"], expected["score"][name], atol=1e-10)
    assert_allclose(scores["std_error"], expected["score"]["se"], rtol=0.01)
    contrasts = result.contrasts.loc["both", "age", metric]
    assert_allclose(contrasts["estimate"], expected["contrasts"][f"delta.{name}"], atol=1e-10)
    assert_allclose(contrasts["std_error"], expected["contrasts"]["se"], rtol=0.01)
    assert_allclose(contrasts["p_value"], expected["contrasts"]["p"], atol=0.005)
    modelled = on_mgus2(censoring=["age", "sex"]).scores.xs(metric, level="metric")
    assert_allclose(modelled["estimate"], answers["cox"][metric]["score"][name], atol=1e-6)


@pytest.mark.filterwarnings("ignore:At time", "ignore:With delayed", "ignore:The censoring weights")
@pytest.mark.parametrize("design", ["tied", "entry", "tied entry", "censoring", "at the end"])
def test_errors_equal_those_from_nudging_each_clusters_weight(design):
    d = slow.random_cohort(1, 100, tied=design in ("tied", "tied entry", "at the end"))
    end = 1.0 if design == "at the end" else np.inf
    status, entry = d["status"] * (d["time"] <= end), d["entry"] if "entry" in design else None
    y, risk = make_y(np.minimum(d["time"], end), status, entry=entry), stats.norm.cdf(d["a"]) / 2
    cluster, censoring = np.arange(100) % 10, d[["b", "c"]] if design == "censoring" else None

    def scores(weight):
        options = {"sample_weight": weight, "cluster": cluster, "censoring": censoring}
        return evaluate(y, risk, [1], metrics=ANALYTIC, **options).scores

    main = scores(d["weight"])
    nudged = [scores(d["weight"] * (1 + 1e-6 * (cluster == g)))["estimate"] for g in range(10)]
    slopes = (np.array(nudged) - main["estimate"].to_numpy()) / 1e-6
    assert_allclose(main["std_error"], np.sqrt((slopes**2).sum(axis=0) * 10 / 9), rtol=1e-4)


@pytest.mark.parametrize("censoring", [None, X[:, :2]])
def test_estimates_equal_the_plain_functions(censoring):
    options = {"sample_weight": np.arange(600) % 3, "censoring": censoring, "cause": 2}
    result = evaluate(Y, RISK, [0.5, 1], n_bootstrap=5, **options)
    found = result.scores.loc["model", "estimate"]
    for name, function in (
        ("brier", metrics.brier_score),
        ("ipa", metrics.ipa_score),
        ("auc", metrics.time_dependent_auc),
    ):
        assert_allclose(found[name], function(Y, RISK, [0.5, 1], **options))
    assert_allclose(found["concordance", 1], metrics.concordance_index(Y, RISK[:, 1], 1, **options))
    assert_allclose(found["ici", 1], metrics.calibration_error(Y, RISK[:, 1], 1, **options)["ici"])
    assert "cause: 2" in repr(pickle.loads(pickle.dumps(result)))


def test_bootstrap_errors_are_near_the_influence_functions_for_any_workers():
    models = {"noisy": RISK * np.random.default_rng(0).random((600, 1)), "true": RISK}
    options = {"metrics": ["auc", "concordance"], "n_bootstrap": 100, "random_state": 0}
    result = evaluate(Y, models, [0.5, 1], **options)
    for table in (result.scores, result.contrasts):
        auc, concordance = (table["std_error"].xs(m, level="metric") for m in options["metrics"])
        assert_allclose(concordance, auc * 0.9, rtol=0.2)
    assert (result.contrasts["lower"] > 0).all()
    again = evaluate(Y, models, [0.5, 1], n_jobs=2, **options)
    pd.testing.assert_frame_equal(again.scores, result.scores)


def test_limits_of_the_ici_reach_0_for_the_true_model_and_hold_a_known_error():
    models = {"true": RISK[:, 1], "low": 0.6 * RISK[:, 1]}
    table = evaluate(Y, models, [1], metrics="ici", n_bootstrap=100, random_state=0).scores
    assert table["lower"].iloc[0] == 0 < table["estimate"].iloc[0]
    assert 0 < table["lower"].iloc[1] < 0.4 * RISK[:, 1].mean() < table["upper"].iloc[1]


def test_an_ici_that_is_smaller_than_its_noise_lies_inside_its_limits():
    # Each group's risk is 0.001 off, where chance alone gives errors of 0.04.
    group, rank = np.divmod(np.arange(400), 100)
    y = make_y(np.where(rank < 20 + 10 * group, 0.5, 2), 1 * (rank < 20 + 10 * group))
    result = evaluate(y, 0.201 + group / 10, [1], metrics="ici", n_bootstrap=100, random_state=0)
    estimate, lower, upper = result.scores.iloc[0][["estimate", "lower", "upper"]]
    assert_allclose([lower, estimate], [0, 0.001])
    assert 0.015 < upper < 0.06


def test_the_calibration_line_finds_a_known_distortion():
    X, y, truth = make_competing_risks(40_000, random_state=1, return_truth=True)
    hazard = -np.log1p(-truth.cumulative_incidence(X, [1]))
    models = {"high": -np.expm1(-1.5 * hazard), "bold": -np.expm1(-(hazard**1.25))}
    wanted = ["calibration_intercept", "calibration_slope"]
    found = evaluate(y, models, [1], metrics=wanted).scores["estimate"].to_numpy()
    assert_allclose(found[[0, 1, 3]], [-np.log(1.5), 1, 0.8], atol=0.025)


def test_contrasts_are_later_less_earlier_for_every_pair():
    result = evaluate(Y, {"z": RISK, 3: RISK / 2, "a": RISK / 3}, [1, 0.5], metrics="brier")
    pairs = result.contrasts.index.droplevel(["metric", "time"]).unique().tolist()
    assert pairs == [(3, "z"), ("a", "z"), ("a", 3)]
    scores = result.scores["estimate"].to_numpy()
    assert_allclose(result.contrasts["estimate"][-2:], scores[4:] - scores[2:4])


def test_bad_predictions_get_the_messages_of_the_other_metrics():
    for bad, message in (
        (RISK + 1, r"incidence\['b'\] is outside \[0, 1\]"),
        (np.where(RISK > 0.5, np.nan, RISK), "missing or infinite"),
        (RISK[:, 0], "one column a time"),
        (RISK[1:], "lengths differ"),
    ):
        with pytest.raises(ValueError, match=message):
            evaluate(Y, {"a": RISK, "b": bad}, [0.5, 1])
    assert len(evaluate(Y, RISK + 1, [0.5, 1], metrics="auc").scores) == 2
    for options, message in (({"metrics": ["c"]}, "'concordance'"), ({"level": 95}, "0.95")):
        with pytest.raises(ValueError, match=message):
            evaluate(Y, RISK, [0.5, 1], **options)
    with pytest.raises(ValueError, match="times is repeated"):
        evaluate(Y, RISK, [1, 1])


def test_what_is_undefined_is_nan_with_a_warning():
    y = make_y(np.minimum(Y["time"], 2), Y["status"] * (Y["time"] < 2))
    with pytest.warns(UserWarning, match="last usable time is 2"):
        table = evaluate(y, RISK, [1, 99], n_bootstrap=5).scores
    assert table["lower"].isna().tolist() == [False, True] * 8
    with pytest.warns(UserWarning, match="no cases"):
        table = evaluate(Y, RISK[:, 0], [0]).scores
    assert table["estimate"].isna().tolist() == [False] + [True] * 7
    with pytest.warns(UserWarning, match="'calibration_slope' is undefined.*all alike"):
        table = evaluate(Y, np.full(600, 0.3), [1], n_bootstrap=5).scores
    assert table["estimate"].isna().sum() == 1
    with pytest.warns(UserWarning, match="fewer than 15.*a later time"):
        evaluate(Y, RISK[:, 0], [0.02], metrics="auc")


def test_predictions_must_be_aligned_with_each_other_and_not_be_models():
    risk = pd.Series(RISK[:, 0])
    with pytest.raises(ValueError, match="indexes .* disagree"):
        evaluate(Y, {"a": risk, "b": risk.sort_values()}, [0.5], metrics="auc")
    with pytest.raises(ValueError, match="indexes .* disagree"):
        metrics.brier_score(Y, risk.sort_values(), [0.5], censoring=pd.DataFrame(X))
    with pytest.raises(ValueError, match="is a model"):
        evaluate(Y, {"a": FineGrayRegressor().fit(X, Y)}, [0.5])


def test_limits_of_a_high_auc_are_on_the_logit_scale():
    case = (Y["time"] <= 1) & (Y["status"] == 1)
    risks = {"high": 0.2 * case + 0.8 * RISK[:, 1], "perfect": 0.1 + 0.8 * case}
    scores = evaluate(Y[:80], {k: own[:80] for k, own in risks.items()}, [1], metrics="auc").scores
    row, perfect = scores.iloc[0], scores.iloc[1]
    assert perfect["estimate"] == pytest.approx(1)
    assert np.isnan(perfect["lower"])
    auc, error = row["estimate"], row["std_error"]
    assert 0 < 1 - auc < 5 * error
    odds = auc / (1 - auc) * np.exp(stats.norm.ppf([0.025, 0.975]) * error / auc / (1 - auc))
    assert_allclose(row[["lower", "upper"]], odds / (1 + odds))
