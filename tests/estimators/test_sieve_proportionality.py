import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr import SieveCIFRegressor, check_assumptions
from skcr._numerics.sieve import problem
from skcr.datasets import make_interval_censored
from tests.estimators.test_interval_cif import study


@pytest.mark.parametrize("method", ["joint", "marginal"])
def test_the_right_link_passes_and_the_wrong_one_fails(method):
    X, y = make_interval_censored(12_000, random_state=1)
    right, wrong = (
        SieveCIFRegressor(method=method, link=link, knots=3).fit(X, y).proportionality_test()
        for link in ("logit", 6)
    )
    assert right["df"].tolist() == [1, 1, 2] * 2
    assert right["p_value"].min() > 0.01 and wrong["p_value"].min() < 1e-4


@pytest.mark.parametrize("method", ["joint", "marginal"])
def test_the_moments_are_those_of_the_rows_scores(method, monkeypatch):
    X, y = study(300, deaths=True, entry=True)
    maxima, real = [], problem.trend_scores
    monkeypatch.setattr(problem, "trend_scores", lambda *own: maxima.append(own[0]) or real(*own))
    SieveCIFRegressor(method=method, knots=1).fit(X.assign(z=X.index % 7), y)
    point = maxima[0].found.point
    scores = point.scores_times(np.eye(len(point.coef)), indirect=False)
    assert_allclose(point.moments(), scores.T @ point.model.Z, atol=1e-9)


def test_it_is_a_row_of_the_assumptions_and_needs_a_variance():
    X, y = make_interval_censored(12_000, random_state=1)
    row = check_assumptions(SieveCIFRegressor(link=6, knots=3), X, y).loc["Proportional hazards"]
    assert "another `link`" in " ".join(map(str, row))
    with pytest.raises(ValueError, match="Refit"):
        SieveCIFRegressor(variance=None).fit(X[:500], y[:500]).proportionality_test()
