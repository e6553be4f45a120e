"""scikit-learn's checks, on subclasses that turn its numeric targets into outcomes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import column_or_1d

import skcr
from tests.battery.members import MEMBERS

TABLE = skcr.LifeTable.from_frame(pd.DataFrame({"age": [0], "year": [2000], "rate": [0.01]}))


def as_outcome(model, y):
    """Map each target, by its value alone, to a time and a status."""
    if y is None:
        return None
    y = column_or_1d(np.asarray(y), warn=True).astype(float)
    y[np.isinf(y)] = np.nan
    time = 2 + np.arctan(y)
    if isinstance(model, skcr.RelativeSurvivalCIF):
        return skcr.make_relative_y(time, 1 + 0 * y, age=60 + 0 * y, date=2000 + 0 * y)
    status = 1 + (np.floor(y * 997) % 3 == 2)
    if isinstance(model, skcr.IllnessDeathRegressor):
        # Targets may have only two values, too few for three transitions.
        onset = np.where(np.arange(len(y)) % 2, time / 2, np.nan)
        return skcr.make_illness_death_y(np.fmin(onset, time), onset, time, 1 + 0 * y)
    if isinstance(model, skcr.SieveCIFRegressor):
        return skcr.make_interval_y(time / 2, time, status)
    return skcr.make_y(time, status)


class Adapter:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_outcome(self, y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_outcome(self, y), sample_weight)


def adapted():
    """Give each estimator of the battery once, with its defaults unless those are slow."""
    quick = {"alphas": 3, "eps": 0.1, "cv": 2, "life_table": TABLE}
    for base in dict.fromkeys(type(member.model) for member in MEMBERS.values()):
        # Pickle finds a class by its name in this module.
        own = globals()[base.__name__] = type(
            base.__name__, (Adapter, base), {"__module__": __name__}
        )
        if base is skcr.HazardBoostingRegressor:
            yield own(max_iter=5)
        elif base is skcr.IllnessDeathRegressor:
            yield own(df=0, max_iter=10, variance=None)
        elif base is skcr.MultipleImputationRegressor:
            yield own(skcr.FineGrayRegressor(), 2, 1)
        elif base is skcr.RecalibratedRegressor:
            yield own(skcr.FineGrayRegressor(alpha=0.1), False, 2)
        elif base is skcr.LandmarkRegressor:
            yield own(skcr.CauseSpecificCoxRegressor(), [0], 4)
        elif base in (skcr.FineGrayCV, skcr.RelativeSurvivalCIF):
            yield own(**{name: quick[name] for name in quick.keys() & own().get_params().keys()})
        else:
            yield own()
    yield globals()["SieveCIFRegressor"](method="marginal")


def expected_failures(model):
    if isinstance(model, skcr.HazardBoostingRegressor):
        folds = "a weighted row stays in one fold, and its copies do not"
        return {
            "check_sample_weight_equivalence_on_dense_data": folds,
            "check_sample_weight_equivalence_on_sparse_data": folds,
        }
    if isinstance(
        model, skcr.SieveCIFRegressor | skcr.SplineHazardRegressor | skcr.IllnessDeathRegressor
    ):
        no_maximum = "with more columns than rows there is no maximum to agree on"
        return {
            "check_estimators_empty_data_messages": "no columns is a valid model",
            "check_sample_weight_equivalence_on_dense_data": no_maximum,
            "check_sample_weight_equivalence_on_sparse_data": no_maximum,
        }
    return {}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    list(adapted()),
    expected_failed_checks=expected_failures,
)
def test_check(estimator, check):
    check(estimator)
