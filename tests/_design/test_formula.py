"""A formula means what it says."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor
from skcr._design import read_design
from skcr._design.saved_formula import SavedFormula
from skcr._input import Table
from skcr.datasets import load_rotterdam
from skcr.exceptions import DataWarning, ModelWarning
from tests._design.random_formulas import draw

X, Y = load_rotterdam(return_X_y=True)
FEW, Y_FEW = X[::6], Y[::6]


def table(frame):
    return Table(BaseEstimator(), frame, reset=True)


def terms(formula, frame=FEW):
    design, rows = read_design(table(frame), formula=formula)
    return pd.DataFrame(rows.X, frame.index, design.names)


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_random_formulas_equal_a_plain_evaluation_alone_and_in_a_batch(first):
    for seed in range(first, first + 40):
        frame, formula, expected, names = draw(seed)
        design, rows = read_design(table(frame), formula=formula)
        assert_allclose(rows.X, expected, atol=1e-9, err_msg=formula)
        assert design.names[1:3] == names
        assert_allclose(
            design.terms(table(frame[seed % 21 :][:1]))[0], expected[seed % 21], atol=1e-9
        )


@pytest.mark.parametrize(
    "formula",
    [
        "a * b * c",
        "a:b + x",
        "a / b / x",
        "(a + b + x + z)^2 - a:x",
        "a:b:c + c",
        "x:a + z:(b + c)",
        "C(a, contr.sum) * x + C(b, contr.helmert) + C(c, contr.poly)",
        "poly(x, 2):a + scale(z) + C(c, contr.SAS) * z",
    ],
)
def test_products_are_expanded_as_formulaic_expands_them(formula):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({k: rng.choice(list("pqr"), 60) for k in "abc"}).astype("category")
    frame = frame.assign(x=rng.normal(size=60), z=rng.normal(size=60))
    assert_allclose(terms(formula, frame), model_matrix(formula, frame).iloc[:, 1:], atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "np.minimum(nodes, np.quantile(nodes, 0.95))",
        "np.where(center(nodes) > 10, center(nodes), 0)",
    ],
)
def test_one_row_is_predicted_as_in_a_batch(formula):
    model = FineGrayRegressor(formula=formula).fit(X, Y)
    assert_allclose(model.predict(X[1648:1649])[0], model.predict(X)[1648])


def test_comparisons_add_as_in_r():
    model = CauseSpecificCoxRegressor(formula="I((age > 60) + (nodes > 3))", ties="efron")
    assert np.exp(model.fit(X, Y).coef_[0, 0]).round(3) == 1.572


ROWS = FEW.assign(old=FEW["age"] > 60, size=FEW["size"].cat.as_ordered())
ROWS["band"] = pd.cut(ROWS["age"], [20, 50, 95])
ROWS["single"] = (ROWS["nodes"] / 10).astype("float32")
AGE, NODES = ROWS["age"], ROWS["nodes"]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(age^2)", AGE**2),
        ("I(-age^2 + 1)", 1 - AGE**2),
        ("exp10(age / 50)", 10 ** (AGE / 50)),
        ("I(old & ~(nodes > 3) | meno)", (AGE > 60) & (NODES <= 3) | (ROWS["meno"] == 1)),
        ("I(age > 60 & nodes > 3)", (AGE > 60) & (NODES > 3)),
        ("np.add(old, nodes > 3)", 1 * (AGE > 60) + (NODES > 3)),
        ("I(40 < age <= 60)", AGE.between(40, 60, "right")),
        ("I(size > '<=20')", ROWS["size"] != "<=20"),
        ("I(size in ['>50'])", ROWS["size"] == ">50"),
        ("I(band == '(20, 50]')", AGE <= 50),
        ("C(band, contr.treatment('(50, 95]'))", AGE <= 50),
        ("I((age - age.mean()) / sd(age))", (AGE - AGE.mean()) / AGE.std()),
        ("I(age - np.median(age[old]))", AGE - AGE[AGE > 60].median()),
        ("np.mean([age, nodes], axis=0)", (AGE + NODES) / 2),
        ("np.digitize(age, np.quantile(age, [0.5]))", AGE.median() <= AGE),
        ("I((age > 60).astype(int) + `nodes`.clip(0, 5))", (AGE > 60) + NODES.clip(0, 5)),
        ("np.where(old, 'b', 'a')", AGE > 60),
        ("I(size %in% c('>50') & !old)", (ROWS["size"] == ">50") & (AGE <= 60)),
        ("I(size in '20-50')", ROWS["size"] == "20-50"),
        ("as.factor(grade)", ROWS["grade"] == 3),
        ("grade.astype('category')", ROWS["grade"] == 3),
        ("relevel(size, ref='>50')", ROWS["size"] == "<=20"),
        ("I(log(age, 2) + nodes %% 2)", np.log2(AGE) + NODES % 2),
        ("sum([old, nodes > 3])", 1 * (AGE > 60) + (NODES > 3)),
        ("age %in% C(meno)", AGE * (ROWS["meno"] == 0)),
        ("I(single <= 0.3)", NODES <= 3),
        ("I((age - 50).where(age > 50, 0))", np.maximum(AGE - 50, 0)),
        ("np.clip(age, *np.percentile(age, [5, 95]))", AGE.clip(*AGE.quantile([0.05, 0.95]))),
        ("I(grade.astype(str) == '3')", ROWS["grade"] == 3),
        ("I(rcs(age, range(30, 80, 10))[1])", AGE),
    ],
)
def test_expressions(formula, expected):
    design, rows = read_design(table(ROWS), formula=formula)
    assert_allclose(rows.X[:, 0], expected)
    assert_allclose(design.terms(table(ROWS[7:8])), rows.X[7:8])


def test_names_and_labels_stay_as_they_are():
    thai, hindi = "\u0e2d\u0e32\u0e22\u0e38", "\u0906\u092f\u0941"
    labels = FEW["size"].cat.rename_categories(["Stage_x0020_II", "Crohn's", "a_x0_"])
    frame = pd.DataFrame({thai: AGE, hindi: NODES, "a`b": AGE**2, "class": labels})
    found = terms(f"""{thai} + {hindi} + `a`b` + C(class, contr.treatment("Crohn's"))""", frame)
    assert found.columns.tolist() == [thai, hindi, "a`b", "class[Stage_x0020_II]", "class[a_x0_]"]


def test_a_misspelt_level_is_reported():
    with pytest.warns(DataWarning, match="'>5O' is no level"):
        terms("I(size == '>5O' | age > 60)")


@pytest.mark.parametrize("univariable", [False, True])
@pytest.mark.parametrize("formula", [None, "age + size"])
@pytest.mark.parametrize(
    "model",
    [
        FineGrayRegressor(),
        CauseSpecificCoxRegressor(),
        skcr.PseudoObsRegressor(times=[1826]),
        skcr.SieveCIFRegressor(method="marginal", knots=1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*rule of thumb")
def test_a_factor_with_one_level_is_not_estimable(model, formula, univariable):
    small = (FEW["size"] == "<=20").to_numpy()
    rows, model = FEW.loc[small, ["age", "size"]], model.set_params(formula=formula)
    with pytest.warns(ModelWarning, match="size.*constant"):
        found = skcr.regression_table(model, rows, Y_FEW[small], univariable=univariable)
    row = found.xs("size", level="variable").iloc[0]
    assert (row["text"], row["n"]) == ("Not estimable", small.sum())


@pytest.mark.parametrize("formula", ["a * b * c * d", "a:b:c:d", "(.)^12"])
def test_terms_are_counted_before_they_are_made(formula):
    frame = pd.DataFrame({k: [f"{j % 20}{k}" for j in range(100)] for k in "abcdefghijklmnop"})
    with pytest.raises(ValueError, match="limit is 2,000"):
        terms(formula, frame)


@pytest.mark.parametrize(
    ("formula", "fixed", "names"),
    [
        ("log(age)", ["age", "nodes"], ["log(age)", "nodes"]),
        ("age", [], ["age"]),
        (".^2", ["age", "nodes"], ["age", "nodes", "age:nodes"]),
    ],
)
def test_fixed_columns_join_a_formula(formula, fixed, names):
    model = FineGrayRegressor(formula=formula, fixed=fixed)
    assert model.fit(FEW, Y_FEW).term_names_.tolist() == names
    found = skcr.regression_table(model, FEW, Y_FEW, univariable=True)
    assert found.index.get_level_values(0).tolist() == names


def test_a_saved_formula_keeps_its_meaning_and_reports_a_statistic():
    either = SavedFormula("I((_x0_ > 60) + (_x1_ > 3))", {}, {}, 1)
    assert_allclose(either.read(table(FEW[["age", "nodes"]]))[:, 0], (AGE > 60) | (NODES > 3))
    with pytest.warns(DataWarning, match="Refit"):
        SavedFormula("np.minimum(_x0_, np.quantile(_x0_, 0.9))", {}, {}, 1).read(
            table(FEW[["age"]])
        )


def test_a_term_can_be_named_as_it_was_typed():
    model = FineGrayRegressor(formula="I(age^2)")
    assert model.fit(FEW, Y_FEW).wald_test("I(age^2)")["df"].item() == 1
    assert skcr.regression_table(model, FEW, Y_FEW, labels={"I(age^2)": "A"}).index[0][0] == "A"


def test_codes_in_a_factor_stay_as_they_are_written():
    frame = pd.DataFrame({"code": ["010", "1.1", "1.10", "02"] * 5})
    found = terms("C(code, contr.treatment('02')) + I(code == '010')", frame)
    assert found.columns[:3].tolist() == ["code[1.1]", "code[1.10]", "code[010]"]
    assert found.sum().tolist() == [5] * 4


def test_a_mark_of_a_missing_value_is_not_a_level_in_silence():
    with pytest.warns(DataWarning, match="'.', which looks like a missing"):
        terms("sex", pd.DataFrame({"sex": ["f", "m", "."] * 5}))


def test_a_factor_with_one_level_takes_no_part_of_a_penalised_slope():
    models = (FineGrayRegressor(formula=own, alpha=0.001) for own in ("age * one", "age"))
    assert_allclose(
        *(model.fit(FEW.assign(one="a"), Y_FEW).coef_[0] for model in models), rtol=1e-6
    )


def test_a_polars_enum_has_an_order():
    frame = pl.DataFrame(
        {"z": pl.Series(["lo", "mid", "hi"] * 3, dtype=pl.Enum(["lo", "mid", "hi"]))}
    )
    assert read_design(table(frame), formula="I(z >= 'mid')")[1].X[:3, 0].tolist() == [0, 1, 1]


def test_single_precision_is_undone_for_each_row_by_itself():
    frame = pd.DataFrame({"f": [float(np.float32(0.3)), 0.1234567891, 0.9]})
    design, rows = read_design(table(frame), formula="I(f <= 0.3)")
    assert rows.X[0, 0] == design.terms(table(frame[:1]))[0, 0] == 1
