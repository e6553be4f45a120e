from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import skcr
from skcr import plotting
from skcr.datasets import load_rotterdam
from skcr.plotting import CoefficientDisplay, CumulativeIncidenceDisplay, EffectDisplay

X, Y = (part[::3] for part in load_rotterdam(return_X_y=True))
LONG = [f"Chemotherapy with radiotherapy, regimen {k}" for k in "ABCDEF"]
X = X.assign(arm=np.array(LONG)[np.minimum(X["nodes"], 5)])
CURVES = skcr.AalenJohansenCIF(by="arm").fit(X, Y)
COX = skcr.CauseSpecificCoxRegressor(formula="rcs(age, 3) + size + arm", horizon=1800).fit(X, Y)
TICKS = [0, 1000, 2000, 3000]


def figures(width):
    """Yield every kind of figure, with long labels and six groups."""
    size, curves = {"width_mm": width}, CumulativeIncidenceDisplay.from_estimator
    every = {
        "at_risk": True,
        "events": True,
        "p_value": True,
        "percent": True,
        "ticks": TICKS,
        **size,
    }
    yield curves(CURVES, cause="recurrence", level=None, censor_marks=True, **every)
    yield curves(CURVES, panels=True, level=None, **every)
    yield curves(CURVES, groups=LONG[:2], **every)
    yield curves(CURVES, stacked=True, **size)
    labels = {"arm": "Adjuvant treatment received within six months of surgery"}
    yield CoefficientDisplay.from_table(skcr.regression_table(COX, X, Y, labels=labels), **size)
    yield CoefficientDisplay.from_estimator(COX, **size)
    yield plotting.SurvivalDisplay.from_estimator(CURVES, level=None, **every)
    table = skcr.subgroup_table(
        COX, X, Y, "chemo", ["size"], labels={("chemo", 1): LONG[0]}, overall=False
    )
    yield CoefficientDisplay.from_table(table, **size)
    yield EffectDisplay.from_estimator(COX, X, "age", name=LONG[0], **size)
    yield EffectDisplay.from_estimator(COX, X, "arm", **size)
    yield plotting.ResidualDisplay.from_estimator(COX, features="arm", cause="death", **size)
    yield plotting.CalibrationDisplay.from_estimator(COX, X, Y, smooth=True, name=LONG[0], **size)
    yield plotting.DecisionCurveDisplay.from_estimator(COX, X, Y, name=LONG[0], **size)


@pytest.mark.parametrize("width", [85, 180])
def test_no_text_overlaps_or_is_cut_off(width, monkeypatch):
    drawn, draw = [], Text.draw
    monkeypatch.setattr(Text, "draw", lambda text, r: (drawn.append(text), draw(text, r)))
    for display in figures(width):
        drawn.clear()
        (figure := display.figure_).canvas.draw()
        assert_allclose(figure.get_figwidth(), width / 25.4)
        shown = {id(t): t for t in drawn if t.get_visible() and t.get_text().strip()}.values()
        boxes = [(t.get_text(), t.get_window_extent().padded(-0.6)) for t in shown]
        for text, box in boxes:
            assert all(figure.bbox.contains(*corner) for corner in box.get_points()), text
        for (a, first), (b, second) in combinations(boxes, 2):
            assert not first.overlaps(second), (a, b)


def test_the_curves_options_show_the_fits_numbers():
    options = {
        "at_risk": True,
        "events": True,
        "p_value": True,
        "censor_marks": True,
        "ticks": TICKS,
    }
    display = CumulativeIncidenceDisplay.from_estimator(
        CURVES, panels=True, shared=False, percent=True, **options
    )
    table = CURVES.summary(TICKS, counts=True).query("cause == 'death'")
    for ax, column in zip(display.table_axes_[2:], ["n_at_risk", "n_events"], strict=True):
        assert [int(text.get_text()) for text in ax.texts] == table[column].tolist()
    ax, p = display.axes_[1], skcr.gray_test(Y, X["arm"])["p_value"]["death"]
    assert (ax.get_title(), ax.get_xticks().tolist()) == ("death", TICKS)
    assert_allclose(float(ax.texts[0].get_text().removeprefix("Gray's test: p = ")), p, atol=0.005)
    assert ax.yaxis.get_major_formatter()(0.25) == "25%"
    censored = Y["time"][(X["arm"] == LONG[0]) & (Y["status"] == 0) & (Y["time"] <= 3000)]
    assert_allclose(ax.lines[1].get_xdata(), np.unique(censored))
    assert len({str(line._unscaled_dash_pattern) for line in display.lines_[:6]}) == 6
    with pytest.raises(ValueError, match="need counts"):
        CumulativeIncidenceDisplay.from_estimator(COX, X[:1], events=True)


def test_the_forest_plot_has_reference_rows_and_figures():
    table = skcr.regression_table(
        skcr.FineGrayRegressor(), X[["age", "size"]], Y, labels={"age": "$a$"}
    )
    display = CoefficientDisplay(table).plot()
    texts = {text.get_text(): text for text in display.ax_.texts}
    assert {"$a$", "size", "<=20", *table["text"]} <= texts.keys()
    assert not texts["$a$"].get_parse_math()
    assert_allclose(display.points_[0].get_xdata(), table["estimate"][~table["reference"]])
    assert texts[">50"].xy[1] == display.points_[0].get_ydata()[-1]
    with pytest.raises(ValueError, match="one by one"):
        CoefficientDisplay.from_table(pd.concat([table, table], axis=1, keys=[1, 2]))


def test_a_ratio_and_its_band_equal_those_of_a_recoded_model():
    model = skcr.CauseSpecificCoxRegressor(formula="age * hormon").fit(X, Y)
    options = {"values": [60], "reference": 50, "at": {"hormon": 1}, "cause": "death"}
    table = EffectDisplay.from_estimator(model, X, "age", **options).table
    recoded = model.set_params(formula="I(age / 10) * I(1 - hormon)").fit(X, Y).summary()
    assert_allclose(table.iloc[0, 1:], recoded.loc["death"].iloc[0, -3:])
    levels = EffectDisplay.from_estimator(COX, X, "size").table
    assert_allclose(levels["estimate"], [1, *np.exp(COX.coef_[0, 2:4])])
    with pytest.raises(ValueError, match="not among the model's terms"):
        EffectDisplay.from_estimator(COX, X, "pgr")


def test_a_risk_and_its_band():
    model, rows = skcr.FineGrayRegressor(horizon=1800), X[["age", "size"]]
    table = EffectDisplay.from_estimator(model.fit(rows, Y), rows, "age", kind="risk").table
    assert table["estimate"].between(table["lower"], table["upper"], "neither").all()
    model.set_params(variance=None).fit(rows, Y)
    with pytest.warns(UserWarning, match="no band.*`y=`"):
        EffectDisplay.from_estimator(model, rows, "age", kind="risk")
    options = {"kind": "risk", "values": [40, 70], "y": Y, "resampling": {"n_bootstrap": 20}}
    table = EffectDisplay.from_estimator(model, rows, "age", **options).table
    typical = pd.DataFrame({"age": [40, 70], "size": rows["size"].mode()[0]})
    assert_allclose(table["estimate"], model.predict(typical))
    assert table["estimate"].between(table["lower"], table["upper"], "neither").all()
