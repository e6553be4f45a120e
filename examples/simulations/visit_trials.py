"""Studies whose events are found at visits, for curves and pseudo-values without a model.

Cause 1 has the risk p (1 - exp(-(t / 3)^shape)), with p = 0.4 + effect x for x of 0 or 1.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import skcr

TIMES = np.array([2.0, 3.0, 5.0])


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

    def risk(self, times, x=0.5):
        return (0.4 + self.effect * x) * -np.expm1(-((times / 3) ** self.shape))

    def draw(self, seed, dated=False):
        """Give X, y and the arguments of `fit`. With `dated`, events are put at their visits."""
        rng, n = np.random.default_rng(seed), self.n
        x, cluster = 1 * (rng.random(n) < self.exposed), np.arange(n) % (self.clusters or n)
        centre = rng.uniform(-0.25, 0.25, n)[cluster] * bool(self.clusters)
        first = rng.random(n) < 0.4 + self.effect * x + centre
        time = np.where(first, 3 * rng.weibull(self.shape, n), rng.exponential(8, n))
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
        return pd.DataFrame({"x": x[kept]}), y, given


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
