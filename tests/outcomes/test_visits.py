import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcr import visits_to_intervals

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
