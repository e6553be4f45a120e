"""Studies whose events are found at visits, for curves and pseudo-values without a model.

Cause 1 has the risk p (1 - exp(-(t / 3)^shape)), with p = 0.4 + effect x for x of 0 or 1. For
scores and adjusted effects, p also rises by `slope` z, with z uniform from -1 to 1.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from designs import AGES, HAZARD, LIFE_TABLE
from score_trials import ANALYTIC
from sklearn.linear_model import LogisticRegression

import skcr
from skcr.metrics import concordance_index, evaluate

TIMES = np.array([2.0, 3.0, 5.0])
METRICS = [*ANALYTIC, "concordance"]


@dataclass(frozen=True)
class Visits:
    """Visits come about a `gap` apart, or on `fixed` days; `slower` stretches it where x is 1."""

    n: int = 600
    gap: float = 0.5
    fixed: bool = False
    shape: float = 1.0
    deaths: bool = False
    entry: bool = False
    clusters: int = 0
    weights: bool = False
    effect: float = 0.15
    slower: float = 1.0
    exposed: float = 0.5
    slope: float = 0.0
    confounding: float = 0.0

    def risk(self, times, x=0.5, z=0.0):
        return (0.4 + self.effect * x + self.slope * z) * -np.expm1(-((times / 3) ** self.shape))

    def subjects(self, rng):
        """Give x, z, the cluster, whether cause 1 comes first, and when."""
        n = self.n
        z = rng.uniform(-1, 1, n) if self.slope else np.zeros(n)
        x = 1 * (rng.random(n) < self.exposed + self.confounding * z)
        cluster = np.arange(n) % (self.clusters or n)
        centre = rng.uniform(-0.25, 0.25, n)[cluster] * bool(self.clusters) * (1 - 2 * self.slope)
        first = rng.random(n) < 0.4 + self.effect * x + self.slope * z + centre
        time = np.where(first, 3 * rng.weibull(self.shape, n), rng.exponential(8, n))
        return x, z, cluster, first, time

    def draw(self, seed, dated=False):
        """Give X, y and the arguments of `fit`. With `dated`, events are put at their visits."""
        rng, n = np.random.default_rng(seed), self.n
        x, z, cluster, first, time = self.subjects(rng)
        steps = np.ones((n, 40)) if self.fixed else rng.uniform(0.5, 1.5, (n, 40))
        entry = rng.uniform(-1.5, 3, n).clip(0) * self.entry
        gap = self.gap * np.where(x, self.slower, 1)[:, None]
        visits = entry[:, None] + np.cumsum(np.column_stack([0 * x, steps * gap]), axis=1)
        end = entry + np.minimum(rng.uniform(3, 12, n), 8)

        last = np.where(visits <= end[:, None], visits, 0).max(axis=1)
        status = np.where(time <= last, 2 - first, 0)
        left = np.where(visits < np.minimum(time, last + 1e-9)[:, None], visits, 0).max(axis=1)
        right = np.where(visits >= time[:, None], visits, np.inf).min(axis=1)
        exact = self.deaths & (status == 2)
        left, right = np.where(exact, time, left), np.where(exact, time, right)
        weight = np.where(self.weights & (status != 1), 2.5, 1.0)
        kept = (time > entry) & (last > entry) & (rng.random(n) < 1 / weight)
        coded = {"status": status[kept], "entry": entry[kept] if self.entry else None}
        if dated:
            y = skcr.make_y(np.where(status, right, left)[kept], **coded)
        else:
            y = skcr.make_interval_y(left[kept], np.where(status, right, np.nan)[kept], **coded)
        given = {"sample_weight": weight[kept]} if self.weights else {}
        given |= {"cluster": cluster[kept]} if self.clusters and not dated else {}
        X = pd.DataFrame({"x": x[kept]} | ({"z": z[kept]} if self.slope else {}))
        return X, y, given


STUDIES = {
    "dense visits": Visits(),
    "sparse visits": Visits(gap=2.0),
    "visits on fixed days": Visits(gap=1.0, fixed=True),
    "visits, a hazard that falls steeply": Visits(gap=1.0, shape=0.4),
    "visits and exact deaths": Visits(gap=1.0, deaths=True),
    "visits, weights, 40 clusters": Visits(1000, gap=1.0, clusters=40, weights=True),
    "visits, delayed entry": Visits(900, gap=1.0, entry=True),
    "visits rarer in one group": Visits(1000, slower=4.0, shape=0.4, effect=0.4, exposed=0.2),
}


def _judged(table, truth, estimate="estimate"):
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"covered": covered, "error": (table[estimate] - truth).to_numpy()}


def curves(study, seed, dated=False):
    _, y, given = study.draw(seed, dated)
    model = skcr.AalenJohansenCIF() if dated else skcr.IntervalCIF()
    return _judged(model.fit(None, y, **given).summary(TIMES)[: len(TIMES)], study.risk(TIMES))


def time_lost(study, seed):
    _, y, given = study.draw(seed)
    truth = study.risk((np.arange(5000) + 0.5) / 1000).mean() * 5
    return _judged(skcr.IntervalCIF().fit(None, y, **given).time_lost(5)[:1], truth)


def equal_groups(study, seed):
    X, y, given = replace(study, effect=0.0).draw(seed)
    return skcr.IntervalCIF(by="x").fit(X, y, **given).test(5)["p_value"] > 0.05


def difference(study, seed, **settings):
    X, y, given = study.draw(seed)
    model = skcr.PseudoObsRegressor(times=[3], **settings).fit(X, y, **given)
    return _judged(model.summary()[1:], study.risk(3, 1) - study.risk(3, 0), "coef")


def _models(study, x, z):
    """The true risks by time 3, and a model that is too low and lacks x."""
    return {"true": study.risk(3, x, z), "off": 0.7 * study.risk(3, 0.5, z)}


@cache
def true_scores(study):
    """Score a million subjects whose exact times are known."""
    x, z, _, first, time = replace(study, n=10**6, clusters=0).subjects(np.random.default_rng(0))
    y, risks = skcr.make_y(np.minimum(time, 8), (2 - first) * (time < 8)), _models(study, x, z)
    return evaluate(y, risks, [3], metrics=METRICS, n_bootstrap=2).scores["estimate"].to_numpy()


def judged_scores(result, truth):
    """The coverage of all scores, and the errors of the Brier score, AUC and concordance."""
    found = _judged(result.scores, truth)
    metric = result.scores.index.get_level_values("metric")
    return found | {"error": found["error"][metric.isin(["brier", "auc", "concordance"])]}


def scores(study, seed, dated=False, censoring=None):
    X, y, given = (study := replace(study, slope=0.2 if study.effect > 0.3 else 0.3)).draw(
        seed, dated
    )
    given |= {"censoring": X[censoring]} if censoring else {}
    options = {"metrics": METRICS, "n_bootstrap": 50, "random_state": 0}
    result = evaluate(y, _models(study, X["x"], X["z"]), [3], **options, **given)
    return judged_scores(result, true_scores(study))


def _patients(n, rng):
    """Give ages, two models' risks of excess death by five years, and the times of both deaths."""
    age, z = rng.uniform(50, 90, n), rng.normal(0, 0.8, n)
    natural = np.interp(np.interp(age, AGES, HAZARD) + rng.exponential(size=n), HAZARD, AGES) - age
    rates = {"net": 0.08 * np.exp(z), "low": 0.05 * np.exp(z / 2)}
    risks = {name: -np.expm1(-5 * own) for name, own in rates.items()}
    return age, risks, np.array([rng.exponential(1 / rates["net"]), natural])


@cache
def true_relative_scores():
    _, risks, times = _patients(10**6, np.random.default_rng(10**6))
    time = times.min(axis=0)
    y = skcr.make_y(np.minimum(time, 8), (1 + times.argmin(axis=0)) * (time < 8))
    return evaluate(y, risks, [5], metrics=METRICS, n_bootstrap=2).scores["estimate"].to_numpy()


def relative_scores(seed, n=1000):
    age, risks, times = _patients(n, rng := np.random.default_rng(seed))
    time, end = times.min(axis=0), np.minimum(rng.uniform(2, 20, n), 10)
    y = skcr.make_relative_y(np.minimum(time, end), time <= end, age=age, date=2000 + 0 * age)
    result = evaluate(y, risks, [5], metrics=METRICS, life_table=LIFE_TABLE)
    return judged_scores(result, true_relative_scores())


def effect(study, seed, method):
    """The risk difference by time 3. Unless it is crude, z confounds it."""
    study = replace(study, slope=0.2, confounding=0.15 * (method != "crude"))
    X, y, given = study.draw(seed)
    if method != "crude":
        given |= {"propensity": LogisticRegression(C=100), "n_bootstrap": 50}
    if method == "doubly robust":
        given |= {"estimator": skcr.PseudoObsRegressor(times=[3], censoring="x")}
    result = skcr.treatment_effect(X, y, "x", [3], random_state=seed, **given)
    return _judged(result.contrasts[:1], study.risk(3, 1) - study.risk(3, 0))


def proportional(study, seed, **settings):
    """With no effect of x and z, the model holds for any link. Does the test of all keep it?"""
    X, y, given = replace(study, effect=0.0, slope=1e-9).draw(seed)
    table = skcr.SieveCIFRegressor(**settings).fit(X, y, **given).proportionality_test()
    return table.xs("all", level="term")["p_value"] > 0.05


def one_visit(n, seed, yearly=False, times=TIMES):
    """Current status: each subject is seen once, between times 1 and 6."""
    study, rng = Visits(n), np.random.default_rng(seed)
    *_, first, time = study.subjects(rng)
    visit = rng.integers(1, 7, n) if yearly else rng.uniform(1, 6, n)
    status = (2 - first) * (time <= visit)
    y = skcr.make_interval_y(visit * (status == 0), np.where(status, visit, np.nan), status)
    times = np.asarray(times)
    return _judged(skcr.IntervalCIF().fit(None, y).summary(times)[: len(times)], study.risk(times))


def between_visits(study, time, seed):
    skcr.IntervalCIF().fit(None, study.draw(seed)[1]).summary([time])
    return 0


def ordering(log_ratio, gap, seed, n=1000):
    """The concordance of a normal predictor, of which one standard deviation has a `log_ratio`."""
    rng = np.random.default_rng(seed)
    time = rng.exponential(np.exp(-log_ratio * (x := rng.normal(size=n))) / 0.15)
    step, seen = gap * rng.uniform(0.5, 1.5, n), 1 * (time < 4)
    left = np.where(seen, np.floor(time / step) * step, 4)
    concordance_index(skcr.make_interval_y(left, np.where(seen, left + step, np.nan), seen), x, 3)
    return 0
