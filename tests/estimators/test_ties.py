"""Efron's method, and tied times with delayed entry."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skcr import (
    AalenJohansenCIF,
    CauseSpecificCoxRegressor,
    FineGrayCV,
    FineGrayRegressor,
    bootstrap,
    make_y,
)
from tests.estimators.test_cox import assert_matches


def whole_years(n, seed=0, ratio=2.0):
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=n)
    times = rng.exponential(size=(n, 3)) / np.c_[np.full(n, 0.1), 0.3 * ratio**x, np.full(n, 0.15)]
    return x[:, None], make_y(np.ceil(times.min(axis=1)), times.argmin(axis=1))


def null_curve(y, weight=None):
    model = FineGrayRegressor(cause=1, max_iter=0, variance=None)
    hazard = model.fit(np.arange(len(y))[:, None], y, weight).baseline_hazard_
    return hazard.index, 1 - np.cumprod(1 - hazard)


def test_tied_entry_solved_on_paper():
    y = make_y([1, 1, 1, 2, 2, 3, 3], [2, 0, 1, 0, 1, 1, 0], entry=[0, 0, 0, 0, 1, 1, 0])
    assert_allclose(null_curve(y)[1], [0.2, 0.35, 0.575])


@pytest.mark.filterwarnings("ignore:.*[Nn]obody is at risk", "ignore:With delayed", "ignore:Column")
@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.integers(1, 4), st.integers(0, 2), st.floats(0.2, 5)),
        min_size=4,
        max_size=30,
    )
)
def test_a_null_model_with_tied_entry_is_aalen_johansen(rows):
    entry, stay, status, weight = np.transpose(rows)
    assume((status == 1).any() and entry.any())
    y = make_y(entry + stay, status, entry=entry, censored=None if status.all() else 0)
    times, curve = null_curve(y, weight)
    expected = AalenJohansenCIF(cause=1).fit(None, y, weight)
    # Once everybody at risk has failed, Aalen-Johansen ignores those who enter later.
    alive = expected.predict_survival(None, times - 0.5)[0] > 0
    incidence = expected.predict_cumulative_incidence(None, times)[0]
    assert_allclose(curve[alive], incidence[alive], atol=1e-10, rtol=0)


def test_cox_matches_coxph(r):
    model = CauseSpecificCoxRegressor(ties="efron", variance="information").fit(r.X, r.y)
    assert_matches(model, r["efron"]["plain"])
    baseline = pd.DataFrame(r["efron"]["plain"][1]["baseline"]).set_index("time")["hazard"]
    assert_allclose(model.baseline_cumulative_hazard_[2], baseline[model.times_], atol=1e-8)
    model = CauseSpecificCoxRegressor(ties="efron", strata="stratum")
    model.fit(r.data[list(r.new)], r.y_entry, r.data["weight"], r.data["cluster"])
    assert_matches(model, r["efron"]["full"])
    assert_allclose(
        model.baseline_cumulative_hazard_[1].iloc[-1],
        r["efron"]["full"][0]["baseline"]["hazard"][-1],
    )


def test_fine_gray_matches_finegray_and_coxph(r):
    model, expected = FineGrayRegressor(ties="efron").fit(r.X, r.y), r["efron"]["fine_gray"]
    assert_allclose(model.coef_, expected["coef"], atol=1e-8)
    assert_allclose(model.log_likelihood_, expected["loglik"])
    curves = model.predict_cumulative_incidence(r.new[list(r.X)], r.times)
    assert_allclose(curves, expected["curves"], atol=1e-8)


def test_without_ties_the_methods_agree(r_untied):
    X, y = r_untied.X, r_untied.y_entry
    for kind in (FineGrayRegressor, CauseSpecificCoxRegressor):
        efron, breslow = kind(ties="efron").fit(X, y), kind().fit(X, y)
        assert_allclose(efron.summary(), breslow.summary())
        assert_allclose(efron.predict(X), breslow.predict(X))


@pytest.mark.filterwarnings("error")
def test_whole_years_shrink_breslows_coefficient_and_not_efrons():
    X, y = whole_years(40_000)
    with pytest.warns(UserWarning, match="coefficient of 'x0' by about .* Refit with `ties=.efron"):
        breslow = CauseSpecificCoxRegressor().fit(X, y)
    efron = CauseSpecificCoxRegressor(ties="efron").fit(X, y)
    assert breslow.coef_[0, 0] < 0.6
    assert abs(efron.coef_[0, 0] - np.log(2)) < 0.05
    # One step of Efron's hazard, as if it were Breslow's, would be 0.05 or more too high.
    groups = AalenJohansenCIF(by=0).fit(X, y)
    curves = (m.predict_cumulative_incidence([[0], [1]], [1, 2, 5]) for m in (efron, groups))
    assert_allclose(*curves, atol=0.015)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "ratio", "message"),
    [
        (FineGrayRegressor(variance=None), 2, "coefficient of 'x0'"),
        (FineGrayRegressor(), 1, "predicted risks by about 0.0"),
        (FineGrayRegressor(time_terms={"t": (0, np.log)}), 2, "Breslow's"),
        (FineGrayCV(alphas=5), 2, "the coefficients"),
        (CauseSpecificCoxRegressor(alpha=0.001), 2, "the coefficients"),
    ],
)
def test_every_hazard_model_warns_and_the_cure_is_quiet(model, ratio, message):
    X, y = whole_years(3000, ratio=ratio)
    with pytest.warns(UserWarning, match=message):
        model.fit(X, y)
    assert model.set_params(ties="efron").fit(X, y).converged_


@pytest.mark.parametrize("kind", [FineGrayRegressor, CauseSpecificCoxRegressor])
def test_a_row_drawn_twice_is_two_tied_events(kind):
    (X, y), seeded = whole_years(200), {"n_bootstrap": 6, "random_state": 0}
    built_in = kind(ties="efron", variance="bootstrap", **seeded).fit(X, y)
    whole = bootstrap(kind(ties="efron"), X, y, **seeded)
    assert_allclose(built_in.standard_errors_, whole.standard_errors, rtol=1e-6)


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match="ties must be one of 'breslow', 'efron'"):
        FineGrayCV(ties="exact").fit(*whole_years(50))


def test_ties_too_heavy_for_efrons_method_warn():
    X, y = whole_years(3000)
    with pytest.warns(UserWarning, match="even Efron's method"):
        CauseSpecificCoxRegressor(ties="efron").fit(X, make_y(np.ceil(y["time"] / 2), y["status"]))
