from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.feature_selection import RFE, SelectFromModel, SelectKBest

import skcr
from skcr import FineGrayRegressor
from skcr.datasets import make_competing_risks
from skcr.feature_selection import f_incidence

X, y = make_competing_risks(800, 4, coef=[0, 0.8, 0, 0.3], random_state=0)
WILD, GETTER = X * [1, 100, 1, 1], {"importance_getter": "feature_importances_"}


def test_the_statistic_is_that_of_a_model_with_one_column(r):
    for outcome, cause in ((r.y, 1), (r.y_entry, 2)):
        null = FineGrayRegressor(cause=cause, max_iter=0)
        statistic, p_value = f_incidence(r.X, outcome, cause=cause)
        for k, name in enumerate(r.X):
            null.fit(r.X[[name]], outcome)
            assert_allclose(statistic[k], null.gradient_[0] ** 2 / null.information_[0, 0])
        assert_allclose(p_value, stats.chi2.sf(statistic, 1))


def test_screening_ignores_scale_and_holds_its_level():
    assert SelectKBest(f_incidence, k=2).fit(WILD, y).get_support(True).tolist() == [1, 3]
    assert_allclose(f_incidence(sparse.csr_array(WILD), y), f_incidence(X, y))
    assert_allclose(f_incidence(np.ones((800, 1)), y), [[0], [1]])
    noise = np.random.default_rng(0).normal(size=(800, 6000))
    assert 0.04 < np.mean(f_incidence(noise, y)[1] < 0.05) < 0.06


@pytest.mark.filterwarnings("ignore:The bound on the total")
@pytest.mark.parametrize(
    "kind",
    [
        FineGrayRegressor,
        partial(skcr.FineGrayCV, alphas=[1e-9]),
        skcr.CauseSpecificCoxRegressor,
        skcr.SieveCIFRegressor,
        partial(skcr.PseudoObsRegressor, times=[1]),
        partial(skcr.PseudoObsRegressor, slopes="by_time"),
    ],
)
def test_importances_ignore_scale_and_selectors_use_them(kind):
    plain, wild = (kind().fit(data, y).feature_importances_ for data in (X, WILD))
    assert_allclose(wild, plain, atol=1e-5)
    for selector in (
        RFE(kind(), n_features_to_select=2, **GETTER),
        SelectFromModel(kind(), max_features=2, threshold=-np.inf, **GETTER),
    ):
        assert selector.fit(WILD, y).get_support(True).tolist() == [1, 3]
    with pytest.warns(UserWarning, match="raw coefficients.*importance_getter"):
        SelectFromModel(kind()).fit(WILD, y)


def test_importances_follow_the_cause_the_horizon_and_the_weights():
    cox = skcr.CauseSpecificCoxRegressor(cause=2).fit(X, y)
    assert_allclose(cox.feature_importances_, np.abs(cox.coef_[1]) * X.std(axis=0))
    pseudo = skcr.PseudoObsRegressor(times=[0.2, 1, 2], horizon=1, slopes="by_time").fit(X, y)
    assert_allclose(pseudo.feature_importances_, np.abs(pseudo.coef_[1]) * X.std(axis=0))
    counts = 1 + 2 * (X[:, 1] > 1)
    rows = np.repeat(np.arange(800), counts)
    weighted = cox.fit(X, y, counts).feature_importances_
    assert_allclose(weighted, cox.fit(X[rows], y[rows]).feature_importances_)


def test_there_is_one_importance_for_each_column_of_x():
    data, terms = np.c_[X, np.arange(800) % 2], {"t": (1, np.sqrt)}
    model = FineGrayRegressor(strata=4, fixed=[3, 1], time_terms=terms).fit(data, y)
    slope = model.coef_[1] + model.coef_[2] * np.sqrt(model.times_)
    own = np.sqrt(np.mean(slope**2)) * X[:, 1].std()
    assert_allclose(model.feature_importances_, [0, own, 0, model.coef_[0] * X[:, 3].std(), own])
    assert not hasattr(FineGrayRegressor(), "feature_importances_")
