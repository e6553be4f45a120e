import pickle
import runpy
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline

import skcr
from skcr import CauseSpecificCoxRegressor as Cox
from skcr import LandmarkRegressor, landmark_data
from skcr._resampling import deal_subjects
from skcr.exceptions import (
    DataWarning,
    FollowUpWarning,
    InferenceWarning,
    ModelWarning,
    SmallSampleWarning,
)
from skcr.model_selection import StratifiedCauseKFold

TRIALS = Path(__file__).parents[2] / "examples" / "simulations" / "landmark_trials.py"
loans = SimpleNamespace(**runpy.run_path(str(TRIALS)))
PBC = skcr.datasets.load_pbc_pieces()
X, Y = PBC.data, PBC.target
COX = Cox(formula="age + log(bilirubin)", cause="death")
MODEL = LandmarkRegressor(COX, range(5), 3).fit(X, Y)
R_COEF = [0.051286578, 1.24377027, -0.0134831459, 0.00141846683, -0.00807196572]
R_ERROR = [0.0123382384, 0.114662578, 0.249555676, 0.00424522342, 0.0545822583]


def test_risks_are_near_the_truth_and_holding_values_fixed_is_not():
    data, asked = loans.Book(40_000).draw(0), (loans.ROWS, loans.GIVEN)
    for name, windows in (("Cox, strata", [3, 12]), ("pseudo-values", [12])):
        model = loans.landmark_model(loans.MODELS[name]).fit(*data)
        true = np.transpose([loans.truth(*asked, window) for window in windows])
        assert_allclose(model.predict_conditional_incidence(*asked, windows), true, atol=0.02)
    with pytest.warns(ModelWarning, match="fits badly within the window: 3 after"):
        model.predict_conditional_incidence(*asked, [3])
    data, late = loans.Book(3000).draw(0), loans.ROWS["late"] == 1
    assert (loans.held_fixed(*data) - loans.truth(*asked, 12))[late].min() > 0.25
    with pytest.warns(ModelWarning, match=r"marker's effect fades.*`strata=`"):
        loans.landmark_model(loans.COX).fit(*data).predict_conditional_incidence(*asked, [12])


def test_one_landmark_is_a_cox_fit_of_those_at_risk_then():
    known = PBC.frame.query("time <= 2 < end").groupby("id").last()
    status = known["status"].where(known["end"] <= 5, "alive")
    y = skcr.make_y(known["end"].clip(upper=5) - 2, status, censored="alive")
    plain, model = clone(COX).fit(known, y), LandmarkRegressor(COX, 2, 3).fit(X, Y)
    assert_allclose(model.summary(), plain.summary(), rtol=1e-9)
    assert_allclose(
        model.predict_conditional_interval(known, 2, [1, 3]), plain.predict_interval(known, [1, 3])
    )
    assert model.n_at_risk_.tolist() == [len(known)]


def test_the_stacked_fit_is_that_of_r():
    # coxph(Surv(time, death) ~ (age + log(bili)) * s, cluster = id, ties = "breslow") on pbcseq
    model = clone(MODEL).set_params(baseline_df=1).fit(X, Y)
    table = model.summary().loc["death"]
    assert_allclose(table["coef"], R_COEF, rtol=1e-6)
    assert_allclose(table["std_error"], R_ERROR, rtol=1e-6)


def test_nothing_after_a_landmark_reaches_it():
    later = X.assign(bilirubin=X["bilirubin"].where(Y["entry"] <= 4, 99.0))
    assert_array_equal(clone(MODEL).fit(later, Y).coef_, MODEL.coef_)
    end = PBC.frame.groupby("id")["end"].first().loc[X.index]
    with pytest.warns(DataWarning, match="'end' only recodes the time"):
        leaking = LandmarkRegressor(Cox(alpha=1.0, cause="death"), [0, 2], 1)
        leaking.fit(X[["age"]].assign(end=end), Y)


def test_each_row_has_its_own_time_however_it_is_given():
    given, rows = np.array([0, 2.5, 4]), X[:3]
    risk = MODEL.predict_conditional_incidence(rows, given, [3, 1])
    for k, at in enumerate(given):
        assert_allclose(MODEL.predict_conditional_incidence(rows, at, [3, 1])[k], risk[k])
    assert_allclose(MODEL.predict(rows.assign(landmark=given)), risk[:, 0])
    saved = pickle.loads(pickle.dumps(MODEL))
    lower, upper = saved.predict_conditional_interval(rows[["bilirubin", "age"]], given, [3, 1])
    assert ((lower < risk) & (risk < upper)).all()
    arrays = LandmarkRegressor(Cox(strata=-1, cause="death"), range(3), 3)
    named = clone(arrays).set_params(estimator__strata="treated").fit(X[["age", "treated"]], Y)
    arrays.fit(X[["age", "treated"]].to_numpy(), Y)
    assert_allclose(arrays.coef_, named.coef_)


@pytest.mark.parametrize(
    ("estimator", "options", "terms"),
    [
        (Cox(), {"baseline_df": 0, "effect_df": 0}, ["age"]),
        (Cox(), {"baseline_df": 1}, ["age", "landmark", "age:landmark"]),
        (Cox(formula="age + I(landmark > 1)"), {}, ["age", "I(landmark > 1)"]),
        (Cox(strata="landmark"), {}, ["age", "age:landmark"]),
    ],
)
def test_the_terms_in_the_landmark_can_be_chosen(estimator, options, terms):
    model = LandmarkRegressor(estimator, range(4), 3, **options).fit(X[["age"]], Y)
    assert model.term_names_.tolist() == terms
    assert estimator.horizon is None


@pytest.mark.parametrize(
    "estimator",
    [
        skcr.FineGrayRegressor(),
        skcr.FineGrayCV(alphas=[1e-3], cv=2),
        skcr.SplineHazardRegressor(df=1),
        skcr.PseudoObsRegressor(times=[3], link="cloglog"),
        skcr.HazardBoostingRegressor(max_iter=0, random_state=0),
    ],
)
def test_every_regressor_can_be_wrapped(estimator):
    rows = X[["age"]].assign(bilirubin=np.log(X["bilirubin"]))
    model = LandmarkRegressor(estimator, range(5), 3, cause="death").fit(rows, Y)
    risk = model.predict(landmark_data(rows, Y, 2)[0])
    assert np.abs(risk - MODEL.predict(landmark_data(X, Y, 2)[0])).mean() < 0.03


def test_early_stopping_keeps_together_a_subject_and_its_copies():
    whole = []

    def spy(sample, *arguments):
        fold, age = deal_subjects(sample, *arguments), sample.rows.X[:, 0]
        whole.append(len(set(zip(age, fold))) == len(set(age)))
        return fold

    trees = skcr.HazardBoostingRegressor(max_iter=0, cause="death")
    rows, model = (Y["subject"][:, None] * 1.0), LandmarkRegressor(trees, range(4), 3)
    with (
        patch("skcr._solvers.boosting.deal_subjects", spy),
        patch("skcr._numerics.boosting.Tamer.ranks", lambda self, X: X),
    ):
        skcr.bootstrap(model, rows, Y, statistic=lambda own: own.horizon_, n_bootstrap=2)
    assert whole == [True] * 3


def test_the_bootstrap_draws_subjects_and_agrees_with_the_errors():
    model = LandmarkRegressor(Cox(cause="death"), range(5), 5, baseline_df=0, effect_df=0)
    drawn = skcr.bootstrap(model, X[["age"]], Y, n_bootstrap=25, random_state=0)
    errors = model.fit(X[["age"]], Y).standard_errors_
    assert_allclose(drawn.standard_errors[0], errors[0], rtol=0.25)


@pytest.mark.filterwarnings("ignore:.*too few (to tell|for that)")
def test_imputation_goes_inside_and_warns_of_its_limits():
    gaps = X[["age"]].mask(X[["age"]].index.to_frame().to_numpy() % 9 == 0)
    inner = skcr.MultipleImputationRegressor(Cox(cause="death"), 5, 2, random_state=0)
    with pytest.warns(InferenceWarning, match="'age' are imputed afresh"):
        model = LandmarkRegressor(inner, [0, 2], 5, effect_df=0).fit(gaps, Y)
    full = clone(model).fit(X[["age"]], Y)
    assert_allclose(model.coef_[0, 0], full.coef_[0, 0], atol=0.01)
    with pytest.raises(TypeError, match="inside the LandmarkRegressor"):
        skcr.MultipleImputationRegressor(MODEL).fit(gaps, Y)


def test_questions_beyond_the_model_are_warned_of():
    with pytest.warns(FollowUpWarning, match=r"1 of 2 rows.*\(0 to 4\), such as 7"):
        MODEL.predict_conditional_incidence(X[:2], [1, 7], [3])
    with pytest.warns(FollowUpWarning, match="longer `window=`"):
        MODEL.predict_conditional_incidence(X[:2], 1, [5])
    with pytest.warns(DataWarning, match="risks from time 0"):
        MODEL.predict(X[:2])
    long = LandmarkRegressor(COX, [0, 10], 6, baseline_df=0, effect_df=0).fit(X, Y)
    with pytest.warns(FollowUpWarning, match="end at time 16"):
        long.predict_conditional_incidence(X[:2], 10, [6])
    with pytest.raises(ValueError, match="first landmark is 2"):
        LandmarkRegressor(COX, 2, 3).fit(X, Y).predict(X)
    for given, windows, message in (
        ([1, 2, 3], [1], "lengths differ"),
        ([1, np.nan], [1], "given is missing"),
        (-1, [1], "given is negative"),
        (None, [1], "given is None"),
        (1, [-1], "windows is negative"),
    ):
        with pytest.raises(ValueError, match=message):
            MODEL.predict_conditional_incidence(X[:2], given, windows)


@pytest.mark.parametrize(
    ("settings", "params", "message"),
    [
        ({"estimator": make_pipeline(COX)}, {}, "around the LandmarkRegressor"),
        ({"estimator": skcr.AalenJohansenCIF()}, {}, "several rows"),
        ({"estimator": skcr.FineGrayCV(cv=StratifiedCauseKFold())}, {}, "different folds"),
        ({"estimator": skcr.PseudoObsRegressor(estimator=RidgeCV())}, {}, "RidgeCV holds rows"),
        ({"horizon": 4}, {}, "beyond the window"),
        ({"window": None}, {}, "how far ahead"),
        ({"window": 1e-5}, {}, "no events within"),
        ({"effect_df": -1}, {}, "effect_df"),
        ({}, {"sample_weight": Y["time"]}, "sample_weight changes"),
        ({}, {"cluster": Y["entry"] > 0}, "several clusters"),
    ],
)
def test_misuse_is_refused(settings, params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        clone(MODEL).set_params(**settings).fit(X, Y, **params)


@pytest.mark.parametrize(
    "model", [Cox(), skcr.SplineHazardRegressor(df=1), skcr.HazardBoostingRegressor(max_iter=0)]
)
def test_risks_from_a_model_of_changing_covariates_name_landmarks(model):
    rows = np.log(X[["bilirubin"]])
    model = clone(model).set_params(cause="death").fit(rows, Y)
    for method in (model.predict, model.predict_survival):
        with pytest.warns(ModelWarning, match="fixed for ever.*LandmarkRegressor"):
            method(rows[:1])
    # Hazards are sound, and so are pieces between which nothing changes.
    if hasattr(model, "predict_hazard"):
        assert model.predict_hazard(rows[:1], [1]) > 0
    assert model.fit(X[["age"]], Y).predict(X[["age"]][:1]) > 0


def test_memory_grows_with_the_book_and_the_model_keeps_no_rows():
    peaks, sizes = [], []
    for n in (400, 1600):
        data = loans.Book(n, whole_months=True).draw(0)
        tracemalloc.start()
        model = loans.landmark_model(loans.MODELS["Cox, strata"]).fit(*data)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        sizes.append(len(pickle.dumps(model)))
    assert peaks[1] < 4.5 * peaks[0]
    assert sizes[1] < 1.1 * sizes[0]


def test_a_factor_has_one_reference_level_for_its_effect_and_its_change():
    kinds = X.assign(kind=np.where(X["albumin"] > 3.5, "high", "low"))
    coded = X.assign(kind=1.0 * (kinds["kind"] == "low"))
    model = LandmarkRegressor(Cox(formula="age + kind", cause="death"), range(5), 3)
    with warnings.catch_warnings(action="ignore", category=SmallSampleWarning):
        text, number = clone(model).fit(kinds, Y), clone(model).fit(coded, Y)
    assert text.term_names_[-1] == "kind[low]:landmark"
    assert_allclose(text.coef_, number.coef_, atol=1e-6)
    equation = skcr.risk_equation(text.estimator_, [3])
    assert equation.error < 0.01
    read = skcr.from_json(skcr.to_json(text))
    assert_allclose(
        read.predict(kinds.assign(landmark=1)), text.predict(kinds.assign(landmark=1)), atol=0.001
    )


@pytest.mark.parametrize("order", [slice(None), np.random.default_rng(0).permutation(len(Y))])
def test_pieces_without_their_subjects_are_noticed(order):
    y = skcr.make_y(Y["time"], Y["status"], entry=Y["entry"])[order]
    with pytest.warns(DataWarning, match="names no subjects"):
        landmark_data(None, y, [0, 1])


@pytest.mark.parametrize("late", [0.05, 0.5, 1])
def test_true_late_entry_on_a_coarse_clock_is_not_taken_for_pieces(late):
    rng = np.random.default_rng(0)
    entry = rng.integers(1, 12, 2000) * (rng.random(2000) < late)
    y = skcr.make_y(entry + rng.integers(1, 24, 2000), rng.random(2000) < 0.2, entry=entry)
    assert len(landmark_data(None, y, [6])[1]) == ((entry <= 6) & (y["time"] > 6)).sum()


def test_the_time_of_the_rows_goes_round_a_pipeline_or_is_missed():
    chosen = make_column_transformer(
        ("passthrough", ["age", "bilirubin"]), verbose_feature_names_out=False
    )
    pipeline = make_pipeline(chosen.set_output(transform="pandas"), clone(MODEL)).fit(X, Y)
    rows = X[:3].assign(landmark=[0, 2, 4])
    assert_allclose(
        skcr.predict_cumulative_incidence(pipeline, rows, [3])[:, 0], MODEL.predict(rows)
    )
    with pytest.raises(ValueError, match="dropped the column 'landmark'"):
        pipeline.predict(rows)


def test_recalibration_is_for_one_landmark_at_a_time():
    with pytest.raises(TypeError, match="one landmark at a time"):
        LandmarkRegressor(skcr.RecalibratedRegressor(COX), range(5), 3).fit(X, Y)
    rows, after, _ = landmark_data(X, Y, 2, 3)
    with pytest.raises(TypeError, match="one landmark at a time"):
        skcr.RecalibratedRegressor(FrozenEstimator(MODEL)).fit(rows, after)
    fit = skcr.RecalibratedRegressor(FrozenEstimator(MODEL.estimator_), knots=[3]).fit(rows, after)
    seen = skcr.AalenJohansenCIF(cause="death", horizon=3).fit(None, after).predict(None)
    assert_allclose(fit.predict(rows).mean(), seen, atol=0.01)


@pytest.mark.parametrize("signs", [{-1: 1}, [0, 1]])
def test_directions_by_position_are_those_of_the_callers_columns(signs):
    trees = skcr.HazardBoostingRegressor(monotonic_cst=signs, max_iter=0, cause="death")
    model = LandmarkRegressor(trees, [0, 2], 3).fit(X[["age", "bilirubin"]], Y)
    assert model.estimator_.monotonic_cst == {"bilirubin": 1}


def test_risks_out_of_fold_are_at_the_horizon():
    model = clone(MODEL).set_params(horizon=1)
    predict = partial(skcr.model_selection.cross_val_predict_landmarks, model, X, Y, cv=2)
    with warnings.catch_warnings(action="ignore", category=SmallSampleWarning):
        assert_allclose(predict(), predict([1]))
