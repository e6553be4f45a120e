"""What `to_json` writes, and what the model from `from_json` can do."""

import dataclasses
import datetime
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, from_json, to_json
from skcr._numerics.core import STORED_CLASSES
from skcr._storage import formulas
from skcr._storage.models import MODELS
from skcr._storage.parts import PARTS
from skcr._storage.reading import Reader
from skcr._storage.writing import Writer
from skcr.datasets import make_competing_risks
from skcr.estimators._json import CLASSES
from tests.saved import json_files
from tests.saved.json_files import PLANS, answers, fitted, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::skcr.exceptions.SkcrWarning")
X, Y = make_competing_risks(200, 2, random_state=0)
X = pd.DataFrame(np.asarray(X), columns=["a", "b"])


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.mark.parametrize("name", PLANS)
def test_every_kind_of_model_answers_as_before(name):
    model = fitted(name)
    text = to_json(model)
    assert text.isascii() and json.loads(text, parse_constant=refuse)["version"] == 1
    read = pickle.loads(pickle.dumps(from_json(text)))
    assert type(read) is type(model) and to_json(read) == text
    found, wanted = answers(read, rows_of(name)), answers(model, rows_of(name))
    for key in ("predict", "curves", "table"):
        assert_allclose(found[key], wanted[key], rtol=0, atol=1e-4, err_msg=key)
    if "limits" in wanted:
        # In 173 rows some cells have one or two events, whose covariances are withheld.
        lower, upper = np.array(wanted["limits"])
        assert (
            abs(np.subtract(found["limits"], [lower, upper])) <= (upper - lower) / 10 + 1e-4
        ).all()


def test_the_layout_has_every_class_and_every_field_and_the_manual_too():
    assert set(MODELS) == {own.__name__ for own in CLASSES}
    page = (Path(__file__).parents[2] / "docs" / "json_format.rst").read_text(encoding="utf-8")
    for name, layout in PARTS.items():
        assert set(layout.fields) == {own.name for own in dataclasses.fields(STORED_CLASSES[name])}
    layouts = PARTS | MODELS
    names = {*layouts, *(key for own in layouts.values() for key in own.fields)}
    assert sorted(name for name in names | formulas.FUNCTIONS if f"`{name}`" not in page) == []


def test_writing_leaves_the_model_as_it_was():
    before = pickle.dumps(model := CauseSpecificCoxRegressor().fit(X, Y))
    to_json(model)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        ("cox", lambda m: m.schoenfeld_residuals_),
        ("cox", lambda m: m.residual_table()),
        ("cox", lambda m: m.proportionality_test()),
        ("fine_gray", lambda m: m.schoenfeld_residuals_),
        ("fine_gray", lambda m: m.residual_table()),
        ("fine_gray", lambda m: m.proportionality_test()),
        ("fine_gray", lambda m: m.feature_importances_),
        ("lasso", lambda m: np.asarray(m.coef_path_)),
        ("sieve", lambda m: m.proportionality_test()),
        ("spline_hazards", lambda m: m.proportionality_test()),
        ("imputation", lambda m: m.proportionality_test()),
        ("curves", lambda m: m.gray_test()),
        ("curves", lambda m: m.logrank_test()),
        ("curves", lambda m: m.median_follow_up()),
        ("curves", lambda m: m.summary(counts=True)),
        ("intervals", lambda m: m.test()),
        ("crude", lambda m: m.time_lost()),
        ("crude_standardised", lambda m: m.time_lost()),
    ],
)
def test_what_was_left_out_says_so(name, ask):
    with pytest.raises(ValueError, match="`to_json` leaves out .* `joblib.dump`"):
        ask(from_json(to_json(fitted(name))))


def test_a_number_at_risk_is_exact_or_missing():
    model = skcr.AalenJohansenCIF().fit(None, Y)
    read, times = from_json(to_json(model)), [model.horizon_, model.times_[40], 0.123]
    assert_array_equal(read.summary()["n_at_risk"], model.summary()["n_at_risk"])
    wanted = model.summary(times)["n_at_risk"][:3] * [1, 1, np.nan]
    assert_array_equal(read.summary(times)["n_at_risk"][:3], wanted)
    with pytest.raises(ValueError, match="numbers at risk only at"):
        skcr.plotting.CumulativeIncidenceDisplay.from_estimator(
            read, times=[0, 0.123], at_risk=True
        )
    assert read.survival_summary()[["n_events", "n_censored"]].isna().all(axis=None)
    assert_allclose(read.time_lost()["std_error"], model.time_lost()["std_error"], rtol=1e-6)
    pd.testing.assert_frame_equal(
        read.fit(None, Y).summary(counts=True), model.summary(counts=True)
    )


@pytest.mark.parametrize(
    ("model", "cure"),
    [
        (FineGrayRegressor(time_terms={"t": ("a", np.log)}), "varying="),
        (make_pipeline(StandardScaler(), FineGrayRegressor()), "'StandardScaler'.*formula="),
        (skcr.HazardBoostingRegressor(max_iter=0), "SplineHazardRegressor"),
        (skcr.PseudoObsRegressor(estimator=Ridge()), "Leave it out"),
        (FineGrayRegressor(formula="np.arctan(a)"), r"np.arctan\(\).*beforehand"),
        (type("Own", (FineGrayRegressor,), {})(), "cannot hold a Own"),
    ],
)
def test_what_cannot_be_written_is_refused_with_a_cure(model, cure):
    with pytest.raises((TypeError, ValueError), match=cure):
        to_json(model.fit(X, Y))


def test_an_unfitted_model_and_an_unknown_attribute_are_refused():
    with pytest.raises(NotFittedError):
        to_json(FineGrayRegressor())
    model = FineGrayRegressor().fit(X, Y)
    model.shift_ = 1.0
    with pytest.raises(ValueError, match="no place for this model's 'shift_'"):
        to_json(model)


def test_a_jackknife_keeps_its_limits_unless_it_has_a_fit_for_each_subject():
    model = FineGrayRegressor(variance="cluster_jackknife").fit(X, Y, cluster=np.arange(200) % 8)
    lower, upper = wanted = np.array(model.predict_interval(X[:5], [0.3, 1.0]))
    found = from_json(to_json(model)).predict_interval(X[:5], [0.3, 1.0])
    assert (abs(found - wanted) < (upper - lower) / 10).all()
    many = dataclasses.replace(model._uncertainty, replicates=model._uncertainty.replicates * 25)
    model._uncertainty = many
    with pytest.raises(ValueError, match="each of 200 clusters.*default `variance`"):
        to_json(model)


def test_a_search_gives_its_best_model_and_folds_are_not_written():
    search = GridSearchCV(
        make_pipeline(FineGrayRegressor()), {"finegrayregressor__alpha": [0.01]}, cv=2
    )
    assert_allclose(from_json(to_json(search.fit(X, Y))).predict(X), search.predict(X), atol=1e-4)
    lasso = skcr.FineGrayCV(alphas=2, cv=list(KFold(2).split(X))).fit(X, Y)
    assert from_json(to_json(lasso)).cv == "left out by to_json"


def test_a_frozen_estimator_among_arguments_keeps_its_fit_and_others_do_not():
    model, read = (
        FineGrayRegressor().fit(X, Y),
        Reader({"FineGrayRegressor": FineGrayRegressor}, []),
    )
    frozen, plain = read(Writer(CLASSES)([FrozenEstimator(model), model], fitted=False))
    assert_allclose(clone(frozen).predict(X), model.predict(X), atol=1e-4)
    assert not hasattr(plain, "coef_")


@pytest.mark.parametrize(
    "column",
    [
        pd.cut(X["b"], [-np.inf, 0, np.inf]),
        X["b"] > 0,
        np.where(X["b"] > 0, 2**60 + 1, 2**60),
        np.where(X["b"] > 0, 'é"\n\u2028', "NaN"),
        np.where(X["b"] > 0, datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)),
        pd.to_datetime(np.where(X["b"] > 0, "2020-01-01", "2021-01-01")),
    ],
    ids=["intervals", "bools", "large", "text", "dates", "timestamps"],
)
def test_labels_of_any_usual_kind_are_kept(column):
    rows = X.assign(b=column)
    for model in (skcr.AalenJohansenCIF(by="b"), FineGrayRegressor(strata="b")):
        wanted = model.fit(rows, Y).predict(rows)
        assert_allclose(from_json(to_json(model)).predict(rows), wanted, atol=1e-4)


def test_formulas_keep_what_they_learnt():
    formula = (
        "ns(a, 2) + center(b) + I(b > b.median()) + cc(b, df=3) + poly(np.abs(a), 2, raw=True) + "
        "C(np.digitize(a, np.linspace(-1, 1, 2)), contr.helmert) + np.abs(b).clip(0, "
        "1):standardize(a)"
    )
    model = FineGrayRegressor(formula=formula, alpha=0.1).fit(X, Y)
    assert_array_equal(from_json(to_json(model)).design_matrix(X[:3]), model.design_matrix(X)[:3])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["curves", "curves_weighted", "intervals", "cox", "spline_hazards"]
)
def test_conditional_risks_and_their_limits_survive(name):
    model, rows = json_files.fitted(name), json_files.rows_of(name)
    read = skcr.from_json(skcr.to_json(model))
    for method, tolerance in (("incidence", 0.002), ("interval", 0.01)):
        then, now = (
            getattr(own, f"predict_conditional_{method}")(rows, 24, [36]) for own in (model, read)
        )
        assert np.isfinite(then).all()
        assert_allclose(now, then, atol=tolerance)


def test_short_windows_warn_of_thinning_and_have_no_bootstrap_limits():
    X, y = skcr.datasets.make_competing_risks(2000, random_state=0)
    model = skcr.CauseSpecificCoxRegressor(
        alpha=1e-3, variance="bootstrap", n_bootstrap=50, random_state=0
    )
    read = skcr.from_json(skcr.to_json(model.fit(X, y)))
    with pytest.warns(skcr.exceptions.SmallSampleWarning, match="late starts and short windows"):
        read.predict_conditional_incidence(X[:50], 1, [0.002])
    assert_allclose(
        read.predict_conditional_incidence(X[:5], 0.2, [1]),
        model.predict_conditional_incidence(X[:5], 0.2, [1]),
        atol=0.002,
    )
    with pytest.raises(ValueError, match="leaves out the refits"):
        read.predict_conditional_interval(X[:5], 0.2, [1])
