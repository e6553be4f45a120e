"""Ordinary slips in an outcome or a life table, and inputs that only look like slips."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from skcr import (
    AalenJohansenCIF,
    CauseSpecificCoxRegressor,
    LifeTable,
    PseudoObsRegressor,
    gray_test,
    make_interval_y,
    make_relative_y,
    make_y,
    net_survival,
    pseudo_observations,
    treatment_effect,
)
from skcr.datasets import load_rotterdam
from skcr.exceptions import DataWarning, FollowUpWarning
from skcr.metrics import brier_score, net_benefit

X, Y = load_rotterdam(return_X_y=True)
PATIENTS = {"age": [20, 25, 30], "date": [2000, 2001, 2002]}


@pytest.mark.parametrize("code, unit", [(9999, 1), (999, 30), (99, 365), (9999 / 365.25, 365.25)])
def test_a_code_for_an_unknown_time(code, unit):
    time = np.append([code, code], Y["time"][2:] / unit)
    with pytest.warns(DataWarning, match=r"far beyond.*2 rows \(positions 0, 1.*code for unknown"):
        y = make_y(time, Y["status"])
    assert y["time"][0] == code
    AalenJohansenCIF().fit(None, y)
    with pytest.warns(DataWarning, match="code for unknown"):
        AalenJohansenCIF().fit(None, pd.DataFrame({"time": time, "status": Y["status"].tolist()}))


def test_time_codes_in_other_outcomes():
    with pytest.warns(DataWarning, match="2 rows.*code for unknown"):
        make_interval_y([1, 2, 9998], [3, 9999, None], [1, 1, 0])
    with pytest.warns(DataWarning, match="code for unknown"):
        make_relative_y(pd.to_timedelta([300, 900, 9999], "D"), [0, 1, 0], **PATIENTS)
    with pytest.raises(ValueError, match="time looks like a code for unknown"):
        make_relative_y([1, 2, 999], [0, 1, 0], **PATIENTS)
    with pytest.raises(ValueError, match="age looks like a code for unknown"):
        make_relative_y([1], [0], age=[999], date=[2000])


@pytest.mark.parametrize("time", [[5, 950, 999], [5, 999, 1200], [1, 2, 99], [1, 2, 5000]])
def test_real_times_are_not_codes(time):
    make_y(time, [0, 1, 0])


@pytest.mark.parametrize("label", ["Lost to follow-up", "LTFU", "lost_to_followup", "Emigrated"])
def test_censoring_as_a_cause(label):
    status = ["alive", "graft lost", label]
    with pytest.warns(DataWarning, match=f"has '{label}', which sounds like censoring"):
        make_y([1, 2, 3], status, censored="alive")
    with pytest.warns(DataWarning, match=f"has '{label}'.*counts as a death"):
        make_relative_y([1, 2, 3], status, censored="alive", **PATIENTS)
    assert make_y([1, 2, 3], status, censored=["alive", label])["status"].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "label", ["alive.", "relapse\u200b", "\ufeffrelapse", "re\u00adlapse", '"relapse"', "relapse ;"]
)
def test_stray_marks_in_a_status(label):
    with pytest.raises(ValueError, match="differ only by"):
        make_y([1, 2, 3], ["alive", "relapse", label], censored="alive")


def test_signs_that_carry_meaning_keep_labels_apart():
    labels = ["ER+", "ER-", "ER", "<5", ">5", "x.5", "x5", "1-2", "1 2"]
    assert make_y(np.arange(9) + 1, labels, censored=None)["status"].max() == 9


def test_stray_marks_in_vital_status_and_keys():
    cells = pd.DataFrame({"age": 0, "year": 2000, "area": ["U.S.", "U.K."], "rate": [0.01, 0.02]})
    table = LifeTable.from_frame(pd.concat([cells, cells.assign(year=2010)]))
    assert table.populations == [("u.k.",), ("u.s.",)]
    clean, marked = (
        net_survival(make_relative_y([1, 2, 3], dead, area=area, **PATIENTS), [2], life_table=table)
        for dead, area in (
            ([0, 1, 0], ["U.S.", "U.K.", "U.S."]),
            (["alive.", "Dead\u200b", "alive"], ["U.S", "U.K.\u200b", "U.S."]),
        )
    )
    pd.testing.assert_frame_equal(clean, marked)


def test_a_stated_zero_makes_every_other_code_a_death():
    y = make_relative_y([1, 2, 3], [0, 1, 2], censored=0, **PATIENTS)
    assert y["status"].tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match="neither 0 nor 1.*censored="):
        make_relative_y([1, 2, 3], [0, 1, 2], **PATIENTS)


def test_one_time_of_entry():
    days = pd.to_timedelta([2, 3], "D")
    assert make_y([400, 500], [0, 1], entry=365)["entry"].tolist() == [365, 365]
    assert make_y(days, [0, 1], entry=pd.Timedelta(days=1))["entry"].tolist() == [1, 1]
    assert make_interval_y([2, 0], [None, 4], [0, 1], entry=1.0)["time"].tolist() == [2, 1]
    assert make_relative_y([2, 3, 4], [0, 1, 0], entry=1, **PATIENTS)["entry"].tolist() == [1] * 3
    with pytest.raises(ValueError, match="entry is not before time in 1 row"):
        make_y([300, 500], [0, 1], entry=365)


def test_one_time_of_entry_only_moves_the_origin():
    kept = np.flatnonzero(Y["time"] > 365)[::4]
    rows, (time, status) = X.iloc[kept][["age", "chemo"]], (Y[kept][n] for n in ("time", "status"))
    models = {"estimator": CauseSpecificCoxRegressor(), "propensity": LogisticRegression()}
    rows = rows.assign(arm=np.arange(len(kept)) % 2)

    def results(y, at):
        return [
            gray_test(y, rows["chemo"]),
            AalenJohansenCIF(by="chemo").fit(rows, y).gray_test(),
            pseudo_observations(y, [at]),
            PseudoObsRegressor(times=[at]).fit(rows, y).summary(),
            brier_score(y, rows["age"] / 200, [at], censoring=rows),
            net_benefit(y, rows["age"] / 200, at, [0.25], censoring=rows),
            treatment_effect(rows, y, "arm", [at], cv=2, random_state=0, **models).risks.iloc[
                :, 2:
            ],
        ]

    late = make_y(time, status, entry=365)
    for own, shifted in zip(results(late, 1826), results(make_y(time - 365, status), 1461)):
        assert_allclose(own, shifted, rtol=1e-9)
    with pytest.warns(FollowUpWarning, match="before the first entry"):
        pseudo_observations(late, [100])
    for column in ("arm", "chemo"):
        uneven = make_y(time, status, entry=300 + 65 * rows[column].to_numpy())
        with pytest.raises(ValueError, match="delayed entry"):
            gray_test(uneven, rows["chemo"])
        with pytest.raises(ValueError, match="delayed entry"):
            AalenJohansenCIF(by="chemo").fit(rows, uneven).gray_test()


@pytest.mark.parametrize(
    "bands, last",
    [
        (["0-4", "5-84", ">85"], 85),
        (["0-4", "5-84", ">84"], 85),
        (["0-4", "5-85", "over 85"], 86),
        (["<=4", "5 to <85", "> 85 years"], 85),
        (["(0, 5]", "(5, 85]", ">85"], 85),
        (["[0,5]", "(5,85]", "(85,Inf]"], 85),
        (pd.cut([1, 6, 90], [0, 5, 85, np.inf], include_lowest=True), 85),
        (pd.cut([1, 6, 90], [0, 5, 85, np.inf], right=False), 85),
    ],
)
def test_open_and_cut_age_bands(bands, last):
    frame = pd.DataFrame({"age": bands, "year": 2000, "rate": [0.001, 0.004, 0.15]})
    assert LifeTable.from_frame(frame).ages.tolist() == [0, 5, last]


def test_a_life_table_with_a_trailing_separator():
    lines = "\n0,2000,0.002,\n65,2000,0.04,\n"
    table = LifeTable.from_frame(pd.read_csv(io.StringIO("age,year,rate," + lines)))
    assert (table.keys, table.rates.ravel().tolist()) == ((), [0.002, 0.04])
    with pytest.raises(ValueError, match="end with a separator.*index_col=False"):
        LifeTable.from_frame(pd.read_csv(io.StringIO("age,year,rate" + lines)))


def test_the_advice_on_a_status_that_is_missing():
    with pytest.raises(ValueError, match="only the cause of an event is unknown"):
        make_y([1, 2, 3, 4], [1, np.nan, 2, 0])
    with pytest.raises(ValueError, match="numbers, but also text: 'n/a'"):
        make_y([1, 2, 3, 4], ["1", "n/a", "2", "0"])
