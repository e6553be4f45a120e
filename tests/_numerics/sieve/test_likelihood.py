import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr._numerics.core import Spline, knot_sequence
from skcr._numerics.sieve.bounds import Bounds, monotone
from skcr._numerics.sieve.likelihood import SieveLikelihood

KNOTS, LINKS = knot_sequence(np.array([0.7, 1.5, 2.0]), 0.0, 3.0), [0.0, 1.0, 2.5]
RNG = np.random.default_rng(0)
THETA = np.c_[np.sort(RNG.uniform(-5, -1.8, (3, 7))), RNG.normal(0, 0.1, (3, 2))].ravel()
Z, LEFT, WEIGHT = RNG.normal(size=(30, 2)), RNG.uniform(0.1, 2.4, 30), RNG.uniform(0.5, 2, 30)
CAUSE = np.arange(30) % 3 + 1
KINDS = {
    "censored": (LEFT, np.full(30, np.inf), 0 * CAUSE),
    "exact": (LEFT, LEFT, CAUSE),
    "interval": (LEFT, LEFT + 0.5, CAUSE),
    "left-censored": (0 * LEFT, LEFT, CAUSE),
}


def derivative(function, at, step=1e-6):
    return np.array([function(at + h) - function(at - h) for h in step * np.eye(len(at))]) / (
        2 * step
    )


@pytest.mark.parametrize("delayed", [False, True, "anchored"])
@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_match_finite_differences(kind, delayed):
    entry = KINDS[kind][0] / 2 if delayed else None
    spline = Spline(KNOTS, delayed == "anchored")
    likelihood = SieveLikelihood(Z, *KINDS[kind], entry, WEIGHT, spline, LINKS)
    point = likelihood(THETA)
    assert_allclose(point.gradient, derivative(lambda t: likelihood(t).value, THETA), atol=1e-6)
    assert_allclose(
        point.information, -derivative(lambda t: likelihood(t).gradient, THETA), atol=1e-5
    )

    def gradient(weight):
        return SieveLikelihood(Z, *KINDS[kind], entry, weight, spline, LINKS)(THETA).gradient

    scores = derivative(gradient, WEIGHT) * WEIGHT[:, None]
    assert_allclose(point.scores_times(np.eye(len(THETA))), scores, atol=1e-6)


def test_constraint_derivatives_match_finite_differences():
    def bounds(theta):
        return Bounds(theta, monotone(7, 2, LINKS), LINKS, np.vstack([np.ones(30), Z.T]))

    here = bounds(THETA)
    jacobian = derivative(lambda t: bounds(t).value, THETA).T
    multiplier = np.linspace(1, 2, len(here.value))
    assert_allclose(here.times(THETA), jacobian @ THETA, atol=1e-6)
    assert_allclose(here.transposed_times(multiplier), multiplier @ jacobian, atol=1e-6)
    hessian = derivative(lambda t: bounds(t).transposed_times(multiplier), THETA)
    expected = (jacobian.T * multiplier / here.value) @ jacobian - hessian
    assert_allclose(here.curvature(multiplier), expected, rtol=1e-6, atol=1e-6)
