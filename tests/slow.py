"""Plain, slow implementations of the definitions, written with loops and dense arrays."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd


def random_cohort(seed, n=60, tied=False, n_causes=2):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    time = rng.exponential(np.exp(-0.4 * X[:, 0])) + 0.05
    entry = time * rng.random(n) * (rng.random(n) < 0.4)
    if tied:
        time, entry = np.ceil(time * 4) / 4, np.floor(entry * 4) / 4
    return pd.DataFrame(X, columns=list("abc")).assign(
        time=time,
        status=rng.permutation(np.arange(n) % (n_causes + 1)),
        entry=entry,
        weight=rng.uniform(0.5, 3, n),
        stratum=rng.integers(3, size=n),
        group=rng.integers(2, size=n),
        cluster=rng.integers(20, size=n),
    )


def aalen_johansen(time, status, cause, at, weight=None, entry=None, area=False):
    weight = np.ones(len(time)) if weight is None else weight
    entry = np.full(len(time), -1.0) if entry is None else entry
    survival, total = 1.0, 0.0
    for s in np.unique(time[time <= at]):
        at_risk = weight[(entry < s) & (time >= s)].sum()
        jump = survival * weight[(time == s) & (status == cause)].sum() / at_risk
        total += jump * (at - s if area else 1)
        survival *= 1 - weight[(time == s) & (status > 0)].sum() / at_risk
    return total


def nudged(function, weight, step=1e-6):
    """Differentiate a function of the weights in each of them."""
    nudges = step * np.eye(len(weight))
    return np.array([function(weight + h) - function(weight - h) for h in nudges]) / (2 * step)


class HazardModel:
    """Fine-Gray, or Cox if `keep` is False, with a dense rows x event times array.

    Efron's ties make d steps of d events.
    """

    def __init__(
        self, X, time, status, weight, entry, stratum, group, terms=(), efron=False, keep=True
    ):
        self.time, self.status, self.weight, self.group = time, status, weight, group
        self.entry = np.full(len(time), -1.0) if entry is None else entry
        self.as_crr = entry is None and not efron
        events = Counter((s, t) for s, t, k in zip(stratum, time, status) if k == 1)
        self.slots = sorted(events)
        counts = [events[slot] if efron else 1 for slot in self.slots]
        self.step_of = np.repeat(np.eye(len(counts)), counts, axis=1)
        s, self.t = np.repeat(self.slots, counts, axis=0).T
        same = stratum[:, None] == s
        self.event = same & (time[:, None] == self.t) & (status[:, None] == 1)
        self.own = same & (self.entry[:, None] < self.t) & (time[:, None] >= self.t)
        self.kept = same & keep & (status[:, None] > 1) & (time[:, None] < self.t)
        self.share = self.own - self.event * np.concatenate([np.arange(d) / d for d in counts])
        self.event = self.event / np.repeat(counts, counts)
        self.factors = {g: list(self._factors(group == g)) for g in set(group)}
        for i, j in zip(*np.nonzero(self.kept)):
            mine, t = group == group[i], self.t[j]
            factors = [(u, f, empty) for u, f, _, empty in self.factors[group[i]] if u < t]
            observed = t <= time[mine].max() and not factors[-1][2]
            self.share[i, j] = np.prod([f for u, f, _ in factors if u >= time[i]]) * observed
        fixed = [np.outer(x, np.ones(len(s))) for x in X.T]
        self.Z = np.stack(fixed + [np.outer(X[:, k], f(self.t)) for k, f in terms], axis=2)

    def _factors(self, members):
        """Yield u, H's factor there, its log's derivatives in the weights, and if H is then 0."""
        w, time, entry, emptied = self.weight * members, self.time, self.entry, False
        for u in np.unique(np.r_[time[members], entry[members]]):
            at_risk = members & (entry < u) & (time >= u)
            censored = at_risk & (time == u) & (self.status == 0)
            if self.as_crr:
                Y, c = w @ at_risk or 1, w @ censored
                yield u, 1 - c / Y, -(censored - at_risk * c / Y) / Y, False
                continue
            survivors, after = (
                at_risk & ((time > u) | censored),
                members & (entry <= u) & (time > u),
            )
            factor, slope = 1.0, np.zeros(len(w))
            if survivors.any():
                factor, slope = 1 / (w @ survivors), survivors / -(w @ survivors)
            if after.any() and (survivors.any() or emptied):
                factor, slope = factor * (w @ after), slope + after / (w @ after)
            emptied = survivors.any() and not after.any()
            yield u, factor, slope, emptied

    def at(self, coef, psi="Fine and Gray"):
        """`psi` may instead count own-group events, as "crr" does."""
        w, linear = self.weight, self.Z @ coef
        risk = self.share * np.exp(linear)
        d, total = w @ self.event, w @ risk
        deviation = self.Z - np.einsum("i,ij,ijk->jk", w, risk, self.Z) / total[:, None]
        expected = risk * d / total
        influence = np.einsum("ij,ijk->ik", self.event - expected, deviation)
        terms = (w[:, None] * expected * self.kept)[:, :, None] * deviation
        for g, factors in self.factors.items():
            rows = self.group == g
            counted = (w * rows) @ self.event / d if psi == "crr" else np.ones(len(d))
            for u, _, slope, _ in factors:
                if self.as_crr:
                    q = (counted * (self.t >= u)) @ terms[rows & (self.time < u)].sum(axis=0)
                else:
                    q = terms[rows & (self.time <= u)][:, self.t > u].sum(axis=(0, 1))
                influence -= np.outer(slope, q)
        return {
            "value": w @ (self.event * linear).sum(axis=1) - d @ np.log(total),
            "residuals": self.step_of @ np.einsum("i,ij,ijk->jk", w, self.event, deviation),
            "information": np.einsum("i,ij,ijk,ijl->kl", w, expected, deviation, deviation),
            "influence": influence,
            "hazard": self.step_of @ (d / total),
        }


class Registry:
    """Crude probabilities, from every subject's rate on every piece of time."""

    def __init__(self, table, cohort, times):
        self.time, self.dead = cohort["time"].to_numpy(), cohort["dead"].to_numpy()
        cuts = [
            np.subtract.outer(table[name].unique(), cohort[name].to_numpy()).ravel()
            for name in ("age", "year")
        ]
        edges = np.unique(np.concatenate([[0], self.time, times, *cuts]))
        self.edges = edges[(edges >= 0) & (edges <= self.time.max())]
        cells = {key: part for key, part in table.groupby("sex")}
        self.rates = np.zeros((len(cohort), len(self.edges) - 1))
        middle = (self.edges[1:] + self.edges[:-1]) / 2
        for i, row in enumerate(cohort.itertuples()):
            grid = cells[row.sex].pivot(index="age", columns="year", values="rate")
            ages = np.maximum((grid.index.to_numpy() <= row.age + middle[:, None]).sum(1) - 1, 0)
            years = np.maximum(
                (grid.columns.to_numpy() <= row.year + middle[:, None]).sum(1) - 1, 0
            )
            self.rates[i] = grid.to_numpy()[ages, years]

    def estimate(self, weight, cause, at, area):
        def deaths(s):
            at_risk = weight @ (self.time >= s)
            return weight @ (self.dead * (self.time == s)) / at_risk if at_risk else 0.0

        survival = 1 - deaths(0.0)
        population, total = 0.0, (1 - survival) * (at if area else 1)
        for k, (low, high) in enumerate(itertools.pairwise(self.edges)):
            at_risk = weight * (self.time >= high)
            if high > at or not at_risk.any():
                break
            mean = np.average(self.rates[:, k], weights=at_risk)
            population += survival * mean * (high - low) * (at - (low + high) / 2 if area else 1)
            total += survival * deaths(high) * (at - high if area else 1)
            survival *= 1 - deaths(high)
        return population if cause == "population" else total - population


def concordance(time, status, risk, horizon, weight):
    def censoring(t, left):
        product = 1.0
        for s in np.unique(time[(time < t) | ((time == t) & (not left))]):
            staying = weight @ (time > s)
            product *= staying / ((staying + weight @ ((time == s) & (status == 0))) or 1)
        return product

    before = [censoring(t, True) for t in time]
    agreeing = pairs = 0.0
    for i in np.flatnonzero((status == 1) & (time <= horizon)):
        after = censoring(time[i], False)
        for j in range(len(time)):
            if time[j] > time[i] or status[j] > 1:
                pair = (
                    weight[i] * weight[j] / before[i] / (after if time[j] > time[i] else before[j])
                )
                pairs += pair
                agreeing += pair * (np.sign(risk[i] - risk[j]) + 1) / 2
    return agreeing / pairs


def moved(fit, step):
    """Add a step to the standardised parameters of smooth hazards."""
    *parts, rest = np.split(step, np.cumsum([len(clock.which) for clock in fit.clocks]))
    levels = [own + part[: len(own)] for own, part in zip(fit.levels, parts)]
    slopes = np.array([part[len(own) :] for own, part in zip(fit.levels, parts)])
    onset = {"onset": fit.onset + rest / fit.onset_scale} if len(rest) else {}
    return replace(fit, levels=levels, coef=fit.coef + slopes / fit.scale, **onset)
