"""A monthly panel of loans, whose arrears come and go, and the true risks from any month on.

    python examples/simulations/landmark_trials.py

prints each model's risks in a large book beside the truth. `interval_coverage.py` runs the trials.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import skcr

MONTHS, WINDOW, LANDMARKS = 36, 12, range(0, 25, 4)
# Each group, at a landmark and between two.
ROWS = pd.DataFrame({"late": [0, 0, 1, 1] * 2, "weak": [0, 1] * 4})
GIVEN = np.repeat([4, 18], 4)
COX = skcr.CauseSpecificCoxRegressor(formula="weak * late")
MODELS = {
    "Cox": COX,
    "Cox, strata": skcr.CauseSpecificCoxRegressor(
        formula="weak + weak:late", strata="late", ties="efron"
    ),
    "spline hazards": skcr.SplineHazardRegressor(formula="weak * late", varying={"late": 2}),
    "Fine-Gray": skcr.FineGrayRegressor(formula="weak * late"),
    "pseudo-values": skcr.PseudoObsRegressor(formula="weak * late", times=[WINDOW], link="cloglog"),
    "boosting": skcr.HazardBoostingRegressor(random_state=0),
}


def rates(month, late, weak):
    """The monthly hazards of default and of prepayment, and the chance to be late next month."""
    default = np.where(late, 0.12, 0.003) * 1.5**weak * np.exp(-0.015 * month)
    prepaid = np.where(late, 0.002, 0.012) * np.exp(0.02 * month)
    return default, prepaid, np.where(late, 0.7, 0.03 * 1.5**weak)


def truth(rows, given, window):
    """Step the chances of being up to date and late through each month of the window."""
    state, risk = np.array([1.0 - rows["late"], rows["late"]]), 0
    for k in range(window):
        default, prepaid, turn = rates(given + k, np.array([[0], [1]]), rows["weak"].to_numpy())
        stay = np.exp(-default - prepaid)
        risk += (state * (1 - stay) * default / (default + prepaid)).sum(axis=0)
        state = np.array([(state * stay * own).sum(axis=0) for own in (1 - turn, turn)])
    return risk


@dataclass(frozen=True)
class Book:
    """`n` loans, a third of which leave the panel early. Events may be dated only to the month."""

    n: int = 2000
    whole_months: bool = False

    def draw(self, seed):
        """Give one row a loan and month."""
        rng, parts = np.random.default_rng(seed), []
        loan, weak = np.arange(self.n), rng.integers(2, size=self.n)
        late, end = rng.random(self.n) < 0.1, rng.integers(1, 3 * MONTHS, self.n).clip(max=MONTHS)
        for month in range(MONTHS):
            default, prepaid, turn = rates(month, late, weak[loan])
            waits = np.array(
                [np.ones(len(loan)), *rng.exponential(1 / np.array([default, prepaid]))]
            )
            status, length = waits.argmin(axis=0), 1 if self.whole_months else waits.min(axis=0)
            entry = np.full(len(loan), month)
            parts.append(np.array([loan, late, entry, entry + length, status]))
            stays = (status == 0) & (end[loan] > month + 1)
            loan, late = loan[stays], (rng.random(len(loan)) < turn)[stays]
        loan, late, entry, time, status = np.hstack(parts)
        loan, status = loan.astype(int), status.astype(int)
        X = pd.DataFrame({"late": late.astype(int), "weak": weak[loan]})
        return X, skcr.make_y(time, status, entry=entry, subject=loan)


def landmark_model(estimator):
    return skcr.LandmarkRegressor(estimator, LANDMARKS, WINDOW, cause=1)


def risks(book, estimator, window, seed):
    """Say which limits cover the true risks of default."""
    model, true = landmark_model(estimator).fit(*book.draw(seed)), truth(ROWS, GIVEN, window)
    lower, upper = np.array(model.predict_conditional_interval(ROWS, GIVEN, [window]))[..., 0]
    error = model.predict_conditional_incidence(ROWS, GIVEN, [window])[:, 0] - true
    return {"covered": (lower <= true) & (true <= upper), "error": error}


def held_fixed(X, y):
    """The risks of a Cox model of the pieces, for values that stay as they are at `GIVEN`."""
    with warnings.catch_warnings(action="ignore"):
        model, own = skcr.CauseSpecificCoxRegressor(cause=1).fit(X, y), np.arange(len(ROWS))
        before, after = (model.predict_cumulative_incidence(ROWS, GIVEN + k) for k in (0, WINDOW))
        return ((after - before) / model.predict_survival(ROWS, GIVEN))[own, own]


if __name__ == "__main__":
    data = Book(40_000).draw(0)
    table = ROWS.assign(month=GIVEN, truth=truth(ROWS, GIVEN, WINDOW), fixed=held_fixed(*data))
    for name, estimator in MODELS.items():
        model = landmark_model(estimator).fit(*data)
        table[name] = model.predict_conditional_incidence(ROWS, GIVEN, [WINDOW])[:, 0]
    print(table.round(3).to_string(index=False))
