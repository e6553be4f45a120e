from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcr
from skcr import AalenJohansenCIF, CauseSpecificCoxRegressor, events_to_y, make_y, split_follow_up
from skcr.datasets import load_colon
from skcr.exceptions import DataWarning
from tests.conftest import read_answers

COLON = load_colon()
DAYS = COLON.frame[["recurrence", "death", "last_seen"]]
START = pd.Series(pd.Timestamp("1990-01-01") + pd.to_timedelta(np.arange(len(DAYS)), "D"))
DATES = DAYS.apply(lambda own: START + pd.to_timedelta(own, "D"))


def test_the_earliest_wins_and_on_a_tie_the_first_listed():
    y = events_to_y({"relapse": [3, 5, None, None], "death": [7, 5, 2, None]}, [7, 5, None, 9])
    assert y.tolist() == [(3, 1), (5, 1), (2, 2), (9, 0)]
    assert AalenJohansenCIF().fit(None, y).causes_.tolist() == ["relapse", "death"]
    later = events_to_y({7: [1990.3, None]}, [1991, 1992], start=1990, entry=[1990.1, 1991])
    assert_allclose(later.tolist(), [(0.3, 7, 0.1), (2, 0, 1)])


@pytest.mark.parametrize(
    "write",
    [
        lambda own: own,
        lambda own: own.dt.date,
        lambda own: own.dt.tz_localize("Europe/Paris"),
        lambda own: own.dt.strftime("%d/%m/%Y").fillna(" "),
        lambda own: own.dt.strftime("%m/%d/%Y"),
        lambda own: own.dt.strftime("%d %b %Y"),
        lambda own: own - START,
    ],
)
def test_dates_in_any_form_give_the_same_days(write):
    sheet = DATES.apply(write)
    y = events_to_y(
        sheet[["recurrence", "death"]], sheet["last_seen"], start=write(START), unit="years"
    )
    assert_allclose(y["time"] * 365.25, COLON.target["time"])
    assert_array_equal(y["status"], COLON.target["status"])


def test_one_column_of_dates_settles_day_and_month_for_the_others():
    dated = {"end": ["01/05/2020", "02/05/2020"], "start": ["01/02/2020", "02/02/2020"]}
    assert events_to_y({"death": [None, "13/02/2020"]}, **dated)["time"].tolist() == [90, 11]
    with pytest.raises(ValueError, match="day and month could be confused"):
        events_to_y({"death": [None, "12/02/2020"]}, **dated)


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        ({"a": [1, 6]}, {}, r"events\['a'\] is after the last contact in 1 row \(position 1"),
        (
            {"a": [1, 2], "b": [9, None]},
            {},
            r"'b'\] is after the last contact in 1 row \(position 0",
        ),
        ({"a": [1, 3]}, {"start": [2, 2]}, r"before the start in 1 row \(position 0; received 1"),
        ({"a": [1, None]}, {"end": [5, None]}, "end is missing"),
        ({"a": [1, 2]}, {"start": [0, None]}, "start is missing"),
        ({"a": [1, 2]}, {"unit": "years"}, "plain numbers, whose unit is unknown"),
        ({"a": ["2020-01-13", None]}, {}, "holds dates"),
        ({"a": ["1,5", "2,5"]}, {}, "decimal comma"),
        ({"a": [True, False]}, {}, "True and False"),
        (
            {"a": ["2020-01-13", "no"]},
            {"end": ["2021-01-01"] * 2, "start": "2019-01-01"},
            "not a date",
        ),
        ({"a": [None, None]}, {"end": ["2021-01-01"] * 2}, "`start=`"),
        ({"censored": [1, 2]}, {}, "cannot be a cause"),
        ({"a": [1]}, {}, "lengths differ"),
        ([1, 2], {}, "name each cause"),
    ],
)
def test_a_faulty_sheet_is_refused(events, options, message):
    with pytest.raises(ValueError, match=message):
        events_to_y(events, **{"end": [5, 5]} | options)


@pytest.mark.parametrize("never", [DAYS["last_seen"], 0, None])
def test_a_column_that_is_not_missing_for_never_is_questioned(never):
    own = DAYS["recurrence"].notna() * 1 if never is None else DAYS["recurrence"].fillna(never)
    with pytest.warns(DataWarning, match="indicator == 1"):
        events_to_y({"recurrence": own}, DAYS["last_seen"])
    with pytest.warns(DataWarning, match="indicator == 1"):
        split_follow_up(None, make_y(DAYS["last_seen"], DAYS["death"] > 0), changes={"back": own})


def test_pieces_equal_tmerge_and_survsplit_however_they_are_made():
    visits = pd.read_csv(files("skcr.datasets") / "data" / "pbcseq.csv").query("id <= 25")
    base = visits.drop_duplicates("id").set_index("id")
    wet = visits.query("ascites == 1").groupby("id")["day"].min().reindex(base.index)
    y = make_y(base["futime"], base["status"])
    labs = visits[["id", "day", "bili", "ascites"]].sample(frac=1, random_state=0)
    measured = {"measurements": labs, "subject": "id", "time": "day"}
    fixed = {"at": [1826, 365], "period": "period"}
    at_once = split_follow_up(base[["age"]], y, changes={"wet": wet}, **measured, **fixed)
    in_steps = split_follow_up(*split_follow_up(base[["age"]], y, **fixed), **measured)
    in_steps = split_follow_up(*in_steps, changes={"wet": wet.loc[in_steps[0].index]})
    for X, pieces in (at_once, in_steps):
        found = [pieces[name] for name in ("subject", "entry", "time", "status")]
        found += [X["wet"], X["bili"], X["ascites"], X["period"] + 1]
        assert_allclose(
            np.transpose(found), np.array(read_answers("survival.json")["pieces"], float)
        )
        assert_array_equal(X["age"], base["age"].loc[X.index])


def test_splitting_keeps_labels_entry_and_fits():
    X, before = COLON.data[["rx", "age"]], COLON.data[["rx", "age"]].copy()
    y = events_to_y(DAYS[["recurrence", "death"]], DAYS["last_seen"], entry=X["age"] % 7)
    parts, pieces = split_follow_up(X, y, at=[3, 365, 365 + 1e-11])
    whole, cut = (CauseSpecificCoxRegressor().fit(*own) for own in ((X, y), (parts, pieces)))
    pd.testing.assert_frame_equal(whole.summary(), cut.summary())
    pd.testing.assert_frame_equal(X, before)


def test_dated_measurements_start_from_the_baseline_value_and_keep_their_type():
    X = pd.DataFrame({"stage": ["I", "I"]}, index=["b", "a"])
    when = ["2020-01-21", "2019-12-25", "2020-01-16", "2020-01-31"]
    table = pd.DataFrame(
        {"subject": ["b", "a", "b", "a"], "time": when, "stage": ["III", "II", None, "IV"]}
    )
    dated = {"measurements": table, "start": ["2020-01-01"] * 2}
    parts, y = split_follow_up(X, make_y([40, 30], [1, 0]), unit="days", **dated)
    assert y.tolist() == [(20, 0, 0, "b"), (40, 1, 20, "b"), (30, 0, 0, "a")]
    assert parts["stage"].tolist() == ["I", "III", "II"]
    with pytest.raises(ValueError, match="say what unit"):
        split_follow_up(X, make_y([40, 30], [1, 0]), **dated)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to cut"),
        ({"changes": {"g": [-1, 2]}}, r"before the start in 1 row \(position 0"),
        ({"changes": {"age": [1, 2]}}, "'age' already"),
        ({"measurements": pd.DataFrame({"id": [0], "time": 1, "v": 1})}, "no column 'subject'"),
        ({"measurements": pd.DataFrame({"subject": [2], "time": 1, "v": 1})}, "that X lacks"),
        ({"measurements": pd.DataFrame({"subject": 0, "time": 1, "v": [1, 2]})}, "second value"),
        ({"measurements": pd.DataFrame({"subject": 0, "time": [np.nan], "v": 1})}, "is missing"),
    ],
)
def test_faulty_cuts_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        split_follow_up(pd.DataFrame({"age": [50, 60]}), make_y([4, 5], [1, 0]), **options)


def test_changes_in_another_unit_are_questioned():
    y = make_y(DAYS["last_seen"] / 365.25, DAYS["death"] > 0)
    with pytest.warns(DataWarning, match="in the unit of y"):
        split_follow_up(None, y, changes={"back": DAYS["recurrence"]})


def test_a_unit_other_than_the_one_that_y_was_built_in_is_questioned():
    y = events_to_y(DATES[["death"]], DATES["last_seen"], start=START)
    dated = {"changes": {"back": DATES["recurrence"]}, "start": START}
    pieces = split_follow_up(None, y, unit="days", **dated)[1]
    with pytest.warns(DataWarning, match="built from dates, in days"):
        split_follow_up(None, y, unit="years", **dated)
    with pytest.warns(DataWarning, match="built from dates, in days"):
        skcr.survival_table(None, pieces, [1], unit="Years")
    with pytest.raises(ValueError, match="dates written as numbers"):
        events_to_y({"death": [None, 19900105]}, [19910101] * 2, start=[19891231, 19880421])


def test_ids_that_look_like_row_numbers_are_questioned():
    table = pd.DataFrame({"subject": [0, 2], "time": 1, "v": 1})
    with pytest.warns(DataWarning, match="column 'id' looks like their subjects"):
        split_follow_up(
            pd.DataFrame({"id": [2, 1, 0]}), make_y([4, 5, 6], [1, 0, 0]), measurements=table
        )
