"""The rest of scikit-learn's toolbox, and its neighbours."""

import copy

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import BaggingRegressor, StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skcr
from skcr import FineGrayCV, FineGrayRegressor, bootstrap
from skcr.datasets import make_competing_risks
from skcr.metrics import brier_score, incidence_scorer, time_dependent_auc
from skcr.model_selection import (
    StratifiedCauseGroupKFold,
    StratifiedCauseKFold,
    cross_val_predict_incidence,
)
from skcr.plotting import CalibrationDisplay, CoefficientDisplay

X, y = make_competing_risks(300, 3, random_state=0)
FRAME, GROUPS = pd.DataFrame(X, columns=list("abc")), np.arange(300) // 10
MEMBER = FineGrayRegressor(cause=2, horizon=1)
MEMBERS = [("a", MEMBER), ("b", skcr.CauseSpecificCoxRegressor(cause=2, horizon=1))]


@pytest.mark.parametrize(
    "model",
    [
        VotingRegressor(MEMBERS),
        make_pipeline(StandardScaler(), BaggingRegressor(MEMBER, 3, random_state=0)),
        StackingRegressor([("a", FineGrayRegressor(horizon=2))], MEMBER),
    ],
)
def test_ensembles_are_scored_by_their_predictions(model):
    risk = model.fit(X, y).predict(X)
    for options in ({}, {"cause": 2, "horizon": 1}):
        score = incidence_scorer("neg_brier", **options)(model, X, y)
        assert_allclose(score, -brier_score(y, risk, [1], cause=2))
    auc = time_dependent_auc(y, risk, [1], cause=2)
    assert_allclose(incidence_scorer("auc")(model, X, y), auc)
    drawn = CalibrationDisplay.from_estimator(model, X, y).table
    assert_allclose(drawn["predicted"].mean(), risk.mean())
    for options in ({"horizon": 2}, {"cause": 1}):
        with pytest.raises(ValueError, match=r"inside it predicts \(cause, horizon\) = \(2, 1.0\)"):
            incidence_scorer("auc", **options)(model, X, y)
    with pytest.raises(ValueError, match="needs whole curves"):
        incidence_scorer("neg_integrated_brier")(model, X, y)


def test_any_predict_can_be_scored_at_a_given_horizon():
    class Formula(BaseEstimator):
        def predict(self, X):
            return X[:, 0]

    score = incidence_scorer("auc", horizon=1)(Formula(), X, y)
    assert_allclose(score, time_dependent_auc(y, X[:, 0], [1]))
    with pytest.raises(ValueError, match="Pass `horizon=`"):
        incidence_scorer("auc")(Formula(), X, y)
    with pytest.raises(ValueError, match=r"outside \[0, 1\]"):
        incidence_scorer("ipa", horizon=1)(Formula(), X, y)


def test_groups_stay_whole_and_causes_balanced():
    splitter = StratifiedCauseGroupKFold(3, shuffle=True, random_state=0)
    for train, test in splitter.split(X, y, GROUPS.astype(str)):
        assert not set(GROUPS[train]) & set(GROUPS[test])
        assert_allclose(np.bincount(y["status"][test]), np.bincount(y["status"]) / 3, rtol=0.35)
    with pytest.raises(ValueError, match="needs `groups`"):
        splitter.split(X, y)


@pytest.mark.parametrize("splitter", [GroupKFold(3), StratifiedCauseGroupKFold(3)])
def test_routed_groups_reach_the_splitter_of_the_lasso(splitter):
    lasso = FineGrayCV(alphas=4, cv=splitter)
    expected = FineGrayCV(alphas=4, cv=list(splitter.split(X, y, GROUPS))).fit(X, y).cv_scores_
    assert_allclose(lasso.fit(X, y, groups=GROUPS).cv_scores_, expected)
    with config_context(enable_metadata_routing=True):
        model, params = make_pipeline(FunctionTransformer(), lasso), {"groups": GROUPS}
        assert_allclose(model.fit(X, y, **params)[-1].cv_scores_, expected)
        for inner in (model, FineGrayCV(alphas=4)):
            scores = cross_validate(inner, X, y, cv=splitter, params=params, error_score="raise")
            assert np.isfinite(scores["test_score"]).all()
        assert cross_val_predict_incidence(model, X, y, [1], params=params).shape == (300, 1)


@pytest.mark.parametrize(
    "model",
    [
        FineGrayCV(alphas=30, cv=KFold(2, shuffle=True)),
        GridSearchCV(
            FineGrayRegressor(),
            {"alpha": [0.01, 0.02, 0.04]},
            cv=StratifiedCauseKFold(2, shuffle=True),
        ),
    ],
)
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_one_seed_settles_a_shuffling_splitter(model, seed):
    first, second = (bootstrap(model, X, y, n_bootstrap=4, random_state=seed(0)) for _ in "12")
    assert_array_equal([first.estimate, *first.replicates], [second.estimate, *second.replicates])
    assert model.cv.random_state is None


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_multiprocessing_backend_gives_the_same_replicates():
    options = {"statistic": lambda m: m.predict(X[:2]), "n_bootstrap": 6, "random_state": 0}
    with parallel_config(backend="multiprocessing"):
        result = bootstrap(MEMBER, X, y, n_jobs=2, **options)
    assert_allclose(result.replicates, bootstrap(MEMBER, X, y, **options).replicates)


def test_a_frozen_model_cannot_be_resampled():
    frozen = FrozenEstimator(FineGrayRegressor().fit(X, y))
    for model in (frozen, make_pipeline(FunctionTransformer(), frozen)):
        with pytest.raises(TypeError, match="ignores `fit`.*frozen.estimator"):
            bootstrap(model, X, y)


def test_the_progress_bar_is_the_one_that_suits_the_place(monkeypatch):
    import tqdm.auto

    made, bar = [], tqdm.auto.tqdm
    monkeypatch.setattr(tqdm.auto, "tqdm", lambda **options: made.append(options) or bar(**options))
    bootstrap(MEMBER, X, y, n_bootstrap=2, verbose=1)
    assert [options["total"] for options in made] == [2]


@pytest.mark.parametrize(("out", "names"), [(None, "x0 x1 x2"), ("one-to-one", "b a c")])
def test_a_forest_plot_of_a_pipeline_with_a_function_in_it(out, names):
    step = FunctionTransformer(np.tanh, feature_names_out=out), ["b"]
    columns = make_column_transformer(
        step, remainder="passthrough", verbose_feature_names_out=False
    )
    display = CoefficientDisplay.from_estimator(make_pipeline(columns, MEMBER).fit(FRAME, y))
    assert [text.get_text() for text in display.ax_.get_yticklabels()] == names.split()


@pytest.mark.filterwarnings("ignore:The bound on the total")
@pytest.mark.parametrize(
    "model",
    [
        FineGrayRegressor(strata="c"),
        skcr.AalenJohansenCIF(by="c"),
        skcr.SieveCIFRegressor(),
        skcr.PseudoObsRegressor(times=[1]),
    ],
)
def test_shap_may_blank_the_feature_names(model):
    frame = FRAME.assign(c=1.0 * (FRAME["c"] > 0))
    blanked = copy.deepcopy(model.fit(frame, y))
    blanked.feature_names_in_ = None
    assert_allclose(blanked.predict(frame.to_numpy()), model.predict(frame))
