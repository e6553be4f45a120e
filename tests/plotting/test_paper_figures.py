import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import skcr
from skcr.datasets import load_colon
from skcr.exceptions import InferenceWarning
from skcr.plotting import (
    CalibrationDisplay,
    CoefficientDisplay,
    CumulativeIncidenceDisplay,
    HazardDisplay,
    ResidualDisplay,
    SurvivalDisplay,
)

X, Y = load_colon(return_X_y=True)
CURVES = skcr.AalenJohansenCIF(by="rx").fit(X, Y)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(ax):
    return [own.get_text() for own in ax.texts]


def test_survival_is_drawn_as_its_table_has_it():
    options = {"at_risk": True, "events": True, "p_value": True, "ticks": [0, 1000, 2000]}
    display = SurvivalDisplay.from_estimator(CURVES, groups=["Obs", "Lev"], **options)
    table = CURVES.survival_summary(options["ticks"])[:6]
    assert_allclose([line.get_ydata()[-1] for line in display.lines_], table["estimate"][2::3])
    for ax, name in zip(display.table_axes_, ("n_at_risk", "n_events")):
        assert texts(ax) == table[name].astype(str).tolist()
    two = (X["rx"] != "Lev+5FU").to_numpy()
    p = skcr.logrank_test(Y[two], X["rx"][two])["p_value"]["all"]
    assert texts(display.ax_) == [f"Log-rank test: p = {p:.2f}"]
    stack = SurvivalDisplay.from_estimator(CURVES, groups="Obs", stacked=True, events=True)
    assert_allclose(sum(curve.estimate for curve in stack.curves), 1)
    with pytest.raises(ValueError, match="logrank_test"):
        SurvivalDisplay.from_estimator(CURVES, p_value=CURVES.gray_test())


@pytest.mark.parametrize("kind", [SurvivalDisplay, CumulativeIncidenceDisplay])
@pytest.mark.parametrize("crowded", [False, True])
def test_the_axis_ends_by_one_and_the_legend_covers_no_curve(kind, crowded):
    rates, times = np.geomspace(0.01, 50, 9) if crowded else np.array([2, 3]), np.linspace(0, 2, 99)
    curves = np.exp(-np.outer(rates, times))
    curves = curves if kind is SurvivalDisplay else 1 - curves
    display = kind.from_predictions(curves, times, p_value=0.5, width_mm=85)
    display.figure_.draw_without_rendering()
    ax, box = display.ax_, display.ax_.get_legend().get_window_extent()
    assert ax.get_ylim() == (0, 1)
    assert (box.y0 > ax.bbox.y1 - 1) == crowded
    for line in display.lines_:
        path = line.get_path().transformed(ax.transData)
        assert not any(
            path.intersects_bbox(own, False) for own in (box, ax.texts[0].get_window_extent())
        )


def test_panels_share_a_scale_a_legend_and_a_table_unless_asked_not_to():
    for shared, count in ((True, 1), (False, 2)):
        display = CumulativeIncidenceDisplay.from_estimator(
            CURVES, panels=True, at_risk=True, shared=shared
        )
        assert len({ax.get_ylim() for ax in display.axes_}) == count
        assert sum(ax.get_legend() is not None for ax in display.axes_) == count
        assert len(display.table_axes_) == count


def test_a_landmark_has_its_tick_and_its_number_at_risk():
    kept = Y["time"] > 180
    model = skcr.AalenJohansenCIF().fit(
        None, skcr.make_y(Y["time"][kept], Y["status"][kept], entry=180)
    )
    assert SurvivalDisplay.from_estimator(model).ax_.get_xticks()[0] == 180
    assert texts(CumulativeIncidenceDisplay.from_estimator(model, at_risk=True).table_axes_[0])[
        0
    ] == str(kept.sum())


@pytest.mark.parametrize("width", [85, 180])
def test_a_forest_keeps_its_counts_and_tests_at_any_width(width):
    model = skcr.FineGrayRegressor(formula="rx")
    table = skcr.regression_table(model, X, Y)
    shown = " ".join(texts(CoefficientDisplay.from_table(table, width_mm=width).ax_)).replace(
        "\n", " "
    )
    assert all(
        own in shown.lower() for own in ("177/315", "overall p", "subdistribution hr (95% ci)")
    )
    table = skcr.subgroup_table(model, X, Y, "rx", "sex").loc["Lev+5FU against Obs"]
    display = CoefficientDisplay.from_table(table, width_mm=width)
    shown = " ".join(texts(display.ax_))
    p = f"{table['interaction_p_value'].iloc[-1]:.3f}"
    assert all(own in shown for own in ("74/163", "81/149", "interaction", p))
    assert_allclose(display.points_[0].get_xdata(), table["estimate"])


def test_a_lassos_dropped_terms_get_no_point():
    model = skcr.FineGrayRegressor(formula="rx + sex + extent", alpha=0.02, l1_ratio=1).fit(X, Y)
    assert 0 < (dropped := model.coef_ == 0).sum() < len(dropped)
    display = CoefficientDisplay.from_estimator(model)
    assert np.isnan(display.points_[0].get_xdata()).tolist() == dropped.tolist()
    assert texts(display.ax_) == ["dropped by the penalty"] * dropped.sum()
    with pytest.warns(InferenceWarning):
        table = skcr.regression_table(
            model.set_params(variance="bootstrap", n_bootstrap=20, random_state=0), X, Y
        )
    assert (
        np.isnan(CoefficientDisplay.from_table(table).points_[0].get_xdata()).tolist()
        == dropped.tolist()
    )


@pytest.mark.parametrize("kind", [skcr.CauseSpecificCoxRegressor, skcr.FineGrayRegressor])
def test_the_ratio_at_a_time_is_that_of_a_model_centred_there(kind):
    def fit(time):
        terms = {"t": ("rx", lambda t: np.log(t / time))}
        return kind(formula="rx + age", time_terms=terms, cause="death").fit(X, Y)

    table, centred = HazardDisplay.from_estimator(fit(1), X, times=[700]).table, fit(700).summary()
    centred = centred.loc["death"] if centred.index.nlevels > 1 else centred
    assert_allclose(table.loc[:, "estimate":], centred.loc[:, "ratio":][:2], rtol=1e-6)
    assert table["comparison"].tolist() == ["rx: Lev against Obs", "rx: Lev+5FU against Obs"]
    with pytest.raises(ValueError, match="outside the follow-up"):
        HazardDisplay.from_estimator(fit(1), X, times=[9000])


def test_tied_residuals_are_averaged_and_the_band_is_that_of_the_single_ones():
    time, event, weight = np.ceil(Y["time"] / 30), Y["status"] == 1, (1 + X["sex"]).to_numpy()
    model = skcr.CauseSpecificCoxRegressor(formula="age").fit(X, skcr.make_y(time, event), weight)
    age, rate = X["age"].to_numpy(), weight * np.exp(X["age"].to_numpy() * model.coef_.item())
    single = np.array(
        [age[i] - np.average(age, weights=rate * (time >= time[i])) for i in np.flatnonzero(event)]
    )
    at, table = np.unique(time[event], return_inverse=True)[1], model.residual_table()
    assert_allclose(table["sum_of_squares"], np.bincount(at, (weight[event] * single) ** 2))
    drawn = ResidualDisplay.from_estimator(model).ax_.collections[0].get_offsets()[:, 1]
    assert_allclose(drawn, np.bincount(at, weight[event] * single) / np.bincount(at, weight[event]))
    # A line through everything has, at the middle, the error of a mean.
    flat = ResidualDisplay.from_predictions(np.tile([1.0, -1.0], 50), np.ones(100))
    assert_allclose(np.abs(flat.bands_[0].get_paths()[0].vertices[:, 1]), 1.96 / 10, atol=1e-4)


def test_calibration_keeps_three_models_apart():
    ax = plt.subplots()[1]
    for risk in (X["age"] / 150, X["age"] / 170, X["age"] / 190):
        CalibrationDisplay.from_predictions(Y, risk, 1000, smooth=True, ax=ax)
    assert len({(line.get_linestyle(), line.get_linewidth()) for line in ax.lines}) == 4
    spans = sorted(tuple(own.get_window_extent().intervaly) for own in ax.patches)
    assert len(spans) == 3
    assert (np.diff(np.ravel(spans)) > 0).all()


def test_clusters_of_copies_leave_the_residuals_band_as_it_was():
    model, rows = skcr.CauseSpecificCoxRegressor(formula="age"), np.arange(len(Y)).repeat(3)
    single = model.fit(X, Y).residual_table()["sum_of_squares"]
    copied = model.fit(X.iloc[rows], Y[rows], cluster=rows).residual_table()["sum_of_squares"]
    assert_allclose(copied, 9 * single)


def test_a_ratio_names_its_condition_through_a_pipeline():
    products = PolynomialFeatures(interaction_only=True, include_bias=False)
    steps = make_column_transformer((products, ["surg", "sex"]), (StandardScaler(), ["age"]))
    model = make_pipeline(steps, skcr.FineGrayRegressor()).fit(X[["surg", "sex", "age"]], Y)
    assert HazardDisplay.from_estimator(model, X[["surg", "sex", "age"]], "surg").ylabel.endswith(
        "0, at sex = 1"
    )
