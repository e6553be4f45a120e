"""An effect is not forced on to a line, corrected twice, or shrunk in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import CauseSpecificCoxRegressor as Cox
from skcr.exceptions import InferenceWarning, ModelWarning

FEW = {"n_bootstrap": 8, "random_state": 0}


def trial(rates, n=1500):
    """Cause 1 has each arm's rate, and cause 2 has 0.2. Also gives the true risks at time 1."""
    rng, rates = np.random.default_rng(0), np.array(rates)
    X = pd.DataFrame({"arm": 1 + np.arange(n) % len(rates), "x": rng.normal(size=n)})
    waits = np.c_[
        rng.uniform(1, 4, n), rng.exponential(1 / rates[X["arm"] - 1]), rng.exponential(5, n)
    ]
    return (
        X,
        skcr.make_y(waits.min(axis=1), waits.argmin(axis=1)),
        rates / (rates + 0.2) * -np.expm1(-rates - 0.2),
    )


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        Cox(),
        Cox(strata=0),
        skcr.FineGrayRegressor(),
        skcr.PseudoObsRegressor(times=[1]),
        Cox(formula="."),
    ],
)
def test_numbered_arms_are_levels(model, as_array):
    X, y, truth = trial([0.5, 0.2, 0.5])
    result = skcr.treatment_effect(
        X.to_numpy() if as_array else X, y, 0, [1], estimator=model, **FEW
    )
    assert_allclose(result.risks["estimate"], truth, atol=0.05)
    assert result.risks["treatment"].tolist() == [1, 2, 3]


def test_a_line_is_reported_in_a_pipeline_and_kept_where_asked_for():
    X, y, _ = trial([0.5, 0.2, 0.5])
    with pytest.warns(ModelWarning, match="straight line"):
        skcr.treatment_effect(
            X, y, "arm", [1], estimator=make_pipeline(StandardScaler(), Cox()), **FEW
        )
    result = skcr.treatment_effect(X, y, "arm", [1], estimator=Cox(formula="I(arm)"))
    assert abs(np.diff(result.risks["estimate"], 2)) < 0.005


def test_weighting_with_delayed_entry_finds_no_effect_where_there_is_none():
    rng, n = np.random.default_rng(0), 40_000
    x = rng.integers(2, size=n)
    arm, wait = rng.random(n) < 0.3 + 0.4 * x, rng.exponential(1 / np.where(x, 1.5, 0.2))
    entry = rng.uniform(0, 1.5, n) * (rng.random(n) < np.where(arm, 0.8, 0.1))
    seen = wait > entry
    y = skcr.make_y(np.minimum(wait, 3)[seen], wait[seen] < 3, entry=entry[seen])
    X = pd.DataFrame({"arm": arm, "x": x})[seen]
    result = skcr.treatment_effect(X, y, "arm", [1], propensity=LogisticRegression(), n_bootstrap=2)
    assert_allclose(result.risks["estimate"], 1 - np.exp([-1.5, -0.2]).mean(), atol=0.015)


def test_a_penalty_that_shrinks_the_effect_is_reported_and_its_cure_works():
    (X, y, truth), model = trial([0.5, 0.2]), Cox(alpha=0.3)
    with pytest.warns(InferenceWarning, match="shrinks the effect"):
        skcr.treatment_effect(X, y, "arm", [1], estimator=model, **FEW)
    cured = skcr.treatment_effect(
        X, y, "arm", [1], estimator=model, propensity=LogisticRegression(), **FEW
    )
    assert_allclose(cured.risks["estimate"], truth, atol=0.04)
    skcr.treatment_effect(X, y, "arm", [1], estimator=Cox(alpha=1e-5), **FEW)
