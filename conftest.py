"""Settings that the tests and the docstring examples share."""

import os

import pytest

os.environ["MPLBACKEND"] = "agg"
# The tests run in one process a core, where threads would only get in each other's way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
