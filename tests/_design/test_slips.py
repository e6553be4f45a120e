"""The outcome among the covariates, codes that look like numbers, and misspelt levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

import skcr
from skcr import make_interval_y, make_relative_y, make_y, treatment_effect
from skcr._design.leaks import find_outcome
from skcr.datasets import load_rotterdam
from skcr.exceptions import DataWarning
from skcr.feature_selection import f_incidence
from skcr.metrics import brier_score
from skcr.outcomes import parse_y

X, Y = load_rotterdam(return_X_y=True)
X, Y = X[["age", "nodes", "hormon"]][::4].reset_index(drop=True), Y[::4]
TIME, STATUS, AGE = Y["time"], Y["status"], X["age"].to_numpy()
LEAKY = X.assign(years=TIME / 365.25)
Cox = skcr.CauseSpecificCoxRegressor


def boosting():
    return skcr.HazardBoostingRegressor(max_iter=2, cv=2, n_bins=2, random_state=0)


def found(y, **columns):
    outcome = parse_y(y, accept=("exact", "interval", "relative"), user="test", pieces=True)
    table = pd.DataFrame(columns)
    places = find_outcome(table, range(table.shape[1]), outcome)
    return {table.columns[k]: what for k, what in places.items()}


def test_the_outcome_in_any_form():
    times = {
        "months": np.round(TIME / 30.44),
        "falling": -np.log(TIME),
        "late": TIME > 1826,
        "span": pd.to_timedelta(TIME, "D"),
        "text": TIME.astype(str),
        "band": np.array(["short", "middle", "long"])[np.digitize(TIME, [900, 3000])],
        "gaps": np.where(STATUS == 1, TIME, np.nan),
        "zeros": TIME * (STATUS > 0),
    }
    statuses = {
        "any": STATUS > 0,
        "first": STATUS == 1,
        "words": np.array([None, "relapse", "death"])[STATUS],
        "finer": np.where(STATUS == 0, 8 + AGE % 2, STATUS),
    }
    expected = dict.fromkeys(times, "time") | dict.fromkeys(statuses, "status")
    assert found(Y, **times, **statuses, **X, row=np.arange(len(X))) == expected


def test_other_kinds_of_outcome():
    years, left = TIME / 365.25, np.floor(TIME * (0.5 + AGE / 200))
    right = np.where(STATUS > 0, TIME, np.nan)
    y = make_interval_y(left, right, STATUS)
    assert list(found(y, left=left, right=right, mid=(left + right) / 2, age=AGE)) == [
        "left",
        "right",
        "mid",
    ]
    y = make_y(AGE + years, STATUS, entry=AGE)
    assert list(found(y, age=AGE, followed=TIME, exit=AGE + years)) == ["followed", "exit"]
    y = make_relative_y(years, STATUS > 0, age=AGE, date=2000 + AGE % 7)
    assert list(found(y, age=AGE, dead=STATUS > 0, exit=AGE + years)) == ["dead", "exit"]


def test_what_is_known_at_entry_is_no_outcome():
    assert not found(make_y(AGE + TIME / 1e4, STATUS, entry=AGE), age=AGE, old=AGE > 60)
    # Pieces of a year each, whose start orders their ends.
    subject, year = np.nonzero(np.arange(20) * 365 < TIME[:, None])
    stop = np.minimum(TIME[subject], 365 * year + 365)
    event = STATUS[subject] * (stop == TIME[subject])
    y = make_y(stop, event, entry=365 * year, subject=subject)
    assert list(found(y, year=year, later=year > 2, total=TIME[subject])) == ["total"]
    # The date of entry is the time, backwards, of all who are censored on one day.
    assert not found(Y, start=np.where(STATUS == 0, -TIME, -TIME - AGE * 20))
    assert not found(make_y([1, 2, 3, 4, 5, 6], [1, 1, 1, 0, 0, 0]), x=np.arange(6))
    assert not found(Y, rare=TIME.max() == TIME, id=[f"p{k}" for k in range(len(Y))])


@pytest.mark.parametrize(
    "call",
    [
        lambda X: Cox(formula=".", variance=None).fit(X, Y),
        lambda X: skcr.FineGrayRegressor(variance=None).fit(X, Y),
        lambda X: boosting().fit(X, Y),
        lambda X: skcr.PseudoObsRegressor(times=[1826], estimator=LinearRegression()).fit(X, Y),
        lambda X: f_incidence(sparse.csr_array(X), Y),
        lambda X: brier_score(Y, AGE / 100, [900], censoring=X),
        lambda X: treatment_effect(
            X, Y, "hormon", [1826], propensity=LogisticRegression(), n_bootstrap=2, random_state=0
        ),
    ],
)
def test_whatever_takes_covariates_warns_once(call, recwarn):
    call(LEAKY)
    (own,) = [one for one in recwarn if one.category is DataWarning]
    assert "outcome is among" in str(own.message) and "recodes the time" in str(own.message)


def test_groups_that_are_the_outcome(recwarn):
    frame = X.assign(died=np.where(STATUS == 2, "yes", "no"))
    skcr.AalenJohansenCIF(by="died").fit(frame, Y)
    Cox(strata="died", variance=None).fit(frame, Y)
    skcr.gray_test(Y, np.where(TIME > 2000, "long", "short"))
    said = [str(one.message).split(" of y")[0] for one in recwarn if one.category is DataWarning]
    assert said == [
        "Each subject's group only recodes the status",
        "Each subject's stratum only recodes the status",
        "Each subject's group only recodes the time",
    ]


def test_a_column_that_is_not_used_gives_no_warning(recwarn):
    assert_allclose(Cox(formula="age").fit(LEAKY, Y).coef_, Cox().fit(X[["age"]], Y).coef_)
    age = make_column_transformer(("passthrough", ["age"]))
    inner = make_pipeline(age, LinearRegression())
    skcr.PseudoObsRegressor(times=[1826], estimator=inner).fit(LEAKY, Y)
    inner = make_pipeline(age, LogisticRegression())
    treatment_effect(LEAKY, Y, "hormon", [1826], propensity=inner, n_bootstrap=2, random_state=0)
    assert not [one for one in recwarn if one.category is DataWarning]


def test_leading_zeros_mean_a_code():
    coded = X.assign(site=np.array(["00012", "00340", "10500"])[AGE % 3])
    for call in (Cox().fit, Cox(formula="age + site").fit, f_incidence):
        with pytest.warns(DataWarning, match="'site' of X has leading zeros.*C\\(site\\)"):
            call(coded, Y)
    assert Cox(formula="C(site)").fit(coded, Y).coef_.shape == (2, 2)
    Cox(formula="age").fit(coded, Y)
    Cox().fit(X.assign(dose=np.array(["0", "0.5", "10"])[AGE % 3]), Y)
    model, named = boosting().fit(coded, Y), coded.assign(site="s" + coded["site"])
    assert_allclose(model.predict(coded), boosting().fit(named, Y).predict(named))
    with pytest.warns(DataWarning, match="has 12, where the model knows '00012'"):
        model.predict(coded[:1].assign(site=12))


def test_stray_marks_in_a_level():
    clean = X.assign(stage=np.array(["early", "late", "late"])[AGE % 3])
    marked = X.assign(stage=np.array(["early", "late", "late."])[AGE % 3])
    for model in (Cox(), boosting(), skcr.AalenJohansenCIF(by="stage")):
        with pytest.warns(DataWarning, match="differ only by.*'late.'"):
            model.fit(marked, Y)
    with pytest.warns(DataWarning, match="has 'late.', where the model knows 'late'"):
        boosting().fit(clean, Y).predict(marked)


def test_text_of_a_few_whole_numbers_beside_true_numbers_gives_a_warning():
    X, y = skcr.datasets.make_competing_risks(200, 1, random_state=0)
    X = pd.DataFrame({"x": X[:, 0], "stage": np.resize(["1", "2", "3", "99"], 200)})
    with pytest.warns(UserWarning, match=r"few whole numbers.*C\(stage\)"):
        skcr.FineGrayRegressor().fit(X, y)
    assert skcr.FineGrayRegressor(formula="x + C(stage)").fit(X, y).coef_.shape == (4,)
