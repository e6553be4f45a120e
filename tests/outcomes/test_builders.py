import datetime
import decimal
import io
import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skcr import AalenJohansenCIF, make_interval_y, make_relative_y, make_y

TIME, STATUS = [3, 1.5, 0, 8], [1, 0, 2, 1]
EXPECTED = list(zip(TIME, STATUS))
WORDS = ["relapse", "alive", "death", "relapse"]


def causes(y):
    return AalenJohansenCIF().fit(None, y).causes_.tolist()


@pytest.mark.parametrize(
    "time",
    [
        tuple(TIME),
        np.float32(TIME),
        np.array(TIME)[:, None],
        np.array(TIME, dtype=">f8"),
        pd.Series(TIME, index=list("dcba")),
        pd.Series(TIME, dtype="Float64"),
        pd.Series(TIME, dtype="float64[pyarrow]"),
        pd.Series(TIME, dtype="category"),
        pd.DataFrame({"t": TIME}),
        pl.Series(TIME, strict=False),
        pa.array(TIME),
        [" 3", "1.5", "0", "8e0 "],
        pd.Series(TIME).astype("string[pyarrow]"),
        [decimal.Decimal(t) for t in TIME],
        pd.to_timedelta(TIME, unit="D"),
        [datetime.timedelta(days=t) for t in TIME],
        pl.Series([datetime.timedelta(days=t) for t in TIME]),
        pd.Series(pd.to_timedelta(TIME, unit="D")).astype("duration[s][pyarrow]"),
        (np.array(TIME) * 24).astype("timedelta64[h]"),
    ],
)
def test_times_as_people_hold_them(time):
    assert make_y(time, STATUS).tolist() == EXPECTED


@pytest.mark.parametrize(
    "status",
    [
        np.float32(STATUS),
        np.uint8(STATUS),
        pd.Series(STATUS, dtype="Int64"),
        pd.Series(STATUS, dtype="int8[pyarrow]"),
        pd.Categorical(STATUS, categories=[5, 2, 1, 0]),
        pl.Series(STATUS),
        ["1", "0", " 2", "1.0"],
    ],
)
def test_status_as_people_hold_it(status):
    y = make_y(TIME, status)
    assert y.tolist() == EXPECTED
    assert causes(y) == [1, 2]


def test_labels_get_codes_in_sorted_or_category_order():
    assert causes(make_y(TIME, WORDS, censored="alive")) == ["death", "relapse"]
    levels = ["unused", "relapse", "alive", "death"]
    for status in (pd.Categorical(WORDS, levels), pl.Series(WORDS, dtype=pl.Enum(levels))):
        y = make_y(TIME, status, censored="alive")
        assert (y.tolist(), causes(y)) == (EXPECTED, ["relapse", "death"])
    assert causes(make_y(TIME, [7, 9, 0, 7], censored=9)) == [0, 7]
    assert causes(make_y(TIME, ["01", "00", "02", "01"], censored="00")) == ["01", "02"]
    assert make_y(TIME, [True, False, True, True])["status"].tolist() == [1, 0, 1, 1]
    y = make_y(TIME, [10, 0, 5, 10])
    assert (y["status"].tolist(), causes(y)) == ([10, 0, 5, 10], [5, 10])


def test_labels_survive_indexing_pickle_and_memory_maps(tmp_path):
    y = make_y(TIME, WORDS, censored="alive")
    joblib.dump(y, tmp_path / "y")
    for copy in (y[[2, 0]], pickle.loads(pickle.dumps(y)), joblib.load(tmp_path / "y", "r")):
        assert causes(copy) == ["death", "relapse"]
    assert causes(pd.DataFrame(y.tolist(), columns=y.dtype.names)) == [1, 2]


def test_with_nobody_censored_all_causes_are_kept():
    assert causes(make_y([1, 2], [1, 2], censored=None)) == [1, 2]
    assert causes(make_y([1, 2], ["a", "b"], censored=None)) == ["a", "b"]
    with pytest.warns(UserWarning, match="censoring label 'alive'"):
        assert causes(make_y([1, 2], ["a", "b"], censored="alive")) == ["a", "b"]


def test_round_off_becomes_a_tie():
    y = make_y([0.1 + 0.2, 0.3, 0.3 + 1e-9, 1], [1, 0, 1, 0], entry=[0, 0, 0, 0.1 + 0.2])
    assert y["time"][0] == y["time"][1] == y["entry"][3] < y["time"][2]
    frame = pd.DataFrame({"duration": [0.1 + 0.2, 0.3], "event": [1, 0]})
    assert AalenJohansenCIF().fit(None, frame).predict_cumulative_incidence(None, 0.3) == 0.5


def spreadsheet(text, **options):
    frame = pd.read_csv(io.StringIO(text), **options)
    return frame["t"], frame["s"]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, None, 3], [1, 0, 1]), {}, r"time is missing.*1 row \(position 1\)"),
        (([1, -2, -3], [1, 0, 1]), {}, r"negative in 2 rows \(positions 1, 2; received -2.0, -3.0"),
        (([1, np.inf], [1, 0]), {}, "time is infinite"),
        (([1, 2], [1, pd.NA]), {}, "status is missing"),
        (([1, 2], ["a", " "]), {"censored": "a"}, "status is missing"),
        (([1, 2], [1]), {}, "time has 2 rows, status has 1"),
        (([], []), {}, "no rows"),
        ((np.ones((2, 2)), [1, 0]), {}, r"one column.*\(2, 2\)"),
        (([1, 2], [1, 0]), {"entry": [0, 2]}, "entry is not before time.*position 1"),
        (([1, 2], ["alive", "dead"]), {}, "'alive', 'dead'. Name the label.*censored="),
        ((TIME, ["Relapse", "relapse ", "no", "no"]), {"censored": "no"}, "'Relapse', 'relapse '"),
        ((TIME, WORDS), {"censored": "Alive"}, "'Alive', 'alive'"),
        (([1, 0], [0.5, 2.5]), {}, "swapped"),
        ((np.ones(101), np.arange(1, 102)), {}, "101 causes.*swapped"),
        (spreadsheet("t;s\n1,5;1\n2;0", sep=";"), {}, "'1,5'.*decimal=\",\""),
        (spreadsheet("t,s\n1,1\n2,0\n,\n,\n"), {}, "empty trailing rows.*nrows=2"),
        ((["1", "n/k"], [1, 0]), {}, "'n/k'.*na_values"),
        ((pd.to_datetime(["2020-01-01"]), [1]), {}, "Subtract the start date"),
        (([datetime.date(2020, 1, 1)], [1]), {}, "Subtract the start date"),
        ((["2020-01-31"], [1]), {}, "Subtract the start date"),
        ((pd.Series([1, 2]), pd.Series([1, 0], [1, 0])), {}, "indexes of time and status disagree"),
        ((pd.to_timedelta([9], unit="D"), [1]), {"entry": [1]}, "unit is unknown"),
    ],
)
def test_bad_input_names_the_cause_and_the_cure(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        make_y(*arguments, **options)


def test_every_kind_of_interval():
    y = make_interval_y([None, 0, 2, 3, 4, 4], [1, 1, 2, 5, None, 4], [1, 1, 2, 2, 0, 0])
    assert y.dtype.names == ("time", "upper", "status")
    assert y["time"].tolist() == [0, 0, 2, 3, 4, 4]
    assert y["upper"].tolist() == [1, 1, 2, 5, np.inf, np.inf]
    assert make_interval_y([None], [3], [True], entry=[1]).tolist() == [(1, 3, 1, 1)]


@pytest.mark.parametrize(
    ("row", "entry", "message"),
    [
        ((3, 2, 1), None, "left is above right"),
        ((3, None, 1), None, "no right end"),
        ((3, 4, 0), None, "finite right end"),
        ((None, None, 0), None, "left is missing"),
        ((1, 3, 1), [2], "entry is not before"),
        ((1, 1, 1), [1], "entry is not before"),
    ],
)
def test_bad_intervals(row, entry, message):
    with pytest.raises(ValueError, match=message):
        make_interval_y(*([value] for value in row), entry=entry)


@pytest.mark.parametrize(
    "date",
    [
        [2004.5, 2001 + 31 / 365],
        ["2004.5", repr(2001 + 31 / 365)],
        ["2004-07-02", "2001/02/01"],
        ["2 July 2004", "Feb 1, 2001"],
        [datetime.date(2004, 7, 2), datetime.date(2001, 2, 1)],
        pd.to_datetime(["2004-07-02", "2001-02-01"]).tz_localize("UTC"),
        pd.Series([datetime.date(2004, 7, 2), datetime.date(2001, 2, 1)], dtype="date32[pyarrow]"),
        pl.Series([datetime.date(2004, 7, 2), datetime.date(2001, 2, 1)]),
    ],
)
def test_dates(date):
    days = pd.to_timedelta([365.241, 730.482], unit="D")
    y = make_relative_y(days, [True, False], age=days * 30, date=date)
    assert_allclose(y.tolist(), [(1, 1, 30, 2004.5), (2, 0, 60, 2001 + 31 / 365)], rtol=1e-12)


def test_text_dates_are_read_only_if_day_and_month_are_told_apart():
    def years(*dates):
        return make_relative_y([1, 1], [0, 1], age=[60, 60], date=list(dates))["year"]

    assert_allclose(
        years("01.02.2001", "13.02.2001"), years("2001-02-01", "2001-02-13"), rtol=1e-12
    )
    assert_allclose(years("2/1/2001", "2/13/2001"), years("2001-02-01", "2001-02-13"), rtol=1e-12)
    for dates in (("01/02/2001", "03/04/2001"), ("13/02/2001", "02/13/2001")):
        with pytest.raises(ValueError, match="day and month could be confused"):
            years(*dates)
    with pytest.raises(ValueError, match="not a date"):
        years("2001-02-30", "01/02/03")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [120]}, "time can only be days or months"),
        ({"age": [25_000]}, "age can only be days or months"),
        ({"date": [14_000]}, "not a calendar year"),
        ({"dead": [2]}, "neither 0 nor 1"),
        ({"sex": [None]}, "sex is missing"),
        ({"upper": [1]}, "cannot be a life-table key"),
    ],
)
def test_bad_relative_outcomes(change, message):
    with pytest.raises(ValueError, match=message):
        make_relative_y(**{"time": [1], "dead": [1], "age": [70], "date": [2000]} | change)


CELLS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(0, 3),
    st.integers(),
    st.just(10**400),
    st.floats(),
    st.complex_numbers(),
    st.text(max_size=4),
    st.sampled_from(["1,5", "2001-02-03", "1/2/2003", "3 May 2001", pd.NA, pd.NaT, b"1"]),
    st.dates(),
    st.timedeltas(),
    st.lists(st.integers(), max_size=2),
    st.dictionaries(st.text(max_size=1), st.integers(), max_size=1),
)
COLUMNS = st.one_of(
    st.just([1, 1]),
    st.just([1, 1]),
    CELLS,
    st.lists(CELLS, min_size=2, max_size=2),
    CELLS.map(lambda cell: [cell, cell]),
)


@settings(max_examples=max(300, settings().max_examples))
@given(COLUMNS, COLUMNS, COLUMNS, CELLS)
def test_arbitrary_input_raises_only_value_or_type_errors(a, b, c, label):
    good = [1, 1]
    for build in (
        lambda: make_y(a, good, entry=c),
        lambda: make_y(good, b),
        lambda: make_y(good, b, censored=label),
        lambda: make_interval_y(a, b, good),
        lambda: make_relative_y(good, good, age=good, date=a, sex=c),
        lambda: make_relative_y(good, b, age=c, date=[2000, 2000]),
    ):
        try:
            y = build()
        except (ValueError, TypeError, UserWarning):
            continue
        assert np.isfinite(y["time"]).all()
        assert (y["time"] >= 0).all()
