from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcr
from skcr.estimators._base import FORMAT_VERSION
from tests.saved.models import answers, data


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_loads_and_predicts(version):
    saved, (X, y, _) = joblib.load(Path(__file__).parent / f"format_{version}.joblib"), data()
    assert_array_equal(saved["y"], y)
    assert skcr.AalenJohansenCIF().fit(None, saved["y"]).causes_.tolist() == [
        "progression",
        "death",
    ]
    for model, expected in saved["models"]:
        for now, then in zip(answers(model, X[:4]), expected, strict=True):
            assert_allclose(now, then, rtol=1e-9, atol=1e-12)
        assert np.isfinite(model.score(X, saved["relative" if "excess" in model.causes_ else "y"]))


def test_the_current_fixture_has_every_estimator():
    saved = joblib.load(Path(__file__).parent / f"format_{FORMAT_VERSION}.joblib")
    assert {type(model).__name__ for model, _ in saved["models"]} == set(skcr.estimators.__all__)


def test_a_newer_format_is_refused():
    model = skcr.FineGrayRegressor()
    with pytest.raises(ValueError, match="Upgrade skcr"):
        model.__setstate__(model.__getstate__() | {"_skcr_format": FORMAT_VERSION + 1})
