import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from skcr._numerics.rates import Clock, Histories
from skcr._numerics.rates.integrals import Grid
from skcr._numerics.rates.likelihood import RateLikelihood, cut


def problem(kind, varying):
    rng, n, K = np.random.default_rng(0), 24, 1 if kind == "relative" else 2
    right, status = rng.uniform(0.2, 5, n), np.arange(n) % (K + 1)
    share = rng.uniform(-0.3, 1.3, n).clip(0, 1) if kind == "intervals" else 1
    left = np.where(status > 0, right * share, right)
    population = rng.uniform(0, 0.3, n) if kind == "relative" else None
    data = Histories(
        left * rng.uniform(-1, 0.8, n).clip(0),
        left,
        right,
        status,
        rng.uniform(1, 2, n),
        population,
    )
    Z = rng.normal(size=(2, n))[[0, 1, 0, 0][: 2 + 2 * varying]]
    timing, changes = np.array([0, 0, 1, 2][: len(Z)]), [np.array([-1, 0, 1.5])] * varying
    clocks = [Clock(np.array([-1, 0.2 * k, 1.5]), timing, changes, 0.3) for k in range(K)]
    grid = Grid.around(np.array([-1, 0, 0.2, 1.5]), 0.01, 0, right.max())
    likelihood = RateLikelihood(clocks, list(range(K)), [grid] * K, cut(data, Z, grid, K))
    return (
        likelihood,
        rng.normal(0, 0.1, likelihood.parts[-1].stop) - np.tile(clocks[0].bare, K),
        data,
        Z,
    )


CASES = [(kind, varying) for kind in ("exact", "intervals", "relative") for varying in (0, 1)]


@pytest.mark.parametrize(("kind", "varying"), CASES)
def test_derivatives_match_finite_differences(kind, varying):
    likelihood, coef, *_ = problem(kind, varying)
    point, steps = likelihood(coef), 1e-5 * np.eye(len(coef))
    pairs = [(likelihood(coef + step), likelihood(coef - step)) for step in steps]
    assert_allclose([(a.value - b.value) / 2e-5 for a, b in pairs], point.gradient, atol=1e-6)
    assert_allclose([(b.gradient - a.gradient) / 2e-5 for a, b in pairs], point.observed, atol=1e-6)
    assert_allclose(likelihood.scores_times(coef, steps / 1e-5).sum(axis=0), point.gradient)


@pytest.mark.parametrize(("kind", "varying"), [("exact", 1), ("intervals", 0), ("relative", 0)])
def test_the_likelihood_is_that_of_plain_integration(kind, varying):
    likelihood, coef, data, Z = problem(kind, varying)
    u, total = np.linspace(-40, np.log(5), 40_001), 0
    functions = [clock.functions(u)[clock.which] for clock in likelihood.clocks]
    for i, (entry, left, right, status, weight) in enumerate(zip(*data[:5])):
        parts = zip(likelihood.clocks, likelihood.parts, functions)
        rates = [np.exp(coef[part] * clock.columns(Z)[:, i] @ own) for clock, part, own in parts]
        each = sum(rates) * np.exp(u)
        passed = np.append(0, np.cumsum((each[1:] + each[:-1]) / 2 * np.diff(u)))
        ends = np.log(np.maximum([entry, left, right], 1e-17))
        free = np.exp(np.interp(ends[0], u, passed) - passed)
        if status == 0:
            chance = np.interp(ends[1], u, free)
        elif left == right:
            other = 0 if data.population is None else data.population[i]
            chance = np.interp(ends[1], u, free * (rates[status - 1] + other))
        else:
            density = free * rates[status - 1] * np.exp(u)
            chance = quad(np.interp, *ends[1:], (u, density), epsrel=1e-5)[0]
        total += weight * np.log(chance)
    assert likelihood(coef).value == pytest.approx(total, abs=2e-3 if kind == "intervals" else 1e-4)
