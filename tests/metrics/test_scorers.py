import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcr import AalenJohansenCIF, FineGrayRegressor, make_y, metrics
from skcr.datasets import make_competing_risks
from skcr.metrics import incidence_scorer
from skcr.model_selection import StratifiedCauseKFold

NAMES = ["neg_brier", "neg_integrated_brier", "ipa", "auc", "concordance"]
X, y = make_competing_risks(300, 3, random_state=0)
WEIGHT = np.random.default_rng(1).integers(0, 4, 300)


def test_scorers_equal_the_functions():
    model = make_pipeline(StandardScaler(), FineGrayRegressor(cause=2, horizon=1)).fit(X, y)
    grid, risk = np.linspace(0, 1, 100), model.predict(X)
    curves = model[-1].predict_cumulative_incidence(model[0].transform(X), grid)
    options = {"cause": 2, "sample_weight": WEIGHT}
    null = AalenJohansenCIF(cause=2, horizon=1).fit(X, y, WEIGHT).predict(X)
    brier, null_brier = (metrics.brier_score(y, p, [1], **options)[0] for p in (risk, null))
    expected = [
        -brier,
        -metrics.integrated_brier_score(y, curves, grid, **options),
        1 - brier / null_brier,
        metrics.time_dependent_auc(y, risk, [1], **options)[0],
        metrics.concordance_index(y, risk, 1, **options),
    ]
    assert_allclose([incidence_scorer(name)(model, X, y, WEIGHT) for name in NAMES], expected)
    assert_allclose(model.score(X, y, sample_weight=WEIGHT), expected[1])


def test_a_scorers_own_cause_and_horizon_win():
    model = AalenJohansenCIF().fit(None, y)
    F = model.predict_cumulative_incidence(None, [0.5], cause=2)[0, 0]
    assert_allclose(
        incidence_scorer("neg_brier", cause=2, horizon=0.5)(model, None, y), -F * (1 - F)
    )


@pytest.mark.parametrize("routing", [False, True])
def test_all_scorers_get_the_weights_in_one_search(routing):
    scoring, (train, test) = {n: incidence_scorer(n) for n in NAMES}, next(KFold(3).split(X))
    with config_context(enable_metadata_routing=routing):
        model = FineGrayRegressor(horizon=1)
        if routing:
            model.set_fit_request(sample_weight=True)
        search = GridSearchCV(
            model, {"alpha": [0]}, scoring=scoring, refit="auc", cv=[(train, test)]
        )
        search.fit(X, y, sample_weight=WEIGHT)
    model.fit(X[train], y[train], WEIGHT[train])
    # Without routing, older searches give the weights to `fit` alone.
    possible = [WEIGHT[test]] if routing else [WEIGHT[test], None]
    actual = [search.cv_results_[f"mean_test_{name}"][0] for name in NAMES]
    assert any(
        np.allclose(actual, [scoring[n](model, X[test], y[test], weight) for n in NAMES])
        for weight in possible
    )


@pytest.mark.parametrize("name", NAMES)
def test_no_fold_fails_for_its_follow_up_or_the_planned_end(name):
    model, scorer = FineGrayRegressor(horizon=1), incidence_scorer(name)
    ended = make_y(np.minimum(y["time"], 1), y["status"] * (y["time"] <= 1))
    assert np.isfinite(
        cross_val_score(model, X, ended, scoring=scorer, cv=StratifiedCauseKFold())
    ).all()
    short = make_y(np.minimum(y["time"], 0.5), y["status"] * (y["time"] <= 0.5))
    with pytest.warns(UserWarning, match="past the last follow-up, 0.5"):
        assert np.isfinite(scorer(model.fit(X, short), X, y))
    with pytest.warns(UserWarning, match="last usable time is 0.5"):
        assert np.isnan(scorer(model.fit(X, y), X, short))


def test_a_cause_absent_from_a_fold():
    model, rows = FineGrayRegressor(horizon=1).fit(X, y), y["status"] != 1
    assert np.isfinite(model.score(X[rows], y[rows]))
    with pytest.warns(UserWarning, match="IPA is undefined"):
        assert np.isnan(incidence_scorer("ipa")(model, X[rows], y[rows]))
    with pytest.warns(UserWarning, match="`cause=None` means 2"):
        model.fit(X[rows], y[rows])
    with pytest.warns(UserWarning, match="every fold scores the same thing"):
        model.score(X, y)


def test_an_unknown_metric():
    with pytest.raises(ValueError, match="'neg_brier'.*received 'brier'"):
        incidence_scorer("brier")
