import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skcr
from skcr.exceptions import DataWarning
from skcr.outcomes import parse_y
from tests.battery.members import MEMBERS

TIME = np.arange(1.0, 7)


def read(y):
    outcome = parse_y(y, accept=("exact", "interval"), user="", pieces=True, unknown=True)
    known = [None, *outcome.causes]
    return ["?" if vague else known[k] for k, vague in zip(outcome.status, outcome.unknown)]


@pytest.mark.parametrize(
    ("status", "censored", "unknown", "causes"),
    [
        ([0, 1, 9, 5, 9, 1], 0, 9, (1, 5)),
        ([0, 1, np.nan, 5, np.nan, 1], 0, np.nan, (1, 5)),
        (pd.array([0, 1, None, 5, 99, 1], dtype="Int64"), 0, [99, np.nan], (1, 5)),
        (["0", "1", "?", "5", "?", "1"], 0, "?", (1, 5)),
        ([7, 0, -1, 3, -1, 0], 7, -1, (0, 3)),
        (["no", "a", "Unknown", "b", "", "a"], "no", ["unknown", np.nan], ("a", "b")),
        (pd.Categorical(list("nbxaxb"), list("xnba")), "n", "x", ("b", "a")),
    ],
)
def test_any_label_can_be_unknown_and_survives_storage(status, censored, unknown, causes):
    y = skcr.make_y(TIME, status, censored=censored, unknown=unknown)
    expected = [None, causes[0], "?", causes[1], "?", causes[0]]
    assert read(y) == read(pickle.loads(pickle.dumps(y))) == expected
    assert read(y[::-1]) == expected[::-1]
    assert_array_equal(y["unknown_cause"], y["status"] == -1)
    if isinstance(causes[0], int):
        assert read(pd.DataFrame(y)) == read(np.concatenate([y[:3], y[3:]])) == expected
    assert (
        skcr.AalenJohansenCIF(cause=causes[0]).fit(None, y[~y["unknown_cause"]]).causes_.size == 2
    )


def test_every_builder_takes_it():
    expected = [None, "a", "?", "b"]
    status, labels = ["no", "a", "x", "b"], {"censored": "no", "unknown": "x"}
    assert read(skcr.make_interval_y([1] * 4, [None, 2, 2, 1], status, **labels)) == expected
    visits = pd.DataFrame({"id": range(4), "t": 2.0, "s": status})
    y = skcr.visits_to_intervals(visits, id="id", time="t", status="s", exact=["x"], **labels)[1]
    assert read(y) == expected
    assert y["time"].tolist() == [2, 0, 2, 0]
    events = {name: np.where(np.array(status) == name, 1, np.nan) for name in "axb"}
    y = skcr.events_to_y(events, [2] * 4, unknown="x")
    assert read(y) == expected
    pieces = skcr.split_follow_up(pd.DataFrame({"v": range(4)}), y, at=[0.5])[1]
    assert read(pieces)[1::2] == expected


@pytest.mark.parametrize(
    "name", [n for n in MEMBERS if MEMBERS[n].outcome in ("exact", "intervals")]
)
def test_the_other_estimators_refuse_it(name):
    y = skcr.make_y(TIME, [0, 1, 9, 2, 9, 1], unknown=9)
    if not isinstance(model := MEMBERS[name].model, skcr.MultipleImputationRegressor):
        for given in (y, y[["time", "status"]], pd.DataFrame(y)):
            with pytest.raises(ValueError, match=r"2 of its events.*MultipleImputationRegressor"):
                model.fit(np.eye(6), given)


def test_slips():
    with pytest.warns(DataWarning, match="No row of status has the label 8"):
        skcr.make_y(TIME, [0, 1, 1, 2, 2, 1], unknown=8)
    with pytest.warns(DataWarning, match="`unknown=`.*MultipleImputationRegressor"):
        skcr.make_y(TIME, [0, 1, 99, 2, 2, 1])
    for status, unknown, message in (
        ([0, 1, 1, 2, 2, 1], 0, "also a label of censored"),
        ([9] * 6, 9, "Some causes must be known"),
        ([0, 9, 1, np.nan, 2, 1], 9, r"missing.*position 3.*unknown=np.nan"),
    ):
        with pytest.raises(ValueError, match=message):
            skcr.make_y(TIME, status, unknown=unknown)
