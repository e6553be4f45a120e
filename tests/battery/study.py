"""One simulated study, with any outcome and options, and the disguises that must not matter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.recfunctions import append_fields
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler

import skcr

OUTCOMES = ("exact", "intervals", "relative", "illness")
OPTIONS = ("weights", "clusters", "strata", "entry", "pieces", "formula", "penalty", "pipeline")
_FROZEN = {}


def draw(seed, n=260):
    """Two causes and censoring, on times with some ties. The effect of b is not a straight line."""
    rng = np.random.default_rng(seed)
    a, b, arm = rng.normal(size=n), rng.normal(size=n), rng.integers(2, size=n)
    rates = [np.full(n, 0.25), 0.25 * np.exp(0.4 * a + 1.5 * (abs(b) > 0.8) - 0.3 * arm), 0.4]
    waits = np.column_stack([rng.exponential(1 / rate, n) for rate in rates])
    waits[:, 0] = np.minimum(waits[:, 0], 2)
    time = np.ceil(waits.min(axis=1) * 256) / 256
    return pd.DataFrame({"a": a, "b": b, "arm": arm, "time": time}).assign(
        status=waits.argmin(axis=1),
        left=time * rng.uniform(0.5, 1, n),
        entry=time * rng.uniform(0, 0.45, n) * (rng.random(n) < 0.4),
        weight=rng.integers(1, 4, size=n),
        cluster=rng.integers(60, size=n),
        centre=rng.integers(2, size=n),
        ward=rng.integers(3, size=n),
        age=rng.uniform(60, 80, n),
        subject=np.arange(n),
    )


def cut(rows, share, change):
    """Cut each row in two at a `share` of its length, where b moves by `change`."""
    at = rows["entry"] + share * (rows["time"] - rows["entry"])
    first, second = rows.assign(time=at, left=at, status=0), rows.assign(entry=at)
    second = second.assign(b=rows["b"] + change, left=np.maximum(rows["left"], at))
    return pd.concat([first, second]).sort_index(kind="stable").reset_index(drop=True)


@dataclass(frozen=True)
class Study:
    """The `rows`, as a `member` of the battery gets them with an `outcome` and some `options`.

    `new` is rows to predict for, which only the labels' disguise touches.
    """

    member: object
    outcome: str
    options: frozenset
    rows: pd.DataFrame
    new: pd.DataFrame
    unit: float = 1.0
    labels: tuple = (0, 1, 2)
    repeated: bool = False

    @classmethod
    def of(cls, member, outcome, options, seed=0):
        whole = draw(seed)
        rows = whole = whole if "entry" in options else whole.assign(entry=0.0)
        if "pieces" in options:
            rows = cut(whole, 0.3, np.resize([0.5, -0.5, 0.0], len(whole)))
        return cls(member, outcome, frozenset(options), rows, whole[:12])

    @property
    def _has_people(self):
        return getattr(self.member.model, "demographics", None) is not None

    def _columns(self, rows):
        names = ["a", "b", "arm", *["centre"] * ("strata" in self.options)]
        X = rows[names + ["ward"] * ("formula" in self.options)]
        if self._has_people:
            X = X.assign(age=rows["age"], date=1970 + rows["a"])
        if "pipeline" in self.options:
            return X
        # With other labels of the causes, the strata get others too, in the opposite order.
        words = ["north", "south"] if self.labels[0] == 0 else ["z", "y"]
        return X.assign(centre=np.array(words)[X["centre"]]) if "centre" in X else X

    @cached_property
    def X(self):
        return self._columns(self.rows)

    @cached_property
    def X_new(self):
        return self._columns(self.new)

    @cached_property
    def y(self):
        rows, pieces = self.rows, not self.rows["subject"].is_unique
        time, left, entry = (
            rows[name].to_numpy() * self.unit for name in ("time", "left", "entry")
        )
        status, entry = rows["status"].to_numpy(), entry if entry.any() else None
        coded = {
            "status": np.array(self.labels)[status],
            "censored": self.labels[0],
            "entry": entry,
        }
        if self.outcome == "exact":
            return skcr.make_y(time, subject=rows["subject"] if pieces else None, **coded)
        if self.outcome == "intervals":
            y = skcr.make_interval_y(np.where(status == 1, left, time), time, **coded)
        elif self.outcome == "illness":
            # The ill are followed on, and most of them die.
            ill, more = status == 1, (rows["age"].to_numpy() - 60) / 20 * self.unit
            dead = np.where(ill, rows["cluster"] % 4 > 0, status > 0)
            ends = np.where(status > 0, left, time), np.where(ill, time, np.nan), time + more * ill
            y = skcr.make_illness_death_y(*ends, dead, entry=entry)
        else:
            patients = {"age": rows["age"], "date": 1970 + rows["a"], "sex": ["male"] * len(rows)}
            y = skcr.make_relative_y(time, status > 0, entry=entry, **patients)
        return append_fields(y, "subject", rows["subject"], usemask=False) if pieces else y

    @property
    def cause(self):
        return {"relative": "excess", "illness": "illness"}.get(self.outcome, self.labels[1])

    @property
    def horizon(self):
        return self.unit

    @property
    def times(self):
        return np.array([1, 0.5]) * self.unit

    @property
    def weight(self):
        return self.rows["weight"] if "weights" in self.options and not self.repeated else None

    @property
    def cluster(self):
        return self.rows["cluster"] if "clusters" in self.options else None

    @property
    def params(self):
        """The arguments of `fit`."""
        given = {"sample_weight": self.weight, "cluster": self.cluster}
        prefix = "model__" * ("pipeline" in self.options)
        return {prefix + name: value for name, value in given.items() if value is not None}

    @property
    def model(self):
        # A formula places its knots without regard to weights, as R's do.
        knots = [-1, 0, 1] if "weights" in self.options and "pipeline" not in self.options else 3
        knots = [-0.3, 0, 0.3] if {"weights", "pipeline"} <= self.options else knots
        settings = {
            "strata": {"strata": "centre"},
            "formula": {"formula": f"a * arm + rcs(b, {knots}) + C(ward)"},
            "penalty": {"alpha": 0.02, "l1_ratio": 0.5, "tol": 1e-10},
        } | self.member.spells
        chosen = {"cause": self.cause, "horizon": self.horizon}
        for option in self.options & settings.keys():
            chosen |= settings[option]
        updates = isinstance(self.member.model, skcr.RecalibratedRegressor)
        wraps = updates or isinstance(
            self.member.model, skcr.MultipleImputationRegressor | skcr.LandmarkRegressor
        )
        own = self.member.model.estimator if wraps else self.member.model
        model = type(own)(**clone(own).get_params(deep=False) | chosen)
        if updates:
            model = skcr.RecalibratedRegressor(self._frozen(model), knots=self.times)
        elif wraps:
            model = clone(self.member.model).set_params(estimator=model)
        if isinstance(model, skcr.LandmarkRegressor):
            model.set_params(landmarks=np.multiply(model.landmarks, self.unit), window=self.unit)
        if "pipeline" not in self.options:
            return model
        scaler = MaxAbsScaler()
        if self._has_people:
            steps = [("scale", scaler, ["a", "b"])]
            scaler = ColumnTransformer(
                steps, remainder="passthrough", verbose_feature_names_out=False
            )
        return Pipeline([("scale", scaler.set_output(transform="pandas")), ("model", model)])

    def _frozen(self, model):
        """Fit a model to the exact times of another draw, once for all studies that are alike."""
        key = self.options - {"clusters", "entry", "pieces"}, self.unit, self.labels
        if key not in _FROZEN:
            old = replace(self, outcome="exact", rows=draw(1).assign(entry=0.0))
            model.set_params(cause=old.cause, variance=None)
            _FROZEN[key] = FrozenEstimator(model.fit(old.X, old.y))
        return _FROZEN[key]

    @cached_property
    def fitted(self):
        return self.model.fit(self.X, self.y, **self.params)


def other_unit(study):
    return None if study.outcome == "relative" else replace(study, unit=365.25)


def other_labels(study):
    return replace(study, labels=("m", "z", "a"))


def split_follow_up(study):
    """Cut those with a high b, so that pieces taken for subjects would move its quantiles."""
    if study.outcome != "exact":
        return None
    high = study.rows["b"] > 0
    rows = pd.concat([cut(study.rows[high], 0.4, 0.0), study.rows[~high]])
    return replace(study, rows=rows.sort_values(["subject", "time"], ignore_index=True))


def repeated_rows(study):
    if "weights" not in study.options or study.member.unlike_repeats:
        return None
    rows = study.rows.loc[study.rows.index.repeat(study.rows["weight"])]
    rows = rows.assign(subject=3 * rows["subject"] + rows.groupby(level=0).cumcount())
    return replace(study, rows=rows.reset_index(drop=True), repeated=True)


def other_order(study):
    return replace(study, rows=study.rows.sample(frac=1, random_state=0))


# Each gives None where it does not apply. The first three leave a resample's draws as they are.
KEEP_DRAWS = (other_unit, other_labels, split_follow_up)
DISGUISES = (*KEEP_DRAWS, other_order)
