"""Arrow's and Dask's containers, and messages that must name the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from skcr import AalenJohansenCIF, CauseSpecificCoxRegressor, HazardBoostingRegressor, make_y
from skcr.datasets import load_rotterdam
from skcr.exceptions import DataWarning

X, Y = load_rotterdam(return_X_y=True)
X, Y = X[["age", "size", "nodes"]][::5].reset_index(drop=True), Y[::5]
Cox = CauseSpecificCoxRegressor


def test_arrow_keeps_names_and_the_order_of_levels():
    pa = pytest.importorskip("pyarrow")
    expected, batch = Cox().fit(X, Y), pa.RecordBatch.from_pandas(X)
    chunks = pa.Table.from_batches([batch[:100], batch[100:]])
    held = chunks.to_pandas(types_mapper=pd.ArrowDtype)
    for given in (batch, held):
        model = Cox().fit(given, Y)
        pd.testing.assert_frame_equal(model.summary(), expected.summary())
        assert_allclose(model.predict(given), expected.predict(X))
        groups = AalenJohansenCIF(by="size").fit(given, Y).groups_
        assert groups.tolist() == ["<=20", "20-50", ">50"]
    assert isinstance(held["size"].dtype, pd.ArrowDtype)
    status = pd.arrays.ArrowExtensionArray(pa.DictionaryArray.from_arrays([1, 0], ["z", "a"]))
    for given in (status, pd.Series(status)):
        assert make_y([1, 2], given, censored=None)["status"].tolist() == [2, 1]


def test_a_dask_frame_is_called_lazy():
    lazy = pytest.importorskip("dask.dataframe").from_pandas(X, npartitions=2)
    for call in (
        lambda: Cox().fit(lazy, Y),
        lambda: Cox().fit(X, Y).predict(lazy),
        lambda: Cox().fit(X, Y, sample_weight=lazy["age"]),
        lambda: make_y(lazy["age"], Y["status"]),
    ):
        with pytest.raises(TypeError, match=r"lazy Dask.*compute\(\)"):
            call()


def test_steps_that_need_a_plain_target():
    for step in (TargetEncoder(), make_column_transformer((TargetEncoder(), ["size"]))):
        with pytest.raises(ValueError, match="TargetEncoder needs one target.*OneHotEncoder"):
            make_pipeline(step, Cox()).fit(X, Y)
    idle = TargetEncoder(), make_column_selector("absent")
    make_pipeline(make_column_transformer(idle, ("passthrough", ["age"])), Cox()).fit(X, Y)
    with pytest.raises(ValueError, match="f_regression needs one target.*f_incidence"):
        make_pipeline(SelectKBest(f_regression, k=1), Cox()).fit(X[["age", "nodes"]], Y)
    with pytest.warns(DataWarning, match="f_classif needs one target.*f_incidence"):
        make_pipeline(SelectKBest(k=1), Cox()).fit(X[["age", "nodes"]], Y)


@pytest.mark.parametrize("formula", [None, "age + size"])
def test_a_mark_for_missing_in_new_rows(formula):
    model = Cox(formula=formula).fit(X, Y)
    with pytest.raises(ValueError, match="'age', such as 'n/a'.*missing value.*na_values") as error:
        model.predict(X[:2].assign(age=["n/a", 50]))
    assert "OneHotEncoder" not in str(error.value)


@pytest.mark.parametrize("model", [Cox(), Cox(formula="start"), HazardBoostingRegressor()])
@pytest.mark.parametrize("kind", ["datetime64[ns]", str])
def test_the_advice_on_a_date_does_not_leak_the_outcome(model, kind):
    start = pd.Series(pd.date_range("1990-01-01", periods=len(X))).astype(kind)
    with pytest.raises(ValueError, match=r"dt\.year.*belongs in y") as error:
        model.fit(X.assign(start=start), Y)
    assert "Subtract" not in str(error.value)


def test_the_advice_on_gaps_works_beside_text():
    gappy = X.assign(age=X["age"].where(X["age"] > 35))
    with pytest.raises(ValueError, match="missing values") as error:
        Cox().fit(gappy, Y)
    names = {"make_column_transformer": make_column_transformer, "SimpleImputer": SimpleImputer}
    model = make_pipeline(eval(str(error.value).split("`")[1], names), Cox()).fit(gappy, Y)
    filled = gappy.fillna({"age": gappy["age"].mean()})
    assert_allclose(model[-1].coef_, Cox().fit(filled, Y).coef_)
    with pytest.raises(ValueError, match="separator at the end of each line"):
        Cox().fit(X.assign(**{"Unnamed: 3": np.nan}), Y)
