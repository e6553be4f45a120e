import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

from skcr import CauseSpecificCoxRegressor, FineGrayCV, FineGrayRegressor, make_y
from skcr.datasets import make_competing_risks
from tests import slow


def assert_optimal(coef, slope, alpha, l1_ratio):
    slope = slope - alpha * (1 - l1_ratio) * coef
    active = coef != 0
    assert_allclose(slope[active], alpha * l1_ratio * np.sign(coef[active]), atol=1e-6, rtol=0)
    assert (np.abs(slope[~active]) <= alpha * l1_ratio + 1e-6).all()


def slow_slope(X, y, coef, weight, stratum=None, status=None, **options):
    zeros, status = np.zeros(len(y), dtype=int), y["status"] if status is None else status
    entry = y["entry"] if "entry" in y.dtype.names else None
    stratum = zeros if stratum is None else stratum
    model = slow.HazardModel(X, y["time"], status, weight, entry, stratum, zeros, **options)
    return model.at(coef)["residuals"].sum(axis=0) / weight.sum()


@pytest.mark.parametrize("l1_ratio", [0, 0.3, 1])
@pytest.mark.parametrize("alpha", [0.003, 0.05])
@pytest.mark.parametrize("n_features", [6, 90])
def test_optimality_conditions_hold(l1_ratio, alpha, n_features):
    X, y = make_competing_risks(60, n_features, random_state=n_features)
    X[:, :4] = X[:, :4] * [1000, 0.01, 1, 0] + [2000, 0, 0, 3]
    X[:, 5] = X[:, 4]
    weight = np.random.default_rng(0).uniform(0.5, 2, 60)
    model = FineGrayRegressor(alpha=alpha, l1_ratio=l1_ratio).fit(X, y, weight)
    assert model.converged_
    assert_optimal(model.coef_, slow_slope(X - X.mean(0), y, model.coef_, weight), alpha, l1_ratio)


def test_penalties_combine_with_strata_entry_and_time_terms():
    d = slow.random_cohort(0, 80)
    X, y = d[["a", "b", "c", "stratum"]], make_y(d["time"], d["status"], entry=d["entry"] / 2)
    data = X.to_numpy()[:, :3], y
    rest, options = (np.ones(80), d["stratum"].to_numpy()), {"alpha": 0.02, "l1_ratio": 0.7}
    model = FineGrayRegressor(strata=3, time_terms={"t": ("a", np.log)}, **options).fit(X, y)
    assert_optimal(
        model.coef_, slow_slope(*data, model.coef_, *rest, terms=[(0, np.log)]), **options
    )
    cox = CauseSpecificCoxRegressor(strata=3, **options).fit(X, y)
    for k, coef in enumerate(cox.coef_):
        slope = slow_slope(*data, coef, *rest, status=1 * (y["status"] == k + 1), keep=False)
        assert_optimal(coef, slope, **options)


@pytest.mark.parametrize("kind", [FineGrayRegressor, CauseSpecificCoxRegressor])
def test_a_penalised_fit_says_why_it_has_no_errors(r, kind):
    model = kind(alpha=0.1).fit(r.X, r.y)
    assert np.isnan(model.standard_errors_).all()
    with pytest.raises(ValueError, match="penalty shrinks"):
        model.summary()
    model.set_params(variance="bootstrap", n_bootstrap=10, random_state=0).fit(r.X, r.y)
    assert (model.standard_errors_ > 0).all()


def test_cross_validation_finds_the_real_columns():
    X, y = make_competing_risks(600, 30, random_state=0)
    model = FineGrayCV(alphas=30).fit(X, y)
    assert_allclose(model.coef_path_[:, 0], 0, atol=1e-12)
    assert model.coef_path_[:, 1].any()
    assert model.alphas_[-1] < model.alpha_ < model.alphas_[0]
    assert model.coef_[:3].all()
    assert np.count_nonzero(model.coef_) < 20
    direct = FineGrayRegressor(alpha=model.alpha_, l1_ratio=1).fit(X, y)
    assert_allclose(model.predict(X), direct.predict(X), atol=1e-6)
    assert_allclose(FineGrayCV(alphas=30).path(X, y)[1], model.coef_path_)


def test_fold_scores_are_cross_validated_partial_likelihoods(r):
    alphas, splits = [0.01, 0.1], list(KFold(3).split(r.y))
    model = FineGrayCV(alphas=alphas, l1_ratio=[0.5], cv=splits, tol=1e-10).fit(r.X, r.y)
    train = splits[1][0]
    part = FineGrayRegressor(alpha=0.01, l1_ratio=0.5).fit(r.X.iloc[train], r.y[train])
    whole = FineGrayRegressor(init=part.coef_, max_iter=0).fit(r.X, r.y)
    assert_allclose(model.cv_scores_[1, 1], (whole.log_likelihood_ - part.log_likelihood_) / 120)


def test_wide_data_clusters_and_several_ratios():
    X, y = make_competing_risks(80, 300, coef=np.r_[1.5, np.zeros(299)], random_state=0)
    model = FineGrayCV(alphas=12, l1_ratio=[0, 1], cv=3).fit(X, y, cluster=np.arange(80) // 2)
    assert model.l1_ratio_ == 1
    assert np.abs(model.coef_).argmax() == 0
    assert model.information_ is None
