import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_predict, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skcr import AalenJohansenCIF, FineGrayRegressor, make_y, predict_cumulative_incidence
from skcr.datasets import load_mgus2, load_rotterdam, make_interval_censored
from skcr.metrics import time_dependent_auc
from skcr.model_selection import StratifiedCauseKFold, cross_val_predict_incidence, make_splits

X, y = load_mgus2(return_X_y=True)
CV = StratifiedCauseKFold(3, shuffle=True, random_state=0)


def pipeline(**options):
    model = FineGrayRegressor(**{"cause": "death", "horizon": 120} | options)
    return make_pipeline(SimpleImputer(), StandardScaler(), model)


@pytest.mark.parametrize("outcome", [y, make_interval_censored(100, random_state=0)[1]])
def test_folds_keep_the_share_of_each_status(outcome):
    counts = [np.bincount(outcome["status"][test]) for _, test in CV.split(None, outcome)]
    assert np.ptp(counts, axis=0).max() <= 1


def test_a_number_of_folds_keeps_groups_whole():
    groups = np.arange(len(y)) // 7
    for train, test in make_splits(3, X, y, groups):
        assert not set(groups[train]) & set(groups[test])


def test_cross_validated_curves_equal_cross_val_predict():
    curves = cross_val_predict_incidence(
        pipeline(cause=None), X, y, [120, 12], cause="death", cv=CV, n_jobs=2
    )
    assert_allclose(curves[:, 0], cross_val_predict(pipeline(), X, y, cv=CV))
    null = cross_val_predict_incidence(AalenJohansenCIF(), None, y, [120], cv=4)
    assert len(np.unique(null)) == 4
    with pytest.raises(ValueError, match="every row exactly once"):
        cross_val_predict_incidence(pipeline(), X, y, [1], cv=ShuffleSplit(2))


def test_curves_come_through_any_nesting():
    text = X.assign(sex=X["sex"].map({0: "f", 1: "m"}))
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["sex"]), remainder="passthrough"
    )
    inner = Pipeline([("skip", "passthrough"), ("rest", make_pipeline(pipeline()))])
    grid = {"rest__pipeline__finegrayregressor__alpha": [100, 0.001]}
    model = make_pipeline(encode, GridSearchCV(inner, grid, cv=CV)).fit(text, y)
    expected = pipeline(alpha=0.001).fit(X, y).predict(X)
    assert_allclose(predict_cumulative_incidence(model, text, [120])[:, 0], expected, atol=1e-7)
    with pytest.raises(TypeError, match="Ridge does not predict cumulative incidence"):
        predict_cumulative_incidence(Ridge(), X)


def test_inspection_finds_that_age_drives_death():
    model = pipeline().fit(X, y)
    importance = permutation_importance(model, X, y, n_repeats=2, random_state=0)
    assert X.columns[importance.importances_mean.argmax()] == "age"
    dependence = partial_dependence(model, X, ["age"], grid_resolution=4)
    last = model.predict(X.assign(age=dependence["grid_values"][0][-1])).mean()
    assert_allclose(dependence["average"][0, -1], last)


def test_metadata_routing_reaches_fit_and_score():
    params = {
        "sample_weight": X["age"],
        "cluster": np.arange(len(y)) // 5,
        "censoring_group": X["sex"],
    }
    data, (train, test) = X[["age", "sex"]], next(CV.split(X, y))
    with config_context(enable_metadata_routing=True):
        model = FineGrayRegressor().set_fit_request(**dict.fromkeys(params, True))
        model = make_pipeline(model.set_score_request(sample_weight=True))
        # scikit-learn 1.6 wants this of a pipeline too.
        model.set_score_request(sample_weight=True)
        result = cross_validate(
            model, data, y, cv=[(train, test)], params=params, return_estimator=True
        )
    direct = FineGrayRegressor().fit(
        data.iloc[train], y[train], **{k: v[train] for k, v in params.items()}
    )
    assert_allclose(result["estimator"][0][-1].covariance_, direct.covariance_)
    assert_allclose(result["test_score"], direct.score(data.iloc[test], y[test], X["age"][test]))


def fold_of(outcome, count=5):
    fold = np.empty(len(outcome), dtype=int)
    for k, (_, test) in enumerate(StratifiedCauseKFold(count).split(None, outcome)):
        fold[test] = k
    return fold


@pytest.mark.parametrize("key", ["time", "age"])
def test_default_folds_of_sorted_rows_score_as_shuffled_ones(key):
    X, y = load_rotterdam(return_X_y=True)
    order = np.argsort(y["time"] if key == "time" else X["age"].to_numpy(), kind="stable")
    X, y = X[["age", "nodes", "grade"]].iloc[order], y[order]
    model, time = FineGrayRegressor(cause="recurrence", variance=None), [1826]
    shuffled, *default = (
        time_dependent_auc(
            y, cross_val_predict_incidence(model, X, y, time, **folds), time, cause=model.cause
        )[0]
        for folds in ({"cv": CV}, {}, {"groups": np.arange(len(y)) // 20})
    )
    assert_allclose(default, shuffled, atol=0.01)


def test_default_folds_ignore_the_order_of_rows_and_the_names_of_causes():
    rng = np.random.default_rng(0)
    time, status, order = rng.random(203), rng.choice(3, 203), rng.permutation(203)
    fold = fold_of(make_y(time, status))
    assert_array_equal(fold_of(make_y(time[order], status[order])), fold[order])
    assert_array_equal(fold_of(make_y(time, np.array([0, 2, 1])[status])), fold)
    assert np.ptp(pd.crosstab(status, fold).to_numpy(), axis=1).max() <= 1
    for own in (fold[status == k][np.argsort(time[status == k])] for k in range(3)):
        hands = own[: len(own) // 5 * 5].reshape(-1, 5)
        assert (np.sort(hands) == np.arange(5)).all()
        assert len(set(hands[:, 0])) > 2


def test_equal_outcomes_are_not_dealt_in_the_order_of_their_rows():
    fold, place = fold_of(make_y(np.ones(2000), np.arange(2000) % 2)), np.arange(2000)
    for pattern in (place // 400, place % 5):
        assert pd.crosstab(pattern, fold).to_numpy().min() > 50
