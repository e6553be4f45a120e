import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, check_assumptions
from skcr.datasets import load_rotterdam, make_competing_risks

X, Y = make_competing_risks(600, 2, random_state=0)
X = pd.DataFrame(X, columns=["a", "b"])
YEARS = skcr.make_y(np.ceil(Y["time"]), Y["status"])


def failed(table):
    return table.index[~table["passed"]].tolist()


def test_a_sound_analysis_passes_every_check_and_says_what_was_found():
    table = check_assumptions(FineGrayRegressor(), X, Y, params={"cluster": np.arange(600) // 5})
    assert table.columns.tolist() == ["passed", "finding", "cure"]
    assert table["passed"].all()
    assert not "".join(table["cure"])
    assert {"Convergence", "Tied times", "Proportional hazards"} <= set(table.index)
    assert "120 clusters" in table.loc["Number of clusters", "finding"]


def test_the_failed_rows_are_the_warnings_of_the_fit():
    rows, params = X.assign(none=0), {"cluster": np.arange(600) % 6}
    with warnings.catch_warnings(record=True, action="always") as caught:
        FineGrayRegressor().fit(rows, YEARS, **params)
    table = check_assumptions(FineGrayRegressor(), rows, YEARS, params=params)
    table = table[~table["passed"]].drop("Proportional hazards", errors="ignore")
    assert (table["finding"] + " " + table["cure"]).tolist() == [str(w.message) for w in caught]
    assert len(caught) == 3


@pytest.mark.parametrize("variance", ["sandwich", None])
def test_proportionality_is_the_models_own_test_and_its_cure_works(variance):
    rows, y = load_rotterdam(return_X_y=True)
    model = CauseSpecificCoxRegressor(formula="nodes + log1p(pgr)", ties="efron")
    p = model.fit(rows, y).proportionality_test().loc[(model.causes_[0], "all"), "p_value"]
    row = check_assumptions(model.set_params(variance=variance), rows, y).loc[
        "Proportional hazards"
    ]
    assert not row["passed"]
    assert f"p = {p:.2g} for {model.causes_[0]}" in row["finding"]
    assert "'log1p(pgr)' changes most" in row["finding"]
    rows = rows.assign(pgr=np.log1p(rows["pgr"]))
    model.set_params(formula="nodes + pgr", time_terms={"pgr by time": ("pgr", np.log)})
    assert check_assumptions(model, rows, y).loc["Proportional hazards", "passed"]


def test_times_are_checked():
    model = skcr.PseudoObsRegressor(times=[0.5, 1], link="cloglog")
    assert failed(check_assumptions(model, X, Y, times=[1])) == []
    assert failed(check_assumptions(model, X, Y, times=[2])) == ["Times of the model"]


def test_a_pipeline_has_its_columns_names_and_its_arguments():
    model = make_pipeline(StandardScaler(), FineGrayRegressor())
    params = {"finegrayregressor__cluster": np.arange(600) % 6}
    table = check_assumptions(model, X.assign(none=0), Y, params=params)
    assert "'none'" in table.loc["Distinct terms", "finding"]
    assert not table.loc["Number of clusters", "passed"]
    assert not hasattr(model[-1], "coef_")


def test_only_the_chosen_candidate_of_a_search_is_judged():
    search = GridSearchCV(
        FineGrayRegressor(horizon=1), {"max_iter": [100, 1]}, scoring=lambda m, X, y: m.max_iter
    )
    assert failed(check_assumptions(search, X, Y)) == []
    unfair = GridSearchCV(FineGrayRegressor(), {"horizon": [0.5, 1]}, cv=2)
    assert failed(check_assumptions(unfair, X, Y)) == ["One question in a search"]


def test_slips_in_the_input_are_one_row():
    rows = X.assign(ward=["East", "east", "West"] * 200)
    assert (
        "differ only by case"
        in check_assumptions(FineGrayRegressor(), rows, Y).loc["Input", "finding"]
    )


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(TypeError, match="skcr estimator"):
        check_assumptions(Ridge(), X, Y)
    with pytest.raises(TypeError, match="frozen.estimator"):
        check_assumptions(FrozenEstimator(FineGrayRegressor().fit(X, Y)), X, Y)
