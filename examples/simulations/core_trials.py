"""Trials of `censoring=` and of analytic limits, for interval_coverage.py and warning_rates.py."""

from dataclasses import dataclass, replace

import numpy as np
from designs import COEF, Study
from sklearn.base import clone

import skcr
from skcr.datasets import make_interval_censored
from skcr.feature_selection import f_incidence
from skcr.metrics import evaluate

# A typical row, and rows that are 2.5 standard deviations out on either side.
ROWS = {"typical": [[0, 0]], "extreme": [[1, -2.5], [0, 2.5]]}
# By the early time about a tenth of the typical have had the cause, and by the late one most.
WHEN = {"early": [0.25], "late": [2.5]}
CORNERS = [(rows, when) for rows in ROWS for when in WHEN]


@dataclass(frozen=True)
class Paper:
    """The design of Park et al., in which the joint model is right."""

    n: int

    def draw(self, seed):
        return *make_interval_censored(self.n, random_state=seed), {}

    def risk(self, X, times):
        return make_interval_censored(10, return_truth=True)[2].cumulative_incidence(X, times)


def risks(study, seed, model, corners=CORNERS):
    """Say how many of the limits cover, for some kinds of row and of time."""
    if isinstance(study, Study):
        study = replace(study, cox=isinstance(model, skcr.CauseSpecificCoxRegressor))
    X, y, arguments = study.draw(seed)
    if X.shape[1] > 2:
        model = clone(model).set_params(strata=2)
    model.fit(X, y, **arguments)
    covered = []
    for rows, when in corners:
        new = np.c_[ROWS[rows], np.ones(len(ROWS[rows]))][:, : X.shape[1]]
        lower, upper = model.predict_interval(new, WHEN[when])
        truth = study.risk(new, WHEN[when])
        covered.append(np.mean((lower <= truth) & (truth <= upper)))
    return covered


def coefficients(study, seed, model, early=False):
    """Say which of the three coefficients' limits cover; the error is that of the decade."""
    X, y, _ = study.draw(seed)
    # Those who entered early enough to be followed to time 3.
    rows = X[:, 0] <= (0.75 if early else 1)
    model.fit(X[rows], y[rows])
    table = model.summary()[-3:] if hasattr(model, "slopes") else model.summary()[:3]
    truth = np.append(0, COEF)
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"covered": covered.to_numpy(), "error": table["coef"].iloc[0]}


def path(study, seed):
    """`FineGrayCV` has no limits, so take those of the same fit without a penalty around it."""
    X, y, _ = study.draw(seed)
    coef = skcr.FineGrayCV(alphas=[1e-6], cv=2, censoring="auto").fit(X, y).coef_
    error = skcr.FineGrayRegressor(censoring="auto").fit(X, y).standard_errors_
    return {"covered": np.abs(coef - np.append(0, COEF)) < 1.96 * error, "error": coef[0]}


def screening(study, seed, **options):
    """The decade has no effect, so its test should pass 95 times in 100."""
    return f_incidence(*study.draw(seed)[:2], **options)[1][0] > 0.05


def scoring(study, seed, named=False, early=False):
    """Score the true risks at time 5: of all rows, or of those who entered `early` enough."""
    X, y, _ = study.draw(seed)
    X, y = (own[X[:, 0] <= 0.55] if early else own for own in (X, y))
    options = {"metrics": "observed_expected", "censoring": X if named else None}
    table = evaluate(y, study.risk(X, [5]), [5], **options).scores
    return (table["lower"] <= 1) & (table["upper"] >= 1)
