"""Status columns as registries code them, and outcomes that travel."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcr
from skcr import AalenJohansenCIF, FineGrayRegressor, make_interval_y, make_relative_y, make_y
from skcr.datasets import make_competing_risks
from tests.outcomes.test_builders import causes

TIME = [3, 5, 8, 9, 12]
X, Y = make_competing_risks(300, 1, random_state=0)


def from_visits(status, **options):
    visits = pd.DataFrame({"id": range(5), "t": TIME, "s": status})
    return skcr.visits_to_intervals(visits, id="id", time="t", status="s", **options)[1]


BUILDERS = [partial(make_y, TIME), partial(make_interval_y, TIME, TIME), from_visits]


@pytest.mark.parametrize("build", BUILDERS)
def test_status_coded_from_one_warns_unless_nobody_is_said_to_be_censored(build):
    with pytest.warns(UserWarning, match="censoring label 0; it holds 1, 2.*censored=None"):
        build([2, 1, 2, 1, 1])
    assert build([2, 1, 2, 1, 1], censored=None)["status"].tolist() == [2, 1, 2, 1, 1]
    assert build([2, 1, 2, 1, 1], censored=1)["status"].tolist() == [2, 0, 2, 0, 0]


def test_a_frame_as_y_is_questioned_too_and_a_built_y_only_once():
    with pytest.warns(UserWarning, match="censoring label 0.*argument of `skcr.make_y`"):
        causes(pd.DataFrame({"time": TIME, "status": [2, 1, 2, 1, 1]}))
    assert causes(make_y(TIME, [5, 0, 3, 0, 3])[[0, 2]]) == [3, 5]


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("code", [-9, -1, 9, 99, 998, "Unknown", "N/A", ".", "not known"])
def test_codes_for_missing_values_warn_and_can_be_censored(build, code):
    known, mark = (["no", "a", "b"], "no") if isinstance(code, str) else ([0, 1, 2], 0)
    with pytest.warns(UserWarning, match="looks like a code for a missing value"):
        build([*known, code, code], censored=mark)
    assert build([*known, code, code], censored=[mark, code])["status"].tolist() == [0, 1, 2, 0, 0]


@pytest.mark.parametrize("status", [[0, 7, 8, 9, 9], [0, 9, 0, 9, 0], [0, -1, 0, -2, 0]])
def test_plausible_codes_are_quiet(status):
    assert set(causes(make_y(TIME, status))) == set(status) - {0}


@pytest.mark.parametrize("build", BUILDERS)
def test_several_censoring_labels(build):
    status = ["alive", "emigrated", "died", "lost", "died"]
    y = build(status, censored=("alive", "emigrated", "lost", "withdrew"))
    assert y["status"].tolist() == [0, 0, 1, 0, 1]
    with pytest.warns(UserWarning, match="label 'emigratd', and 'emigrated' is taken as a cause"):
        build(status, censored=["alive", "emigratd", "lost"])
    with pytest.raises(ValueError, match="'Lost', 'lost'"):
        build(status, censored=["alive", "Lost"])


def test_vital_status_in_words():
    def died(dead, **options):
        y = make_relative_y([1, 2, 3], dead, age=[60] * 3, date=[2000] * 3, **options)
        return y["status"].tolist()

    assert died(["Alive", "Dead", " dead"]) == died([b"N", b"Y", b"Y"]) == [0, 1, 1]
    assert died(["Alive", "Dead", "Lost"], censored=["Alive", "Lost"]) == [0, 1, 0]
    assert died([1, 2, 2], censored=1) == [0, 1, 1]
    with pytest.raises(ValueError, match="neither alive nor dead.*'Lost'.*`censored=`"):
        died(["Alive", "Dead", "Lost"])


def trips(labels, path):
    """Yield an outcome as built, and then after each kind of trip."""
    status = np.array(labels)[Y["status"]]
    y = make_y(Y["time"], status, censored=labels[0])
    yield y
    pd.DataFrame(y).to_parquet(path / "y.parquet")
    yield pd.read_parquet(path / "y.parquet")
    # NumPy 1 writes a dtype's metadata into a header that it then cannot read.
    if np.lib.NumpyVersion(np.__version__) >= "2.0.0":
        with warnings.catch_warnings(action="ignore"):
            np.save(path / "y.npy", y)
        yield np.load(path / "y.npy")
    parts = slice(150), slice(150, None)
    yield np.concatenate([make_y(Y["time"][k], status[k], censored=labels[0]) for k in parts])


@pytest.mark.parametrize("labels", [(1, 2, 3), (3, 2, 1), (2, 0, 1), (0, -1, -2)])
def test_whole_numbers_survive_any_trip(labels, tmp_path):
    expected = FineGrayRegressor(cause=1).fit(X, Y).coef_
    built, *others = trips(labels, tmp_path)
    pd.DataFrame(built).to_csv(tmp_path / "y.csv")
    for y in (built, *others, pd.read_csv(tmp_path / "y.csv")):
        assert causes(y) == sorted(labels[1:])
        assert_allclose(FineGrayRegressor(cause=labels[1]).fit(X, y).coef_, expected)


def test_parts_with_different_whole_numbers_can_be_joined():
    y = np.concatenate([make_y([1, 2], [1, k], censored=1) for k in (3, 2)])
    assert AalenJohansenCIF(cause=3).fit(None, y).predict_cumulative_incidence(None, [2]) == 0.5


def test_the_loss_of_text_labels_is_noticed(tmp_path):
    built, *others = trips(("alive", "relapse", "death"), tmp_path)
    model = skcr.PseudoObsRegressor(cause="relapse", measure="time_lost").fit(X, built)
    for y in others:
        with pytest.warns(UserWarning, match="had text labels, and to have lost them"):
            assert causes(y) == [1, 2]
        for use in (FineGrayRegressor(cause="relapse").fit, model.score):
            with pytest.raises(ValueError, match="labels are lost"):
                use(X, y)


@pytest.mark.parametrize(
    ("labels", "alive"), [(["Alive", "Dead", "Lost"], "Alive"), ([0, 1, 2], 0)]
)
def test_naming_the_lost_does_not_quietly_kill_the_living(labels, alive):
    columns = {"age": [60, 61, 62], "date": [2000, 2001, 2002]}
    with pytest.warns(UserWarning, match="counts as a death"):
        make_relative_y([1, 2, 3], labels, censored=labels[2], **columns)
    y = make_relative_y([1, 2, 3], labels, censored=[alive, labels[2]], **columns)
    assert y["status"].tolist() == [0, 1, 0]


def test_censoring_a_missing_code_does_not_quietly_make_zero_a_cause():
    with pytest.warns(UserWarning, match=r"censored=\[0, -9\]"):
        make_y([1, 2, 3, 4], [0, 1, 2, -9], censored=-9)
    assert make_y([1, 2, 3, 4], [0, 1, 2, -9], censored=[0, -9])["status"].tolist() == [0, 1, 2, 0]


def test_the_imputation_advised_for_unknown_causes_restores_the_curves():
    _, y = skcr.datasets.make_competing_risks(20_000, 1, random_state=0)
    unknown = (y["status"] > 0) & (np.arange(len(y)) % 4 == 0)
    labels = np.where(unknown, "unknown", np.array(["alive", "a", "b"])[y["status"]])
    with pytest.warns(UserWarning, match="lowers every curve: name it with `unknown=`"):
        make_y(y["time"], labels, censored="alive")
    curves = skcr.AalenJohansenCIF(horizon=1)
    truth, removed = (curves.fit(None, own).predict(None)[0] for own in (y, y[~unknown]))
    imputing = skcr.MultipleImputationRegressor(curves.set_params(cause="a"), 30, 2, random_state=0)
    named = make_y(y["time"], labels, censored="alive", unknown="unknown")
    assert abs(imputing.fit(None, named).predict(None)[0] - truth) < 0.005 < 0.01 < truth - removed
