import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skcr import LifeTable, RelativeSurvivalCIF, make_relative_y
from skcr.datasets import load_us_life_table

FRAME = pd.MultiIndex.from_product(
    [[50, 60], [2000, 2005], ["Female", "Male"], [1, 2]], names=["age", "year", "sex", "region"]
).to_frame(index=False)
FRAME["rate"] = np.arange(1, 17) / 1000
HMD = """Somewhere, Death rates (period 1x1)   Last modified: 1 May 2020

  Year   Age    Female      Male     Total
  2000     0  0.004000  0.005000  0.004500
  2000  110+  0.800000         .  0.800000
"""


def expected_deaths(frame=FRAME, time=2, age=59, date=2004.5, options=None, **keys):
    """The cumulative population hazard of a subject who lives through `time`."""
    keys = {"sex": "male", "region": 2} | keys
    y = make_relative_y([time], [1], age=[age], date=[date], **{k: [v] for k, v in keys.items()})
    model = RelativeSurvivalCIF(life_table=LifeTable.from_frame(frame, **options or {}))
    return model.fit(None, y).summary([time])["estimate"][1]


def test_wide_bands_and_keys_in_any_case_or_type():
    expected = 0.5 * 0.004 + 0.5 * 0.008 + 0.016
    assert_allclose(expected_deaths(), expected)
    assert_allclose(expected_deaths(FRAME[::-1], sex=" MALE", region="2"), expected)
    assert_allclose(expected_deaths(FRAME.astype({"region": float, "age": str})), expected)
    assert_allclose(expected_deaths(LifeTable.from_frame(FRAME).to_frame()), expected)
    assert_allclose(expected_deaths(age=100, date=2006), 2 * 0.016)


def test_probabilities_become_hazards():
    frame = FRAME.assign(q=1 - np.exp(-FRAME["rate"])).drop(columns="rate")
    with pytest.warns(UserWarning, match="within one year"):
        assert_allclose(expected_deaths(frame, options={"probability": "q"}), expected_deaths())


def test_time_outside_the_table_is_reported_with_its_share():
    with pytest.warns(UserWarning, match="25% of the person-time lies outside"):
        assert_allclose(expected_deaths(age=50, date=1999.5), 2 * 0.004)
    with pytest.warns(UserWarning, match="50% of the person-time lies outside"):
        assert_allclose(expected_deaths(age=50, date=2009), 2 * 0.008)
    with pytest.warns(UserWarning, match="100% of the person-time lies below"):
        expected_deaths(age=30)


def test_a_missing_rate_matters_only_to_those_who_need_it():
    frame = FRAME[:-1]
    assert_allclose(expected_deaths(frame, time=1), 0.006)
    with pytest.raises(ValueError, match="age 60, year 2005, sex 'male', region '2'"):
        expected_deaths(frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sex": "m"}, "no cell for.*'sex': 'm'"),
        (
            {"frame": pd.concat([FRAME, FRAME[:1]])},
            "duplicate cell, age 50, year 2000, sex 'female'",
        ),
        ({"frame": FRAME.assign(race="a")}, "key 'race', which y lacks"),
        ({"frame": FRAME.assign(rate=-1)}, "negative"),
        ({"frame": FRAME.assign(age=FRAME["age"] * 365)}, "days or months"),
        ({"frame": FRAME.drop(columns="year")}, "no column 'year'"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(ValueError, match=message):
        expected_deaths(**change)


def test_rates_in_other_units_warn():
    with pytest.warns(UserWarning, match="daily hazards"):
        LifeTable.from_frame(FRAME.assign(age=FRAME["age"] + 30, rate=FRAME["rate"] / 365))
    with pytest.warns(UserWarning, match="per 1,000"):
        LifeTable.from_frame(FRAME.assign(rate=FRAME["rate"] * 1000))


def delimited(text, separator):
    return re.sub(" +", separator, re.sub(r"(?m)^ +", "", text))


SAVED_AS = {
    "as downloaded": str.encode,
    "byte-order mark, no title": lambda text: text.split("\n", 2)[2].encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: delimited(text, "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: ("Österreich " + text).encode("cp1252"),
    "commas and empty rows": lambda text: (delimited(text, ",") + ",,,,\r\n").encode(),
    "decimal commas": lambda text: re.sub(r"(\d)\.", r"\1,", delimited(text, ";")).encode(),
    "tabs after an indent": lambda text: re.sub(" +", "\t", text).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_hmd_files_as_people_save_them(tmp_path, form):
    (tmp_path / "Mx.txt").write_bytes(SAVED_AS[form](HMD))
    table = LifeTable.from_hmd(tmp_path / "Mx.txt")
    assert (table.keys, table.populations) == (("sex",), [("female",), ("male",)])
    assert (table.ages.tolist(), table.years.tolist()) == ([0, 110], [2000])
    assert_allclose(table.rates.ravel(), [0.004, 0.8, 0.005, np.nan])


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_real_hmd_file(tmp_path, published, form):
    original = published / "data" / "Mx_1x1.txt"
    (tmp_path / "Mx.txt").write_bytes(SAVED_AS[form](original.read_bytes().decode()))
    rates = LifeTable.from_hmd(tmp_path / "Mx.txt").rates
    plain = pd.read_csv(original, sep=r"\s+", skiprows=2, na_values=".")
    assert_allclose(rates.T.reshape(-1, 2), plain[["Female", "Male"]])
    assert np.isnan(rates).any()


def test_a_damaged_hmd_line_is_named(tmp_path):
    (tmp_path / "Mx.txt").write_text(HMD.replace("0.005000", ""))
    with pytest.raises(ValueError, match="line 4.*expected 5 cells and found 4"):
        LifeTable.from_hmd(tmp_path / "Mx.txt")


@settings(max_examples=max(200, settings().max_examples))
@given(
    st.integers(0, len(HMD)),
    st.integers(0, 12),
    st.binary(max_size=8) | st.text(max_size=8).map(str.encode),
)
def test_arbitrary_damage_raises_only_value_errors(tmp_path_factory, start, length, noise):
    path, raw = tmp_path_factory.getbasetemp() / "damaged.txt", HMD.encode()
    path.write_bytes(raw[:start] + noise + raw[start + length :])
    try:
        rates = LifeTable.from_hmd(path).rates
    except (ValueError, UserWarning):
        return
    assert not (rates < 0).any()


US = load_us_life_table()
CELLS = US.to_frame()


@pytest.mark.parametrize(
    ("rate", "message", "cure"),
    [
        (CELLS["rate"] / 12, 'per="month"', {"per": "month"}),
        (CELLS["rate"] / 365.241, 'per="day"', {"per": "day"}),
        (np.exp(-CELLS["rate"]), "`survival=`", {"survival": "rate"}),
    ],
)
@pytest.mark.parametrize("oldest", [109, 70])
def test_the_table_itself_is_judged_and_the_cure_gives_the_right_rates(rate, message, cure, oldest):
    frame = CELLS.assign(rate=rate).query("age <= @oldest")
    with pytest.warns(UserWarning, match=message):
        LifeTable.from_frame(frame)
    assert_allclose(LifeTable.from_frame(frame, **cure).rates, US.rates[:, : oldest + 1])


@pytest.mark.parametrize("factor", [0.3, 3])
def test_the_safest_and_the_deadliest_populations_pass(factor):
    assert LifeTable.from_frame(CELLS.assign(rate=CELLS["rate"] * factor)).keys == ("sex",)


def test_probabilities_of_the_wrong_kind_and_clashing_arguments():
    frame = CELLS.assign(q=-np.expm1(-CELLS["rate"]), p=np.exp(-CELLS["rate"]))
    with pytest.warns(UserWarning, match="as `survival=`, not `probability=`"):
        LifeTable.from_frame(frame.drop(columns="q"), probability="p")
    with pytest.warns(UserWarning, match="as `probability=`, not `survival=`"):
        LifeTable.from_frame(frame.drop(columns="p"), survival="q")
    for options in ({"survival": "p", "probability": "q"}, {"survival": "p", "per": "day"}):
        with pytest.raises(ValueError, match="Give one of"):
            LifeTable.from_frame(frame, **options)
    with pytest.raises(ValueError, match="per must be one of"):
        LifeTable.from_frame(CELLS, per="week")


@pytest.mark.parametrize(
    "bands",
    [
        ["<1 year", "1-4 years", "85+ years"],
        ["Under 1", "1 to 4", "85 and over"],
        ["Less than 1 year", "1\u20134 years", "85 years or older"],
        ["Y_LT1", "Y1-4", "Y_GE85"],
        ["[0]", "[1-4]", "[85+]"],
        ["YEARS00-01", "YEARS01-04", "YEARS85PLUS"],
        ["Less than 1 year", "From 1 to 4 years", "85 years or over"],
        ["AGELT1", "AGE1-4", "AGE85PLUS"],
        ["[0, 1)", "[1, 5)", "\u226585"],
        [b"00 years", b"01-04 years", b">= 85"],
    ],
)
def test_age_bands(bands):
    frame = pd.DataFrame({"age": bands, "year": "2000\u20132004", "rate": [0.004, 0.0002, 0.15]})
    table = LifeTable.from_frame(frame)
    assert (table.ages.tolist(), table.years.tolist()) == ([0, 1, 85], [2000])


@pytest.mark.parametrize("band", ["All ages", "1-11 months", "01-Apr", ">84", "<28 days"])
def test_a_band_that_is_not_in_years_is_refused(band):
    with pytest.raises(ValueError, match="neither a number nor a band.*lower end in years"):
        LifeTable.from_frame(pd.DataFrame({"age": ["0", band], "year": 2000, "rate": 0.01}))


@pytest.mark.parametrize("per", ["month", "day"])
def test_yearly_rates_given_as_shorter_ones(per):
    with pytest.warns(UserWarning, match='per="year"'):
        LifeTable.from_frame(CELLS, per=per)
