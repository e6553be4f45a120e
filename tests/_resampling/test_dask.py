import os

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from skcr import FineGrayRegressor, bootstrap
from skcr.datasets import load_mgus2
from skcr.metrics import incidence_scorer

distributed = pytest.importorskip("distributed")

X, y = load_mgus2(return_X_y=True)
X, MODEL = X[["age", "sex"]], FineGrayRegressor(cause="death", horizon=60)
SEEDED = {"n_bootstrap": 40, "random_state": 0}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_replicates_and_searches_equal_local_ones(client):
    def run():
        built_in = FineGrayRegressor(variance="bootstrap", **SEEDED).fit(X, y)
        search = GridSearchCV(MODEL, {"alpha": [0, 1]}, scoring=incidence_scorer("ipa"), cv=3)
        return (
            bootstrap(MODEL, X, y, **SEEDED).replicates,
            built_in.covariance_,
            search.fit(X, y).cv_results_["mean_test_score"],
        )

    expected = run()
    with parallel_config(backend="dask"):
        actual = run()
    assert_array_equal(actual[0], expected[0])
    assert_allclose(actual[1], expected[1], rtol=1e-12)
    assert_allclose(actual[2], expected[2], rtol=1e-12)


def test_the_data_is_sent_once_and_the_work_is_done_by_the_workers(client):
    sent = []

    class Counted(np.ndarray):
        def __reduce_ex__(self, protocol):
            sent.append(1)
            return np.asarray(self).__reduce_ex__(protocol)

    def run(n_bootstrap):
        sent.clear()
        data, statistic = X.to_numpy().view(Counted), lambda fitted: os.getpid()
        with parallel_config(backend="dask"):
            result = bootstrap(MODEL, data, y, statistic=statistic, n_bootstrap=n_bootstrap)
        assert set(result.replicates) <= set(client.run(os.getpid).values())
        return len(sent)

    assert 1 <= run(2) == run(60) < 4


def test_a_killed_worker_gives_the_right_result_or_an_error(client, tmp_path):
    main, marker = os.getpid(), tmp_path / "killed"

    def statistic(fitted):
        if os.getpid() != main and not marker.exists():
            marker.touch()
            os._exit(1)
        return fitted.coef_

    try:
        with parallel_config(backend="dask"):
            result = bootstrap(MODEL, X, y, statistic=statistic, **SEEDED)
    except RuntimeError as error:
        assert "a worker died" in str(error)
    else:
        assert_array_equal(result.replicates, bootstrap(MODEL, X, y, **SEEDED).replicates)
    assert marker.exists()
