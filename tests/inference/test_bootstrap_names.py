"""Resamples in which the model gets other columns."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, bootstrap
from skcr.datasets import make_competing_risks

X, y = make_competing_risks(500, 6, coef=[0, 0, 0.6, 0, -0.6, 0], random_state=0)
FRAME = pd.DataFrame(X, columns=list("abcdef"))
run = partial(bootstrap, y=y, n_bootstrap=60, random_state=0)
absent = partial(pytest.warns, UserWarning, match="absent from some resamples")


def selecting(*steps, final=None):
    selector = SelectFromModel(FineGrayRegressor(), max_features=3, threshold=-np.inf)
    return make_pipeline(selector, *steps, final or FineGrayRegressor())


def scattered(fitted):
    values = np.zeros(6)
    values[fitted[0].get_support()] = fitted[-1].coef_
    return values


@pytest.mark.parametrize(
    "statistic",
    [
        None,
        lambda m: m[-1].coef_,
        lambda m: m[-1].summary()["coef"],
        lambda m: dict(zip(m[0].get_feature_names_out(), m[-1].coef_)),
    ],
)
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_selected_terms_are_matched_by_name(output, statistic):
    model = selecting().set_output(transform=output)
    with absent():
        result = run(model, FRAME, statistic=statistic)
    kept = model.fit(FRAME, y)[0].get_support()
    expected = run(model, FRAME, statistic=scattered).replicates[:, kept]
    assert_allclose(result.replicates, np.where(expected == 0, np.nan, expected))
    table = result.summary()
    assert table.index.tolist() == FRAME.columns[kept].tolist()
    assert_array_equal(table["n_absent"], (expected == 0).sum(axis=0))
    assert_array_equal(table["p_value"].isna(), table["n_absent"] > 0)
    sandwich = FineGrayRegressor().fit(FRAME, y).summary()["std_error"]
    assert_allclose(table["std_error"][["c", "e"]], sandwich[["c", "e"]], rtol=0.25)
    assert_allclose(np.sqrt(result.covariance.diagonal()), table["std_error"])


class Nameless(TransformerMixin, BaseEstimator):
    """Keeps the columns of largest variance."""

    def __init__(self, count):
        self.count = count

    def fit(self, X, y=None):
        self.kept_ = np.sort(np.argsort(X.var(axis=0))[-self.count :])
        return self

    def transform(self, X):
        return X[:, self.kept_]


@pytest.mark.parametrize(
    ("model", "statistic"),
    [
        (make_pipeline(Nameless(3), FineGrayRegressor()), None),
        (make_pipeline(Nameless(3), FineGrayRegressor()), lambda m: m[-1].summary()["ratio"]),
        (selecting(FunctionTransformer(np.tanh)), None),
        (selecting(), lambda m: m[-1].coef_[0]),
        (selecting(), lambda m: np.r_[m[-1].coef_, m[-1].standard_errors_]),
        (selecting(), lambda m: m[-1].summary().reset_index()[["ratio", "z"]]),
    ],
)
def test_other_columns_without_names_are_refused(model, statistic):
    with pytest.raises(ValueError, match="other columns.*get_feature_names_out"):
        run(model, X, statistic=statistic)


def test_the_same_columns_and_predictions_need_no_names():
    model = make_pipeline(Nameless(6), FunctionTransformer(np.positive), FineGrayRegressor())
    assert_allclose(run(model, X).replicates, run(FineGrayRegressor(), X).replicates)
    for statistic in (lambda m: m.predict(X[:3]), lambda m: np.abs(m[-1].coef_).sum()):
        assert np.isfinite(run(selecting(), X, statistic=statistic).replicates).all()


@pytest.mark.filterwarnings("ignore:.*far below the model-based")
def test_rare_levels_are_absent_and_a_rare_reference_is_a_failure():
    level, rare = np.array(["a", "c"] * 250), np.flatnonzero(y["status"] == 1)[[3, 9]]
    level[rare] = "b"
    frame = pd.DataFrame({"level": level, "x": X[:, 2]})
    encoder = OneHotEncoder(drop="first", sparse_output=False), ["level"]
    columns = make_column_transformer(encoder, remainder="passthrough")
    model = make_pipeline(columns, FineGrayRegressor())
    with absent():
        result = run(model, frame)
    assert (result.n_failed, result.n_absent[1:].tolist()) == (0, [0, 0])
    assert result.standard_errors[1:].max() < 0.17
    with pytest.warns(UserWarning, match=f"{result.n_absent[0]} of 60 .*rare reference level"):
        assert not run(model, frame.replace({"b": "A"})).n_absent.any()


def test_components_that_turn_over_are_reported():
    with pytest.warns(UserWarning, match="'pca.' points the other way"):
        run(make_pipeline(PCA(2), FineGrayRegressor()), X)


def test_the_summary_has_the_names_of_any_statistic():
    cox, few = CauseSpecificCoxRegressor(), partial(run, X=FRAME[["c", "e"]], n_bootstrap=20)
    result = few(cox)
    table = result.summary(0.8)
    assert table.index.equals(cox.fit(FRAME[["c", "e"]], y).summary().index)
    assert_allclose(table["upper"], np.quantile(result.replicates, 0.9, axis=0).ravel())
    both = few(cox, statistic=lambda m: m.summary()[["coef", "z"]]).summary(0.8, null=0)
    assert_allclose(both.xs("coef", level=2), table)
    assert few(cox, statistic=lambda m: m.horizon_).summary().shape == (1, 6)
    curves = few(
        cox, statistic=lambda m: m.predict_cumulative_incidence(FRAME[["c", "e"]][:3], [1, 2])
    )
    assert curves.summary().loc[(2, 1), "estimate"] == curves.estimate[2, 1]


def test_recursive_elimination_is_matched_by_name():
    with absent():
        table = run(
            RFE(FineGrayRegressor(), n_features_to_select=3), FRAME, n_bootstrap=30
        ).summary()
    assert table["std_error"][["c", "e"]].max() < 0.1


def test_only_coefficients_are_tested_against_0_and_times_are_not_names():
    ratios = run(FineGrayRegressor(), X, statistic=lambda m: m.summary()["ratio"])
    assert ratios.summary()["p_value"].isna().all()
    expected = run(FineGrayRegressor(), X).summary()["p_value"] < 1e-4
    assert_array_equal(ratios.summary(null=1)["p_value"] < 1e-4, expected)
    last = run(FineGrayRegressor(), X, statistic=lambda m: m.baseline_cumulative_hazard_.iloc[-1:])
    assert not last.n_absent.any()
