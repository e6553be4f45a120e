import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import CauseSpecificCoxRegressor as Cox
from skcr import LandmarkRegressor, landmark_data
from skcr.exceptions import InferenceWarning, SmallSampleWarning
from skcr.metrics import evaluate, evaluate_landmarks, incidence_scorer
from skcr.model_selection import StratifiedCauseKFold, cross_val_predict_landmarks
from skcr.plotting import CalibrationDisplay, LandmarkDisplay

X, Y = skcr.datasets.load_pbc_pieces(return_X_y=True)
X, AT = np.log(X[["age", "bilirubin", "albumin"]]), [0, 2, 5]
ROWS, STACKED, SUBJECT = landmark_data(X, Y, AT)
MODEL = LandmarkRegressor(Cox(cause="death"), AT, 3).fit(X, Y)
FOLDS, WEIGHT = StratifiedCauseKFold(3), 1.0 + Y["subject"] % 3


def test_current_values_beat_those_of_the_start_out_of_fold():
    first = X.groupby(level=0).transform("first")
    risks = {
        name: cross_val_predict_landmarks(MODEL, own, Y, cv=3)
        for name, own in (("start", first), ("now", X))
    }
    asked = {"cause": "death", "metrics": ["auc", "brier"]}
    result = evaluate_landmarks(STACKED, risks, ROWS["landmark"], 3, **asked)
    # At first the two have much the same values, and by five years the gain is beyond chance.
    assert result.contrasts.loc[("now", "start", "auc", 5), "lower"] > 0
    assert result.contrasts.loc[("now", "start", "brier", 5), "upper"] < 0
    means = result.scores["estimate"].groupby(["metric", "model"]).mean()
    assert means["auc", "now"] > means["auc", "start"] + 0.02
    assert result.counts["n_at_risk"].tolist() == MODEL.n_at_risk_.tolist()
    assert "within 3" in repr(result)


def test_out_of_fold_risks_are_those_of_a_loop_through_a_weighted_pipeline():
    model = make_pipeline(StandardScaler(), clone(MODEL))
    name, expected = "landmarkregressor__sample_weight", np.empty((len(ROWS), 2))
    for train, test in FOLDS.split(X, Y):
        fit = clone(MODEL).fit(X.iloc[train], Y[train], WEIGHT[train])
        own = np.isin(SUBJECT, Y["subject"][test])
        expected[own] = fit.predict_cumulative_incidence(ROWS[own], [3, 1])
    found = cross_val_predict_landmarks(model, X, Y, [3, 1], cv=3, params={name: WEIGHT})
    assert_allclose(found, expected, atol=1e-8)
    with pytest.raises(ValueError, match="pieces of one subject"):
        cross_val_predict_landmarks(MODEL, X, Y, cv=KFold(3, shuffle=True, random_state=0))
    with pytest.raises(TypeError, match="Wrap it in LandmarkRegressor"):
        cross_val_predict_landmarks(Cox(), X, Y)


def test_scores_are_those_of_each_landmark_and_a_scorer_averages_them():
    risk, weight, asked = (
        MODEL.predict(ROWS),
        1.0 + SUBJECT % 3,
        {"cause": "death", "metrics": "auc"},
    )
    result = evaluate_landmarks(STACKED, risk, ROWS["landmark"], 3, sample_weight=weight, **asked)
    own = (ROWS["landmark"] == 2).to_numpy()
    alone = evaluate(STACKED[own], risk[own], 3, sample_weight=weight[own], **asked)
    assert_allclose(result.scores.loc[("model", "auc", 2)], alone.scores.iloc[0])
    mean = np.average(
        result.scores["estimate"],
        weights=np.bincount(np.searchsorted(AT, ROWS["landmark"]), weight),
    )
    scorer = incidence_scorer("auc")
    assert_allclose(scorer(MODEL, X, Y, WEIGHT), mean)
    # Follow-up that stops at the window's end gives the same.
    assert_allclose(scorer(MODEL, *landmark_data(X, Y, AT, 3)[:2], weight), mean)
    shown = LandmarkDisplay.from_estimator(MODEL, X, Y, sample_weight=WEIGHT)
    assert_allclose(shown.lines_[0].get_ydata(), result.scores["estimate"])
    assert shown.ax_.get_xticklabels()[0].get_text() == "0\n312\n59"


def test_scikit_learn_validates_and_searches_on_pieces():
    assert cross_val_score(MODEL, X, Y, cv=FOLDS, scoring=incidence_scorer("auc")).min() > 0.8
    search = GridSearchCV(
        MODEL, {"estimator__formula": ["age", "age + bilirubin"]}, cv=StratifiedCauseKFold(2)
    )
    assert search.fit(X, Y).best_params_ == {"estimator__formula": "age + bilirubin"}
    for grid in ({"window": [4, 5], "landmarks": [2]}, {"landmarks": [1, 2], "window": [5]}):
        with pytest.warns(InferenceWarning, match="easiest question"):
            GridSearchCV(MODEL, grid, cv=[next(FOLDS.split(X, Y))], refit=False).fit(X, Y)


def test_calibration_is_drawn_at_one_landmark():
    shown = CalibrationDisplay.from_estimator(MODEL, *landmark_data(X, Y, 2)[:2], n_bins=3)
    assert_allclose(shown.table["observed"], shown.table["predicted"], atol=0.05)
    with pytest.raises(ValueError, match="one at a time"):
        CalibrationDisplay.from_estimator(MODEL, ROWS, STACKED)


def test_a_thin_landmark_is_named_and_pieces_are_refused():
    rows, y, _ = landmark_data(X, Y, [2, 9])
    asked = {"cause": "death", "metrics": "auc"}
    with pytest.warns(SmallSampleWarning, match="From landmark 9"):
        evaluate_landmarks(y, rows["bilirubin"], rows["landmark"], 2, **asked)
    with pytest.raises(ValueError, match="y from `landmark_data`"):
        evaluate_landmarks(Y, X["age"], Y["entry"], 2, **asked)
