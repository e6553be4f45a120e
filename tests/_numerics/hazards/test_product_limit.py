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
