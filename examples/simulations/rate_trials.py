"""Studies for smooth hazards. Two terms multiply the first cause's; the second has the rate 0.1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from designs import AGES, HAZARD, LIFE_TABLE
from scipy.integrate import cumulative_trapezoid

import skcr

COEF, TIMES = np.array([0.5, -0.4]), np.array([1.0, 2.5, 5.0])
ROWS = pd.DataFrame({"x": [0, 1], "z": [0.5, -0.5], "age": [60.0, 75.0], "date": 2000.0})
GRID = np.linspace(0, 1, 20_001)[1:] ** 4 * 100


@dataclass(frozen=True)
class Rates:
    """The hazard is Weibull's of shape 0.8, or with a `hump` log-logistic of shape 2.5.

    With a `cure`, it is 0.6 exp(-t).
    """

    kind: str = "exact"
    n: int = 600
    hump: bool = False
    entry: bool = False
    cure: bool = False

    def cumulative(self, t):
        if self.cure:
            return -0.6 * np.expm1(-t)
        return 0.4 * np.log1p((t / 2) ** 2.5) if self.hump else 0.2 * t**0.8

    def other(self, age, t):
        """The cumulative hazard of the second cause, or of the population."""
        if self.kind != "relative":
            return 0.1 * t + 0 * age
        return np.interp(age + t, AGES, HAZARD) - np.interp(age, AGES, HAZARD)

    def draw(self, seed):
        rng, n = np.random.default_rng(seed), self.n
        X = pd.DataFrame({"x": rng.integers(2, size=n), "z": rng.normal(size=n)})
        wait, (luck, age) = (
            rng.exponential(size=n),
            (rng.exponential(size=n), rng.uniform(50, 85, n)),
        )
        first = np.interp(wait / np.exp(X @ COEF), self.cumulative(GRID), GRID)
        second = 10 * luck
        if self.kind == "relative":
            second = np.interp(np.interp(age, AGES, HAZARD) + luck, HAZARD, AGES) - age
        time, end = np.minimum(first, second), rng.uniform(3, 10, n)
        X, cause = X.assign(age=age, date=2000.0), 1 + (second < first)
        if self.kind == "relative":
            return X, skcr.make_relative_y(
                np.minimum(time, end), time < end, age=age, date=X["date"]
            )
        if self.kind == "intervals":
            visits = np.cumsum(rng.uniform(0.4, 1.6, (n, 25)), axis=1)
            last = np.where(visits < end[:, None], visits, 0).max(axis=1)
            left = np.where(visits < np.minimum(time, last + 1e-9)[:, None], visits, 0).max(axis=1)
            right = np.where((visits >= time[:, None]) & (time < last)[:, None], visits, np.inf)
            return X, skcr.make_interval_y(left, right.min(axis=1), cause * (time < last))
        entry = rng.uniform(-1.5, 2.5, n).clip(0) * self.entry
        kept = time > entry
        return X[kept], skcr.make_y(
            np.minimum(time, end)[kept], (cause * (time < end))[kept], entry=entry[kept]
        )

    def truth(self, measure, times):
        """Give a measure for the two `ROWS`, (2, times)."""
        own = np.exp(ROWS[["x", "z"]].to_numpy() @ COEF)[:, None] * self.cumulative(GRID)
        rest = np.exp(-self.other(ROWS[["age"]].to_numpy(), GRID))
        risk = cumulative_trapezoid(np.exp(-own) * rest, own, initial=0)
        curves = {
            "incidence": risk,
            "hazard": np.gradient(own, GRID, axis=1),
            "time_lost": cumulative_trapezoid(risk, GRID, initial=0),
            "net_survival": np.exp(-own),
            "life_lost": cumulative_trapezoid(rest * -np.expm1(-own), GRID, initial=0),
        }
        return np.array([np.interp(times, GRID, row) for row in curves[measure]])

    def fit(self, seed):
        people = {"life_table": LIFE_TABLE, "demographics": {"age": "age", "date": "date"}}
        options = people if self.kind == "relative" else {}
        return skcr.SplineHazardRegressor(formula="x + z", **options).fit(*self.draw(seed))


STUDIES = {
    "exact times": Rates(),
    "a hazard with a hump": Rates(hump=True),
    "intervals": Rates("intervals"),
    "a life table, 1,000 patients": Rates("relative", 1000),
    "exact times, delayed entry": Rates(n=800, entry=True),
    "a life table, with cure": Rates("relative", 1000, cure=True),
}


def coefficients(study, seed):
    table = study.fit(seed).summary()[:2]
    covered = (table["lower"] <= COEF) & (table["upper"] >= COEF)
    return {"covered": covered, "error": table["coef"].to_numpy() - COEF}


def predictions(study, seed, measure, times=TIMES):
    lower, upper = study.fit(seed).predict_interval(ROWS, times, measure=measure)
    truth = study.truth(measure, times)
    return (lower <= truth) & (truth <= upper)


def equal_net_survival(seed):
    """The groups differ in age, and so in their deaths, but not in their excess."""
    X, y = Rates("relative").draw(seed)
    test = skcr.net_survival_test(y, X["age"] > 70, life_table=LIFE_TABLE, horizon=5)
    return test["p_value"] > 0.05
