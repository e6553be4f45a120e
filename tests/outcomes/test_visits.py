import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcr import SieveCIFRegressor, make_interval_y, visits_to_intervals
from skcr.exceptions import DataWarning, FollowUpWarning

VISITS = pd.DataFrame(
    [
        ("b", 3, "death", 1),
        ("a", 2, "well", 0),
        ("c", 1, "relapse", 1),
        ("a", 4, "relapse", 0),
        ("d", 5, "well", 0),
        ("b", 1, "well", 1),
        ("a", 1, "well", 0),
        ("d", 2, "well", 0),
    ],
    columns=["id", "t", "found", "x"],
)
EXPECTED = [(2, 4, 2), (3, 3, 1), (0, 1, 2), (5, np.inf, 0)]


def reshape(visits, **options):
    options = {"censored": "well", "exact": "death"} | options
    return visits_to_intervals(visits, id="id", time="t", status="found", **options)


def plus(*rows):
    return pd.concat([VISITS, pd.DataFrame(rows, columns=VISITS.columns)])


@pytest.mark.parametrize(
    "visits",
    [
        VISITS,
        pl.DataFrame(VISITS.to_dict("list")),
        plus(("a", 4, "well", 0), ("a", 4, "relapse", 0)),
    ],
)
def test_unsorted_rows_and_an_event_at_the_first_visit(visits):
    X, y = reshape(visits)
    assert X["x"].to_dict() == {"a": 0, "b": 1, "c": 1, "d": 0}
    assert y.tolist() == EXPECTED


def test_ids_of_mixed_types_and_numeric_causes():
    ids = VISITS["id"].map({"a": 1, "b": "2", "c": (3, 1), "d": 4.5})
    found = VISITS["found"].map({"well": 0, "death": 3, "relapse": 7})
    X, y = reshape(VISITS.assign(id=ids, found=found), censored=0, exact=[3], covariates=[])
    assert dict(zip(X.index, y.tolist())) == {
        1: (2, 4, 7),
        "2": (3, 3, 3),
        (3, 1): (0, 1, 7),
        4.5: (5, np.inf, 0),
    }


def test_each_irregularity_gets_one_warning_with_counts():
    visits = plus(
        ("e", np.nan, "well", 0),
        ("d", np.nan, "well", 0),
        ("c", 2, "well", 5),
        ("c", 3, "death", 1),
    )
    with pytest.warns(UserWarning) as caught:
        X, y = reshape(visits)
    assert (y.tolist(), X.loc["c", "x"]) == (EXPECTED, 1)
    undated, late, changing = (str(warning.message) for warning in caught)
    assert "2 rows" in undated
    assert "1 subject(s) had no other visit" in undated
    assert "2 visit(s) after the first event, of 1 subject" in late
    assert "'x' for 1 subject" in changing


@pytest.mark.parametrize(
    ("visits", "options", "message"),
    [
        (plus(("c", 1, "death", 1)), {}, "Two different events.*subject 'c'"),
        (plus((None, 1, "well", 1)), {}, "id.*is missing"),
        (plus(("c", -1, "well", 1)), {}, "negative"),
        (VISITS, {"exact": ["dead"]}, "exact names 'dead'"),
        (VISITS, {"covariates": ["z"]}, "no column 'z'"),
    ],
)
def test_bad_tables(visits, options, message):
    with pytest.raises(ValueError, match=message):
        reshape(visits, **options)


def test_ids_that_look_alike_are_named():
    with pytest.warns(UserWarning, match="'a', 'a '"):
        assert len(reshape(plus(("a ", 1, "well", 0)))[1]) == 5


def test_a_cause_seen_only_after_a_first_event_is_forgotten():
    with pytest.warns(UserWarning, match="after the first event"):
        assert reshape(plus(("c", 2, "bleed", 1)))[1].tolist() == EXPECTED


def test_entry_is_the_first_event_free_visit_from_then_on():
    def rows(entry, visits=VISITS):
        X, y = reshape(visits, entry=entry)
        return dict(zip(X.index, y[["entry", "time", "upper"]].tolist()))

    with pytest.warns(DataWarning, match="Left out 1 subject.*'c'"):
        assert rows("first") == {"a": (1, 2, 4), "b": (1, 3, 3), "d": (2, 5, np.inf)}
    expected = {"a": (2, 2, 4), "d": (2, 5, np.inf)}
    assert rows(1.5) == rows(2) == rows(2 + 1e-15) == expected
    assert rows(pd.Timedelta(hours=36), VISITS.assign(t=pd.to_timedelta(VISITS["t"], "D"))) == (
        expected
    )
    # Neither a visit after the event, nor another row of the visit that found it, is an entry.
    with pytest.warns(DataWarning, match="after the first event"):
        assert rows(3, plus(("a", 4, "well", 0), ("a", 6, "well", 0))) == {"d": (5, 5, np.inf)}
    with pytest.raises(ValueError, match="nobody enters"):
        rows(6)
    for entry in ("t", -1, np.inf, [1, 2], True):
        with pytest.raises(ValueError, match='entry must be "first"'):
            rows(entry)


def test_a_later_entry_adds_no_immortal_time():
    rng, n = np.random.default_rng(0), 20_000
    time, cause = rng.exponential(1 / 0.3, (n, 1)), rng.choice([1, 2], (n, 1), p=[0.6, 0.4])
    due = np.cumsum(np.c_[np.zeros(n), rng.uniform(0.5, 1.5, (n, 6))], axis=1)
    found = cause * (due >= time)
    who, k = np.nonzero(np.cumsum(found > 0, axis=1) <= 1)
    visits = pd.DataFrame({"id": who, "t": due[who, k], "found": found[who, k]})

    def risks(y):
        with pytest.warns(FollowUpWarning, match="Nobody is followed before time 2"):
            model = SieveCIFRegressor(knots=2, cause=1, variance=None).fit(None, y)
        return model.predict_cumulative_incidence(None, [3, 5])[0]

    names, truth = {"id": "id", "time": "t", "status": "found"}, -0.6 * np.expm1([-0.3, -0.9])
    assert np.abs(risks(visits_to_intervals(visits, **names, entry=2)[1]) - truth).max() < 0.02
    y = visits_to_intervals(visits, **names)[1]
    y = y[y["time"] > 2]
    naive = make_interval_y(y["time"], y["upper"], y["status"], entry=np.full(len(y), 2.0))
    assert risks(naive)[0] < truth[0] - 0.05
