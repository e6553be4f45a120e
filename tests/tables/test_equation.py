"""A reader with the printed equation and a calculator gets the model's risks."""

import io
import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, risk_equation
from skcr.datasets import load_cav, load_rotterdam
from skcr.exceptions import FollowUpWarning

pytestmark = pytest.mark.filterwarnings("ignore::skcr.exceptions.SkcrWarning")
X, Y = (part[::3] for part in load_rotterdam(return_X_y=True))
X = X[["age", "size", "nodes", "meno"]]
FORMULA, TIMES = "rcs(age, 4) + size + np.log1p(nodes)", [1000, 3000]
CALCULATOR = {"__builtins__": {}, "exp": math.exp, "log": math.log, "max": max, "min": min}


def calculate(text, values):
    text = re.sub(r"\[(\w+) is (.*?)\]", lambda m: str(int(str(values[m[1]]) == m[2])), text)
    return eval(text.replace("^", "**"), CALCULATOR, values)


def read_off(printed, person, time):
    """Work out a risk from the text alone."""
    coefficients, baseline, _ = (block.splitlines() for block in printed.split("\n\n"))
    defined = dict(line.split(" = ", 1) for line in coefficients if " = " in line)
    names, values = re.findall(r"LP\d", coefficients[1]) or ["LP"], dict(person)
    for line in coefficients[3:]:
        term, *cells = line.rsplit(maxsplit=len(names))
        if not re.fullmatch(r"-?[\d.]+|Reference", cells[-1]) or line.endswith("."):
            break
        if cells[0] != "Reference":
            x = 1 if term == "Constant" else calculate(defined.get(term, term), values)
            values |= {k: values.get(k, 0) + x * float(b) for k, b in zip(names, cells)}
    steps = [line.split(" = ") for line in baseline if " = " in line]
    values |= {"risk": 0, "S": 1}
    for line in baseline[3:]:
        end, *cells = map(float, line.split())
        values |= dict(zip(baseline[1].split(), cells))
        values |= {name: 0 for name, _ in steps if name not in values}
        for name, text in steps:
            values[name] = calculate(text, values)
        if end == time:
            return values
    raise AssertionError("The time is not in the table.")


def by_hand(equation, rows, times):
    printed = str(equation)
    return [[read_off(printed, row, t)["risk"] for t in times] for row in rows.to_dict("records")]


def test_a_calculator_reproduces_predict():
    model = FineGrayRegressor(formula=FORMULA, horizon=3000).fit(X, Y)
    equation = risk_equation(model, TIMES)
    assert_allclose(
        np.ravel(by_hand(equation, X[::10], [3000])), model.predict(X[::10]), atol=1e-4, rtol=0
    )
    assert equation.coefficients.loc["size[<=20]", "Coefficient"] == "Reference"
    knots = ", ".join(f"{own:g}" for own in np.quantile(X["age"], [0.05, 0.35, 0.65, 0.95]))
    assert f"knots at {knots}." in str(equation)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (CauseSpecificCoxRegressor(formula=FORMULA), "recurrence"),
        (CauseSpecificCoxRegressor(formula="age + size", ties="efron"), "death"),
        (skcr.SplineHazardRegressor(formula=FORMULA, df=2), "recurrence"),
        (FineGrayRegressor(formula="ns(scale(age), 3):meno + C(size, contr.sum)"), None),
        (FineGrayRegressor(formula="I(age > median(age)) * size + pmin(nodes, 9)"), None),
        (FineGrayRegressor(alpha=0.01), None),
        (skcr.SieveCIFRegressor(formula="age + size", knots=1, link=[0.5, 1]), "recurrence"),
        (skcr.SieveCIFRegressor(formula="age", knots=1, method="marginal"), "death"),
        *[
            (skcr.PseudoObsRegressor(formula="age + size", times=TIMES, link=link), None)
            for link in ("identity", "log", "logit", "cloglog")
        ],
    ],
    ids=lambda own: type(own).__name__,
)
def test_each_family_is_within_its_stated_error(model, cause):
    equation, rows = risk_equation(model.fit(X, Y), TIMES, cause=cause), X[::40]
    wanted = model.predict_cumulative_incidence(rows, TIMES, cause=cause)
    printed = " ".join(str(equation).split())
    stated, *beyond = map(float, re.findall(r"(?:is within|off by up to) (0\.\d+)", printed))
    assert equation.error <= stated <= 0.002
    gaps, found = abs(by_hand(equation, rows, TIMES) - wanted), []
    text = str(equation)
    for row in rows.to_dict("records"):
        values = read_off(text, row, TIMES[0])
        ranges = re.findall(r"(LP\d?) from (\S+) to (-?\d+\.\d)", printed)
        found.append(all(float(low) <= values[name] <= float(high) for name, low, high in ranges))
    assert np.mean(found) > 0.7 and gaps[found].max() <= stated
    assert gaps.max() <= max([stated, *beyond])


@pytest.mark.filterwarnings("ignore:3 chains")
def test_illness_and_imputation():
    rows, y = (part[::2] for part in load_cav(return_X_y=True))
    model = skcr.IllnessDeathRegressor(formula="donor_age", df=0, variance=None).fit(rows, y)
    wanted = model.predict_cumulative_incidence(rows[:5], [5])
    assert_allclose(by_hand(risk_equation(model, 5), rows[:5], [5]), wanted, rtol=0, atol=1e-4)
    with pytest.raises(ValueError, match="for a first event"):
        risk_equation(model, 5, cause="death after illness")

    gaps = X.assign(age=X["age"].mask(np.arange(len(X)) % 5 == 0))
    model = skcr.MultipleImputationRegressor(
        FineGrayRegressor(formula=FORMULA), n_imputations=3, n_iter=2, random_state=0
    ).fit(gaps, Y)
    equation = risk_equation(model, TIMES, row=X[:1])
    wanted = model.predict_cumulative_incidence(X[:20], TIMES)
    assert_allclose(by_hand(equation, X[:20], TIMES), wanted, rtol=0, atol=equation.error)
    assert "means over 3 imputations" in str(equation)


@pytest.mark.parametrize("kind", [FineGrayRegressor, CauseSpecificCoxRegressor])
def test_the_worked_row_is_the_models_in_each_stratum(kind):
    model = kind(formula="age + size", strata="meno").fit(X, Y)
    for _, row in X.groupby("meno").head(1).iterrows():
        equation = risk_equation(model, [1000], row=row)
        wanted = model.predict_cumulative_incidence(X.loc[[row.name]], [1000])[0, 0]
        found = float(equation.example.loc["Risk by time 1000", "Value"])
        assert abs(found - wanted) <= equation.error + 5e-5
        assert f"meno is {row['meno']}" in str(equation)


def test_the_made_up_row_is_as_printed_also_from_json_and_without_names():
    rows = X[["age", "nodes"]].to_numpy(float)
    model = skcr.from_json(skcr.to_json(FineGrayRegressor().fit(rows, Y)))
    equation = risk_equation(model, [1000])
    row = [list(map(float, re.findall(r"x\d is (\d+)", str(equation))))]
    wanted = model.predict_cumulative_incidence(row, [1000])[0, 0]
    assert float(equation.example["Value"].iloc[-1]) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "cure"),
    [
        (skcr.AalenJohansenCIF(), "`summary`"),
        (FineGrayRegressor(formula="bs(age, df=4)"), "rcs"),
        (FineGrayRegressor(formula="age", time_terms={"t": ("age", np.log)}), "PseudoObs"),
        (skcr.PseudoObsRegressor(formula="age", times=[500]), r"times=\[1000.0\]"),
        (skcr.PseudoObsRegressor(formula="age", times=TIMES, slopes="by_time"), "shared"),
        (make_pipeline(StandardScaler(), FineGrayRegressor()), "formula="),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_what_has_no_short_equation_is_refused_with_a_cure(model, cure):
    with pytest.raises(ValueError, match=cure):
        risk_equation(model.fit(X[["age"]], Y), [1000])


def test_bad_times_and_rows():
    model = FineGrayRegressor().fit(X, Y)
    for times in ([0], [np.inf], range(1, 40)):
        with pytest.raises(ValueError, match="times"):
            risk_equation(model, times)
    with pytest.raises(ValueError, match="one row"):
        risk_equation(model, [1000], row=X[:2])
    with pytest.warns(FollowUpWarning):
        risk_equation(model, [10_000])


def test_every_writer_has_the_tables_and_the_formulas():
    docx, openpyxl = pytest.importorskip("docx"), pytest.importorskip("openpyxl")
    equation = risk_equation(FineGrayRegressor(formula=FORMULA).fit(X, Y), TIMES)
    cell, word, excel = equation.baseline["B"].iloc[0], io.BytesIO(), io.BytesIO()
    assert cell in equation.to_html() and "size[&gt;50] = " in equation.to_html()
    assert cell in equation.to_latex() and "^" not in equation.to_latex().replace("\\^", "")
    equation.to_docx(word)
    document = docx.Document(word)
    assert len(document.tables) == 3
    assert any(equation.formula in own.text.splitlines() for own in document.paragraphs)
    equation.to_excel(excel)
    cells = {own for sheet in openpyxl.load_workbook(excel) for row in sheet.values for own in row}
    assert {cell, equation.formula} <= cells
