import os

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose

from skcr import FineGrayRegressor, bootstrap
from skcr._resampling import jobs as _jobs
from skcr._resampling import workers as _workers
from skcr.datasets import make_competing_risks

X, Y = make_competing_risks(200, 2, random_state=0)


@pytest.fixture
def run(monkeypatch):
    """A bootstrap in a fresh process, on whose clock each batch takes `seconds`."""
    monkeypatch.setattr(_jobs, "WORKERS", _workers.Workers())

    def run(seconds, n_jobs=2):
        clock = iter(np.arange(1000) * seconds)
        monkeypatch.setattr(_workers, "monotonic", lambda: next(clock))
        options = {"n_bootstrap": 24, "n_jobs": n_jobs, "random_state": 0}
        draws = np.asarray(
            bootstrap(
                FineGrayRegressor(), X, Y, statistic=lambda m: [m.coef_[0], os.getpid()], **options
            ).replicates
        )
        return draws[:, 0], np.count_nonzero(draws[:, 1] == os.getpid())

    return run


def test_a_short_job_stays_here_and_a_long_one_moves_with_the_same_replicates(run):
    (expected, _), (short, n_short), (long, n_long) = run(0, 1), run(0.01), run(1)
    assert (n_short, n_long) == (24, 1)
    assert_allclose([short, long], [expected] * 2, rtol=1e-12)
    assert run(0.01)[1] == 0, "workers that are running are used"


def test_a_loop_of_short_jobs_gets_workers(run):
    here = [run(0.2)[1] for _ in range(4)]
    assert (here[0], here[-1]) == (24, 0)


def test_a_chosen_backend_is_used_at_once(run):
    with parallel_config("loky"):
        assert run(0.001)[1] == 0
