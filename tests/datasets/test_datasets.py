import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcr import AalenJohansenCIF, SieveCIFRegressor, datasets


def test_bundled_tables():
    bmt, mgus, pbc = datasets.load_bmt(), datasets.load_mgus2(), datasets.load_pbc_visits()
    assert bmt.frame.groupby("dis")["status"].value_counts().sort_index().tolist() == [
        2,
        3,
        12,
        9,
        6,
        3,
    ]
    assert np.bincount(mgus.target["status"]).tolist() == [409, 115, 860]
    assert mgus.data.isna().sum().tolist() == [0, 0, 13, 30, 11]
    assert pbc.data.shape == (288, 7)
    exact = pbc.target["time"] == pbc.target["upper"]
    assert_array_equal(exact, pbc.target["status"] > 1)
    assert all("GPL" in bunch.DESCR for bunch in (bmt, mgus, pbc))


def test_the_us_life_table_holds_yearly_hazards():
    table = datasets.load_us_life_table()
    assert table.rates.shape == (2, 110, 75)
    survival = np.exp(-np.cumsum(table.rates[:, :, table.years == 2000], axis=1))
    # US life expectancy in 2000 was about 79 years for women and 74 for men.
    assert_allclose(0.5 + survival.sum(axis=(1, 2)), [79.5, 74.2], atol=0.4)


@pytest.mark.parametrize("n_causes", [2, 4])
def test_simulated_data_follow_their_true_curves(n_causes):
    X, y, truth = datasets.make_competing_risks(
        50_000, n_causes=n_causes, random_state=0, return_truth=True
    )
    high = X[:, 0] > 0
    model, times = AalenJohansenCIF().fit(None, y[high]), [0.3, 1, 3]
    for cause in truth.causes:
        expected = truth.cumulative_incidence(X[high], times, cause=cause).mean(axis=0)
        assert_allclose(
            model.predict_cumulative_incidence(None, times, cause=cause)[0], expected, atol=0.01
        )


def test_simulated_intervals_follow_their_true_curves():
    X, y, truth = datasets.make_interval_censored(20_000, random_state=0, return_truth=True)
    model, times = SieveCIFRegressor(link="logit").fit(X, y), [0.3, 1, 2.5]
    assert (np.abs(model.coef_ - truth.coef) < 3 * model.standard_errors_).all()
    for cause in truth.causes:
        expected = truth.cumulative_incidence(X[:9], times, cause=cause)
        assert_allclose(
            model.predict_cumulative_incidence(X[:9], times, cause=cause), expected, atol=0.025
        )
