import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid, trapezoid

from skcr._numerics.rates import Clock, Grid
from skcr._numerics.states import Courses, Onset
from skcr._numerics.states.likelihood import StateLikelihood
from skcr._numerics.states.paths import cut

ONSET = Onset(2.0, 1.5)


def problem(varying):
    """Rows of every kind: seen ill or not, dead or not, exact, late, and ill on entering."""
    rng, n = np.random.default_rng(0), 40
    row = np.arange(n)
    left = rng.uniform(-0.5, 2, n).clip(0)
    found = np.where((row % 5 == 0) & (left > 0), left, left + rng.uniform(0.1, 2, n))
    end = found + rng.uniform(-0.5, 1, n).clip(0)
    right, entry = np.where(row % 3 > 0, found, np.inf), left * rng.uniform(-1, 1, n).clip(0)
    entry = np.where((row % 7 == 1) & (right < end), (right + end) / 2, entry)
    data = Courses(entry, left, right, end, row % 2 > 0, rng.uniform(1, 2, n))
    Z = rng.normal(size=(2, n))[[0, 1, 0][: 2 + varying]]
    timing, changes = np.array([0, 0, 1][: len(Z)]), [np.array([-1, 1.5])] * varying
    clocks = [
        Clock(
            np.array([-1, 0.2 * k, 1.5]),
            np.append([0] * (k == 2), timing).astype(int),
            changes,
            0.3,
        )
        for k in range(3)
    ]
    grid = Grid.around(np.array([-1, 0, 0.2, 0.4, 1.5]), 0.01, 0, end.max())
    grids = [grid, grid, Grid(grid.edges, backward=True)]
    likelihood = StateLikelihood(clocks, [0, 1, 2], grids, cut(data, Z, ONSET, grids, 24))
    bare = np.concatenate([clock.bare for clock in clocks])
    return likelihood, rng.normal(0, 0.15, len(bare)) - bare, data, Z


@pytest.mark.parametrize("varying", [0, 1])
def test_derivatives_match_finite_differences(varying):
    likelihood, coef, *_ = problem(varying)
    point, steps = likelihood(coef), 1e-5 * np.eye(len(coef))
    pairs = [(likelihood(coef + step), likelihood(coef - step)) for step in steps]
    assert_allclose([(a.value - b.value) / 2e-5 for a, b in pairs], point.gradient, atol=1e-6)
    assert_allclose([(b.gradient - a.gradient) / 2e-5 for a, b in pairs], point.observed, atol=1e-6)
    assert_allclose(likelihood.scores_times(coef, steps / 1e-5).sum(axis=0), point.gradient)


@pytest.mark.parametrize("varying", [0, 1])
def test_the_likelihood_is_that_of_plain_integration(varying):
    likelihood, coef, data, Z = problem(varying)
    t, expected = np.linspace(0, 1, 8001)[1:] ** 4 * 5, []
    functions = [clock.functions(np.log(t))[clock.which] for clock in likelihood.clocks]
    assert data.prevalent.any()
    for (entry, left, right, end, dead, _), z in zip(zip(*data[:6]), Z.T):
        a, d, e = (
            np.exp(coef[part] * np.r_[1, 1, 1, [0] * (k == 2), z] @ own)
            for k, (part, own) in enumerate(zip(likelihood.parts, functions))
        )
        H, E = (cumulative_trapezoid(own, t, initial=0) for own in (a + d, e))
        u = np.linspace(0, 1, 2001) ** 3 * (min(right, end) - left) + left
        u = np.array([right]) if right <= max(left, entry) else u
        ratio = np.exp(coef[likelihood.parts[2]][3] * (u - ONSET.center) / ONSET.scale)
        ratio = ratio ** (not left < right <= entry)
        after = np.exp(-ratio * (np.interp(end, t, E) - np.interp(np.maximum(u, entry), t, E)))
        after *= (ratio * np.interp(end, t, e)) ** dead
        well = np.exp(np.interp(entry, t, H) - H)
        paths = after * (np.interp(u, t, well * a) if right > entry else 1)
        chance = paths[0] if len(u) == 1 else trapezoid(paths, u)
        expected.append(chance + np.isinf(right) * np.interp(end, t, well * d**dead))
    assert_allclose(likelihood.by_row(coef)[0], np.log(expected), atol=1e-4)
    assert likelihood(coef).value == pytest.approx(data.weight @ likelihood.by_row(coef)[0])
