import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcr import make_illness_death_y, visits_to_illness_death
from skcr.datasets import load_cav
from skcr.exceptions import CensoringWarning, DataWarning

INF = np.inf
ROWS = [
    ("a", 0, "well"), ("a", 2, "well"), ("a", 4, "ill"), ("a", 5, "ill"), ("a", 7, "dead"),
    ("b", 1, "well"), ("b", 3.5, "dead"),
    ("c", 1, "well"), ("c", 3, "well"), ("c", 8, "register"),
    ("d", 2, "ill"), ("d", 6, "register"),
    ("e", 1, "well"), ("e", 3, "ill"), ("e", 3, "dead"),
]  # fmt: skip
VISITS = pd.DataFrame(ROWS, columns=["id", "t", "s"]).assign(x=lambda d: d["id"].map(ord))
NAMES = {"id": "id", "time": "t", "status": "s", "well": "well", "ill": "ill", "dead": "dead"}


def reshape(*more, **options):
    visits = pd.concat([VISITS, pd.DataFrame(more, columns=["id", "t", "s"])] if more else [VISITS])
    return visits_to_illness_death(visits[::-1], **NAMES | {"alive": "register"} | options)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((1, 6, 5, 1, 0), r"Illness begins after death.*position 1; received 6"),
        ((1, 6, 5, 0, 0), r"right is after time, the end of follow-up.*position 1"),
        ((6, None, 5, 1, 0), r"Death is before the last visit.*position 1; received 6"),
        ((4, 3, 5, 0, 0), r"The ends overlap.*position 1; received 4"),
        ((None, None, 5, 0, 0), r"left is missing.*position 1"),
        ((1, -2, 5, 0, 0), r"right is negative.*position 1"),
        ((1, 3, 5, 0, 2), r"state on entering is not known.*position 1"),
        ((1, None, 5, 0, 2), r"state on entering is not known.*position 1"),
        ((5, None, 5, 1, 5), r"entry is not before time.*position 1"),
        ((1, 3, 5, 2, 0), r"neither 0 nor 1.*position 1"),
    ],
)
def test_impossible_rows_are_named(row, message):
    *columns, entry = zip((1, 2, 3, 1, 0), row)
    with pytest.raises(ValueError, match=message):
        make_illness_death_y(*map(list, columns), entry=list(entry))


def test_times_come_as_users_have_them():
    y = make_illness_death_y(
        [None, 0.1, 2], [3, 0.1, INF], [4, 0.1, 2], ["Alive", "Dead", "Dead"], entry=0.05
    )
    assert y.tolist() == [(4, 0, 0.05, 0.05, 3), (0.1, 1, 0.05, 0.1, 0.1), (2, 1, 0.05, 2, INF)]
    days = [pd.to_timedelta(own, unit="D") for own in ([1, 2], [2, None], [4, 5])]
    assert make_illness_death_y(*days, [True, False]).tolist() == [(4, 1, 1, 2), (5, 0, 2, INF)]
    times = np.array([1 / 3, 2 / 3])
    y = make_illness_death_y(times, [1 / 3, None], times.astype(np.float32), [1, 1])
    assert_array_equal(y["last_well"], y["time"])
    with pytest.warns(DataWarning, match="right is 0 in 1 row"):
        make_illness_death_y([0, 1], [0, None], [2, 3], [1, 0])


def test_visits_become_one_row_a_subject():
    X, y = reshape()
    assert X["x"].to_dict() == dict(zip("abcde", range(97, 102)))
    assert y.tolist() == [
        (7, 1, 2, 4),
        (3.5, 1, 1, INF),
        (8, 0, 3, INF),
        (6, 0, 0, 2),
        (3, 1, 1, 3),
    ]
    assert reshape(entry="first")[1]["entry"].tolist() == [0, 1, 1, 2, 1]
    X, y = reshape(entry=3)
    assert (X.index.tolist(), y["entry"].tolist()) == (["a", "c"], [4, 3])
    assert reshape(("f", 0, "ill"), ("f", 1, "dead"))[1]["entry"].tolist() == [0] * 6


def test_visits_that_contradict_each_other_are_named():
    with pytest.raises(
        ValueError, match=r"Death is before the last visit for 1 subject\(s\) \('b'"
    ):
        reshape(("b", 4, "well"))
    with pytest.raises(ValueError, match=r"\('a'\) both well and ill"):
        reshape(("a", 4, "well"))
    with pytest.raises(ValueError, match="'register', which no argument names"):
        reshape(alive=None)
    with pytest.raises(ValueError, match="named twice"):
        reshape(alive=["register", "well"])
    with pytest.warns(DataWarning, match=r"\('a'\) well again"):
        assert_array_equal(reshape(("a", 6, "well"))[1], reshape()[1])
    with pytest.warns(DataWarning, match=r"\('f'\) who were never examined alive"):
        assert len(reshape(("f", 6, "dead"), entry="first")[1]) == 5


def test_deaths_from_a_register_need_the_survivors_from_it_too():
    visits, names = load_cav().frame, NAMES | {"time": "time", "status": "status"}
    with pytest.warns(CensoringWarning, match="survivors ends at a visit"):
        visits_to_illness_death(visits, **names)
    last = visits.groupby("id").tail(1).query("status != 'dead'")
    contact = last.assign(time=last["time"] + 1, status="register")
    visits_to_illness_death(pd.concat([visits, contact]), **names, alive="register")
