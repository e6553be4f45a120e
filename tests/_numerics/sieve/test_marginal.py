import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr._numerics.core import Spline, dense_basis, inverse_link
from skcr._numerics.sieve.likelihood import Intervals, SieveLikelihood
from skcr._numerics.sieve.marginal import FollowUp, OtherCauseTerm
from tests._numerics.sieve.test_likelihood import KNOTS, derivative

RNG = np.random.default_rng(0)
THETA = np.r_[np.sort(RNG.uniform(-3, 0.5, 7)), 0.8, -0.5]
Z, WEIGHT = RNG.normal(size=(40, 2)), RNG.uniform(0.5, 2, 40)
TIME, STATUS = RNG.integers(2, 13, 40) / 4, np.arange(40) % 3 - 1
ENTRY = np.floor(TIME * 2 * (np.arange(40) % 2)) / 4


def likelihood(a, entry, weight=WEIGHT, anchored=False, alone=False):
    """Status -1 is the other cause."""
    spline, rows = Spline(KNOTS, anchored), np.flatnonzero(STATUS < 0)
    upper = np.where(STATUS, TIME, np.inf)
    whole = SieveLikelihood(Z, TIME, upper, STATUS, entry, weight, spline, [a])
    follow_up = FollowUp(
        np.arange(40), TIME, Intervals(TIME, upper, np.abs(STATUS), entry, weight), spline
    )
    term = OtherCauseTerm(rows, Z, weight[rows], 7).at(follow_up, TIME[rows], spline, a)
    whole.terms = [term] if alone else [*whole.terms, term]
    return whole


@pytest.mark.parametrize("a", [0.0, 1.0, 2.5])
@pytest.mark.parametrize("entry", [None, ENTRY])
def test_the_value_is_the_formula(a, entry):
    start, times = np.zeros(40) if entry is None else entry, np.arange(1, 13) / 4
    at_risk = np.array([WEIGHT @ ((start < t) & (t <= TIME)) for t in times])
    failing = np.array([WEIGHT @ ((STATUS != 0) & (t == TIME)) for t in times])
    observed = at_risk / np.cumprod(np.r_[1, 1 - failing / at_risk][:-1])
    expected = 0.0
    for i in np.flatnonzero(STATUS < 0):
        h = dense_basis(KNOTS, times) @ THETA[:7] + Z[i] @ THETA[7:]
        free, k = np.log(inverse_link(h, a).survival), int(TIME[i] * 4) - 1
        expected += WEIGHT[i] * (free[k] + observed[k + 1 :] @ np.diff(free[k:]) / observed[k])
    assert_allclose(likelihood(a, entry, alone=True)(THETA).value, expected, rtol=5e-6)


@pytest.mark.parametrize("a", [0.0, 1.0, 2.5])
@pytest.mark.parametrize(("entry", "anchored"), [(None, False), (ENTRY, False), (ENTRY, True)])
def test_derivatives_match_finite_differences(a, entry, anchored):
    model = likelihood(a, entry, anchored=anchored)
    point = model(THETA)
    assert_allclose(point.gradient, derivative(lambda t: model(t).value, THETA), atol=1e-6)
    assert_allclose(point.information, -derivative(lambda t: model(t).gradient, THETA), atol=1e-5)
    # The weights also move the observation curve.
    scores = derivative(lambda w: likelihood(a, entry, w, anchored)(THETA).gradient, WEIGHT)
    assert_allclose(point.scores_times(np.eye(9)), scores * WEIGHT[:, None], atol=1e-6)
