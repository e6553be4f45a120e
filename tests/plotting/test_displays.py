import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

import skcr
from skcr._numerics.core import local_linear
from skcr.datasets import load_bmt, load_mgus2, load_us_life_table
from skcr.metrics import calibration_curve
from skcr.plotting import (
    CalibrationDisplay,
    CoefficientDisplay,
    CumulativeIncidenceDisplay,
    ResidualDisplay,
)

X, y = load_mgus2(return_X_y=True)
BMT = skcr.AalenJohansenCIF(by="dis").fit(*load_bmt(return_X_y=True))
AWKWARD = ["_hidden", r"$5 \to $10"]


def legend(display):
    display.figure_.canvas.draw()
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_step_curves_bands_and_numbers_at_risk():
    display = CumulativeIncidenceDisplay.from_estimator(BMT, at_risk=True)
    assert (len(display.lines_), len(display.bands_)) == (4, 4)
    time, estimate = display.lines_[3].get_data()
    assert_allclose(estimate, BMT.summary(time).query("group == 1 and cause == 2")["estimate"])
    assert (time[-1], display.lines_[3].get_drawstyle()) == (70, "steps-post")
    shown = [int(text.get_text()) for text in display.table_axes_[0].texts]
    assert shown == BMT.summary().query("cause == 1")["n_at_risk"].tolist()


@pytest.mark.parametrize(
    "make", [lambda: plt.subplots(1, 2)[1][1], lambda: plt.figure().add_axes((0.5, 0.2, 0.4, 0.7))]
)
def test_a_choice_of_curves_labels_and_styles_on_a_given_axes(make):
    ax = make()
    room = ax.get_position()
    display = CumulativeIncidenceDisplay.from_estimator(
        BMT,
        cause=2,
        groups=[1],
        level=None,
        ax=ax,
        at_risk=True,
        labels={2: "Relapse", ("group", 1): "AML"},
        styles={2: {"c": "red", "ls": ":"}},
    )
    assert (display.ax_, legend(display), display.bands_) == (ax, ["Relapse, AML"], [])
    assert (display.lines_[0].get_color(), display.lines_[0].get_linestyle()) == ("red", ":")
    assert display.table_axes_[0].get_position().y0 >= room.y0 - 1e-9
    with pytest.raises(ValueError, match="both a cause and a group"):
        CumulativeIncidenceDisplay.from_estimator(BMT, labels={1: "?"})


def test_the_stack_reaches_one_minus_survival():
    display = CumulativeIncidenceDisplay.from_estimator(BMT, stacked=True, at_risk=True)
    assert len(display.axes_) == len(display.table_axes_) == 2
    top = display.bands_[1].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, 1 - BMT.predict_survival(load_bmt().data[:1], [72])[0, 0])


def test_predicted_curves_through_a_pipeline():
    final = skcr.CauseSpecificCoxRegressor(variance="bootstrap", n_bootstrap=5, random_state=0)
    model, rows = make_pipeline(SimpleImputer(), final).fit(X, y), X[:2].set_axis(AWKWARD)
    display = CumulativeIncidenceDisplay.from_estimator(model, rows, cause="death", times=[120])
    time, estimate = display.lines_[1].get_data()
    assert_allclose(
        estimate, skcr.predict_cumulative_incidence(model, rows, time, cause="death")[1]
    )
    assert (time[-1], len(display.bands_)) == (120, 2)
    assert legend(display) == [f"{name}" for name in AWKWARD]


def test_relative_survival_is_drawn_as_its_table_has_it():
    model = skcr.RelativeSurvivalCIF(life_table=load_us_life_table())
    model.fit(*load_mgus2(return_X_y=True, relative=True))
    time, estimate = CumulativeIncidenceDisplay.from_estimator(model).lines_[0].get_data()
    assert_allclose(estimate, model.summary(time)["estimate"][: len(time)])


def test_labels_appear_as_typed_in_every_display():
    display = CumulativeIncidenceDisplay.from_predictions(np.eye(2), [2, 1], labels=AWKWARD)
    assert legend(display) == AWKWARD
    assert display.lines_[0].get_ydata().tolist() == [0, 1]
    data = X[["age", "sex"]].set_axis(AWKWARD, axis=1)
    model = skcr.FineGrayRegressor(horizon=60).fit(data, y)
    calibration = CalibrationDisplay.from_estimator(model, data, y, name=AWKWARD[0])
    CalibrationDisplay.from_estimator(model, data, y, name=AWKWARD[1], ax=calibration.ax_)
    for texts in (
        display.ax_.get_legend().get_texts(),
        calibration.ax_.get_legend().get_texts(),
        CoefficientDisplay.from_estimator(model).ax_.get_yticklabels(),
        [ax.title for ax in ResidualDisplay.from_estimator(model).axes_],
    ):
        texts[0].figure.canvas.draw()
        assert [(text.get_text(), text.get_parse_math()) for text in texts] == [
            (name, False) for name in AWKWARD
        ]


@pytest.mark.filterwarnings("ignore:One slope")
@pytest.mark.parametrize(
    ("final", "ratio"),
    [
        (skcr.CauseSpecificCoxRegressor(), True),
        (skcr.FineGrayRegressor(alpha=0.01), True),
        (skcr.PseudoObsRegressor(), False),
    ],
)
def test_forest_plot(final, ratio):
    model = make_pipeline(SimpleImputer(), final).fit(X, y)
    display = CoefficientDisplay.from_estimator(model, features=["hgb", 0])
    assert [text.get_text() for text in display.ax_.get_yticklabels()] == ["hgb", "age"]
    coef = np.atleast_2d(final.coef_)[-1, [2, 0]]
    assert_allclose(display.points_[-1].get_xdata(), np.exp(coef) if ratio else coef)


def test_residuals_and_their_smooth():
    model = skcr.FineGrayRegressor().fit(X.fillna(1), y)
    display = ResidualDisplay.from_estimator(model)
    assert len(display.figure_.axes) == 5
    tied = np.unique(y["time"][y["status"] == 1], return_counts=True)[1]
    points = display.axes_[2].collections[0].get_offsets()[:, 1]
    assert_allclose(points * tied, model.schoenfeld_residuals_["hgb"])
    x = np.linspace(0, 3, 200)
    grid, smooth = local_linear(
        x, values := np.c_[2 * x + 1, np.sin(x)], 0.1, np.ones(len(x)), values**2
    )[:2]
    assert_allclose(smooth, np.c_[2 * grid + 1, np.sin(grid)], atol=0.005)


def test_calibration_shows_the_table():
    risk = X["age"] / 100
    display = CalibrationDisplay.from_predictions(y, risk, 60, 5, cause="death")
    expected = calibration_curve(y, risk, 60, 5, cause="death")[["predicted", "observed"]]
    assert_allclose(display.line_.get_xydata(), expected)


def test_displays_can_share_axes_or_a_scale():
    model = skcr.AalenJohansenCIF().fit(None, y)
    left, right = plt.subplots(1, 2, sharey=True)[1]
    first = CumulativeIncidenceDisplay.from_estimator(model, cause="death", ax=left)
    CumulativeIncidenceDisplay.from_estimator(model, cause="progression", ax=right)
    assert left.get_ylim()[1] > first.lines_[0].get_ydata().max()
    second = CumulativeIncidenceDisplay.from_estimator(model, cause="death", ax=left)
    assert second.lines_[0].get_linestyle() != first.lines_[0].get_linestyle()
    with pytest.warns(UserWarning, match="'deth' in labels matches no curve"):
        CumulativeIncidenceDisplay.from_estimator(model, labels={"deth": "D"})


def test_with_age_as_the_time_scale_everything_starts_at_the_first_entry():
    late = skcr.make_y(60 + y["time"] / 12, y["status"], entry=np.full(len(y), 60))
    model = skcr.AalenJohansenCIF().fit(None, late)
    assert model.summary().loc[0, ["time", "n_at_risk"]].tolist() == [60, len(y)]
    assert CumulativeIncidenceDisplay.from_estimator(model, at_risk=True).ax_.get_xlim()[0] > 55


def test_what_cannot_be_estimated_is_not_drawn_as_an_estimate():
    with pytest.warns(UserWarning, match="constant"):
        model = skcr.FineGrayRegressor().fit(X[["age"]].assign(empty=0), y)
    display = CoefficientDisplay.from_estimator(model)
    assert np.isnan(display.points_[0].get_xdata()).tolist() == [False, True]
    assert [text.get_text() for text in display.ax_.texts] == ["not estimable"]
