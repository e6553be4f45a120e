"""Studies of an illness that death can hide. x triples death after illness, and does no more."""

import os
import tempfile
import warnings
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

import skcr

ROWS, TRUE = pd.DataFrame({"x": [0, 1]}), np.log([1, 1, 3])
# The workers learn of the folder from the process that starts them.
if "SKCR_FITS" not in os.environ:
    os.environ["SKCR_FITS"] = (_KEPT := tempfile.TemporaryDirectory()).name
FOLDER = os.environ["SKCR_FITS"]


@dataclass(frozen=True)
class Cohort:
    """The hazards start at 0.04, 0.05 and 0.15, or if `rising` are Weibull's of shape 2.

    On the scale of `age` they are Gompertz's, and the well enter between 65 and 80. Visits are
    three years apart, for nine years; they are on time if `fixed`. `slope` is the onset's effect.
    """

    n: int = 2000
    rising: bool = False
    age: bool = False
    fixed: bool = False
    exact: bool = False
    related: bool = False
    slope: float = 0.0
    gap: float = 3.0

    @property
    def grid(self):
        return np.linspace(65, 130, 6501) if self.age else np.linspace(0, 60, 6001)

    @property
    def times(self):
        return np.array([72.0, 78, 85]) if self.age else np.array([3.0, 6, 9])

    def cumulative(self):
        t = self.grid - self.grid[0]
        if self.age:
            return np.array([0.008, 0.015, 0.08])[:, None] * np.expm1(0.1 * t) / 0.1
        return np.array([0.04, 0.05, 0.15])[:, None] * (t**2 / 9 if self.rising else t)

    def lives(self, rng):
        (A, D, E), t, x = self.cumulative(), self.grid, rng.integers(2, size=self.n)
        luck = rng.exponential(size=(3, self.n))
        if self.related:
            # Pairs share x and, each with even odds, their luck.
            x, luck = (
                x[::2].repeat(2),
                np.where(rng.random(self.n) < 0.5, luck, luck[:, ::2].repeat(2, 1)),
            )
        onset, death = np.interp(luck[0], A, t), np.interp(luck[1], D, t)
        later = luck[2] / 3.0**x / np.exp(self.slope * (onset - t[0] - 4))
        ill = onset < death
        death = np.where(ill, np.interp(np.interp(onset, t, E) + later, E, t), death)
        return x, np.where(ill, onset, np.inf), death

    def visits(self, seed):
        """Give the table of visits and deaths, in which 1 is ill and 2 is dead."""
        rng = np.random.default_rng(seed)
        x, onset, death = self.lives(rng)
        start = rng.uniform(65, 80, self.n) * self.age
        due = np.linspace(0, 9, 1 + round(9 / self.gap))
        shift = (
            rng.uniform(-0.25, 0.25, (self.n, len(due)))
            * self.gap
            * (due % 9 > 0)
            * (not self.fixed)
        )
        t, enters = start[:, None] + shift + due, np.minimum(onset, death) > start
        who, k = np.nonzero((t < death[:, None]) & enters[:, None])
        seen = pd.DataFrame({"id": who, "t": t[who, k], "s": 1 * (t[who, k] > onset[who])})
        died = pd.DataFrame({"id": np.arange(self.n), "t": death, "s": 2})[
            enters & (death < t[:, -1])
        ]
        table = pd.concat([seen, died])
        return table.assign(x=x[table["id"]])

    @property
    def columns(self):
        return {"id": "id", "time": "t", "status": "s", "entry": "first" if self.age else None}

    def draw(self, seed):
        if not self.exact:
            return skcr.visits_to_illness_death(self.visits(seed), ill=1, dead=2, **self.columns)
        x, onset, death = self.lives(np.random.default_rng(seed))
        end, seen = np.minimum(death, 9), np.where(onset < 9, onset, np.nan)
        y = skcr.make_illness_death_y(np.minimum(onset, end), seen, end, death < 9)
        return pd.DataFrame({"x": x}), y

    def fit(self, seed):
        """Several rows of the table read one fit, so it is kept, with its warnings."""
        path = Path(FOLDER, f"{hash(astuple(self))} {seed}")
        if not path.exists():
            with warnings.catch_warnings(record=True, action="always") as caught:
                joblib.dump((self._fit(seed), [own.message for own in caught]), path)
        model, messages = joblib.load(path)
        for message in messages:
            warnings.warn(message, stacklevel=1)
        return model

    def _fit(self, seed):
        (X, y), pairs = self.draw(seed), {}
        if self.related:
            pairs = {"cluster": X.index // 2, "sample_weight": 1 + X.index // 2 % 3}
        df = {"illness": 2, "death": 3, "death after illness": 3} if self.fixed else 3
        return skcr.IllnessDeathRegressor(df=df, onset_term=bool(self.slope)).fit(X, y, **pairs)

    def truth(self, measure, start, state="well"):
        """Give a measure for the two `ROWS`, at those of the `times` that are after `start`."""
        t, at = np.linspace(start, self.times[-1], 601), self.times[self.times > start]
        A, D, E = (
            np.interp(t, self.grid, own) - np.interp(start, self.grid, own)
            for own in self.cumulative()
        )
        ratio = np.array([[1], [3]]) * np.exp(self.slope * (t - self.grid[0] - 4))
        well = np.exp(-A - D) * np.ones((2, 1))
        ever = cumulative_trapezoid(well, A, initial=0)
        middle, spent = (ratio[:, 1:] + ratio[:, :-1]) / 2, E[:, None] - (E[1:] + E[:-1]) / 2
        ill = (np.diff(ever)[:, None] * np.exp(-middle[:, None] * spent.clip(0)) * (spent > 0)).sum(
            2
        )
        if state == "ill":
            well, ill = 0 * well, np.exp(-ratio[:, :1] * E)
        states = np.array([well, ill, 1 - well - ill])
        curves = {"incidence": ever, "states": states}
        values = curves.get(measure, cumulative_trapezoid(states, t, initial=0))
        found = np.apply_along_axis(lambda own: np.interp(at, t, own), -1, values)
        return at, found if measure == "incidence" else np.moveaxis(found, 0, -1)


STUDIES = {
    "hidden illness": Cohort(),
    "hidden illness, rising hazards": Cohort(rising=True),
    "hidden illness, on the age scale": Cohort(3000, age=True),
    "hidden illness, fixed visits": Cohort(fixed=True),
    "hidden illness, weights and pairs": Cohort(related=True),
    "hidden illness, 500 subjects": Cohort(500),
    "exact onsets that act on death": Cohort(1000, exact=True, slope=0.2),
}


def _covers(lower, upper, truth):
    return (lower <= truth) & (truth <= upper)


def coefficients(study, seed):
    table, truth = study.fit(seed).summary(), np.r_[[study.slope] * bool(study.slope), TRUE]
    return {
        "covered": _covers(table["lower"], table["upper"], truth),
        "error": table["coef"].to_numpy() - truth,
    }


def predictions(study, seed, measure, later=None, level=0.95):
    """With `later`, the rows start in that state, halfway to the second of the times."""
    model, start = study.fit(seed), study.times[:2].mean()
    begun = {"given": start, "state": later} if later else {}
    at, truth = study.truth(measure, start if later else model.times_[0], later or "well")
    lower, upper = model.predict_interval(ROWS, at, measure=measure, level=level, **begun)
    name = "cumulative_incidence" if measure == "incidence" else measure
    error = getattr(model, f"predict_{name}")(ROWS, at, **begun) - truth
    return {"covered": _covers(lower, upper, truth)[truth > 0], "error": error.ravel()}


def first_events(study, seed):
    visits = study.visits(seed)
    first = visits[(visits["s"] > 0).groupby(visits["id"]).cumsum() <= 1]
    return skcr.visits_to_intervals(first, exact=[2], **study.columns)


def as_intervals(study, seed):
    return len(first_events(study, seed))


def fitted(study, seed, right=True):
    """Fit the right model, or else one without the onset."""
    return (
        study.fit(seed) if right else skcr.IllnessDeathRegressor().fit(*study.draw(seed))
    ).converged_


def sieve(study, seed, risk):
    """Fit the first events as they were seen. x does not act on the risk of illness either."""
    X, y = first_events(study, seed)
    model = skcr.SieveCIFRegressor(method="marginal").fit(X, y)
    if not risk:
        row = model.summary().iloc[0]
        return {"covered": _covers(row["lower"], row["upper"], 0), "error": row["coef"]}
    at, truth = study.truth("incidence", y["entry"].min() if study.age else 0)
    error = model.predict_cumulative_incidence(ROWS, at) - truth
    return {"covered": _covers(*model.predict_interval(ROWS, at), truth), "error": error.ravel()}


def no_onset_effect(study, seed):
    return replace(study, slope=0).fit(seed).onset_test()["p_value"] > 0.05


def imputed(study, seed):
    """x is missing for half of the dead, and a tenth of the others."""
    X, y = study.draw(seed)
    lost = np.random.default_rng([seed, 1]).random(len(X)) < 0.1 + 0.4 * y["status"]
    model = skcr.MultipleImputationRegressor(
        skcr.IllnessDeathRegressor(df=1), 5, 5, random_state=seed
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*imputations are too few")
        table = model.fit(X.mask(lost[:, None]), y).summary()
    return {
        "covered": _covers(table["lower"], table["upper"], TRUE),
        "error": table["coef"].to_numpy() - TRUE,
    }
