import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr import AalenJohansenCIF, FineGrayRegressor, make_y, metrics, pseudo_observations
from skcr.datasets import make_competing_risks
from skcr.plotting import CalibrationDisplay, DecisionCurveDisplay

X, Y, TRUTH = make_competing_risks(800, random_state=0, return_truth=True)
RISK = TRUTH.cumulative_incidence(X, [1])[:, 0]


def test_the_smooth_curve_equals_plain_weighted_lines():
    risk, values = RISK.round(2), pseudo_observations(Y, [1])[:, 0]
    table = metrics.smooth_calibration_curve(Y, risk, 1, span=0.4)
    assert_allclose(table["predicted"], np.unique(risk))
    for point, observed, error in table.iloc[5::9, :3].to_numpy():
        distance = np.abs(risk - point)
        weight = (1 - np.minimum(distance / np.sort(distance)[319], 1) ** 3) ** 3
        design = np.c_[np.ones(800), risk - point]
        hat = np.linalg.solve(design.T * weight @ design, design.T * weight)
        assert_allclose(observed, hat[0] @ values, atol=1e-9)
        assert_allclose(error, np.linalg.norm(hat[0] * (values - design @ hat @ values)), rtol=1e-3)


def test_a_few_distinct_risks_are_each_observed_by_themselves():
    y, risk = (
        make_y(np.arange(1, 41), [1, 2, 2, 2] * 5 + [2] * 20, censored=None),
        np.repeat([0.3, 0.1], 20),
    )
    table = metrics.smooth_calibration_curve(y, risk, 40, span=0.5)
    assert_allclose(table[["observed", "share"]], [[0, 0.5], [0.25, 0.5]], atol=1e-12)
    assert table["upper"][0] > 0.15
    assert_allclose(metrics.calibration_error(y, risk, 40, span=0.5)[["ici", "emax"]], [0.075, 0.1])


@pytest.mark.parametrize("method", ["loess", "neighbours", "subdistribution"])
@pytest.mark.parametrize("late", [False, True])
def test_each_method_finds_a_known_error(method, late):
    X, y, truth = make_competing_risks(30_000, random_state=1, return_truth=True)
    risk, rng = truth.cumulative_incidence(X, [1])[:, 0], np.random.default_rng(0)
    entry = late * rng.random(len(y)) * (rng.random(len(y)) < 0.6)
    seen = entry < y["time"]
    y = make_y(y["time"][seen], y["status"][seen], entry=entry[seen])
    found = metrics.calibration_error(y, 0.7 * risk[seen], 1, method=method)
    assert_allclose(found["ici"], 0.3 * risk.mean(), atol=0.009)


def test_net_benefit_follows_its_definition():
    weight = 1 + np.arange(800) % 3
    table = metrics.net_benefit(Y, RISK, 1, [0.3, 0, 0.999], sample_weight=weight)
    risk = (
        AalenJohansenCIF(by=0, horizon=1).fit(RISK[:, None] > 0.3, Y, weight).predict([[True]])[0]
    )
    every = AalenJohansenCIF(horizon=1).fit(None, Y, weight).predict(None)[0]
    treated = np.average(RISK > 0.3, weights=weight) * (risk - (1 - risk) * 0.3 / 0.7)
    assert_allclose(table["model"], [treated, every, 0])
    assert_allclose(table["treat_all"][:2], [every - (1 - every) * 0.3 / 0.7, every])
    with pytest.raises(ValueError, match="0.2 for 20%"):
        metrics.net_benefit(Y, RISK, 1, [20])


def test_a_threshold_above_which_nobody_is_followed():
    y, risk = make_y([1, 2, 3, 4], [0, 1, 2, 0]), [0.9, 0.5, 0.1, 0.3]
    assert metrics.net_benefit(y, risk, 3)["threshold"].max() == 0.49
    with pytest.warns(UserWarning, match="undefined .* at threshold 0.6"):
        assert metrics.net_benefit(y, risk, 3, [0.2, 0.6])["model"].isna().tolist() == [False, True]


def test_the_scorers_equal_the_functions():
    model = FineGrayRegressor(horizon=1).fit(X, Y)
    risk, scorer = model.predict(X), metrics.incidence_scorer
    assert_allclose(scorer("neg_ici")(model, X, Y), -metrics.calibration_error(Y, risk, 1)["ici"])
    expected = metrics.net_benefit(Y, risk, 1, [0.3])["model"]
    assert_allclose(scorer("net_benefit", threshold=0.3)(model, X, Y), expected)
    with pytest.raises(ValueError, match="threshold="):
        scorer("net_benefit")


def test_the_displays_draw_their_tables():
    model = FineGrayRegressor(horizon=1).fit(X, Y)
    first = DecisionCurveDisplay.from_predictions(Y, RISK / 2, 1, name="$_a$")
    second = DecisionCurveDisplay.from_estimator(model, X, Y, ax=first.ax_)
    names = [text.get_text() for text in first.ax_.get_legend().get_texts()]
    assert names == ["Treat all", "Treat none", "$_a$", "FineGrayRegressor"]
    assert_allclose(second.line_.get_ydata(), second.table["model"])
    assert first.ax_.get_xlim()[1] >= second.table["threshold"].max()
    smooth = CalibrationDisplay.from_estimator(model, X, Y, smooth=True)
    table = metrics.smooth_calibration_curve(Y, model.predict(X), 1)
    assert_allclose(smooth.line_.get_xydata(), table[["predicted", "observed"]])
    assert len(smooth.ax_.collections) == len(smooth.ax_.patches) == 1


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize(
    "threshold", [0.07, np.arange(0.01, 1, 0.01)[6], np.nextafter(np.float32(0.07), np.float32(0))]
)
def test_a_risk_that_equals_the_threshold_is_not_above_it(kind, threshold):
    y, risk = make_y([1, 2, 3, 4], [1, 2, 1, 0]), np.array([0.07, 0.07, 0.5, 0.5], dtype=kind)
    found = metrics.net_benefit(y, risk, 3, [threshold, 0.0699])["model"]
    assert found.tolist() == pytest.approx([0.25 - 0.25 * 7 / 93, 0.5 - 0.5 * 699 / 9301])
