"""A resample's copies of a subject stay in one fold, or a model that tunes itself learns noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

import skcr
from skcr.model_selection import StratifiedCauseKFold
from tests.battery.members import MEMBERS
from tests.battery.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::skcr.exceptions.SkcrWarning")
FOLDS = StratifiedCauseKFold(3, shuffle=True, random_state=0)
# With three folds, too few copies leak for the lasso to show it.
LASSO = skcr.FineGrayCV(
    alphas=[0.2, 0.03], cv=StratifiedCauseKFold(5, shuffle=True, random_state=0)
)
BOOSTING = skcr.HazardBoostingRegressor(2, max_depth=6, max_iter=10, min_samples_leaf=3, cv=2)
TUNERS = {
    "boosting": BOOSTING.set_params(learning_rate=1.0),
    "lasso": LASSO,
    "search": GridSearchCV(skcr.CauseSpecificCoxRegressor(), {"alpha": [1000, 0.5]}, cv=FOLDS),
    "lasso in a search": GridSearchCV(LASSO, {"l1_ratio": [1.0]}, cv=FOLDS),
}


def noise(options, width=60):
    study = Study.of(MEMBERS["Cox"], "exact", options)
    values = np.random.default_rng(1).normal(size=(260, width))[study.rows["subject"]]
    return pd.DataFrame(values).add_prefix("x").assign(x0=study.rows["b"] % 0.1), study.y


@pytest.mark.parametrize(
    ("name", "options"),
    [*((name, []) for name in TUNERS), ("boosting", ["pieces"]), ("search", ["pieces"])],
)
def test_a_bootstrap_learns_no_more_noise_than_the_fit(name, options):
    X, y = noise(options)

    def fitted_noise(model):
        model = getattr(model, "best_estimator_", model)
        return model.n_rounds_.sum() if name == "boosting" else np.abs(model.coef_).sum()

    result = skcr.bootstrap(
        TUNERS[name], X, y, statistic=fitted_noise, n_bootstrap=5, random_state=0
    )
    assert result.estimate < 0.1
    assert np.median(result.replicates) < 0.1


class Spy(Ridge):
    """Fails if it is scored on a row that it was fitted on."""

    def fit(self, X, y):
        self.seen_ = set(np.asarray(X)[:, 1])
        return super().fit(X, y)

    def score(self, X, y):
        assert self.seen_.isdisjoint(np.asarray(X)[:, 1])
        return 0.0


@pytest.mark.parametrize("through", ["bootstrap", "variance", "treatment_effect"])
def test_searches_inside_an_estimator_are_reached(through):
    (X, y), few = noise([], 3), {"n_bootstrap": 3, "random_state": 0}
    shuffled = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(Spy(), {"alpha": [3]}, cv=shuffled, error_score="raise")
    model = skcr.PseudoObsRegressor(times=[1], estimator=search)
    if through == "bootstrap":
        assert not skcr.bootstrap(model, X, y, statistic=lambda m: m.predict(X[:1]), **few).n_failed
    elif through == "variance":
        assert not model.set_params(variance="bootstrap", **few).fit(X, y).n_bootstrap_failed_
    else:
        X, model = X.assign(arm=y["status"] == 1), model.set_params(cause=1)
        assert (
            skcr.treatment_effect(X, y, "arm", [1], estimator=model, **few).variance == "bootstrap"
        )


def test_folds_that_are_given_as_rows_follow_their_rows():
    X, y = noise([], 3)
    folds = [(np.arange(130), np.arange(130, 260))]
    search = GridSearchCV(skcr.FineGrayRegressor(), {"alpha": [0.1]}, cv=folds, scoring=first_row)
    result = skcr.bootstrap(
        search,
        X.assign(x0=np.arange(260) / 260),
        y,
        statistic=lambda m: m.best_score_,
        n_bootstrap=5,
    )
    assert result.replicates.min() >= 0.5


def first_row(model, X, y):
    return X["x0"].min()


def test_other_folds_and_inner_tuners_survive_a_resample():
    (X, y), few = noise([], 3), {"n_bootstrap": 3, "random_state": 0}
    for cv in (PredefinedSplit(np.arange(260) % 2), ShuffleSplit(1, train_size=200, test_size=60)):
        search = GridSearchCV(skcr.FineGrayRegressor(), {"alpha": [0.1]}, cv=cv)
        assert not skcr.bootstrap(search, X, y, **few).n_failed
    model = skcr.PseudoObsRegressor(times=[1], estimator=RidgeCV([0.1, 1e5]))
    result = skcr.bootstrap(model, *noise([]), statistic=lambda m: m.estimators_[0].alpha_, **few)
    assert (result.replicates == 1e5).all()


def test_a_column_that_the_formula_ignores_does_not_move_its_knots():
    study = Study.of(MEMBERS["Cox"], "exact", ["pieces"])
    X, model = study.rows[["b"]], skcr.CauseSpecificCoxRegressor(formula="rcs(b, 3)")
    plain = model.fit(X, study.y).coef_
    assert_allclose(model.fit(X.assign(piece=np.arange(len(X))), study.y).coef_, plain)


def test_a_target_encoder_keeps_copies_together_or_says_that_it_cannot(recwarn):
    X, y = noise([], 1)
    X = pd.DataFrame({"ward": np.arange(260) // 2})
    inner = make_pipeline(TargetEncoder(target_type="continuous"), Ridge())
    model = skcr.PseudoObsRegressor(times=[1], estimator=inner)
    result = skcr.bootstrap(
        model, X, y, statistic=lambda m: m.estimators_[0][-1].coef_, n_bootstrap=10, random_state=0
    )
    warned = any("from its copies" in str(one.message) for one in recwarn)
    assert warned == (result.replicates.mean() > 0.3)
