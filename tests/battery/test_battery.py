import inspect
import os

import pytest

import skcr
from tests.battery.members import MEMBERS
from tests.battery.tables import TABLES, read
from tests.battery.uses import OF_ESTIMATORS


@pytest.mark.parametrize(
    ("table", "name"), [(table, name) for table in TABLES for name in TABLES[table][1]]
)
def test_each_cell_is_sound_and_as_the_manual_says(table, name):
    stated = read(table).get(name)
    found = TABLES[table][2](name, None if os.environ.get("SKCR_WHOLE_BATTERY") else stated)
    assert found == stated, "Run `python -m tests.battery`."


def test_every_estimator_is_a_member():
    assert {type(one.model).__name__ for one in MEMBERS.values()} == set(skcr.estimators.__all__)


def test_every_function_of_an_estimator_is_a_use():
    modules = skcr, skcr.metrics, skcr.model_selection, skcr.plotting
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    takers = {
        name
        for name, item in public.items()
        if hasattr(item, "from_estimator")
        or (inspect.isfunction(item) and "estimator" in inspect.signature(item).parameters)
    }
    # `methods` has the first two. The other draws random values, which a disguise would change.
    apart = {"predict_conditional_incidence", "predict_cumulative_incidence", "ImputationDisplay"}
    # These take one estimator only, and are crossed with its options in its own tests.
    apart |= {"cross_val_predict_landmarks", "LandmarkDisplay"}
    assert takers - set(OF_ESTIMATORS) == apart
