import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.model_selection import GridSearchCV

import skcr
from skcr.datasets import make_competing_risks, make_interval_censored
from skcr.exceptions import FollowUpWarning, InferenceWarning, ModelWarning, SmallSampleWarning
from skcr.metrics import calibration_slope, evaluate, incidence_scorer
from skcr.model_selection import bootstrap_validate

X, Y, TRUTH = make_competing_risks(600, 2, random_state=0, return_truth=True)
TIMES = [1.5, 0.5]
RISK = TRUTH.cumulative_incidence(1.5 * X, TIMES)


def test_it_is_least_squares_on_pseudo_values():
    expected = []
    for values, linear in zip(skcr.pseudo_observations(Y, TIMES).T, np.log(-np.log1p(-RISK.T))):

        def residuals(coef, values=values, linear=linear):
            return values + np.expm1(-np.exp(coef[0] + coef[1] * linear))

        expected.append(least_squares(residuals, [0, 1], ftol=1e-14, xtol=1e-14).x[1])
    assert_allclose(calibration_slope(Y, RISK, TIMES), expected, rtol=1e-6)


def test_it_gives_the_slope_of_van_geloven_and_others(published):
    old, new = (
        pd.read_csv(published / "data" / f"breast_{name}.csv")
        for name in ("development", "validation")
    )
    columns = ["age", "size", "ncat", "hr_status"]
    model = skcr.CauseSpecificCoxRegressor(ties="efron", horizon=5)
    model.fit(old[columns], skcr.make_y(old["time"], old["status_num"]))
    y = skcr.make_y(new["time"], new["status_num"])
    assert calibration_slope(y, model.predict(new[columns]), 5).round(2).tolist() == [1.22]


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"sample_weight": 1 + (X[:, 0] > 0), "cause": 2}),
        (Y, {"censoring": X}),
        (
            skcr.make_y(
                Y["time"], Y["status"], entry=(Y["time"] > 0.1) * (np.arange(600) % 4 == 0) / 10
            ),
            {},
        ),
        (make_interval_censored(600, random_state=0)[1], {}),
    ],
)
def test_it_is_the_slope_of_evaluate(y, options):
    table = evaluate(y, RISK, TIMES, metrics="calibration_slope", **options).scores
    assert_allclose(calibration_slope(y, RISK, TIMES, **options), table["estimate"], rtol=1e-9)


@pytest.mark.parametrize(
    ("risk", "time", "warning"),
    [
        (np.full(600, 0.3), 1, ModelWarning),
        (RISK[:, 0], 1e-9, SmallSampleWarning),
        (RISK[:, 0], 3, FollowUpWarning),
    ],
)
def test_where_it_is_undefined_it_is_nan_with_a_warning(risk, time, warning):
    y = skcr.make_y(np.minimum(Y["time"], 2), Y["status"] * (Y["time"] < 2))
    with pytest.warns(warning):
        assert np.isnan(calibration_slope(y, risk, time)).all()


def test_it_needs_probabilities():
    with pytest.raises(ValueError, match="needs probabilities"):
        calibration_slope(Y, X[:, 0], 1)


def test_the_scorer_reports_it_and_nothing_may_maximise_it():
    scorer, model = incidence_scorer("calibration_slope"), skcr.FineGrayRegressor(horizon=1)
    assert scorer(model.fit(X, Y), X, Y) == calibration_slope(Y, model.predict(X), 1)[0]
    grid, both = {"alpha": [0, 1]}, {"slope": scorer, "ipa": incidence_scorer("ipa")}
    for options in ({"scoring": scorer}, {"scoring": both, "refit": "slope"}):
        with pytest.warns(InferenceWarning, match="most timid"):
            assert GridSearchCV(model, grid, cv=2, **options).fit(X, Y).best_params_["alpha"] == 1
    with pytest.warns(InferenceWarning, match="SequentialFeatureSelector takes the highest"):
        SequentialFeatureSelector(model, scoring=scorer, cv=2).fit(X, Y)
    search = GridSearchCV(model, grid, cv=2, scoring=both, refit="ipa").fit(X, Y)
    assert search.best_params_["alpha"] == 0


def test_the_corrected_slope_of_an_overfitted_model_is_near_its_slope_on_new_data():
    new, outcome = make_competing_risks(10_000, 20, censoring_rate=0, random_state=99)
    model, found = skcr.FineGrayRegressor(horizon=1, variance=None), []
    for seed in range(4):
        X, y = make_competing_risks(300, 20, random_state=seed)
        options = {"scoring": "calibration_slope", "n_bootstrap": 10, "random_state": seed}
        row = bootstrap_validate(model, X, y, **options).loc["calibration_slope"]
        true = calibration_slope(outcome, model.fit(X, y).predict(new), 1)[0]
        found.append([row["apparent"] - true, row["corrected"] - true])
    apparent, corrected = np.mean(found, axis=0)
    assert apparent > 0.25
    # One data set's error has a spread of 0.14, by examples/simulations/recalibration_trials.py.
    assert abs(corrected) < 2 * 0.14 / np.sqrt(len(found))
