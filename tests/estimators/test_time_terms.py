"""The linear-time forms against the sweep over every row and event time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, make_y
from skcr._numerics.core import LowRank
from skcr._numerics.hazards import varying_curves
from skcr.datasets import make_competing_risks

N = 2400
X, Y = make_competing_risks(N, 5, random_state=0)
RNG = np.random.default_rng(0)
X[:, 1] += 0.4 * np.log(Y["time"]) * (Y["status"] == 1)
X[:, 2], X[:, 3] = X[:, 2] > 0, np.exp(1.5 * X[:, 3])
X[np.argsort(Y["time"])[:3], 4] = [40, -60, 90]
TERMS = {
    "smooth": [(1, np.log)],
    "binary": [(2, np.sqrt)],
    "skewed": [(3, np.log)],
    "outliers": [(4, np.log)],
    "steps": [(1, lambda t: t > 0.3), (1, lambda t: t > 1)],
    "wild": [(1, lambda t: np.sin(1000 * t)), (2, np.reciprocal)],
    "two columns": [(0, np.log), (1, np.sqrt)],
}


def compare(model, X, y, monkeypatch, **fit):
    def results():
        model.fit(X, y, **fit)
        curves = model.predict_cumulative_incidence(X, [0, 2, 0.2, 1, 99])
        assert (np.diff(curves[:, [0, 2, 3, 1, 4]]) >= -1e-15).all()
        tests = model.proportionality_test()["statistic"]
        return model.coef_, model.covariance_, model.log_likelihood_, tests, curves

    used, factor = [], LowRank.of
    monkeypatch.setattr(LowRank, "of", lambda *a: used.append(factor(*a)) or used[-1])
    fast = results()
    assert all(used[:3])
    monkeypatch.setattr(LowRank, "of", lambda *a: None)
    monkeypatch.setattr(varying_curves, "_FEW", np.inf)
    for own, exact in zip(fast, results()):
        assert_allclose(own, exact, rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", [FineGrayRegressor, CauseSpecificCoxRegressor])
@pytest.mark.parametrize("name", TERMS)
def test_any_function_and_column(kind, name, monkeypatch):
    terms = {f"term {k}": term for k, term in enumerate(TERMS[name])}
    compare(kind(time_terms=terms), X, Y, monkeypatch)


@pytest.mark.parametrize("kind", [FineGrayRegressor, CauseSpecificCoxRegressor])
def test_with_entry_ties_strata_weights_and_groups(kind, monkeypatch):
    time = np.ceil(Y["time"] * 1500) / 1500
    y = make_y(time, Y["status"], entry=time * RNG.random(N) * (RNG.random(N) < 0.4))
    fit = {"sample_weight": RNG.uniform(0.5, 2, N), "cluster": np.arange(N) // 3}
    if kind is FineGrayRegressor:
        fit["censoring_group"] = np.arange(N) % 2
    model = kind(strata=2, ties="efron", time_terms={"t": (1, np.log)})
    compare(model, X[:, :3], y, monkeypatch, **fit)


@pytest.mark.parametrize("q", [1, 2, 3])
def test_every_entry_is_accurate_over_a_wide_range(q):
    rng = np.random.default_rng(q)
    z, t = rng.standard_t(4, (3000, q)), np.sort(rng.exponential(size=3000))
    s = np.c_[0.3 * np.log(t), 0.2 * np.sqrt(t), 0.3 * (t > 1)][:, :q]
    z[0] = 60
    rows, columns, matrix = rng.normal(size=3000), rng.normal(size=3000), np.zeros((3000, 3000))
    for U, at, P in LowRank.of(rows, z, s, columns).factors():
        matrix[:, at] += U.T @ P
    assert np.abs(matrix / np.exp(rows[:, None] + z @ s.T + columns) - 1).max() < 1e-8


def test_a_matrix_of_full_rank_is_left_to_the_sweep():
    z, s = np.random.default_rng(0).normal(size=(2, 1100, 8))
    assert LowRank.of(np.zeros(1100), z, s, np.zeros(1100)) is None


def test_most_cox_curves_are_interpolated(monkeypatch):
    model = CauseSpecificCoxRegressor(time_terms={"t": (1, np.log)}).fit(X, Y)
    rows, one_by_one = [], varying_curves.varying_product_limit
    monkeypatch.setattr(
        varying_curves, "varying_product_limit", lambda *a: rows.append(len(a[0])) or one_by_one(*a)
    )
    total = model.predict_survival(X, [0.5, 2])
    total += sum(model.predict_cumulative_incidence(X, [0.5, 2], cause=k) for k in (1, 2))
    assert_allclose(total, 1, rtol=0, atol=1e-8)
    assert max(rows) < N / 4
