"""What must hold for every member of the battery, however its input is stored, or wrong."""

import copy
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skcr import make_illness_death_y, make_interval_y, make_relative_y, make_y
from tests import slow
from tests.battery import members

# These tests rearrange X, which then no longer says who each row is in a life table.
MEMBERS = {k: v for k, v in members.MEMBERS.items() if not getattr(v.model, "demographics", None)}


def make(name, **options):
    return clone(MEMBERS[name].model).set_params(**options)


def has(*attributes):
    return [name for name in MEMBERS if all(hasattr(make(name), one) for one in attributes)]


def wraps(name):
    return getattr(make(name), "estimator", None) is not None


MODELS = {name: partial(make, name) for name in MEMBERS}
# Those with coefficients and analytic errors.
REGRESSORS = [n for n in has("wald_test") if make(n).get_params().get("variance") and not wraps(n)]
every_model = pytest.mark.parametrize("name", MODELS)
every_regressor = pytest.mark.parametrize("name", REGRESSORS)
pytestmark = pytest.mark.filterwarnings(
    "ignore:The bound on the total",
    "ignore:.*past the last",
    "ignore:.*distinct ends",
    "ignore:.*rule of thumb",
    "ignore:One slope",
    "ignore:.*risks of all causes add",
    "ignore:.*Breslow",
    "ignore:The times are coarse",
    "ignore:.*too few degrees of freedom",
)
TIMES = np.array([0.6, 0, 1e6, 0.01, 0.6, 1.3, 0.31])


def data(name, seed=0, tied=False, outcome=None):
    d, outcome = slow.random_cohort(seed, 150, tied), outcome or MEMBERS[name].outcome
    X = pd.DataFrame({"a": (d["a"] * 64).round() / 64, "b": (d["b"] * 8).round(), "g": d["group"]})
    time, status = d["time"], d["status"]
    if outcome == "relative":
        patients = {"age": 70 + d["c"], "date": 1970 + d["b"], "sex": ["male"] * 150}
        return X, make_relative_y(time, status > 0, **patients)
    if outcome == "intervals":
        return X, make_interval_y(time * np.where(status == 1, 0.7, 1), time, status)
    if outcome == "illness":
        ill = status == 1
        ends = (
            time * np.where(status > 0, 0.7, 1),
            time.where(ill),
            time - np.log((d["weight"] - 0.5) / 2.5) * ill,
        )
        return X, make_illness_death_y(*ends, np.where(ill, d["stratum"] > 0, status > 0))
    return X, make_y(time, status)


def curves(name, X, y, times=TIMES, new=None, weight=None, **options):
    model = MODELS[name](**options).fit(X, y, weight)
    return model.predict_cumulative_incidence(X if new is None else new, times)


# In these cohorts the time of censoring does depend on the first column, and so on the risks.
@pytest.mark.filterwarnings("ignore:.*followed depends on ('x0'|the risks)")
@pytest.mark.filterwarnings("ignore:.*deaths without illness, too few")
@every_model
@pytest.mark.parametrize(("seed", "tied"), [(0, False), (1, True), (2, True), (176, False)])
def test_curves_are_proper_and_inputs_are_left_alone(name, seed, tied):
    X, y = data(name, seed, tied)
    X, weight = X.to_numpy(), np.linspace(1, 2, 150)
    before = copy.deepcopy((X, y, weight))
    X.flags.writeable = y.flags.writeable = weight.flags.writeable = False
    model = MODELS[name]().fit(X, y, weight)
    far, times = X * [40, -40, 1], np.r_[-1, np.linspace(0, 5, 60), 1e9, np.inf]
    for rows in (X, far):
        incidence = model.predict_cumulative_incidence(rows, times)
        assert ((incidence >= 0) & (incidence <= 1)).all()
        assert (np.diff(incidence) >= -1e-15).all()
        assert not incidence[:, :2].any()
        if not hasattr(model, "predict_hazard"):
            assert_array_equal(incidence[:, -1], incidence[:, -2])
    assert np.isfinite(model.score(X, y, weight))
    for given_, kept in zip((X, y, weight), before):
        assert_array_equal(given_, kept)


@pytest.mark.parametrize("name", [*REGRESSORS, *has("by")])
def test_the_scale_of_the_weights_changes_nothing(name):
    (X, y), weight = data(name), np.linspace(0.5, 2, 150)
    small, large = (MODELS[name]().fit(X, y, weight * k) for k in (1e-6, 1e6))
    assert_allclose(
        small.summary()["std_error"], large.summary()["std_error"], rtol=1e-5, atol=1e-9
    )
    assert_allclose(small.predict(X), large.predict(X), atol=1e-7)


@every_model
def test_containers_of_x_and_y_change_nothing(name):
    X, y = data(name)
    expected = curves(name, X, y)
    for other in (
        X.to_numpy().tolist(),
        np.asfortranarray(X, dtype=np.float32),
        sparse.csr_array(X.to_numpy()),
        X.set_axis(np.arange(150)[::-1]),
        X.convert_dtypes(),
        X.convert_dtypes(dtype_backend="pyarrow"),
        X.astype(str),
        X.assign(b=pd.to_timedelta(X["b"], unit="D")) if not wraps(name) else X,
        pl.DataFrame(X.to_dict("list")),
    ):
        # scikit-learn's own regressors would compute in single precision.
        if not (wraps(name) and getattr(other, "dtype", None) == np.float32):
            assert_allclose(curves(name, other, y), expected, atol=1e-9)
    frame = pd.DataFrame(y).rename(columns={"time": "duration", "status": "event"})
    for other in (
        frame.iloc[:, ::-1],
        pl.DataFrame(frame.to_dict("list")),
        frame.to_records(index=False),
    ):
        assert_allclose(curves(name, X, other), expected, atol=1e-12)


@every_model
def test_queries_in_any_order_alone_or_together(name):
    X, y = data(name)
    model = MODELS[name]().fit(X, y)
    together = model.predict_cumulative_incidence(X, TIMES)
    alone = [model.predict_cumulative_incidence(X[7:8], time)[0, 0] for time in TIMES]
    assert_allclose(alone, together[7], atol=1e-14)
    assert model.predict_cumulative_incidence(X).shape == (150, len(model.times_))

    days = 365.241 if MEMBERS[name].outcome == "relative" else 1
    assert_allclose(
        model.predict_cumulative_incidence(X, pd.to_timedelta([0.6 * days], unit="D")),
        together[:, :1],
    )


@pytest.mark.parametrize(
    "name", [n for n in has("predict_survival") if n not in ("Marginal sieve", "Relative survival")]
)
def test_curves_and_survival_add_to_one(name):
    X, y = data(name)
    model = MODELS[name]().fit(X, y)
    total = sum(model.predict_cumulative_incidence(X, TIMES, cause=k) for k in model.causes_)
    assert_allclose(total + model.predict_survival(X, TIMES), 1)


@every_regressor
def test_wild_scales_change_no_prediction(name):
    X, y = data(name)
    wild = X * [1e-6, 1e9, 1] + [0, 3e11, 2020]
    assert_allclose(curves(name, wild, y), curves(name, X, y), atol=1e-7)
    plain, scaled = (MODELS[name]().fit(data, y).summary()["z"][-3:] for data in (X, wild))
    assert_allclose(scaled, plain, atol=1e-6)


@every_regressor
def test_constant_and_collinear_columns_are_named_and_left_out(name):
    X, y = data(name)
    padded = X.assign(empty=0, tenth=0.1, rest=1 - X["g"])
    with pytest.warns(UserWarning, match="'empty', 'tenth', 'rest' is constant, or collinear"):
        model = MODELS[name]().fit(padded, y)
    assert not model.coef_[..., 3:6].any()
    assert np.isnan(model.standard_errors_[..., 3:6]).all()
    plain = MODELS[name]().fit(X, y)
    assert_allclose(model.predict(padded), plain.predict(X), atol=1e-9)
    with pytest.warns(UserWarning, match="degrees of freedom instead of"):
        assert_allclose(model.wald_test(), plain.wald_test(), rtol=1e-6)


@pytest.mark.parametrize(
    "name", [name for name in REGRESSORS if MEMBERS[name].outcome != "relative"]
)
@pytest.mark.parametrize("kind", ["no events", "ordered times"])
def test_separation_names_the_runaway_column_or_gives_a_finite_fit(name, kind):
    X, y = data(name)
    other = y["status"] == 2 if "last_well" not in y.dtype.names else np.isinf(y["first_ill"])
    X = X.assign(bad=other * (np.arange(150) % 2) if kind == "no events" else y["time"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = MODELS[name]().fit(X, y)
    assert np.isfinite(model.predict(X)).all()
    if kind == "no events" or not model.converged_:
        assert not model.converged_
        assert any(w.category is ConvergenceWarning and "'bad'" in str(w.message) for w in caught)


@every_regressor
def test_bad_columns_are_named(name):
    X, y = data(name)
    for other, message in (
        (X.assign(b=X["b"].where(X.index != 4)), r"missing values.*'b'.*position 4.*SimpleImputer"),
        (X.assign(b=pd.array([1, None] * 75, dtype="Int64")), "missing values.*'b'"),
        (X.assign(b=np.inf), "infinite values in column 'b'"),
        (X.assign(b=[*X["b"][1:], "unknown"]), "'b' of X holds numbers, but also text: 'unknown'"),
        (X.assign(id=[f"p{k}" for k in range(150)]), "'id' of X has 150 different.*ids"),
        (X.assign(ward=["east", None] * 75), "'ward' of X is missing"),
        (X.assign(b="1,5"), "decimal="),
        (X.assign(b=pd.Timestamp("2020-01-01")), "holds dates.*belongs in y"),
        (X[:-1], "X has 149 rows, y has 150"),
    ):
        with pytest.raises(ValueError, match=message):
            MODELS[name]().fit(other, y)


@every_model
def test_misuse_is_refused(name):
    (X, y), model = data(name), MODELS[name]()
    with pytest.raises(NotFittedError):
        model.predict(X)
    with pytest.raises(ValueError, match=r"plain ndarray of shape \(150,\).*make_y"):
        model.fit(X, y["time"])
    with pytest.raises(ValueError, match="indexes of X and sample_weight disagree"):
        model.fit(X, y, pd.Series(1.0, X.index[::-1]))
    with pytest.raises(ValueError, match="sample_weight is negative"):
        model.fit(X, y, -np.ones(150))
    with pytest.raises(ValueError, match="no events"):
        model.fit(X[y["status"] == 0], y[y["status"] == 0])
    for named in (X, X.set_axis([0, 1, 2], axis=1)):
        with pytest.raises(ValueError, match="same order"):
            model.fit(named, y).predict(named.iloc[:, [1, 0, 2]])
    with pytest.raises(ValueError, match=r"2\^30 cells. Pass `times`"):
        model.predict_cumulative_incidence(np.zeros((2**15, 3)), np.zeros(2**15 + 1))
    with pytest.raises(ValueError, match="Unknown cause 'flu'"):
        model.predict_cumulative_incidence(named, cause="flu")
