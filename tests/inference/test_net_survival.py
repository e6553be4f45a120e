import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcr
from skcr import LifeTable, make_relative_y, net_survival
from skcr.datasets import load_mgus2, load_us_life_table
from skcr.plotting import NetSurvivalDisplay

AGES = np.arange(121.0)
RATES = 0.004 * np.exp(0.09 * (AGES - 50))
HAZARD = np.cumsum(RATES) - RATES
TIMES = [0.3, 2, 5.1]


def life_table(ages, rates):
    cells = pd.DataFrame({"age": ages, "rate": rates}).merge(
        pd.Series([1900, 2100], name="year"), how="cross"
    )
    with warnings.catch_warnings(action="ignore"):
        return LifeTable.from_frame(cells)


TABLE = life_table(AGES, RATES)
net = partial(net_survival, life_table=TABLE)


def excess(age):
    return 0.1 * np.exp(0.04 * (age - 65))


def cohort(n, late=False, seed=0, oldest=85, end=8):
    """Age drives both hazards."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(35, oldest, n)
    natural = np.interp(np.interp(age, AGES, HAZARD) + rng.exponential(size=n), HAZARD, AGES) - age
    death, stop = (
        np.minimum(natural, rng.exponential(1 / excess(age))),
        rng.uniform(0, 3 * end, n).clip(max=end),
    )
    entry = late * rng.uniform(-3, 4, n).clip(min=0)
    y = np.minimum(death, stop), death <= stop, age, entry
    time, dead, age, entry = (own[entry < y[0]] for own in y)
    return make_relative_y(time, dead, age=age, date=0 * age + 2000, entry=entry if late else None)


def slow(y, times, weight):
    """Step through the exits and entries, with every weight worked out afresh."""
    entry = y["entry"] if "entry" in y.dtype.names else np.zeros(len(y))
    survival, noise, before, found = 1.0, 0.0, 0.0, {}
    for t in np.unique(np.r_[y["time"], entry[entry > 0], times]):
        at_risk = (entry < t) & (y["time"] >= t)
        then, now = (
            at_risk
            * weight
            * np.exp(np.interp(y["age"] + s, AGES, HAZARD) - np.interp(y["age"], AGES, HAZARD))
            for s in (before, t)
        )
        shares = now[(y["time"] == t) & (y["status"] == 1)] / now.sum()
        survival, noise = (
            survival * now.sum() / then.sum() * (1 - shares.sum()),
            noise + shares @ shares,
        )
        found[t], before = (survival, survival * np.sqrt(noise)), t
    return [found[t] for t in times]


def test_a_case_solved_on_paper():
    # One patient has a population hazard of 0.1, and two have 0.3. One of those dies at 1.
    y = make_relative_y([3, 1, 3], [0, 1, 0], age=[40, 70, 70], date=[2000] * 3)
    table = net_survival(y, [0, 0.5, 2], life_table=life_table([0, 60], [0.1, 0.3]))
    alive = [1, (np.exp(0.05) + 2 * np.exp(0.15)) / 3, (np.exp(0.2) + np.exp(0.6)) / 3]
    assert_allclose(table["estimate"], alive, rtol=1e-4)
    assert_allclose(table["std_error"][2], alive[2] * np.exp(0.3) / (np.exp(0.1) + 2 * np.exp(0.3)))
    assert table["n_at_risk"].tolist() == [3, 3, 2]
    assert table["lower"][1] < 1 < table["estimate"][1]


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(("n", "tolerance"), [(200, 1e-10), (3000, 1e-5)])
def test_it_equals_a_plain_loop(n, tolerance, late):
    y = cohort(n, late)
    weight = 1.0 + np.arange(len(y)) % 3
    table = net(y, TIMES, sample_weight=weight)
    assert_allclose(table[["estimate", "std_error"]], slow(y, TIMES, weight), atol=tolerance)


def test_with_rates_of_0_it_is_kaplan_meier():
    y = load_mgus2(relative=True).target
    table = net_survival(y, [0, 1, 5, 20], life_table=life_table([0], [0.0]), group=y["sex"])
    curves = skcr.AalenJohansenCIF(by=0).fit(y["sex"][:, None], skcr.make_y(y["time"], y["status"]))
    expected = curves.summary([0, 1, 5, 20])
    assert_allclose(table["estimate"], 1 - expected["estimate"])
    assert (
        table[["group", "n_at_risk"]].values.tolist()
        == expected[["group", "n_at_risk"]].values.tolist()
    )


def test_it_is_unbiased_where_age_drives_both_hazards():
    y = cohort(60_000)
    truth = np.exp(-np.outer(excess(y["age"]), TIMES)).mean(axis=0)
    assert_allclose(net(y, TIMES)["estimate"], truth, atol=0.005)
    late = cohort(120_000, late=True)
    by_age = net(late, TIMES, standard=dict.fromkeys(range(35, 85, 5), 1))
    assert_allclose(by_age["estimate"], truth, atol=0.005)


@pytest.mark.parametrize(
    ("standard", "percent"),
    [
        ("icss1", [7, 12, 23, 29, 29]),
        ("icss2", [28, 17, 21, 20, 14]),
        ("icss3", [60, 10, 10, 10, 10]),
        ({75: 4, 15: 2, 45: 2, 55: 1, 65: 1}, [20, 20, 10, 10, 40]),
    ],
)
def test_a_standardised_estimate_is_the_weighted_sum(standard, percent):
    y, part = cohort(1000), np.divide(percent, 100)
    groups, table = (
        net(y, [3], group=np.digitize(y["age"], [45, 55, 65, 75])),
        net(y, [3], standard=standard),
    )
    expected = [
        groups["n_at_risk"].sum(),
        part @ groups["estimate"],
        np.linalg.norm(part * groups["std_error"]),
    ]
    assert_allclose(table.iloc[0, 1:4], expected)


def test_age_groups_that_are_empty_or_run_out_name_a_cure_that_works():
    y = cohort(1000)
    with pytest.raises(ValueError, match="nobody in the group aged 15 to under 45") as error:
        net(y[y["age"] > 46], [3], standard="icss1")
    assert "standard={15: 19, 55: 23, 65: 29, 75: 29}" in str(error.value)
    net(y[y["age"] > 46], [3], standard={15: 19, 55: 23, 65: 29, 75: 29})
    short = y[(y["age"] < 75) | (y["time"] < 2)]
    with pytest.warns(
        UserWarning, match="at 3 years: nobody in the group aged 75 and over.*65: 58"
    ):
        assert net(short, [1, 3], standard="icss1")["estimate"].isna().tolist() == [False, True]
    with pytest.raises(ValueError, match="below the standard's first, 40.*Nobody is dropped"):
        net(y, [3], standard={40: 1})
    for standard, message in (("who", "icss1"), ({0: 1, 50: 0}, "not positive")):
        with pytest.raises(ValueError, match=message):
            net(y, [3], standard=standard)


def test_dominant_weights_warn_and_the_last_reliable_time_does_not():
    y, table = load_mgus2(relative=True).target, load_us_life_table()
    with pytest.warns(UserWarning, match="very old patients' weights dominate") as caught:
        net_survival(y, [25], life_table=table)
    last = float(re.search(r"reliable time is ([\d.]+) years", str(caught[0].message))[1])
    assert 10 < last < 20
    net_survival(y, [last], life_table=table)


def test_a_period_that_nobody_starts_in_warns():
    y = cohort(2000, late=True)
    with pytest.warns(UserWarning) as caught:
        net(y[y["entry"] > 1], [3])
    assert any("Nobody is at risk just after 0 years" in str(w.message) for w in caught)


@pytest.mark.parametrize("n", [90, 1000])
@pytest.mark.filterwarnings("ignore:With delayed entry")
def test_period_errors_of_crude_risks_equal_those_from_nudging_or_resampling(n):
    y = cohort(n, late=True)
    at, model = (
        np.sort(y["time"])[[len(y) // 3, 2 * len(y) // 3]],
        skcr.RelativeSurvivalCIF(life_table=TABLE),
    )

    def answers(weight, variance="relsurv"):
        model.set_params(variance=variance).fit(None, y, weight)
        return pd.concat([model.summary(at), model.time_lost(at[1])])

    weight = 1.0 + np.arange(len(y)) % 2
    main = answers(weight, "influence")
    if n > 100:
        model.set_params(variance="relsurv")
        drawn = skcr.bootstrap(
            model,
            None,
            y,
            statistic=lambda m: m.summary(at)["estimate"].to_numpy(),
            params={"sample_weight": weight},
            random_state=0,
        )
        assert_allclose(main["std_error"][:4], drawn.standard_errors, rtol=0.15)
        return
    nudged = [
        answers(weight * (1 + 1e-6 * (np.arange(len(y)) == i)))["estimate"] for i in range(len(y))
    ]
    slopes = (np.array(nudged) - main["estimate"].to_numpy()) / 1e-6
    assert_allclose(main["std_error"], np.linalg.norm(slopes, axis=0), rtol=1e-4)


def test_cutting_follow_up_into_periods_changes_no_estimate():
    y = cohort(400)
    who = np.r_[np.arange(400), np.flatnonzero(y["time"] > 1.5)]
    second, rows = np.arange(len(who)) >= 400, y[who]
    cut = ~second & (rows["time"] > 1.5)
    split = make_relative_y(
        np.where(cut, 1.5, rows["time"]),
        rows["status"] * ~cut,
        age=rows["age"],
        date=rows["year"],
        entry=1.5 * second,
    )
    assert_allclose(net(split, TIMES), net(y, TIMES))
    model = skcr.RelativeSurvivalCIF(life_table=TABLE, variance="relsurv")
    pd.testing.assert_frame_equal(
        model.fit(None, split).summary(TIMES), model.fit(None, y).summary(TIMES)
    )
    with pytest.raises(ValueError, match="not valid with delayed entry"):
        skcr.PseudoObsRegressor(life_table=TABLE).fit(rows["age"][:, None], split)


def test_the_display_shows_the_table_and_values_above_1():
    y = cohort(600)
    y["status"] *= np.arange(600) % 9 == 0
    group = np.where(y["age"] > 70, "$old$", "young")
    display = NetSurvivalDisplay.from_outcome(y, 6, life_table=TABLE, group=group, ticks=[0, 3, 6])
    table = net(y, [0, 3, 6], group=group)
    assert [int(text.get_text()) for text in display.table_axes_[0].texts] == table[
        "n_at_risk"
    ].tolist()
    assert_allclose(display.lines_[0].get_ydata()[-1], table["estimate"][2])
    assert 1 < table["estimate"][2] < display.ax_.get_ylim()[1]
    assert NetSurvivalDisplay.from_predictions(table).ax_.get_xticks().tolist() == [0, 3, 6]


def test_a_period_that_misses_the_first_weeks_is_reported():
    time, rows = np.linspace(0.1, 5, 200), np.ones(200)
    y = make_relative_y(time, rows, age=60 * rows, date=2000 * rows, entry=0.05 * rows)
    with pytest.warns(UserWarning, match="just after 0 years.*Widen the period"):
        net(y, [1])
    with pytest.warns(UserWarning, match="just after 0 years,.*Widen the period"):
        skcr.RelativeSurvivalCIF(life_table=TABLE).fit(None, y)
