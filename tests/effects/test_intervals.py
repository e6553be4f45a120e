import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import skcr
from skcr import IntervalCIF, PseudoObsRegressor, treatment_effect
from tests.estimators.test_interval_cif import risk, study


@pytest.mark.parametrize("entry", [False, True])
def test_the_crude_effect_has_the_curves_and_errors_of_interval_cif(entry):
    X, y = study(entry=entry, deaths=True)
    model = IntervalCIF(by="x").fit(X, y)
    for measure, table in (("incidence", model.summary([4])), ("time_lost", model.time_lost(4))):
        found = treatment_effect(X, y, "x", [4], measure=measure).risks
        columns = ["estimate", "std_error"]
        assert_allclose(found[columns], table.query("cause == 1")[columns], rtol=1e-6)


@pytest.mark.parametrize("estimator", [None, PseudoObsRegressor(times=[3])])
def test_weighting_removes_confounding(estimator):
    X, y = study(6000)
    # The treatment goes with x, and does nothing.
    X = X.assign(arm=1 * (np.random.default_rng(1).random(len(X)) < 0.25 + 0.5 * X["x"]))
    assert treatment_effect(X, y, "arm", [3]).contrasts["lower"].iloc[0] > 0.1
    models = {"estimator": estimator, "propensity": LogisticRegression(), "n_bootstrap": 3}
    found = treatment_effect(X, y, "arm", [3], random_state=0, **models)
    assert_allclose(found.risks["estimate"], risk(3, 0.5), atol=0.025)


def test_the_doubly_robust_effect_refuses_delayed_entry():
    X, y = study(entry=True)
    models = {"estimator": skcr.SieveCIFRegressor(), "propensity": LogisticRegression()}
    with pytest.raises(ValueError, match="Leave out `propensity`"):
        treatment_effect(X.assign(z=X.index % 3), y, "x", [3], **models)
