import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

import skcr
from skcr import FineGrayRegressor, regression_table
from skcr.datasets import load_mgus2, load_rotterdam

X, Y = (part[::3] for part in load_rotterdam(return_X_y=True))
X = X[["age", "size", "hormon"]]
NUMBERS = ["estimate", "lower", "upper", "p_value"]
RATIOS = ["ratio", "ratio_lower", "ratio_upper", "p_value"]


def test_rows_counts_and_tests():
    table, model = (
        regression_table(FineGrayRegressor(), X, Y, level=0.9),
        FineGrayRegressor().fit(X, Y),
    )
    levels = [("size", level) for level in ("<=20", "20-50", ">50")]
    assert table.index.tolist() == [("age", ""), *levels, ("hormon", "")]
    assert table["reference"].tolist() == [False, True, False, False, False]
    assert_allclose(table[~table["reference"]][NUMBERS], model.summary(0.9)[RATIOS])
    assert_allclose(table.loc["size", "global_p_value"], model.wald_test("size")["p_value"].item())
    counts = (
        pd.Series(Y["status"] == 1).groupby(X["size"].array, observed=True).agg(["size", "sum"])
    )
    assert_allclose(table.loc["size", ["n", "n_events"]], counts)
    assert table["text"].iloc[2] == "{:.2f} ({:.2f}, {:.2f})".format(*table[NUMBERS].iloc[2])


@pytest.mark.parametrize("formula", [None, "age + size + hormon"])
def test_univariable_rows_are_separate_fits_with_the_strata(formula):
    params, model = {"sample_weight": 1 + np.arange(len(Y)) % 2}, FineGrayRegressor(strata="hormon")
    model.set_params(formula=formula and formula.removesuffix(" + hormon"))
    table = regression_table(model, X, Y, univariable=True, params=params)
    for name in ("age", "size"):
        alone = FineGrayRegressor(strata="hormon").fit(X[[name, "hormon"]], Y, **params)
        assert_allclose(table.loc[name][NUMBERS].dropna(), alone.summary()[RATIOS])


def test_a_univariable_interaction_has_its_main_effects():
    table = regression_table(
        FineGrayRegressor(formula="{age / 10} + size * hormon"), X, Y, univariable=True
    )
    model = FineGrayRegressor(formula="size * hormon").fit(X, Y)
    assert_allclose(table.loc["size:hormon", NUMBERS], model.summary()[RATIOS][-2:])
    assert table.loc["size:hormon"].index.tolist() == ["20-50", ">50"]


@pytest.mark.parametrize(
    ("model", "first", "null"),
    [
        (skcr.CauseSpecificCoxRegressor(), "cause", 1),
        (skcr.SieveCIFRegressor(method="marginal", knots=1, censoring="auto"), "cause", 1),
        (skcr.PseudoObsRegressor(times=[900, 1800], slopes="by_time"), "time", 0),
    ],
)
@pytest.mark.parametrize("univariable", [False, True])
def test_every_kind_of_model(model, first, null, univariable):
    table = regression_table(model, X, Y, univariable=univariable)
    assert table.index.names == [first, "variable", "level"]
    assert table["estimate"][table["reference"]].tolist() == [null] * 2
    coef = clone(model).fit(X[["age"]] if univariable else X, Y).coef_[:, 0]
    assert_allclose(table.xs("age", level="variable")["estimate"], np.exp(coef) if null else coef)
    cases = Y["status"] == 2 if first == "cause" else (Y["status"] == 1) & (Y["time"] <= 1800)
    assert table["n_events"].iloc[5] == cases.sum()


@pytest.mark.parametrize("univariable", [False, True])
def test_imputed_values_keep_their_names_and_are_not_counted(univariable):
    X, y = load_mgus2(return_X_y=True)
    model = make_pipeline(SimpleImputer(), FineGrayRegressor())
    with pytest.warns(skcr.exceptions.InferenceWarning, match="gaps in 'hgb', 'creat', 'mspike'"):
        table = regression_table(model, X, y, univariable=univariable)
    expected = regression_table(FineGrayRegressor(), X.fillna(X.mean()), y, univariable=univariable)
    pd.testing.assert_frame_equal(table[NUMBERS], expected[NUMBERS])
    assert table["n"].tolist() == X.notna().sum().tolist()
    assert table["n_events"].tolist() == X[y["status"] == 1].notna().sum().tolist()


def test_joined_tables_keep_labels_as_text_in_every_format():
    labels = {"age": "=1+1", "size": "<b>a_b & 5%</b>", ("size", ">50"): "[big] $x$"}
    tables = [
        regression_table(FineGrayRegressor(), X, Y, univariable=u, labels=labels)
        for u in (True, False)
    ]
    both = pickle.loads(pickle.dumps(pd.concat(tables, axis=1, keys=["Alone", "All_in"])))
    cell = tables[1]["text"].iloc[2]
    assert all(part in repr(both) for part in (cell, "=1+1", "Reference", "<0.001", "recurrence"))
    assert "nan" not in repr(both).lower()
    assert "&lt;b&gt;a_b &amp; 5%" in both.to_html() and "<b>" not in both._repr_html_()
    latex = both.to_latex(caption="Table 2")
    assert all(
        part in latex for part in (r"$<$b$>$a\_b \& 5\%", r"{[}big{]} \$x\$", r"All\_in", cell)
    )
    assert {line.count(" & ") for line in latex.splitlines() if cell in line} == {11}
    both.to_excel(file := io.BytesIO())
    cells = {c.value: c.data_type for row in openpyxl.load_workbook(file).active for c in row}
    assert cells["=1+1"] == cells[cell] == "s"


def test_bad_requests():
    with pytest.warns(UserWarning, match="'agee' in labels matches no row"):
        regression_table(FineGrayRegressor(), X, Y, labels={"agee": "Age"})
    for model, message in (
        (skcr.AalenJohansenCIF(), "no coefficients"),
        (FineGrayRegressor(alpha=1), "penalised"),
    ):
        with pytest.raises(ValueError, match=message):
            regression_table(model, X, Y)
    with pytest.warns(UserWarning, match="constant"):
        assert (
            regression_table(FineGrayRegressor(), X.assign(one=1), Y)["text"].iloc[-1]
            == "Not estimable"
        )


def test_joined_tables_keep_their_own_headings():
    cox = regression_table(skcr.CauseSpecificCoxRegressor(), X, Y, level=0.9).loc["recurrence"]
    tables = [regression_table(FineGrayRegressor(), X, Y), cox]
    headings = pd.concat(tables, axis=1, keys=["a", "b"]).formatted().columns
    assert ("a", "Subdistribution HR of recurrence (95% CI)") in headings
    assert ("b", "Hazard ratio of recurrence (90% CI)") in headings


def test_an_interaction_of_factors_counts_its_own_cell():
    model = FineGrayRegressor(formula="size * C(hormon) + log(`age`)")
    table = regression_table(model, X, Y, labels={"log(`age`)": "Log age"})
    assert table["n"].iloc[-1] == np.sum((X["size"] == ">50") & (X["hormon"] == 1))
    assert "Log age" in table.index
