"""A table's row, and a figure's label, say what the number is."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from numpy.testing import assert_allclose
from scipy.stats import chi2
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest, VarianceThreshold
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    PolynomialFeatures,
    RobustScaler,
    StandardScaler,
)

import skcr
from skcr import FineGrayRegressor, PseudoObsRegressor, regression_table
from skcr._printing import format_interval
from skcr.datasets import load_mgus2, load_rotterdam, load_us_life_table
from skcr.exceptions import InferenceWarning
from skcr.feature_selection import f_incidence
from skcr.plotting import CoefficientDisplay, EffectDisplay

X, Y = (part[::3] for part in load_rotterdam(return_X_y=True))
X = X[["age", "nodes", "size"]].assign(meno=np.where(X["meno"], "post", "pre"))
PLAIN, NUMBERS = X[["age", "nodes"]], ["estimate", "lower", "upper", "p_value"]


def table_of(formula, **options):
    return regression_table(FineGrayRegressor(formula=formula), X, Y, **options)


def test_the_overall_test_includes_interactions_whatever_the_reference():
    table, model = table_of("size * meno"), FineGrayRegressor(formula="size * meno").fit(X, Y)
    own = np.flatnonzero(["size" in name for name in model.term_names_])
    b, V = model.coef_[own], model.covariance_[np.ix_(own, own)]
    assert_allclose(table.loc["size", "global_p_value"], chi2.sf(b @ np.linalg.solve(V, b), 4))
    other = table_of("size * C(meno, contr.treatment('pre'))")
    assert_allclose(other["global_p_value"].iloc[0], table["global_p_value"].iloc[0], rtol=1e-5)


def test_a_row_of_one_level_says_so_and_counts_that_level():
    table = table_of("size * meno", labels={"meno": "Menopause", ("size", ">50"): "Large"})
    row = table.loc[("size", "Large, at Menopause = post")]
    assert row["n"] == ((X["size"] == ">50") & (X["meno"] == "post")).sum()
    nested = table_of("meno + meno:size").loc[("meno:size", ">50, at meno = post")]
    assert_allclose(row["estimate"], nested["estimate"], rtol=1e-6)
    assert table["note"].tolist() == [""] * 5 + ["ratio of ratios"] * 2
    assert "ratio of ratios" in str(table)


@pytest.mark.parametrize("formula", ["meno + meno:size", "meno * size", "meno + meno:age"])
def test_joined_tables_put_one_quantity_on_a_row(formula):
    both = pd.concat([table_of(formula, univariable=u) for u in (True, False)], axis=1, keys=[0, 1])
    shared = both.xs("estimate", axis=1, level=1).dropna()
    assert len(shared) == 2 * ("*" in formula)
    assert_allclose(shared[0], shared[1])


@pytest.mark.parametrize(
    ("function", "when"),
    [(np.log, "at time 1"), (lambda t: t - 500, "at time 500"), (lambda t: t > 900, "from time ")],
)
def test_time_terms(function, when):
    model = FineGrayRegressor(time_terms={"change": ("nodes", function)})
    table = regression_table(model, PLAIN, Y)
    assert table.index[1][1].startswith(when)
    assert table["note"].iloc[2].startswith("ratio of ratios")
    joint = model.fit(PLAIN, Y).wald_test(["nodes", "change"])["p_value"].item()
    assert_allclose(table["global_p_value"].iloc[1], joint)
    assert "Overall p" in str(table)
    assert "ratio of ratios" in CoefficientDisplay.from_estimator(model).table["term"].iloc[2]


@pytest.mark.parametrize("univariable", [False, True])
@pytest.mark.parametrize("data", [PLAIN, PLAIN.to_numpy()])
@pytest.mark.parametrize(
    "step", [StandardScaler(), MinMaxScaler(), RobustScaler(), FunctionTransformer(np.negative)]
)
def test_ratios_are_in_the_units_of_x_after_a_scaler(step, data, univariable):
    scaled = regression_table(
        make_pipeline(step, FineGrayRegressor()), data, Y, univariable=univariable
    )
    plain = regression_table(FineGrayRegressor(), data, Y, univariable=univariable)
    assert_allclose(scaled[NUMBERS], plain[NUMBERS], rtol=1e-5)


def test_scaled_dummies_are_put_back_and_other_changes_are_named():
    steps = make_column_transformer(
        (
            make_pipeline(OneHotEncoder(drop="first", sparse_output=False), StandardScaler()),
            ["meno"],
        ),
        (FunctionTransformer(np.log1p, feature_names_out="one-to-one"), ["nodes"]),
        verbose_feature_names_out=False,
    )
    model = make_pipeline(steps, FineGrayRegressor())
    table = regression_table(model, X, Y)
    assert table.index.tolist() == [("meno_pre", ""), ("nodes", "as transformed")]
    assert_allclose(table[NUMBERS], table_of("meno + log1p(nodes)")[NUMBERS][1:], rtol=1e-5)
    assert "after StandardScaler" in CoefficientDisplay.from_estimator(model.fit(X, Y)).xlabel


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(SelectKBest(f_incidence, k=1), FineGrayRegressor()),
        GridSearchCV(FineGrayRegressor(), {"formula": ["nodes", "nodes + age"]}, cv=2),
    ],
)
def test_terms_that_the_outcome_chose(model):
    for call in (
        lambda: regression_table(model, PLAIN, Y),
        lambda: CoefficientDisplay.from_estimator(model.fit(PLAIN, Y)),
        lambda: EffectDisplay.from_estimator(model, PLAIN, "nodes"),
    ):
        with pytest.warns(InferenceWarning, match="chose the terms"):
            call()
    assert not skcr.check_assumptions(model, PLAIN, Y).loc["Terms chosen beforehand", "passed"]


def test_steps_that_do_no_harm_give_no_warning():
    steps = SimpleImputer(), VarianceThreshold(), SelectKBest(f_incidence, k="all")
    table = regression_table(make_pipeline(*steps, FineGrayRegressor()), PLAIN.assign(c=1), Y)
    pd.testing.assert_frame_equal(table, regression_table(FineGrayRegressor(), PLAIN, Y))


def test_a_penalised_table_warns():
    with pytest.warns(InferenceWarning, match="penalty shrinks"):
        regression_table(FineGrayRegressor(alpha=1, variance="bootstrap", n_bootstrap=5), PLAIN, Y)


def test_headings_give_the_measure_its_time_and_the_events():
    models = [PseudoObsRegressor(times=[365], measure=own) for own in ("incidence", "time_lost")]
    tables = [regression_table(model, PLAIN, Y) for model in models]
    assert tables[0]["n_events"].iloc[0] == ((Y["status"] == 1) & (Y["time"] <= 365)).sum()
    text = str(pd.concat(tables, axis=1, keys=["a", "b"]))
    assert "Risk difference of recurrence by time 365" in text
    assert "Difference in time lost of recurrence by time 365" in text
    assert text.count("Events by 365") == 2
    display = EffectDisplay.from_estimator(models[0].fit(PLAIN, Y), PLAIN, "age")
    assert display.ylabel.startswith("Risk difference of recurrence by time 365")
    data = load_mgus2(relative=True)
    model = PseudoObsRegressor(times=[5], life_table=load_us_life_table())
    assert "Deaths by 5" in str(regression_table(model, data.data[["age"]], data.target))


def test_a_curve_of_ratios_says_for_whom_it_holds():
    model = FineGrayRegressor(formula="age * meno + nodes").fit(X, Y)
    assert EffectDisplay.from_estimator(model, X, "age").ylabel.endswith(", at meno = post")


def test_small_numbers_are_not_printed_as_zero_or_one():
    assert format_interval(1.00004, 1.00001, 1.00007, True) == "1.00004 (1.00001, 1.00007)"
    effect = skcr.treatment_effect(X[["size"]], Y, "size", [1826])
    risk = FineGrayRegressor().fit(PLAIN, Y).predict_cumulative_incidence(PLAIN, [1826])
    for text in map(
        repr,
        (effect, skcr.metrics.evaluate(Y, {"a": risk, "b": 1 - risk}, [1826], metrics=["auc"])),
    ):
        assert "<0.001" in text
        assert " 0.0000" not in text


def test_labelled_inputs_are_matched_by_label():
    times, model = [1000, 2000, 500], FineGrayRegressor().fit(PLAIN, Y)
    risks = pd.DataFrame(model.predict_cumulative_incidence(PLAIN, times), columns=times)
    score = skcr.metrics.brier_score
    assert_allclose(score(Y, risks.sort_index(axis=1), times), score(Y, risks.to_numpy(), times))
    coef = pd.Series({"b": 1.0, "a": 2.0})
    assert CoefficientDisplay.from_predictions(coef, names=["a", "b"]).table["term"][0] == "b"
    with pytest.raises(ValueError, match="indexes"):
        CoefficientDisplay.from_predictions(coef, coef.sort_index() - 1, coef + 1)

    model = skcr.AalenJohansenCIF(by="size").fit(X, Y)
    drawn = skcr.plotting.CumulativeIncidenceDisplay.from_estimator(model)
    again = skcr.plotting.CumulativeIncidenceDisplay(drawn.curves, drawn.numbers_at_risk[::-1])
    assert numbers_in(again.plot().figure_) == numbers_in(drawn.figure_)


def numbers_in(figure):
    return [text.get_text() for ax in figure.findobj(Axes) for text in ax.texts]


@pytest.mark.parametrize("inner", ["age", "size"])
def test_the_overall_test_does_not_depend_on_nesting(inner):
    nested, crossed = (table_of(f"meno {sign} {inner}").loc["meno"] for sign in "/*")
    assert_allclose(nested["global_p_value"], crossed["global_p_value"], rtol=1e-5)


def test_nesting_in_a_column_of_zeros_and_ones():
    model, rows = (
        FineGrayRegressor(formula="pre + pre:size"),
        X.assign(pre=1 * (X["meno"] == "pre")),
    )
    row = regression_table(model, rows, Y).iloc[-1]
    assert row.name == ("pre:size", ">50, at pre = 1")
    assert "note" not in row


def test_an_encoders_columns_are_one_variable():
    model = make_pipeline(
        OneHotEncoder(drop=["<=20", "post"], sparse_output=False), FineGrayRegressor()
    )
    table = regression_table(model, X[["size", "meno"]], Y, univariable=True)
    expected = table_of("size + meno", univariable=True).query("not reference")
    assert_allclose(table[["n", *NUMBERS]], expected[["n", *NUMBERS]], rtol=1e-6)


def test_a_column_that_a_pipeline_also_multiplies():
    step = PolynomialFeatures(2, interaction_only=True, include_bias=False)
    table = regression_table(make_pipeline(step, FineGrayRegressor()), PLAIN, Y)
    assert table.index[0] == ("age", "with age nodes held fixed")
    assert_allclose(table["global_p_value"], table_of("age * nodes")["global_p_value"], rtol=1e-5)


def test_selections_keep_their_cause_and_scales_do_not_mix():
    cox = regression_table(skcr.CauseSpecificCoxRegressor(), PLAIN, Y)
    assert "cause: death" in str(cox.loc["death"])
    differences = regression_table(PseudoObsRegressor(times=[1826]), X[["meno"]], Y)
    with pytest.raises(ValueError, match="share an axis"):
        CoefficientDisplay.from_table(pd.concat([cox.loc["recurrence"], differences]))
