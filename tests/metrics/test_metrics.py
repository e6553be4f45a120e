import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.calibration import calibration_curve as binary_calibration
from sklearn.metrics import brier_score_loss, roc_auc_score

from skcr import AalenJohansenCIF, make_y
from skcr.datasets import load_us_life_table, make_competing_risks
from skcr.metrics import (
    brier_score,
    calibration_curve,
    concordance_index,
    integrated_brier_score,
    time_dependent_auc,
)
from tests import slow


def all_metrics(y, risk, horizon, **options):
    return [
        brier_score(y, risk, [horizon], **options)[0],
        time_dependent_auc(y, risk, [horizon], **options)[0],
        concordance_index(y, risk, horizon, **options),
    ]


def test_match_riskregression(r):
    expected = r["scores"]
    assert_allclose(brier_score(r.y, expected["risk"], r.times), expected["brier"], atol=1e-11)
    assert_allclose(time_dependent_auc(r.y, expected["risk"], r.times), expected["auc"], atol=1e-11)


def test_concordance_agrees_with_pec(r):
    actual = concordance_index(r.y, np.array(r["scores"]["risk"])[:, 2], r.times[2])
    # pec has its own rules for tied times.
    assert_allclose(actual, r["scores"]["concordance"], atol=0.01 if r.tied else 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_concordance_equals_a_double_loop(seed):
    d = slow.random_cohort(seed, 70, tied=seed % 2, n_causes=3)
    time, status, weight = (d[name].to_numpy() for name in ("time", "status", "weight"))
    risk = d["a"].round(seed // 2).to_numpy()
    actual = concordance_index(make_y(time, status), risk, 1.25, sample_weight=weight)
    assert_allclose(actual, slow.concordance(time, status, risk, 1.25, weight), atol=1e-12)


def test_without_censoring_they_equal_scikit_learns():
    X, y, truth = make_competing_risks(500, censoring_rate=0, random_state=0, return_truth=True)
    risk, weight = truth.cumulative_incidence(X, [1], cause=2)[:, 0], np.exp(X[:, 4])
    case = (y["status"] == 2) & (y["time"] <= 1)
    assert_allclose(
        all_metrics(y, risk.round(2), 1, cause=2, sample_weight=weight)[:2],
        [f(case, risk.round(2), sample_weight=weight) for f in (brier_score_loss, roc_auc_score)],
    )
    table = calibration_curve(y, risk, 1, 7, cause=2)
    assert_allclose(
        table[["observed", "predicted"]].T,
        binary_calibration(case, risk, n_bins=7, strategy="quantile"),
    )


def test_true_curves_beat_distorted_ones():
    X, y, truth = make_competing_risks(5000, random_state=0, return_truth=True)
    times = np.linspace(0.1, 2, 8)
    true = truth.cumulative_incidence(X, times)
    noisy = truth.cumulative_incidence(X + np.random.default_rng(1).normal(size=X.shape) / 2, times)
    for distorted in (true * 0.8, true**0.7, noisy):
        assert integrated_brier_score(y, true, times) < integrated_brier_score(y, distorted, times)
    assert (time_dependent_auc(y, true, times) > time_dependent_auc(y, noisy, times)).all()
    assert concordance_index(y, true[:, -1], 2) > concordance_index(y, noisy[:, -1], 2)
    table = calibration_curve(y, true[:, -1], 2, level=0.999)
    assert table["predicted"].between(table["lower"], table["upper"]).all()


def test_delayed_entry_recovers_the_scores_of_the_whole_cohort():
    X, y, truth = make_competing_risks(100_000, random_state=0, return_truth=True)
    rng, risk = np.random.default_rng(1), truth.cumulative_incidence(X, [1])[:, 0]
    entry = 2 * rng.random(len(y)) * (rng.random(len(y)) < 0.7)
    seen = entry < y["time"]
    delayed = make_y(y["time"][seen], y["status"][seen], entry=entry[seen])
    assert_allclose(all_metrics(delayed, risk[seen], 1), all_metrics(y, risk, 1), rtol=0.01)
    assert abs(all_metrics(y[seen], risk[seen], 1)[0] - all_metrics(y, risk, 1)[0]) > 0.005


@pytest.mark.filterwarnings("ignore:Time 0.01 is before the first entry")
def test_with_delayed_entry_a_constant_scores_as_aalen_johansen_says(r):
    times, entry = [0, 0.01, *r.times], r.data["entry"] + 0.02
    y, weight = make_y(r.y["time"] + 0.02, r.y["status"], entry=entry), r.data["weight"]
    F = AalenJohansenCIF().fit(None, y, weight).predict_cumulative_incidence(None, times)[0]
    actual = brier_score(y, np.full((len(y), 6), 0.2), times, sample_weight=weight)
    assert_allclose(actual, F * 0.8**2 + (1 - F) * 0.2**2)
    assert concordance_index(y, np.zeros(len(y)), 1, sample_weight=weight) == pytest.approx(0.5)


def test_weights_equal_repeated_rows(r):
    risk, counts = np.array(r["scores"]["risk"])[:, 2], r.data["cluster"].to_numpy() % 4
    rows = np.repeat(np.arange(len(risk)), counts)
    weighted = all_metrics(r.y_entry, risk, 1, sample_weight=counts)
    assert_allclose(weighted, all_metrics(r.y_entry[rows], risk[rows], 1))
    table, columns = (
        calibration_curve(r.y, risk, 0.5, 3, sample_weight=counts),
        ["predicted", "observed"],
    )
    assert_allclose(table[columns], calibration_curve(r.y[rows], risk[rows], 0.5, 3)[columns])


def test_the_planned_end_of_the_study_is_scored_and_later_is_nan(r):
    time, status = np.minimum(r.y["time"], 1), r.y["status"] * (r.y["time"] <= 1)
    risk = np.array(r["scores"]["risk"])[:, 2]
    followed_on = make_y(time + ((status == 0) & (time == 1)), status)
    assert_allclose(all_metrics(make_y(time, status), risk, 1), all_metrics(followed_on, risk, 1))
    with pytest.warns(UserWarning, match="last usable time is 1;") as caught:
        assert np.isnan(all_metrics(make_y(time, status), risk, 1.1)).all()
    assert len(caught) == 3
    with pytest.warns(UserWarning, match="nobody is followed to time 1.1"):
        assert calibration_curve(make_y(time, status), risk, 1.1, 2)["observed"].isna().all()


def test_a_fold_without_cases_or_controls():
    y, risk = make_y([1, 2, 3, 4], [2, 0, 2, 3]), np.array([0.1, 0.2, 0.3, 0.4])
    with pytest.warns(UserWarning, match="no cases"):
        brier, *ranks = all_metrics(y[:3], risk[:3], 3, cause=3)
    assert_allclose(brier, (0.01 + 2 * 0.09) / 3)
    assert np.isnan(ranks).all()
    with pytest.warns(UserWarning, match="no controls"):
        assert np.isnan(time_dependent_auc(y[:3], risk[:3], 9)[0])


def test_integration_is_by_trapezoids_in_any_order(r):
    risk, scores = np.array(r["scores"]["risk"]), r["scores"]["brier"]
    expected = np.dot([0.125, 0.375, 0.5, 0.25], scores) / 1.25
    assert_allclose(integrated_brier_score(r.y, risk[:, ::-1], r.times[::-1]), expected)


def test_bad_input(r):
    risk = np.array(r["scores"]["risk"])
    for arguments, options, message in (
        ((r.y, risk[:, :3], r.times), {}, "received shape"),
        ((r.y, risk + 1, r.times), {}, "needs probabilities"),
        ((r.y, risk * np.nan, r.times), {}, "missing or infinite"),
        ((r.y, risk, r.times), {"cause": 9}, "Unknown cause 9"),
        ((r.y, risk[:, 0], [1]), {}, "span a range"),
        ((r.y, risk, r.times), {"life_table": load_us_life_table()}, "without a life table"),
    ):
        with pytest.raises(ValueError, match=message):
            integrated_brier_score(*arguments, **options)


def test_a_small_risk_group_keeps_its_own_bin(r):
    table = calibration_curve(r.y, np.where(np.arange(120) < 8, 0.3, 0.6), 0.25)
    assert table["n"].tolist() == [8, 112]
