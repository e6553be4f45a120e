import inspect
import subprocess
import sys

import pytest

import skcr


def test_importing_does_not_load_matplotlib():
    code = "import sys, skcr.plotting; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    "module",
    [
        skcr,
        skcr.metrics,
        skcr.model_selection,
        skcr.feature_selection,
        skcr.plotting,
        skcr.datasets,
    ],
)
def test_public_arguments_are_documented(module):
    for name in module.__all__:
        item = getattr(module, name)
        if callable(item):
            for argument in inspect.signature(item).parameters:
                assert argument in item.__doc__ or argument.startswith("_"), (name, argument)


def test_a_bootstrap_leaves_the_start_method_open():
    code = (
        "import multiprocessing, skcr; X, y = skcr.datasets.make_competing_risks(200, 2);"
        "skcr.bootstrap(skcr.FineGrayRegressor(), X, y, n_bootstrap=4, n_jobs=2, verbose=1);"
        "multiprocessing.set_start_method('spawn')"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_importing_allocates_no_large_block():
    code = (
        "import tracemalloc, pandas, scipy.interpolate, sklearn.pipeline, sklearn.model_selection;"
        "tracemalloc.start(); import skcr; print(tracemalloc.get_traced_memory()[1])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code])) < 15 * 2**20
