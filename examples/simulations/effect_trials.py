"""Trials of `treatment_effect` and `net_survival`, for interval_coverage.py."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from designs import AGES, HAZARD, LIFE_TABLE
from scipy import special
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import skcr

COX, LOGISTIC = skcr.CauseSpecificCoxRegressor(), LogisticRegression(C=1e4)
# These two overlook the confounder.
WRONG_COX = skcr.CauseSpecificCoxRegressor(fixed=["arm", "noise"])
WRONG_LOGISTIC = make_pipeline(make_column_transformer(("passthrough", ["noise"])), LOGISTIC)


@dataclass(frozen=True)
class Confounded:
    """A treatment multiplies the rate of cause 1 by 0.6, and the sick get it more often."""

    n: int = 800
    strength: float = 0.7
    clusters: int = 0
    # How far sickness hastens drop-out.
    drop_out: float = 0.0

    def draw(self, seed):
        """Give X, y, and any clusters, which share their arm's luck and part of their sickness."""
        rng, cluster = np.random.default_rng(seed), np.arange(self.n) % (self.clusters or self.n)
        x = 0.8 * rng.normal(size=self.n) + 0.6 * rng.normal(size=self.n)[cluster]
        arm = rng.random(self.n)[cluster] < special.expit(self.strength * x)
        waits = rng.exponential(1 / self._rate(arm, x)), rng.exponential(1 / 0.3, self.n)
        times = np.c_[rng.uniform(0, 6, self.n), *waits]
        X = pd.DataFrame({"arm": 1 * arm, "x": x, "noise": rng.normal(size=self.n)})
        times[:, 0] *= np.exp(-self.drop_out * np.tanh(x))
        return (
            X,
            skcr.make_y(times.min(axis=1), times.argmin(axis=1)),
            cluster if self.clusters else None,
        )

    def _rate(self, arm, x):
        return 0.5 * np.exp(0.7 * x) * 0.6**arm

    def truth(self, times, area, treated=False):
        """Give both arms' risks or times lost, and then their difference and ratio, (4, T)."""
        nodes, weights = special.roots_hermitenorm(40)
        weights = weights * (special.expit(self.strength * nodes) if treated else 1)
        rate = np.array([self._rate(arm, nodes) for arm in (0, 1)])[:, :, None]
        any_event = -np.expm1(-(rate + 0.3) * times)
        own = rate / (rate + 0.3) * (times - any_event / (rate + 0.3) if area else any_event)
        a, b = np.average(own, axis=1, weights=weights)
        return np.array([a, b, b - a, b / a])


def effect(study, seed, times=(0.5, 1.5), **options):
    """Say which limits cover, or with bands which whole curves; and give the difference's error."""
    X, y, cluster = study.draw(seed)
    options = {"cluster": cluster, "n_bootstrap": 50, "random_state": seed} | options
    result = skcr.treatment_effect(X, y, "arm", times, **options)
    table = pd.concat([result.risks, result.contrasts])[["estimate", "lower", "upper"]]
    estimate, lower, upper = table.to_numpy().T.reshape(3, 4, -1)
    truth = study.truth(np.array(times), result.measure == "time_lost", result.population == 1)
    covered = (lower <= truth) & (truth <= upper)
    covered = covered.all(axis=1) if options.get("simultaneous") else covered
    return {"covered": covered.mean(), "error": (estimate - truth)[2, -1]}


@dataclass(frozen=True)
class Patients:
    """Patients aged 35 to 85, in whom age drives both the excess and the population hazard."""

    n: int = 1500
    period: bool = False
    weights: bool = False

    def draw(self, seed):
        """Give y and any weights. In a period, those of ten earlier years enter late."""
        rng, n = np.random.default_rng(seed), self.n * (1 + 2 * self.period)
        age, noise = rng.uniform(35, 85, n), rng.exponential(size=(2, n))
        natural = np.interp(np.interp(age, AGES, HAZARD) + noise[0], HAZARD, AGES) - age
        death, end = np.minimum(natural, noise[1] / _excess(age)), rng.uniform(2, 20, n)
        entry = rng.uniform(-5, 10, n) * self.period
        end = entry + 5 if self.period else end
        kept = entry < death
        columns = {"age": age, "date": 2000 + 0 * age, "entry": entry.clip(min=0)}
        columns = {name: own[kept] for name, own in columns.items()}
        y = skcr.make_relative_y(np.minimum(death, end)[kept], (death <= end)[kept], **columns)
        return y, rng.uniform(1, 4, len(y)) if self.weights else None


def _excess(age):
    return 0.08 * np.exp(0.03 * (age - 65))


def net(study, seed, standard=None):
    (y, weight), times = study.draw(seed), np.array([1, 5, 10])
    table = skcr.net_survival(
        y, times, life_table=LIFE_TABLE, standard=standard, sample_weight=weight
    )
    by_age = np.exp(-np.outer(_excess(35 + (np.arange(500) + 0.5) / 10), times))
    truth = np.average(
        by_age.reshape(5, 100, 3).mean(axis=1), 0, [7, 12, 23, 29, 29] if standard else None
    )
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"covered": covered.mean(), "error": table["estimate"][1] - truth[1]}


def no_effect(study, seed, **options):
    """Say whether the limits of the difference hold 0, for an arm that only shortens follow-up."""
    X, y, _ = study.draw(seed)
    X[:, 0] = X[:, 0] > 0.5
    end = np.where(X[:, 0], np.random.default_rng([seed, 1]).uniform(0.5, 6, len(X)), np.inf)
    y = skcr.make_y(np.minimum(y["time"], end), y["status"] * (y["time"] <= end))
    row = skcr.treatment_effect(X, y, 0, [4], **options).contrasts.iloc[0]
    return {"covered": row["lower"] <= 0 <= row["upper"], "error": row["estimate"]}
