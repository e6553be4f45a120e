import pickle
import warnings
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

import skcr
from skcr._storage.saving import FORMAT_VERSION
from tests.saved import options, results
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


def test_every_estimator_has_a_fixture_in_the_present_format():
    paths = Path(__file__).parent.glob(f"options_{FORMAT_VERSION}*.joblib")
    names = {type(model).__name__ for path in paths for model, _ in load(path)["models"].values()}
    assert names >= set(skcr.estimators.__all__)


def test_a_newer_format_is_refused():
    model = skcr.FineGrayRegressor()
    with pytest.raises(ValueError, match="Upgrade skcr"):
        model.__setstate__(model.__getstate__() | {"_skcr_format": FORMAT_VERSION + 1})


def assert_same(now, then, where):
    """Compare all that was answered then. There may be more now."""
    if isinstance(then, dict):
        for name in then:
            assert_same(now[name], then[name], f"{where}: {name}")
    elif isinstance(then, str):
        assert now == then, where
    else:
        assert_allclose(now, then, rtol=1e-7, atol=1e-9, err_msg=where)


def load(path):
    # scikit-learn warns of its own estimators from another version, in pipelines.
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        return joblib.load(path)


@pytest.fixture(scope="module", params=sorted(Path(__file__).parent.glob("options_*.joblib")))
def stored(request):
    return load(request.param)


def test_models_with_every_option_answer_as_they_did_and_can_be_saved_again(stored):
    plans = options.plans()
    for name, (model, expected) in stored["models"].items():
        X, y = plans[name][1], stored["outcomes"][plans[name][2]][0]
        assert_same(options.answers(model, X, y), expected, name)
        assert_same(options.answers(pickle.loads(pickle.dumps(model)), X, y), expected, name)
        assert clone(model).get_params().keys() == plans[name][0].get_params().keys()


def test_every_kind_of_outcome_keeps_its_meaning(stored):
    for name, (y, expected) in stored["outcomes"].items():
        assert_same(options.describe(y), expected, name)


def test_other_stored_objects(stored):
    table, cells = stored["life table"]
    assert_same(options.as_plain(table.to_frame()), cells, "life table")
    result, expected = stored["bootstrap"]
    assert_allclose([result.standard_errors, *result.confidence_interval()], expected)
    truth, curves = stored["truth"]
    assert_allclose(truth.cumulative_incidence(np.eye(2), [1]), curves)
    model = skcr.FineGrayRegressor(cause="death").fit(options.X, options.Y)
    assert 0.5 < stored["scorer"](model, options.X, options.Y) < 1


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("results_*.joblib")))
def test_every_kind_of_result_answers_as_it_did_and_can_be_saved_again(path):
    for name, (result, expected) in load(path).items():
        assert_same(results.answers(result), expected, name)
        assert_same(results.answers(pickle.loads(pickle.dumps(result))), expected, name)


def test_every_public_name_imports_from_where_it_did():
    for line in (Path(__file__).parent / "public_names.txt").read_text().splitlines():
        module, *names = line.split()
        assert set(names) <= set(import_module(module).__all__), module
        assert all(hasattr(import_module(module), name) for name in names), module
