"""Factors and formulas."""

import pickle
import pickletools
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor
from skcr.datasets import load_rotterdam
from tests.conftest import read_answers

X, Y = load_rotterdam(return_X_y=True)
R = read_answers("terms.json")
COX = partial(CauseSpecificCoxRegressor, ties="efron", variance="information")
FEW, Y_FEW = X[::6].assign(size=X["size"].astype(str)), Y[::6]
every_regressor = pytest.mark.parametrize(
    "kind",
    [
        FineGrayRegressor,
        CauseSpecificCoxRegressor,
        partial(skcr.FineGrayCV, alphas=[0.001], cv=2),
        partial(skcr.SieveCIFRegressor, method="marginal", knots=1),
        partial(skcr.PseudoObsRegressor, slopes="by_time", times=[1000, 2000]),
    ],
)
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*risks of all causes add", "ignore:.*rule of thumb"
)


def test_factors_and_interactions_equal_crr():
    model, expected = FineGrayRegressor(formula="age + size * hormon").fit(X, Y), R["fine_gray"]
    assert model.term_names_[[1, 5]].tolist() == ["size[20-50]", "size[>50]:hormon"]
    assert_allclose(
        [model.coef_, model.standard_errors_], [expected["coef"], expected["se"]], atol=1e-7
    )
    for feature, name in (("size", "size"), (2, "size"), ("hormon:size", "interaction")):
        assert_allclose(model.wald_test(feature).iloc[0, :2], [expected[name], 2], rtol=1e-6)
    assert model.proportionality_test()["df"].tolist() == [1, 2, 1, 2, 6]


def test_cox_with_a_chosen_reference_equals_coxph_and_cox_zph():
    formula = "age + C(size, contr.treatment('20-50')) + C(grade) + log(nodes + 1)"
    model = COX(formula=formula, strata="meno").fit(X, Y)
    assert model.factor_levels_ == {"size": ["20-50", "<=20", ">50"], "grade": [2, 3]}
    for k, (cause, expected) in enumerate(zip(model.causes_, R["cox"])):
        assert_allclose(model.coef_[k], expected["coef"], atol=1e-8)
        assert_allclose(model.standard_errors_[k], expected["se"], atol=1e-8)
        assert_allclose(model.log_likelihoods_[k], expected["loglik"])
        assert_allclose(model.wald_test("size").loc[cause, "statistic"], expected["size"])
        assert_allclose((model.schoenfeld_residuals_.loc[cause] ** 2).sum(), expected["squares"])
        for transform, statistics in expected["zph"].items():
            assert_allclose(
                model.proportionality_test(transform).loc[cause, "statistic"], statistics, 1e-6
            )


@pytest.mark.parametrize("term", ["ns(age, 3)", "bs(age, df=5)", "rcs(age, 4)"])
def test_splines_span_the_curves_of_r(term):
    model = COX(formula=f"{term} + size").fit(X, Y)
    assert_allclose(model.log_likelihoods_[0], R["splines"][term.split("(")[0]], atol=1e-7)
    assert model.wald_test("age")["df"].iloc[1] == len(model.term_names_) - 2


@every_regressor
def test_text_and_formulas_equal_dummies(kind):
    columns = ["age", "size", "nodes"]
    dummies = pd.get_dummies(FEW[columns], drop_first=True).iloc[:, [0, 2, 3, 1]]
    expected = kind().fit(dummies, Y_FEW)
    for options, rows in (
        ({}, FEW[columns]),
        ({}, FEW[columns].to_numpy()),
        ({}, pl.from_pandas(FEW[columns])),
        ({"formula": "age + size + nodes"}, FEW.assign(id=np.nan, when=pd.Timestamp(0))),
        ({"formula": "~ 0 + . - meno"}, FEW[[*columns, "meno"]]),
    ):
        model = kind(**options).fit(rows, Y_FEW)
        assert_allclose(model.coef_, expected.coef_, atol=1e-9)
        assert_allclose(model.predict(rows[:1]), expected.predict(dummies[:1]), atol=1e-9)
        assert len(model.feature_importances_) == rows.shape[1]
    with pytest.raises(ValueError, match=r"Unseen level in column 'size' of X: 'huge'"):
        model.predict(rows.assign(size="huge"))


def test_a_factor_is_as_important_as_the_spread_of_its_effect():
    model = FineGrayRegressor().fit(FEW[["size", "age"]], Y_FEW)
    terms = model.design_matrix(FEW[["size", "age"]]).to_numpy() * model.coef_
    assert_allclose(model.feature_importances_, [terms[:, :2].sum(axis=1).std(), terms[:, 2].std()])


def test_categories_that_are_numbers_stay_numbers_outside_a_formula():
    rows = pd.DataFrame({"stage": pd.Categorical(np.minimum(FEW["nodes"], 2))})
    with pytest.warns(UserWarning, match=r"used as a number.*C\(stage\)"):
        assert FineGrayRegressor().fit(rows, Y_FEW).term_names_.tolist() == ["stage"]
    for formula in ("stage", "C(stage)"):
        model = FineGrayRegressor(formula=formula).fit(rows, Y_FEW)
        assert model.term_names_.tolist() == ["stage[1]", "stage[2]"]


def test_the_state_is_frozen_as_plain_data():
    formula = (
        "bs(age, df=4) + cr(pgr, df=3) + poly(er, 2) + scale(nodes):size + C(grade) + C(age > 60)"
    )
    model = FineGrayRegressor(formula=formula, cause="recurrence", horizon=2000).fit(FEW, Y_FEW)
    stored = pickle.dumps(model)
    assert not any("formulaic" in str(argument) for _, argument, _ in pickletools.genops(stored))
    alone = [pickle.loads(stored).predict(FEW[k : k + 1])[0] for k in range(4)]
    assert_allclose(alone, model.predict(FEW)[:4])
    used = FEW[["size", "grade", "nodes", "er", "pgr", "age"]]
    assert_allclose(model.predict(used), model.predict(FEW))
    assert np.isfinite(model.predict(FEW.assign(age=95))).all()
    with pytest.raises(ValueError, match="Unseen level: 1"):
        model.predict(FEW.assign(grade=1))
    model.set_params(formula="rcs(age) + size")
    assert_allclose(*(cross_val_score(model, FEW, Y_FEW, cv=2, n_jobs=k) for k in (1, 2)))


def test_names_and_levels_are_never_code(tmp_path):
    attack = f"__import__('pathlib').Path('{tmp_path}/ran').touch()"
    rows = FEW[["age", "size", "nodes", "grade"]].set_axis(
        ["age (y)", "center", attack, "np"], axis=1
    )
    rows["center"] = rows["center"].replace(">50", attack)
    expected = FineGrayRegressor().fit(rows, Y_FEW)
    for formula in (".", f"center(`age (y)`) + center + I(np.abs(`{attack}`)) + Q('np')"):
        assert_allclose(FineGrayRegressor(formula=formula).fit(rows, Y_FEW).coef_, expected.coef_)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("agee + size", "names 'agee', but the columns"),
        ("meno ~ age", "right-hand side alone"),
        ("age + age^2", r"I\(x\*\*2\)"),
        ("log(age)**2", r"I\(x\*\*2\)"),
        ("log(nodes)", r"'log\(nodes\)' is missing or infinite in \d+ rows"),
        ("age + gap", "missing values.*'gap'"),
        ("I(age - age.shift())", "NumPy's functions"),
        ("np.cumsum(age)", "by itself"),
        ("I(age[::-1])", "cannot be used"),
        ("np.isin(age, nodes)", "by itself"),
        ("I(age & nodes)", "columns of 0 and 1"),
        ("I(size > '20-50')", "ordered=True"),
        ("I(size + 1)", "arithmetic on a factor"),
        ("C(pgr + age / 1000)", "too many for a factor"),
        ("I((age > 60) ^ meno)", "is a power"),
        ("I(log(age - 50) > 2)", "compares a missing value"),
        ("age * 2", r"inside I\(\)"),
        ("age size", r"\+ is missing"),
        ("np.load('file')", "no column of X"),
        ("eval(age)", "unknown"),
        ("age + strata(size)", "give strata as `strata=`"),
        ("age + (size", "cannot be used"),
        ("C(size, contr.treatment('tiny'))", "tiny"),
        ("rcs(hormon)", "too few different values"),
        ("1", "no column of X"),
        (["age"], "must be text"),
    ],
)
def test_bad_formulas_name_their_cure(formula, message):
    with pytest.raises(ValueError, match=message):
        FineGrayRegressor(formula=formula).fit(FEW.assign(gap=FEW["age"].shift()), Y_FEW)


def test_a_time_term_of_a_factor_has_one_term_a_level():
    terms = {"late": ("size", lambda t: t > 1000)}
    model = FineGrayRegressor(formula="size", time_terms=terms).fit(FEW, Y_FEW)
    dummies = pd.get_dummies(FEW["size"], drop_first=True)
    by_hand = FineGrayRegressor(time_terms={k: (k, terms["late"][1]) for k in (0, 1)})
    assert_allclose(model.coef_, by_hand.fit(dummies, Y_FEW).coef_)
    assert model.wald_test("late")["df"].tolist() == model.wald_test("size")["df"].tolist() == [2]


def test_a_bootstrap_notices_a_lost_reference_level():
    rows = pd.DataFrame({"ward": np.where(np.arange(len(FEW)) % 2, "b", "c")})
    rows.loc[np.flatnonzero(Y_FEW["status"] == 1)[:2], "ward"] = "a"
    with pytest.warns(UserWarning) as caught:
        skcr.bootstrap(FineGrayRegressor(), rows, Y_FEW, n_bootstrap=30, random_state=0)
    assert any("reference level was missing" in str(w.message) for w in caught)


def test_formulaic_is_imported_only_for_a_formula():
    code = "import sys, skcr; data = skcr.datasets.load_rotterdam(return_X_y=True);"
    code += "skcr.FineGrayRegressor().fit(*data);"
    assert (
        subprocess.run(
            [sys.executable, "-c", code + "sys.exit('formulaic' in sys.modules)"]
        ).returncode
        == 0
    )
