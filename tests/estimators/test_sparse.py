import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skcr import CauseSpecificCoxRegressor, FineGrayCV, FineGrayRegressor, make_y

KINDS = [FineGrayRegressor, CauseSpecificCoxRegressor]


def records(n, p, each):
    """Rare indicators, some repeated; then an empty column, a constant, a year and a stratum."""
    rng = np.random.default_rng(0)
    cells = np.repeat(np.arange(n), each), rng.integers(p, size=n * each)
    X = sparse.csr_array((np.ones(n * each), cells), shape=(n, p))
    time = rng.exponential(size=(3, n))
    time[0] /= np.exp(X[:, :30] @ rng.normal(size=30))
    full = np.c_[np.zeros(n), np.full(n, 0.1), rng.integers(2000, 2010, n), np.arange(n) % 2]
    X = sparse.hstack([X, X[:, :5], sparse.csr_array(full)], format="csr")
    return X, make_y(time.min(axis=0), (time.argmin(axis=0) + 1) % 3)


X, Y = records(4000, 250, 4)


def close(a, b):
    assert_allclose(a, b, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("alpha", "l1_ratio"), [(2e-3, 0.9), (1e-4, 0.9), (1e-3, 0)])
@pytest.mark.parametrize("messy", [False, True])
def test_equals_the_dense_fit(kind, alpha, l1_ratio, messy):
    y, fit, options = Y, {}, {"alpha": alpha, "l1_ratio": l1_ratio, "tol": 1e-11}
    if messy:
        rng, time = np.random.default_rng(1), np.ceil(Y["time"] * 50)
        y = make_y(time, Y["status"], entry=time * rng.random(4000) * (rng.random(4000) < 0.3))
        fit, options = {"sample_weight": rng.integers(3, size=4000)}, options | {"strata": -1}
        options["ties"] = "efron"
    model, dense = (kind(**options).fit(own, y, **fit) for own in (X, X.toarray()))
    for name in ("coef_", "log_likelihood_", "schoenfeld_residuals_", "feature_importances_"):
        close(getattr(model, name), getattr(dense, name))
    if kind is FineGrayRegressor:
        close(model.information_, dense.information_)
    close(pickle.loads(pickle.dumps(model)).predict(X), dense.predict(X.toarray()))


@pytest.mark.parametrize("form", [sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix])
def test_any_format_and_the_callers_matrix_is_kept(form):
    given, model = form(X.astype(np.float32)), FineGrayRegressor(alpha=2e-3)
    before = given.toarray()
    close(model.fit(given, Y).predict(given), model.fit(X, Y).predict(X))
    assert_array_equal(given.toarray(), before)


def test_the_search_and_the_bootstrap_equal_the_dense_ones():
    search = FineGrayCV(alphas=4, eps=0.1, l1_ratio=0.9, cv=2)
    close(search.fit(X, Y).cv_scores_.copy(), search.fit(X.toarray(), Y).cv_scores_)
    model = FineGrayRegressor(alpha=3e-3, variance="bootstrap", n_bootstrap=5, random_state=0)
    limits = [
        model.fit(own, Y, cluster=np.arange(4000) // 2).predict_interval(own[:9], [0, 1e-5, 1])
        for own in (X, X.toarray())
    ]
    close(*limits)


def test_missing_values_are_named():
    faulty = X.copy()
    faulty.data[faulty.indices == 7] = np.nan
    with pytest.raises(ValueError, match="missing values.*'x7'"):
        FineGrayRegressor(alpha=0.01).fit(faulty, Y)


@pytest.mark.parametrize(
    "model", [*(kind(alpha=5e-4) for kind in KINDS), FineGrayCV(alphas=3, eps=0.3, cv=2)]
)
def test_the_zeros_are_never_filled_in(model):
    X, y = records(20_000, 2000, 5)
    tracemalloc.start()
    model.fit(X, y, sample_weight=1 + np.arange(20_000) % 2).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 2000 * 8 / 10
