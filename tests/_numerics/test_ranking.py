import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr._numerics.curves import ranking


@pytest.mark.parametrize("levels", [1, 5, 1000])
@pytest.mark.parametrize(("q", "columns"), [(1, 1), (8, 2), (9, 3), (700, 2), (333, 4)])
def test_weight_below_equals_the_sum_over_pairs(levels, q, columns, monkeypatch):
    monkeypatch.setattr(ranking, "_CACHED", 20)
    rng = np.random.default_rng(q)
    rank, weight = rng.integers(levels, size=400), rng.random((400, columns))
    stop, query = rng.integers(401, size=q), rng.integers(levels + 1, size=q)
    share = (np.sign(query[:, None] - rank) + 1) / 2 * (np.arange(400) < stop[:, None])
    assert_allclose(ranking.weight_below(rank, weight, stop, query), share @ weight, atol=1e-12)
    assert not ranking.weight_below(rank, weight, 0 * stop, query).any()
