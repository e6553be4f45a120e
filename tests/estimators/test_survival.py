import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcr import AalenJohansenCIF, logrank_test, make_y, split_follow_up
from skcr.datasets import load_colon, load_mgus2
from skcr.exceptions import FollowUpWarning
from tests.conftest import read_answers

R = read_answers("survival.json")
LIMITS = ["estimate", "lower", "upper"]


def colon():
    X, y = load_colon(return_X_y=True)
    return X.assign(group=X["rx"], stratum=X["extent"]), y, [100, 365, 1826, 2800]


def mgus():
    d = load_mgus2().frame
    time, kept = 12 * d["age"] + d["ptime"], 12 * d["age"] + d["ptime"] > 720
    status = np.where(d["pstat"] == 1, 1, 2 * d["death"])[kept]
    y = make_y(time[kept], status, entry=np.maximum(12 * d["age"], 720)[kept])
    return d.assign(group=d["sex"], stratum=d["dxyr"] > 1985)[kept], y, [780, 900, 1080]


@pytest.mark.parametrize("data", [colon, mgus])
@pytest.mark.parametrize("weighted", [False, True])
def test_survival_and_medians_equal_survfit(data, weighted):
    (X, y, times), expected = data(), R[data.__name__][weighted]
    model = AalenJohansenCIF(by="group").fit(X, y, 1 + X["age"] % 3 / 2 if weighted else None)
    model = pickle.loads(pickle.dumps(model))
    table = model.survival_summary(times)
    assert_allclose(table[LIMITS], np.array(expected["table"])[:, 1:], atol=1e-9)
    if data is colon:
        assert_allclose(table["n_at_risk"], np.array(expected["table"])[:, 0])
    assert_allclose(model.median_survival()[LIMITS], np.array(expected["median"], float))
    assert_allclose(model.median_follow_up()[LIMITS], np.array(expected["follow_up"], float))


def test_logrank_equals_survdiff_and_coxs_score_test():
    for data, rho, expected in [
        *zip([colon] * 3, (0, 1, -0.5), R["logrank"]),
        (mgus, 0, R["late"]),
    ]:
        X, y, _ = data()
        if data is mgus:
            y["time"] -= np.arange(1, len(y) + 1) / 1e4
        tests = [logrank_test(y, X["group"], strata=own, rho=rho) for own in (None, X["stratum"])]
        assert_allclose([own["statistic"] for own in tests], expected, rtol=1e-8)
        if not rho:
            pd.testing.assert_frame_equal(
                AalenJohansenCIF(by="group").fit(X, y).logrank_test(), tests[0]
            )
    assert tests[0].index.tolist() == ["all", 1, 2]


def test_logrank_with_a_group_that_changes_is_mantel_and_byars():
    y = make_y([2, 3, 5, 6, 7, 8], [1, 1, 1, 0, 1, 0])
    X, pieces = split_follow_up(None, y, changes={"graft": [None, 1, 4, 2.5, None, None]})
    # At the deaths, the grafted are 1 of 6, 2 of 5, 2 of 4 and 0 of 2. Two deaths are theirs.
    shares = np.array([1 / 6, 2 / 5, 2 / 4, 0])
    found = logrank_test(pieces, X["graft"])["statistic"]
    assert_allclose(found, (2 - shares.sum()) ** 2 / (shares @ (1 - shares)))


def test_a_small_curve_on_paper():
    model = AalenJohansenCIF().fit(None, make_y([1, 2, 3, 4], [1, 2, 0, 1]))
    table = model.survival_summary([0.5, 2, 4])
    assert table["estimate"].tolist() == [1, 0.5, 0]
    assert table["n_events"].tolist() == [0, 2, 3]
    assert_allclose(table["std_error"], [0, 0.25, 0])
    assert_allclose(table["lower"][0], 0.025**0.25)
    # The curve stays at one half from time 2 to time 4.
    assert model.median_survival()["estimate"].tolist() == [3]
    assert model.median_follow_up()["estimate"].tolist() == [3.5]
    with pytest.warns(FollowUpWarning, match="past the last"):
        unknown = AalenJohansenCIF().fit(None, make_y([1, 2], [1, 0])).survival_summary([3])
    assert unknown[LIMITS].isna().all(axis=None)


def test_what_weights_cannot_have_names_the_cure():
    X, y, times = colon()
    model = AalenJohansenCIF(by="group").fit(X, y, X["age"])
    with pytest.raises(ValueError, match="survival_table"):
        model.logrank_test()
    model._groups = [replace(own, log_variances=None) for own in model._groups]
    with pytest.raises(ValueError, match="Refit it"):
        model.survival_summary(times)


def test_a_few_early_leavers_must_not_decide_the_median_follow_up():
    entry = np.append([1, 2, 3], np.linspace(3.5, 5, 200))
    y = make_y(
        entry + np.append([3, 1.2, 0.9], np.full(200, 6)), np.arange(203) % 7 == 6, entry=entry
    )
    with pytest.warns(FollowUpWarning, match="reverse Kaplan-Meier"):
        AalenJohansenCIF().fit(None, y).median_follow_up()
