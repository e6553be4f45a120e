"""An effect is not forced on to a line, corrected twice, or shrunk in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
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


@pytest.mark.parametrize("kind", [str, "category"])
def test_numbered_arms_of_any_type(kind):
    X, y, truth = trial([0.5, 0.2, 0.5])
    result = skcr.treatment_effect(X.astype({"arm": kind}), y, "arm", [1], estimator=Cox())
    assert_allclose(result.risks["estimate"], truth, atol=0.05)


def test_pipelines_that_mix_the_arms_or_fill_gaps():
    X, y, _ = trial([0.5, 0.2], 400)
    skcr.treatment_effect(X, y, 0, [1], estimator=make_pipeline(PCA(2), Cox()), **FEW)
    with pytest.warns(ModelWarning, match="mixed with other columns"):
        model = make_pipeline(StandardScaler(), PCA(1), Cox())
        skcr.treatment_effect(X, y, 0, [1], estimator=model, **FEW)
    with pytest.warns(InferenceWarning, match="gaps in 'x'"):
        model = make_pipeline(SimpleImputer(), Cox())
        skcr.treatment_effect(X.assign(x=X["x"].shift()), y, 0, [1], estimator=model, **FEW)


@pytest.mark.parametrize("routing", [False, True])
def test_each_arm_has_its_own_censoring(routing):
    rng, arm = np.random.default_rng(0), np.arange(20_000) % 2
    waits = rng.exponential(np.c_[np.where(arm, 3, 30), 10 + 0 * arm, 5 + 0 * arm])
    y, model = skcr.make_y(waits.min(axis=1), waits.argmin(axis=1)), skcr.FineGrayRegressor()
    with config_context(enable_metadata_routing=routing):
        result = skcr.treatment_effect(
            arm[:, None], y, 0, [5], estimator=make_pipeline(model), n_bootstrap=2
        )
    assert_allclose(result.risks["estimate"], -np.expm1(-1.5) / 3, atol=0.012)


def test_no_effect_is_given_before_anybody_has_entered():
    X, y, _ = trial([0.5, 0.2], 400)
    late = skcr.make_y(y["time"] + 70, y["status"], entry=np.full(400, 70.0))
    with pytest.warns(UserWarning, match="before the first entry") as caught:
        result = skcr.treatment_effect(X, late, "arm", [60, 71])
    assert len(caught) == 1
    assert result.contrasts["upper"].isna().tolist() == [True, False] * 2


def test_a_propensity_model_without_weights_and_delayed_entry():
    X, y, _ = trial([0.5, 0.2], 400)
    entry = np.linspace(0, 0.5, 400) * (np.arange(400) % 3 == 0)
    X, y, entry = (own[y["time"] > entry] for own in (X, y, entry))
    late = skcr.make_y(y["time"], y["status"], entry=entry)
    with pytest.warns(ModelWarning, match="takes none"):
        skcr.treatment_effect(X, late, 0, [1], propensity=LinearDiscriminantAnalysis(), **FEW)
    skcr.treatment_effect(X, late, 0, [1], propensity=LogisticRegression(), **FEW)
