"""`censoring=`, on every metric."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, make_y, metrics
from skcr.datasets import make_competing_risks
from skcr.exceptions import CensoringWarning


def cohort(n, strength=0.8):
    """Those at high risk drop out sooner. Gives risks, the whole outcome, and what is seen."""
    X, y, truth = make_competing_risks(n, 2, censoring_rate=0, random_state=0, return_truth=True)
    risk = truth.cumulative_incidence(X, [1])[:, 0]
    z = np.clip((risk - risk.mean()) / risk.std(), -1.5, 1.5)
    end = np.random.default_rng(1).exponential(2 * np.exp(-strength * z))
    seen = make_y(np.minimum(y["time"], end), y["status"] * (y["time"] <= end))
    return pd.DataFrame(X).add_prefix("x").assign(z=z), risk, y, seen


def everything(y, risk, **options):
    curves, wrong = np.c_[risk / 2, risk], np.sqrt(risk) * 0.7
    wanted = ["observed_expected", "calibration_intercept", "calibration_slope"]
    return np.r_[
        metrics.brier_score(y, risk, [1], **options),
        metrics.integrated_brier_score(y, curves, [0.5, 1], **options),
        metrics.ipa_score(y, risk, [1], **options),
        metrics.time_dependent_auc(y, risk, [1], **options),
        metrics.concordance_index(y, risk, 1, **options),
        metrics.calibration_curve(y, risk, 1, 2, **options)["observed"],
        metrics.calibration_error(y, wrong, 1, **options)["ici"],
        metrics.net_benefit(y, risk, 1, [0.2], **options).iloc[0, 1:],
        metrics.evaluate(y, risk, [1], metrics=wanted, **options).scores["estimate"],
    ]


def test_every_metric_recovers_its_value_without_censoring():
    X, risk, whole, seen = cohort(60_000)
    expected = everything(whole, risk)
    assert_allclose(everything(seen, risk, censoring=X[["z"]]), expected, atol=0.008, rtol=0.01)
    with pytest.warns(CensoringWarning, match="depends on the risks being scored") as told:
        assert np.abs(everything(seen, risk) - expected).max() > 0.04
    # The bins of a calibration curve have their own censoring.
    assert len(told) == 8


@pytest.mark.filterwarnings("ignore:The time for which subjects")
@pytest.mark.parametrize("weighted", [False, True])
def test_a_column_of_noise_changes_no_metric(weighted):
    # Drop-out by risk, which is not allowed for, drives different estimators apart.
    _, risk, _, y = cohort(8000)
    weight = {"sample_weight": 1 + np.arange(8000) % 3} if weighted else {}
    noise = {"censoring": np.random.default_rng(5).normal(size=8000)} | weight
    assert_allclose(everything(y, risk, **noise), everything(y, risk, **weight), atol=0.002)
    for curve in (metrics.calibration_curve, metrics.smooth_calibration_curve):
        assert_allclose(curve(y, risk, 1, **noise), curve(y, risk, 1, **weight), atol=0.004)


@pytest.mark.filterwarnings(
    "ignore:So many events", "ignore:The censoring weights", "ignore:The time for"
)
@pytest.mark.parametrize("horizon", [0.5, 0.6, 1])
def test_a_column_without_any_effect_leaves_subsets_their_aalen_johansen_estimates(horizon):
    _, risk, _, y = cohort(400)
    time = np.ceil(10 * y["time"]) / 10
    y = make_y(np.tile(np.minimum(time, 1), 2), np.tile(y["status"] * (time <= 1), 2))
    given, half = (y, np.tile(risk, 2), horizon), np.arange(800) < 400
    weight = {"sample_weight": np.tile(1 + np.arange(400) % 3, 2)}
    for table in (metrics.calibration_curve, metrics.net_benefit):
        found = table(*given, censoring=half, **weight).drop(columns="treat_all", errors="ignore")
        assert_allclose(found, table(*given, **weight)[found.columns], atol=1e-9)


def test_the_error_of_a_bin_is_that_of_nudging_each_weight():
    X, risk, _, y = cohort(250)

    def bins(weight):
        return metrics.calibration_curve(
            y, 0.5 * (risk > risk.mean()), 0.7, censoring=X[["z"]], sample_weight=weight
        )

    table = bins(np.ones(250))
    moves = [bins(1 + 1e-5 * own)["observed"] - table["observed"] for own in np.eye(250)]
    assert_allclose(table["std_error"], np.linalg.norm(moves, axis=0) / 1e-5, rtol=0.002)


def test_concordance_equals_a_double_loop():
    X, risk, _, y = cohort(200)
    time, status, weight = y["time"], y["status"], 1 + np.arange(200) % 3
    model = CauseSpecificCoxRegressor().fit(X[["z"]], make_y(time, status == 0), weight)
    hazard, rate = model.baseline_cumulative_hazard_.iloc[:, 0], np.exp(X["z"] * model.coef_[0, 0])
    baseline = np.r_[0, hazard][np.searchsorted(hazard.index, time)]
    inverse = weight * np.exp(np.outer(baseline, rate))
    own, cases = inverse.diagonal(), (status == 1) & (time <= 1)
    pairs = (own * cases)[:, None] * np.where(time > time[:, None], inverse, own * (status == 2))
    found = metrics.concordance_index(y, risk, 1, censoring=X["z"], sample_weight=weight)
    assert_allclose(found, (pairs * (risk[:, None] > risk)).sum() / pairs.sum(), atol=1e-8)


def test_a_scorer_names_columns_of_x():
    X, _, _, y = cohort(500)
    model = FineGrayRegressor(horizon=1).fit(X, y)
    expected = metrics.brier_score(y, model.predict(X), [1], censoring=X[["z"]])[0]
    for columns in ("z", [2]):
        scorer = metrics.incidence_scorer("neg_brier", censoring=columns)
        assert_allclose(scorer(model, X, y), -expected)
    with pytest.raises(ValueError, match="censoring must name a column"):
        metrics.incidence_scorer("auc", censoring="ward")(model, X, y)
    with pytest.raises(ValueError, match="names columns of X"):
        metrics.incidence_scorer("auc", censoring=X)


def test_dominant_weights_warn_and_an_earlier_time_is_sound():
    X, risk, _, y = cohort(2000, 1.5)
    with pytest.warns(UserWarning, match="A few censoring weights dominate at time 2"):
        metrics.brier_score(y, risk, [2], censoring=X[["z"]])
    metrics.brier_score(y, risk, [0.2], censoring=X[["z"]])


def test_a_group_that_is_never_followed_so_long_warns():
    _, risk, y, _ = cohort(2000)
    late = np.arange(2000) % 3 == 0
    end = np.where(late, np.linspace(0.1, 0.5, 2000), np.inf)
    y = make_y(np.minimum(y["time"], end), y["status"] * (y["time"] <= end))
    with pytest.warns(UserWarning, match="weights (at time 1 add up|dominate)"):
        metrics.brier_score(y, risk, [1], censoring=late)


def test_naming_the_wrong_columns_still_warns():
    _, risk, _, y = cohort(4000)
    with pytest.warns(CensoringWarning, match="depends on the risks"):
        metrics.brier_score(y, risk, [1], censoring=np.random.default_rng(5).normal(size=4000))


def test_under_a_closing_date_the_cure_is_to_score_those_who_entered_early():
    _, risk, whole, _ = cohort(6000)
    year = np.random.default_rng(3).uniform(0, 2, 6000)
    y = make_y(np.minimum(whole["time"], 2 - year), whole["status"] * (whole["time"] <= 2 - year))
    ratio = partial(metrics.evaluate, times=[1], metrics="observed_expected")
    with pytest.warns(CensoringWarning, match="never followed to time 1.*date of entry") as told:
        assert ratio(y, risk, censoring=year).scores["lower"].item() > 1
    assert len(told) == 1
    for rows in (slice(None), year <= 1):
        assert abs(ratio(y[rows], risk[rows]).scores["estimate"].item() - 1) < 0.04


def test_coarse_times_warn_and_the_cure_works():
    X, risk, whole, y = cohort(20_000)
    end = np.ceil(4 * np.random.default_rng(2).exponential(2, len(y))) / 4
    time = np.ceil(4 * whole["time"]) / 4
    time, status = np.minimum(time, end), whole["status"] * (time <= end)
    with pytest.warns(UserWarning, match="share their times"):
        biased = metrics.brier_score(make_y(time, status), risk, [1], censoring=X[["z"]])
    mended = make_y(time + 1e-6 * (status == 0), status)
    cured = metrics.brier_score(mended, risk, [1], censoring=X[["z"]])
    plain = metrics.brier_score(make_y(time, status), risk, [1])
    assert abs(cured - plain) < abs(biased - plain) / 5


def test_bad_tables_are_refused():
    X, risk, _, y = cohort(100)
    for table, message in (
        (X.assign(z=np.nan), "`censoring`.*missing values.*'z'"),
        (X[1:], "censoring has 99 rows"),
        ("z", r"X\[\['z'\]\]"),
    ):
        with pytest.raises(ValueError, match=message):
            metrics.brier_score(y, risk, [1], censoring=table)
    late = make_y(y["time"], y["status"], entry=y["time"] * (np.arange(100) == 0) / 2)
    with pytest.raises(ValueError, match="delayed entry"):
        metrics.brier_score(late, risk, [1], censoring=X)
