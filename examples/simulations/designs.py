"""Simulated studies whose truth is known, for interval_coverage.py and warning_rates.py."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

import skcr

COEF = np.array([0.5, -0.4])
# A "year" of follow-up, in which about a fifth of those at risk have an event.
YEAR = 0.25


@dataclass(frozen=True)
class Study:
    """About `n` subjects, with a binary and a normal covariate.

    Cause 1 follows Fine and Gray's model with COEF and a lifetime risk of `share` at
    covariates 0. With `cox` it follows Cox's, and cause 2 has rate 1.
    """

    n: int = 600
    cox: bool = False
    share: float = 0.5
    clusters: int = 0
    # One cluster in this many has the binary covariate.
    exposed: int = 2
    weights: bool = False
    # The share who enter late, between times 0 and 1.
    late: float = 0.0
    whole_years: bool = False
    fading: bool = False
    # How the normal covariate slows censoring down; and whether there is none before time 5.
    drop_out: float = 0.0
    followed: bool = False
    # Each of so many strata runs at its own speed, and is a third column.
    strata: int = 0

    def draw(self, seed):
        """Give X, y, and the other arguments of `fit`."""
        rng = np.random.default_rng(seed)
        n = round(self.n * (1.6 if self.weights else 1) * (1 + self.late / 2))
        X, noise = np.c_[rng.random(n) < 0.5, rng.normal(size=n)], rng.normal(size=n)
        cluster = np.arange(n) % (self.clusters or n)
        if self.clusters:
            # A shared part of the noise leaves each subject's own model as it is.
            X[:, 0], shared = cluster % self.exposed == 1, 0.8 if self.clusters > 50 else 0.3
            noise = np.sqrt(1 - shared**2) * noise + shared * rng.normal(size=n)[cluster]
        hazard = -np.log(special.ndtr(noise)) / np.exp(X[:, 1] * COEF[1])
        effect = np.exp(X[:, 0] * (1 + self.fading) * COEF[0])
        # A fading effect stops once the baseline hazard has reached 0.25.
        hazard = np.maximum(hazard / effect, (hazard - 0.25 * (effect - 1)) * self.fading)
        level, time = -np.expm1(-hazard) / self.share, rng.exponential(size=n)
        first = hazard / (2 * self.share) < time if self.cox else level < 1
        time[first] = hazard[first] / (2 * self.share) if self.cox else -np.log1p(-level[first])
        if self.strata:
            X = np.c_[X, rng.integers(self.strata, size=n)]
            time = time / (1 + X[:, 2] / self.strata)
        end, entry = rng.uniform(0.5, 5, n), rng.random(n) * (rng.random(n) < self.late)
        if self.drop_out:
            end = rng.exponential(3 * np.exp(self.drop_out * X[:, 1]))
        end = np.maximum(end, 5 * self.followed)
        if self.whole_years:
            time, end = np.ceil([time / YEAR, end / YEAR]) * YEAR
            entry = np.floor(entry / YEAR) * YEAR
        time, status = np.minimum(time, end), np.where(time <= end, 2 - first, 0)

        chance = np.where(self.weights & (status != 1), np.where(X[:, 0], 0.3, 0.6), 1)
        kept = (entry < time) & (rng.random(n) < chance)
        y = skcr.make_y(time[kept], status[kept], entry=entry[kept] if self.late else None)
        arguments = {"sample_weight": 1 / chance[kept]} if self.weights else {}
        return X[kept], y, arguments | ({"cluster": cluster[kept]} if self.clusters else {})

    def risk(self, X, times):
        """The true risk of cause 1, (rows, times)."""
        X, times = np.asarray(X), np.asarray(times)
        ratio = np.exp(X[:, :2] @ COEF)[:, None]
        if self.strata:
            times = times * (1 + X[:, 2:] / self.strata)
        if not self.cox:
            return 1 - (1 + self.share * np.expm1(-times)) ** ratio
        rate = 2 * self.share * ratio
        return rate / (rate + 1) * -np.expm1(-(rate + 1) * times)

    def group_risk(self, times):
        """The true risk in each group of the binary covariate, (2, times)."""
        nodes, weights = special.roots_hermitenorm(30)
        risks = (self.risk(np.c_[0 * nodes + x, nodes], times) for x in (0, 1))
        return np.array([np.average(risk, axis=0, weights=weights) for risk in risks])

    def group_time_lost(self, horizon):
        """The true time lost in each group, (2,)."""
        return self.group_risk((np.arange(400) + 0.5) / 400 * horizon).mean(axis=1) * horizon


@dataclass(frozen=True)
class Accrual:
    """Patients enter over a decade, which has no effect. Cause 1 follows Fine and Gray's model.

    Follow-up may end on a `closing` date, drop-out may depend on 1 or 2 of the covariates,
    and so may `late` entry. If `crossed`, drop-out goes opposite ways in the two arms.
    With `visits` a unit of time, cause 1 is found only at those.
    """

    n: int = 2000
    closing: bool = False
    drop_out: int = 0
    late: bool = False
    visits: float = 0.0
    crossed: bool = False

    def draw(self, seed):
        """Give the decade and the two covariates, y, and the other arguments of `fit`."""
        rng, n = np.random.default_rng(seed), self.n
        X = np.c_[rng.random(n), rng.random(n) < 0.5, rng.normal(size=n)]
        level = -np.expm1(np.log(rng.random(n)) / np.exp(X[:, 1:] @ COEF)) / 0.4
        time, first = rng.exponential(4, n), level < 1
        time[first] = -4 * np.log1p(-level[first])
        end = 10.5 - 10 * X[:, 0] if self.closing else rng.uniform(0.5, 20, n)
        if self.drop_out:
            haste = 0.7 * X[:, 2].clip(-2, 2) + X[:, 1] * (self.drop_out - 1)
            haste *= 2 * X[:, 1] - 1 if self.crossed else 1
            end = np.minimum(end, rng.exponential(10 * np.exp(-haste)))
        entry = rng.exponential(2, n) * (rng.random(n) < special.expit(X[:, 2])) * self.late
        time, status = np.minimum(time, end), np.where(time <= end, 2 - first, 0)
        kept = entry < time
        X, time, status, entry = X[kept], time[kept], status[kept], entry[kept]
        if not self.visits:
            return X, skcr.make_y(time, status, entry=entry if self.late else None), {}
        back, forward = rng.exponential(1 / self.visits, (2, len(time))) * (status != 2)
        status = status * (time + forward <= end[kept])
        right = np.where(status > 0, time + forward, np.inf)
        left = np.maximum(time - back, entry)
        return X, skcr.make_interval_y(left, right, status, entry=entry if self.late else None), {}

    def risk(self, X, times):
        """The true risk of cause 1, (rows, times)."""
        ratio = np.exp(np.asarray(X)[:, 1:] @ COEF)[:, None]
        return 1 - (1 + 0.4 * np.expm1(-np.asarray(times) / 4)) ** ratio


@dataclass(frozen=True)
class Registry:
    """Patients aged 50 to 90, followed for up to ten years, with a constant `excess` hazard."""

    n: int = 1000
    excess: float = 0.06
    weights: bool = False
    late: bool = False

    def draw(self, seed):
        """Give a column that marks those over 70, y, and the other arguments of `fit`."""
        rng = np.random.default_rng(seed)
        age, noise = rng.uniform(50, 90, self.n), rng.exponential(size=(2, self.n))
        natural = np.interp(np.interp(age, AGES, HAZARD) + noise[0], HAZARD, AGES) - age
        death = np.minimum(natural, noise[1] / (self.excess or 1e-12))
        end = np.minimum(rng.uniform(2, 20, self.n), 10)
        y = skcr.make_relative_y(np.minimum(death, end), death <= end, age=age, date=2000 + 0 * age)
        arguments = {"sample_weight": rng.uniform(1, 4, self.n)} if self.weights else {}
        if self.late:
            entry = rng.uniform(-5, 5, self.n).clip(min=0)
            y, entry = y[entry < y["time"]], entry[entry < y["time"]]
            y = skcr.make_relative_y(
                y["time"], y["status"], age=y["age"], date=y["year"], entry=entry
            )
        return 1.0 * (y["age"][:, None] > 70), y, arguments

    def risk(self, time, area=False, ages=(50, 90)):
        """The true risks of excess and population death, or the areas under them."""
        return _crude_risk(self.excess, time, area, ages)


AGES = np.arange(126.0)
RATES = 0.005 * np.exp(0.09 * (AGES - 50))
HAZARD = np.cumsum(RATES) - RATES
LIFE_TABLE = skcr.LifeTable.from_frame(
    pd.DataFrame({"age": np.tile(AGES, 2), "year": np.repeat([1990, 2020], 126)}).assign(
        rate=np.tile(RATES, 2)
    )
)


@cache
def _crude_risk(excess, time, area, ages):
    middle = (np.arange(1000) + 0.5) / 1000
    age = (ages[0] + np.ptp(ages) * middle)[:, None]

    def alive(t):
        natural = np.interp(age + t, AGES, HAZARD) - np.interp(age, AGES, HAZARD)
        return np.exp(-natural - excess * t).mean(axis=0)

    t = middle * time
    own = excess * np.mean(alive(t) * (time - t if area else 1)) * time
    dead = np.mean(1 - alive(t)) * time if area else 1 - alive(time)[0]
    return np.array([own, dead - own])


@dataclass(frozen=True)
class Visits:
    """Subjects seen about three times a unit of time, until they drop out or time 3.

    Cause 1 follows the model with COEF and the `link` 0 or 1. The normal covariate also speeds
    cause 2 up so much that no such model suits that cause, and the bound on the total binds.
    With `drop_out`, those with the binary covariate leave that many times as fast.
    """

    n: int = 2000
    link: float = 0
    late: float = 0.0
    drop_out: float = 1.0

    def draw(self, seed):
        """Give X, y, and the other arguments of `fit`."""
        rng, n = np.random.default_rng(seed), round(self.n * (1 + self.late / 2))
        X, level = np.c_[rng.random(n) < 0.5, rng.normal(size=n)], rng.random(n)
        share = (level / (1 - level) if self.link else -np.log1p(-level)) / np.exp(X @ COEF) / 0.5
        time = rng.exponential(np.exp(-X[:, 1]))
        time[share < 1] = -np.log1p(-share[share < 1])
        entry = 0.8 * rng.random(n) * (rng.random(n) < self.late)
        end = np.minimum(entry + rng.exponential(5 / self.drop_out ** X[:, 0]), 3)
        # Visits are a Poisson process, so those on either side are exponential gaps away.
        back, forward = rng.exponential(1 / 3, (2, n))
        left, seen = np.maximum(np.minimum(time, end) - back, entry), time + forward <= end
        right, status, kept = (
            np.where(seen, time + forward, np.inf),
            (2 - (share < 1)) * seen,
            entry < time,
        )
        y = skcr.make_interval_y(
            left[kept], right[kept], status[kept], entry=entry[kept] if self.late else None
        )
        return X[kept], y, {}

    def risk(self, X, times):
        """The true risk of cause 1, (rows, times)."""
        odds = np.exp(np.asarray(X) @ COEF)[:, None] * -0.5 * np.expm1(-np.asarray(times))
        return odds / (1 + odds) if self.link else -np.expm1(-odds)
