import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcr
from skcr import RelativeSurvivalCIF, make_relative_y, net_survival, net_survival_test
from skcr.exceptions import FollowUpWarning
from tests.estimators.test_spline_hazard import DATA, TABLE, R, registry

COLUMNS = ["estimate", "std_error"]


def test_the_test_is_relsurvs():
    y = make_relative_y(DATA["days"] / 365.241, DATA["status"], age=DATA["age"], date=[2000] * 300)
    plain = net_survival_test(y, DATA["arm"], life_table=TABLE)
    within = net_survival_test(y, DATA["b"], strata=DATA["arm"], life_table=TABLE)
    assert_allclose([plain.iloc[0, 0], within.iloc[0, 0]], R["tests"], rtol=1e-3)
    assert [plain["df"].iloc[0], within["df"].iloc[0]] == [2, 1]


def test_one_very_old_patient_gives_the_test_a_warning_whose_cure_works():
    X, y = registry(600)
    y = y.copy()
    y[:3] = [(9.9, 1, 92.0, 2000.0), *[(10, 0, 92.0, 2000.0)] * 2]
    with pytest.warns(FollowUpWarning, match="One death, at 9.9 years.*horizon="):
        net_survival_test(y, np.append([0, 0, 1], X["x"][3:]), life_table=TABLE)
    assert net_survival_test(y, X["x"], life_table=TABLE, horizon=3)["p_value"].iloc[0] < 1e-3


def test_conditional_survival_is_a_ratio():
    y = registry()[1]
    first, later = net_survival(y, [2, 6], life_table=TABLE)[COLUMNS].to_numpy()
    table = net_survival(y, [2, 6], life_table=TABLE, given=2)
    ratio = later[0] / first[0]
    error = ratio * np.sqrt((later[1] / later[0]) ** 2 - (first[1] / first[0]) ** 2)
    assert_allclose(table[COLUMNS], [[1, 0], [ratio, error]], atol=1e-5)
    assert "If event-free at 2 years" in repr(table)
    with pytest.raises(ValueError, match="before given=2"):
        net_survival(y, [1], life_table=TABLE, given=2)


@pytest.mark.parametrize("period", [(2003, 2006), ("2003-01-01", pd.Timestamp("2006-01-01"))])
def test_a_period_is_the_follow_up_cut_by_hand(period):
    y = registry()[1]
    entry, time = np.maximum(2003 - y["year"], 0), np.minimum(y["time"], 2006 - y["year"])
    dead, kept = (y["status"] == 1) & (time == y["time"]), entry < time
    cut = make_relative_y(
        time[kept], dead[kept], age=y["age"][kept], date=y["year"][kept], entry=entry[kept]
    )
    for ask in (
        lambda y, **own: net_survival(y, [1, 4], life_table=TABLE, **own)[COLUMNS],
        lambda y, **own: net_survival_test(y, y["age"] > 60, life_table=TABLE, **own),
        lambda y, **own: (
            RelativeSurvivalCIF(life_table=TABLE, **own).fit(None, y).summary([4])[COLUMNS]
        ),
    ):
        assert_allclose(ask(y, period=period), ask(cut), rtol=1e-9)


def test_deaths_on_the_day_of_diagnosis_count_in_a_period():
    y = registry()[1].copy()
    y["time"][:150], y["status"][:150] = 0, 1
    found = net_survival(y, [1e-4], life_table=TABLE, period=(2003, 2006))["estimate"][0]
    assert found == pytest.approx(1 - (y["time"][y["year"] >= 2003] == 0).mean(), abs=0.002)


def test_groups_from_several_columns_and_their_differences():
    X, y = registry()
    groups = X[["x"]].assign(old=X["age"] > 62)
    table = net_survival(y, [3, 5], life_table=TABLE, group=groups, level=0.9)
    alone = net_survival(y[(groups["x"] == 1) & groups["old"]], [3, 5], life_table=TABLE)
    assert_allclose(table[COLUMNS][-2:], alone[COLUMNS], rtol=1e-5)
    gaps = table.differences((1, True))
    error = np.hypot(table["std_error"][1], table["std_error"][7])
    wanted = table["estimate"][1] - table["estimate"][7]
    assert gaps["group"].tolist() == table["group"][:6].tolist()
    assert_allclose(
        gaps.loc[1, ["estimate", "upper"]].astype(float), [wanted, wanted + 1.644854 * error]
    )
    with pytest.raises(ValueError, match="two or more groups"):
        alone.differences()


def test_standardised_crude_probabilities_are_the_weighted_sum_of_the_age_groups():
    X, y = registry()
    model = RelativeSurvivalCIF(life_table=TABLE, by="x", standard={50: 1, 60: 3}).fit(X, y)
    parts = RelativeSurvivalCIF(life_table=TABLE, by=["old", "x"]).fit(
        X.assign(old=X["age"] >= 60), y
    )
    for ask in (lambda own: own.summary([5]), lambda own: own.time_lost(5)):
        young, old = ask(parts)[COLUMNS].to_numpy().reshape(2, -1, 2) * [[[0.25]], [[0.75]]]
        wanted = young[:, 0] + old[:, 0], np.hypot(young[:, 1], old[:, 1])
        assert_allclose(ask(model)[COLUMNS].T, wanted)
    skcr.plotting.CumulativeIncidenceDisplay.from_estimator(model, at_risk=True)
    short, cut = y.copy(), (y["age"] >= 60) & (y["time"] > 4)
    short["time"][cut], short["status"][cut] = 4, 0
    with pytest.warns(FollowUpWarning, match="past the last follow-up"):
        late = model.set_params(by=None).fit(None, short).summary([6])
    assert late["estimate"].isna().all()
    with pytest.raises(ValueError, match="nobody in the data aged 15 to under 45"):
        model.set_params(standard="icss1").fit(None, y)
