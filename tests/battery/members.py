"""The estimators in the battery. A new one joins by one line of `MEMBERS`."""

from dataclasses import dataclass, field

import numpy as np
from sklearn.linear_model import LinearRegression

import skcr

TABLE = skcr.datasets.load_us_life_table()
MEN = skcr.LifeTable.from_frame(TABLE.to_frame().query("sex == 'male'").drop(columns="sex"))


@dataclass(frozen=True)
class Member:
    """A `model`, the kind of `outcome` that it is for, and how it `spells` any option otherwise.

    `unlike_repeats` says why whole weights are not repeated rows for it, as the manual does.
    """

    model: object
    outcome: str = "exact"
    spells: dict = field(default_factory=dict)
    unlike_repeats: str | None = None


def log_time(time):
    """The logarithm, in a form that no unit of time changes."""
    return np.log(time / time.max())


# Columns go by position, since some tests pass arrays.
ARM = 2
BY = {"strata": {"by": ["arm", "centre"]}}
JACKKNIFE = {"unlike_repeats": "weights use the infinitesimal jackknife"}


MEMBERS = {
    "Aalen-Johansen": Member(skcr.AalenJohansenCIF(by=ARM), spells=BY),
    "Interval curves": Member(skcr.IntervalCIF(by=ARM), "intervals", BY),
    "Fine-Gray": Member(skcr.FineGrayRegressor()),
    "Fine-Gray, time terms": Member(skcr.FineGrayRegressor(time_terms={"t": (0, log_time)})),
    "Fine-Gray, censoring=": Member(skcr.FineGrayRegressor(censoring=[0, ARM])),
    "FineGrayCV": Member(skcr.FineGrayCV(alphas=[0.02], cv=2, tol=1e-10), spells={"penalty": {}}),
    "Cox": Member(skcr.CauseSpecificCoxRegressor()),
    "Cox, Efron's ties": Member(
        skcr.CauseSpecificCoxRegressor(ties="efron"), unlike_repeats="it counts tied rows"
    ),
    "Boosting": Member(
        skcr.HazardBoostingRegressor(
            4, max_iter=2, learning_rate=0.7, cv=2, min_samples_leaf=20, random_state=0
        ),
        unlike_repeats="a weighted row stays in one fold",
    ),
    "Boosting, monotone": Member(
        skcr.HazardBoostingRegressor(
            2, max_iter=1, cv=2, monotonic_cst={0: 1}, monotonic_risk=True, random_state=0
        ),
        unlike_repeats="a weighted row stays in one fold",
    ),
    "Joint sieve": Member(skcr.SieveCIFRegressor(knots=1), "intervals"),
    "Marginal sieve": Member(skcr.SieveCIFRegressor(knots=1, method="marginal"), "intervals"),
    "Pseudo-values": Member(skcr.PseudoObsRegressor(link="cloglog"), **JACKKNIFE),
    "Pseudo-values, slopes by time": Member(
        skcr.PseudoObsRegressor(times=2, slopes="by_time", link="logit"), **JACKKNIFE
    ),
    "Pseudo-values, any regressor": Member(
        skcr.PseudoObsRegressor(times=2, estimator=LinearRegression()), **JACKKNIFE
    ),
    "Pseudo-values, intervals": Member(
        skcr.PseudoObsRegressor(times=2, link="cloglog"), "intervals", **JACKKNIFE
    ),
    "Pseudo-values, life table": Member(
        skcr.PseudoObsRegressor(times=2, life_table=TABLE), "relative", **JACKKNIFE
    ),
    "Relative survival": Member(skcr.RelativeSurvivalCIF(life_table=TABLE, by=ARM), "relative", BY),
    "Spline hazards": Member(skcr.SplineHazardRegressor(df=2)),
    "Spline hazards, intervals": Member(
        skcr.SplineHazardRegressor(df=1, varying={0: 1}), "intervals"
    ),
    "Spline hazards, life table": Member(
        skcr.SplineHazardRegressor(
            df=2, life_table=MEN, demographics={"age": "age", "date": "date"}
        ),
        "relative",
    ),
    "Illness and death": Member(skcr.IllnessDeathRegressor(df=1), "illness"),
    "Cox, at landmarks": Member(
        skcr.LandmarkRegressor(skcr.CauseSpecificCoxRegressor(horizon=1), [0, 0.25], 1e3)
    ),
    "Fine-Gray, imputing": Member(skcr.MultipleImputationRegressor(skcr.FineGrayRegressor())),
    # A study freezes the model, which it fits to other rows.
    "Recalibrated": Member(
        skcr.RecalibratedRegressor(skcr.FineGrayRegressor(), False, 2), **JACKKNIFE
    ),
}
