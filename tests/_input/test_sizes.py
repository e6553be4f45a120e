"""Work that cannot be held is refused before it starts."""

import numpy as np
import pandas as pd
import pytest

from skcr import AalenJohansenCIF, CauseSpecificCoxRegressor, PseudoObsRegressor, treatment_effect
from skcr._input import sizes
from skcr.datasets import load_rotterdam

X, Y = load_rotterdam(return_X_y=True)
X = X[["age", "hormon"]]


def times(count):
    return np.linspace(200, 3000, count)


def test_the_limits_count_what_the_work_holds():
    with pytest.raises(ValueError, match=r"5,964 pairs.*2\^30 cells. Pass `times`"):
        treatment_effect(X, Y, "hormon", times(10**6))
    with pytest.raises(ValueError, match=r"2\^30 cells"):
        treatment_effect(X, Y, "hormon", times(50_000), simultaneous=True)
    groups = pd.DataFrame({"group": np.arange(len(Y)) % 90})
    with pytest.raises(ValueError, match=r"180 curves.*2\^30 cells"):
        AalenJohansenCIF(by="group").fit(groups, Y).summary(times(10**6))
    with pytest.raises(ValueError, match="20,002 coefficients.*limit of 16,384"):
        PseudoObsRegressor(times=times(20_000)).fit(X, Y)
    with pytest.raises(ValueError, match="18,000 coefficients"):
        PseudoObsRegressor(times=times(6000), slopes="by_time").fit(X, Y)


def test_what_is_within_the_limit_must_also_fit_in_memory(monkeypatch):
    assert sizes._room() > 1e8
    monkeypatch.setattr(sizes, "_room", lambda: 4e9)
    with pytest.raises(ValueError, match="about 5.3 GB of memory, and there are 4.0 GB"):
        CauseSpecificCoxRegressor().fit(X, Y).predict_cumulative_incidence(X, times(100_000))
