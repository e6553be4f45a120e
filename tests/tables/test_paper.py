import pickle
from io import BytesIO

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

import skcr
from skcr import (
    CauseSpecificCoxRegressor,
    FineGrayRegressor,
    baseline_table,
    incidence_table,
    regression_table,
    subgroup_table,
    survival_table,
)
from skcr.datasets import load_colon, load_mgus2, load_us_life_table
from skcr.exceptions import ConvergenceWarning, DataWarning, SmallSampleWarning

ALL, Y_ALL = load_colon(return_X_y=True)
X, Y = ALL[ALL["rx"] != "Lev"], Y_ALL[ALL["rx"] != "Lev"]
TREATED, WEIGHT = (X["rx"] == "Lev+5FU").to_numpy(), (1 + X["age"] % 3).to_numpy()
LIMITS = ["estimate", "lower", "upper"]


def test_the_baseline_table_equals_pandas():
    table = baseline_table(X[["rx", "nodes", "differ"]], by="rx")
    groups, names = X.groupby("rx", observed=True), ["Obs", "Lev+5FU"]
    nodes, own = groups["nodes"].describe(), table.loc["nodes"].loc[""].loc[names]
    columns = ["n", "mean", "std", "lower_quartile", "median", "upper_quartile"]
    assert_allclose(own[columns], nodes[["count", "mean", "std", "25%", "50%", "75%"]])
    gap = np.ptp(nodes["mean"]) / np.sqrt(np.mean(nodes["std"] ** 2))
    assert_allclose(own["standardised_difference"], gap)
    shares = pd.crosstab(X["rx"], X["differ"], normalize="index").to_numpy()
    assert_allclose(table.loc["differ"].loc["2"].loc[names, "percent"], 100 * shares[:, 1])
    a, b = shares[:, 1:]
    spread = (np.diag(a + b) - np.outer(a, a) - np.outer(b, b)) / 2
    distance = np.sqrt((a - b) @ np.linalg.solve(spread, a - b))
    assert_allclose(table.loc[("differ", "1", "All"), "standardised_difference"], distance)
    assert table.loc["differ"].loc["Missing"]["n"].tolist() == [13, 7, 6]


def test_baseline_weights_are_repeated_rows_and_edges_print_truly():
    columns = X[["rx", "age", "extent"]]
    weighted = baseline_table(columns, by="rx", sample_weight=WEIGHT)
    repeated = baseline_table(
        columns.iloc[np.arange(len(X)).repeat(WEIGHT)].reset_index(drop=True), by="rx"
    )
    assert_allclose(weighted.loc[:, :"mean"], repeated.loc[:, :"mean"])
    edge = pd.DataFrame({"g": list("aaaabbbb"), "same": list("xxxxyyyy"), "t": [" ", *"uuuuuuu"]})
    edge = edge.assign(ph=np.linspace(7.301, 7.372, 8), none=np.nan)
    text = baseline_table(edge, by="g", summaries={"ph": "mean"}).formatted()
    assert text.iloc[0].tolist() == ["4 (50.0)", "4 (100.0)", "0 (0.0)", "inf"]
    assert text.loc[("t, n (%)", "Missing")].tolist()[:2] == ["1 (12.5)", "1 (25.0)"]
    assert text.iloc[-2:, 0].tolist() == ["7.337 (0.025)", "8 (100.0)"]
    with pytest.warns(DataWarning, match="'Age' in labels matches nothing"):
        baseline_table(columns, labels={"Age": "Years"})
    for faulty, message in (
        (pd.Timestamp("2020-01-01"), "dates"),
        (X.index.map("p{}".format), "ids"),
    ):
        with pytest.raises(ValueError, match=message):
            baseline_table(columns.assign(other=faulty))


def test_tables_of_risk_have_the_curves_numbers_and_name_their_test():
    table = incidence_table(X, Y, [1826, 365], by="rx", cause=["death", "recurrence"], strata="sex")
    curves = skcr.AalenJohansenCIF(by="rx").fit(X, Y)
    both = table.merge(curves.summary([365, 1826]), on=["group", "cause", "time"])
    assert_allclose(both.filter(like="_x"), both.filter(like="_y"))
    tests = skcr.gray_test(Y, X["rx"], strata=X["sex"])["p_value"]
    assert_allclose(table["p_value"], tests[table["cause"]])
    text = table.formatted()
    assert text.loc["recurrence", "Obs"].tolist() == [
        "315",
        "177",
        "54.4 (48.7, 59.7)",
        "27.9 (23.1, 33.0)",
        "<0.001",
    ]
    assert text.columns[-1] == ("", "p (stratified Gray's test)")

    weighted = incidence_table(X, Y, [365], by="sex", cause="death", sample_weight=WEIGHT)
    model = FineGrayRegressor(formula="sex", cause="death", ties="efron").fit(
        X, Y, WEIGHT, censoring_group=X["sex"]
    )
    assert_allclose(weighted["p_value"], model.summary()["p_value"].item())
    assert "Fine-Gray Wald" in str(weighted)
    survival = survival_table(X, Y, [365], by="sex", sample_weight=WEIGHT)
    cox = CauseSpecificCoxRegressor(formula="sex", ties="efron").fit(
        X, skcr.make_y(Y["time"], Y["status"] > 0), WEIGHT
    )
    assert_allclose(survival["p_value"], cox.summary()["p_value"].item())
    plain = survival_table(X, Y, [365], by="rx")
    two = [
        survival_table(*own, [365], by="rx", sample_weight=own[0]["rx"] != "Lev")
        for own in ((X, Y), (ALL, Y_ALL))
    ]
    pd.testing.assert_frame_equal(*two)
    assert_allclose(plain["p_value"], curves.logrank_test().loc["all", "p_value"])
    assert_allclose(
        plain[["median", "follow_up_upper"]],
        np.c_[curves.median_survival()["estimate"], curves.median_follow_up()["upper"]],
    )


@pytest.mark.parametrize(
    "model",
    [
        FineGrayRegressor(strata="surg", cause="recurrence"),
        CauseSpecificCoxRegressor(cause="death", time_terms={"t": ("age", np.log)}),
        skcr.PseudoObsRegressor(times=[1000]),
    ],
)
def test_subgroup_effects_are_those_of_a_model_coded_by_hand(model):
    params, model = {"sample_weight": WEIGHT}, model.set_params(formula="age + rx + sex")
    table = subgroup_table(model, X, Y, "rx", "sex", params=params)
    coded = X.assign(women=TREATED * (1 - X["sex"]), men=TREATED * X["sex"])
    model.set_params(formula="women + men + age + sex")
    if hasattr(model, "strata"):
        model.set_params(formula="women + men + age", strata=[*filter(None, [model.strata]), "sex"])
    fit = model.fit(coded, Y, WEIGHT)
    own, test = fit.summary(), fit.wald_test(["women", "men"], contrasts=[[1, -1]])
    own, test = (
        (own.loc["death"], test.loc[["death"]])
        if own.index.nlevels > 1 and "cause" in own.index.names
        else (own, test)
    )
    expected = own.loc[["women", "men"], ["coef", "lower", "upper"]]
    assert_allclose(
        table.loc["sex", LIMITS], np.exp(expected) if fit.ratio_name_ else expected, rtol=1e-6
    )
    assert_allclose(table.loc["sex", "p_value"], own.loc[["women", "men"], "p_value"], rtol=1e-5)
    assert_allclose(table.loc["sex", "interaction_p_value"], test["p_value"].item(), rtol=1e-5)
    assert (
        table.loc["sex", "n_treated"].tolist()
        == X["sex"][TREATED].value_counts(sort=False).sort_index().tolist()
    )
    assert "Adjusted" in str(table)


def test_subgroups_with_strata_three_arms_gaps_and_a_pipeline():
    cox = CauseSpecificCoxRegressor(formula="rx", cause="recurrence")
    table = subgroup_table(cox, ALL, Y_ALL, "rx", "differ", reference="Lev", available_rows=True)
    well = (ALL["differ"] == 1).to_numpy()
    alone = CauseSpecificCoxRegressor(formula="C(rx, contr.treatment('Lev'))").fit(
        ALL[well], skcr.make_y(Y_ALL["time"][well], Y_ALL["status"][well] == 1)
    )
    assert_allclose(table.xs(("differ", "1"), level=[1, 2])["estimate"], np.exp(alone.coef_[0]))
    assert table.index.unique(0).tolist() == ["Obs against Lev", "Lev+5FU against Lev"]
    assert set(table["n_missing"]) == {0, 23}
    assert "Lev+5FU, events/N" in str(table.loc["Lev+5FU against Lev"])

    steps = (OneHotEncoder(drop="first"), ["rx"]), (StandardScaler(), ["age", "sex"])
    piped = make_pipeline(make_column_transformer(*steps), FineGrayRegressor())
    plain = FineGrayRegressor(formula="age + sex")
    a, b = (subgroup_table(own, X, Y, "rx", ["sex", "surg"])[LIMITS] for own in (piped, plain))
    assert_allclose(a, b, rtol=1e-6)


def test_subgroups_that_cannot_be_judged_say_so():
    model, numbers = FineGrayRegressor(formula="rx"), X[["surg", "sex", "age"]]
    crossed = make_pipeline(
        PolynomialFeatures(interaction_only=True, include_bias=False), FineGrayRegressor()
    )
    for own, rows, arm, subgroup, message in (
        (model, X, "rx", "age", "pd.cut"),
        (model, X, "rx", "differ", "available_rows=True"),
        (FineGrayRegressor(formula="rx * age"), X, "rx", "sex", "no one effect"),
        (FineGrayRegressor(formula="dose"), X.assign(dose=50 * TREATED), "rx", "sex", "repeats it"),
        (crossed, numbers, "surg", "sex", "no one effect"),
        (skcr.HazardBoostingRegressor(), X, "rx", "sex", "no coefficients"),
    ):
        with pytest.raises(ValueError, match=message):
            subgroup_table(own, rows, Y, arm, subgroup, overall=False)
    died = skcr.make_y(Y["time"], load_colon().frame["death"][X.index].notna())
    with pytest.warns(SmallSampleWarning, match="only 2 event.* in one arm of perfor = 1"):
        subgroup_table(model, X, died, "rx", "perfor")
    spared = np.where(TREATED & (Y["status"] == 1), 0, X["age"] % 3)
    with pytest.warns(ConvergenceWarning):
        table = subgroup_table(model, X.assign(g=np.where(X["sex"], spared % 2, 2)), Y, "rx", "g")
    assert table.loc["g", "text"].tolist()[1] == "Not estimable"
    assert table["interaction_p_value"].isna().all()


def test_available_rows_are_each_variables_own():
    columns = X[["sex", "nodes", "differ"]].assign(differ=X["differ"].map({1: "a", 2: "b", 3: "c"}))
    options = {"univariable": True, "params": {"sample_weight": WEIGHT}}
    table = regression_table(FineGrayRegressor(), columns, Y, available_rows=True, **options)
    for name in columns:
        kept = columns[name].notna().to_numpy()
        alone = regression_table(
            FineGrayRegressor(),
            columns[kept][[name]],
            Y[kept],
            params={"sample_weight": WEIGHT[kept]},
        )
        assert_allclose(table.loc[name, ["n", *LIMITS]], alone[["n", *LIMITS]])
        assert set(table.loc[name, "n_missing"]) == {(~kept).sum()}
    steps = (StandardScaler(), ["sex", "nodes"]), (OneHotEncoder(drop="first"), ["differ"])
    piped = make_pipeline(make_column_transformer(*steps), FineGrayRegressor())
    options["params"] = {"finegrayregressor__sample_weight": WEIGHT}
    through = regression_table(piped, columns, Y, available_rows=True, **options)
    assert_allclose(
        through[["n_missing", *LIMITS]], table[~table["reference"]][["n_missing", *LIMITS]]
    )
    whole = regression_table(
        FineGrayRegressor(formula="sex + nodes"), columns, Y, available_rows=True
    )
    assert whole["n"].tolist() == [607, 607]
    assert "N (12 left out)" in str(whole)
    with pytest.raises(ValueError, match="missing values"):
        regression_table(FineGrayRegressor(), columns, Y, univariable=True)


def every_table():
    odd = X.assign(rx=X["rx"].map({"Obs": "=1+1", "Lev+5FU": "<b>&$x$"}).astype(str))
    yield baseline_table(odd[["rx", "age", "sex"]], by="rx")
    yield incidence_table(odd, Y, [365, 730], by="rx")
    yield survival_table(odd, Y, [365], by="rx")
    yield skcr.AalenJohansenCIF(by="rx").fit(odd, Y).median_survival()
    yield regression_table(FineGrayRegressor(formula="rx"), odd, Y)
    yield subgroup_table(FineGrayRegressor(formula="rx"), odd, Y, "rx", "sex")
    yield skcr.treatment_effect(odd[["rx"]], Y, "rx", [365])
    yield skcr.metrics.evaluate(
        Y, {"=1+1": X["age"] / 200, "<b>&$x$": X["extent"] / 9}, [365], metrics="auc"
    )
    yield skcr.JournalTable({"p_value": [0.5, 1e-9]}, ["=1+1", "<b>&$x$"])


def test_every_table_has_every_writer_and_labels_stay_text():
    import openpyxl

    for table in every_table():
        assert str(pickle.loads(pickle.dumps(table))) == str(table)
        table.to_docx(word := BytesIO(), caption="A\x00caption", note="A note")
        document = docx.Document(word)
        assert [own.text for own in document.paragraphs] == ["A caption", "A note"]
        cells = {cell.text for row in document.tables[0].rows for cell in row.cells}
        assert set(table.formatted().to_numpy().ravel()) - {""} <= cells
        assert all(any(label in cell for cell in cells) for label in ("=1+1", "<b>&$x$"))
        assert "&lt;b&gt;&amp;" in table.to_html()
        assert r"b$>$\&\$x\$" in table.to_latex()
        table.to_excel(book := BytesIO())
        written = [cell for row in openpyxl.load_workbook(book).active for cell in row]
        assert any("=1+1" in str(cell.value) for cell in written)
        assert "f" not in {cell.data_type for cell in written}


def test_a_document_holds_tables_and_figures_and_turns_for_a_wide_one(tmp_path):
    import matplotlib.pyplot as plt

    wide = incidence_table(X, Y, np.arange(1, 8) * 365, by="rx")
    parts = {
        "Wide": wide,
        "Plain": skcr.gray_test(Y, X["rx"]),
        "Figure": plt.figure(figsize=(9, 1)),
    }
    skcr.write_docx(tmp_path / "paper.docx", parts)
    plt.close()
    document = docx.Document(tmp_path / "paper.docx")
    assert [own.page_width > own.page_height for own in document.sections] == [True, False]
    assert document.inline_shapes[0].width.mm == pytest.approx(180, abs=0.2)
    # The test stands beside its cause, and not beside the first group.
    assert [cell.text for cell in document.tables[0].rows[2].cells][::10] == [
        "recurrence",
        "<0.001",
    ]
    wide.to_docx(document)
    assert (len(document.tables), len(document.sections)) == (3, 2)


def test_headings_do_not_outlive_the_numbers_that_they_are_about():
    y = load_mgus2(relative=True).target[::4]
    table = skcr.net_survival(y, [1, 5], life_table=load_us_life_table())
    assert "Net survival, % (95% CI)" in str(table)
    assert "Net survival" in table.formatted().to_html()
    assert table.to_string() == pd.DataFrame(table).to_string()
    assert type(table.round(2)) is type(table[:1]) is pd.DataFrame
    table[LIMITS] = 1 - table[LIMITS]
    assert "Net survival" not in str(table)


def test_tables_say_what_a_late_start_does_to_them():
    kept = Y["time"] > 365
    late = skcr.make_y(Y["time"][kept], Y["status"][kept], entry=365)
    table = survival_table(X[kept], late, [730], by="rx", unit="days")
    assert all(own in str(table) for own in ("If event-free at 365 days", "follow-up since entry"))
    own = skcr.AalenJohansenCIF(by="rx").fit(X[kept], late).median_follow_up()
    assert_allclose(table["follow_up"], own["estimate"] - 365)
    assert "Median end of follow-up" in str(own)


def test_pieces_are_not_taken_for_subjects():
    parts, pieces = skcr.split_follow_up(
        X[["rx"]], Y, changes={"later": X["age"].where(X["sex"] == 1) * 9}
    )
    with pytest.warns(DataWarning, match="before `split_follow_up`"):
        baseline_table(parts)
    with pytest.raises(ValueError, match="known at the start"):
        subgroup_table(CauseSpecificCoxRegressor(), parts, pieces, "rx", "later")


def test_causes_and_arms_take_labels():
    y, labels = skcr.make_y(Y["time"], Y["status"]), {("cause", 1): "Relapse"}
    model = CauseSpecificCoxRegressor(formula="sex")
    assert regression_table(model, X, y, labels=labels).index.unique(0).tolist() == ["Relapse", 2]
    assert "cause: Relapse" in str(subgroup_table(model, X, y, "sex", "surg", labels=labels))
    text = skcr.treatment_effect(X[["sex"]], y, "sex", [365]).formatted({1: "Men"}, "days")
    assert text.index.tolist() == [("365 days", "0"), ("365 days", "Men")]


def test_no_placeholder_for_a_gap_is_fitted_whatever_a_pipeline_calls_its_columns():
    rows = X[["nodes", "age"]].set_axis(["lab__age", "age"], axis=1)
    steps = (StandardScaler(), [1]), (FunctionTransformer(np.log1p), [0])
    options = {"univariable": True, "available_rows": True}
    for step, given, missing in (
        (StandardScaler(), rows, [12, 0]),
        (make_column_transformer(*steps), rows.to_numpy(), [0, 12]),
        (FunctionTransformer(lambda own: own.assign(age=own.sum(axis=1))), rows, [12, 12]),
    ):
        table = regression_table(make_pipeline(step, FineGrayRegressor()), given, Y, **options)
        assert table["n_missing"].tolist() == missing


def test_an_arm_that_a_level_lacks_does_not_spoil_the_others():
    rows = ALL.assign(g=np.where(ALL["rx"] == "Obs", ALL["sex"], ALL["age"] % 3))
    table = subgroup_table(FineGrayRegressor(formula="rx"), rows, Y_ALL, "rx", "g", reference="Lev")
    assert table["estimate"].isna().tolist() == [False] * 3 + [True] + [False] * 4
    assert table["interaction_p_value"].isna().sum() == 2


def test_tests_that_rest_on_few_events_say_so():
    uneven = np.where(np.arange(len(X)) % 25, 1, 60)
    with pytest.warns(SmallSampleWarning, match="in group 1, which weigh as"):
        survival_table(X, Y, [365], by="obstruct", sample_weight=uneven)
    with pytest.warns(SmallSampleWarning, match="Group True is so small"):
        skcr.logrank_test(Y, np.arange(len(X)) < 3)
