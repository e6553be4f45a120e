import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.tree import ExtraTreeRegressor

from skcr import (
    AalenJohansenCIF,
    CauseSpecificCoxRegressor,
    FineGrayRegressor,
    PseudoObsRegressor,
    SieveCIFRegressor,
    bootstrap,
)
from skcr.datasets import load_mgus2, make_competing_risks

X, y, TRUTH = make_competing_risks(400, 2, random_state=0, return_truth=True)
SEEDED = {"n_bootstrap": 12, "random_state": 0}


def test_agrees_with_the_sandwich_and_covers_the_true_curve():
    model = FineGrayRegressor(variance="bootstrap", n_bootstrap=300, random_state=0).fit(X, y)
    assert_allclose(
        model.standard_errors_, FineGrayRegressor().fit(X, y).standard_errors_, rtol=0.12
    )
    lower, upper = model.predict_interval(X[:5], [0.5, 2], level=0.99)
    truth = TRUTH.cumulative_incidence(X[:5], [0.5, 2])
    assert ((lower < truth) & (truth < upper) & (upper - lower < 0.35)).all()


@pytest.mark.filterwarnings("ignore:.*bound on the total")
@pytest.mark.parametrize("cluster", [None, np.arange(400) // 4])
@pytest.mark.parametrize(
    "model",
    [
        FineGrayRegressor(time_terms={"t": (0, np.log)}),
        CauseSpecificCoxRegressor(),
        SieveCIFRegressor(),
        PseudoObsRegressor(link="cloglog"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_built_in_bootstrap_equals_whole_refits(model, cluster):
    result = bootstrap(model, X, y, cluster=cluster, **SEEDED)
    model = type(model)(**model.get_params() | SEEDED | {"variance": "bootstrap"})
    assert_allclose(
        model.fit(X, y, cluster=cluster).standard_errors_, result.standard_errors, rtol=1e-4
    )
    size = result.estimate.size
    assert_allclose(model.covariance_[-size:, -size:], result.covariance, atol=1e-6)


def test_one_seed_gives_the_same_replicates_on_any_backend():
    model = PseudoObsRegressor(times=2, estimator=ExtraTreeRegressor(max_depth=2))

    def run(n_jobs, **options):
        return bootstrap(
            model, X, y, statistic=lambda m: m.predict(X[:2]), n_jobs=n_jobs, **SEEDED | options
        ).replicates

    expected = run(1)
    assert_array_equal(run(2), expected)
    with parallel_config(backend="threading"):
        assert_array_equal(run(3), expected)
    assert not np.array_equal(run(1, random_state=1), expected)


def test_clusters_are_drawn_whole():
    rows = np.repeat(np.arange(400), 3)
    copied = bootstrap(FineGrayRegressor(), X[rows], y[rows], cluster=rows, **SEEDED)
    assert_allclose(copied.replicates, bootstrap(FineGrayRegressor(), X, y, **SEEDED).replicates)


def test_pipelines_are_refitted_with_their_weights_at_one_horizon():
    X, y = load_mgus2(return_X_y=True)
    X, model = X[["hgb"]], make_pipeline(SimpleImputer(), FineGrayRegressor())
    weight = np.arange(len(y)) % 2

    def statistic(fitted):
        return fitted[0].statistics_[0], fitted[-1].horizon_

    result = bootstrap(model, X, y, statistic=statistic, **SEEDED)
    assert (result.standard_errors > 1e-9).tolist() == [True, False]
    assert_allclose(
        result.confidence_interval(0.5), np.quantile(result.replicates, [0.25, 0.75], axis=0)
    )
    X, params = X.fillna(13), {"finegrayregressor__sample_weight": weight}
    weighted = bootstrap(model, X, y, params=params, **SEEDED)
    noisy = bootstrap(model, X.mul(weight, axis=0), y, params=params, **SEEDED)
    assert_allclose(weighted.replicates, noisy.replicates)


def test_failures_are_counted_and_most_failing_is_an_error():
    null = AalenJohansenCIF(horizon=1)
    values = bootstrap(null, None, y, statistic=lambda m: m.predict(None)[0], **SEEDED)

    def failing_above(limit):
        def statistic(model):
            risk = model.predict(None)[0]
            return risk / float(risk <= limit or risk == values.estimate)

        return statistic

    with (
        pytest.warns(UserWarning, match="3 of 12 bootstrap replicates failed.*not finite"),
        np.errstate(divide="ignore"),
    ):
        result = bootstrap(
            null, None, y, statistic=failing_above(np.sort(values.replicates)[8]), **SEEDED
        )
    assert (result.n_failed, len(result.replicates)) == (3, 9)
    with (
        pytest.raises(ValueError, match="12 of 12.*FloatingPointError"),
        np.errstate(divide="raise"),
    ):
        bootstrap(null, None, y, statistic=failing_above(0), **SEEDED)


@pytest.mark.filterwarnings("ignore:.*far below the model-based")
def test_a_resample_without_a_rare_dummy_is_a_failure_and_not_a_zero():
    rare = np.zeros((400, 1))
    rare[np.flatnonzero(y["status"] == 1)[:2]] = 1
    options = {"n_bootstrap": 40, "random_state": 0}
    with pytest.warns(UserWarning, match="replicates failed.*constant or collinear"):
        result = bootstrap(FineGrayRegressor(), rare, y, **options)
        model = FineGrayRegressor(variance="bootstrap", **options).fit(rare, y)
    assert result.replicates.all()
    assert model.n_bootstrap_failed_ == result.n_failed > 0


def test_progress_is_shown_only_on_request(capsys):
    bootstrap(FineGrayRegressor(), X, y, **SEEDED)
    assert capsys.readouterr().err == ""
    bootstrap(FineGrayRegressor(), X, y, verbose=1, **SEEDED)
    assert "12/12" in capsys.readouterr().err


def test_bad_input():
    with pytest.raises(ValueError, match="has no coef_"):
        bootstrap(AalenJohansenCIF(), None, y)
    with pytest.raises(ValueError, match="n_bootstrap"):
        bootstrap(FineGrayRegressor(), X, y, n_bootstrap=1)
    with pytest.raises(ValueError, match="two or more clusters"):
        bootstrap(FineGrayRegressor(), X, y, cluster=np.zeros(400))
