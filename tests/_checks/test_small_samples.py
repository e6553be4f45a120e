"""Limits allow for few events and few clusters, or say that they cannot."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import t

import skcr
from skcr.datasets import make_competing_risks
from skcr.exceptions import DataWarning, SmallSampleWarning
from skcr.model_selection import bootstrap_validate, cross_val_predict_incidence

X, Y = make_competing_risks(600, 2, random_state=0)
CLUSTER = np.arange(600) % 30


@pytest.mark.parametrize("dose", [1, 1 + np.arange(600) % 3])
def test_a_level_without_events_in_a_pseudo_value_model(dose):
    exposed = np.isin(np.arange(600), np.flatnonzero(Y["status"] == 2)[:12])
    with pytest.warns(SmallSampleWarning, match="Of the 12 subjects in 'x0', only 0"):
        skcr.PseudoObsRegressor(times=[1]).fit((dose * exposed)[:, None], Y)


@pytest.mark.parametrize(
    "model",
    [
        skcr.FineGrayRegressor(),
        skcr.CauseSpecificCoxRegressor(),
        skcr.PseudoObsRegressor(times=[1]),
    ],
)
def test_under_100_clusters_limits_use_the_t_distribution(model):
    def critical(cluster):
        row = model.fit(CLUSTER[:, None] % 2, Y, cluster=cluster).summary().iloc[-1]
        return (row["upper"] - row["coef"]) / row["std_error"], row["p_value"]

    value, p = critical(CLUSTER)
    assert_allclose(value, t.ppf(0.975, 1 / (1 / 29 + 1 / 30)))
    assert_allclose(model.wald_test()["p_value"].iloc[-1], p)
    assert_allclose(critical(np.arange(600) % 120)[0], 1.959964)


def test_a_bootstrap_of_clusters_widens_its_percentiles():
    result = skcr.bootstrap(skcr.FineGrayRegressor(), X, Y, cluster=CLUSTER, n_bootstrap=20)
    assert (result.confidence_interval(0.8)[1] > np.quantile(result.replicates, 0.9, axis=0)).all()


def test_a_risk_before_the_first_event_but_not_at_time_zero():
    def run(times):
        def risks(model):
            return model.predict_cumulative_incidence(None, times)

        return skcr.bootstrap(skcr.AalenJohansenCIF(), None, Y, statistic=risks, n_bootstrap=5)

    run([0, 1])
    with pytest.warns(SmallSampleWarning, match="no width"):
        run([0, 1e-9, 1])
    assert skcr.AalenJohansenCIF().fit(None, Y).predict_interval(None, [1e-9])[1] > 0.005


def test_clusters_that_only_the_fit_is_told_of():
    model, params = skcr.FineGrayRegressor(), {"cluster": CLUSTER}
    with pytest.warns(DataWarning, match="`cluster=`"):
        bootstrap_validate(model, X, Y, n_bootstrap=2, params=params)
    with pytest.warns(DataWarning, match="`groups=`"):
        cross_val_predict_incidence(model, X, Y, [1], params=params)
    bootstrap_validate(model, X, Y, n_bootstrap=2, params=params, cluster=CLUSTER)
    cross_val_predict_incidence(model, X, Y, [1], params=params, groups=CLUSTER)


def test_limits_of_penalised_coefficients():
    model = skcr.FineGrayRegressor(alpha=0.1, variance="bootstrap", n_bootstrap=3).fit(X, Y)
    for call in (
        model.summary,
        model.wald_test,
        skcr.bootstrap(model, X, Y, n_bootstrap=2).summary,
    ):
        with pytest.warns(skcr.exceptions.InferenceWarning, match="penalty shrinks"):
            call()
