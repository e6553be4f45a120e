import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr._numerics.hazards import product_limit as module


@pytest.mark.parametrize("n_causes", [1, 2, 3])
def test_stretches_equal_the_step_by_step_product(n_causes, monkeypatch):
    rng, used, original = np.random.default_rng(0), [], module._polynomial_steps
    monkeypatch.setattr(module, "_polynomial_steps", lambda *a: used.append(1) or original(*a))
    risk = np.exp(rng.normal(0, 1.2, (2000, n_causes)))
    hazard = rng.exponential(size=(n_causes, 3000)) / np.linspace(3000, 100, 3000) / n_causes
    hazard[0, 2500] = 0.7
    reached = np.array([3000, 0, 1, 1400, 2501, 1400])

    alive, incidence = [np.ones(2000)], [np.zeros(2000)]
    for step in hazard.T:
        chances = risk * step / np.maximum(risk @ step, 1)[:, None]
        incidence.append(incidence[-1] + alive[-1] * chances[:, -1])
        alive.append(alive[-1] * (1 - chances.sum(axis=1)))
    for cause, expected in ((None, alive), (n_causes - 1, incidence)):
        actual = module.product_limit(risk, hazard, reached, cause)
        assert_allclose(actual, np.array(expected)[reached].T, atol=1e-12, rtol=0)
    assert used


@pytest.mark.parametrize("n_rows", [10, 3000])
def test_tied_events_are_several_small_steps(n_rows):
    rng = np.random.default_rng(0)
    risk, ties = np.exp(rng.normal(0, 1, (n_rows, 2))), rng.integers(1, 15, (2, 2000))
    hazard = ties / np.linspace(30_000, 3000, 2000)
    hazard[0, 1500], reached = 0.9, np.array([2000, 3, 1501])
    alive, incidence = [np.ones(n_rows)], [np.zeros(n_rows)]
    for step, d in zip(hazard.T, ties.T):
        chances = np.where(d > 1, 1 - np.maximum(1 - risk * step / d, 0) ** d, risk * step)
        chances /= np.maximum(chances.sum(axis=1), 1)[:, None]
        incidence.append(incidence[-1] + alive[-1] * chances[:, 0])
        alive.append(alive[-1] * (1 - chances.sum(axis=1)))
    for cause, expected in ((None, alive), (0, incidence)):
        actual = module.product_limit(risk, hazard, reached, cause, ties)
        assert_allclose(actual, np.array(expected)[reached].T, atol=1e-11, rtol=0)
